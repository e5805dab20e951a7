"""The settings that define a model, checked. Each may be "auto" until a search fills it in."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

import numpy as np

from .._data.grid import HistoryGrid
from .._support.checks import finite_array, one_of, real_number, whole_number
from .structure import structure_setting

AUTO = "auto"

#: Rows of numbers, in a form that compares and hashes as a scalar setting does.
Table: TypeAlias = tuple[tuple[float, ...], ...]

PAPER = {
    "n_neighbors": 25,
    "radius": 0.6,
    "support": 1.0,
    "smoothness": 1,
    "ridge": 1e-8,
    "affine": False,
    "standardize": False,
    "relevance": None,
    "method": "local",
    "propagation": "linear",
}

RELEVANCE_RANGE = (1e-12, 1e12)
_MOST_NODES = 100_000


def relevance_setting(name: str, value: Any) -> Table | None:
    if value is None:
        return None
    weights = finite_array(name, value)
    if weights.ndim not in (1, 2) or not weights.size:
        raise ValueError(f"{name} has shape {weights.shape}; expected a row for each node.")
    least, most = RELEVANCE_RANGE
    if not least <= weights.min() <= weights.max() <= most:
        raise ValueError(
            f"{name} must lie between {least:g} and {most:g}. To ignore a node, give it a small "
            "weight such as 1e-6."
        )
    return tuple(map(tuple, weights.reshape(len(weights), -1).tolist()))


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "delay": real_number,
    "dt": real_number,
    "n_nodes": lambda name, value: whole_number(name, value, 2),
    "n_centers": whole_number,
    "fill_distance": lambda name, value: None if value is None else real_number(name, value),
    "n_neighbors": lambda name, value: None if value is None else whole_number(name, value, 1),
    "radius": lambda name, value: real_number(
        name, np.inf if value is None else value, infinite=True
    ),
    "support": real_number,
    "smoothness": lambda name, value: one_of(name, whole_number(name, value, 1), (1, 2, 3)),
    "ridge": lambda name, value: real_number(name, value, zero=True),
    "affine": lambda name, value: one_of(name, value, (True, False)),
    "standardize": lambda name, value: one_of(name, value, (True, False)),
    "relevance": relevance_setting,
    "method": lambda name, value: one_of(name, value, ("local", "least_squares")),
    "propagation": lambda name, value: one_of(name, value, ("linear", "relift")),
    "solver": lambda name, value: one_of(name, value, ("dense", "sparse", "multilevel")),
    "feedthrough": lambda name, value: one_of(name, value, (True, False)),
    "structure": structure_setting,
}

#: All of the estimator's parameters: the settings, and those that only say how a fit runs.
PARAMETERS = (*_CHECKS, "tolerance", "max_time", "n_threads", "progress", "random_state", "known")


@dataclass(frozen=True)
class Settings:
    """See `KoopmanDDE`. The fields are loosely typed because any but three may hold "auto"."""

    delay: Any
    dt: float
    n_nodes: Any
    n_centers: Any
    fill_distance: float | None
    n_neighbors: Any
    radius: Any
    support: Any
    smoothness: Any
    ridge: Any
    affine: Any
    standardize: Any
    relevance: Any
    method: Any
    propagation: Any
    solver: Any
    feedthrough: bool = False
    structure: Any = None

    @classmethod
    def checked(cls, given: dict[str, Any], has_inputs: bool) -> "Settings":
        values: dict[str, Any] = {}
        for name, check in _CHECKS.items():
            is_auto = isinstance(given[name], str) and given[name] == AUTO
            may_be_auto = name not in ("dt", "fill_distance", "feedthrough")
            values[name] = AUTO if is_auto and may_be_auto else check(name, given[name])
        settings = cls(**values)
        settings._refuse_conflicts(has_inputs)
        return settings

    def _refuse_conflicts(self, has_inputs: bool) -> None:
        if self.n_nodes != AUTO and self.n_nodes > _MOST_NODES:
            raise ValueError(f"n_nodes must be at most {_MOST_NODES:,}, not {self.n_nodes:,}.")
        if self.support != AUTO and not 1e-140 < self.support < 1e140:
            raise ValueError(f"support must lie between 1e-140 and 1e140, not {self.support:g}.")
        if isinstance(self.relevance, tuple) and (
            self.delay == AUTO or self.n_nodes != len(self.relevance)
        ):
            raise ValueError(
                f"relevance has a row for each of {len(self.relevance)} nodes, so it needs a given "
                f'delay and n_nodes={len(self.relevance)}. For others, set relevance="auto".'
            )
        is_sparse = self.solver in ("sparse", "multilevel")
        if self.n_centers == 0 and (self.affine is not True or self.method == "local" or is_sparse):
            raise ValueError(
                "n_centers must be at least 1. For a plain linear model, with no kernels, use "
                'n_centers=0 with affine=True and method="least_squares".'
            )
        if self.n_centers == 0 and self.fill_distance is not None:
            raise ValueError("n_centers=0 reaches no fill_distance. Leave one of the two out.")
        if self.method == "least_squares" and is_sparse:
            raise ValueError(
                f'solver="{self.solver}" cannot be combined with method="least_squares", whose '
                'factor is dense. Use method="local" or solver="dense".'
            )
        if self.feedthrough and not has_inputs:
            raise ValueError(
                "feedthrough=True says how inputs act, but there are none. Give the inputs, or "
                "leave feedthrough out."
            )
        if has_inputs and self.propagation == "linear":
            raise ValueError(
                'propagation="linear" has no meaning with inputs: powers of one matrix A cannot '
                'take in future inputs. Use propagation="relift".'
            )

    @property
    def grid(self) -> HistoryGrid:
        return HistoryGrid(self.delay, self.dt, self.n_nodes)

    def automatic(self) -> list[str]:
        return [field.name for field in fields(self) if getattr(self, field.name) == AUTO]

    def with_defaults(self, **defaults: Any) -> "Settings":
        """These settings, with `defaults` in place of "auto"."""
        automatic = self.automatic()
        return replace(self, **{k: v for k, v in defaults.items() if k in automatic})
