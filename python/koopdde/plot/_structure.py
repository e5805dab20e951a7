"""What drives what, and how late."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ._axes import axes_or_new, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._estimator import KoopmanDDE
    from .._fitting.drivers import Drivers

#: Up to this many links, each gets a row with its lags; more are drawn as a grid.
_MOST_ROWS = 20
#: A grid names at most this many channels along a side.
_MOST_NAMES = 40
_LAW_WIDTH = 85  # characters


def structure(model: "KoopmanDDE", *, ax: "Axes | None" = None) -> "Axes":
    """Plot which channels and inputs each channel's next sample depends on, and at which lags.

    With up to 20 such links, each has a row with a dot at every lag. With more, the plot is a grid
    of the channels against their sources, coloured by the longest lag. The law of a lag that moves
    stands under its row; in a grid, a wave marks it.

    Parameters
    ----------
    model : KoopmanDDE
        With a `structure`, as the automatic fit finds.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> model = kd.KoopmanDDE(delay=3, dt=1).fit(np.sin(0.3 * np.arange(300)))
    >>> [label.get_text() for label in kd.plot.structure(model).get_yticklabels()]
    ['x ← x']
    """
    from .._estimator import fitted_of
    from .._fitting.hidden_words import moving_lags
    from .._model.signal_model import SignalModel

    fitted = fitted_of(model)
    if (drivers := fitted.report.drivers) is None:
        raise ValueError(
            "This model has no structure to plot: every channel depends on the whole window. Leave "
            'structure and the kernel\'s settings at "auto" to have one found.'
        )
    ax, surrogate = axes_or_new(ax), fitted.surrogate
    assert isinstance(surrogate, SignalModel)
    names = [*drivers, *(fitted.input_names() if surrogate.layout.n_inputs else [])]
    laws = moving_lags(surrogate, names, fitted.columns.source.get("clock", {}).get("unit"))
    if sum(max(len(sources), 1) for sources in drivers.values()) <= _MOST_ROWS:
        _rows(ax, drivers, laws)
    else:
        _grid(ax, drivers, names)
        for channel, source in laws:
            ax.text(
                names.index(source), names.index(channel), "~", color="r", ha="center", va="center"
            )
    return ax


def _rows(ax: "Axes", drivers: "Drivers", laws: dict[tuple[str, str], str]) -> None:
    from matplotlib.ticker import MaxNLocator

    labels: list[str] = []
    for index, (name, sources) in enumerate(drivers.items()):
        for source, lags in (sources or {"a constant": []}).items():
            row = len(labels)
            labels.append(literal(f"{name} ← {source}"))
            ax.axhline(row, color="0.9", linewidth=0.8, zorder=0)
            marker = "o" if source in drivers else "s"
            ax.plot(lags, [row] * len(lags), marker, color=f"C{index}", markersize=5)
            if lags:
                longest = (lags[-1], row)
                ax.annotate(str(lags[-1]), longest, (6, 0), textcoords="offset points", va="center")
            if law := laws.get((name, source)):
                style: Any = {"textcoords": "offset points", "va": "top", "fontsize": "small"}
                words, place = literal(textwrap.fill(law, _LAW_WIDTH)), ax.get_yaxis_transform()
                ax.annotate(words, (0.02, row), (0, -6), xycoords=place, color=f"C{index}", **style)
    ax.set_yticks(range(len(labels)), labels)
    ax.set(ylim=(len(labels) - 0.5, -0.5), xlabel="lag, in samples")
    ax.update_datalim([(0, 0), (1, 0)], updatey=False)
    ax.margins(x=0.08)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _grid(ax: "Axes", drivers: "Drivers", sources: list[str]) -> None:
    from matplotlib.ticker import MaxNLocator

    longest = np.array(
        [[own[name][-1] if name in own else np.nan for name in sources] for own in drivers.values()]
    )
    limits = np.nanmin(longest, initial=0), np.nanmax(longest, initial=1)
    image = ax.imshow(longest, aspect="auto", interpolation="nearest", clim=limits)
    ticks = MaxNLocator(integer=True)
    ax.figure.colorbar(image, ax=ax, label="longest lag, in samples", ticks=ticks)
    for axis, names, angle in ((ax.xaxis, sources, 90), (ax.yaxis, list(drivers), 0)):
        shown = range(0, len(names), -(-len(names) // _MOST_NAMES))
        size = np.clip(220 / len(shown), 5, 10)
        axis.set_ticks(shown, [literal(names[i]) for i in shown], fontsize=size, rotation=angle)
    if len(sources) > len(drivers):
        ax.axvline(len(drivers) - 0.5, color="0.6", linewidth=0.8)
    ax.set(xlabel="source", ylabel="driven channel")
