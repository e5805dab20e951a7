"""What plots share: the axes to draw on, names as literal text, and unbounded values."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH = 6.4  # inches
_HEIGHT = 4.0
_PANEL_HEIGHT = 1.9
_LARGEST = 1e100
_OUT_OF_VIEW = 1e3


def axes_or_new(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new pyplot figure."""
    return stacked_axes(ax, 1)[0]


def stacked_axes(ax: Any, count: int, things: str = "channels") -> "list[Axes]":
    """`count` axes: those given, the one given `count` times, or new ones that share x."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        size = (_WIDTH, max(_HEIGHT, _PANEL_HEIGHT * count))
        _, ax = plt.subplots(count, sharex=True, figsize=size, layout="constrained")
    given = list(np.array(ax, dtype=object).flat)
    if len(given) not in (1, count) or not all(isinstance(item, Axes) for item in given):
        several = f", or one for each of the {count} {things}" * (count > 1)
        found = f"{len(given)} items" if len(given) != 1 else type(given[0]).__name__
        raise ValueError(f"ax must be one matplotlib Axes{several}, not {found}.")
    return given * (count // len(given))


def grid_of_axes(ax: Any, shape: tuple[int, int], meaning: str, **options: Any) -> np.ndarray:
    """The axes that are given, in this shape, or new ones by `pyplot.subplots(**options)`."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(*shape, layout="constrained", **options)
    axes = np.array(ax, dtype=object)
    if axes.size != shape[0] * shape[1] or not all(isinstance(own, Axes) for own in axes.flat):
        raise ValueError(f"ax must be {shape[0]} by {shape[1]} matplotlib Axes: {meaning}.")
    return axes.reshape(shape)


def require_result(name: str, value: object, kind: type, call: str) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be the result of {call}, not {type(value).__name__}.")


def literal(name: object) -> str:
    """`name` as text that matplotlib shows as it is."""
    # Two dollars would start mathtext, and legends skip labels that start with an underscore.
    text = str(name).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def drawable(values: Floats) -> Floats:
    """`values`, with NaN for the numbers of a diverged run, on which tick marks would overflow."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def shade(ax: "Axes", x: Any, lower: Floats, upper: Floats, **style: Any) -> None:
    """Fill between two curves. Where one is infinite, the fill reaches the edge of the axes."""
    ends = drawable(np.concatenate([lower, upper]))
    ends = ends[np.isfinite(ends)]
    ax.update_datalim(np.column_stack([ends, ends]), updatex=False)
    limits = ax.dataLim.intervaly.copy()
    # Infinity is drawn far out of view, and left out of the limits, which later curves may widen.
    size = np.abs(limits[np.isfinite(limits)]).max(initial=0) or 1.0
    far = _LARGEST if ax.get_yscale() == "log" else _OUT_OF_VIEW * size
    lower, upper = (np.where(abs(y) >= _LARGEST, np.copysign(far, y), y) for y in (lower, upper))
    ax.fill_between(x, lower, upper, linewidth=0, **style)
    ax.dataLim.intervaly = limits
