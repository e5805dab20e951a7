"""A dead time that is longer than the window that the user gave."""

import numpy as np

from .._support.types import Floats
from .case import ACCURATE, MATTERS, MOST_CHANNELS, RECENT, Case, clipped
from .evidence import correlations, explained, unexplained

#: The longest lag that is tried.
_FARTHEST = 1000
#: An input has not begun to act while its trace is below this share of its peak.
_SILENT = 0.3


def dead_time(case: Case, inputs: list[int]) -> str | None:
    grid = case.fitted.surrogate.layout.grid
    farthest = min(_FARTHEST, len(case.samples.table) // len(case.samples.record.lengths) // 3)
    if "delay" in case.fitted.report.chosen or case.error < ACCURATE or farthest <= grid.window:
        return None
    sizes = np.nan_to_num(np.sqrt(np.nansum(case.residuals**2, axis=0)))
    found = [
        (*best, column, channel)
        for channel in np.argsort(-sizes)[:MOST_CHANNELS].tolist()
        for column in [*inputs, channel]
        if (best := _far_cause(case, channel, column, inputs, farthest))
    ]
    if not found:
        return None
    share, lag, column, channel = max(found)
    return (
        f"delay={grid.delay:g} is shorter than a dead time in the data: {case.names[channel]} "
        f"answers {case.names[column]} after about {lag * grid.dt:g}, which explains "
        f'{share:.0%} of its errors one step ahead. Give a longer delay, or delay="auto".'
    )


def _far_cause(
    case: Case, channel: int, column: int, inputs: list[int], farthest: int
) -> tuple[float, int] | None:
    """The share of a channel's residuals that a column explains from beyond the window, and
    the lag at which it does."""
    samples, window = case.samples, case.fitted.surrogate.layout.grid.window
    residuals, news = case.residuals[:, channel], _news(case, column)

    def likeness(later: Floats) -> Floats:
        alike = correlations(later, news, samples.record.lengths, farthest)
        return np.abs(alike[farthest + 1 :])

    # Hidden stores can imitate a dead time, and so blur its trace in the residuals.
    if column != channel:
        alike = likeness(own := np.where(np.isnan(residuals), np.nan, _news(case, channel)))
        if alike[:window].max() < _SILENT * alike.max():
            residuals = own
    lag = window + int(np.argmax(likeness(residuals)[window:]))
    rows = case.rows(~np.isnan(residuals), lag + 3)
    if len(rows) < 4 * RECENT:
        return None
    near = range(1, window + 1, 1 + window // (2 * RECENT))
    known = case.at(rows, [channel, *inputs], near)
    lags = range(max(lag - 2, window + 1), lag + 4)
    far = case.at(rows, [column], lags)
    found = explained(clipped(residuals[rows]), known, far)
    if not found.is_real or found.share < MATTERS:
        return None
    # The filter smears the peak, so the lag is placed on the samples themselves.
    shares = [explained(samples.table[rows, channel], known, own[:, None]).share for own in far.T]
    return found.share, lags[np.argmax(shares)]


def _news(case: Case, column: int) -> Floats:
    """What was new in each sample. A dead time then shows as a sharp peak."""
    values, rows = case.samples.table[:, column], np.flatnonzero(case.samples.ages >= 2)
    news = np.zeros(len(values))
    news[rows] = unexplained(values[rows], case.at(rows, [column], range(1, 3)))
    return news
