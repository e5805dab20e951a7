"""What `report_` says about a fit, and about Assumption 3."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
import reference
from toy_data import LAG, estimator, fitted, spirals


def words(report):
    return " ".join(str(report).split())


def test_each_center_reports_its_regression():
    model = fitted(method="local", standardize=False, radius=1.4, n_neighbors=12)
    z, z_next = reference.pairs(spirals(), LAG, 3)
    designs = [reference.local_regression(z, z_next, c, 12, 1.4)[1] for c in model.centers_]
    centers, ranks = model.report_.centers, np.array([np.linalg.matrix_rank(d) for d in designs])
    holds = ranks == 7
    assert 0 < holds.sum() < 40
    assert_array_equal(centers.n_points, [len(design) for design in designs])
    assert_array_equal(centers.rank, ranks)
    assert_array_equal(centers.assumption_holds, holds)
    assert_allclose(centers.radius, [np.linalg.norm(design[-1, 1:]) for design in designs])
    norms = [np.linalg.norm(np.linalg.pinv(design), 2) for design in designs]
    assert_allclose(centers.inverse_norm, np.where(holds, norms, np.inf), rtol=1e-3)
    text = words(model.report_)
    assert f"Assumption 3 (rank 7 in each ball) holds at {holds.sum()} of 40 centers" in text
    assert f"{(~holds).sum()} centers ({np.argmin(holds)}, " in text
    assert "the undetermined slopes were dropped" in text


def test_centers_off_the_data_are_reported():
    z = np.linspace(0, 1, 200)[:, None] * [1, 1]
    model = kd.KoopmanDDE.paper(1, 0.1, n_nodes=2, radius=0.2)
    with pytest.warns(UserWarning, match="At 1 of the centers no pair is within radius=0.2"):
        model.fit_pairs(z, z / 2, centers=[[0.5, 0.5], [0.25, 0.35], [2, 2]])
    assert_allclose(model.center_images_[::2], [[0.25, 0.25], [1, 1]])
    assert_array_equal(model.report_.centers.in_hull, [True, False, True])
    assert_array_equal(model.report_.centers.widened, [False, False, True])
    assert "1 center (1) " in words(model.report_)
    assert "no pair within the radius" in words(model.report_)


def test_least_squares_reports_only_the_settings_that_it_used():
    report = fitted().report_
    assert (report.n_pairs, report.centers, report.validation) == (40 * 13, None, None)
    assert "520 pairs: 40 centers" in words(report)
    assert "n_neighbors" not in words(report)
    assert "plain linear model" in words(fitted(n_centers=0).report_)
    assert max(map(len, str(report).splitlines())) <= 100


def test_a_search_reports_what_it_chose():
    report = estimator(ridge="auto").fit(spirals()).report_
    assert report.chosen == ["ridge"]
    assert f"Chosen: ridge={report.settings['ridge']:.6g}" in words(report)
    assert f"Validation error: {report.validation.error:.3g}" in words(report)
