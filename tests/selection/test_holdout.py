"""The folds and the ladders that the search walks on."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from koopdde._data.grid import HistoryGrid
from koopdde._data.record import Record
from koopdde._model.layout import ChannelSummary, Layout
from koopdde._selection.holdout import RecordHoldout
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


@given(st.integers(1, 5000), st.integers(1, 300))
def test_the_ladders_hold_their_ends(lag, n_columns):
    lags, counts = lag_ladder(lag), node_ladder(lag, n_columns)
    assert lags == sorted(set(lags))
    assert (lags[0], lags[-1]) == (1, lag)
    assert default_nodes(lag, n_columns) in counts
    assert counts[-1] == 2
    assert counts[0] <= lag + 1
