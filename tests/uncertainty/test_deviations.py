"""Standard deviations and adaptive bands, judged by the errors that they foretell."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
from known_noise import chaos, linear_model, record, rms
from koopdde._data.record import Record
from koopdde._model.ranges import Ranges
from koopdde._model.surrogate import ParameterCovariance
from koopdde._selection.error_factors import with_error_factors
from model.hidden_models import in_units, surrogate_of, table_of
from model.term_models import estimator_of, with_channels


def cut(x, before, after, stride):
    pieces = sliding_window_view(x[:, 0], before + after)[::stride, :, None]
    return pieces[:, :before], pieces[:, before:]


def test_on_chaos_they_grow_with_the_errors_and_saturate():
    x, model = chaos()
    past, truth = cut(x[600:], 2, 150, 20)
    values, deviations, outside = model.forecast(past, 150, return_std=True, return_outside=True)
    ratios = ((values - truth) / deviations)[~outside[:, -1]]
    assert deviations[:, 0].max() < 0.01 * x.std()
    for steps in (slice(1), slice(5, 15), slice(100, None)):
        assert 0.4 < rms(ratios[:, steps]) < 2.5
    assert_allclose(deviations[~outside[:, -1], -1], np.sqrt(2) * x[:600].std(), rtol=1e-3)


def test_the_factors_make_up_for_errors_that_persist():
    """A constant push b leaves b (1 + a + a² + …), where independent ones leave the root."""
    surrogate = linear_model(driven=False, cleans=False)._fitted.surrogate
    surrogate = with_channels(surrogate, slopes={(0, 0): 0.5}, measurement=1e-14)
    level = np.full((2000, 1), 0.06)
    held = Record(level, level[:, :0], np.array([2000]))
    surrogate = with_error_factors(surrogate, held, None, 1)
    model, factors = estimator_of(surrogate), surrogate.error_factors
    values, deviations = model.forecast(level, 100, return_std=True)
    assert_allclose(factors[[0, -1], 0], [1, 2 * np.sqrt(0.75)], rtol=1e-6)
    assert_allclose(deviations, level[:100] - values, rtol=0.05)


def test_a_forecast_that_diverges_has_infinite_deviations():
    surrogate = linear_model(driven=False)._fitted.surrogate
    slopes = {tap: 1e3 * slope for tap, slope in surrogate.equations[0].slopes.items()}
    model = estimator_of(with_channels(surrogate, slopes=slopes))
    values, deviations, _ = model.forecast([1, 2, 3], 200, return_std=True, return_outside=True)
    assert np.isnan(values[-1])
    assert np.isinf(deviations[-1])
    assert (deviations > 0).all()


@pytest.mark.parametrize("shared", [np.ones((3, 3)), np.array([[0, 1, 0], [1, 0, 1], [0, 0, 1]])])
def test_doubt_in_the_parameters_adds_the_squared_slopes_of_the_forecast(shared):
    """Two free parameters take from the same third, as those of an integrator do."""
    surrogate = surrogate_of("resonance", process=1e-6)
    root = np.random.default_rng(0).normal(size=(3, 3)) * shared / 100
    covariance = ParameterCovariance(np.array([0, 4, 6]), np.array([-1, 5, 5]), root)
    x, u = in_units(estimator_of(surrogate), table_of("resonance"))

    def forecast(**changes):
        model = estimator_of(replace(surrogate, **changes))
        return model.forecast(x[:200], 20, inputs=u[:220], return_std=True)

    def moved(step):
        parameters = surrogate.equations.compiled.parameters.copy()
        parameters[[0, 4, 6, 5]] += [*step, -step[1:].sum()]
        return forecast(equations=surrogate.equations.with_parameters(parameters))[0]

    slopes = [(moved(1e-4 * step) - moved(-1e-4 * step)) / 2e-4 for step in root.T]
    added = forecast(covariance=covariance)[1] ** 2 - forecast()[1] ** 2
    assert_allclose(added, np.square(slopes).sum(axis=0), rtol=1e-4)


def test_a_large_batch_gets_the_deviations_of_each_history_alone():
    model, (_, seen, u) = linear_model(), record(3000)
    past, inputs = cut(seen, 60, 200, 3)[0], cut(u, 260, 0, 3)[0]
    together = model.forecast(past, 200, inputs=inputs, return_std=True)[1]
    for i in (0, 500, len(past) - 1):
        alone = model.forecast(past[i], 200, inputs=inputs[i], return_std=True)[1]
        assert_array_equal(together[i], alone)


@pytest.mark.parametrize(
    "shares", [(0.3, 0.7), (0.5, np.inf), (-np.inf, 0.2), (0.5, 0.501), (0.5, 0.5 + 1e-9), (-9, 9)]
)
def test_with_limits_they_are_those_of_the_limited_value(shares):
    """By quadrature, with a forecast held at three deviations beyond its limit at most."""
    surrogate = surrogate_of("store", process=1e-3)
    x, u = in_units(estimator_of(surrogate), table_of("store"))
    low, high = x.min() + np.ptp(x) * np.array(shares)[:, None]
    past = np.clip(x[:40], low, high)
    means, sizes = estimator_of(surrogate).forecast(past, 100, inputs=u[:140], return_std=True)
    ranges = Ranges(low, high, np.array([False]), *np.full((3, 1), np.nan))
    model = estimator_of(replace(surrogate, layout=replace(surrogate.layout, ranges=ranges)))
    values, found = model.forecast(past, 100, inputs=u[:140], return_std=True)
    normal = np.linspace(-9, 9, 18_001)
    drawn = np.clip(means, low - 3 * sizes, high + 3 * sizes) + sizes * normal
    squares = (np.clip(drawn, low, high) - values) ** 2
    expected = np.sqrt(np.average(squares, axis=1, weights=np.exp(-(normal**2) / 2)))
    assert_allclose(found[:, 0], expected, rtol=2e-3)
    assert (found <= np.minimum(1.000001 * sizes, high - low)).all()


def test_saved_and_refitted_models_have_them(tmp_path):
    x, model = chaos()
    model.save(tmp_path / "model.npz")
    expected = model.forecast(x, 10, return_std=True)
    assert_array_equal(kd.load(tmp_path / "model.npz").forecast(x, 10, return_std=True), expected)
    again = kd.KoopmanDDE(**model.settings_).fit(x[:600]).forecast(x, 10, return_std=True)[1]
    assert (np.abs(np.log10(again / expected[1])) < 1).all()


def test_frames_give_frames():
    model, seen = linear_model(driven=False), record(50)[1]
    series = pd.Series(seen[:, 0], np.arange(50.0), name="level")
    values, deviations = model.forecast(series, 4, return_std=True)
    assert deviations.index.equals(values.index)
    assert_array_equal(deviations, model.forecast(seen, 4, return_std=True)[1][:, 0])
    calibration = kd.calibrate(model, record(400)[1], 4, adaptive=True)
    assert_allclose(calibration.interval(series), np.squeeze(calibration.interval(seen)))


def test_an_adaptive_band_is_wide_where_the_history_says_little():
    model, (_, seen, u) = linear_model(), record(20_000)
    # Half of the forecasts start after a gap.
    seen[np.isin(np.arange(len(seen)) % 40, range(13, 23))] = np.nan
    seen[np.arange(len(seen)) % 20 == 3] = record(20_000)[1][3::20]
    past, truth = cut(seen[10_000:], 43, 1, 20)
    inputs = cut(u[10_000:], 43, 1, 20)[0]
    bands = {
        adaptive: kd.calibrate(
            model, seen[:10_000], 1, inputs=u[:10_000], stride=20, adaptive=adaptive
        )
        for adaptive in (False, True)
    }
    lower, upper = bands[True].interval(past, inputs)
    covered, widths = (lower <= truth) & (truth <= upper), upper - lower
    assert 0.84 < covered[::2].mean() < 0.96
    assert 0.84 < covered[1::2].mean() < 0.96
    assert widths[::2].max() < 2 * bands[False].half_width < widths[1::2].min()
    assert bands[True].adaptive
    assert not bands[False].adaptive
    assert "follow each history" in repr(bands[True])
    with pytest.raises(ValueError, match="adaptive must be one of"):
        kd.calibrate(model, seen, 1, inputs=u, adaptive="yes")
