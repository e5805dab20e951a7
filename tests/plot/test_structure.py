from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import koopdde as kd
from dynamics.known_dynamics import on_taps
from model import hidden_models
from toy_data import fitted, plant

pytestmark = pytest.mark.filterwarnings("error")


def test_a_few_links_each_have_a_row_of_lags():
    x, u = plant()
    model = on_taps({(0, 0): 0.0, (1, 2): 0.0}, n_inputs=1)
    model.fit(pd.DataFrame(x[0], columns=["$a$"]), inputs=pd.DataFrame(u[0], columns=["valve"]))
    ax = kd.plot.structure(model)
    ax.figure.draw_without_rendering()
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == [r"\$a\$ ← \$a\$", r"\$a\$ ← valve"]
    dots = [line.get_xydata().tolist() for line in ax.lines if line.get_marker() != "None"]
    assert dots == [[[0, 0]], [[2, 1]]]


def test_many_links_make_a_grid_of_the_longest_lags():
    ring = [{(c, 0): 0.0, (c, 5): 0.0, ((c - 1) % 32, 2): 0.0} for c in range(32)]
    ax = kd.plot.structure(on_taps(*ring).fit(np.random.default_rng(0).random((60, 32))))
    ax.figure.draw_without_rendering()
    wanted = 5 * np.eye(32) + 2 * np.roll(np.eye(32), -1, axis=1)
    np.testing.assert_array_equal(ax.images[0].get_array().filled(0), wanted)
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 32
    assert not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_a_model_without_a_structure_is_named():
    with pytest.raises(ValueError, match="no structure"):
        kd.plot.structure(fitted())
    with pytest.raises(ValueError, match="fitted KoopmanDDE"):
        kd.plot.structure(fitted().report_)


@pytest.mark.parametrize(("kind", "law"), [("moving lag", "depends on"), ("transport", "integral")])
def test_the_law_of_a_moving_lag_stands_under_its_row(kind, law):
    model = hidden_models.model_of(kind)
    (text,) = (t.get_text() for t in kd.plot.structure(model).texts if law in t.get_text())
    assert text.replace("\n", " ") in " ".join(model.report_.hidden)
