"""Signals, their covariance and a search's trace in a file."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import koopdde as kd
from dynamics.known_dynamics import on_taps
from koopdde._fitting.structure import structure_of
from koopdde._model.signals import Equations, Signal
from model.hidden_models import EVERY_KIND, model_of
from model.term_models import term_model, typical
from storage.editing import WRONG_VALUES, Editor
from storage.kinds import DRIVE, RESPONSE, fit
from storage.signal_files import NAMES, answers, built, request_of
from storage.test_round_trip import FIXTURES, reloaded

FOLDER = FIXTURES.with_name("format3")


@pytest.fixture(scope="module")
def editors(tmp_path_factory):
    return {name: Editor(FOLDER / f"{name}.npz", tmp_path_factory.mktemp(name)) for name in NAMES}


@pytest.mark.parametrize("whole", [False, True])
def test_terms_and_an_open_region_survive(whole, tmp_path):
    rng = np.random.default_rng(0)
    model = term_model(rng, 2, 1, ranks=(1, 3, 2), reach=0.5, whole=whole, feedthrough=True)
    layout = model._fitted.surrogate.layout
    request = typical(rng, layout, (6,)), 9, typical(rng, layout, (15,), inputs=True)
    expected = model.forecast(*request, return_outside=True)
    for again in (reloaded(model, tmp_path), pickle.loads(pickle.dumps(model))):
        np.testing.assert_equal(again.forecast(*request, return_outside=True), expected)


@pytest.mark.parametrize("kind", [*EVERY_KIND, *NAMES])
def test_every_kind_of_signal_survives_a_file_and_a_pickle(kind, tmp_path):
    model = built(kind) if kind in NAMES else model_of(kind)
    expected = answers(model)
    for again in (reloaded(model, tmp_path), pickle.loads(pickle.dumps(model))):
        assert answers(again) == expected


@pytest.mark.parametrize("name", NAMES)
def test_format_3_always_loads(name):
    """These files stand for users' saved models. Add to them, and never write them again."""
    expected = json.loads((FOLDER / "answers.json").read_text())[name]
    model = kd.load(FOLDER / f"{name}.npz")
    found = answers(model)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        np.testing.assert_allclose(found[key], values, rtol=0, atol=1e-8, err_msg=key)
    assert repr(model.report_).startswith("Fitted to")


def test_the_stored_files_hold_what_format_3_added():
    every, noisy = (kd.load(FOLDER / f"{name}.npz") for name in NAMES)
    assert len(every.report_.hidden) == 9
    assert [step.verdict for step in noisy.report_.trace] == ["kept", "no better"]
    assert noisy.report_.trace[1].gain == -np.inf
    assert noisy.report_.validation.errors.tolist() == [0.1]
    assert noisy._fitted.surrogate.covariance.lowered.tolist() == [-1, 1, -1]


def hidden(number, *path):
    return "surrogate", "equations", "hidden", number, *path


CURVE, STORE, LOAD, DELAY = 0, 2, 6, 8
SILENT = structure_of(Equations(1, 0, (Signal(),)))["equations"][0]


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (hidden(CURVE, "terms", 0, "taps", 0), [22, 0], "22 is not a whole number from 0 to 21"),
        (hidden(CURVE, "terms", 0, "taps", 0), [0, -1], "-1 is not a whole number"),
        (hidden(CURVE, "terms", 0, "taps", 0), [0, 10**6], "far beyond the window"),
        (hidden(CURVE, "terms", 0, "taps", 0), [11, 1], "in a circle"),
        (hidden(CURVE, "terms", 0, "taps"), [[0, 0]], r"shape \(1, 1\)"),
        (hidden(CURVE, "terms", 0, "projection"), [[1.0, 1.0]] * 7, "7 is not .* 1 to 6"),
        (hidden(CURVE, "terms", 0, "weights", 0), "nan", "finite numbers"),
        (hidden(CURVE, "terms", 0, "reach"), -1, "out of range"),
        (hidden(CURVE, "process"), 1.0, "noise drives a hidden signal that is no store"),
        (hidden(STORE, "start"), None, "in a circle"),
        (hidden(STORE, "start", "columns"), [12], "a start reads no channel"),
        (hidden(LOAD, "start", "persistence"), 2, "out of range"),
        (hidden(DELAY, "delay", "n_points"), 7, "a delay is inconsistent"),
        (hidden(DELAY, "delay", "law"), 19, "in a circle"),
        (("surrogate", "equations", "equations", 0), SILENT, "a channel has no noise"),
        (("surrogate", "equations", "n_inputs"), 3, "its equations are not"),
        (("surrogate", "kind"), "other", "kind is 'other'"),
    ],
)
def test_faults_in_a_signal_are_named(editors, path, value, message):
    with pytest.raises(ValueError, match=message):
        editors["every_signal"].load(path, value)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("doubted", np.array([[0, 2, 6], [-1, -1, -1]]), "of other parameters"),
        ("doubted", np.array([[2, 0, 5], [-1, -1, -1]]), "of other parameters"),
        ("doubted", np.array([[0, 2, 5], [-1, -2, -1]]), "of other parameters"),
        ("covariance_root", np.full((3, 2), np.inf), "covariance_root holds NaN"),
        ("covariance_root", np.ones((2, 2)), "covariance_root is"),
        ("validation_errors", np.ones(2), "validation_errors is"),
        (("report", "trace", 0, "move"), 3, r"trace\[0\].move is 3"),
        (("report", "trace", 1, "gain"), None, r"trace\[1\].gain is None"),
    ],
)
def test_faults_in_the_covariance_and_the_report_are_named(editors, path, value, message):
    with pytest.raises(ValueError, match=message):
        editors["noisy_load"].load(path, value)


@pytest.mark.filterwarnings("ignore::koopdde.ExtrapolationWarning")
@settings(max_examples=300)
@given(st.data(), st.sampled_from(NAMES), st.sampled_from(WRONG_VALUES))
def test_a_wrong_entry_is_refused_or_harmless(editors, data, name, value):
    try:
        model = editors[name].load(data.draw(st.sampled_from(editors[name].paths)), value)
    except ValueError:
        return
    request = request_of(model)
    assert model.forecast(*request).shape == (4, request[0].shape[1])
    assert repr(model.report_).startswith("Fitted to")


def test_a_given_structure_is_kept(tmp_path):
    model = on_taps({(0, 0): 0.5, (1, 1): 0.5}, n_inputs=1).fit(RESPONSE, inputs=DRIVE)
    again = reloaded(model, tmp_path)
    assert again.structure == model.structure
    assert again.settings_ == model.settings_


@pytest.mark.parametrize(
    "wrong", [[{1: 2}], [object()], {"taps": [[0, 17]]}, json.loads("[" * 17 + "]" * 17)]
)
def test_a_structure_that_would_not_load_is_not_saved(wrong, tmp_path):
    with pytest.raises(ValueError, match=r"structure must be .* of a fitted model"):
        fit("paper").set_params(structure=wrong).save(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())
