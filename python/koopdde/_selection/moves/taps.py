"""Moves on the linear part: more taps, and a dead time that is longer or shorter."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._model.signals import Equations, Tap
from ..ranking import Probe, Proposal


def added(probe: Probe, are_own: bool = False) -> Iterator[Proposal]:
    """Taps on other signals, or else on a signal's own past."""
    equations = probe.equations
    for column in [*probe.plant, *sorted(equations.laws)]:
        slopes = equations[column].slopes
        taps = [
            tap for tap in probe.taps(column) if tap not in slopes and (tap[0] == column) == are_own
        ]
        for picks, gain in probe.best_sets(column, [[tap] for tap in taps], 1) if taps else ():
            new = [taps[pick] for pick in picks]
            words = "taps " + ", ".join(f"{{}} at lag {lag}" for _, lag in new) + " for {}"
            build = partial(_with_taps, equations, column, new)
            yield Proposal(gain, words, (*(read for read, _ in new), column), build)


def _with_taps(equations: Equations, column: int, taps: list[Tap]) -> Equations:
    return equations.changed({column: equations[column].with_slopes(dict.fromkeys(taps, 0.0))})


def shifted(probe: Probe) -> Iterator[Proposal]:
    """All that a signal reads of one source moves by a sample or two."""
    for column in probe.plant:
        signal = probe.equations[column]
        for source in dict.fromkeys(read for read, _ in signal.slopes if read != column):
            lags = [lag for read, lag in signal.taps if read == source]
            now = probe.output(signal, source, probe.table[:, source])
            change = probe.samples.lagged(now, 1) - np.append(now[1:], now[-1])
            (best,) = probe.best_groups(column, change[:, None] / 2, 1)
            step = int(np.clip(np.round(best.weights[0]), -3, 3))
            if step and all(probe.may_read(column, (source, lag + step)) for lag in lags):
                build = partial(_shifted, probe.equations, column, source, step)
                words = f"a shift of {{}} by {step} for {{}}"
                yield Proposal(best.gain + probe.prices.parameter, words, (source, column), build)


def _shifted(equations: Equations, column: int, source: int, step: int) -> Equations:
    signal = equations[column].reading(lambda tap: (tap[0], tap[1] + step * (tap[0] == source)))
    return equations.changed({column: signal})
