"""How well x'(t) is explained by x(t) together with states and inputs at given lags.

The equation x' = Σ β_j f_j is linear in β, so any average of it holds too. It is averaged over
short windows of time, and then over groups of windows that look alike, which removes most of
the noise and little of the signal. Time is counted in samples throughout.
"""

from collections.abc import Sequence
from copy import copy
from itertools import chain, combinations_with_replacement
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from .._support.types import Floats, Indices

#: Sets of terms, from plain to flexible. Each also has the linear terms. In the kinds of terms
#: that are named here, "now" is a present signal and "past" a delayed one.
FAMILIES = {
    "linear": (),
    "bilinear": ("now·past",),
    "quadratic": ("now·past", "now²", "past²"),
    "feedback": ("past²", "past³"),
    "additive": ("past²", "splines"),
    "cubic": ("now·past", "now²", "past²", "past³", "other cubes"),
    "full": ("now·past", "now²", "past²", "past³", "other cubes", "splines"),
}
ERROR_FLOOR = 5e-4  # interpolation errors are about this large; smaller ones tell nothing
_STENCIL = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_N_KNOTS, _MAX_SPLINES = 16, 60
#: Products of two, and of three, signals are left out beyond these many signals.
_MOST_PAIRED, _MOST_TRIPLED = 12, 6
#: A family is not fitted if less than this share of the groups' freedom would remain.
_LEAST_FREEDOM = 0.4
_GROUPS_PER_CHANNEL = 128
_ROWS_IN_CHUNK = 2048


class Law(NamedTuple):
    """A lag is multiplied by 1 + share · signal; or else that is the speed of a flow."""

    signal: int  # among the states, and then the inputs
    is_transport: bool
    share: float


class Lag(NamedTuple):
    of: Literal["state", "input"]
    samples: float
    law: Law | None = None


def lagrange_weights(position: float | Floats) -> Floats:
    """Those (..., 6) of the samples from 2 before to 3 after, at positions between 0 and 1."""
    return np.asarray(position)[..., None] ** np.arange(len(_STENCIL)) @ _LAGRANGE


#: Those that give the slope at the middle of a step.
SLOPE_WEIGHTS = (lagrange_weights(0.5 + 1e-4) - lagrange_weights(0.5 - 1e-4)) / 2e-4


def _alike(points: Floats, n_groups: int) -> list[Indices]:
    """Groups of nearby rows: the most scattered group is cut across its longest direction."""
    points = points - points.mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points)[1][:, -6:]
    groups, scatters = [np.arange(len(points))], [np.inf]
    while len(groups) < n_groups and scatters[worst := int(np.argmax(scatters))] > 0:
        group = groups[worst]
        centered = points[group] - points[group].mean(axis=0)
        side = centered @ np.linalg.eigh(centered.T @ centered)[1][:, -1] > 0
        if side.all() or not side.any():
            scatters[worst] = 0
            continue
        del groups[worst], scatters[worst]
        groups += [group[side], group[~side]]
        scatters += [len(half) * points[half].var(axis=0).sum() for half in groups[-2:]]
    return groups


class LagRegression:
    """Regressions on standardised pieces (T, n) with inputs (T − 1, m), for lags up to `reach`.

    Windows are `width` steps long and leave out each piece's first `skip` steps. Before its first
    sample a piece counts as constant.
    """

    def __init__(
        self, states: list[Floats], inputs: list[Floats], reach: int, skip: int, width: int
    ) -> None:
        margin, padded_x, padded_u, rows, starts, origins = reach + 4, [], [], [], [], []
        self._reach, offset, n_rows = reach, 0, 0
        for x, u in zip(states, inputs, strict=True):
            # The stencil needs two samples on each side of a step.
            steps = np.arange(skip + 2, len(x) - 3)
            if len(steps) >= width:
                index = np.arange(-margin, len(x)).clip(0)
                padded_x.append(x[index])
                padded_u.append(u.take(index, axis=0, mode="clip"))
                origins.append(offset + margin + index)
                rows.append(offset + margin + steps)
                starts.append(n_rows + np.arange(0, len(steps) - width + 1, 1 + width // 6))
                offset, n_rows = offset + len(index), n_rows + len(steps)
        self._x, self._u = np.concatenate(padded_x).T.copy(), np.concatenate(padded_u).T.copy()
        self._origins, self._rows, first = map(np.concatenate, (origins, rows, starts))

        groups = self._groups(self._rows[first] + width - 1, reach + width)
        members = first[np.concatenate(groups), None] + np.arange(width)
        labels = np.repeat(np.arange(len(groups)), [width * len(group) for group in groups])
        bump = np.sin(np.pi * np.arange(1, width + 1) / (width + 1)) ** 2
        average = sparse.csc_array(
            (np.tile(bump, len(first)), (labels, members.ravel())), shape=(len(groups), n_rows)
        )
        self._chunks = [slice(i, i + _ROWS_IN_CHUNK) for i in range(0, n_rows, _ROWS_IN_CHUNK)]
        self._averages = [average[:, chunk] for chunk in self._chunks]
        self._weights = np.sqrt(average.sum(axis=1))  # these give each group the same noise
        self._n_independent = min(len(groups), 3 * n_rows / (width + 2))
        self._prepare()

    @property
    def has_inputs(self) -> bool:
        return len(self._u) > 0

    @property
    def n_states(self) -> int:
        return len(self._x)

    @property
    def n_signals(self) -> int:
        return len(self._x) + len(self._u)

    def lags_of(self, lag: Lag) -> Floats:
        """A lag that moves, at each row."""
        assert lag.law is not None
        signal, is_transport, share = lag.law
        if not is_transport:
            return lag.samples * (1 + share * self._now[signal])
        speeds = np.maximum(1 + share * self._u[signal - self.n_states], 1e-3)
        passed = np.cumsum(speeds) - speeds / 2
        return self._rows - np.interp(passed[self._rows] - lag.samples, passed, range(len(passed)))

    def _groups(self, ends: Indices, span: int) -> list[Indices]:
        """Groups of windows with similar samples in the `span` before their ends."""
        block = -(-span // 16)
        smooth = uniform_filter1d(np.concatenate([self._x, self._u]), block, axis=1)
        looks = smooth.T[ends[:, None] - np.arange(block // 2, span, block)].reshape(len(ends), -1)
        return _alike(looks, _GROUPS_PER_CHANNEL * min(len(smooth), 3))

    def _prepare(self) -> None:
        x = self._read(Lag("state", 0))
        self._now = np.concatenate([x, self._read(Lag("input", 0))])
        self._slope = self._combine(SLOPE_WEIGHTS, self._rows)
        # Half way between even and quantile spacing serves skewed data and their tails alike.
        count = max(1, min(_N_KNOTS, _MAX_SPLINES // len(x)))
        levels = np.linspace(0, 1, count + 2)[1:-1]
        even = x.min(axis=1) + np.outer(levels, np.ptp(x, axis=1))
        self._knots = (even + np.quantile(x, levels, axis=1)) / 2

    def _combine(self, weights: Floats, rows: Indices) -> Floats:
        mixed = np.array([np.correlate(channel, weights) for channel in self._x])
        return mixed.take(rows + _STENCIL[0], axis=1)

    def _read(self, lag: Lag) -> Floats:
        """The signal (channels, rows) at the middle of each step, that lag earlier."""
        if lag.law is not None:
            return self._read_moving(lag.of, self.lags_of(lag).clip(0, self._reach))
        if lag.of == "input":  # the mean over the step of a held signal
            whole, part = divmod(lag.samples, 1)
            rows = self._rows - int(whole)
            return (1 - part) * self._u[:, rows] + part * self._u[:, rows - 1]
        whole, part = divmod(0.5 - lag.samples, 1)
        return self._combine(lagrange_weights(part), self._rows + int(whole))

    def _read_moving(self, of: str, lags: Floats) -> Floats:
        whole, part = np.divmod(0.5 * (of == "state") - lags, 1)
        rows = self._rows + whole.astype(int)
        if of == "input":
            return (1 - part) * self._u[:, rows] + part * self._u[:, rows + 1]
        return (self._x[:, rows[:, None] + _STENCIL] * lagrange_weights(part)).sum(axis=2)

    def with_noise(self, levels: Floats, rng: np.random.Generator) -> "LagRegression":
        """The same windows and groups, with white noise of those sizes added to the states."""
        noisier = copy(self)
        noise = rng.standard_normal(self._x.shape)[:, self._origins]
        noisier._x = self._x + levels[:, None] * noise
        noisier._prepare()
        return noisier

    def errors(self, lags: Sequence[Lag]) -> Floats:
        """The cross-validated RMS error (families, channels), relative to the spread of x'."""
        read = [(lag.of == "state", self._read(lag)) for lag in lags]
        past = [row for _, signal in read for row in signal]
        splined = [signal for is_state, signal in read if is_state]
        return self._fit(self._now, past, splined, self._slope)

    def second_order_errors(self, blur: float) -> Floats:
        """Likewise for x'' as a function of x and x', after a Gaussian blur over `blur` samples."""
        x, slope, curvature = (
            gaussian_filter1d(self._x, blur, order=order, truncate=6)[:, self._rows]
            for order in range(3)
        )
        now = np.concatenate([x, self._now[len(x) :]])
        return self._fit(now, list(slope * blur), [], curvature)

    def _terms(
        self, now: Floats, past: list[Floats], splined: list[Floats]
    ) -> dict[str, list[Floats]]:
        """The terms of each kind."""
        n_signals, tuples = len(now) + len(past), combinations_with_replacement
        terms = {"linear": [*now, *past], "past²": [a * a for a in past], "splines": []}
        if n_signals <= _MOST_PAIRED:
            terms["now·past"] = [a * b for a in now for b in past]
            terms["now²"] = [a * b for a, b in tuples(now, 2)]
            terms["past²"] = [a * b for a, b in tuples(past, 2)]
        if n_signals <= _MOST_TRIPLED:
            terms["past³"] = [a * b * c for a, b, c in tuples(past, 3)]
            terms["other cubes"] = [
                *(a * b for a in now for b in terms["past²"]),
                *(a * b for a in past for b in terms["now²"]),
                *(a * b * c for a, b, c in tuples(now, 3)),
            ]
        for signal in splined:
            for knot in self._knots:
                distance = np.abs(signal - knot[:, None])
                terms["splines"] += list(distance * distance * distance)
        return terms

    def _fit(self, now: Floats, past: list[Floats], splined: list[Floats], goal: Floats) -> Floats:
        parts = []
        for rows, average in zip(self._chunks, self._averages, strict=True):
            terms = self._terms(
                now[:, rows], [p[rows] for p in past], [s[:, rows] for s in splined]
            )
            parts.append(average @ np.array([*chain(*terms.values()), *goal[:, rows]]).T)
        sums = np.sum(parts, axis=0)
        mean = sums.sum(axis=0) / (self._weights @ self._weights)
        averaged = sums / self._weights[:, None] - np.outer(self._weights, mean)
        averaged /= np.linalg.norm(averaged, axis=0) + 1e-10
        gram = averaged.T @ averaged
        kinds = [kind for kind, members in terms.items() for _ in members]
        errors = np.ones((len(FAMILIES), len(goal)))
        for error, family in zip(errors, FAMILIES.values(), strict=True):
            members = [i for i, kind in enumerate(kinds) if kind == "linear" or kind in family]
            freedom = 1 - (len(members) + 1) / self._n_independent
            if freedom > _LEAST_FREEDOM:
                system = gram[np.ix_(members, members)] + 1e-12 * np.eye(len(members))
                right = gram[members, len(kinds) :]
                unexplained = 1 - (right * np.linalg.solve(system, right)).sum(axis=0)
                # Generalised cross-validation: a family pays for each of its terms.
                error[:] = np.sqrt(unexplained.clip(0) / freedom**2 + ERROR_FLOOR**2)
        return errors
