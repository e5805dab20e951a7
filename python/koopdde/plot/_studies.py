"""A bifurcation diagram and a stability chart."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._axes import axes_or_new, literal, require_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._dynamics.chart import StabilityChart
    from .._dynamics.diagram import Branch, Diagram

_MARKERS = {"fold": "s", "hopf": "o", "period doubling": "D", "torus": "^"}
_COLOURS = {"equilibrium": "C0", "periodic": "C1"}
_FAINT = 0.3


def bifurcations(result: "Diagram", *, channel: int | str = 0, ax: "Axes | None" = None) -> "Axes":
    """Plot a bifurcation diagram: solid where stable, dashed where not, faint where uncertain.

    A periodic orbit is shown by its least and greatest value. Where no branch is stable, dots mark
    the extremes of a long run.

    Parameters
    ----------
    result : result of `koopdde.bifurcations`
    channel : int or str
        The channel to show, by its index or its name.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> u, x = np.random.default_rng(0).uniform(-1, 1, 99), np.zeros(100)
    >>> for k in range(99):
    ...     x[k + 1] = 0.5 * x[k] + u[k]
    >>> model = kd.KoopmanDDE(1, 1).fit(x, inputs=u)
    >>> kd.plot.bifurcations(kd.bifurcations(model, "u", (-0.5, 0.5))).get_xlabel()
    'u'
    """
    from .._dynamics.diagram import Diagram

    require_result("result", result, Diagram, "koopdde.bifurcations(model, parameter, span)")
    names = result.names
    index = names.index(channel) if isinstance(channel, str) and channel in names else channel
    if not isinstance(index, int | np.integer) or not -len(names) <= index < len(names):
        raise ValueError(f"channel must be one of {names}, or its index, not {channel!r}.")
    ax, extremes = axes_or_new(ax), result.extremes[index]
    for certain in np.unique(extremes.certain):
        own = extremes.certain == certain
        style: Any = {"color": "0.25", "markersize": 1.2, "markeredgewidth": 0, "zorder": 1}
        style |= {"label": "long runs"} if certain else {"alpha": _FAINT}
        ax.plot(extremes.values[own], extremes.levels[own], "o", **style)
    for branch in result.branches:
        _branch(ax, branch, int(index))
    for point in result.points:
        levels = [point.low[index], point.high[index]]
        style = {"color": "k", "markersize": 5, "alpha": 1 if point.certain else _FAINT}
        ax.plot([point.value] * 2, levels, _MARKERS[point.kind], label=point.kind, **style)
    ax.set(xlabel=literal(result.parameter), ylabel=literal(names[index]), xlim=result.span)
    handles, labels = ax.get_legend_handles_labels()
    if named := dict(zip(labels, handles, strict=True)):
        ax.legend(named.values(), named.keys(), fontsize="small", markerscale=1.2)
    return ax


def _branch(ax: "Axes", branch: "Branch", channel: int) -> None:
    """Each stretch of one style is a line, which reaches the first point of the next."""
    styles = branch.stable + 2 * branch.certain
    firsts = np.flatnonzero(np.diff(styles, prepend=-1))
    sides = [branch.low, branch.high][: 1 + (branch.kind == "periodic")]
    for first, last in zip(firsts, [*firsts[1:], len(styles)], strict=True):
        stable, certain, own = branch.stable[first], branch.certain[first], slice(first, last + 1)
        label = f"{branch.kind}, {'stable' if stable else 'unstable'}"
        for side in sides:
            ax.plot(
                branch.values[own],
                side[own, channel],
                "-" if stable else "--",
                color=_COLOURS[branch.kind],
                alpha=1 if certain else _FAINT,
                label=label if certain else "far from the data",
            )


def stability_chart(chart: "StabilityChart", *, ax: "Axes | None" = None) -> "Axes":
    """Plot the growth rate over two inputs: blue is stable, red unstable, and hatched uncertain.

    Parameters
    ----------
    chart : result of `koopdde.stability_chart`
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> u, x = np.random.default_rng(0).uniform(-1, 1, (99, 2)), np.zeros(100)
    >>> for k in range(99):
    ...     x[k + 1] = 0.5 * x[k] + u[k, 0] - u[k, 1]
    >>> model = kd.KoopmanDDE(1, 1).fit(x, inputs=u)
    >>> chart = kd.stability_chart(model, {"u1": [0, 0.2], "u2": [0, 0.2]})
    >>> kd.plot.stability_chart(chart).get_ylabel()
    'u2'
    """
    from matplotlib.colors import TwoSlopeNorm

    from .._dynamics.chart import StabilityChart

    require_result("chart", chart, StabilityChart, "koopdde.stability_chart(model, values)")
    ax = axes_or_new(ax)
    (x, columns), (y, rows) = (np.unique(own, return_index=True) for own in chart.values.values())
    rates, certain = (own.T[np.ix_(rows, columns)] for own in (chart.rates, chart.certain))
    finite = rates[np.isfinite(rates)]
    least = np.abs(finite).max(initial=0) / 10 or 1.0
    # A few roots that lie far to the left would take up all the blue.
    lowest = float(min(np.quantile(np.append(finite, 0), 0.02), -least))
    norm = TwoSlopeNorm(0, lowest, finite.max(initial=least))
    mesh = ax.pcolormesh(x, y, rates.clip(lowest), cmap="RdBu_r", norm=norm, shading="nearest")
    bar = ax.figure.colorbar(mesh, ax=ax, label="growth rate of the rightmost root")
    bar.ax.set_yscale("linear")
    if min(rates.shape) > 1 and finite.min(initial=0) < 0 < finite.max(initial=0):
        ax.contour(x, y, rates.clip(lowest), [0], colors="k", linewidths=1.2)
    if not certain.all():
        doubted, corners = np.where(certain, np.nan, rates * 0), np.asarray(mesh.get_coordinates())
        hatch: Any = {"hatch": "////", "facecolor": "none", "edgecolor": "0.45", "linewidth": 0}
        ax.pcolor(corners[..., 0], corners[..., 1], doubted, **hatch)
    first, second = map(literal, chart.values)
    ax.set(xlabel=first, ylabel=second)
    return ax
