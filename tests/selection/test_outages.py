"""Bad stretches of a training record are set aside, and real ones are not."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import koopdde as kd
from koopdde._data.record import Record
from koopdde._data.trajectories import as_trajectories
from koopdde._diagnoses.outages import Outages
from koopdde._diagnoses.spikes import suspected_spikes

SIZE = 600
RNG = np.random.default_rng(0)
U = np.repeat(RNG.uniform(-1, 1, SIZE // 6), 6)
NOISE, OTHER = 0.01 * RNG.standard_normal((2, SIZE))
RAIN = (RNG.random(SIZE) < 0.1) * RNG.exponential(5, SIZE)


def lagging(u, pole=0.8):
    return lfilter([0, 0, 0, 1 - pole], [1, -pole], u)


def changed(values, rows, value):
    values = values.copy()
    values[rows] = value
    return values


def record_of(x, u=None):
    return Record.of(as_trajectories(x, u))


Y, BURST = lagging(U) + NOISE, slice(200, 230)
PULSE = changed(0 * U, BURST, 1)
#: The record, and the columns that are bad in the rows of the burst.
BAD = {
    "a code": (changed(Y, BURST, -127), U, [0]),
    "the largest number": (changed(Y, BURST, 1.7e308), U, [0]),
    "garbage": (changed(Y, BURST, 50 + 100 * OTHER[BURST]), U, [0]),
    "a dropout": (changed(Y + 5, BURST, 0), None, [0]),
    "an input": (Y, changed(U, BURST, 9999), [1]),
    "a code in every column": (changed(Y, BURST, -9999), changed(U, BURST, -9999), [0, 1]),
    "a stuck sensor": (changed(Y, BURST, Y[199]), U, [0]),
    "a stuck sensor without noise": (
        changed(wave := np.sin(np.arange(SIZE) / 9), BURST, wave[199]),
        None,
        [0],
    ),
    "repeated rows": (changed(Y, BURST, Y[199]), changed(U, BURST, U[199]), [0, 1]),
}


@pytest.mark.parametrize("name", BAD)
def test_exactly_the_bad_values_are_found(name):
    x, u, columns = BAD[name]
    found = Outages.of(record_of(x, u), 20)
    expected = changed(np.zeros_like(found.absurd), (BURST, columns), True)
    assert_array_equal(found.absurd | found.repeated, expected)
    assert found.rest().lengths.tolist() == ([200, 370] if 1 in columns else [SIZE])


REAL = {
    "a pulse test": (lagging(PULSE, 0) + NOISE, PULSE + OTHER),
    "an impulse": (lagging(kick := changed(OTHER, 200, 9), 0.3) + NOISE, kick),
    "saturation": (np.clip(Y, -0.3, 0.3), U),
    "a coarse sensor": (np.round(lagging(np.repeat(U[::30], 30)) + NOISE, 1), None),
    "a slow sensor": (np.repeat(Y[::10], 10), U),
    "a motor that is switched off": (Y * (np.arange(SIZE) % 200 < 150), None),
    "a meter that stops": (np.cumsum((1 + 20 * NOISE) * (1 - PULSE)), None),
    "a last step of a quiet input": (Y, np.c_[U, OTHER + (np.arange(SIZE) >= 560)]),
    "a run at another level": ([Y, Y[:50] + 100], None),
    "a quick plant": (U**2 + NOISE, U),
    "a train of wide pulses": ((np.arange(SIZE) % 40 // 5 == 3) + NOISE, None),
    "a short pulse test": (
        lagging(short := PULSE * np.roll(PULSE, 22), 0) + Y / 9,
        np.c_[short, U],
    ),
    "a switch": (np.sign(U) + lagging(U) / 9 + NOISE, None),
    "rain": (RAIN, None),
    "rain with noise": (RAIN + NOISE, None),
    "a train of pulses": ((np.arange(SIZE) % 25 == 7) + NOISE, None),
}


@pytest.mark.parametrize("name", REAL)
def test_real_motion_is_kept(name):
    record = record_of(*REAL[name])
    assert Outages.of(record, 20).rest() is record
    assert not suspected_spikes(record, 100).any()


def test_a_burst_is_found_within_the_range_of_the_rest():
    x = np.sin(np.arange(SIZE) / 30) + NOISE
    spikes = suspected_spikes(record_of(changed(x, slice(40, 46), x[40:46] - 1)), 100)
    assert np.flatnonzero(spikes).tolist() == [*range(40, 46)]


def test_floods_are_kept_but_not_a_spike_among_them():
    floods = lagging(RAIN * RNG.exponential(1, SIZE), 0.1) + lagging(U)
    spikes = suspected_spikes(record_of(changed(floods, 300, -999), RAIN), 100)
    assert np.flatnonzero(spikes).tolist() == [300]


def test_a_fit_names_the_places_and_learns_from_the_rest():
    x, u = (
        changed(changed(Y, slice(300, 305), -127), [400, 410], [3, np.nan]),
        changed(U, 100, 9999),
    )
    with pytest.warns(UserWarning, match="x, u lie far .* at sample 100, samples 300 to 304"):
        model = kd.KoopmanDDE(4, 1).fit(x, inputs=u)
    assert model.report_.spikes.tolist() == [[0, k, 0] for k in [*range(300, 305), 400]]
    assert model.report_.n_missing == 1
    assert np.abs(model.forecast(Y[:500], 100, inputs=U)[:, 0] - lagging(U)[500:]).max() < 0.01


def test_a_train_of_pulses_is_forecast_and_smoothed_but_for_a_spike():
    pulses = 1.0 * (np.arange(SIZE) % 25 == 0)
    with pytest.warns(UserWarning, match="periodic"):
        model = kd.KoopmanDDE("auto", 1).fit((pulses + NOISE)[:500])
    assert np.abs(model.forecast((pulses + NOISE)[:510], 90)[:, 0] - pulses[510:]).max() < 0.05
    smoothed = kd.smooth(model, changed(pulses + NOISE, 310, 9))
    assert np.abs(np.ravel(smoothed) - pulses).max() < 0.05
