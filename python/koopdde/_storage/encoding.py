"""A fitted model as the JSON and the arrays of format 3.

Every name is spelled out, so that renaming a field in the code cannot change the format.
"""

import math
from typing import Any

import numpy as np

from .._fitting.fitted import Fitted
from .._fitting.known import Known, known_setting
from .._fitting.report import FitReport, Step
from .._fitting.settings import relevance_setting
from .._fitting.structure import structure_of, structure_setting
from .._model.signal_model import SignalModel
from .._model.surrogate import Surrogate
from .._model.window_model import WindowModel


def encode(
    fitted: Fitted, parameters: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if isinstance(parameters["random_state"], np.random.Generator | np.random.RandomState):
        parameters = {**parameters, "random_state": None}
    columns = fitted.columns
    contents = {
        "parameters": _settings(parameters),
        "surrogate": _surrogate(fitted.surrogate),
        "report": _report(fitted.report),
        "columns": {
            "states": columns.names,
            "inputs": columns.input_names,
            "options": columns.source.get("options", {}),
            "clock": columns.source.get("clock", {}),
        },
    }
    return contents, _arrays(fitted.surrogate, fitted.report)


def _scalar(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _scalars(values: dict[str, Any]) -> dict[str, Any]:
    stored = {name: _scalar(value) for name, value in values.items()}
    for name, value in stored.items():
        if not isinstance(value, str | int | float | None):
            raise ValueError(
                f"{name}={value!r} cannot be saved. Set it to a plain number or string."
            )
    return stored


def _settings(values: dict[str, Any]) -> dict[str, Any]:
    """Scalars, but for a structure, what is known, and a relevance that is given as numbers."""
    others: dict[str, Any] = {}
    if not isinstance(values["relevance"], str):
        others["relevance"] = relevance_setting("relevance", values["relevance"])
    if not isinstance(values["structure"], str):
        others["structure"] = structure_setting("structure", values["structure"])
    if values.get("known") is not None:
        others["known"] = _known(known_setting(values["known"]))
    return _scalars(values | dict.fromkeys(others)) | others


def _known(known: Known) -> dict[str, Any]:
    links = ((key, None) if isinstance(key, str) else key for key in known.dead_times)
    spans = zip(links, known.dead_times.values(), strict=True)
    return {
        "signs": [[*link, sign] for link, sign in known.signs.items()],
        "dead_times": [[*link, *span] for link, span in spans],
        "limits": [[name, *ends] for name, ends in known.limits.items()],
        "periods": [[name, period] for name, period in known.periods.items()],
        "integrating": known.integrating,
    }


def _surrogate(surrogate: Surrogate) -> dict[str, Any]:
    layout = surrogate.layout
    scalars = {
        "delay": layout.grid.delay,
        "dt": layout.grid.dt,
        "n_nodes": layout.grid.n_nodes,
        "n_channels": layout.n_channels,
        "n_inputs": layout.n_inputs,
        "feedthrough": layout.feedthrough,
        "reach": surrogate.region.reach,
    }
    relevance = None if layout.relevance is None else layout.relevance.tolist()
    if isinstance(surrogate, SignalModel):
        return {**_scalars(scalars), "relevance": relevance, **_signal_model(surrogate)}
    assert isinstance(surrogate, WindowModel)
    return {**_scalars(scalars), "relevance": relevance, **_window_model(surrogate)}


def _window_model(model: WindowModel) -> dict[str, Any]:
    lifting = model.lifting
    scalars = {
        "kind": "window",
        "n_centers": len(lifting.centers),
        "n_learned": model.step_weights.shape[1],
        "smoothness": lifting.smoothness,
        "affine": lifting.affine,
        "propagation": model.propagation.name,
        "has_lifted_fit": model.lifted_fit is not None,
        "ridge": model.ridge,
        "fill_distance": model.fill_distance,
    }
    terms = (
        {"count": own.count, "support": own.support, "sparse": own.sparse} for own in lifting.terms
    )
    return {**_scalars(scalars), "terms": list(map(_scalars, terms))}


def _signal_model(model: SignalModel) -> dict[str, Any]:
    n_doubted, n_causes = model.covariance.root.shape if model.covariance else (0, 0)
    scalars = {
        "kind": "signals",
        "depth": model.depth,
        "is_noisy": model.is_noisy,
        "gate": model.gate,
        "memory": model.memory,
        "awaits_past": model.awaits_past,
        "fill_distance": model.given_centers[1] if model.given_centers else None,
        "n_error_factors": 0 if model.error_factors is None else len(model.error_factors),
        "n_stretches": len(model.excerpt.lengths),
        "n_doubted": n_doubted,
        "n_causes": n_causes,
        "has_ranges": model.layout.ranges is not None,
    }
    return {**_scalars(scalars), "equations": structure_of(model.equations)}


def _step(step: Step) -> dict[str, Any]:
    names = "channel", "aim", "move", "expected", "gain", "error", "n_parameters", "verdict"
    return _scalars({name: getattr(step, name) for name in names})


def _report(report: FitReport) -> dict[str, Any]:
    validation = None
    if found := report.validation:
        validation = {
            "error": found.error,
            "linear_error": found.linear_error,
            "n_steps": found.n_steps,
            "n_forecasts": found.n_forecasts,
            "n_candidates": found.n_candidates,
            "by_channel": found.errors is not None,
        }
    return {
        "settings": _settings(report.settings),
        "chosen": report.chosen,
        "n_pairs": _scalar(report.n_pairs),
        "validation": validation and _scalars(validation),
        "full_rank": report.centers and _scalar(report.centers.full_rank),
        "notes": report.notes,
        "n_missing": report.n_missing,
        "n_spikes": len(report.spikes),
        "trace": list(map(_step, report.trace)),
    }


def _arrays(surrogate: Surrogate, report: FitReport) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {
        "offset": surrogate.layout.offset,
        "scale": surrogate.layout.scale,
        "low": surrogate.region.low,
        "high": surrogate.region.high,
    }
    if isinstance(surrogate, WindowModel):
        arrays |= {
            "centers": surrogate.centers,
            "images": surrogate.images,
            "weights": surrogate.step_weights,
        }
        if surrogate.lifted_fit is not None:
            arrays["lifted_fit"] = surrogate.lifted_fit
    elif isinstance(surrogate, SignalModel):
        arrays |= _signal_arrays(surrogate)
    if len(report.spikes):
        arrays["spikes"] = report.spikes
    if report.validation and report.validation.errors is not None:
        arrays["validation_errors"] = report.validation.errors
    if local := report.centers:
        arrays |= {
            "local_n_points": local.n_points,
            "local_rank": local.rank,
            "local_inverse_norm": local.inverse_norm,
            "local_radius": local.radius,
            "local_in_hull": local.in_hull,
            "local_widened": local.widened,
        }
    return arrays


def _signal_arrays(model: SignalModel) -> dict[str, np.ndarray]:
    excerpt = model.excerpt
    arrays: dict[str, np.ndarray] = {
        "excerpt": np.hstack([excerpt.values, excerpt.inputs]),
        "excerpt_lengths": excerpt.lengths,
    }
    if model.error_factors is not None:
        arrays["error_factors"] = model.error_factors
    if covariance := model.covariance:
        arrays |= {
            "doubted": np.array([covariance.raised, covariance.lowered]),
            "covariance_root": covariance.root,
        }
    if own := model.layout.ranges:
        rows = own.low, own.high, own.is_clipped, own.period, own.origin, own.middle
        arrays["ranges"] = np.array(rows, dtype=np.float64)
    if model.given_centers:
        arrays["centers"] = model.given_centers[0]
    return arrays
