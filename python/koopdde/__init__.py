"""Fast Koopman surrogate models of systems with time delays, learned from trajectories."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

# Names load on first use, so that `koopdde --help` and prediction import only what they need.
_SUBMODULES = ("datasets", "plot", "systems")
_HOMES = {
    "ExtrapolationWarning": "_model.region",
    "KoopmanDDE": "_estimator",
    "Trajectories": "_data.trajectories",
    "calibrate": "_analysis.intervals",
    "equilibria": "_analysis.equilibria",
    "error_bound": "_analysis.bound",
    "estimate_delay": "_analysis.delay",
    "evaluate": "_analysis.errors",
    "load": "_storage",
    "lyapunov_exponents": "_analysis.lyapunov",
    "read": "_reading",
    "show_config": "_native",
    "simulate": "_data.simulation",
    "spectrum": "_analysis.spectrum",
    "trust": "_analysis.trust",
}
__all__ = [*_HOMES, *_SUBMODULES]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'koopdde' has no attribute {name!r}")
        value = globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted([*__all__, "__version__"])
