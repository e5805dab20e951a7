"""Values that an instrument writes when it has none, such as -127 or 9999."""

import math
import re

import numpy as np

from ..._support.types import Floats

_MOST_MARKERS = 3
#: -99.9, 9999, -999.25, and the 9.9e37 of an overload.
_NINES = re.compile(r"-9\.99|-?99+(\.9+|\.25)?|-?9\.9+1?e\+\d+")


def likely_markers(values: Floats) -> list[float]:
    """The extreme values that recur, far outside all the others."""
    found: list[float] = []
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if low == high:
        return [float(low)] if abs(low) >= 99 and _NINES.fullmatch(f"{low:.6g}") else []
    while len(found) < _MOST_MARKERS:
        marker = next((end for end in (low, high) if _is_marker(end, values)), None)
        if marker is None:
            break
        found.append(float(marker))
        values = values[values != marker]
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if low == high:
            break
    return found


def _is_marker(end: float, values: Floats) -> bool:
    is_nines, size = bool(_NINES.fullmatch(f"{end:.6g}")), abs(end)
    # The end of a type of whole numbers, or one short of it: -127, 255, -32768.
    is_limit = size >= 127 and 0 in (math.log2(size) % 1, math.log2(size + 1) % 1)
    is_usual, is_code = is_nines or is_limit or size >= 1e30, end <= -99 and end % 1 == 0
    some = values[:: len(values) // 1999 + 1]
    some = some[(some != end) & ~np.isnan(some)]
    if not (is_usual or is_code) and len(some) and np.abs(some - end).min() <= 3 * np.ptp(some):
        return False

    is_end = values == end
    count, rest = np.count_nonzero(is_end), values[~is_end & ~np.isnan(values)]
    if count < 2 and not (is_usual and not 0 < end < 999):
        return False
    some, gap = some if len(some) else rest, np.abs(rest - end).min()
    # Another marker may lie at the far end, so the spread is that of the bulk.
    spread = float(np.ptp(np.quantile(some, [0.05, 0.95])))
    if is_usual and end < 0 and gap > 0.5 * spread and (is_nines or rest.max() < size / 2):
        return True
    # A valve or a switch moves between a few levels, each far from the others.
    if len(np.unique(some)) < 4:
        return False
    if is_code and rest.min() > 0.25 * end and gap > 0.1 * spread and np.mean(some >= 0) > 0.5:
        return True
    if is_usual:
        return bool(gap > spread)
    # A level that is held only at the start or the end is a state, such as the rest before a step.
    visits = np.count_nonzero(is_end[1:] & ~is_end[:-1])
    is_passing = visits > 1 or (visits == 1 and not is_end[-1])
    return bool(gap > 3 * np.ptp(rest) and count < 0.3 * len(values) and is_passing)
