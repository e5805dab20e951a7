"""What the searches hold out, and the ladders that the search for settings walks on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import koopdde as kd
from koopdde._data.grid import HistoryGrid
from koopdde._data.record import Record
from koopdde._model.layout import ChannelSummary, Layout
from koopdde._model.samples import Samples
from koopdde._selection import policy
from koopdde._selection.validation import folds, held_out
from koopdde._selection.whole_window.holdout import RecordHoldout
from koopdde._selection.windows import default_nodes, lag_ladder, node_ladder


@given(
    st.lists(st.integers(1, 300), min_size=1, max_size=12), st.integers(1, 9), st.integers(1, 60)
)
def test_no_sample_that_is_forecast_is_a_training_target(lengths, lag, n_steps):
    # Each sample's value is its row.
    values = np.arange(sum(lengths), dtype=float)[:, None]
    record, summary = Record(values, values[:, :0], np.array(lengths)), ChannelSummary.of(values)
    holdout = RecordHoldout(record, summary, lag, n_steps, np.random.default_rng(0))
    layout = Layout(HistoryGrid(lag, 1, lag + 1), 1, np.zeros(1), np.ones(1))
    trajectory = np.repeat(np.arange(len(lengths)), lengths)
    assert holdout.n_folds or max(lengths) < 40
    for fold in range(holdout.n_folds):
        cases, pairs = holdout.cases(fold, layout.grid), holdout.training(fold, layout, 10**6)
        assert pairs.n_pairs
        assert not np.intersect1d(cases.truth, pairs.targets).size
        rows = np.c_[cases.starts, cases.truth[..., 0]].astype(int)
        assert (np.diff(rows) == 1).all()
        assert (trajectory[rows[:, 0]] == trajectory[rows[:, -1]]).all()


def numbered(lengths):
    """Each sample's value is its row."""
    values = np.arange(sum(lengths), dtype=float)[:, None]
    return Samples(Record(values, values[:, :0], np.array(lengths)), 1)


def judged_rows(trials):
    samples = trials.samples
    is_judged = samples.ages > np.repeat(trials.begins, samples.record.lengths)
    return samples.record.values[is_judged, 0]


@given(st.lists(st.integers(10, 30_000), min_size=1, max_size=12), st.integers(1, 300))
def test_the_search_for_a_structure_is_judged_on_samples_that_it_did_not_learn(lengths, n_steps):
    training, trials = held_out(numbered(lengths), n_steps, np.random.default_rng(0))
    assert training.n_predicted
    assert judged_rows(trials).size
    assert not np.intersect1d(judged_rows(trials), training.record.values).size
    assert 1 <= trials.n_steps <= n_steps


def test_of_one_record_the_end_is_held_out():
    training, trials = held_out(numbered([1000]), 50, np.random.default_rng(0))
    rows = np.append(training.record.values, judged_rows(trials))
    assert rows.tolist() == list(range(1000))


def test_of_many_runs_whole_ones_are_held_out_from_their_first_sample():
    training, trials = held_out(numbered([100] * 10), 50, np.random.default_rng(0))
    assert set(training.record.lengths) == set(trials.samples.record.lengths) == {100}
    assert not trials.begins.any()


@given(st.integers(1, 5000), st.integers(1, 300))
def test_the_ladders_hold_their_ends(lag, n_columns):
    lags, counts = lag_ladder(lag), node_ladder(lag, n_columns)
    assert lags == sorted(set(lags))
    assert (lags[0], lags[-1]) == (1, lag)
    assert default_nodes(lag, n_columns) in counts
    assert counts[-1] == 2
    assert counts[0] <= lag + 1


@pytest.mark.parametrize("lengths", [[200], [90, 140], [30, 50, 2, 40], [20] * 12])
def test_the_folds_hold_out_each_sample_once_and_never_learn_from_it(lengths):
    numbers = np.arange(float(sum(lengths)))[:, None]
    samples, held = Samples(Record(numbers, numbers[:, :0], np.array(lengths)), 3), []
    for rest, trials in folds(samples, 10):
        own = trials.samples
        judged = own.record.values[own.ages > np.repeat(trials.begins, own.record.lengths), 0]
        assert not set(judged) & set(rest.record.values[:, 0])
        held += judged.tolist()
    assert sorted(held) == numbers[np.repeat(lengths, lengths) > 3, 0].tolist()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_error_that_is_told_includes_runs_that_were_not_held_out(monkeypatch):
    """Each run has a level of its own, and the model can learn the gain at each by heart."""
    rng = np.random.default_rng(0)
    u = np.stack([rng.uniform(-1, 1, (6, 150)), np.arange(6.0)[:, None] + np.zeros(150)], axis=2)
    gains = np.array([1, 2, 1.5, 3, 1, 4])[:, None]
    y = lfilter([0, 0.3], [1, -0.7], gains * u[..., 0]) + 0.01 * rng.standard_normal((6, 150))

    def told():
        return kd.KoopmanDDE(dt=1).fit(y[..., None], inputs=u).report_.validation.error

    crossed = told()
    monkeypatch.setattr(policy, "MOST_CROSSED", 1)
    assert crossed > 1.2 * told()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_record_that_is_nearly_all_window_has_no_folds_and_is_still_fitted():
    x = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((240, 1)), axis=0)
    assert not list(folds(Samples(Record(x, x[:, :0], np.array([240])), 201), 10))
    assert 0.3 < kd.KoopmanDDE(200, 1).fit(x).report_.validation.error < 3
