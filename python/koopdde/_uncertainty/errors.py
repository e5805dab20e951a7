"""`koopdde.evaluate`."""

from typing import Any

from .._estimator import KoopmanDDE, fitted_of
from .._matching.records import matched_trajectories
from .._model.region import warn_of_exits
from .._selection.free_runs import Evaluation, free_runs
from .._support.types import TrajectoryLike


def evaluate(
    model: KoopmanDDE, test: TrajectoryLike, *, inputs: Any = None, n_steps: int | None = None
) -> Evaluation:
    """Run the model freely along test trajectories, and measure its errors.

    Parameters
    ----------
    model : KoopmanDDE
    test : trajectories
        Each is followed from its first state to its last. Values that are NaN are not compared. A
        run starts as `KoopmanDDE.forecast` would from the samples up to that point.
    inputs : optional
        As in `KoopmanDDE.fit`.
    n_steps : int, optional
        Start a new run every `n_steps` steps. Use it for long or chaotic records.

    Returns
    -------
    Evaluation
        The RMSE of each channel, and the errors step by step. Print it for a table.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> x = np.sin(0.3 * np.arange(300))
    >>> errors = kd.evaluate(kd.KoopmanDDE(3, 1).fit(x[:200]), x[200:], n_steps=10)
    >>> errors.n_runs, errors.mean.shape, bool(errors.rmse[0] < 1e-6)
    (9, (11,), True)
    """
    fitted = fitted_of(model)
    data = matched_trajectories(fitted, test, inputs, "test", bridges=True)
    evaluation, exits, diverged = free_runs(fitted, data, n_steps, model._threads())
    if evaluation.n_outside:
        warn_of_exits(exits, diverged, "Train on data that covers these states.")
    return evaluation
