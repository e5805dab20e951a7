"""The models in format3/, and all that is asked of each."""

from dataclasses import replace

import numpy as np

import koopdde as kd
from koopdde._fitting.report import Step, Validation
from koopdde._model.surrogate import ParameterCovariance
from model.hidden_models import surrogate_of
from model.term_models import estimator_of

NAMES = ["every_signal", "noisy_load"]
K = np.arange(64)[:, None]


def built(name):
    if name == "every_signal":
        surrogate = surrogate_of("all")
        return estimator_of(replace(surrogate, excerpt=surrogate.excerpt.cut_out(*np.c_[[90, 80]])))
    surrogate = surrogate_of("load", feedthrough=True, process=1e-4, measurement=1e-3)
    surrogate.excerpt.values[[20, 75]] = np.nan
    root = np.array([[0.01, 0.0], [0.005, 0.02], [0.0, -0.01]])
    known = {"gate": 5.0, "memory": 40, "error_factors": np.array([[1.0], [1.2], [1.5]])}
    covariance = ParameterCovariance(np.array([0, 2, 5]), np.array([-1, 1, -1]), root)
    trace = [
        Step("x", "likelihood", "a load on x", 31.5, 40.25, 0.04, 4.0, "kept"),
        Step("x", "free run", "a curve of u1", np.inf, -np.inf, np.nan, 9.5, "no better"),
    ]
    validation = Validation(0.1, np.nan, 20, 5, 2, np.array([0.1]))
    return estimator_of(
        replace(surrogate, covariance=covariance, **known), trace=trace, validation=validation
    )


def request_of(model):
    """A history, the number of steps, and the inputs."""
    layout = model._fitted.surrogate.layout
    waves = 0.5 * np.sin(0.2 * K * np.sqrt(1 + np.arange(len(layout.offset))))
    x, u = np.hsplit(layout.offset + layout.scale * waves, [layout.n_channels])
    return x[:60], 4, u


def answers(model):
    history, n_steps, inputs = request_of(model)
    values, deviations = model.forecast(history, n_steps, inputs, return_std=True)
    acting = inputs[: model.window_ + model.feedthrough]
    found = {
        "forecast": values,
        "std": deviations,
        "step": model.predict(model.embed(history)[0], acting)[-history.shape[1] :],
        "smooth": kd.smooth(model, history, inputs[:60])[50],
    }
    return {key: own.tolist() for key, own in found.items()}
