"""Koopman eigenvalues, eigenfunctions and modes, each with its residual on data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.record import Record
from .._estimator import KoopmanDDE, fitted_of
from .._fitting.fitted import Fitted
from .._matching.records import constant_inputs, states_in
from .._model.layout import Layout
from .._model.observables import autonomous
from .._model.requests import state_rows
from .._model.surrogate import Observables
from .._support.checks import finite_array, warn, whole_number
from .._support.runtime import blas_threads
from .._support.types import Complexes, Floats, Indices, TrajectoryLike
from .eigenpairs import Subspace

#: Modes are chosen on at most this many pairs; their residuals are then taken on all.
_JUDGING_PAIRS = 3000
_PAIRS_AT_ONCE = 4096
#: Residuals below this are rounding, and tell no modes apart.
_ROUNDING = 1e-10
#: Inputs count as held if they are this near, in standard deviations of the training data.
_SAME_INPUT = 0.01
#: The most by which a mode's fast decay counts against it.
_MOST_PENALTY = 100.0


@dataclass(frozen=True, eq=False)
class _Functions:
    """The complex functions Ψ @ weights of states in the user's units."""

    layout: Layout
    lifting: Observables
    weights: Complexes
    n_threads: int

    def __call__(self, states: Floats) -> Complexes:
        parts = np.ascontiguousarray(self.weights).view(np.float64)
        values = self.lifting.combine(self.layout.scaled(states), parts, self.n_threads)
        return np.ascontiguousarray(values).view(np.complex128)


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """The result of `koopdde.spectrum`: k modes, the most trustworthy first."""

    eigenvalues: Complexes  #: λ, for one step
    #: log(λ) / dt: the growth rate, plus i times the angular frequency, per unit time.
    rates: Complexes
    #: ‖φ(z⁺) − λ φ(z)‖ / ‖φ(z)‖ over the pairs of the data.
    residuals: Floats
    #: (k, nM): a state is nearest, over the data, to ``eigenfunctions(z) @ modes``.
    modes: Complexes
    _functions: _Functions

    def eigenfunctions(self, z: Any) -> Complexes:
        """The values (..., k) at the states `z` (..., nM). Each has RMS 1 over the data."""
        size = self._functions.layout.state_size
        states, shape = state_rows("z", finite_array("z", z), size, "states, as embed gives")
        return self._functions(states).reshape(*shape, len(self.eigenvalues))

    def __repr__(self) -> str:
        lines = [f"{'mode':>4}{'|eigenvalue|':>14}{'growth':>12}{'frequency':>12}{'residual':>10}"]
        for index, rate in enumerate(self.rates):
            lines.append(
                f"{index:4}{abs(self.eigenvalues[index]):14.6f}{rate.real:12.5g}{rate.imag:12.5g}"
                f"{self.residuals[index]:10.1e}"
            )
        return "\n".join(lines)


def spectrum(
    model: KoopmanDDE, data: TrajectoryLike, n_modes: int = 10, *, inputs: Any = None
) -> Spectrum:
    """The leading eigenvalues of the model's Koopman operator, checked against data.

    The model proposes eigenpairs (λ, φ), and `data` say how well φ(z⁺) = λ φ(z) holds for each.
    Those with the least residuals are returned; where they are alike, the slowest to decay.

    Parameters
    ----------
    model : KoopmanDDE
    data : trajectories
        Best not those of the fit. Pairs of states that hold NaN are left out.
    n_modes : int
        How many to return. A complex pair counts twice. A small model may have fewer.
    inputs : float, (m,) array or dict, optional
        For a model with inputs: the values at which they are held, and were held in `data`.

    Returns
    -------
    Spectrum
        With `eigenvalues`, `rates`, `residuals`, `modes` and ``eigenfunctions(z)``.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> t = 0.1 * np.arange(200)
    >>> x = np.exp(-0.2 * t) * np.cos(3 * t)
    >>> model = kd.KoopmanDDE(0.1, 0.1, n_centers=0, affine=True).fit(x[:100])
    >>> kd.spectrum(model, x[100:], n_modes=3).rates[1:].round(4)
    array([-0.2+3.j, -0.2-3.j])
    """
    fitted, n_threads = fitted_of(model), model._threads()
    surrogate = autonomous(fitted.surrogate, held := constant_inputs(fitted, inputs))
    n_modes, layout = whole_number("n_modes", n_modes, 1), surrogate.layout
    record = _record(fitted, data, held)
    name = "The longest trajectory of data"
    if np.isnan(record.values).any():
        record, name = record.between_holes(), "The longest stretch of data without NaN"
    longest = int(record.lengths.max(initial=0))
    layout.grid.require_samples(name, longest, 1, ", and one to follow")
    rows = record.rows(layout.grid.lag, 1)
    with blas_threads(1), np.errstate(all="ignore"):
        subspace = Subspace.of(surrogate, n_modes, n_threads)
        eigenvalues, weights = _best_pairs(subspace, record, rows, n_modes, n_threads)
        functions = _Functions(subspace.layout, subspace.lifting, weights, n_threads)
        result = _measured(eigenvalues, functions, record, rows)
    if len(rows) < 2 * len(eigenvalues):
        warn(
            f"data holds only {len(rows)} pairs of states, too few to tell real modes from "
            "spurious ones. Give more."
        )
    return result


def _record(fitted: Fitted, data: TrajectoryLike, held: Floats) -> Record:
    """Without inputs. Any that the data bring should be the held ones."""
    record = Record.of(states_in(fitted, data, "data", None, False))
    if (found := record.inputs.shape[1]) not in (0, len(held)):
        raise ValueError(
            f"data comes with {found} input channels, but the model was fitted with {len(held)}. "
            "Pass it with no inputs."
        )
    if found:
        acting = record.inputs[record.rows(0, 1)]
        if (np.abs(acting - held) > _SAME_INPUT * fitted.surrogate.layout.scale[-found:]).any():
            warn(
                f"The inputs in data are not held at {held.tolist()}, so the residuals do not test "
                "this spectrum. Give a record of those inputs."
            )
    return replace(record, inputs=record.inputs[:, :0])


def _scores(eigenvalues: Complexes, residuals: Floats, lag: int) -> Floats:
    """Each residual over what is left of its mode after one window. Lower is better."""
    sizes, residuals = np.minimum(np.abs(eigenvalues), 1), residuals + _ROUNDING
    # An eigenvalue below its residual cannot be told from 0, so its rate means nothing.
    doubt = np.maximum(residuals / (sizes + _ROUNDING), 1)
    return doubt * residuals / np.hypot(sizes**lag, 1 / _MOST_PENALTY)


def _order(eigenvalues: Complexes, scores: Floats) -> Indices:
    """Best first, with the two halves of each complex pair side by side."""
    upper = eigenvalues.real + 1j * np.abs(eigenvalues.imag)
    _, first, pair = np.unique(upper, return_index=True, return_inverse=True)
    return np.lexsort((-eigenvalues.imag, pair, scores[first][pair]))


def _best_pairs(
    subspace: Subspace, record: Record, rows: Indices, n_modes: int, n_threads: int
) -> tuple[Complexes, Complexes]:
    """The best eigenvalues, and their functions' weights, at the rank where they are best."""
    layout = subspace.layout
    if len(rows) > _JUDGING_PAIRS:
        rows = np.random.default_rng(0).choice(rows, _JUDGING_PAIRS, replace=False)
    now, later = (
        subspace.lifting.values(layout.scaled(layout.grid.states_at(record.values, at)), n_threads)
        @ subspace.weights
        for at in (rows, rows + 1)
    )
    # The triangle gives every combination of columns the norm that it has over the pairs.
    now, later = np.hsplit(np.linalg.qr(np.hstack([now, later]), mode="r"), 2)
    attempts = []
    for eigenvalues, vectors in subspace.eigenpairs():
        before, after = (values[:, : len(vectors)] @ vectors for values in (now, later))
        sizes = np.linalg.norm(before, axis=0)
        residuals = np.linalg.norm(after - eigenvalues * before, axis=0) / sizes
        scores = _scores(eigenvalues, residuals, layout.grid.lag)
        best = _order(eigenvalues, scores)[:n_modes]
        best = best[np.isfinite(scores[best])]
        if len(best):
            weights = subspace.weights[:, : len(vectors)] @ (vectors[:, best] / sizes[best])
            # The first modes weigh most, so that a rank is not chosen for its tail.
            merit = np.average(np.log(scores[best]), weights=1 / np.arange(1, len(best) + 1))
            attempts.append((-len(best), merit, eigenvalues[best], weights))
    if not attempts:
        raise ValueError(
            "No eigenfunction reaches the states in data: they lie too far from the training "
            "data. Check their units."
        )
    return min(attempts, key=lambda attempt: attempt[:2])[2:]


def _pairs(layout: Layout, record: Record, rows: Indices) -> Iterator[tuple[Floats, Floats]]:
    for first in range(0, len(rows), _PAIRS_AT_ONCE):
        part = rows[first : first + _PAIRS_AT_ONCE]
        yield (
            layout.grid.states_at(record.values, part),
            layout.grid.states_at(record.values, part + 1),
        )


def _measured(
    eigenvalues: Complexes, functions: _Functions, record: Record, rows: Indices
) -> Spectrum:
    """The residuals, norms and modes over all pairs."""
    layout, count = functions.layout, len(eigenvalues)
    scale = layout.per_entry(layout.scale)
    squared_gaps = np.zeros(count)
    triangle: Complexes = np.empty((0, count + len(scale)), complex)
    for states, successors in _pairs(layout, record, rows):
        values = functions(states)
        squared_gaps += (np.abs(functions(successors) - eigenvalues * values) ** 2).sum(axis=0)
        stacked = np.vstack([triangle, np.hstack([values, states / scale])])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))[:count]
    norms = np.linalg.norm(triangle[:, :count], axis=0)
    residuals = np.sqrt(squared_gaps) / norms
    factors = np.sqrt(len(rows)) / norms
    modes = np.linalg.lstsq(triangle[:, :count] * factors, triangle[:, count:], rcond=1e-10)[0]
    # The phase is free: it is set so that each mode's largest entry is positive.
    phases = np.exp(1j * np.angle(modes[np.arange(count), np.abs(modes).argmax(axis=1)]))
    order = _order(eigenvalues, _scores(eigenvalues, residuals, layout.grid.lag))
    eigenvalues, dt = eigenvalues[order], layout.grid.dt
    weights = (functions.weights * factors * phases)[:, order]
    # By parts, so that an eigenvalue of 0 has the rate −∞ and not NaN.
    rates: Any = np.log(np.abs(eigenvalues)) / dt + 1j * np.angle(eigenvalues) / dt
    return Spectrum(
        eigenvalues,
        rates,
        residuals[order],
        (modes * scale / phases[:, None])[order],
        _Functions(layout, functions.lifting, weights, functions.n_threads),
    )
