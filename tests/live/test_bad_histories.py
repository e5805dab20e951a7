"""Forecasts and smoothing of records with bad samples, or with a load that the fit never saw."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopdde as kd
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
