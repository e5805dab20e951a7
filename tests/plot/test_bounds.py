import numpy as np
import pytest
from matplotlib.figure import Figure

import koopdde as kd

X = np.random.default_rng(0).random((20, 30, 1))


def bound(test=X, **settings):
    usual = {"n_nodes": 2, "n_centers": 10, "n_neighbors": None}
    return kd.error_bound(kd.KoopmanDDE.paper(2.0, 1.0, **{**usual, **settings}).fit(X), test)


def curves(ax):
    ax.figure.draw_without_rendering()
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.mark.parametrize(
    ("setting", "values"), [("n_nodes", [3, 2]), ("n_centers", [60, 6]), ("radius", [0.5, 0.2])]
)
def test_each_curve_is_its_term_along_the_sweep(setting, values):
    bounds, ax = [bound(**{setting: value}) for value in values], Figure().subplots()
    assert kd.plot.bound_terms(bounds, setting, ax=ax) is ax
    drawn, rising = curves(ax), bounds[::-1]
    np.testing.assert_allclose(drawn["bound"][:, 0], values[::-1], rtol=0.01)
    assert drawn["bound"][:, 1].tolist() == [b.residual for b in rising]
    assert drawn["observed"][:, 1].tolist() == [b.observed.residual for b in rising]
    for name in ("discretization", "interpolation", "regression", "ridge"):
        assert drawn[name][:, 1].tolist() == [getattr(b, name) for b in rising]


def test_infinite_bounds_are_marked_and_absent_curves_left_out():
    bounds = [bound(None, n_neighbors=count, ridge=0.0) for count in (2, 50)]
    ax = kd.plot.bound_terms(bounds, "radius")
    assert set(curves(ax)) == {"bound", "discretization", "interpolation", "regression"}
    assert [(t.get_text(), t.get_position()[0]) for t in ax.texts] == [
        ("∞", bounds[0].constants["rho"])
    ]


def test_bad_arguments():
    for bounds in ([], [1.0], bound()):
        with pytest.raises(ValueError, match="list of results"):
            kd.plot.bound_terms(bounds, "radius")
    with pytest.raises(ValueError, match="setting must be one of"):
        kd.plot.bound_terms([bound()], "support")
