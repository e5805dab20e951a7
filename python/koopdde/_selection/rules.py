"""The automatic settings that need no data."""

import math

from .._data.grid import lag_of
from .._fitting.settings import AUTO, Settings
from .._fitting.structure import equations_of

#: Floating-point operations, 2 N p², that an automatic number of centers may cost.
_FIT_BUDGET = 6e11
_MOST_CENTERS, _LEAST_CENTERS = 2000, 400
#: More centers than these are beyond least squares, and beyond the dense solver.
_LEAST_SQUARES_CENTERS, _DENSE_CENTERS = 5000, 12_000


def settle_by_rule(given: Settings, has_inputs: bool) -> Settings:
    """For one kernel on the whole window: fill in the settings that follow from the others, or
    that no data could argue against."""
    many = given.n_centers != AUTO and given.fill_distance is None
    settings = given.with_defaults(
        standardize=True, radius=math.inf, relevance=None, structure=None
    )
    if (
        given.solver in ("sparse", "multilevel")
        or (many and given.n_centers > _LEAST_SQUARES_CENTERS)
        or (given.n_centers != 0 and (given.n_neighbors != AUTO or given.radius != AUTO))
    ):
        settings = settings.with_defaults(method="local")
    if given.n_centers == 0:
        settings = settings.with_defaults(method="least_squares", support=1.0, smoothness=1)
    if given.solver == "sparse":
        settings = settings.with_defaults(smoothness=1)  # smoother ones need more iterations
    if settings.method == "least_squares":
        settings = settings.with_defaults(solver="dense", n_neighbors=None)
    elif many and given.n_centers > _DENSE_CENTERS and given.support == AUTO:
        settings = settings.with_defaults(solver="multilevel")
    return settings.with_defaults(propagation="relift") if has_inputs else settings


def _allows_taps(given: Settings) -> bool:
    """Whether a step map of taps and projected terms agrees with the given settings."""
    allowed = {
        "fill_distance": None,
        "n_neighbors": None,
        "radius": math.inf,
        "affine": True,
        "standardize": True,
        "relevance": None,
        "method": "least_squares",
        "propagation": "relift",
        "solver": "dense",
    }
    return (
        all(getattr(given, name) in (AUTO, value) for name, value in allowed.items())
        and (given.n_nodes == AUTO or (given.delay != AUTO and given.grid.is_consecutive))
        and (given.n_centers == AUTO or given.n_centers <= _LEAST_SQUARES_CENTERS)
    )


def seeks_structure(given: Settings, has_inputs: bool) -> bool:
    """Whether the settings leave open what the kernels see, and something else besides."""
    open_settings = given.structure, given.support, given.relevance, given.radius, given.n_neighbors
    is_open = all(value == AUTO for value in open_settings) and _allows_taps(given)
    return is_open and needs_search(settle_by_rule(given, has_inputs))


def structure_applies(given: Settings, n_channels: int, n_inputs: int) -> bool:
    """Whether the given structure suits the other settings and the data."""
    equations = equations_of(given.structure)
    lags = (lag for signal in equations.signals for _, lag in signal.taps)
    return (
        _allows_taps(given)
        and (equations.n_channels, equations.n_inputs) == (n_channels, n_inputs)
        and (given.delay == AUTO or max(lags, default=0) <= lag_of(given.delay, given.dt))
    )


def needs_search(settings: Settings) -> bool:
    """Whether anything is left to choose; a fill distance fixes the number of centers."""
    left = set(settings.automatic()) - {"solver"}
    return bool(left - {"n_centers"} if settings.fill_distance else left)


def automatic_centers(n_pairs: int) -> int:
    affordable = max(math.isqrt(int(_FIT_BUDGET / (2 * n_pairs))), _LEAST_CENTERS)
    return min(_MOST_CENTERS, affordable, max(n_pairs // 3, min(n_pairs, 150)))
