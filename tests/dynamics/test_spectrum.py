import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import koopdde as kd
from dynamics.known_dynamics import (
    COUPLED_MULTIPLIERS,
    HILL_ROOTS,
    KINDS,
    coupled,
    coupled_estimator,
    coupled_model,
    driven_model,
    farthest,
    hill_model,
    hutchinson_cycle,
    smooth,
)
from koopdde._model.koopman import KoopmanOperator
from toy_data import hill

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "changes",
    [{"ridge": 1e-18}, {"ridge": 1e-8}, {"propagation": "linear", "ridge": 1e-8}],
    ids=str,
)
def test_hills_rates_are_sums_of_its_characteristic_roots(changes):
    result, root = kd.spectrum(hill_model(**changes), hill()[1][:30]), HILL_ROOTS[0]
    np.testing.assert_allclose(result.rates[:3], [0, root, root.conjugate()], atol=5e-3)
    assert farthest(result.rates, [2 * root, 2 * root.real]) < 0.2
    assert result.residuals.max() < 1e-2
    np.testing.assert_allclose(np.exp(0.1 * result.rates), result.eigenvalues)


def test_eigenvalues_lost_in_their_residuals_do_not_displace_real_ones():
    result = kd.spectrum(hill_model(propagation="linear", ridge=1e-6), hill()[1][:30])
    assert (np.abs(result.eigenvalues) > 10 * result.residuals).all()


def test_a_cycle_has_the_harmonics_of_its_period():
    x = hutchinson_cycle()
    rising = np.flatnonzero((x[:-1, 0] < 1) & (x[1:, 0] >= 1))
    crossings = 0.1 * (rising + (1 - x[rising, 0]) / (x[rising + 1, 0] - x[rising, 0]))
    frequency = 2 * np.pi / np.diff(crossings).mean()
    result = kd.spectrum(smooth(1.0, 0.1).fit(x[:700]), x[700:], 7)
    wanted = 1j * frequency * np.array([0, 1, -1, 2, -2, 3, -3])
    np.testing.assert_allclose(result.rates, wanted, atol=1e-3)


def test_the_papers_eigenvalues_are_the_best_of_its_matrix():
    train, test = hill()
    model = kd.KoopmanDDE.paper(1.0, 0.1, n_nodes=3, n_centers=60).fit(train[:200])
    eigenvalues, vectors = np.linalg.eig(model.koopman_matrix().T)
    values = model.lift(model.embed(test[:40])) @ vectors
    gaps = values[:, 1:] - eigenvalues * values[:, :-1]
    residuals = np.linalg.norm(gaps, axis=(0, 1)) / np.linalg.norm(values[:, :-1], axis=(0, 1))
    result = kd.spectrum(model, test[:40], n_modes=9)
    nearest = np.abs(np.subtract.outer(result.eigenvalues, eigenvalues)).argmin(axis=1)
    np.testing.assert_allclose(result.eigenvalues, eigenvalues[nearest], atol=1e-8)
    np.testing.assert_allclose(result.residuals, residuals[nearest], rtol=1e-5)
    assert result.residuals.max() < np.median(residuals)


def test_residuals_norms_and_modes_hold_over_all_pairs():
    data = coupled(400, seed=1)  # more pairs than are judged, or taken at a time
    result, z = kd.spectrum(coupled_model(), data, 8), coupled_model().embed(data)
    values = result.eigenfunctions(z)
    before, after = values[:, :-1].reshape(-1, 8), values[:, 1:].reshape(-1, 8)
    np.testing.assert_allclose(np.mean(np.abs(before) ** 2, axis=0), 1)
    residuals = np.sqrt(np.mean(np.abs(after - result.eigenvalues * before) ** 2, axis=0))
    np.testing.assert_allclose(result.residuals, residuals, atol=1e-9)
    modes = np.linalg.lstsq(before, z[:, :-1].reshape(-1, 6), rcond=None)[0]
    np.testing.assert_allclose(result.modes, modes, atol=1e-7)


def test_data_of_another_system_gives_large_residuals():
    own, other = (
        kd.spectrum(coupled_model(), x, 5) for x in (coupled(seed=1), coupled(seed=1)[:, ::-1])
    )
    assert other.residuals[1:].min() > 5 * own.residuals[1:].max()


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_with_two_channels(kind):
    result = kd.spectrum(coupled_model(**KINDS[kind]), coupled(seed=1), 12)
    leading = COUPLED_MULTIPLIERS[np.abs(COUPLED_MULTIPLIERS) > 0.7]
    assert farthest(result.eigenvalues, [1, *leading]) < 0.05
    assert result.modes.shape == (12, 6)


@given(st.floats(0.8, 1.02), st.floats(0.3, 2.8))
def test_the_modes_of_a_linear_model_rebuild_its_forecast(size, angle):
    x = 3 + size ** np.arange(30) * np.cos(angle * np.arange(30))
    model = smooth(1.0, 1.0, n_centers=0).fit(x)
    result = kd.spectrum(model, x, n_modes=20)
    assert len(result.eigenvalues) == 3
    assert farthest(result.eigenvalues, [1, size * np.exp(1j * angle)]) < 1e-8
    later = (result.eigenfunctions(x[:2]) * result.eigenvalues**9) @ result.modes
    np.testing.assert_allclose(later, x[9:11], atol=1e-7)


def test_a_large_model_needs_no_koopman_matrix(monkeypatch):
    monkeypatch.delattr(KoopmanOperator, "matrix")
    settings = {"method": "local", "solver": "multilevel", "propagation": "linear"}
    model = smooth(1.0, 0.1, n_nodes=6, n_centers=3000, support=40.0, ridge=1e-9, **settings)
    model.fit(hill()[0][:300])
    assert farthest(kd.spectrum(model, hill()[1][:20], 3).rates, HILL_ROOTS[:2]) < 0.02
    assert farthest(kd.equilibria(model)[0].roots, HILL_ROOTS[:2]) < 0.05


def test_units_do_not_matter():
    scale = np.array([1e-9, 1e7])
    model = coupled_estimator(delay=2e-3, dt=1e-3).fit(coupled() * scale)
    result, plain = (
        kd.spectrum(model, coupled() * scale, 5),
        kd.spectrum(coupled_model(), coupled(), 5),
    )
    np.testing.assert_allclose(result.rates / 1e3, plain.rates, atol=1e-6)
    np.testing.assert_allclose(result.residuals, plain.residuals, atol=1e-6)
    np.testing.assert_allclose(result.modes / np.tile(scale, 3), plain.modes, atol=1e-5)


def test_a_result_prints_and_pickles():
    result, z = kd.spectrum(coupled_model(), coupled(), 4), np.zeros(6)
    assert len(repr(result).splitlines()) == 5
    again = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(again.eigenfunctions(z), result.eigenfunctions(z))
    assert result.eigenfunctions(np.empty((0, 6))).shape == (0, 4)
    with pytest.raises(ValueError, match=r"expected \(6,\)"):
        result.eigenfunctions(np.zeros(5))


def test_too_little_data_is_a_warning():
    with pytest.warns(UserWarning, match="only 2 pairs"):
        kd.spectrum(coupled_model(), coupled()[0, :5])


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="needs inputs="):
        kd.spectrum(driven_model(), np.zeros(30))
    with pytest.raises(ValueError, match="n_modes"):
        kd.spectrum(coupled_model(), coupled(), 0)
    with pytest.raises(ValueError, match="at least 4"):
        kd.spectrum(coupled_model(), coupled()[:, :3])
    with pytest.raises(ValueError, match="too far from the training data"):
        kd.spectrum(coupled_model(affine=False, propagation="linear"), coupled() + 1e3)
