"""Nonlinear model predictive control on a fitted model (an extension of the paper)."""

from typing import Any

import numpy as np

from .._estimator import KoopmanDDE, fitted_of, model_of
from .._live.adaptation import adapts
from .._live.alarms import Alarm
from .._live.arguments import held_over_holes, past_of, path_of, row_of
from .._live.observer import Loop, Observer
from .._model.region import ExtrapolationWarning
from .._model.sensing import as_shown
from .._support.checks import real_number, warn
from .._support.types import Floats
from .dead_time import require_reach
from .plan import Plan
from .planner import Planner, Status
from .program import Trial
from .settings import Channels, problem_of

#: A sample this many spreads from the data's mean is a sensor's fault.
_ABSURD = 1e8
# The texts hold no numbers, so that Python shows each once in a loop.
_RESTARTED = "The estimate diverged, and starts again from the latest samples."
_WARNINGS = {
    Status.RESTRAINED: (
        "The best plan leaves the region of the training data, so the controller keeps to one "
        "that does not, and may miss the target. Train on data that covers it, or pass "
        "extrapolate=True.",
        ExtrapolationWarning,
    ),
    Status.OUTSIDE: (
        "The plant or its planned path is outside the region of the training data, where the "
        "model cannot be trusted. The controller steers back, with inputs that the data cover.",
        ExtrapolationWarning,
    ),
    Status.SENSOR_FAULT: (
        "A sensor is frozen or dead, so the controller runs on the model and its last good "
        "estimate of the load. controller.alarms names the sensor.",
        RuntimeWarning,
    ),
    Status.FAILED: (
        "No new plan was found, so the controller goes on with the last one and then holds its "
        "input. If the model is unstable, shorten the horizon; otherwise raise move_weight.",
        RuntimeWarning,
    ),
}


class Controller:
    """Model predictive control of the plant that a driven model describes.

    At each step it filters the measurement, and plans the inputs that minimise, over the horizon,
    the sum of ``output_weight * (y - target)**2 + move_weight * (change of u)**2``. The filter also
    estimates a constant disturbance, so a load or an error of the model leaves no steady offset.

    Everything is in the data's units. A weight or a bound is one number for all channels, one for
    each, or a dict by name.

    Parameters
    ----------
    model : KoopmanDDE
        Fitted with inputs. Fitting it again does not change the controller.
    horizon : int
        The steps to look ahead. It should cover the dead time and most of the response.
    input_bounds : (low, high), or a dict of such pairs, optional
        They always hold. Where one is None, it is the end of the training data's range.
    move_bounds : float, (low, high) or a dict of them, optional
        On the change of each input in one step. One number bounds both directions.
    output_bounds : (low, high), or a dict of such pairs, optional
        Soft: the plan crosses them, at the price `bound_weight`, where it must. None is no bound.
    output_weight : float, array or dict
        0 leaves a channel free within its bounds.
    move_weight : float, array or dict, optional
        Larger is calmer. By default a move across an input's range costs a tenth as much as an
        error across the range of the weightiest channel.
    input_weight, input_target : float, array or dict
        Add ``input_weight * (u - input_target)**2`` to each step's cost, which chooses among
        inputs that do the same job. Without such a choice it causes an offset.
    bound_weight : float, array or dict, optional
        Of the squared excess over `output_bounds`. By default an excess costs 1,000 times as
        much as an error, each relative to its channel's range.
    measured_inputs : list of names or positions, optional
        Inputs that the controller is told but cannot move.
    n_moves : int, optional
        Move only in the first so many steps of a plan, then hold. It saves time on long horizons.
    disturbance_steps : float, optional
        About how many steps the estimate of the disturbance takes to follow a change: by default
        a third of the horizon. Fewer reject a load sooner, but pass on more noise and forgive less
        error in the model. Infinity turns the estimate off.
    measurement_noise : float, array or dict, optional
        The sensors' standard deviations, if they differ from those of the training data.
    extrapolate : bool
        Whether plans may leave the region of the training data, as suits a plant that is known
        to be linear.
    input_levels : list, list of lists or dict, optional
        The only values that an input can take, as ``[0, 100]`` for a relay. An input that a dict
        leaves out moves freely. `move_weight` is then the price of switching.
    adapt : bool
        Whether the model's parameters follow the plant, as in `Tracker`.

    Raises
    ------
    ValueError
        If the model has no inputs, or the horizon ends within the dead time.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> u, x = np.random.default_rng(0).uniform(-1, 1, 200), np.zeros(200)
    >>> for k in range(2, 199):
    ...     x[k + 1] = 0.8 * x[k] + 0.3 * u[k - 2]
    >>> model = kd.KoopmanDDE(2, 1, n_centers=0, affine=True).fit(x, inputs=u)
    >>> controller = kd.Controller(model, horizon=15, input_bounds=(-1, 1))
    >>> x, u = [0.0] * 3, [0.0] * 2
    >>> controller.reset(x, inputs=u)
    >>> for _ in range(30):
    ...     u.append(controller.step(x[-1], target=0.6)[0])
    ...     x.append(0.8 * x[-1] + 0.3 * u[-3])
    >>> print(round(x[-1], 3), round(u[-1], 3), controller.plan.status)
    0.6 0.4 solved
    """

    def __init__(
        self,
        model: KoopmanDDE,
        horizon: int = 30,
        *,
        input_bounds: Any = None,
        move_bounds: Any = None,
        output_bounds: Any = None,
        output_weight: Any = 1.0,
        move_weight: Any = None,
        input_weight: Any = 0.0,
        input_target: Any = 0.0,
        bound_weight: Any = None,
        measured_inputs: Any = None,
        n_moves: int | None = None,
        disturbance_steps: float | None = None,
        measurement_noise: Any = None,
        extrapolate: bool = False,
        input_levels: Any = None,
        adapt: bool = False,
    ) -> None:
        settings = dict(locals())
        self._fitted = fitted = fitted_of(model)
        self._problem = problem_of(fitted, settings)
        require_reach(fitted, self._problem)
        self._names, self._input_names = fitted.channel_names(), fitted.input_names()
        channels = Channels(self._names, np.arange(len(self._names)), "channel")
        deviations = channels.numbers("measurement_noise", measurement_noise, np.nan)
        if ((deviations < 0) | np.isinf(deviations)).any():
            raise ValueError(f"measurement_noise must be finite and at least 0, not {deviations}.")
        steps = self._problem.horizon / 3 if disturbance_steps is None else disturbance_steps
        steps = real_number("disturbance_steps", steps, infinite=True)
        self._filtering = Loop(deviations, 1 / max(steps, 1))
        self._parameters, self._adapts = model.get_params(), adapts(fitted, adapt)
        self._past: tuple[Floats, Floats] | None = None
        self._loop: tuple[Observer, Planner] | None = None
        self._latest: tuple[Trial, Status, Floats] | None = None

    def reset(self, history: Any, inputs: Any = None) -> None:
        """Start from the plant's recent past, and forget all else but adapted parameters.

        The first `step` then takes the history's last sample again, as its newest measurement.

        Parameters
        ----------
        history : (T,) or (T, n) array, DataFrame or Trajectories
            At least ``model.window_`` samples; more give the filter a better start. NaN in an
            array is a missing one. For a plant at rest, repeat its present sample. Of a log with
            gaps, pass ``log.latest``.
        inputs : (T − 1,) or (T − 1, m) array
            Those that acted between the samples; T rows for a model with `feedthrough`. A table
            or Trajectories may bring its own.
        """
        samples, acting = past_of(self._fitted, history, inputs)
        if self._loop:
            self._fitted = self._loop[0].fitted
        self._past, self._loop = (samples.copy(), acting), None
        self._previous, self._latest, self._n_blind = acting[-1], None, 0

    def step(self, y: Any, target: Any, *, measured: Any = None, applied: Any = None) -> Floats:
        """Take the newest measurement, and give the next row of inputs. Call it once a sample.

        Parameters
        ----------
        y : float, (n,) array, dict or None
            NaN or None is a missing value, which the model bridges.
        target : float, (n,) array, (steps, n) array or dict
            A value, or a path that starts at the next sample and whose last row is held. For one
            channel, a list is a path. NaN asks nothing of that channel at that step. An angle
            goes the short way round.
        measured : float, array or dict
            The values of `measured_inputs` in this row, or their expected path from it on, shaped
            like `target`. Where one is NaN, its last value is held.
        applied : (m,) array or dict, optional
            The row that really acted since the last step, if it was not the one returned.

        Returns
        -------
        (m,) array
            Always within `input_bounds`. It includes the measured inputs, as given.

        Warns
        -----
        ExtrapolationWarning
            If the plan would leave the training data. It is then held back.
        RuntimeWarning
            If the solver fails, and the last plan goes on; or if a sensor has failed.
        """
        if self._past is None:
            raise ValueError("The controller has no past yet; call reset(history, inputs) first.")
        problem = self._problem
        sample = row_of("y", y, self._names)
        targets = path_of("target", target, self._names, problem.horizon)
        if target is None or np.isinf(targets).any():
            raise ValueError("target must be finite, or NaN where nothing is asked.")
        previous = self._previous if applied is None else self._really_applied(applied)
        inputs = self._with_measured(measured, previous)
        with np.errstate(all="ignore"):
            sample, faults = self._screened(sample)
            if self._loop is None:
                self._loop = self._started(*self._past, sample)
            else:
                n_restarts = self._loop[0].core.n_restarts
                self._loop[0].update(sample, previous)
                if self._loop[0].core.n_restarts > n_restarts:
                    faults.append(_RESTARTED)
            trial, status = self._loop[1].plan(targets, inputs, previous)
        if status is not Status.FAILED and any(alarm.is_sensor_fault for alarm in self.alarms):
            status = Status.SENSOR_FAULT
        self._previous, self._latest = trial.inputs[0], (trial, status, targets)
        # Warnings come last: as errors, they must not leave a step half taken.
        for fault in faults:
            warn(fault, RuntimeWarning)
        if status in _WARNINGS:
            warn(*_WARNINGS[status])
        return trial.inputs[0].copy()

    @property
    def plan(self) -> Plan:
        """The latest step's planned inputs and predicted path; `koopdde.plot.plan` draws them."""
        if self._loop is None or self._latest is None:
            raise AttributeError("The controller has no plan yet; call reset, and then step.")
        problem, observer, (trial, status, targets) = self._problem, self._loop[0], self._latest
        input_bounds = np.outer([-np.inf, np.inf], np.ones(len(self._input_names)))
        input_bounds[:, problem.free] = problem.input_bounds
        layout = self._fitted.surrogate.layout
        return Plan(
            trial.inputs.copy(),
            as_shown(layout, trial.path.copy()),
            np.where(problem.output_weight > 0, targets, np.nan),
            as_shown(layout, observer.window[-1, : len(self._names)]),
            observer.disturbance,
            trial.cost * problem.typical_cost,
            status.value,
            input_bounds,
            np.array(problem.output_bounds),
            list(self._names),
            list(self._input_names),
            layout.grid.dt,
        )

    @property
    def alarms(self) -> list[Alarm]:
        """What is wrong now, as in `Tracker.alarms`. The first step's sample is 0."""
        return self._loop[0].alarms if self._loop else []

    @property
    def model(self) -> KoopmanDDE:
        """An ordinary model with the present parameters, as `Tracker.model`."""
        return model_of(self._loop[0].fitted if self._loop else self._fitted, self._parameters)

    def _started(self, history: Floats, inputs: Floats, sample: Floats) -> tuple[Observer, Planner]:
        """`sample` is the history's last one again."""
        history = np.vstack([history[:-1], np.where(np.isnan(sample), history[-1], sample)])
        observer = Observer(self._fitted, history, inputs, self._adapts, self._filtering)
        return observer, Planner(self._fitted.surrogate, self._problem, observer)

    def _really_applied(self, applied: Any) -> Floats:
        row = row_of("applied", applied, self._input_names)
        return np.where(np.isfinite(row), row, self._previous)

    def _with_measured(self, measured: Any, previous: Floats) -> Floats:
        """A table (horizon, m) for the inputs, with the measured ones filled in."""
        places, horizon = self._problem.measured, self._problem.horizon
        inputs, names = np.empty((horizon, len(previous))), [self._input_names[j] for j in places]
        if names and measured is None:
            raise ValueError(f"step needs measured=, the values of {names}; NaN holds the last.")
        if measured is not None:
            if not names:
                raise ValueError("measured was given, but the controller has no measured_inputs.")
            path = path_of("measured", measured, names, horizon)
            inputs[:, places] = held_over_holes(path, previous[places])
        return inputs

    def _screened(self, sample: Floats) -> tuple[Floats, list[str]]:
        """`sample` with NaN for what no sensor can mean, and what to warn of."""
        offset, faults = self._fitted.surrogate.layout.offset[: len(sample)], []
        is_absurd = np.abs(sample - offset) > _ABSURD * self._problem.output_spread
        if is_absurd.any():
            sample = np.where(is_absurd, np.nan, sample)
            faults.append("A measurement is infinite or absurdly large, and counts as missing.")
        self._n_blind = self._n_blind + 1 if np.isnan(sample).all() else 0
        if self._n_blind > self._problem.horizon:
            faults.append(
                "Nothing was measured for longer than the horizon, so the controller runs on the "
                "model alone. Check the sensors."
            )
        return sample, faults
