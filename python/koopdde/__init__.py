"""Fast Koopman surrogate models of systems with time delays, learned from trajectories."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

# At once, since threadpoolctl limits only an OpenMP runtime that is loaded already.
from ._native import show_config as show_config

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

if _TYPE_CHECKING:
    from . import datasets as datasets
    from . import plot as plot
    from . import systems as systems
    from ._analysis.bound import error_bound as error_bound
    from ._analysis.delay import estimate_delay as estimate_delay
    from ._analysis.equilibria import equilibria as equilibria
    from ._analysis.errors import evaluate as evaluate
    from ._analysis.intervals import calibrate as calibrate
    from ._analysis.lyapunov import lyapunov_exponents as lyapunov_exponents
    from ._analysis.spectrum import spectrum as spectrum
    from ._analysis.trust import trust as trust
    from ._data.simulation import simulate as simulate
    from ._data.trajectories import Trajectories as Trajectories
    from ._estimator import KoopmanDDE as KoopmanDDE
    from ._model.region import ExtrapolationWarning as ExtrapolationWarning
    from ._reading import read as read
    from ._storage import load as load
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'koopdde' has no attribute {name!r}")
        value = globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted([*__all__, "__version__"])
