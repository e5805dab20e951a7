import numpy as np
import pytest
from matplotlib.figure import Figure

import koopdde as kd
from toy_data import fitted, plant, spirals

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def result():
    return kd.spectrum(fitted(), spirals(), 7)


@pytest.mark.parametrize("rates", [False, True])
def test_each_mode_is_a_point_coloured_by_its_residual(result, rates):
    ax = Figure().add_subplot()
    assert kd.plot.spectrum(result, rates=rates, ax=ax) is ax
    (points,) = ax.collections
    values = result.rates if rates else result.eigenvalues
    np.testing.assert_array_equal(points.get_offsets()[::-1], np.c_[values.real, values.imag])
    np.testing.assert_array_equal(points.get_array()[::-1][1:], result.residuals[1:])
    assert points.colorbar.ax.get_ylabel() == "residual"
    guide = ax.lines[0].get_xydata()
    np.testing.assert_allclose(guide[:, 0] if rates else np.hypot(*guide.T) - 1, 0, atol=1e-12)


def test_a_residual_of_zero_has_a_colour():
    ax = kd.plot.spectrum(kd.spectrum(fitted(n_centers=0), spirals(), 1))
    ax.figure.draw_without_rendering()
    assert ax.collections[0].get_facecolors()[0, 3] == 1


def test_the_scores_are_a_curve_with_the_delay_marked():
    x, u = plant()
    estimate = kd.estimate_delay(x, 1.0, max_delay=6, inputs=u)
    ax = Figure().add_subplot()
    assert kd.plot.delay_scores(estimate, ax=ax) is ax
    curve, mark = ax.lines
    np.testing.assert_array_equal(curve.get_xydata().T, [estimate.candidates, estimate.scores])
    assert list(mark.get_xdata()) == [estimate.delay] * 2


def test_without_a_delay_nothing_is_marked():
    with pytest.warns(UserWarning, match="No delay"):
        estimate = kd.estimate_delay(np.random.default_rng(0).random(200), 1.0, max_delay=10)
    ax = kd.plot.delay_scores(estimate)
    assert (len(ax.lines), ax.get_title()) == (1, "no delay stands out")


def test_the_wrong_result_is_named(result):
    with pytest.raises(ValueError, match=r"koopdde\.estimate_delay.*not Spectrum"):
        kd.plot.delay_scores(result)
    with pytest.raises(ValueError, match=r"koopdde\.spectrum.*not KoopmanDDE"):
        kd.plot.spectrum(fitted())
