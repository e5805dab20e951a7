"""The physical delay of a system, from its trajectories."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._data.trajectories import Columns, as_trajectories, require_same_step
from .._fitting.fitted import column_names
from .._support.checks import real_number, warn
from .._support.runtime import blas_threads
from .._support.types import Floats, TrajectoryLike
from . import lag_signals
from .lag_regression import LagRegression
from .lag_search import DECISIVE_CONTRAST, Dip, LagSearch
from .links import links_of
from .moving import MovingLag, moving_lag

_MIN_STEPS, _MIN_LAG = 40, 3
#: The samples of a piece that the stencil and the narrowest window use up.
_EDGE = 8
#: A search uses this many values at least and at most; between the two, fewer for more lags.
_VALUES, _VALUES_TIMES_LAGS = (4000, 40_000), 2e6
#: One long record of one channel is well served by this many.
_VALUES_OF_ONE_SIGNAL = 12_000
#: Lags are tried this far beyond max_delay, for a dip needs a far side to be seen.
_OVERREACH = 1.25
#: Some law of a moving delay fits any record with fewer swings than this.
_LEAST_SWINGS = 12
#: Finer samples than these, in a timescale and in max_delay, are averaged in blocks.
_SAMPLES_IN_TIMESCALE, _SAMPLES_IN_MAX_DELAY = 8, 40


@dataclass(frozen=True, eq=False)
class DelayEstimate:
    """What `estimate_delay` found.

    Attributes
    ----------
    delay : float
        The longest delay found, of states or inputs; NaN if none stands out.
    found : bool
        Whether a delay stands out.
    state_delay, input_delay : float
        The delay of the states and the dead time of the inputs, each NaN if none stands out.
    contrast : float
        The score of the best rival over the score at the delay. It takes 1.8 to stand out.
    candidates, scores : ndarray
        The delays tried, rising, and the share (RMS) of the derivative that each leaves
        unexplained. Lower is better, but the shortest candidates score well on any data.
    reason : str
        Why no delay stands out; empty if one does.
    law : str
        How the delay moves; empty if it is fixed. A delay that moves is given at its longest.
    links : dict
        For several channels: the delay of each (source, target) whose delay stands out, and is
        a sample or more.
    """

    delay: float
    found: bool
    state_delay: float
    input_delay: float
    contrast: float
    candidates: Floats = field(repr=False)
    scores: Floats = field(repr=False)
    reason: str
    law: str = ""
    links: dict[tuple[str, str], float] = field(default_factory=dict)

    def __str__(self) -> str:
        if not self.found:
            return f"No delay up to {self.candidates[-1]:.4g} stands out: {self.reason}."
        if self.law:
            return f"The delay {self.law}. A fixed one fits {self.contrast:.1f} times worse."
        if len({f"{delay:.2g}" for delay in self.links.values()}) > 1:
            each = (
                f"{target} ← {source}: {delay:.4g}"
                for (source, target), delay in self.links.items()
            )
            return f"Delays up to {self.delay:.4g} ({', '.join(each)})."
        kinds = {"states": self.state_delay, "inputs": self.input_delay}
        parts = [f"{kind}: {delay:.4g}" for kind, delay in kinds.items() if not math.isnan(delay)]
        detail = "" if math.isnan(self.input_delay) else f" ({', '.join(parts)})"
        return (
            f"Delay {self.delay:.4g}{detail}; its best rival fits {self.contrast:.1f} times worse."
        )


def estimate_delay(
    x: TrajectoryLike,
    dt: float | None = None,
    *,
    max_delay: float | None = None,
    inputs: Any = None,
) -> DelayEstimate:
    """Find the delay τ for which x'(t) is a function of x(t) and x(t − τ).

    Parameters
    ----------
    x : array_like, list of arrays, DataFrame or Trajectories
        One or many trajectories of all the system's states, with or without measurement noise.
        Up to 3 NaN in a row are interpolated, and more split the trajectory.
    dt : float, optional
        The time between samples. Trajectories may bring their own.
    max_delay : float, optional
        The longest delay to try. By default half the longest trajectory, and at most 20 times
        the time in which the data change appreciably, or 100 samples if that is more.
    inputs : array_like, optional
        Row k acts between samples k and k + 1. Their dead time is sought too.

    Returns
    -------
    DelayEstimate
        With `delay`, `found`, and `scores` at the `candidates`. `law` says how a delay moves,
        and `links` has the delay of each link of a network.

    Warns
    -----
    UserWarning
        If no delay stands out; `delay` is then NaN. Or if the delay moves.

    Examples
    --------
    >>> import koopdde as kd
    >>> x = kd.simulate(kd.systems.mackey_glass(delay=17.4), 1.2, duration=1000, dt=1.0)
    >>> round(kd.estimate_delay(x, 1.0, max_delay=40).delay, 1)
    17.4
    """
    data = as_trajectories(x, inputs)
    if dt is None and data.dt is None:
        raise ValueError("Give dt, the time between samples: estimate_delay(x, dt).")
    dt = real_number("dt", data.dt if dt is None else dt)
    require_same_step(dt, data.dt, "x")
    states, drives, columns = _usable(data.values, data.inputs)
    longest, timescale = max(map(len, states)), lag_signals.timescale(states)
    if max_delay is None:
        max_delay = dt * min(longest // 2, max(100, 20 * timescale))
    max_lag = real_number("max_delay", max_delay) / dt
    if not _MIN_LAG - 1e-9 <= max_lag <= longest - _EDGE + 1e-9:
        raise ValueError(
            f"max_delay must lie between {_MIN_LAG * dt:g} ({_MIN_LAG} samples) and "
            f"{(longest - _EDGE) * dt:g} (the longest trajectory less {_EDGE} samples), not "
            f"{max_delay:g}."
        )

    block = max(1, int(min(timescale / _SAMPLES_IN_TIMESCALE, max_lag / _SAMPLES_IN_MAX_DELAY)))
    states = [lag_signals.block_means(piece, block) for piece in states]
    drives = [lag_signals.block_means(piece[block // 2 :], block) for piece in drives]
    attempts = []
    with blas_threads(1):
        for search in _searches(states, drives, max_lag / block, timescale / block):
            attempts.append((dips := search.explain(), search))
            if dips[0].rank >= (True, DECISIVE_CONTRAST):
                break
        dips, search = max(attempts, key=lambda attempt: attempt[0][0].rank)
        result = _summary(dips, dt * block, max_delay)
        n, m = data.values[0].shape[1], data.inputs[0].shape[1] if data.inputs else 0
        names = column_names(Columns(data.names, data.input_names), n, m)
        names = [names[column] for column in columns]
        if states[0].shape[1] > 1:
            result = _with_links(result, search, states, drives, names, dt * block, max_delay)
        may_move = len(result.links) < 2 and lag_signals.n_swings(states) >= _LEAST_SWINGS
        if may_move and (moving := moving_lag(search.regression, dips, search.reach)):
            result = _with_law(result, moving, names, dt * block)
    if result.law or not result.found:
        warn(str(result))
    return result


def _usable(
    states: list[Floats], inputs: list[Floats] | None
) -> tuple[list[Floats], list[Floats], list[int]]:
    """The standardised states and inputs (perhaps of no channels) of the pieces that are of use,
    and the columns that they had."""
    has_holes = any(np.isnan(piece).any() for piece in states)
    if has_holes:
        states, inputs = lag_signals.without_holes(states, inputs)
    kept = [index for index, piece in enumerate(states) if len(piece) > _EDGE]
    steps = [len(states[index]) - _EDGE for index in kept]
    if sum(steps) < _MIN_STEPS or max(steps) < _EDGE:
        raise ValueError(
            f"x is too short: give {_MIN_STEPS + _EDGE} samples in one trajectory, or several "
            f"trajectories of at least {2 * _EDGE}."
            + f" More than {lag_signals.LONGEST_HOLE} NaN in a row end a trajectory."
            * has_holes
        )
    n = states[0].shape[1]
    states, columns = lag_signals.standardized([states[index] for index in kept])
    if not states[0].size:
        raise ValueError("x is constant, so it says nothing about a delay.")
    if inputs is None:
        return states, [piece[:, :0] for piece in states], columns
    acting = [inputs[index][: len(piece) - 1] for index, piece in zip(kept, states, strict=True)]
    acting, varying = lag_signals.standardized(acting)
    return states, acting, columns + [n + column for column in varying]


def _searches(
    states: list[Floats], drives: list[Floats], max_lag: float, timescale: float
) -> Iterator[LagSearch]:
    """One search on samples whose past is known, and one that takes it to be constant.

    Short trajectories say most while they leave their history, which is often a constant one.
    """
    reach, longest = math.ceil(_OVERREACH * max_lag) + 2, max(map(len, states))
    n_channels = states[0].shape[1] + drives[0].shape[1]
    is_long = longest > 4 * reach
    budget = int(np.clip(_VALUES_TIMES_LAGS / reach, *_VALUES) / min(n_channels, 10))
    if is_long:
        budget = min(budget, _VALUES_OF_ONE_SIGNAL)
    order = np.random.default_rng(0).permutation(len(states))
    known = min(reach, 2 * longest // 3)  # a longer past would leave too little to explain
    for skip in (known, 0) if is_long else (0, known):
        usable = np.array([len(states[i]) - skip - _EDGE for i in order]).clip(0)
        if usable.sum() < (2 * _MIN_STEPS if skip else 1):
            continue
        chosen = order[(usable > 0) & (np.cumsum(usable) - usable < budget)]
        x = [states[i][: skip + _EDGE + budget] for i in chosen]
        noise = lag_signals.noise_levels(x)
        # Windows widen with the noise, as far as the dynamics, the pieces and the lags allow.
        widest = min(1.5 * timescale, np.median(usable[usable > 0]) / 2, max_lag / 2)
        width = int(max(3, min(widest, 6 + 2000 * noise.max())))
        yield LagSearch(
            LagRegression(x, [drives[i] for i in chosen], skip or reach, skip, width),
            skip or reach,
            noise,
            blur=max(0.8, min(timescale / 4, width / 8)),
            echoes=lag_signals.echoes(x, noise, max(1, min(reach + 2, max(map(len, x)) - _EDGE))),
        )


def _summary(dips: list[Dip], step: float, max_delay: float) -> DelayEstimate:
    main = dips[0]
    delay, reason = step * main.lag.samples, main.doubt
    if not reason and delay > max_delay + step / 2:
        reason = f"the best fit lies beyond it, near {delay:.4g}; raise max_delay"
    shown = (main.lags > 0) & (main.lags * step <= max_delay * (1 + 1e-9))
    delays = {dip.lag.of: step * dip.lag.samples for dip in dips if not reason}
    return DelayEstimate(
        delay=math.nan if reason else delay,
        found=not reason,
        state_delay=delays.get("state", math.nan),
        input_delay=delays.get("input", math.nan),
        contrast=main.contrast,
        candidates=step * main.lags[shown],
        scores=main.errors[shown],
        reason=reason,
    )


def _with_law(
    result: DelayEstimate, moving: MovingLag, names: list[str], step: float
) -> DelayEstimate:
    law, shortest, longest = moving.lag.law, step * moving.lags.min(), step * moving.lags.max()
    assert law is not None
    how = "grows with" if (law.share > 0) != law.is_transport else "falls with"
    flow = ", as in a transport by that flow" * law.is_transport
    words = (
        f"{how} {names[law.signal]}{flow}: from {max(shortest, 0):.3g} to {longest:.3g} in the data"
    )
    delays = {"state": result.state_delay, "input": result.input_delay}
    delays[moving.lag.of] = longest
    return replace(
        _with_delays(result, delays),
        contrast=moving.contrast,
        law=f"of the {moving.lag.of}s {words}",
        links={},
    )


def _with_links(
    result: DelayEstimate,
    search: LagSearch,
    states: list[Floats],
    drives: list[Floats],
    names: list[str],
    step: float,
    max_delay: float,
) -> DelayEstimate:
    """Links with unlike delays hide each other from the search for one."""
    found = links_of(states, drives, search.reach, search.noise, 2 * search.blur)
    found = [link for link in found if step * link.lag <= max_delay + step / 2]
    delays = {"state": result.state_delay, "input": result.input_delay}
    for source, _, lag in found:
        kind = "state" if source < states[0].shape[1] else "input"
        if not step * (lag - 1) < delays[kind]:
            delays[kind] = step * lag
    links = {(names[source], names[target]): step * lag for source, target, lag in found}
    return replace(_with_delays(result, delays), links=links)


def _with_delays(result: DelayEstimate, delays: dict[str, float]) -> DelayEstimate:
    if math.isnan(longest := float(np.fmax(delays["state"], delays["input"]))):
        return result
    state, driven = float(delays["state"]), float(delays["input"])
    return replace(
        result, delay=longest, found=True, state_delay=state, input_delay=driven, reason=""
    )
