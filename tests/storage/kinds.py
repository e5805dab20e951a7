"""Small models of every kind that a file must hold, on data that needs no integrator."""

import warnings

import numpy as np

import koopdde as kd

K = np.arange(160)
WAVES = np.c_[np.sin(0.31 * K) + 0.3 * np.sin(0.62 * K + 1), 5 + 2 * np.cos(0.31 * K)]
DRIVE = np.sin(0.9 * K) * np.cos(0.05 * K**1.3)
RESPONSE = np.convolve(np.tanh(DRIVE), [0, 1, 0.5, 0.25])[: len(K)]
N_STEPS = 5

_BASE = {"delay": 1.0, "dt": 0.5, "n_nodes": 3, "n_centers": 12, "support": 6.0, "radius": np.inf}
_FITTED = {"method": "least_squares", "standardize": True, "ridge": 1e-6}
SETTINGS = {
    "paper": {},
    "sparse": {"solver": "sparse", "support": 2.0, "n_neighbors": None, "radius": 0.9},
    "between_samples": {"delay": 1.3, "affine": True, "propagation": "relift", "smoothness": 3},
    "least_squares_linear": {**_FITTED, "smoothness": 2},
    "least_squares_relift": {**_FITTED, "propagation": "relift", "affine": True},
    "plain_linear": {**_FITTED, "n_centers": 0, "affine": True, "propagation": "relift"},
    "driven": {**_FITTED, "propagation": "relift", "affine": True},
    "relevance": {**_FITTED, "affine": True, "relevance": ((1.0, 0.5), (0.01, 0.1), (0.3, 1.0))},
    "driven_relevance": {
        **_FITTED,
        "propagation": "relift",
        "affine": True,
        "relevance": ((0.1, 0.5), (0.01, 0.7), (0.3, 1.0)),
    },
    "driven_local": {"propagation": "relift"},
}


def fit(kind, **changes):
    model = kd.KoopmanDDE.paper(**{**_BASE, **SETTINGS[kind], **changes})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return model.fit(RESPONSE, inputs=DRIVE) if "driven" in kind else model.fit(WAVES)


def forecast(model):
    if model.centers_.shape[1] > model.center_images_.shape[1]:
        return model.forecast(RESPONSE[:20], N_STEPS, DRIVE[: 20 + N_STEPS], return_outside=True)[0]
    return model.forecast(WAVES[:20], N_STEPS, return_outside=True)[0]
