"""The estimator that users hold: it stores settings, and hands the work to the fitted model."""

import os
from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.exceptions import NotFittedError

from ._fitting.fitted import Fitted
from ._fitting.known import Known
from ._fitting.report import FitReport
from ._fitting.settings import PAPER
from ._matching.histories import advice_on_log, unlabelled
from ._matching.records import constant_inputs, embed, fits_across_holes, unlabelled_inputs
from ._model import forecasting, observables
from ._scikit_learn import TrajectoryEstimator, scored_data, training_data
from ._selection import pipeline
from ._selection.free_runs import free_run_rmse
from ._support.checks import finite_array, whole_number
from ._support.runtime import thread_setting
from ._support.types import Floats, TrajectoryLike

_Auto = Literal["auto"]


class KoopmanDDE(TrajectoryEstimator):
    """A model of a system with time delays, learned from its trajectories.

    By default it is a few small equations: one for each channel, and one for each hidden signal
    that the fit finds, such as a curve, a store, a load or a delay that moves. Each is linear in
    its taps (signals at certain lags), plus products and kernel terms of them. They are fitted
    through a Kalman filter, which later also cleans each history and gives standard deviations.
    This is our extension of the paper. For the paper's model, one linear Koopman matrix, use
    `paper`.

    A setting left at ``"auto"`` is chosen from the data; one that is given is used as given. Most
    uses need only `delay`, `dt`, `feedthrough` and `tolerance`. The settings from `n_nodes` to
    `solver` mainly serve a model with one kernel on the whole window, such as the paper's.

    Parameters
    ----------
    delay : float or "auto"
        The longest delay or dead time, in the units of `dt`. The window reaches this far back.
        "auto" takes the window that forecasts best, which need not match the physical delay; for
        that, use `estimate_delay`. Noisy data often gains from a longer window.
    dt : float, optional
        The time between samples. Data with a time column or index brings its own.
    n_nodes : int or "auto"
        M, the evenly spaced times in the window at which the state z holds each channel.
    n_centers : int or "auto"
        p, the kernel centers. 0, with ``affine=True``, gives a plain linear model.
    fill_distance : float, optional
        Take the fewest centers (at most `n_centers`) that leave no training state farther than
        this from a center.
    n_neighbors : int, None or "auto"
        d, the pairs in each local regression. None takes all within `radius`.
    radius : float or "auto"
        ρ, the inclusive radius of each local regression.
    support : float or "auto"
        σ, the kernel's radius: k(a, b) = Φ(‖a − b‖ / σ).
    smoothness : {1, 2, 3} or "auto"
        Wendland's s; the kernel has 2s continuous derivatives.
    ridge : float or "auto"
        The regularisation. The local method adds it to the diagonal of the Gram matrix K. Least
        squares uses it as the weight of the function's norm.
    affine : bool or "auto"
        Whether the observables hold 1 and z beside the kernels, which makes linear dynamics exact.
    standardize : bool or "auto"
        Whether distances, and so `radius`, `support` and `fill_distance`, are measured in
        standard deviations of each channel. "auto" is True.
    relevance : (M, n + m) array, None or "auto"
        A weight in the distance for each node (oldest first) of each channel and input. None
        weighs all alike. "auto" leaves it to `structure`, and is otherwise None.
    method : {"local", "least_squares"} or "auto"
        The paper's regression at each center, or one fit over all pairs.
    propagation : {"linear", "relift"} or "auto"
        "linear" forecasts by powers of the Koopman matrix. "relift" evaluates the kernels again at
        each step, which is nonlinear and can follow chaos.
    solver : {"dense", "sparse", "multilevel"} or "auto"
        How the local method solves with the Gram matrix. The last two suit very many centers.
    feedthrough : bool
        Input row k acts between samples k and k + 1. With True it also acts on sample k itself, so
        the inputs need a row for every sample, the last one included.
    tolerance : float, optional
        Take a cheap model whose validation error, in standard deviations, is below this. If none
        is, the best one comes with a warning. 0 asks for the most accurate model.
    structure : dict, None or "auto"
        The signals and their equations, as ``settings_["structure"]`` of a fitted model holds
        them. "auto" searches for them, unless a given setting describes one kernel on the whole
        window, as `support`, `relevance` or ``method="local"`` do. None asks for such a kernel.
    n_threads : int, optional
        By default, and with -1, OpenMP's setting (``OMP_NUM_THREADS``, threadpoolctl).
    progress : bool or "auto"
        "auto" shows bars for long work on terminals and in notebooks.
    random_state : int, generator or None
        Seeds the search for the automatic settings. The same seed gives the same model.
    max_time : float, optional
        Seconds, after about which the search for a structure returns its best model so far. The
        result then depends on the machine.
    known : Known, optional
        What is certain about the plant: signs, dead times, limits, periods and integrators.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> x = np.sin(0.3 * np.arange(300))
    >>> model = kd.KoopmanDDE(delay=3, dt=1).fit(x[:250])
    >>> np.allclose(model.forecast(x[:250], 50)[:, 0], x[250:])
    True
    """

    def __init__(
        self,
        delay: float | _Auto = "auto",
        dt: float | None = None,
        *,
        n_nodes: int | _Auto = "auto",
        n_centers: int | _Auto = "auto",
        fill_distance: float | None = None,
        n_neighbors: int | _Auto | None = "auto",
        radius: float | _Auto = "auto",
        support: float | _Auto = "auto",
        smoothness: int | _Auto = "auto",
        ridge: float | _Auto = "auto",
        affine: bool | _Auto = "auto",
        standardize: bool | _Auto = "auto",
        relevance: ArrayLike | _Auto | None = "auto",
        method: Literal["auto", "local", "least_squares"] = "auto",
        propagation: Literal["auto", "linear", "relift"] = "auto",
        solver: Literal["auto", "dense", "sparse", "multilevel"] = "auto",
        feedthrough: bool = False,
        tolerance: float | None = None,
        structure: dict[str, Any] | _Auto | None = "auto",
        n_threads: int | None = None,
        progress: bool | _Auto = "auto",
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
        max_time: float | None = None,
        known: Known | None = None,
    ) -> None:
        self.delay = delay
        self.dt = dt
        self.n_nodes = n_nodes
        self.n_centers = n_centers
        self.fill_distance = fill_distance
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.support = support
        self.smoothness = smoothness
        self.ridge = ridge
        self.affine = affine
        self.standardize = standardize
        self.relevance = relevance
        self.method = method
        self.propagation = propagation
        self.solver = solver
        self.feedthrough = feedthrough
        self.tolerance = tolerance
        self.structure = structure
        self.n_threads = n_threads
        self.progress = progress
        self.random_state = random_state
        self.max_time = max_time
        self.known = known

    @classmethod
    def paper(cls, delay: float, dt: float | None = None, **settings: Any) -> Self:
        """The paper's model, one linear Koopman matrix; give `n_nodes` and `n_centers`.

        It fills in ``n_neighbors=25, radius=0.6, support=1.0, smoothness=1, ridge=1e-8,
        affine=False, standardize=False, relevance=None, method="local", propagation="linear"``.
        Any of them can be overridden.
        """
        return cls(delay, dt, **{**PAPER, **settings})

    def fit(self, x: TrajectoryLike, y: None = None, *, inputs: Any = None) -> Self:
        """Learn from trajectories.

        Parameters
        ----------
        x : (T,), (T, n), (B, T, n), list, DataFrame, Trajectories or Dask array
            Evenly spaced samples; NaN is one that was not measured. A list may hold unequal
            lengths. A Dask array (B, T, n) is fitted where its chunks are.
        y : None
            For scikit-learn only.
        inputs : optional
            Shaped like `x`, with T or T − 1 rows. Row k acts between samples k and k + 1.
            Trajectories bring their own, and for a DataFrame the names of its columns will do.
            A number, or one row for each trajectory as (B, 1, m), is held, as a parameter is.

        Returns
        -------
        KoopmanDDE
            This model. Print its `report_` to see what was found.
        """
        _refuse_target(y)
        if any(map(_is_dask, x if isinstance(x, list | tuple) else [x])):
            from ._cluster import fit_chunks

            self._fitted = fit_chunks(self.get_params(), x, inputs)
        else:
            params = self.get_params()
            data = training_data(x, inputs, self.dt, fits_across_holes(params), self._is_clone)
            self._fitted = pipeline.fit_trajectories(params, data)
        return self

    def fit_pairs(self, z: Any, z_next: Any, centers: Any = None) -> Self:
        """Learn from states (N, nM) and their successors, optionally at given `centers`."""
        self._fitted = pipeline.fit_pairs(self.get_params(), z, z_next, centers)
        return self

    def forecast(
        self,
        history: Any,
        n_steps: int,
        inputs: Any = None,
        *,
        return_outside: bool = False,
        return_std: bool = False,
    ) -> Any:
        """The next samples: (n_steps, n), or (B, n_steps, n) for a batch.

        Parameters
        ----------
        history : (T,), (T, n), (B, T, n), list, DataFrame, Trajectories or Dask array
            The latest samples, at least `window_`. Earlier ones serve only to fill holes (NaN)
            and, for a model with noise or stores, to estimate the start. Trajectories are a
            batch, with a forecast for each piece: to continue a log, pass ``log.latest``.
        n_steps : int
            How many samples to forecast.
        inputs : (T − 1 + n_steps, m) or (B, T − 1 + n_steps, m), optional
            Aligned with the history's first sample; one more row is allowed, and with
            `feedthrough` required. One history goes with many input sequences, and one sequence
            with many histories. DataFrames and Trajectories give their input columns. After
            ``log.latest``, which brings the past inputs, the rows that follow those are enough.
            Where the history and the inputs both have times, they are aligned by those.
            A number, one row, or a row for each forecast as (B, 1, m), is held: from the history's
            first sample on, or after the inputs that Trajectories bring.
        return_outside : bool
            Also return a mask (n_steps,) or (B, n_steps), True from the step at which a forecast
            left the training data's region. Without it, leaving gives an `ExtrapolationWarning`.
        return_std : bool
            Also return the standard deviation of each sample's error, shaped as the samples and
            before any mask. It includes the noise of the future measurement. Only the automatic
            fit, or one with a `structure`, knows it.

        Returns
        -------
        samples : (n_steps, n) or (B, n_steps, n) array
            A DataFrame gives a DataFrame with its time index continued, and a Dask array a lazy
            one.
        std : like `samples`
            With `return_std` only.
        outside : (n_steps,) or (B, n_steps) array of bool
            With `return_outside` only.
        """
        fitted, label, n_threads = self._require_fit(), None, self._threads()
        if not (return_outside or return_std):
            values = fitted.surrogate.forecast_single(history, n_steps, inputs)
            if values is not None:
                return values
        n_steps = whole_number("n_steps", n_steps)
        samples = history
        if type(history) is not np.ndarray or inputs is not None:
            if _is_dask(history) or _is_dask(inputs):
                extras = return_outside, bool(return_std)
                return self._lazily(forecasting.forecast, history, n_steps, inputs, *extras)
            samples, inputs, label = unlabelled(fitted, history, inputs, n_steps)
        try:
            paths = forecasting.forecast(
                fitted.surrogate, samples, n_steps, inputs, n_threads, return_std
            )
        except ValueError as error:
            if advice := advice_on_log(fitted, history):
                error.args = (f"{error}{advice}",)
            raise
        return paths.deliver(return_outside, label)

    def rollout(
        self, z0: Any, n_steps: int, inputs: Any = None, *, return_outside: bool = False
    ) -> Any:
        """The states from `z0` (..., nM) on, step 0 included: (..., n_steps + 1, nM).

        With linear propagation step 0 is the decoded `z0`, as in the paper. `inputs` and
        `return_outside` are as in `forecast`, for a history of `window_` samples.
        """
        fitted, n_steps = self._require_fit(), whole_number("n_steps", n_steps)
        inputs = None if inputs is None else unlabelled_inputs(fitted, inputs)
        if _is_dask(z0) or _is_dask(inputs):
            return self._lazily(forecasting.rollout, z0, n_steps, inputs, return_outside)
        paths = forecasting.rollout(fitted.surrogate, z0, n_steps, inputs, self._threads())
        return paths.deliver(return_outside)

    def predict(self, z: Any, inputs: Any = None) -> Floats:
        """The states one step after `z` (..., nM); `inputs` has a row for each window sample."""
        return self.rollout(z, 1, inputs)[..., 1, :]

    def jacobian(self, z: Any, inputs: Any = None) -> Floats:
        """The derivative of `predict` with respect to the state, in the data's units.

        Parameters
        ----------
        z : (..., nM) array
            States, as `embed` gives.
        inputs : array, optional
            As in `predict`. They are held fixed.

        Returns
        -------
        (..., nM, nM) array
            Entry [i, j] says how entry i of the next state changes with entry j of `z`.

        Examples
        --------
        >>> import numpy as np, koopdde as kd
        >>> x = np.sin(np.pi / 3 * np.arange(60))  # x[k + 1] = x[k] - x[k - 1]
        >>> model = kd.KoopmanDDE(delay=1, dt=1, n_centers=0, affine=True).fit(x)
        >>> np.allclose(model.jacobian([0.0, 0.5]), [[0, 1], [-1, 1]])
        True
        """
        fitted = self._require_fit()
        inputs = None if inputs is None else unlabelled_inputs(fitted, inputs)
        return forecasting.jacobian(fitted.surrogate, z, inputs, self._threads())

    def embed(self, x: TrajectoryLike) -> Floats | list[Floats]:
        """The sampling operator Q: the states ``(..., T − window_ + 1, nM)`` along trajectories.

        The oldest node comes first. A list or Trajectories gives a list. A node that was not
        measured is NaN; `koopdde.smooth` fills a record first.
        """
        return embed(self._require_fit(), x)

    def reconstruct(self, z: Any, theta: Any) -> Floats:
        """The operator R: the histories of `z` (..., nM) at `theta` in [−delay, 0].

        The result is (..., n) for one `theta`, and (..., len(theta), n) for several.
        """
        layout = self._require_fit().surrogate.layout
        return observables.reconstruct(layout, z, finite_array("theta", theta))

    def lift(self, z: Any, inputs: Any = None) -> Floats:
        """The observables Ψ(z): 1 and the standardised z if `affine`, then the kernels.

        A model with a `structure` and no inputs adds kernels that only its Koopman matrix uses.
        So does a model with inputs, if they are held at `inputs`.
        """
        fitted = self._require_fit()
        held = np.empty(0) if inputs is None else constant_inputs(fitted, inputs)
        return observables.lift(observables.autonomous(fitted.surrogate, held), z, self._threads())

    def decode(self, psi: Any) -> Floats:
        """The states of lifted vectors: the paper's C K⁻¹ Ψ, or z itself if `affine`."""
        return observables.decode(self._require_fit().surrogate, psi, self._threads())

    def koopman_matrix(self, inputs: Any = None) -> Floats:
        """The matrix A with Ψ(z⁺) ≈ A Ψ(z).

        The paper's model is this matrix. The default model is nonlinear and forecasts without it:
        if it has centers, a stable A is fitted at the first call, to the model's own runs.

        Parameters
        ----------
        inputs : float, (m,) array or dict, optional
            For a model with inputs: the values at which they are held. Give `lift` the same.

        Returns
        -------
        (S, S) array
            For the S observables of `lift`. ``decode(lift(z) @ A.T)`` is the next state.

        Warns
        -----
        UserWarning
            If A is unstable; or, with a `structure`, if its powers follow the model for fewer than
            1,000 steps, as on chaos. The warning says for how many they do.
        """
        fitted = self._require_fit()
        surrogate = observables.autonomous(fitted.surrogate, constant_inputs(fitted, inputs))
        return observables.koopman_matrix(surrogate, self._threads())

    def score(self, x: TrajectoryLike, y: None = None, *, inputs: Any = None) -> float:
        """Minus the RMSE, over all channels, of free runs along `x`; `evaluate` tells more."""
        _refuse_target(y)
        fitted = self._require_fit()
        data = scored_data(fitted, x, inputs)
        return -free_run_rmse(fitted, data, self._threads())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, atomically; `koopdde.load` reads it."""
        from ._storage import save

        save(self._require_fit(), self.get_params(), path)

    @property
    def centers_(self) -> Floats:
        """The kernel centers (p, nM), in the data's units; any inputs' nodes follow each one."""
        surrogate = self._require_fit().surrogate
        return surrogate.layout.unscaled(surrogate.centers)

    @property
    def center_images_(self) -> Floats:
        """The learned successor (p, nM) of each center, in the data's units."""
        surrogate = self._require_fit().surrogate
        return surrogate.layout.unscaled(surrogate.images)

    @property
    def fill_distance_(self) -> float:
        """The largest distance from a training state to its nearest center."""
        return self._require_fit().surrogate.fill_distance

    @property
    def window_(self) -> int:
        """How many samples the model reads, and so the least that a history needs."""
        return self._require_fit().surrogate.layout.grid.window

    @property
    def settings_(self) -> dict[str, Any]:
        """Every setting as used: ``KoopmanDDE(**model.settings_)`` refits with no search."""
        return dict(self.report_.settings)

    @property
    def report_(self) -> FitReport:
        """What the fit found and how well it validated: a `~.FitReport`. Print it."""
        return self._require_fit().report

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    @property
    def _repr_html_(self) -> Callable[[], str]:
        # scikit-learn's property raises AttributeError if the user has asked for text.
        diagram = super()._repr_html_
        return self._as_html if self.__sklearn_is_fitted__() else diagram

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if self.__sklearn_is_fitted__() and get_config()["display"] == "diagram":
            return {"text/plain": repr(self), "text/html": self._as_html()}
        return super()._repr_mimebundle_(**options)

    def _as_html(self) -> str:
        fitted = self._require_fit()
        title = f"{type(self).__name__} of {', '.join(fitted.channel_names())}"
        if inputs := fitted.input_names():
            title += f"; inputs: {', '.join(inputs)}"
        return fitted.report._as_html(f"{title}; a window of {self.window_:,} samples")

    def _require_fit(self) -> Fitted:
        try:
            return self._fitted
        except AttributeError:
            raise NotFittedError("This KoopmanDDE is not fitted yet; call fit first.") from None

    def _threads(self) -> int:
        return thread_setting(self.n_threads)

    def _lazily(
        self,
        run: Any,
        start: Any,
        n_steps: int,
        inputs: Any,
        return_outside: bool,
        return_std: bool = False,
    ) -> Any:
        from ._cluster import lazy_paths

        surrogate = self._require_fit().surrogate
        return lazy_paths(
            run, surrogate, start, n_steps, inputs, return_outside, self._threads(), return_std
        )


def load(path: str | os.PathLike[str]) -> KoopmanDDE:
    """Read a model that `KoopmanDDE.save` wrote.

    The file holds only arrays and JSON, so loading it runs no code, and every size in it is
    checked before it is used.

    Parameters
    ----------
    path : str or path
        A local file.

    Returns
    -------
    KoopmanDDE
        Fitted, with the forecasts, report and columns of the model that was saved.

    Raises
    ------
    ValueError
        If the file is no model, is damaged, or comes from a newer version of the format.

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, koopdde as kd
    >>> x = np.sin(0.3 * np.arange(100))
    >>> model = kd.KoopmanDDE.paper(delay=3, dt=1, n_nodes=2, n_centers=30).fit(x)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(pathlib.Path(folder, "model.npz"))
    ...     again = kd.load(pathlib.Path(folder, "model.npz"))
    >>> np.array_equal(again.forecast(x, 5), model.forecast(x, 5))
    True
    """
    from . import _storage

    return model_of(*_storage.load(path))


def model_of(fitted: Fitted, parameters: dict[str, Any]) -> KoopmanDDE:
    model = KoopmanDDE(**parameters)
    model._fitted = fitted
    return model


def fitted_of(model: Any) -> Fitted:
    """The fit behind the `model` argument of an analysis."""
    if not isinstance(model, KoopmanDDE):
        raise ValueError(f"model must be a fitted KoopmanDDE, not {type(model).__name__}.")
    return model._require_fit()


def _is_dask(value: Any) -> bool:
    # xarray has the method too, and returns None for data in memory.
    return hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None


def _refuse_target(y: Any) -> None:
    if y is not None:
        raise ValueError("The second argument must be None. Pass inputs by name: inputs=u.")
