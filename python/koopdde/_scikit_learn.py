"""What scikit-learn's searches, splitters and pipelines need to know of a model of trajectories."""

from numbers import Real
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import UNUSED

from ._data.trajectories import Trajectories, as_trajectories, listed_names
from ._fitting.fitted import Fitted
from ._matching.records import matched_trajectories, on_step
from ._support.checks import warn
from ._support.types import TrajectoryLike


class TrajectoryEstimator(BaseEstimator):
    """Asks for `inputs` wherever metadata is routed: a model cannot do without its inputs."""

    # scikit-learn takes any argument but X and y for metadata.
    __metadata_request__fit: ClassVar = {"x": UNUSED, "inputs": True}
    # Pipeline.score always routes sample_weight. None lets that pass, and refuses real weights.
    __metadata_request__score: ClassVar = {"x": UNUSED, "inputs": True, "sample_weight": None}

    #: Searches and cross-validations fit clones, and nothing else tells that data was split.
    _is_clone = False

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        clone._is_clone = True
        return clone


def training_data(
    x: TrajectoryLike, inputs: Any, dt: Any, bridges: bool, may_be_split: bool
) -> Trajectories:
    """The arguments of `fit` on the grid of `dt`, with advice if a splitter cut them wrongly."""
    are_arrays = all(getattr(part, "ndim", None) for part in (x, inputs))
    if may_be_split and are_arrays and len(inputs) > len(x):
        raise ValueError(
            f"The data has {len(x):,} rows, but inputs has {len(inputs):,}. scikit-learn splits "
            "only what is as long as the data: give inputs its last row too."
        )
    dt = float(dt) if isinstance(dt, Real) and float(dt) > 0 else None
    data = as_trajectories(x, inputs, bridges=bridges, dt=dt)
    names = listed_names(inputs)
    is_one_each = names and isinstance(x, list | tuple) and len(x) == len(names)
    if may_be_split and is_one_each and data.values[0].shape[1] > 1:
        warn(
            f"This fit has the inputs {names} and the states {data.names}. scikit-learn "
            "splits a list of names that is as long as the list of tables, and the others then "
            "become states. Pass koopdde.Trajectories(tables, inputs=names), which keeps them."
        )
    return on_step(data, dt)


def scored_data(fitted: Fitted, x: TrajectoryLike, inputs: Any) -> Trajectories:
    """The arguments of `score`, with advice where a search or a pipeline has lost the inputs."""
    advice = (
        " scikit-learn's searches and pipelines hand inputs to score only after "
        "sklearn.set_config(enable_metadata_routing=True). Named columns of a DataFrame need no "
        "routing."
    )
    return matched_trajectories(fitted, x, inputs, "test", advice, bridges=True)
