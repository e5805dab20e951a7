import numpy as np
import pytest

from dynamics.known_dynamics import coupled_model
from koopdde._dynamics import ensemble
from koopdde._estimator import fitted_of

RIDGE = 1e-6


def test_members_scatter_as_the_gaussian_process_posterior_does(monkeypatch):
    monkeypatch.setattr(ensemble, "N_MEMBERS", 500)
    model = coupled_model(method="local", affine=False, standardize=False, support=3.0, ridge=RIDGE)
    point = np.full((1, 6), 0.1)
    gram, lifted = model.lift(model.centers_), model.lift(point)[0]
    inverse = np.linalg.inv(gram + RIDGE * np.eye(len(gram)))
    newest = model.center_images_[:, -2:] - model.center_images_[:, -2:].mean(axis=0)
    amplitudes = np.diag(newest.T @ inverse @ newest) / np.trace(gram @ inverse)
    wanted = np.sqrt(amplitudes * (1 - lifted @ inverse @ lifted))
    found = ensemble.spread(ensemble.Ensemble.near(fitted_of(model), point, 1).steps(point)[0])
    assert found == pytest.approx(wanted, rel=0.1)


def test_their_jacobians_are_finite_differences_of_their_steps():
    point, nudges = np.full((1, 6), 0.1), 1e-4 * np.eye(6)
    near = ensemble.Ensemble.near(fitted_of(coupled_model(support=5.0)), point, 1)
    slopes = (near.steps(point + nudges) - near.steps(point - nudges)) / 2e-4
    np.testing.assert_allclose(
        near.jacobians(point, np.arange(6))[0], slopes.transpose(1, 2, 0), atol=1e-4
    )
    assert np.abs(slopes).max() > 1e-2
