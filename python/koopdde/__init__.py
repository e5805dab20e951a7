"""Fast Koopman surrogate models of systems with time delays, learned from trajectories."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._data import frames as _frames

# At once, since threadpoolctl limits only an OpenMP runtime that is loaded already.
from ._native import show_config as show_config

__version__ = "0.3.0"

# Names load on first use, so that `koopdde --help` and prediction import only what they need.
_SUBMODULES = ("datasets", "plot", "systems")
_HOMES = {
    "Controller": "_control.controller",
    "ExtrapolationWarning": "_model.region",
    "Known": "_fitting.known",
    "KoopmanDDE": "_estimator",
    "Tracker": "_live.tracker",
    "Trajectories": "_data.trajectories",
    "bifurcations": "_dynamics.bifurcations",
    "calibrate": "_uncertainty.intervals",
    "envelope": "_bounds.envelope",
    "equilibria": "_dynamics.equilibria",
    "error_bound": "_bounds.bound",
    "estimate_delay": "_delay.delay",
    "evaluate": "_uncertainty.errors",
    "linearize": "_control.state_space",
    "load": "_estimator",
    "lyapunov_exponents": "_dynamics.lyapunov",
    "periodic_orbit": "_dynamics.orbits",
    "read": "_reading",
    "response": "_response.response",
    "show_config": "_native",
    "simulate": "_simulation.simulation",
    "smooth": "_uncertainty.smoothing",
    "spectrum": "_dynamics.spectrum",
    "stability_chart": "_dynamics.chart",
    "to_casadi": "_control.export",
    "trust": "_uncertainty.trust",
}
__all__ = [*_HOMES, *_SUBMODULES]


def _read_frames(*arguments: object, **keywords: object) -> object:
    return _import_module("._reading.frames.trajectories", __name__).trajectories_from_frames(
        *arguments, **keywords
    )


_frames.read = _read_frames

if _TYPE_CHECKING:
    from . import datasets as datasets
    from . import plot as plot
    from . import systems as systems
    from ._bounds.bound import error_bound as error_bound
    from ._bounds.envelope import envelope as envelope
    from ._control.controller import Controller as Controller
    from ._control.export import to_casadi as to_casadi
    from ._control.state_space import linearize as linearize
    from ._data.trajectories import Trajectories as Trajectories
    from ._delay.delay import estimate_delay as estimate_delay
    from ._dynamics.bifurcations import bifurcations as bifurcations
    from ._dynamics.chart import stability_chart as stability_chart
    from ._dynamics.equilibria import equilibria as equilibria
    from ._dynamics.lyapunov import lyapunov_exponents as lyapunov_exponents
    from ._dynamics.orbits import periodic_orbit as periodic_orbit
    from ._dynamics.spectrum import spectrum as spectrum
    from ._estimator import KoopmanDDE as KoopmanDDE
    from ._estimator import load as load
    from ._fitting.known import Known as Known
    from ._live.tracker import Tracker as Tracker
    from ._model.region import ExtrapolationWarning as ExtrapolationWarning
    from ._reading import read as read
    from ._response.response import response as response
    from ._simulation.simulation import simulate as simulate
    from ._uncertainty.errors import evaluate as evaluate
    from ._uncertainty.intervals import calibrate as calibrate
    from ._uncertainty.smoothing import smooth as smooth
    from ._uncertainty.trust import trust as trust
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
