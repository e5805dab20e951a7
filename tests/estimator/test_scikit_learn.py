"""One long series, with inputs, in scikit-learn's searches and pipelines."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import koopdde as kd
from toy_data import estimator, plant, spirals

pytestmark = pytest.mark.filterwarnings("error")

Y, U = (part[0] for part in plant(1, 300))
LOG = pd.DataFrame({"level": Y[:, 0], "valve": U[:, 0]})


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def linear(**changes):
    return estimator(n_centers=0, **changes)


def search(cv=None):
    return GridSearchCV(
        linear(), {"delay": [1, 2]}, cv=cv or TimeSeriesSplit(2), error_score="raise"
    )


def scores_by_hand():
    return [
        np.mean(
            [
                linear(delay=delay).fit(Y[:k], inputs=U[:k]).score(Y[k:][:100], inputs=U[k:][:100])
                for k in (100, 200)
            ]
        )
        for delay in (1, 2)
    ]


def test_routing_needs_no_requests(routing):
    found = search().fit(Y, inputs=U)
    assert_allclose(found.cv_results_["mean_test_score"], scores_by_hand(), atol=1e-12)
    assert found.best_params_ == {"delay": 2}
    assert found.score(Y, inputs=U) > -1e-6


def test_a_frame_needs_no_routing():
    found = search().fit(LOG, inputs="valve")
    assert_allclose(found.cv_results_["mean_test_score"], scores_by_hand(), atol=1e-12)


def test_inputs_that_cannot_reach_the_score_or_be_split_come_with_the_remedy():
    with pytest.raises(ValueError, match="enable_metadata_routing=True"):
        search().fit(Y, inputs=U)
    with pytest.raises(ValueError, match="give inputs its last row"):
        search().fit(Y, inputs=U[:-1])


def test_a_pipeline_scores_with_and_without_routing():
    pipeline, scaled = make_pipeline(StandardScaler(), linear()), (Y - Y.mean()) / Y.std()
    with sklearn.config_context(enable_metadata_routing=True):
        expected = linear().fit(scaled, inputs=U).score(scaled, inputs=U)
        assert pipeline.fit(Y, inputs=U).score(Y, inputs=U) == pytest.approx(expected, abs=1e-9)
        with pytest.raises(ValueError, match="sample_weight"):
            pipeline.score(Y, inputs=U, sample_weight=np.ones(len(Y)))
    assert pipeline.fit(Y).score(Y) == pytest.approx(linear().fit(scaled).score(scaled))


def test_kfold_takes_whole_trajectories():
    assert np.isfinite(cross_validate(linear(), spirals(), cv=KFold(3))["test_score"]).all()


def test_a_list_of_names_is_not_split_in_silence():
    names = ["valve", "fan"]
    log = LOG.assign(fan=np.cos(np.arange(300) ** 2))
    tables = [log[:150], log[150:]]

    def inputs_of_folds(x, **params):
        folds = cross_validate(linear(), x, cv=2, params=params, return_estimator=True)
        return [model._fitted.columns.input_names for model in folds["estimator"]]

    for given in (names, tuple(names), np.array(names)):
        with pytest.warns(UserWarning, match=r"splits a list of names.*Trajectories\(tables"):
            inputs_of_folds(tables, inputs=given)
    assert inputs_of_folds(log, inputs=log.columns[1:]) == [names, names]
    assert inputs_of_folds(kd.Trajectories(tables, inputs=names)) == [names, names]
    assert inputs_of_folds(log, inputs=names) == [names, names]
    assert inputs_of_folds(2 * tables, inputs=names) == [names, names]
    assert linear().fit([log], inputs=["fan"])._fitted.columns.names == ["level", "valve"]


def test_kfold_splits_a_frame_at_the_held_out_block():
    with pytest.warns(UserWarning, match="Split at 1 gap"):
        folds = cross_validate(
            linear(), LOG, cv=3, params={"inputs": "valve"}, return_estimator=True
        )
    assert [model.report_.n_pairs for model in folds["estimator"]] == [197, 194, 197]
