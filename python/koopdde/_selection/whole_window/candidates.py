"""The candidates of the search: where it starts, and its moves from one to the next."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ..._data.grid import lag_of
from ..._fitting.settings import AUTO, Settings
from ..windows import default_nodes, lag_ladder, node_ladder

_WIDTHS = (1 / 16, 16)
#: Local regressions in more dimensions than this are slow, and lose to least squares.
_LARGEST_LOCAL_POINT = 32
_MOST_NEIGHBORS = 2000


class Candidate(NamedTuple):
    settings: Settings  # the support, ridge, neighbours and number of centers may still be "auto"
    width: float

    @property
    def lag(self) -> int:
        return lag_of(self.settings.delay, self.settings.dt)

    def changed(self, **changes: Any) -> "Candidate":
        return self._replace(settings=replace(self.settings, **changes))


class Candidates:
    """Moves change only what was left at "auto". `n_columns` counts channels and inputs."""

    def __init__(self, given: Settings, n_columns: int, longest_lag: int) -> None:
        self._given, self._n_columns = given, n_columns
        self._lags = lag_ladder(longest_lag) if given.delay == AUTO else [longest_lag]
        #: Every other window, from the shortest to the longest.
        self.scanned_lags = self._lags[::-2][::-1]

    def start(self, lag: int) -> Candidate:
        # Local fits need few unknowns.
        n_columns = self._n_columns * (8 if self._given.method == "local" else 1)
        settings = self._given.with_defaults(
            delay=float(f"{lag * self._given.dt:.14g}"),
            n_nodes=default_nodes(lag, n_columns),
            smoothness=3,
            affine=True,
            relevance=None,
            method="least_squares",
            propagation="relift",
        )
        return Candidate(settings, 1.0)

    def with_neighbors(self, candidate: Candidate) -> Settings:
        size = candidate.settings.n_nodes * self._n_columns
        return candidate.settings.with_defaults(n_neighbors=3 * (size + 1))

    def other_widths(self, current: Candidate) -> Iterator[Candidate]:
        for width in (current.width / 2, current.width * 2):
            if self._given.support == AUTO and _WIDTHS[0] <= width <= _WIDTHS[1]:
                yield current._replace(width=width)

    def other_kernels(self, current: Candidate) -> Iterator[Candidate]:
        yield from self.other_widths(current)
        if self._given.smoothness == AUTO:
            for smoothness in _beside(current.settings.smoothness, [1, 2, 3]):
                yield current.changed(smoothness=smoothness)

    def small_moves(self, current: Candidate) -> Iterator[Candidate]:
        given, settings = self._given, current.settings
        yield from self.other_kernels(current)
        if given.delay == AUTO:
            for lag in _beside(current.lag, self._lags):
                window = self.start(lag).settings
                yield current.changed(delay=window.delay, n_nodes=window.n_nodes)
        if given.n_nodes == AUTO:
            for n_nodes in _beside(settings.n_nodes, node_ladder(current.lag, self._n_columns)):
                yield current.changed(n_nodes=n_nodes)
        if given.n_neighbors == AUTO and settings.method == "local":
            count = self.with_neighbors(current).n_neighbors
            for other in (count // 2, 3 * count):
                if 1 <= other <= _MOST_NEIGHBORS:
                    yield current.changed(n_neighbors=other)

    def other_kinds(self, current: Candidate) -> Iterator[Candidate]:
        kinds: dict[str, Any] = {"affine": False, "propagation": "linear"}
        if current.settings.n_nodes * self._n_columns <= _LARGEST_LOCAL_POINT:
            kinds["method"] = "local"
        for name, other in kinds.items():
            if getattr(self._given, name) == AUTO:
                yield current.changed(**{name: other})


def _beside(value: int, ladder: list[int]) -> list[int]:
    at = ladder.index(value)
    return ladder[max(at - 1, 0) : at] + ladder[at + 1 : at + 2]
