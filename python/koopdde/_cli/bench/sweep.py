"""The sizes of a sweep, and the settings with which each is measured."""

from argparse import Namespace
from itertools import product
from typing import Any, NamedTuple

from ..._model.gram.cholesky import require_dense_memory
from ..._reading.options import counted
from ..._support.memory import TooLargeError
from ..arguments import BENCH_SETTINGS, given
from .data import parts_for
from .isolation import in_new_process
from .trials import Result, best_support, measure, sparse_support

#: The best support hardly depends on p, so it is chosen with no more centers than this.
_CENTERS_FOR_SUPPORT = 500


class Row(NamedTuple):
    n_nodes: int
    n_centers: int
    result: Result | None
    skipped: str = ""  # the reason, if there is no result


class Sweep:
    def __init__(self, arguments: Namespace) -> None:
        centers = sorted(set(arguments.n_centers))
        #: Each (M, p).
        self.sizes = [*product(sorted(set(arguments.n_nodes)), centers)]
        self._n_steps = arguments.steps
        self._settings: dict[str, Any] = given(arguments, BENCH_SETTINGS)
        if "support" not in self._settings:
            # The supports that are tried span the data, so their Gram matrices are full.
            self._settings.setdefault("solver", "dense")
        self._too_large = {count: self._lack_of_memory(count) for count in centers}
        most = max((count for count in centers if not self._too_large[count]), default=0)
        self._parts = parts_for(arguments, most)
        self._settings |= {"delay": self._parts.delay, "dt": self._parts.dt}
        if self._parts.train.inputs:
            self._settings.setdefault("propagation", "relift")
        self._supports: dict[tuple[int, int], float] = {}

    def describe(self) -> str:
        parts = self._parts
        channels = counted(parts.train.values[0].shape[1], "channel")
        return (
            f"Fitting {parts.n_pairs:,} pairs of {channels}, with a delay of {parts.delay:g} and a "
            f"step of {parts.dt:g}. Forecasts of {counted(self._n_steps, 'step')} on other data "
            "give the error."
        )

    def measure(self, n_nodes: int, n_centers: int) -> Row:
        if reason := self._too_large[n_centers]:
            return Row(n_nodes, n_centers, None, reason)
        if n_centers > self._parts.n_pairs:
            reason = f"There are only {self._parts.n_pairs:,} pairs to take centers from."
            return Row(n_nodes, n_centers, None, reason)
        settings = {**self._settings, "n_nodes": n_nodes, "n_centers": n_centers}
        try:
            if "support" not in settings:
                settings["support"] = self._support_for(settings)
            result = in_new_process(measure, settings, self._parts, self._n_steps)
        except (ValueError, MemoryError, ChildProcessError) as error:
            return Row(n_nodes, n_centers, None, str(error) or "There is not enough memory.")
        return Row(n_nodes, n_centers, result)

    def _support_for(self, settings: dict[str, Any]) -> float:
        if settings["solver"] == "sparse":
            return in_new_process(sparse_support, settings, self._parts)
        size = settings["n_nodes"], min(settings["n_centers"], _CENTERS_FOR_SUPPORT)
        if size not in self._supports:
            smaller = {**settings, "n_centers": size[1]}
            self._supports[size] = best_support(smaller, self._parts, self._n_steps)
        return self._supports[size]

    def _lack_of_memory(self, n_centers: int) -> str:
        """Asked before any data is made for so many centers. The fit checks all other needs."""
        try:
            if self._settings.get("solver") == "dense":
                require_dense_memory(n_centers)
        except TooLargeError as error:
            return str(error)
        return ""
