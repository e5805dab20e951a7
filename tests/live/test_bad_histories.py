"""Forecasts and smoothing of records with bad samples, or with a load that the fit never saw."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopdde as kd
from koopdde._data.grid import HistoryGrid
from live import heaters
from model.hidden_models import in_units, model_of, table_of
from model.term_models import estimator_of

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("first", "count"), [(0, 5), (150, 40), (190, 3), (196, 4)])
@pytest.mark.parametrize("kind", ["store", "load", "kept curve"])
def test_an_error_code_counts_as_missing(kind, first, count):
    model = model_of(kind, process=1e-6, measurement=1e-4)
    x, u = in_units(model, table_of(kind))
    spoiled, holed = x[:200].copy(), x[:200].copy()
    spoiled[first : first + count], holed[first : first + count] = -127, np.nan
    assert_allclose(*(model.forecast(own, 20, inputs=u[:220]) for own in (spoiled, holed)))


def test_a_burst_within_the_range_is_waited_out():
    y, x, u = heaters.record(220)
    exact = heaters.model()._fitted.surrogate
    noisy = replace(exact, equations=exact.filter.with_variances(*np.full((2, 1), 4e-4)).equations)
    burst, holed = y[:200].copy(), y[:200].copy()
    burst[188:195], holed[188:195] = x[188] + 1, np.nan
    assert_allclose(*(estimator_of(noisy).forecast(own, 20, inputs=u) for own in (burst, holed)))


def test_a_filter_that_has_lost_the_signal_starts_again():
    """A kick that the model's noise does not allow, early enough for a fresh start to miss it."""
    y, x, u = heaters.record(220, u=np.full(220, 0.2))
    kick = np.r_[np.zeros(169), 2.5 * 0.9 ** np.arange(51)]
    forecast = heaters.model().forecast((y + kick)[:200], 20, inputs=u)
    assert_allclose(forecast[:, 0], (x + kick)[200:], atol=0.03)


@pytest.mark.parametrize("load", [0, 0.02, 0.1, 0.4])
def test_smoothing_follows_a_new_load(load):
    y, x, u = heaters.record(800, load=load * (np.arange(800) > 400))
    y[600:605] = -127
    error = np.sqrt(np.mean((kd.smooth(heaters.model(), y, inputs=u) - x) ** 2))
    assert error < (0.5 if load else 0.1) * heaters.NOISE


@pytest.mark.parametrize("drift", [0.012, 0.1])
def test_a_first_window_that_breaks_the_law_does_not_mislead_the_filter(drift):
    """No fit predicts a first window, so a short history may begin where the model is wrong."""
    exact = heaters.model()._fitted.surrogate
    wide = replace(exact, layout=replace(exact.layout, grid=HistoryGrid(19.0, 1.0, 20)))
    steps, u = np.arange(40), np.zeros(40)
    x = np.where(steps < 16, drift * (steps - 16) / 3 + 0.2, 0.2 * 0.9 ** (steps - 16))
    x[:16] *= np.linspace(-1, 1, 17)[:16]
    assert_allclose(estimator_of(wide).forecast(x[:24], 16, inputs=u)[:, 0], x[24:], atol=0.01)
