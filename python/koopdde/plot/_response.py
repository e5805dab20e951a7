"""The grid of step responses."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._axes import drawable, grid_of_axes, literal, require_result, shade

if TYPE_CHECKING:
    from .._response.result import Response

_PANEL = (3.4, 2.3)  # inches
_MOST_PANELS = 100


def figure_size(found: "Response") -> tuple[float, float]:
    n, m = found.gain.shape
    if n * m > _MOST_PANELS:
        raise ValueError(
            f"{n} channels by {m} inputs are too many panels for one figure. Print the table, or "
            "draw some of found.steps against found.times."
        )
    return max(_PANEL[0] * m, 5.5), max(_PANEL[1] * n, 3.5)


def response(found: "Response", *, ax: Any = None) -> np.ndarray:
    """Draw step responses with their bands: a row for each channel, a column for each input.

    Parameters
    ----------
    found : Response
        From `koopdde.response`.
    ax : (n, m) array of Axes, optional

    Returns
    -------
    (n, m) array of Axes
    """
    from .._response.result import Response

    require_result("found", found, Response, "koopdde.response(model)")
    size = figure_size(found) if ax is None else None
    axes = grid_of_axes(ax, found.gain.shape, "channels by inputs", sharex=True, figsize=size)
    times = np.append(0, found.times)
    for (i, j), own in np.ndenumerate(axes):
        own.axhline(0, color="0.6", linewidth=0.6)
        (line,) = own.plot(times, drawable(np.append(0, found.steps[:, i, j])))
        lower, upper = np.pad(found.steps_interval[:, :, i, j], ((0, 0), (1, 0)))
        shade(own, times, lower, upper, color=line.get_color(), alpha=0.25)
        kind = f" ({found.kind[i, j]})" * (found.kind[i, j] != "lag")
        own.set_title(literal(f"{found.input_names[j]} → {found.names[i]}{kind}"), fontsize=10)
    for own in axes[-1]:
        own.set_xlabel("time since the step" + f" ({found.time_unit})" * bool(found.time_unit))
    for own in axes[:, 0]:
        own.set_ylabel("change per unit of input")
    return axes
