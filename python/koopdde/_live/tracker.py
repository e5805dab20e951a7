"""A model that follows a running plant, sample by sample (an extension of the paper)."""

from typing import Any

import numpy as np

from .._estimator import KoopmanDDE, fitted_of, model_of
from .._fitting.fitted import Fitted
from .._model.deviations import deviations, require_deviations
from .._model.forecasting import Paths
from .._model.sensing import as_shown
from .._support.checks import whole_number
from .._support.memory import require_memory
from .._support.types import Floats
from .adaptation import adapts
from .alarms import Alarm
from .arguments import future_of, inputs_of, past_of, row_of
from .observer import Observer


class Tracker:
    """Follows a plant one sample at a time, in constant time and memory.

    It estimates the plant's state, forecasts from it, and raises `alarms` when a sensor fails or
    the model no longer holds. It can be pickled in mid-run, and then goes on with the same numbers.

    Parameters
    ----------
    model : KoopmanDDE
        Fitted. The tracker never changes it, and fitting it again does not change the tracker.
    adapt : bool
        Whether the parameters follow the plant. They are learned only while the inputs move, and
        never from a sensor in alarm.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> u, x = np.random.default_rng(0).uniform(-1, 1, 200), np.zeros(200)
    >>> for k in range(2, 199):
    ...     x[k + 1] = 0.8 * x[k] + 0.3 * u[k - 2]
    >>> model = kd.KoopmanDDE(2, 1, n_centers=0, affine=True).fit(x, inputs=u)
    >>> tracker = kd.Tracker(model)
    >>> tracker.reset(x[:100], inputs=u[:99])
    >>> for k in range(100, 150):
    ...     estimate = tracker.update(x[min(k, 120)], u[k - 1])
    >>> print(*tracker.alarms)
    Since sample 21, the sensor of x is frozen.
    >>> np.allclose(tracker.forecast(5, inputs=u[149:154])[:, 0], x[150:155], atol=1e-3)
    True
    """

    def __init__(self, model: KoopmanDDE, adapt: bool = False) -> None:
        self._fitted = fitted_of(model)
        self._parameters, self._adapts = model.get_params(), adapts(self._fitted, adapt)
        self._observer: Observer | None = None

    def reset(self, history: Any, inputs: Any = None) -> None:
        """Start from the plant's recent past. Adapted parameters are kept, and all else forgotten.

        Parameters
        ----------
        history : (T,) or (T, n) array, DataFrame or Trajectories
            At least ``model.window_`` samples; more give a better start. NaN is a missing one.
        inputs : (T − 1,) or (T − 1, m) array, optional
            Those that acted between the samples; T rows for a model with `feedthrough`. A table
            or Trajectories may bring its own.
        """
        past = past_of(self._fitted, history, inputs)
        with np.errstate(all="ignore"):
            self._observer = Observer(self._present(), *past, self._adapts, None)

    def update(self, y: Any, u: Any = None) -> Floats:
        """Take in the next sample. Call it once for each, also where nothing was measured.

        Parameters
        ----------
        y : float, (n,) array, dict or None
            NaN or None is a channel that was not measured.
        u : float, (m,) array or dict, optional
            The row of inputs that acted just before this sample; with `feedthrough`, its own row.

        Returns
        -------
        (n,) array
            The estimate of the channels.
        """
        observer = self._observer or self._started()
        estimate = None if observer.readings else observer.core.update(y, u)
        if estimate is None:
            sample = row_of("y", y, self._fitted.channel_names())
            estimate = observer.update(sample, inputs_of(self._fitted, u))
        return estimate

    def forecast(self, n_steps: int, inputs: Any = None, *, return_std: bool = False) -> Any:
        """The next samples (n_steps, n), from the present estimate and parameters.

        Parameters
        ----------
        n_steps : int
        inputs : (n_steps,) or (n_steps, m) array, dict or DataFrame, optional
            The rows from now on, as `update` will get them. A number, or one row, is held.
        return_std : bool
            Also return the standard deviation of each sample's error, as `KoopmanDDE.forecast`
            does.

        Warns
        -----
        ExtrapolationWarning
            If the forecast leaves the region of the training data.
        """
        observer, n_steps = self._started(), whole_number("n_steps", n_steps)
        surrogate, n = observer.surrogate, self._fitted.surrogate.layout.n_channels
        if return_std:
            require_deviations(surrogate, "return_std=True")
        require_memory(
            32 * n_steps * len(surrogate.layout.offset), f"{n_steps:,} steps", "Ask for fewer."
        )
        future, drive = future_of(self._fitted, inputs, n_steps), None
        if surrogate.layout.n_inputs:
            drive = np.vstack([observer.window[:-1, n:], future])[None]
        values, exits, spread = np.empty((1, n_steps, n)), None, None
        if n_steps:
            exits = surrogate.forecast_from(observer.state, drive, values, 1)
        if return_std:
            record = observer.record
            spread = deviations(surrogate, record, record.lengths - 1, drive, values, 1)
        return Paths(as_shown(surrogate.layout, values), exits, 1, (), spread).deliver(False)

    @property
    def alarms(self) -> list[Alarm]:
        """What is wrong now; empty while all is well.

        Each has a `kind` ("frozen", "dead", "model" or "outside"), the name of its `channel`, and
        the sample `since` which it has lasted. The last sample of the history is 0.
        """
        return self._observer.alarms if self._observer else []

    @property
    def model(self) -> KoopmanDDE:
        """An ordinary model with the present parameters, which later samples do not change."""
        return model_of(self._present(), self._parameters)

    def _present(self) -> Fitted:
        return self._observer.fitted if self._observer else self._fitted

    def _started(self) -> Observer:
        if self._observer is None:
            raise ValueError("The tracker has no past yet; call reset(history, inputs) first.")
        return self._observer
