"""Values between samples."""

import numpy as np

from ..._support.types import Floats, Indices

_VALUES_AT_ONCE = 1 << 20


def nearest(ticks: Floats, grid: Floats) -> Indices:
    """The sample nearest to each grid point; inputs are held, so they are never blended."""
    return np.searchsorted((ticks[1:] + ticks[:-1]) / 2, grid)


def interpolated(ticks: Floats, values: Floats, grid: Floats) -> Floats:
    """States on `grid`, and NaN where the nearest sample lacks one."""
    result, known = values[nearest(ticks, grid)], ~np.isnan(values)
    width = max(1, _VALUES_AT_ONCE // len(ticks)) if known.all() else 1
    for i in range(0, values.shape[1], width):
        rows, at, some = known[:, i], ~np.isnan(result[:, i]), slice(i, i + width)
        if rows.sum() > 1:
            result[at, some] = _curve(ticks[rows], values[rows, some], grid[at])
    return result


def _curve(ticks: Floats, values: Floats, grid: Floats) -> Floats:
    """A cubic spline that overshoots no jump, and straight lines beyond its ends."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    if (largest := np.abs(values).max()) > 1e250:
        raise ValueError(
            f"The times are uneven, and a value of size {largest:.3g} is too large to interpolate. "
            "Name it with missing= if it marks a missing value."
        )
    x, at = ((t - ticks[0]) / np.ptp(ticks) * (len(ticks) - 1) for t in (ticks, grid))
    is_apart = np.diff(x, append=np.inf) > 1e-12
    x, values = x[is_apart], values[is_apart]
    steps, inside = np.diff(x), np.clip(at, 0, x[-1])
    # Through two samples that nearly coincide, a spline would amplify their noise.
    is_close = steps[1:-1] < 0.3 * np.minimum(steps[:-2], steps[2:])
    result = (PchipInterpolator if is_close.any() else CubicSpline)(x, values)(inside)

    # Only a smooth peak may rise above both neighbours: one where four samples all bend one way.
    slopes = np.diff(values, axis=0) / steps[:, None]
    bends = np.diff(slopes, axis=0) / (x[2:] - x[:-2])[:, None] if len(x) > 3 else 0 * slopes
    i = np.minimum(np.searchsorted(x, inside, side="right"), len(steps)) - 1
    around = [bends[np.clip(i + k, 0, len(bends) - 1)] for k in (-2, -1, 0, 1)]
    bulge = 4 * ((inside - x[i]) * (x[i + 1] - inside))[:, None]
    low = np.minimum(values[i], values[i + 1]) - bulge * np.maximum(np.min(around, axis=0), 0)
    high = np.maximum(values[i], values[i + 1]) - bulge * np.minimum(np.max(around, axis=0), 0)
    result = np.clip(result, low, high)
    for outside, ends in ((at < 0, slopes[:2]), (at > x[-1], slopes[::-1][:2])):
        # A slope that the next interval does not share is a jump, and does not go on.
        slope = np.median([ends[0], 2 * ends[-1], 0 * ends[0]], axis=0)
        result[outside] += (at - inside)[outside, None] * slope
    own = nearest(x, at)
    return np.where((abs(x[own] - at) < 1e-9)[:, None], values[own], result)
