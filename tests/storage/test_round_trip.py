import dataclasses
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import koopdde as kd
from koopdde._model.gram import interpolation
from koopdde._storage import archive
from storage.kinds import SETTINGS, WAVES, fit, forecast

FIXTURES = Path(__file__).with_name("format1")
EXPECTED = json.loads((FIXTURES / "forecasts.json").read_text())


def assert_same(a, b, place="fitted"):
    """By reflection, so that a field which the format lacks fails here."""
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name), f"{place}.{field.name}")
    elif isinstance(a, tuple):
        assert (type(b), len(b)) == (type(a), len(a)), place
        for i, pair in enumerate(zip(a, b, strict=True)):
            assert_same(*pair, f"{place}[{i}]")
    else:
        np.testing.assert_equal(b, a, err_msg=place)
        assert getattr(a, "dtype", None) == getattr(b, "dtype", None) or np.ndim(a) == 0, place


def reloaded(model, folder):
    model.save(folder / "model.npz")
    again = kd.load(folder / "model.npz")
    assert_same(model._fitted, again._fitted)
    assert repr(again.report_) == repr(model.report_)
    return again


@pytest.mark.parametrize("kind", SETTINGS)
def test_every_kind_survives_a_file_and_a_pickle(kind, tmp_path):
    model = fit(kind)
    again = reloaded(model, tmp_path)
    assert again.get_params() == model.get_params()
    for copy in (again, pickle.loads(pickle.dumps(again))):
        assert np.array_equal(forecast(copy), forecast(model))
        if "driven" not in kind:
            assert np.array_equal(copy.koopman_matrix(), model.koopman_matrix())


@pytest.mark.parametrize("propagation", ["linear", "relift"])
def test_levels_survive(propagation, tmp_path, monkeypatch):
    monkeypatch.setattr(interpolation, "COARSE_COUNT", 20)
    model = fit("paper", solver="multilevel", n_centers=120, affine=True, propagation=propagation)
    assert "Levels" in repr(model.report_)
    assert np.array_equal(forecast(reloaded(model, tmp_path)), forecast(model))


def test_a_relevance_of_any_array_type_is_saved_as_rows(tmp_path):
    model = fit("relevance", relevance=np.array([[1, 2], [3, 4], [5, 6]]))
    assert reloaded(model, tmp_path).relevance == ((1, 2), (3, 4), (5, 6))


def test_the_bound_survives(tmp_path):
    model, constants = fit("paper"), {"lipschitz_flow": 1, "lipschitz_history": 2, "curvature": 3}
    bounds = [kd.error_bound(m, **constants) for m in (model, reloaded(model, tmp_path))]
    assert_same(*bounds)


def test_a_search_and_a_frame_are_remembered(tmp_path):
    months = pd.date_range("2001", periods=len(WAVES), freq="MS", name="month")
    frame = pd.DataFrame(WAVES, months, ["Größe", "=1+1"])
    model = kd.KoopmanDDE(2, n_nodes=np.int64(3), n_centers=10, ridge=np.float32(1e-4))
    again = reloaded(model.set_params(random_state=np.random.default_rng(0)).fit(frame), tmp_path)
    assert again.report_.validation is not None
    assert again.get_params() == {**model.get_params(), "random_state": None}
    ours, theirs = (m.forecast(frame.iloc[:, ::-1], 3, return_outside=True) for m in (model, again))
    pd.testing.assert_frame_equal(ours[0], theirs[0], check_exact=True)


def test_another_process_gives_the_same_forecasts(tmp_path):
    models = {kind: fit(kind) for kind in SETTINGS}
    for kind, model in models.items():
        model.save(tmp_path / kind)
    code = (
        "import sys, json, koopdde as kd; sys.path.append(sys.argv[1]); import kinds;"
        "print(json.dumps({k: kinds.forecast(kd.load(k)).tolist() for k in kinds.SETTINGS}))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, FIXTURES.parent], cwd=tmp_path)
    assert json.loads(printed) == {kind: forecast(m).tolist() for kind, m in models.items()}


@pytest.mark.parametrize("name", EXPECTED)
def test_format_1_always_loads(name):
    """These files stand for users' saved models. Add to them, and never write them again."""
    model = kd.load(FIXTURES / f"{name}.npz")
    np.testing.assert_allclose(forecast(model), EXPECTED[name], rtol=0, atol=1e-8)
    assert repr(model.report_).startswith("Fitted to")


def test_the_file_is_plain_and_repeatable(tmp_path):
    model = fit("paper")
    for name in "ab":
        model.save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    with np.load(tmp_path / "a", allow_pickle=False) as stored:
        assert np.array_equal(stored["centers"], model.centers_)
        assert json.loads(stored["model.json"], parse_constant=pytest.fail)["version"] == 3


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "model.npz").write_text("old")
    with pytest.raises(ValueError, match="not fitted"):
        kd.KoopmanDDE().save(path)
    with pytest.raises(ValueError, match=r"ridge=\[1\] cannot be saved"):
        fit("paper").set_params(ridge=[1]).save(path)

    def fail(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr(archive.npy, "write_array", fail)
    with pytest.raises(OSError, match="No space"):
        fit("paper").save(path)
    assert (os.listdir(tmp_path), path.read_text()) == (["model.npz"], "old")


def test_bad_places_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        fit("paper").save(tmp_path / "absent" / "model.npz")
    with pytest.raises(IsADirectoryError, match="name a file"):
        fit("paper").save(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_again_keeps_links_and_modes(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    fit("paper").save(link)
    assert link.is_symlink()
    assert (real.stat().st_mode & 0o777, kd.load(real).n_centers) == (0o600, 12)
