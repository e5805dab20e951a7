"""The methods that are fitted to the public records. None sees a test while it is fitted."""

import itertools
import math
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import koopdde as kd
from public_records import Run

ARX_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
#: For each degree of SysIdentPy's polynomial, the lags that are tried.
NARX_LAGS = {1: (2, 6, 20), 2: (1, 2, 4, 10), 3: (1, 2, 3, 5)}
NARX_TERMS, NARX_MOST_CANDIDATES = (5, 15, 40), 500
#: For jax-sysid: the hidden states and the random starts that are tried, the units of each of its
#: two networks, and the steps of Adam and then of L-BFGS.
NET_STATES, NET_STARTS, NET_UNITS, NET_EPOCHS = (2, 4, 8), 3, 16, (1000, 2000)


class Model(NamedTuple):
    description: str
    window: int
    #: From at least `window` outputs and all the inputs, to the outputs that follow.
    run_on: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def rmse(self, run: Run, n_given: int) -> np.ndarray:
        """Of each output in a free run. A window beyond the given outputs repeats the first."""
        padding = (max(self.window - n_given, 0), 0), (0, 0)
        past, inputs = (np.pad(v, padding, "edge") for v in (run.y[:n_given], run.u))
        with np.errstate(all="ignore"):
            errors = np.sqrt(np.mean((self.run_on(past, inputs) - run.y[n_given:]) ** 2, axis=0))
        return np.where(np.isnan(errors), np.inf, errors)


def koopdde(train: Run) -> Model:
    model = kd.KoopmanDDE(dt=1.0).fit(train.y, inputs=train.u)
    return Model(
        f"{len(model.centers_)} centers",
        model.window_,
        lambda past, u: model.forecast(past, len(u) - len(past), inputs=u),
    )


def _tuned(train: Run, fits: Iterable[Callable[[Run], Model]]) -> Model:
    """The fit whose free run over the last quarter is best, made again on all the data.

    If that one then diverges on the training record, the next best takes its place.
    """
    cut = 3 * len(train.y) // 4

    def error(fit: Callable[[Run], Model]) -> float:
        return math.hypot(*fit(train.first(cut)).rmse(train, cut) / train.y.std(axis=0))

    for fit in sorted(fits, key=error):
        model = fit(train)
        if np.all(model.rmse(train, model.window) < 100 * train.y.std(axis=0)):
            break
    return model


def _arx(order: int, train: Run) -> Model:
    table, n = np.c_[train.y, train.u], train.y.shape[1]
    rows = sliding_window_view(table[:-1], (order, table.shape[1])).reshape(len(table) - order, -1)
    weights = np.linalg.lstsq(np.c_[np.ones(len(rows)), rows], train.y[order:], rcond=None)[0]

    def run_on(past: np.ndarray, u: np.ndarray) -> np.ndarray:
        table = np.c_[np.pad(past, ((0, len(u) - len(past)), (0, 0))), u]
        for k in range(len(past), len(u)):
            table[k, :n] = weights[0] + table[k - order : k].ravel() @ weights[1:]
        return table[len(past) :, :n]

    return Model(f"order {order}", order, run_on)


def arx(train: Run) -> Model:
    """Least squares on the last samples of every signal, with four samples or more a weight."""
    width = train.y.shape[1] + train.u.shape[1]
    return _tuned(train, (partial(_arx, k) for k in ARX_ORDERS if 4 * k * width < len(train.y)))


def _narx(degree: int, lags: int, n_terms: int, train: Run) -> Model:
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS
    from sysidentpy.parameter_estimation import LeastSquares

    def standardised(values: np.ndarray, like: np.ndarray) -> np.ndarray:
        return (values - like.mean(axis=0)) / like.std(axis=0)

    m = train.u.shape[1]
    model = FROLS(
        ylag=lags,
        xlag=lags if m == 1 else [list(range(1, lags + 1))] * m,
        order_selection=False,
        n_terms=n_terms,
        basis_function=Polynomial(degree),
        estimator=LeastSquares(),
    ).fit(X=standardised(train.u, train.u), y=standardised(train.y, train.y))

    def run_on(past: np.ndarray, u: np.ndarray) -> np.ndarray:
        u, past = standardised(u[len(past) - lags :], train.u), standardised(past[-lags:], train.y)
        return model.predict(X=u, y=past)[lags:] * train.y.std() + train.y.mean()

    return Model(f"degree {degree}, {lags} lags, {n_terms} terms", lags, run_on)


def sysidentpy(train: Run) -> Model:
    """A polynomial NARX model by forward selection. It has one output, so each gets its own."""
    fits = []
    for degree, lag_counts in NARX_LAGS.items():
        for lags in lag_counts:
            count = math.comb(lags * (1 + train.u.shape[1]) + degree, degree)
            if count <= NARX_MOST_CANDIDATES:
                sizes = sorted({min(size, count, len(train.y) // 4) for size in NARX_TERMS})
                fits += [partial(_narx, degree, lags, size) for size in sizes]
    models = [_tuned(Run(train.u, y[:, None]), fits) for y in train.y.T]
    return Model(
        "; ".join(model.description for model in models),
        max(model.window for model in models),
        lambda past, u: np.hstack([v.run_on(past[:, [i]], u) for i, v in enumerate(models)]),
    )


def _neural_state_space(n_states: int, seed: int, train: Run) -> Model:
    import jax.numpy as jnp
    from jax_sysid.models import Model as StateSpace

    def block(v: Any, slopes: Any, inner: Any, shifts: Any, outer: Any, bias: Any) -> Any:
        return slopes @ v + outer @ jnp.tanh(inner @ v + shifts) + bias

    def first_guess(rows: int, columns: int) -> list[np.ndarray]:
        shapes = (rows, columns), (NET_UNITS, columns), NET_UNITS, (rows, NET_UNITS), rows
        return list(map(partial(rng.normal, 0), (0.1, 0.5, 0.5, 0.01, 0), shapes))

    def scaled(u: np.ndarray, y: np.ndarray) -> Run:
        pairs = zip((u, y), train, strict=True)
        return Run(*((v - like.mean(axis=0)) / like.std(axis=0) for v, like in pairs))

    rng, m, n = np.random.default_rng(seed), train.u.shape[1], train.y.shape[1]
    step, sensor = first_guess(n_states, n_states + m), first_guess(n, n_states)
    step[0][:, :n_states] = np.diag(np.linspace(0.5, 0.95, n_states))
    model = StateSpace(
        n_states,
        n,
        m,
        state_fcn=lambda x, u, params: block(jnp.concatenate([x, u]), *params[:5]),
        output_fcn=lambda x, u, params: block(x, *params[5:]),
    )
    model.init(params=step + sensor)
    model.loss(rho_x0=1e-4, rho_th=1e-4)
    model.optimization(adam_epochs=NET_EPOCHS[0], lbfgs_epochs=NET_EPOCHS[1], iprint=-1)
    with redirect_stdout(None):
        model.fit(*reversed(scaled(*train)))

    def run_on(past: np.ndarray, u: np.ndarray) -> np.ndarray:
        u, past = scaled(u, past)
        start = model.learn_x0(u[: len(past)], past, verbosity=False, LBFGS_refinement=True)
        path = np.asarray(model.predict(start, u)[0])[len(past) :]
        return path * train.y.std(axis=0) + train.y.mean(axis=0)

    return Model(f"{n_states} states, start {seed}", 20, run_on)


def jax_sysid(train: Run) -> Model:
    """Hidden states with a linear part and a small neural network, fitted for their free run."""
    starts = itertools.product(NET_STATES, range(NET_STARTS))
    return _tuned(train, (partial(_neural_state_space, *start) for start in starts))


METHODS = {"koopdde": koopdde, "ARX": arx, "SysIdentPy": sysidentpy, "jax-sysid": jax_sysid}
