"""An automatic support keeps the rows of a sparse Gram matrix short, however many centers."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

import koopdde as kd
from koopdde._selection.whole_window import search

STATES = np.random.default_rng(0).random((5000, 2))


def true_map(z):
    return z + 0.03 * np.sin(3 * z[:, ::-1])


def fit(**settings):
    model = kd.KoopmanDDE.paper(1, 0.1, n_nodes=2, n_neighbors=8, solver="sparse", ridge=1e-4)
    return model.set_params(affine=True, **settings).fit_pairs(STATES, true_map(STATES))


def test_the_support_shrinks_beyond_the_centers_that_were_validated(monkeypatch):
    monkeypatch.setattr(search, "_MOST_VALIDATED_CENTERS", 300)
    model = fit(n_centers=2500, support="auto")
    tree, support = KDTree(model.centers_), model.settings_["support"]
    assert 200 < tree.count_neighbors(tree, support) / 2500 < 350
    inner = 0.2 + 0.6 * STATES[:100]
    assert_allclose(model.predict(inner), true_map(inner), atol=1e-3)


def test_a_given_support_is_kept():
    assert fit(n_centers=400, support=0.9).settings_["support"] == 0.9
