"""The model's step as a CasADi function."""

from typing import Any

import numpy as np

from .._estimator import KoopmanDDE, fitted_of
from .._model.propagation import Linear
from .._model.signal_steps import SignalStep
from .._model.window_model import WindowModel
from .symbolic import casadi, kernels, next_signals, product

#: CasADi takes these as a function's name, but C does not.
_RESERVED = (
    "auto bool break case char const continue default do double else enum extern false float for "
    "goto if inline int long main register restrict return short signed sizeof static struct "
    "switch true typedef union unsigned void volatile while sqrt fmin fmax fabs pow exp log sin cos"
)


def to_casadi(model: KoopmanDDE, name: str = "step", *, whole: bool = False) -> Any:
    """The model's step as a CasADi function, for do-mpc, acados or generated C.

    Its first and second derivatives are finite everywhere, at the centers too.

    Parameters
    ----------
    model : KoopmanDDE
    name : str
        Of the function, and so of the C function that CasADi generates from it.
    whole : bool
        Step the whole state in place of `z`. Each row of its window holds the channels and then the
        model's stores, each as it stood one step earlier. Only this form carries a store from step
        to step; on `z` alone it is guessed anew each time.

    Returns
    -------
    casadi.Function
        ``z_next = step(z, u)``, equal to ``model.predict(z, inputs)``, where `u` is
        ``inputs.ravel()``: a row for each sample of the window, oldest first, and one more with
        `feedthrough`. A model without inputs gives ``step(z)``. It takes numbers, SX and MX, and
        does not check the region of the training data.

    Raises
    ------
    ImportError
        Without CasADi, which is the extra ``koopdde[casadi]``.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> x = np.sin(0.3 * np.arange(100))
    >>> model = kd.KoopmanDDE.paper(delay=3, dt=1, n_nodes=2, n_centers=30).fit(x)
    >>> z = model.embed(x)[-1]
    >>> np.allclose(kd.to_casadi(model)(z).full()[:, 0], model.predict(z))
    True
    """
    surrogate = fitted_of(model).surrogate.whole if whole else fitted_of(model).surrogate
    layout, ca = surrogate.layout, casadi()
    if not (isinstance(name, str) and ca.Function.check_name(name)) or name in _RESERVED.split():
        raise ValueError(
            f"name must be a name that C and CasADi allow, as 'step' is, not {name!r}."
        )
    grid, size, m = layout.grid, layout.state_size, layout.n_inputs
    arguments = {"z": ca.MX.sym("z", size)}
    point = arguments["z"]
    if m:
        rows = np.eye(grid.window + layout.feedthrough)[:, layout.feedthrough :, None]
        arguments["u"] = ca.MX.sym("u", len(rows) * m)
        nodes = product(np.kron(grid.states_of(rows).T, np.eye(m)), arguments["u"])
        point = ca.vertcat(point, nodes)
    scaled = (point - layout.point_offset) / layout.point_scale
    if isinstance(surrogate, SignalStep):
        learned = next_signals(surrogate, scaled)
    else:
        assert isinstance(surrogate, WindowModel)
        learned = _learned(surrogate, scaled, model._threads())
    count = learned.shape[0]
    last = slice(size - count, size)
    following = learned * layout.point_scale[last] + layout.point_offset[last]
    # A kernel's clipped radius would turn NaN into a number.
    following += ca.if_else(ca.sum1(point) == ca.sum1(point), 0, np.nan)
    if count < size:
        following = ca.vertcat(arguments["z"][count:], following)
    return ca.Function(name, list(arguments.values()), [following], list(arguments), ["z_next"])


def _learned(model: WindowModel, scaled: Any, n_threads: int) -> Any:
    lifting, weights = model.lifting, model.step_weights
    if model.propagation is Linear:
        weights = model.koopman.apply(model.koopman.decoder(n_threads), n_threads)
    levels = (
        kernels(
            scaled / own.support, lifting.centers[: own.count] / own.support, lifting.smoothness
        )
        for own in lifting.terms
    )
    return product(weights.T, casadi().vertcat(*[1, scaled] * lifting.affine, *levels))
