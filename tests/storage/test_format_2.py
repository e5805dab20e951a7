"""The way from formats 1 and 2, whose files are never written again."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import koopdde as kd
from storage.editing import WRONG_VALUES, Editor
from storage.kinds import forecast
from storage.recorded import RECORDS, answers
from storage.test_round_trip import EXPECTED, FIXTURES, reloaded

#: Their contents are in the equations now.
REPLACED = {"weights", "images", "process_noise", "measurement_noise"}


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    return Editor(FIXTURES.with_name("format2") / "terms.npz", tmp_path_factory.mktemp("format"))


@pytest.mark.parametrize("name", EXPECTED)
def test_format_1_becomes_todays_with_nothing_lost(name, tmp_path):
    old = kd.load(FIXTURES / f"{name}.npz")
    assert old.feedthrough is old.settings_["feedthrough"] is False
    again = reloaded(old, tmp_path)
    assert again.get_params() == old.get_params()
    assert_array_equal(forecast(again), forecast(old))
    with np.load(FIXTURES / f"{name}.npz") as before, np.load(tmp_path / "model.npz") as after:
        for member in set(before) - {"model.json"}:
            assert_array_equal(after[member], before[member])


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("taps", [0, 1, 99], r"below \d+"),
        ("taps", [0, 1, -1], r"below \d+"),
        ("taps", [0, 1, 2], "number for each tap"),
        ("taps", None, "taps is None"),
        ("projection", None, "projection is None"),
        ("projection", [[1.0] * 2] * 7, "up to 6 rows"),
        ("projection", [[1.0, np.nan]], "holds NaN"),
        ("first", 30, "do not follow the centers"),
        ("count", 1, "do not (follow|end at the last)"),
        ("reach", "nan", "reach is"),
    ],
)
def test_faults_in_a_term_are_named(editor, key, value, message):
    with pytest.raises(ValueError, match=message):
        editor.load(("surrogate", "terms", 0, key), value)


@settings(max_examples=200)
@given(st.data(), st.sampled_from(WRONG_VALUES))
def test_a_wrong_entry_is_refused_or_harmless(editor, data, value):
    try:
        model = editor.load(data.draw(st.sampled_from(editor.paths)), value)
    except ValueError:
        return
    x, u = RECORDS["terms"]
    assert model.forecast(x[:50], 9, u[:59], return_outside=True)[0].shape == (9, 2)


@pytest.mark.parametrize("name", RECORDS)
def test_format_2_always_loads(name, tmp_path):
    """These files stand for users' saved models. Add to them, and never write them again."""
    folder = FIXTURES.with_name("format2")
    expected = json.loads((folder / "answers.json").read_text())[name]
    model = kd.load(folder / f"{name}.npz")
    found = answers(name, model)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, rtol=0, atol=1e-8, err_msg=key)
    assert repr(model.report_).startswith("Fitted to")
    assert answers(name, reloaded(model, tmp_path)) == found
    gone = REPLACED if model.settings_["structure"] else set()
    with np.load(folder / f"{name}.npz") as before, np.load(tmp_path / "model.npz") as after:
        for member in set(before) - {"model.json", *gone}:
            assert_array_equal(after[member], before[member])


def test_the_stored_files_hold_what_format_2_added():
    terms, noisy, direct, named = (
        kd.load(FIXTURES.with_name("format2") / f"{name}.npz")
        for name in ("terms", "noisy", "feedthrough", "unforced")
    )
    assert "x2 ← x2 at lag 0; x1 at lag 1" in repr(terms.report_)
    assert noisy.report_.spikes[:, 1].tolist() == [310, 455]
    assert noisy.report_.n_missing == 17
    assert noisy.report_.noise == pytest.approx([0.1 / np.sqrt(12)], rel=0.05)
    assert direct.settings_["feedthrough"]
    assert list(named.forecast(RECORDS["unforced"][0], 1)) == ["Größe"]
