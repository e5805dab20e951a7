"""The growth of the error along free runs: the paper's Figure 1."""

from typing import TYPE_CHECKING

import numpy as np

from ._axes import axes_or_new, drawable, require_result, shade

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._selection.free_runs import Evaluation


def errors(
    evaluation: "Evaluation", *, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot the mean error at each step from 1, shaded from the best run to the worst.

    Parameters
    ----------
    evaluation : result of `koopdde.evaluate`
    label : str, optional
        The legend's entry, in which matplotlib's mathtext works.
    ax : matplotlib Axes, optional
        Pass the same one again to compare models.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> x = np.sin(0.3 * np.arange(300))
    >>> model = kd.KoopmanDDE.paper(3, 1, n_nodes=2, n_centers=30).fit(x[:200])
    >>> ax = kd.plot.errors(kd.evaluate(model, x[200:], n_steps=10), label="30 centers")
    >>> ax.get_yscale()
    'log'
    """
    from .._selection.free_runs import Evaluation

    require_result("evaluation", evaluation, Evaluation, "koopdde.evaluate(model, test)")
    ax = axes_or_new(ax)
    times, mean = evaluation.times[1:], drawable(evaluation.mean[1:])
    (line,) = ax.plot(times, mean, label=label, marker="o" if len(times) == 1 else "")
    best, worst = evaluation.best[1:], evaluation.worst[1:]
    if np.any(mean > 0) or np.any(drawable(best) > 0):
        ax.set_yscale("log")
    shade(ax, times, best, worst, color=line.get_color(), alpha=0.15)
    if (diverged := np.isnan(mean) & ~np.isnan(evaluation.mean[1:])).any():
        first = times[diverged][0]
        ax.axvline(first, color=line.get_color(), linestyle=":", label="a run diverges")
    ax.set(xlabel="time ahead", ylabel=r"error $\Vert z - \hat z \Vert$")
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    return ax
