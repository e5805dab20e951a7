"""`koopdde.response`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._estimator import KoopmanDDE, fitted_of
from .._fitting.fitted import Fitted
from .._fitting.known import known_setting
from .._matching.records import constant_inputs
from .._model.region import ExtrapolationWarning
from .._model.signal_model import SignalModel
from .._model.signal_steps import SignalStep
from .._model.signals import Equations
from .._model.surrogate import StepMap, Surrogate
from .._selection.facts import Facts
from .._support.checks import warn, whole_number
from .._support.runtime import blas_threads
from .._support.types import Floats
from .covariance import NUDGE, nudged_models
from .curves import step_curves, steps_to_decide
from .figures import figures_of, kind_of, steps_to_show
from .rest import point_at, rest_of, towards_rest
from .result import Response

#: The curves from whose figures the intervals are taken, and as many on the opposite side.
_N_DRAWS = 300


def response(
    model: KoopmanDDE, inputs: Any = None, n_steps: int | None = None, level: float = 0.9
) -> Response:
    """The response of every channel to a small step of every input, and how sure it is.

    This is an extension of the paper.

    Parameters
    ----------
    model : KoopmanDDE
        Fitted with inputs.
    inputs : float, (m,) array or dict, optional
        The operating point: the model rests at these inputs before the step. Any that are not
        given are at their mean in the training data.
    n_steps : int, optional
        The length of the curves, by default until they have settled. No figure depends on it.
    level : float
        The probability of the intervals.

    Returns
    -------
    Response
        With `steps`, `gain`, `time_constant`, `dead_time`, an interval for each, and the `kind` of
        each response. Print it for a table, or draw it with `koopdde.plot.response`.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> from scipy.signal import lfilter
    >>> u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 40), 5)
    >>> x = lfilter([0, 0, 0, 0.4], [1, -0.8], u)
    >>> found = kd.response(kd.KoopmanDDE(delay=4, dt=1).fit(x, inputs=u))
    >>> found.gain.round(2), found.time_constant.round(2), found.dead_time.round(2)
    (array([[2.]]), array([[4.48]]), array([[2.]]))
    """
    fitted = fitted_of(model)
    surrogate, layout = fitted.surrogate, fitted.surrogate.layout
    n, m, dt = layout.n_channels, layout.n_inputs, layout.grid.dt
    if not m:
        raise ValueError(
            "The model was fitted without inputs, so nothing can be stepped. Fit with "
            "fit(x, inputs=u), or study its own motion with koopdde.equilibria."
        )
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.9 for 90%, not {level!r}.")
    n_steps = None if n_steps is None else whole_number("n_steps", n_steps, 1)
    if inputs is None or isinstance(inputs, Mapping):
        usual = zip(fitted.input_names(), _usual_inputs(surrogate), strict=True)
        inputs = {**dict(usual), **(inputs or {})}
    held = constant_inputs(fitted, inputs)
    with blas_threads(1), np.errstate(all="ignore"):
        step, slopes = _slopes(fitted, held, model._threads())
        # Their mean also has the links that only some of the nudged models have.
        n_judged = steps_to_decide(step.layout, slopes.mean(axis=0, keepdims=True), n)
        curves = step_curves(step.layout, slopes, n, max(n_judged, n_steps or 0))
        own, changes = curves[0], (curves[1:] - curves[0]) / NUDGE
        kinds = np.empty((n, m), dtype="U12")
        figures, n_shown = np.empty((3, 4, n, m)), 0
        for i, j in np.ndindex(n, m):
            curve = own[:n_judged, i, j]
            kinds[i, j] = kind = kind_of(curve)
            figures[..., i, j] = _figures(kind, curve, changes[:, :n_judged, i, j], float(level))
            n_shown = max(n_shown, steps_to_show(kind, curve, layout.grid.window))
        steps = own[: n_steps or n_shown]
        spread = np.linalg.norm(changes[:, : len(steps)], axis=0) if len(changes) else np.nan
        band = steps + np.multiply.outer([-1, 1], ndtri((1 + level) / 2) * spread + 0 * steps)
    gain, slope, constant, dead = (
        figures.swapaxes(0, 1) * np.c_[[1, 1 / dt, dt, dt]][..., None, None]
    )
    return Response(
        dt * (np.arange(len(steps)) + 1.0 - layout.feedthrough),
        steps,
        band,
        kinds,
        *(part for own in (gain, slope, constant, dead) for part in (own[0], own[1:])),
        level=float(level),
        inputs=held,
        names=fitted.channel_names(),
        input_names=fitted.input_names(),
        time_unit=fitted.columns.source.get("clock", {}).get("unit") or "",
    )


def _usual_inputs(surrogate: Surrogate) -> Floats:
    layout = surrogate.layout
    if layout.offset.any():
        return layout.offset[layout.n_channels :].copy()
    # A model that does not standardise keeps no mean.
    return np.mean(surrogate.region.data_range(), axis=0)[layout.n_channels :]


def _slopes(fitted: Fitted, held: Floats, n_threads: int) -> tuple[StepMap, Floats]:
    """The step on the whole state; and its slopes at rest, followed by those of nudged models."""
    surrogate, names = fitted.surrogate, fitted.channel_names() + fitted.input_names()
    others: Iterable[Equations] = ()
    if isinstance(surrogate, SignalModel):
        known = known_setting(fitted.report.settings.get("known"))
        signs = Facts.of(known, names, surrogate.layout.n_channels, surrogate.layout.grid.dt).signs
        absent = {link for link, sign in signs.items() if not sign}
        equations, others = nudged_models(surrogate, absent, n_threads)
        surrogate = replace(surrogate, equations=equations)
    step, n = surrogate.whole, surrogate.layout.n_channels
    layout, rest, place = step.layout, rest_of(step, held), f"inputs={held.round(6).tolist()}"
    if rest is None:
        raise ValueError(
            f"The model does not come to rest at {place}, so it has no step response there. Pass "
            "inputs at which the plant was seen to settle."
        )
    seen, region = np.append(rest[:n], held), surrogate.region
    if ((seen < region.low) | (seen > region.high)).any() and not step.is_linear:
        warn(
            f"At {place} the model rests outside the region of the training data, so its "
            "responses cannot be trusted. Pass inputs that the data cover.",
            ExtrapolationWarning,
        )
    slopes = [step.learned_slopes(point_at(layout, rest, held), 1)[0]]
    for equations in others:
        assert isinstance(step, SignalStep)
        other = step.with_equations(equations.undisturbed())
        moved = rest
        if not step.is_linear:
            move = towards_rest(other, rest, held) - towards_rest(step, rest, held)
            moved = rest + layout.scale[: len(rest)] * move
        slopes.append(other.learned_slopes(point_at(layout, moved, held), 1)[0])
    return step, np.array(slopes)


def _figures(kind: str, curve: Floats, changes: Floats, level: float) -> Floats:
    """(3, 4): the figures of a curve in samples, and the two ends of their intervals."""
    own = figures_of(kind, curve[:, None])[:, 0]
    if not len(changes):
        return np.array([own, own * np.nan, own * np.nan])
    draws = changes.T @ np.random.default_rng(0).standard_normal((len(changes), _N_DRAWS))
    drawn = figures_of(kind, curve[:, None] + np.hstack([draws, -draws]))
    low, high = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=1)
    return np.array([own, np.minimum(low, own), np.maximum(high, own)])
