from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import koopdde as kd


@pytest.fixture(scope="module")
def evaluation():
    x = np.sin(0.3 * np.arange(300))
    model = kd.KoopmanDDE.paper(1.5, 0.5, n_nodes=2, n_centers=30).fit(x[:200])
    return kd.evaluate(model, x[200:], n_steps=4)


def shaded_heights(ax):
    return np.concatenate([path.vertices[:, 1] for path in ax.collections[0].get_paths()])


def test_the_mean_is_a_line_between_the_best_and_the_worst(evaluation):
    ax = kd.plot.errors(evaluation)
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [0.5, 1, 1.5, 2])
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), evaluation.mean[1:])
    assert set(shaded_heights(ax)) == {*evaluation.best[1:], *evaluation.worst[1:]}
    assert ax.get_yscale() == "log"
    assert ax.get_legend() is None


def test_models_are_compared_on_one_axes(evaluation):
    ax = Figure().add_subplot()
    assert kd.plot.errors(evaluation, label="small", ax=ax) is ax
    kd.plot.errors(replace(evaluation, worst=1e6 * evaluation.worst), label="large", ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["small", "large"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert ax.get_ylim()[1] >= 1e6 * evaluation.worst[1:].max()


@pytest.mark.filterwarnings("error")
def test_divergence_is_marked_and_shaded_to_the_edge(evaluation):
    mean = np.array([0, 1, 2, 1e300, np.inf])
    ax = kd.plot.errors(replace(evaluation, mean=mean, worst=2 * mean))
    ax.figure.draw_without_rendering()
    assert ax.lines[1].get_xdata()[0] == 1.5
    assert "diverges" in ax.get_legend().get_texts()[0].get_text()
    assert 4 < ax.get_ylim()[1] < 100
    kd.plot.errors(replace(evaluation, worst=np.full(5, 1e6)), ax=ax)
    assert 1e6 < ax.get_ylim()[1] < shaded_heights(ax).max()


@pytest.mark.filterwarnings("error")
def test_an_exact_model_gets_a_linear_scale(evaluation):
    zeros = np.zeros(5)
    ax = kd.plot.errors(replace(evaluation, mean=zeros, best=zeros, worst=zeros))
    ax.figure.draw_without_rendering()
    assert ax.get_yscale() == "linear"


def test_wrong_arguments_are_named(evaluation):
    with pytest.raises(ValueError, match=r"result of koopdde\.evaluate"):
        kd.plot.errors(evaluation.mean)
    with pytest.raises(ValueError, match="one matplotlib Axes, not Figure"):
        kd.plot.errors(evaluation, ax=Figure())
