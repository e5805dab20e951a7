"""The regression at each center, on noisy data and off-sample centers, and at deficient rank."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference


@cache
def noisy_case(dimension, count, most, radius):
    rng = np.random.default_rng(dimension)
    points, centers = rng.random((count, dimension)), rng.uniform(0.3, 0.7, (19, dimension))
    successors = np.sin(3 * points[:, ::-1]) + 0.05 * rng.standard_normal(points.shape)
    centers = centers[: 19 if dimension < 100 else 2]
    fits = [reference.local_regression(points, successors, c, most, radius) for c in centers]
    norms = [1 / np.linalg.svd(design, compute_uv=False)[-1] for _, design in fits]
    return (points, successors, centers), fits, norms


@pytest.mark.parametrize(
    ("dimension", "count", "most", "radius"),
    [
        (2, 999, 3, np.inf),
        (2, 999, 10**6, 0.1),
        (3, 2000, 25, 0.14),
        (6, 1500, 501, np.inf),
        (17, 400, 37, np.inf),
        (33, 90, 10**6, np.inf),
        (203, 330, 301, np.inf),
    ],
)
def test_noisy_regressions_match_numpy(core, n_threads, dimension, count, most, radius):
    data, expected, norms = noisy_case(dimension, count, most, radius)
    images, counts, ranks, inverse_norms, radii, gaps = core.fit_locally(
        *data, most, radius, n_threads
    )
    assert_allclose(images, [image for image, _ in expected], atol=1e-10)
    assert_array_equal(counts, [len(design) for _, design in expected])
    assert_array_equal(ranks, dimension + 1)
    assert_allclose(inverse_norms, norms, rtol=1e-3)
    assert_allclose(radii, [np.linalg.norm(design[-1, 1:]) for _, design in expected])
    assert not gaps.any()


@pytest.mark.parametrize("origin", [0.0, 1e4])
@pytest.mark.parametrize("dimension", [3, 20])
def test_a_center_in_a_flat_hull_has_the_image_of_the_flat_fit(
    core, n_threads, rng, dimension, origin
):
    basis = np.linalg.qr(rng.standard_normal((dimension, 3)))[0].T
    flat, flat_centers = rng.random((400, 2)), rng.random((20, 2))
    points, centers = (origin + v @ basis[:2] for v in (flat, flat_centers))
    successors = rng.standard_normal((400, dimension))
    expected = [
        reference.local_regression(flat, successors, c, 30, np.inf)[0] for c in flat_centers
    ]
    images, _, ranks, norms, _, gaps = core.fit_locally(
        points, successors, centers, 30, np.inf, n_threads
    )
    assert_allclose(images, expected, atol=1e-9)
    assert_array_equal(ranks, 3)
    assert np.isinf(norms).all()
    assert not gaps.any()

    off_hull = core.fit_locally(points, successors, centers + 0.1 * basis[2], 30, np.inf, n_threads)
    assert np.isfinite(off_hull[0]).all()
    assert (off_hull[5] >= 0.0999).all()


def test_thin_directions_are_still_used(core, rng):
    points = rng.uniform(-1, 1, (200, 3)) * [1, 1e-5, 1e-10]
    slopes, centers = np.diag([1, 1e5, 1e10]), points[:9] / 2
    images, _, ranks, norms, *_ = core.fit_locally(points, points @ slopes, centers, 25, np.inf, 1)
    assert_allclose(images, centers @ slopes, atol=1e-9)
    assert_array_equal(ranks, 4)
    assert (norms > 1e9).all()


@pytest.mark.parametrize("most", [1, 2, 5, 6])
def test_too_few_neighbors_interpolate_a_sampled_center(core, n_threads, rng, most):
    points, successors = rng.random((2, 80, 6))
    images, counts, ranks, _, _, gaps = core.fit_locally(
        points, successors, points[:20], most, np.inf, n_threads
    )
    assert_allclose(images, successors[:20], atol=1e-12)
    assert_array_equal([counts, ranks], most)
    assert not gaps.any()


def test_duplicates_average_their_successors(core, rng):
    points, successors = np.full((11, 3), 0.3), rng.random((11, 3))
    images, _, ranks, _, radii, _ = core.fit_locally(points, successors, points[:1], 99, 0.0, 1)
    assert_allclose(images[0], successors.mean(axis=0))
    assert (ranks[0], radii[0]) == (1, 0)


def test_an_empty_ball_gives_no_image(core, n_threads, rng):
    points = rng.random((50, 2))
    images, counts, *_ = core.fit_locally(points, points, [[0.5, 0.5], [9, 9]], 9, 1.0, n_threads)
    assert_allclose(images, [[0.5, 0.5], [np.nan, np.nan]])
    assert_array_equal(counts, [9, 0])
