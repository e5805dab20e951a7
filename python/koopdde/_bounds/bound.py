"""The paper's deterministic error bound for a fitted model, and what it does not certify."""

from typing import Any

import numpy as np

from .._data.record import Record
from .._estimator import KoopmanDDE, fitted_of
from .._fitting.fitted import Fitted
from .._fitting.report import CenterReport
from .._matching.records import matched_trajectories
from .._model.window_model import WindowModel
from .._support.checks import real_number, whole_number
from .._support.memory import require_memory
from .._support.runtime import Runtime
from .._support.types import Floats, TrajectoryLike
from . import bound_data, theorem
from .bound_norms import PaperOperators, matrix_norm
from .bound_result import ErrorBound

_SYMBOLS = {"lipschitz_flow": "L_F", "lipschitz_history": "L_theta", "curvature": "D_bar_F"}
#: Beyond this relative residual of a solve, the norms have too few digits to certify anything.
_LARGEST_SOLVE_ERROR = 1e-3


def error_bound(
    model: KoopmanDDE,
    test: TrajectoryLike | None = None,
    *,
    lipschitz_flow: float | None = None,
    lipschitz_history: float | None = None,
    curvature: float | None = None,
    fill_distance: float | None = None,
    n_steps: int = 1,
) -> ErrorBound:
    """The paper's Theorem 1 and Proposition 1 for a model of `KoopmanDDE.paper`.

    The bound is many orders of magnitude above the true error. For error bars, use
    `koopdde.calibrate`.

    Parameters
    ----------
    model : KoopmanDDE
        Any support, smoothness, ridge and `standardize` will do, with the dense or the sparse
        solver. The theorem says nothing of the other extensions, which are refused.
    test : trajectories, optional
        The largest one-step errors on them are shown beside the bound.
    lipschitz_flow, lipschitz_history, curvature : float, optional
        L_F, L_θ and D̄_F of Assumptions 1 and 2, in the data's units. One that is left out is
        estimated, and the result is then not certified.
    fill_distance : float, optional
        h_X, in the units of ``model.fill_distance_``, which is the default. The bound covers the
        states within this distance of a center.
    n_steps : int
        How far `residual_by_step` and `state_by_step` reach.

    Returns
    -------
    ErrorBound
        The bound, each of its terms, and whether it is certified. Print it for a table.

    Examples
    --------
    >>> import koopdde as kd
    >>> train, test = kd.datasets.paper("hill")
    >>> model = kd.KoopmanDDE.paper(1.0, 0.1, n_nodes=3, n_centers=100, n_neighbors=1000)
    >>> bound = kd.error_bound(model.fit(train), test)
    >>> bound.dominant, bound.certified, bound.observed.residual < bound.residual
    ('discretization', False, True)
    """
    fitted, n_steps = fitted_of(model), whole_number("n_steps", n_steps, 1)
    surrogate, centers = _require_papers_method(fitted)
    given = {
        name: real_number(name, value, zero=True)
        for name, value in zip(
            _SYMBOLS, (lipschitz_flow, lipschitz_history, curvature), strict=True
        )
        if value is not None
    }
    fill = surrogate.fill_distance
    if fill_distance is not None:
        fill = real_number("fill_distance", fill_distance, zero=True)
    require_memory(48.0 * n_steps, f"A bound for each of {n_steps:,} steps", "Lower n_steps.")
    record = None if test is None else _test_record(fitted, test)
    runtime = Runtime(model._threads(), model.progress)
    system = _system_constants(surrogate, given, record, runtime.n_threads)
    operators = PaperOperators(surrogate, runtime)
    constants = theorem.paper_constants(
        system, _model_constants(surrogate, centers, operators, fill)
    )
    terms = theorem.residual_terms(constants)
    with np.errstate(over="ignore"):
        lifted = _accumulated(operators.power_norms(n_steps), sum(terms))
        decoded = _accumulated(operators.readout_norms(n_steps), sum(terms))
        state = (theorem.decoding_error(constants) + decoded) * surrogate.layout.scale.max()
    observed = None
    if record is not None:
        observed = bound_data.observe(surrogate, operators, record, fill, runtime)
    estimated = [symbol for name, symbol in _SYMBOLS.items() if name not in given]
    return ErrorBound(
        *terms,
        lifted,
        state,
        constants,
        estimated + ["D_F"] * (curvature is None),
        _doubts_of_constants(surrogate, given, record)
        + _doubts_of_fit(surrogate, centers, operators),
        observed,
        _scope(fitted, fill_distance is None, observed),
    )


def _require_papers_method(fitted: Fitted) -> tuple[WindowModel, CenterReport]:
    surrogate, centers, settings = fitted.surrogate, fitted.report.centers, fitted.report.settings
    is_whole = isinstance(surrogate, WindowModel)
    extensions = {
        "an automatic structure of taps": not is_whole,
        "inputs": surrogate.layout.n_inputs > 0,
        'method="least_squares"': centers is None,
        "a relevance": surrogate.layout.relevance is not None,
        "affine=True": settings["affine"],
        'propagation="relift"': settings["propagation"] == "relift",
        'solver="multilevel"': isinstance(surrogate, WindowModel)
        and len(surrogate.lifting.terms) > 1,
    }
    if centers is None or not isinstance(surrogate, WindowModel) or any(extensions.values()):
        used = ", ".join(name for name, is_used in extensions.items() if is_used)
        raise ValueError(
            f"Theorem 1 is about the paper's method, and says nothing of a model with {used}. "
            "koopdde.calibrate gives error bars for any model; KoopmanDDE.paper fits one that "
            "the theorem covers."
        )
    return surrogate, centers


def _test_record(fitted: Fitted, test: Any) -> Record:
    record = Record.of(matched_trajectories(fitted, test, None, "test"))
    if np.isnan(record.values).any():
        # The theorem is about exact samples, so no hole is filled.
        record = record.between_holes()
        if not len(record.rows(fitted.surrogate.layout.grid.lag, 1)):
            raise ValueError("Every pair of test has a hole (NaN). Pass data with fewer holes.")
    fitted.surrogate.layout.grid.require_samples(
        "The longest test trajectory", int(record.lengths.max()), 1, ", and one to follow them"
    )
    return record


def _system_constants(
    surrogate: WindowModel, given: dict[str, float], test: Record | None, n_threads: int
) -> theorem.SystemConstants:
    """The constants of the scaled system y = (x − offset) / scale."""
    least, most = float(surrogate.layout.scale.min()), float(surrogate.layout.scale.max())
    if "lipschitz_flow" in given:
        flow = given["lipschitz_flow"] * (most / least)
    else:
        flow = bound_data.estimate_lipschitz_flow(surrogate, n_threads)
    if "lipschitz_history" in given:
        history = given["lipschitz_history"] / least
    else:
        history = bound_data.estimate_lipschitz_history(surrogate, test)
    if "curvature" in given:
        curvature = given["curvature"] * most * (most / least)
    else:
        curvature = bound_data.estimate_curvature(surrogate, n_threads)
    return theorem.SystemConstants(flow, history, curvature)


def _model_constants(
    surrogate: WindowModel, centers: CenterReport, operators: PaperOperators, fill_distance: float
) -> theorem.ModelConstants:
    grid, lifting = surrogate.layout.grid, surrogate.lifting
    return theorem.ModelConstants(
        n_nodes=grid.n_nodes,
        dimension=lifting.dimension,
        n_centers=lifting.size,
        n_neighbors=int(centers.n_points.max()),
        spacing=grid.delay / (grid.n_nodes - 1),
        fill_distance=fill_distance,
        radius=float(centers.radius.max()),
        support=lifting.terms[0].support,
        smoothness=lifting.smoothness,
        ridge=operators.ridge,
        design_inverse_norm=float(centers.inverse_norm.max()),
        gram_inverse_norm=operators.gram_inverse_norm(),
        decoder_norm=matrix_norm(operators.decoder),
    )


def _accumulated(gains: Floats, residual: float) -> Floats:
    """The sums of gains[j] · residual over j < k, for k = 0, ..., len(gains)."""
    with np.errstate(invalid="ignore"):
        sums = np.cumsum(gains) * residual
    return np.concatenate([[0.0], np.where(np.isnan(sums), np.inf, sums)])


def _doubts_of_constants(
    surrogate: WindowModel, given: dict[str, float], test: Record | None
) -> list[str]:
    doubts = []
    if missing := [name for name in _SYMBOLS if name not in given]:
        doubts.append(
            f"no value was given for {', '.join(missing)}. The estimates (≈) see only where the "
            "data went, and the theorem needs the worst case over its whole domain."
        )
    if given.get("lipschitz_flow", np.inf) < bound_data.least_lipschitz_flow(surrogate):
        doubts.append(
            f"lipschitz_flow={given['lipschitz_flow']:g} is impossible. A step keeps part of the "
            "history unchanged, so L_F is at least 1."
        )
    slopes = bound_data.slopes_seen(surrogate, test) * surrogate.layout.scale
    steepest = bound_data.largest_norm(slopes)
    if given.get("lipschitz_history", np.inf) < steepest * (1 - 1e-9):
        doubts.append(
            f"lipschitz_history={given['lipschitz_history']:g} is below the slope {steepest:.4g} "
            "found in the centers or the test data, so Assumption 1 fails."
        )
    return doubts


def _doubts_of_fit(
    surrogate: WindowModel, centers: CenterReport, operators: PaperOperators
) -> list[str]:
    doubts = []
    if deficient := np.count_nonzero(centers.rank < centers.full_rank):
        doubts.append(
            f"Assumption 3 fails at {deficient:,} of {len(centers.rank):,} centers, whose "
            f"neighbours lack rank {centers.full_rank}, so the bound is infinite. Raise "
            "n_neighbors and radius, lower n_nodes, or train on more varied histories."
        )
    if surrogate.layout.grid.interpolates:
        doubts.append(
            "some nodes lie between samples, and the theorem has no term for the error of "
            "interpolating them. Choose n_nodes so that n_nodes − 1 divides delay / dt."
        )
    if not (error := operators.solve_error()) <= _LARGEST_SOLVE_ERROR:
        doubts.append(
            f"solves with the Gram matrix leave a relative residual of {error:.1g}, so the norms "
            "are not reliable. Use a larger ridge or a narrower support."
        )
    return doubts


def _scope(fitted: Fitted, is_empirical: bool, observed: bound_data.Observed | None) -> list[str]:
    """What the reader must know even of a certified bound."""
    reach = (
        "The bound rests on Assumptions 1 and 2 and on noise-free data. It covers states within "
        "h_X of a center"
    )
    if is_empirical:
        reach += "; h_X is empirical, taken over the training states and not the whole domain"
    scope = [reach + "."]
    if observed is not None:
        scope.append(f"{observed.n_beyond:,} of {observed.n_pairs:,} test pairs lie beyond h_X.")
    if fitted.report.settings["standardize"]:
        scope.append("The constants are in standardised units; the state's bound is in the data's.")
    return scope
