"""What each compiled module `_core_<instruction set>` holds. cpp/*.hpp has the details.

Matrices have one point in each row. `n_threads` 0 takes OpenMP's setting.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Indices

#: Centers, support and smoothness of each term.
_Terms: TypeAlias = list[tuple[Floats, float, int]]

PANEL: int
MOST_RANK: int

def supported_instruction_sets() -> list[str]: ...
def build_versions() -> dict[str, str]: ...
def thread_count(n_threads: int, /) -> int: ...
def limit_default_threads(most: int, /) -> None: ...
def pin_default_threads(n_threads: int, /) -> int: ...

class Lifting:
    def __init__(self, dimension: int, affine: bool, terms: _Terms, /) -> None: ...
    def write(self, points: Floats, out: Floats, n_threads: int, /) -> None: ...

class Expansion:
    def __init__(
        self,
        dimension: int,
        affine: bool,
        terms: _Terms,
        weights: Floats,
        offset: Floats,
        scale: Floats,
        bias: Floats,
        /,
    ) -> None: ...
    def evaluate(self, points: Floats, n_threads: int, /) -> Floats: ...
    def differentiate(self, points: Floats, n_threads: int, /) -> Floats: ...

class Region:
    def __init__(self, low: Floats, high: Floats, reach: float, /) -> None: ...

class StepMap:
    def __init__(
        self,
        function: Expansion,
        n_channels: int,
        n_inputs: int,
        before: Indices,
        fractions: Floats,
        region: Region,
        /,
    ) -> None: ...
    @property
    def taps(self) -> list[int]: ...
    def roll(
        self, starts: Floats, inputs: Floats | None, width: int, out: Floats, n_threads: int, /
    ) -> Indices | None:
        """Each trajectory's first step outside the region (-1: none), or None if none leaves."""

    def forecast(
        self, feedthrough: bool, history: object, n_steps: object, inputs: object, /
    ) -> Floats | None:
        """One short forecast from plain arrays; None for anything unusual."""

class SparseGram:
    def __init__(
        self, centers: Floats, support: float, smoothness: int, ridge: float, n_threads: int, /
    ) -> None: ...
    @property
    def n_entries(self) -> int: ...
    @property
    def order(self) -> Indices: ...
    def multiply(self, vectors: Floats, n_threads: int, /) -> Floats: ...
    def solve(
        self, values: Floats, tolerance: float, most_iterations: int, n_threads: int, /
    ) -> Floats: ...
    def precondition(self, vectors: Floats, n_threads: int, /) -> Floats: ...

class Windows:
    def __init__(
        self, low: Floats, high: Floats, futures: Indices, length: int, n_threads: int, /
    ) -> None: ...
    def largest_stretch(
        self, growth: float, slack: Floats, n_steps: int, n_threads: int, /
    ) -> tuple[float, int, int, int, float, float] | None:
        """The growth needed, the two rows, the steps, the distance before and the gap after."""

    def bound_futures(
        self, growth: float, slack: Floats, lower: Floats, upper: Floats, n_threads: int, /
    ) -> tuple[int, int, int, int, int] | None:
        """Where bounds do not meet: the history, the step, the channel and the two rows."""

def farthest_points(
    points: Floats, most: int, target_fill: float, n_threads: int, /
) -> tuple[Indices, Floats]:
    """The rows chosen, and the fill distance after each."""

def find_neighbors(
    points: Floats, queries: Floats, most: int, radius: float, n_threads: int, /
) -> tuple[Indices, NDArray[np.int32], Floats]:
    """Compressed rows, nearest first: offsets, points, distances."""

def fit_locally(
    points: Floats, successors: Floats, centers: Floats, most: int, radius: float, n_threads: int, /
) -> tuple[Floats, Indices, Indices, Floats, Floats, Floats]:
    """Images, counts, ranks, norms of the pseudo-inverses, radii, gaps to the affine hulls."""

def absorb_rows(factor: Floats, rows: Floats, n_threads: int, /) -> None: ...
def absorb_pairs(
    factor: Floats,
    lifting: Lifting,
    points: Floats,
    targets: Floats,
    lift_targets: bool,
    n_threads: int,
    /,
) -> None: ...
def solve_lower(panels: list[Floats], values: Floats, n_threads: int, /) -> None: ...
def solve_upper(panels: list[Floats], values: Floats, n_threads: int, /) -> None: ...
def roll_linearly(
    readouts: Expansion,
    starts: Floats,
    first_step: int,
    region: Region,
    width: int,
    out: Floats,
    n_threads: int,
    /,
) -> Indices | None: ...
def carry_frame(slopes: Floats, kept: Indices, frame: Floats, /) -> Floats: ...
def kernel_values(points: Floats, centers: Floats, smoothness: int, /) -> Floats: ...
def kernel_pulls(
    points: Floats, centers: Floats, weights: Floats, smoothness: int, /
) -> Floats: ...
def played(values: Floats, play: float, /) -> Floats: ...

class WindowMap:
    def __init__(
        self,
        function: Expansion,
        n_channels: int,
        taps: Sequence[tuple[int, int]],
        early: Indices,
        late: Indices,
        fractions: Floats,
        /,
    ) -> None: ...

class Equations:
    def __init__(
        self,
        n_channels: int,
        n_inputs: int,
        signals: tuple[object, ...],
        blocks: Sequence[int],
        window_map: WindowMap | None,
        /,
    ) -> None:
        """`signals` are those of `koopdde._model.signals`."""

    @property
    def reach(self) -> int: ...
    @property
    def order(self) -> list[int]: ...
    @property
    def parameters(self) -> Floats: ...
    def needed(self, column: int, /) -> int: ...
    def complete(self, tables: Floats, n_threads: int, /) -> Floats: ...
    def slopes(
        self, tables: Floats, columns: Indices, entries: Indices, n_threads: int, /
    ) -> Floats: ...

class Roller:
    def __init__(
        self, equations: Equations, offset: Floats, scale: Floats, region: Region, lag: int, /
    ) -> None: ...
    def roll(
        self,
        samples: Floats,
        stores: Floats | None,
        inputs: Floats | None,
        out: Floats,
        n_threads: int,
        /,
    ) -> Indices | None: ...
    def forecast(
        self, feedthrough: bool, history: object, n_steps: object, inputs: object, /
    ) -> Floats | None: ...

class FilterSettings:
    def __init__(self, depth: int, gate: float, jumps: Floats, longest_spike: int, /) -> None: ...

class TrackedColumns:
    def __init__(
        self,
        offset: Floats,
        scale: Floats,
        spread: Floats,
        low: Floats,
        high: Floats,
        least_seen: Floats,
        most_seen: Floats,
        /,
    ) -> None: ...

class Tracker:
    def __init__(
        self,
        equations: Equations,
        settings: FilterSettings,
        columns: TrackedColumns,
        directions: Floats,
        n_logged: int,
        /,
    ) -> None: ...
    state: list[float]
    @property
    def alarms(self) -> list[tuple[int, int, int]]: ...
    @property
    def n_restarts(self) -> int: ...
    @property
    def log(self) -> Floats: ...
    @property
    def table(self) -> Floats: ...
    @property
    def parameters(self) -> Floats: ...
    def start(self, first: Floats, variances: Floats, later: Floats, /) -> None: ...
    def update(self, sample: object, inputs: object, /) -> Floats | None: ...
    def has_alarms(self) -> bool: ...
    def look_ahead(
        self, inputs: Floats, free: Indices, n_moves: int, /
    ) -> tuple[Floats, Floats]: ...

class Stretches:
    def __init__(
        self,
        measured: Floats,
        filled: Floats,
        doubts: Floats,
        lengths: Indices,
        n_given: int,
        paces: Floats,
        /,
    ) -> None: ...

class Freedom:
    def __init__(self, raised: Indices, lowered: Indices, /) -> None: ...

class FilterRun:
    def __init__(
        self,
        equations: Equations,
        stretches: Stretches,
        settings: FilterSettings,
        keeps_trail: bool,
        snapshot_rows: Indices,
        n_rows: int,
        n_threads: int,
        /,
    ) -> None: ...
    predictions: Floats
    variances: Floats
    estimates: Floats
    snapshots: Floats
    def smoothed(self, n_threads: int, /) -> Floats: ...

def forecast_variances(
    equations: Equations,
    histories: Stretches,
    settings: FilterSettings,
    parameters: Indices,
    root: Floats,
    inputs: Floats | None,
    offset: Floats,
    scale: Floats,
    out: Floats,
    n_threads: int,
    /,
) -> None: ...
def saturate(variances: Floats, ceilings: Floats, window: int, n_threads: int, /) -> None: ...

class Problem:
    def __init__(
        self,
        stretches: Stretches,
        settings: FilterSettings,
        freedom: Freedom,
        means: Floats,
        deviations: Floats,
        groups: Sequence[tuple[int, Floats, float, bool]],
        worth: float,
        fits_ratios: bool,
        /,
    ) -> None: ...

class Refined:
    parameters: Floats
    process: Floats
    measurement: Floats
    stiffnesses: Floats
    loss: float
    n_effective: float
    step: Floats
    root: Floats

def refine(
    equations: Equations,
    problem: Problem,
    n_steps: int,
    least_gain: float,
    seconds: float,
    n_threads: int,
    /,
) -> Refined: ...

class Features:
    def __init__(
        self, signal: int, series: Floats, factors: Indices, deviation: float, /
    ) -> None: ...

class Ranking:
    def __init__(self, equations: Equations, problem: Problem, /) -> None: ...
    @property
    def run(self) -> FilterRun: ...
    def groups(self, features: Features, size: int, /) -> Floats: ...
    def greedy(self, features: Features, count: int, /) -> Floats: ...
