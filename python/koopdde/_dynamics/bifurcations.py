"""Branches of equilibria and periodic orbits along one input, and where their stability changes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._estimator import KoopmanDDE, fitted_of
from .._support.checks import finite_array, warn
from .._support.progress import progress_bar
from .._support.runtime import blas_threads
from .._support.types import Floats, Mask
from .attractors import extremes_of, settled_runs
from .continuation import FIRST_STEP, Path, crossings, followed, n_growing, through
from .diagram import Bifurcation, Branch, Diagram, Extremes
from .ensemble import Ensemble, is_spurious
from .held_map import HeldMap
from .orbits import orbit_along
from .roots import modes_of, multipliers_of, rate_errors, rightmost
from .solutions import LEAST_HARMONICS, Orbits, Rests, Solutions, most_harmonics
from .varied import varied_inputs

#: Branches are sought at so many values, and long runs are made at so many.
_N_SEEDS, _N_RUNS = 9, 161
#: Solutions that differ by less than this, in shares of the region's width, are the same.
_SAME = 2e-3
#: A long run is taken for an orbit if it repeats itself to this share of its deviation.
_REPEATS = 0.02
#: A multiplier this far beyond 1 is not the one that crosses.
_GROWS = 1e-3
_FINE = np.linspace(0, 2 * np.pi, 720, endpoint=False)


def bifurcations(
    model: KoopmanDDE, parameter: str, span: tuple[float, float], inputs: Any = None
) -> Diagram:
    """Follow the model's equilibria and periodic orbits while one held input varies.

    Parameters
    ----------
    model : KoopmanDDE
        Fitted to runs at several values of the input, or to a record in which it moves.
    parameter : str
        The input's name. Those of arrays are u, or u1, u2, …
    span : (float, float)
        Its least and its greatest value.
    inputs : float, array or dict, optional
        The values at which the other inputs are held, in their order or by name.

    Returns
    -------
    Diagram
        With `branches`, and `points` by rising `value`, whose `kind` is "fold", "hopf",
        "period doubling" or "torus". Print it, or give it to `koopdde.plot.bifurcations`.

    Warns
    -----
    ExtrapolationWarning
        If the span goes beyond the training data.
    UserWarning
        If a branch ends early, or none is found. The result holds what was found.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> rng = np.random.default_rng(0)
    >>> u, x = rng.uniform(-0.6, 0.6, (60, 1, 1)), rng.uniform(-1.5, 1.5, (60, 12, 1))
    >>> for k in range(11):
    ...     x[:, k + 1] = x[:, k] + 0.1 * (u[:, 0] + x[:, k] - x[:, k] ** 3)
    >>> model = kd.KoopmanDDE(1, 1).fit(x, inputs=u)
    >>> [(p.kind, round(p.value, 2)) for p in kd.bifurcations(model, "u", (-0.5, 0.5)).points]
    [('fold', -0.38), ('fold', 0.38)]
    """
    fitted = fitted_of(model)
    (column,), row = varied_inputs(fitted, [parameter], inputs)
    if (given := finite_array("span", span)).shape != (2,) or not given[0] < given[1]:
        raise ValueError(f"span must be the least and the greatest value, such as (0, 1): {span!r}")
    held, ends = HeldMap(fitted, model._threads()), np.array([row, row])
    ends[:, column] = given
    held.warn_beyond_data(ends, "Results beyond are marked as uncertain, or left out if far.")
    inside = ends.clip(*held.input_region())
    study = _Study(held, inside[0], inside[1] - inside[0], column)
    if study.change[column] > 0 and (np.delete(inside == ends, column, axis=1)).all():
        with (
            blas_threads(1),
            np.errstate(all="ignore"),
            progress_bar(model.progress, "bifurcations", 3 * _N_SEEDS) as advance,
        ):
            study.run(advance)
    for problem in study.problems:
        warn(problem)
    names, points = fitted.channel_names(), sorted(study.points, key=lambda point: point.value)
    extremes = study.extremes or [Extremes(np.empty(0), np.empty(0), np.empty(0, bool))] * len(
        names
    )
    notes = study.problems + study.notes
    return Diagram(parameter, tuple(given.tolist()), names, study.branches, points, extremes, notes)


@dataclass(eq=False)
class _Study:
    held: HeldMap
    first: Floats
    change: Floats
    column: int
    paths: list[Path] = field(default_factory=list)  # one for each of the branches
    branches: list[Branch] = field(default_factory=list)
    points: list[Bifurcation] = field(default_factory=list)
    extremes: list[Extremes] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: At each Hopf point, the orbit of no size and the direction in which it grows.
    births: list[tuple[Floats, Floats]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.rests = Rests(self.held, self.first, self.change)
        self.orbits = Orbits(self.held, self.first, self.change)

    def run(self, advance: Callable[[float], object]) -> None:
        self._equilibria(advance)
        for birth, direction in self.births:
            self._orbits_from(birth, direction)
            advance(_N_SEEDS / len(self.births))
        self._long_runs(advance)
        if not self.branches:
            self.problems.append(
                "No equilibrium or periodic orbit was found within the training data. Add "
                "trajectories that start near one or pass it."
            )

    def _value(self, share: Any) -> Any:
        return self.first[self.column] + share * self.change[self.column]

    def _where(self, y: Floats) -> str:
        return f"{self.held.fitted.input_names()[self.column]} = {self._value(y[0]):.5g}"

    def _equilibria(self, advance: Callable[[float], object]) -> None:
        paths: list[Path] = []
        for share in np.linspace(0, 1, _N_SEEDS):
            for block in self.held.rests(self.first + share * self.change):
                if not _is_known(paths, self.rests, y := np.append(share, block)):
                    paths.append(through(self.rests, y))
            advance(1)
        if not paths:
            return
        ensemble = self._ensemble(paths)
        placed = [self.rests.are_placed(path.ys, path.tangents, ensemble) for path in paths]
        for path, certain in zip(paths, placed, strict=True):
            # Away from its data a model has equilibria by accident.
            if certain.any() or not any(map(np.any, placed)):
                self._add(path, certain, ensemble)

    def _ensemble(self, paths: list[Path]) -> Ensemble | None:
        return self.held.ensemble(np.vstack([p.solutions.points(y) for p in paths for y in p.ys]))

    def _orbits_from(self, birth: Floats, direction: Floats) -> None:
        ends = [y for path in self.paths if path.solutions is self.orbits for y in path.ys[-1:]]
        size = 2 + self.held.size
        if any(np.abs(y[:size] - birth[:size]).max() < FIRST_STEP for y in ends):
            return  # the orbits of another Hopf point have died here
        y = self.orbits.corrected(birth + FIRST_STEP * direction, direction)
        if y is None or not self.orbits.is_resolved(y):
            self.problems.append(f"The orbits born at {self._where(birth)} could not be followed.")
        elif 0 <= y[0] <= 1:
            self._add_orbits(followed(self.orbits, y, direction))

    def _add_orbits(self, path: Path) -> None:
        self._add(
            path, self.orbits.are_placed(path.ys, path.tangents, self._ensemble([path])), None
        )

    def _add(self, path: Path, certain: Mask, ensemble: Ensemble | None) -> None:
        """The branch of a path, with its bifurcations."""
        solutions, held = path.solutions, self.held
        if solutions is self.rests:
            points = np.vstack(list(map(solutions.points, path.ys)))
            slopes = held.slopes(points)[0]
            multipliers = multipliers_of(held, slopes)
            stable = rightmost(held, ensemble, points, slopes, multipliers)[0].real < 0
        else:
            multipliers = np.array(list(map(solutions.multipliers, path.ys)))
            stable = np.abs(multipliers).max(axis=1, initial=0) < 1
        for index, y, multiplier in crossings(path, list(map(n_growing, multipliers))):
            near = path.tangents[max(index - 1, 0) : index + 3]
            turns = len({bool(tangent[0] > 0) for tangent in near}) > 1
            self._add_point(
                solutions, y, multiplier, turns, certain[index : index + 2].all(), ensemble
            )
        low, high, periods = map(
            np.array, zip(*(_outline(solutions, y) for y in path.ys), strict=True)
        )
        kind: Any = "equilibrium" if solutions is self.rests else "periodic"
        values = self._value(np.array([y[0] for y in path.ys]))
        for y, reason in path.stops:
            told = self.notes if "region" in reason else self.problems
            told.append(f"Branch {len(self.branches)} ({kind}) ends at {self._where(y)}: {reason}.")
        self.paths.append(path)
        self.branches.append(Branch(kind, values, low, high, periods, stable, certain))

    def _add_point(
        self,
        solutions: Solutions,
        y: Floats,
        multiplier: complex,
        turns: bool,
        certain: Any,
        ensemble: Ensemble | None,
    ) -> None:
        held, (low, high, period) = self.held, _outline(solutions, y)
        kind: Any = "torus" if multiplier.imag else "period doubling"
        if not multiplier.imag and multiplier.real > 0:
            kind = "fold"
            if not turns:
                self.notes.append(
                    f"Branch {len(self.branches)} changes its stability at {self._where(y)} "
                    "without turning back, as where another branch crosses it."
                )
                return
        elif solutions is self.rests:
            points, crossing = solutions.points(y), np.array([[multiplier]])
            slopes = held.slopes(points)[0]
            errors = rate_errors(held, ensemble, points, slopes, crossing)
            if is_spurious(errors, held.linearisation.memory).all():
                if np.count_nonzero(np.abs(multipliers_of(held, slopes)) > 1 + _GROWS):
                    self.notes.append(
                        f"Branch {len(self.branches)} is unstable anyway at {self._where(y)}, "
                        "where a spurious root crosses too. That point is left out."
                    )
                    return
                certain = False
            steps = 2 * np.pi / abs(np.angle(multiplier))
            period = float(steps * held.dt)
            if multiplier.imag:
                kind, mode = "hopf", modes_of(slopes, crossing)[0][0, 0, -1]
                count = min(LEAST_HARMONICS, most_harmonics(steps))
                birth, direction = np.zeros((2, 2 + (2 * count + 1) * held.size))
                birth[: 2 + held.size] = np.r_[y[0], np.log(steps), y[1:]]
                direction[2 + held.size : 2 + 3 * held.size] = np.r_[mode.real, -mode.imag]
                self.births.append((birth, direction / np.linalg.norm(direction)))
        value, branch = float(self._value(y[0])), len(self.branches)
        self.points.append(Bifurcation(kind, value, branch, low, high, period, bool(certain)))

    def _is_explained(self, share: float) -> bool:
        """Whether a branch is stable there."""
        value = self._value(share)
        return any(
            (b.stable[:-1] | b.stable[1:])[
                (b.values[:-1] - value) * (b.values[1:] - value) <= 0
            ].any()
            for b in self.branches
        )

    def _start(self, share: float) -> Floats:
        """A point of the last branch that comes near, or else an ordinary state."""
        held, inputs = self.held, self.first + share * self.change
        for path in self.paths[::-1]:
            if abs((y := min(path.ys, key=lambda y: abs(y[0] - share)))[0] - share) < 0.02:
                return path.solutions.points(np.append(share, y[1:]))[0]
        return held.points(np.zeros((1, 1, held.size)), inputs)[0]

    def _long_runs(self, advance: Callable[[float], object]) -> None:
        """Where nothing is stable. A run that settles on an orbit starts a further branch."""
        held, shares = self.held, np.linspace(0, 1, _N_RUNS)
        if not len(rows := np.flatnonzero([not self._is_explained(share) for share in shares])):
            return
        periods = [np.median(b.periods) / held.dt for b in self.branches if b.kind == "periodic"]
        starts = np.array([self._start(share) for share in shares[rows]])
        runs, is_inside = settled_runs(held, starts, max(periods, default=0))
        for i in np.unique(np.linspace(0, len(rows) - 1, _N_SEEDS + 2)[1:-1].astype(int)):
            if is_inside[i] and not self._is_explained(share := float(shares[rows[i]])):
                y = orbit_along(self.orbits, runs[i, -len(runs[i]) // 2 :], share, _REPEATS)
                if not (isinstance(y, str) or _is_known(self.paths, self.orbits, y)):
                    self._add_orbits(through(self.orbits, y))
            advance(1)
        is_open = np.array([not self._is_explained(share) for share in shares[rows]])
        if (lost := self._value(shares[rows[is_open & ~is_inside]])).size:
            self.notes.append(
                f"{len(lost)} long runs, from {lost[0]:.5g} to {lost[-1]:.5g}, left the region of "
                "the training data, and are not shown."
            )
        if (kept := is_open & is_inside).any():
            shares = shares[rows[kept]]
            certain = held.has_data_at(self.first + shares[:, None] * self.change)
            for channel in runs[kept].transpose(2, 0, 1):
                counts = list(map(len, levels := list(map(extremes_of, channel))))
                values = np.repeat(self._value(shares), counts)
                self.extremes.append(
                    Extremes(values, np.hstack(levels), np.repeat(certain, counts))
                )


def _outline(solutions: Solutions, y: Floats) -> tuple[Floats, Floats, float]:
    """Each channel's least and greatest value, and the period."""
    held, blocks, period = solutions.held, solutions.blocks(y), np.nan
    if isinstance(solutions, Orbits):
        blocks, period = solutions.at(y, _FINE), float(np.exp(y[1]) * held.dt)
    return held.channels(blocks.min(axis=0)), held.channels(blocks.max(axis=0)), period


def _is_known(paths: list[Path], solutions: Solutions, y: Floats) -> bool:
    """Whether y lies on one of the paths. The phase of an orbit does not count."""
    unit = solutions.held.unit[solutions.held.measured]

    def marks(y: Floats) -> Floats:
        low, high, period = _outline(solutions, y)
        return np.r_[y[0], low / unit, high / unit, np.nan_to_num(np.log(period))]

    own = (path for path in paths if path.solutions is solutions)
    others = (other for path in own for other in (*path.at(y[0]), path.ys[0], path.ys[-1]))
    return any(np.abs(marks(other) - marks(y)).max() < _SAME for other in others)
