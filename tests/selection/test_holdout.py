"""What the searches hold out, and the ladders that the search for settings walks on."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from koopdde._data.grid import HistoryGrid
from koopdde._data.record import Record
from koopdde._model.layout import ChannelSummary, Layout
from koopdde._model.samples import Samples
from koopdde._selection.validation import held_out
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
