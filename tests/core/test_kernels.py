"""Wendland kernels, liftings, their weighted sums and the sums' Jacobians."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reference

# Wendland, Scattered Data Approximation, table 9.1, scaled to Φ(0) = 1.
CLOSED_FORMS = {
    (3, 1): lambda r: (1 - r) ** 4 * (4 * r + 1),
    (3, 2): lambda r: (1 - r) ** 6 * (35 * r**2 + 18 * r + 3) / 3,
    (3, 3): lambda r: (1 - r) ** 8 * (32 * r**3 + 25 * r**2 + 8 * r + 1),
    (5, 1): lambda r: (1 - r) ** 5 * (5 * r + 1),
    (5, 2): lambda r: (1 - r) ** 7 * (16 * r**2 + 7 * r + 1),
}
# Dimension, centers, points: on and beside the edges of vectors, tiles and buckets.
SIZES = [
    (2, 1, 1),
    (2, 513, 97),
    (3, 63, 25),
    (6, 257, 7),
    (7, 64, 193),
    (33, 129, 5),
    (301, 65, 9),
]


def lifted(core, points, affine, levels, n_threads=1):
    size = affine * (points.shape[1] + 1) + sum(len(level[0]) for level in levels)
    out = np.full((len(points), size), np.nan)
    core.Lifting(points.shape[1], affine, levels).write(points, out, n_threads)
    return out


def cloud(rng, count, dimension):
    """Points near a plane, as delay states are: about 1 across in any dimension."""
    plane = np.linalg.qr(rng.standard_normal((dimension, 2)))[0].T
    return rng.random((count, 2)) @ plane + 0.02 * rng.random((count, dimension)) / dimension**0.5


def random_expansion(core, rng, dimension, affine, levels, n_outputs):
    """An Expansion with random weights and units, NumPy's version of it, and its units."""
    size = affine * (dimension + 1) + sum(len(level[0]) for level in levels)
    weights, bias = rng.standard_normal((size, n_outputs)), rng.standard_normal(n_outputs)
    offset, scale = rng.standard_normal(dimension), rng.uniform(0.5, 2, dimension)

    def plain(x):
        return bias + reference.observables((x - offset) / scale, affine, levels) @ weights

    made = core.Expansion(dimension, affine, levels, weights, offset, scale, bias)
    return made, plain, lambda scaled: scaled * scale + offset


@pytest.mark.parametrize(("dimension", "smoothness"), CLOSED_FORMS)
def test_kernels_have_their_closed_forms(core, dimension, smoothness):
    r = np.linspace(0, 1.5, 61)
    expected = CLOSED_FORMS[dimension, smoothness](np.minimum(r, 1))
    points = 2 * r[:, None] * np.eye(dimension)[-1]
    values = lifted(core, points, False, [(np.zeros((1, dimension)), 2.0, smoothness)])[:, 0]
    assert_allclose(values, expected, atol=1e-14)
    assert_allclose(reference.wendland(r, dimension, smoothness), expected, atol=1e-14)
    assert not values[r >= 1].any()


@pytest.mark.parametrize("smoothness", [1, 2, 3])
@pytest.mark.parametrize("dimension", [2, 3, 8, 51, 400])
def test_gram_matrices_are_positive_definite(core, rng, dimension, smoothness):
    centers = rng.standard_normal((60, dimension))
    gram = lifted(core, centers, False, [(centers, 3.0 * dimension**1.5, smoothness)])
    assert_allclose(gram, gram.T, atol=1e-13)
    assert_allclose(np.diag(gram), 1, atol=1e-12)
    assert np.linalg.eigvalsh(gram)[0] > 0
    assert np.median(gram) > 0.1, "a Gram matrix close to the identity would prove nothing"


@pytest.mark.parametrize("support", [0.1, 1.0, 50.0])
@pytest.mark.parametrize(("dimension", "n_centers", "n_points"), SIZES)
def test_lifting_matches_numpy(core, n_threads, rng, dimension, n_centers, n_points, support):
    centers, points = np.split(cloud(rng, n_centers + n_points, dimension), [n_centers])
    levels = [(centers, support, smoothness) for smoothness in (1, 2, 3)]
    for affine in (False, True):
        expected = reference.observables(points, affine, levels)
        assert_allclose(lifted(core, points, affine, levels, n_threads), expected, atol=1e-12)


def test_kernels_keep_their_digits_far_from_the_origin(core, rng):
    centers, points = np.split(1e6 + cloud(rng, 200, 4), 2)
    expected = reference.kernel(points, centers, 3.0, 2)
    assert_allclose(lifted(core, points, False, [(centers, 3.0, 2)]), expected, atol=1e-13)


@pytest.mark.parametrize("distance", [1e3, 1e160, 1e308])
@pytest.mark.parametrize("support", [0.1, 10.0])
def test_kernels_vanish_at_any_distance(core, rng, support, distance):
    levels, points = [(cloud(rng, 300, 3), support, 1)], distance * np.array([[1, -1, 1.0]])
    assert not lifted(core, points, False, levels).any()
    total = core.Expansion(3, False, levels, np.ones((300, 1)), np.zeros(3), np.ones(3), np.ones(1))
    assert total.evaluate(points, 1) == 1


@pytest.mark.parametrize("support", [0.1, 5.0])
@pytest.mark.parametrize(("dimension", "n_centers", "n_points"), SIZES)
def test_expansion_matches_numpy(core, n_threads, rng, dimension, n_centers, n_points, support):
    centers, points = np.split(cloud(rng, n_centers + n_points, dimension), [n_centers])
    for index, n_outputs in enumerate([1, 2, 6, 12, 13, 67]):
        levels = [(centers, support, 1 + index % 3), (centers[:40], 2 * support, 2)][
            : 1 + index % 2
        ]
        made, plain, units = random_expansion(core, rng, dimension, index > 2, levels, n_outputs)
        assert_allclose(made.evaluate(units(points), n_threads), plain(units(points)), atol=1e-11)


def test_expansion_without_kernels_is_affine(core, n_threads, rng):
    made, plain, _ = random_expansion(core, rng, 5, True, [], 3)
    points = rng.standard_normal((101, 5))
    assert_allclose(made.evaluate(points, n_threads), plain(points), atol=1e-13)
    assert made.evaluate(points[:0], n_threads).shape == (0, 3)


def test_a_point_that_is_not_a_number_spoils_no_other(core, n_threads, rng):
    centers, points = np.split(cloud(rng, 400, 3), [350])
    for support, n_outputs in [(0.1, 2), (0.1, 20), (5.0, 2), (5.0, 20)]:
        made, plain, units = random_expansion(
            core, rng, 3, True, [(centers, support, 2)], n_outputs
        )
        spoiled = units(points)
        spoiled[7], spoiled[8] = np.nan, np.inf
        values = made.evaluate(spoiled, n_threads)
        assert not np.isfinite(values[7:9]).any()
        others = np.delete(np.arange(50), [7, 8])
        assert_allclose(values[others], plain(spoiled[others]), atol=1e-11)


@pytest.mark.parametrize("smoothness", [1, 2, 3])
@pytest.mark.parametrize(
    ("dimension", "n_centers", "support", "n_outputs"),
    [(2, 300, 0.2, 1), (3, 1, 4.0, 3), (7, 65, 4.0, 17), (110, 20, 30.0, 2)],
)
def test_jacobian_matches_finite_differences(
    core, n_threads, rng, dimension, n_centers, support, n_outputs, smoothness
):
    centers, points = np.split(cloud(rng, n_centers + 29, dimension), [n_centers])
    points[0] = centers[0]  # where r = 0, and Φ'(r) / r must not divide
    levels = [(centers, support, smoothness), (centers[:5], support / 2, smoothness)]
    made, plain, units = random_expansion(core, rng, dimension, smoothness != 2, levels, n_outputs)
    expected = reference.finite_differences(plain, units(points))
    found = made.differentiate(units(points), n_threads).reshape(expected.shape)
    assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())
