"""The curves that a model has learned."""

from typing import TYPE_CHECKING, Any

from ._axes import literal, stacked_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._estimator import KoopmanDDE

_MOST_PANELS, _MOST_COLUMNS = 24, 3
_PANEL = 3.6, 2.8  # inches


def curves(model: "KoopmanDDE", *, channel: str | None = None, ax: Any = None) -> "list[Axes]":
    """Plot each curve that the model has learned, over the data that supports it.

    A panel shows a channel's rate of change as one source varies, with all else at its median.
    For an oscillator it shows the acceleration, and for a map or a sensor the next value. Dots are
    training samples, less the effect of the other sources. Where one of those changes the curve's
    shape, the curve is also drawn for a low and a high value of it.

    Parameters
    ----------
    model : KoopmanDDE
        With a `structure`, as the automatic fit finds.
    channel : str, optional
        Show only the curves of this channel, and of the hidden signals that serve it.
    ax : matplotlib Axes, or one for each curve, optional

    Returns
    -------
    list of matplotlib Axes

    Examples
    --------
    >>> import koopdde as kd
    >>> x = kd.simulate(kd.systems.mackey_glass(), 1.2, duration=600, dt=1.0)[0, 50:]
    >>> kd.plot.curves(kd.KoopmanDDE(17, 1.0).fit(x))[-1].get_ylabel()
    'dx/dt'
    """
    from .._dynamics.learned_curves import learned_curves
    from .._estimator import fitted_of
    from .._fitting.hidden_words import labels_of
    from .._model.signal_model import SignalModel

    fitted = fitted_of(model)
    if not isinstance(surrogate := fitted.surrogate, SignalModel):
        raise ValueError(
            "This model has no curves to plot: every channel depends on the whole window. Leave "
            'structure and the kernel\'s settings at "auto" to have them found.'
        )
    names = fitted.channel_names()
    if channel is not None and channel not in names:
        raise ValueError(f"channel must be one of {names}, not {channel!r}.")
    owners = range(len(names)) if channel is None else [names.index(channel)]
    found = learned_curves(surrogate, labels_of(surrogate, names + fitted.input_names()), owners)
    if not found:
        raise ValueError(
            "There is no curve to plot: the equations are straight in each of their sources. "
            "koopdde.plot.structure shows what they read."
        )
    if ax is None:
        ax = _panels(len(found))
    axes = stacked_axes(ax, len(found), "curves")
    for own, curve in zip(axes, found, strict=True):
        own.plot(*curve.samples, "o", color="0.7", markersize=3.5, markeredgewidth=0)
        own.plot(curve.levels, curve.values, linewidth=1.2)
        for label, values in curve.variants.items():
            own.plot(curve.levels, values, "--", linewidth=1, label=literal(label))
        if curve.variants:
            own.legend(fontsize="small")
        own.set(xlabel=literal(curve.source), ylabel=literal(curve.effect))
    return axes


def _panels(count: int) -> "list[Axes]":
    import matplotlib.pyplot as plt

    if count > _MOST_PANELS:
        raise ValueError(f"The model has {count} curves, too many for one figure. Pass channel=.")
    columns, rows = min(count, _MOST_COLUMNS), -(-count // _MOST_COLUMNS)
    size = max(_PANEL[0] * columns, 5), max(_PANEL[1] * rows, 3.4)
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, 1 + i) for i in range(count)]
