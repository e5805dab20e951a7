"""Whether a model has got all there is out of a record: its free run, and its residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import whole_number
from .._support.types import Floats
from ._axes import drawable, grid_of_axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._data.record import Record
    from .._estimator import KoopmanDDE
    from .._model.surrogate import Surrogate

#: White residuals stay within so many standard errors at 99% of the lags.
_CONFIDENCE = 2.576
_LEAST_LAGS = 25
_PANEL_WIDTH, _PANEL_HEIGHT = 3.0, 2.4  # inches


def residuals(
    model: "KoopmanDDE", x: Any, *, inputs: Any = None, n_lags: int | None = None, ax: Any = None
) -> Any:
    """Plot a free run, the residuals' autocorrelation, and their correlation with each input.

    The residuals are the errors one step ahead. If the model has missed nothing, their correlations
    stay within the shaded band at 99% of the lags.

    Parameters
    ----------
    model : KoopmanDDE
    x : trajectories
        Best, data that the model was not fitted to. The free run follows the longest trajectory.
    inputs : optional
        As in `KoopmanDDE.fit`.
    n_lags : int, optional
        The farthest lag, in samples. By default two windows, and at least 25.
    ax : (n, 2 + m) matplotlib Axes, optional
        A row for each channel: the free run, the autocorrelation, and a panel for each input.

    Returns
    -------
    (n, 2 + m) array of Axes

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> u = np.random.default_rng(0).uniform(-1, 1, 300)
    >>> x = np.convolve(u, [0, 0.5, 0.3])[:300]
    >>> model = kd.KoopmanDDE(2, 1, n_centers=0, affine=True).fit(x, inputs=u)
    >>> kd.plot.residuals(model, x, inputs=u).shape
    (1, 3)
    """
    from .._data.record import Record
    from .._diagnoses.evidence import correlations, residuals_of
    from .._estimator import fitted_of
    from .._matching.records import matched_trajectories
    from .._model.sensing import as_read

    fitted, layout = fitted_of(model), fitted_of(model).surrogate.layout
    data = matched_trajectories(fitted, x, inputs, "x", bridges=True)
    record = Record.of(data, layout.feedthrough)
    longest, names = int(record.lengths.max()), fitted.channel_names()
    layout.grid.require_samples("x", longest, 2, ", and 2 to compare with")
    default = max(2 * layout.grid.window, _LEAST_LAGS)
    most = min(default if n_lags is None else whole_number("n_lags", n_lags, 1), longest - 1)
    with np.errstate(all="ignore"):
        scaled = layout.scaled_record(as_read(fitted.surrogate, record, model._threads()))
        errors = residuals_of(fitted.surrogate, scaled, model._threads())
    measured, run = _free_run(fitted.surrogate, record, model._threads())
    widths = [2] + [1] * (1 + layout.n_inputs)
    size = _PANEL_WIDTH * sum(widths), 0.6 + _PANEL_HEIGHT * len(names)
    meaning = "for each channel the free run, the autocorrelation, and one for each input"
    axes = grid_of_axes(ax, (len(names), len(widths)), meaning, figsize=size, width_ratios=widths)
    lags, times = np.arange(-most, most + 1), layout.grid.dt * np.arange(len(measured))
    for row, name, own, seen, ran in zip(axes, names, errors.T, measured.T, run.T, strict=True):
        row[0].plot(times, seen, ".", color="0.45", markersize=2, label="measured")
        row[0].plot(times[len(times) - len(ran) :], drawable(ran), color="C1", label="free run")
        row[0].set_ylabel(literal(name))
        error = _CONFIDENCE / np.sqrt(np.count_nonzero(~np.isnan(own)) or 1)
        itself = correlations(own, own, record.lengths, most)
        _draw(row[1], lags[most + 1 :], itself[most + 1 :], error)
        for panel, u in zip(row[2:], scaled.inputs.T, strict=True):
            # Bartlett's formula: two series that are each smooth agree by chance more often.
            widening = np.sqrt(np.maximum(itself @ correlations(u, u, record.lengths, most), 1))
            alike = correlations(own, u, record.lengths, most)
            _draw(panel, lags - layout.feedthrough, alike, error * widening)
    titles = [f"correlation with {literal(name)}" for name in fitted.input_names()]
    for top, title in zip(
        axes[0], ["free run", "autocorrelation of residuals", *titles], strict=True
    ):
        top.set_title(title, fontsize="medium")
    for i, bottom in enumerate(axes[-1]):
        bottom.set_xlabel("lag in samples" if i else "time")
    axes[0, 0].legend(fontsize="small", ncols=2)
    return axes


def _free_run(surrogate: "Surrogate", record: "Record", n_threads: int) -> tuple[Floats, Floats]:
    """The longest trajectory, and a forecast of it from as early as one can start."""
    from .._model.forecasting import forecast_within

    first, length = record.firsts[np.argmax(record.lengths)], record.lengths.max()
    rows = np.arange(first + surrogate.layout.grid.lag, first + length - 1)
    rows = rows[surrogate.filter.has_enough(record, rows).all(axis=1)]
    if not len(rows):
        raise ValueError("x holds too much NaN to start a free run. Pass data with fewer holes.")
    paths = forecast_within(
        surrogate, record, rows[:1], int(first + length - 1 - rows[0]), n_threads
    )
    return record.values[first : first + length], paths.values[0]


def _draw(ax: "Axes", lags: np.ndarray, values: Floats, bound: float) -> None:
    ax.axhspan(-bound, bound, color="C0", alpha=0.15, linewidth=0)
    ax.axhline(0, color="0.25", linewidth=0.5)
    ax.vlines(lags, 0, values, color="C0", linewidth=1)
    ax.plot(lags, values, ".", color="C0", markersize=4)
