"""Inputs that cannot show what they do: still, in step with others, fed back, or acting at once."""

from collections.abc import Iterator

import numpy as np

from .case import ACCURATE, MATTERS, RECENT, USELESS, Case, clipped, listed
from .evidence import explained, unexplained
from .feedback import chatter_of, is_rounded_law

#: Inputs move together if the others leave less than this share of one's variance.
_OWN_VARIANCE = 0.01
#: An input hardly moves if it varies by this share of its level, or in this share of the samples.
_SLIGHT, _RARE = 2e-3, 0.01
#: Pure feedback leaves at most this share of what an input's own past does not explain.
_UNFED = 0.02


def still(case: Case, column: int) -> str | None:
    layout, values = case.fitted.surrogate.layout, case.record.inputs[:, column - case.n_channels]
    n_off = np.count_nonzero(values != np.quantile(values, 0.5, method="lower"))
    is_idle = column not in case.columns_read or case.error > USELESS / 2
    if not n_off:
        what = "never moves"
    elif is_idle and n_off < _RARE * len(values):
        what = f"hardly moves: it leaves its level in {n_off:,} of {len(values):,} samples"
    elif is_idle and layout.scale[column] < _SLIGHT * abs(layout.offset[column]):
        what = f"hardly moves: by {layout.scale[column]:.2g} around {layout.offset[column]:.4g}"
    else:
        return None
    return (
        f"The input {case.names[column]} {what}. The record cannot show what it does, so "
        "forecasts in which it moves will be wrong. Record data in which it is varied, or "
        "leave it out."
    )


def together(case: Case, columns: list[int]) -> Iterator[str]:
    if len(columns) < 2:
        return
    inputs = case.fitted.surrogate.layout.scaled_record(case.record).inputs
    alike = np.corrcoef(inputs[:, np.subtract(columns, case.n_channels)].T)
    own_shares = 1 / np.linalg.inv(alike + 1e-9 * np.eye(len(columns))).diagonal()
    names = [case.names[c] for c in np.compress(own_shares < _OWN_VARIANCE, columns)]
    if names:
        who = f"inputs {listed(names)} move together"
        yield (
            f"The {who if names[1:] else f'input {names[0]} moves together with the others'}, "
            "so the record cannot tell their effects apart. Forecasts hold only while they "
            "keep doing so. Vary them independently, or leave one out."
        )


def _holds(case: Case, column: int) -> bool:
    """Whether an input mostly keeps its value, which no continuous controller does."""
    return bool(np.mean(np.diff(case.samples.table[:, column]) == 0) > 0.5)


def _follows_a_law(case: Case, column: int) -> bool:
    samples, channels = case.samples, case.nearest_channels(column)
    values, is_whole = samples.table[:, column], samples.measured[:, channels].all(axis=1)
    # At its limits an actuator does not follow the control law.
    is_free = (values > values.min()) & (values < values.max())
    rows = case.rows(is_whole & is_free & np.roll(is_free, 1))
    if len(rows) < 4 * RECENT:
        return False
    if is_rounded_law(samples, column, channels):
        return True
    if _holds(case, column):
        return False
    target, now = values[rows], case.at(rows, channels, range(1))
    is_static = any(
        unexplained(target, case.at(rows, channels, range(lag, lag + 1))).var()
        < 1e-8 * target.var()
        for lag in range(RECENT + 1)
    )
    news = unexplained(target, case.at(rows, [column], range(1, RECENT + 1))).var()
    # A control law reads recent states and, if it integrates, its own last value.
    recent = case.at(rows, channels, range(RECENT + 1))
    law = np.c_[recent, now**2, now**3, values[rows - 1]]
    is_dynamic = len(rows) > 4 * law.shape[1] and unexplained(target, law).var() < _UNFED * news
    # A smooth input is foreseen by its own past, and the states then only echo it.
    return bool(is_static or (is_dynamic and news > 1e-3 * target.var()))


def feedback(case: Case, column: int) -> str | None:
    if not _follows_a_law(case, column):
        return None
    name, has_feedthrough = case.names[column], case.fitted.surrogate.layout.feedthrough
    other = f" If instead {name} acts on the sample in its own row, fit with feedthrough=True."
    return (
        f"The input {name} is pure feedback: it follows from the states, so the record cannot "
        "tell its effect from the system's own motion. Forecasts hold only under the same "
        f"controller. Record data in which the setpoint moves, or add a test signal to {name}."
        + other
        * (not has_feedthrough)
    )


def feedthrough(case: Case, column: int) -> str | None:
    if case.fitted.surrogate.layout.feedthrough or chatter_of(case.samples, column)[1]:
        return None
    reach = RECENT * (8 if _holds(case, column) else 1)
    for channel in case.nearest_channels(column):
        rows = case.rows(~np.isnan(case.residuals[:, channel]))
        if len(rows) < 4 * RECENT:
            continue
        residual = clipped(case.residuals[rows, channel])
        now = case.at(rows, [column], range(1))
        own_past = case.at(rows, [column], range(1, RECENT + 1))
        found = explained(residual, own_past, now)
        if not found.is_real or found.share < MATTERS or _is_exact(case, channel):
            continue
        # A controller that answers the newest sample leaves the same trace. But its moves also
        # depend on earlier samples, or else on nothing but rare changes of its setpoint.
        # Held levels are foreseen a little by their own far past, which the states remember.
        far_past = case.at(rows, [column], range(1, 1 + min(reach, len(rows) // 8)))
        answer = explained(now[:, 0], far_past, case.at(rows, [channel], range(1, RECENT + 1)))
        rest = np.abs(unexplained(now[:, 0], np.c_[own_past, residual]))
        is_rare = np.median(rest) < 0.3 * np.sqrt(np.mean(rest**2)) and not _holds(case, column)
        if not (is_rare or (answer.chance < 0.003 and answer.share > found.share / 10)):
            return (
                f"The input {case.names[column]} seems to act on {case.names[channel]} "
                f"within the same sample: that explains {found.share:.0%} of the errors one "
                "step ahead. Fit with feedthrough=True, unless a controller computes the "
                "input from that sample."
            )
    return None


def _is_exact(case: Case, channel: int) -> bool:
    """Whether the residuals are too small to mean anything."""
    return max(case.error, 10 * float(np.nanstd(case.residuals[:, channel]))) < ACCURATE
