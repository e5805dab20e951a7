"""The move that adds products of taps. Many equations of physics are sparse polynomials."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations, combinations_with_replacement, islice

import numpy as np

from ..._model.signals import Equations, Tap
from .. import policy
from ..ranking import Probe, Proposal

_NO_FACTOR = (-1, 0)


def added(probe: Probe) -> Iterator[Proposal]:
    for column in probe.plant:
        signal = probe.equations[column]
        distinct = dict.fromkeys(tuple(sorted(taps)) for taps in _candidates(probe, column))
        fresh = (taps for taps in distinct if taps not in signal.products)
        if not (products := list(islice(fresh, policy.RANKED_PRODUCTS))):
            continue
        factors = [[*taps, *[_NO_FACTOR] * (policy.MOST_FACTORS - len(taps))] for taps in products]
        for picks, gain in probe.best_sets(column, factors, 2):
            new = [products[pick] for pick in picks]
            words = ", ".join(" × ".join(f"{{}} at lag {lag}" for _, lag in taps) for taps in new)
            columns = (*(read for taps in new for read, _ in taps), column)
            build = partial(_with_products, probe.equations, column, new)
            yield Proposal(gain, f"the products {words} for {{}}", columns, build)


def quadratic(probe: Probe) -> Iterator[Proposal]:
    """All of a quadratic in the newest samples at once. On a smooth flow its parts are so alike
    that they would not be found one by one. Pruning keeps those that count."""
    column, signal = probe.motion, probe.equations[probe.motion]
    new: list[tuple[Tap, ...]] = []
    for lag in range(2) if 1 < len(probe.seen) <= policy.MOST_QUADRATIC else ():
        taps = [(c, lag) for c in probe.seen if probe.may_bend(column, (c, lag))]
        # With a slope on its own past, the most accurate step is an unstable one (Dahlquist).
        new += [(tap,) for tap in taps if tap not in signal.slopes and tap[0] != column]
        new += [own for own in combinations_with_replacement(taps, 2) if own not in signal.products]
    if any(len(taps) > 1 for taps in new):
        factors = [[*taps, _NO_FACTOR][:2] for taps in new]
        (best,) = probe.best_groups(column, probe.table, len(new), factors)
        build = partial(_with_products, probe.equations, column, new)
        yield Proposal(best.gain, "a quadratic in the newest samples for {}", (column,), build)


def _candidates(probe: Probe, column: int) -> Iterator[tuple[Tap, ...]]:
    """The likeliest first: those like the present ones, then pairs, then any far partner."""
    signal = probe.equations[column]
    near = [tap for tap in probe.near_taps(column) if probe.may_bend(column, tap)]
    present = set(signal.taps)
    own = sorted(
        (tap for tap in near if tap in present or tap[1] < 2),
        key=lambda tap: tap not in present and tap[1] + 1,
    )
    for taps in signal.products:
        for step in (-1, 1):
            if all(probe.may_bend(column, (read, lag + step)) for read, lag in taps):
                yield tuple((read, lag + step) for read, lag in taps)
    yield from _outstanding(probe, column)
    pairs = ((other, tap) for i, tap in enumerate(own) for other in own[: i + 1])
    yield from ((tap, tap) for tap in own)
    for _, lag in present:
        beside = [(c, lag) for c in probe.seen if probe.may_bend(column, (c, lag))]
        yield from islice(combinations(beside, 2), len(beside))
    yield from islice(pairs, policy.RANKED_PRODUCTS // 3)
    longer = (taps for taps in signal.products if len(taps) < policy.MOST_FACTORS)
    yield from islice(((*taps, tap) for taps in longer for tap in own), policy.RANKED_PRODUCTS // 3)
    youngest = list({read: (read, lag) for read, lag in sorted(own, reverse=True)}.values())
    yield from islice(combinations_with_replacement(youngest, 3), policy.RANKED_PRODUCTS // 10)
    read = {source for source, _ in present}
    unread = [
        tap for tap in probe.taps(column) if tap[0] not in read and probe.may_bend(column, tap)
    ]
    for partner in sorted(present & set(own), key=lambda tap: -abs(signal.slopes.get(tap, 0))):
        yield from ((partner, tap) for tap in unread)


def _outstanding(probe: Probe, column: int) -> list[tuple[Tap, ...]]:
    """Pairs of far taps may act only together. One matrix product screens them all."""
    taps = [tap for tap in probe.taps(column) if probe.may_bend(column, tap)]
    if column != probe.motion or not probe.may_be_disturbed or len(taps) < 2:
        return []
    rows = np.flatnonzero(probe.samples.steps)[: policy.FEW_SAMPLES]
    values = probe.samples.at(probe.table, taps, rows)
    values = values - values.mean(axis=0)
    sizes = np.linalg.norm(values, axis=0) + 1e-300
    moments = (values * probe.fit.innovations[rows + 1, :1]).T @ values / np.outer(sizes, sizes)
    best = np.argsort(-np.abs(np.triu(moments, 1)), axis=None)[: policy.MOST_FACTORS]
    return [(taps[place // len(taps)], taps[place % len(taps)]) for place in best.tolist()]


def _with_products(equations: Equations, column: int, new: list[tuple[Tap, ...]]) -> Equations:
    signal = equations[column].with_slopes({taps[0]: 0.0 for taps in new if len(taps) == 1})
    products = signal.products | {taps: 0.0 for taps in new if len(taps) > 1}
    return equations.changed({column: replace(signal, products=products)})
