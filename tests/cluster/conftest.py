import numpy as np
import pytest

dask = pytest.importorskip("dask")


@pytest.fixture(autouse=True)
def _small_tasks(monkeypatch):
    """Let a few thousand samples make many tasks. They run in this thread unless a test asks."""
    from koopdde._cluster import record

    monkeypatch.setattr(record, "LEAST_SAMPLES", 100)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="session")
def driven():
    """Noisy trajectories (30, 80, 2) of a delayed map, and their inputs (30, 80, 1)."""
    rng = np.random.default_rng(0)
    x, u = rng.uniform(-1, 1, (30, 80, 2)), rng.uniform(-1, 1, (30, 80, 1))
    for k in range(2, 79):
        x[:, k + 1, 0] = 0.5 * x[:, k, 1] - 1.1 * np.sin(x[:, k - 2, 0]) + 0.3 * u[:, k - 1, 0]
        x[:, k + 1, 1] = 0.4 * np.tanh(x[:, k, 0]) + 0.2 * u[:, k, 0]
    return x + 0.01 * rng.standard_normal(x.shape) + [0, 5], u


@pytest.fixture(scope="session")
def settings():
    return {
        **{"delay": 2, "dt": 1, "n_nodes": 3, "n_centers": 40, "support": 20.0, "smoothness": 2},
        **{"ridge": 1e-6, "affine": True, "method": "least_squares", "propagation": "relift"},
    }
