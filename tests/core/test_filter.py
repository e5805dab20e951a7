"""The extended Kalman filter against a textbook one, and its slopes against differences."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from koopdde._data.record import Record
from koopdde._model.samples import Samples, filter_settings
from koopdde._model.signals import Equations, KernelTerm, Signal
from koopdde._native import core
from model import plain_signals
from model.hidden_models import EVERY_KIND, equations_of, table_of

N, WIDTH, LAG = 2, 3, 3
PROCESS, MEASUREMENT = np.array([0.01, 0.002]), np.array([0.04, 0.09])


def problem(seed, missing=0.2, lengths=(40,)):
    """Two channels and an input, with random nonlinear equations and a record that has holes."""
    rng, lengths = np.random.default_rng(seed), np.array(lengths)
    values = rng.standard_normal((lengths.sum(), N)) / 2
    ages = np.concatenate([np.arange(length) for length in lengths])
    values[(rng.random(values.shape) < missing) & (ages > LAG)[:, None]] = np.nan
    record, signals = Record(values, rng.uniform(-1, 1, (len(values), 1)), lengths), []
    for channel, rank in enumerate((1, 2)):
        numbers = rng.choice((LAG + 1) * WIDTH, 5, replace=False).tolist()
        taps = tuple(divmod(number, LAG + 1) for number in numbers)
        places = rng.normal(size=(rank, 5)) / 8, rng.uniform(-0.4, 0.4, (6, rank))
        term = KernelTerm(taps, *places, rng.normal(size=6) / 4, 3)
        slopes = dict(zip(taps, rng.normal(size=5) / 4, strict=True))
        noise = {"process": PROCESS[channel], "measurement": MEASUREMENT[channel]}
        signals.append(Signal(slopes, 0.1, {taps[:2]: 0.1}, (term,), owner=channel, **noise))
    return Equations(N, 1, tuple(signals)), record


def filtered(equations, record, n_given=LAG + 1, n_threads=1):
    stretches, last = Samples(record, n_given).compiled, np.array([len(record.values) - 1])
    return core.FilterRun(
        equations.compiled, stretches, filter_settings(50), True, last, 1, n_threads
    )


def textbook(equations, record, gains=None):
    """The predictions, the last estimate, the gains, which may be given, and the variances of the
    innovations. The state is the whole window, newest sample first."""

    def step(states, k):
        tables = np.zeros((len(states), LAG + 2, WIDTH))
        tables[:, :-1, :N] = states.reshape(len(states), -1, N)[:, ::-1]
        tables[:, :-1, N:] = record.inputs[k - LAG : k + 1]
        return np.c_[plain_signals.run(equations, tables, LAG)[:, -1, :N], states[:, :-N]]

    state, predictions, found, variances = record.values[LAG::-1].ravel(), [], [], []
    covariance = np.diag(np.tile(MEASUREMENT, LAG + 1))
    for k in range(LAG, len(record.values) - 1):
        nudges = 1e-6 * np.eye(len(state))
        slopes = (step(state + nudges, k) - step(state - nudges, k)).T / 2e-6
        state, covariance = step(state[None], k)[0], slopes @ covariance @ slopes.T
        covariance[:N, :N] += np.diag(PROCESS)
        for i, sample in enumerate(record.values[k + 1]):
            predictions.append(state[i])
            variances.append(covariance[i, i] + MEASUREMENT[i])
            if not np.isnan(sample):
                gain = covariance[:, i] / (covariance[i, i] + MEASUREMENT[i])
                found.append(gains[len(found)] if gains else gain)
                state = state + found[-1] * (sample - state[i])
                covariance = covariance - np.outer(gain, covariance[i])
    return np.reshape(predictions, (-1, N)), state[:N], found, np.reshape(variances, (-1, N))


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([0.0, 0.3]))
def test_the_filter_is_the_textbook_one(seed, missing):
    equations, record = problem(seed, missing, (25,))
    run, (predictions, estimate, *_) = filtered(equations, record), textbook(equations, record)
    assert_allclose(run.predictions[LAG + 1 :], predictions, atol=1e-7)
    assert_allclose(run.snapshots[0, :N], estimate, atol=1e-7)


def in_any_units(inputs):
    offset, scale = 3 + np.arange(inputs.shape[2]), 0.5 + np.arange(inputs.shape[2])
    return inputs * scale + offset, offset, scale


def variances_after(equations, record, n_steps, root=None, n_given=LAG + 1):
    """Of forecasts of each trajectory's last `n_steps` samples. `root` has a row for each
    parameter."""
    histories = Samples(record.cut_out(record.firsts, record.lengths - n_steps), n_given)
    stretches = histories.stretches(Samples(record).paces)
    root = np.empty((0, 0)) if root is None else root
    inputs = record.inputs[np.cumsum(record.lengths)[:, None] + np.arange(-n_steps, 0) - 1]
    out = np.empty((len(inputs), n_steps * equations.n_channels))
    given = equations.compiled, stretches, filter_settings(50), np.arange(len(root)), root
    core.forecast_variances(*given, *in_any_units(inputs), out, 2)
    return out.reshape(len(out), n_steps, -1)


def sensitivities(equations, record, n_steps, direction, n_given=LAG + 1):
    """The size of those forecasts' slopes along `direction`."""
    large, without = (
        variances_after(equations, record, n_steps, root, n_given)
        for root in (1e6 * direction[:, None], None)
    )
    return np.sqrt(large - without) / 1e6


def test_the_variances_of_a_forecast_are_the_textbook_ones():
    equations, record = problem(1, 0.3, (30,))
    record.values[-12:] = np.nan
    expected = textbook(equations, record)[3][-12:]
    assert_allclose(variances_after(equations, record, 12)[0], expected, rtol=1e-7)


@pytest.mark.parametrize("is_triangle", [False, True])
def test_the_variances_of_the_columns_of_a_root_add_up(is_triangle):
    equations, record = problem(2, lengths=(20,) * 9)
    root = np.random.default_rng(0).normal(size=(len(equations.compiled.parameters), 19))
    root = np.tril(root) if is_triangle else root
    expected = variances_after(equations, record, 6)
    expected += sum(sensitivities(equations, record, 6, column) ** 2 for column in root.T)
    assert_allclose(variances_after(equations, record, 6, root), expected, rtol=1e-10)


def differences(function, equations, direction):
    parameters = equations.compiled.parameters
    up, down = (
        function(equations.with_parameters(parameters + h * direction)) for h in (1e-6, -1e-6)
    )
    return np.abs(up - down) / 2e-6


@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_the_sensitivities_are_those_of_finite_differences_under_fixed_gains(seed):
    equations, record = problem(seed, 0.4, (30, 20))
    direction = np.random.default_rng(seed).normal(size=len(equations.compiled.parameters))
    record.values[np.r_[22:30, 42:50]] = np.nan
    for i, own in enumerate(sensitivities(equations, record, 8, direction)):
        piece = record.cut_out(record.firsts[i : i + 1], record.lengths[i : i + 1])
        replay = partial(textbook, record=piece, gains=textbook(equations, piece)[2])
        expected = differences(lambda moved, replay=replay: replay(moved)[0], equations, direction)
        assert_allclose(own, expected[-8:], atol=1e-6)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_sensitivities_pass_through_hidden_signals(kind):
    equations, table = equations_of(kind), table_of(kind)[:50]
    values, inputs = np.hsplit(table[:, : equations.n_seen].copy(), [equations.n_channels])
    values[12:] = np.nan
    record, rng = Record(values, inputs, np.array([50])), np.random.default_rng(0)
    # A delay has no parameters but its law's.
    counts = [signal.n_parameters for signal in equations.signals]
    is_free = np.repeat([not signal.delay for signal in equations.signals], counts)
    direction = rng.normal(size=len(is_free)) * is_free
    expected = differences(lambda own: filtered(own, record, 12).predictions, equations, direction)
    assert_allclose(
        sensitivities(equations, record, 38, direction, 12)[0], expected[12:], atol=1e-6
    )


def test_threads_and_neighbouring_trajectories_change_nothing():
    equations, record = problem(0, lengths=(30, 45, 20))
    together = filtered(equations, record, n_threads=2).predictions
    for i, first in enumerate(record.firsts):
        own = filtered(
            equations, record.cut_out(record.firsts[i : i + 1], record.lengths[i : i + 1])
        )
        assert_array_equal(own.predictions, together[first : first + record.lengths[i]])


@pytest.mark.parametrize("kind", EVERY_KIND)
@pytest.mark.parametrize(("depth", "process"), [(0, 1e-3), (2, 1e-3), (50, 1e-3), (50, 0.0)])
def test_trajectories_side_by_side_get_the_very_numbers_of_each_alone(kind, depth, process):
    """With holes and spikes at other places in each, and with spare lanes."""
    equations, rng = equations_of(kind, process, 1e-3), np.random.default_rng(0)
    equations = replace(equations, is_joint=depth > 2)
    seen = np.hsplit(table_of(kind)[:, : equations.n_seen], [equations.n_channels])
    lengths = rng.permutation([90] * 13 + [40] * 4 + [17])
    record = Record(*seen, np.array([240])).cut_out(rng.integers(150, size=18), lengths)
    record.values[rng.random(record.values.shape) < 0.1] = np.nan
    record.values[rng.random(record.values.shape) < 0.1] += 3
    root = rng.normal(size=(len(equations.compiled.parameters), 11)) / 100
    plans, rules = rng.uniform(-1, 1, (18, 30, 2)), filter_settings(depth, 5.0, None, 1)

    def results(own, inputs):
        given = equations.compiled, Samples(own, 2).stretches(np.ones(equations.n_seen)), rules
        run = core.FilterRun(*given, False, np.cumsum(own.lengths) - 1, 12, 2)
        variances = np.empty((len(inputs), 30 * equations.n_channels))
        core.forecast_variances(
            *given, np.arange(len(root)), root, *in_any_units(inputs), variances, 2
        )
        return run.predictions, run.variances, run.snapshots, variances

    alone = [
        results(record.cut_out(record.firsts[[i]], lengths[[i]]), plans[[i]]) for i in range(18)
    ]
    for together, *parts in zip(results(record, plans), *alone, strict=True):
        assert np.isfinite(together).all()
        assert_array_equal(together, np.vstack(parts))


@pytest.mark.parametrize("window", [1, 2, 3, 8, 13, 29, 30, 31, 100])
def test_saturation_adds_the_square_of_the_growth_within_a_window(window):
    variances = np.random.default_rng(0).lognormal(-2, 2, (4, 30, 3))
    variances[0, 20:] = np.inf
    found, ceilings = variances.copy(), np.array([2, np.inf, 5])
    core.saturate(found.reshape(4, -1), ceilings, window, 2)
    peaks = np.stack([variances[:, max(k + 1 - window, 0) : k + 1].max(1) for k in range(30)], 1)
    grown = variances + np.maximum(peaks - variances[:, :1], 0) ** 2
    assert_allclose(found[..., ::2], 1 / np.hypot(1 / grown[..., ::2], 1 / ceilings[::2]), 1e-13)
    assert_array_equal(found[..., 1], variances[..., 1])
