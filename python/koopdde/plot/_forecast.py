"""A forecast after its history, with its interval and the truth."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.types import Floats
from ._axes import drawable, literal, shade, stacked_axes
from ._series import Series, series_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DATA_COLOR = "0.25"
_ROOM_FOR_LEGEND = 0.15


def forecast(
    history: Any,
    forecast: Any,
    *,
    band: Any = None,
    std: Any = None,
    truth: Any = None,
    times: Any = None,
    dt: float = 1.0,
    names: Any = None,
    ax: Any = None,
) -> Any:
    """Plot a forecast after its history, with one axes for each channel.

    Parameters
    ----------
    history : (T,), (T, n), (B, T, n), list, DataFrame or Trajectories
        All of it is drawn; NaN leaves a gap. DataFrames and Trajectories bring their own times and
        names.
    forecast : (n_steps,), (n_steps, n), (B, n_steps, n) or DataFrame
        As `KoopmanDDE.forecast` returns it. Many forecasts may share one history.
    band : (lower, upper), optional
        An interval, each edge shaped like `forecast`.
    std : optional
        Standard deviations, as ``forecast(..., return_std=True)`` gives. Two of them are shaded on
        either side.
    truth : optional
        The samples that really followed the history.
    times : (T + n_steps,) numbers or datetimes, optional
        One for each sample of the history, then one for each step of the forecast.
    dt : float
        The step, where nothing brings times. The history then ends at time 0.
    names : list of str, optional
        One for each channel.
    ax : matplotlib Axes, or one for each channel, optional
        A single one takes all channels, each in its own colour.

    Returns
    -------
    Axes, or an array of Axes where the channels have one each.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> x = np.sin(0.3 * np.arange(300))
    >>> model = kd.KoopmanDDE.paper(3, 1, n_nodes=2, n_centers=30).fit(x[:250])
    >>> ax = kd.plot.forecast(x[200:250], model.forecast(x[:250], 50), truth=x[250:])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['history', 'truth', 'forecast']
    """
    series = series_of(history, forecast, band, std, truth, times, dt, names)
    axes = stacked_axes(ax, len(series.names))
    together = len(axes) > 1 and axes[0] is axes[1]
    for channel, (panel, name) in enumerate(zip(axes, series.names, strict=True)):
        _draw(panel, series, channel, together)
        if not together:
            panel.set_ylabel(literal(name))
        if series.times.dtype.kind == "M":
            _use_short_dates(panel)
    axes[-1].set_xlabel(literal(series.time_name))
    axes[0].set_ymargin(_ROOM_FOR_LEGEND)
    axes[0].legend(loc="upper left", ncols=2 if together else 5, fontsize="small")
    return axes[0] if together or len(axes) == 1 else np.array(axes, dtype=object)


def _draw(ax: "Axes", series: Series, channel: int, together: bool) -> None:
    n_past = series.history.shape[1]
    color = f"C{channel if together else 1}"
    data_color = color if together else _DATA_COLOR
    prefix = f"{literal(series.names[channel])} " * together
    width = 1.5 if len(series.forecast) == 1 else 1.0
    last = series.history[:, -1:, channel]

    def lines(label: str, start: int, values: Floats, **style: Any) -> None:
        times = series.times[start : start + values.shape[1]]
        drawn = ax.plot(times, drawable(values).T, linewidth=width, **style)
        drawn[0].set_label(prefix + label)
        # A line does not show a sample between two holes.
        known = np.pad(~np.isnan(values), ((0, 0), (1, 1)))
        is_alone = known[:, 1:-1] & ~known[:, :-2] & ~known[:, 2:]
        for line, alone in zip(drawn, is_alone, strict=True):
            if alone.any():
                line.set(marker=".", markersize=3, markevery=alone)

    def joined(values: Floats) -> Floats:
        """The channel's `values`, each led by its history's last sample."""
        count = max(len(last), len(values))
        parts = (last, values[..., channel])
        return np.hstack([np.broadcast_to(part, (count, part.shape[1])) for part in parts])

    lines("history", 0, series.history[..., channel], color=data_color)
    if series.truth is not None:
        lines("truth", n_past - 1, joined(series.truth), color=data_color, alpha=0.55)
    dashes = "--" if together or series.truth is not None else "-"
    lines("forecast", n_past - 1, joined(series.forecast), color=color, linestyle=dashes)
    bands = {} if series.band is None else {prefix + "interval": series.band}
    if series.std is not None:
        with np.errstate(all="ignore"):
            edges = series.forecast - 2 * series.std, series.forecast + 2 * series.std
        bands[prefix + "±2 std"] = edges
    for name, band in bands.items():
        alpha = 0.2 if band is series.band else 0.3
        for i, (lower, upper) in enumerate(zip(*map(joined, band), strict=True)):
            style = {"color": color, "alpha": alpha, "label": "" if i else name}
            shade(ax, series.times[n_past - 1 :], lower, upper, **style)


def _use_short_dates(ax: "Axes") -> None:
    from matplotlib.dates import ConciseDateFormatter

    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
