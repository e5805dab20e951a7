"""The warning about kernels that no longer overlap, and its remedy."""

import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import koopdde as kd

pytestmark = pytest.mark.filterwarnings("error")

WAVES = np.linspace(0.5, 1, 8)[:, None, None] * np.sin(0.1 * np.arange(200))[:, None]


def fit(**settings):
    return kd.KoopmanDDE.paper(40, 1, **{"n_nodes": 41, "n_centers": 60, **settings}).fit(WAVES)


def test_the_warning_gives_the_overlap_and_a_support_that_works():
    with pytest.warns(UserWarning, match="support=1 the kernels hardly overlap") as caught:
        narrow = fit(n_nodes=11)
    overlap, support = re.search(r"to (\S+) of .*support=(\S+),", str(caught[0].message)).groups()
    r, m = np.median(np.sort(squareform(pdist(narrow.centers_)))[:, 1]), 11 // 2 + 3
    assert float(overlap) == pytest.approx((1 - r) ** m * (1 + m * r), rel=0.05)
    wide = fit(n_nodes=11, support=float(support))
    with pytest.warns(kd.ExtrapolationWarning):
        before = kd.evaluate(narrow, WAVES, n_steps=30).rmse[0]
    assert kd.evaluate(wide, WAVES, n_steps=30).rmse[0] < before / 50


@pytest.mark.parametrize("settings", [{"n_nodes": 3}, {"affine": True}, {"n_centers": 1}])
def test_no_warning_where_there_are_no_gaps_to_speak_of(settings):
    assert not fit(**settings).report_.notes
