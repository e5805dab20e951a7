import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import koopdde as kd
from storage.kinds import N_STEPS, forecast

FIXTURES = Path(__file__).with_name("format1")
SOUND = (FIXTURES / "paper.npz").read_bytes()


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("damage") / "model.npz"

    def load(content):
        path.write_bytes(content)
        return kd.load(path)

    return load


def npy(array=None, *, declared=None):
    out = io.BytesIO()
    if declared is None:
        np.save(out, array)
    else:
        header = {"descr": "<f8", "fortran_order": False, "shape": declared}
        np.lib.format.write_array_header_1_0(out, header)
    return out.getvalue()


def members_of(name):
    with zipfile.ZipFile(FIXTURES / f"{name}.npz") as archive:
        return {member: archive.read(member) for member in archive.namelist()}


def edited(changes, name="paper", compression=zipfile.ZIP_STORED):
    """A fixture with members (bytes, or None to drop one) or JSON entries (by path) replaced."""
    members = members_of(name)
    contents = json.loads(members["model.json"])
    for key, value in changes.items():
        if isinstance(key, tuple):
            node = contents
            for step in key[:-1]:
                node = node[step]
            node[key[-1]] = value
    members |= {"model.json": json.dumps(contents), **changes}
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", compression) as archive:
        for member, data in members.items():
            if isinstance(member, str) and data is not None:
                archive.writestr(member, data)
    return out.getvalue()


HUGE = 10**11
FAULTS = {
    "empty": (b"", "empty"),
    "table": (b"t,x\n0,1\n", "no koopdde model"),
    "pickle": (pickle.dumps([1]), "no koopdde model"),
    "other arrays": (edited({"model.json": None}), "no koopdde model"),
    "other JSON": (edited({"model.json": b"[]"}), "no koopdde model"),
    "deep JSON": (edited({"model.json": b"[" * 200_000}), "damaged"),
    "cut short": (SOUND[:-30], "cut short"),
    "repacked": (edited({}, compression=zipfile.ZIP_DEFLATED), "compressed"),
    "newer": (edited({("version",): 4, ("surrogate",): None}), "format 4.*Upgrade"),
    "lost array": (edited({"weights.npy": None}), "weights.npy is missing"),
    "shape": (edited({"weights.npy": npy(np.ones((11, 6)))}), r"weights is .*\(11, 6\).*\(12, 6\)"),
    "objects": (edited({"scale.npy": npy(np.array([1, None]))}), "scale is object"),
    "NaN": (edited({"images.npy": npy(np.full((12, 6), np.nan))}), "images holds NaN"),
    "zero scale": (edited({"scale.npy": npy(np.zeros(2))}), "scale is not positive"),
    "level": (edited({("surrogate", "levels", 0, "count"): 13}), "levels do not rise"),
    "nodes": (edited({("surrogate", "n_nodes"): HUGE}), "centers is"),
    "disagreement": (edited({("surrogate", "dt"): 0.25}), "differ in dt"),
    "names": (edited({("columns", "states"): ["a"]}), "2 names"),
    "ragged": (edited({("surrogate", "relevance", 0): [1.0]}, "relevance"), "of one length"),
    "few rows": (edited({("surrogate", "relevance"): [[1.0, 1.0]]}), "relevance is not 3 by 2"),
    "no weight": (edited({("surrogate", "relevance", 0, 0): 0.0}, "relevance"), "out of range"),
    "lost weights": (edited({("surrogate", "relevance"): None}, "relevance"), "differ in relev"),
    "shift": (
        edited({("surrogate", "delay"): 2.0}, "least_squares_relift"),
        "not consecutive",
    ),
    "huge": (
        edited(
            {
                ("surrogate", "n_centers"): HUGE,
                ("surrogate", "levels", 0, "count"): HUGE,
                "centers.npy": npy(declared=(HUGE, 6)),
            }
        ),
        "centers declares 4,800,000,000,000 bytes, and holds 0",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_are_named(load, fault):
    content, message = FAULTS[fault]
    with pytest.raises(ValueError, match=rf"^model\.npz: .*{message}"):
        load(content)


def test_only_files_are_loaded(tmp_path):
    with pytest.raises(ValueError, match="folder"):
        kd.load(tmp_path)
    with pytest.raises(FileNotFoundError):
        kd.load(tmp_path / "absent.npz")


def test_additions_of_a_later_release_are_ignored(load):
    places = [("novelty",), ("parameters", "novelty"), ("report", "settings", "novelty")]
    later = load(edited({**{place: [1] for place in places}, "novelty.npy": b""}))
    assert later.settings_ == load(SOUND).settings_
    assert np.array_equal(forecast(later), forecast(load(SOUND)))


@settings(max_examples=300)
@given(st.integers(0, len(SOUND) - 1), st.integers(0, 255))
def test_a_changed_byte_or_a_cut_never_changes_a_forecast(load, position, bits):
    rest = bytes([SOUND[position] ^ bits]) + SOUND[position + 1 :] if bits else b""
    try:
        model = load(SOUND[:position] + rest)
    except ValueError:
        return
    assert np.array_equal(forecast(model), forecast(load(SOUND)))


def paths_in(node, path=()):
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield (*path, key)
        yield from paths_in(node[key], (*path, key))


ENTRIES = [
    (name, path)
    for name in ("paper", "searched", "driven", "driven_relevance")
    for path in paths_in(json.loads(members_of(name)["model.json"]))
    if path[0] != "parameters"
]


@settings(max_examples=300)
@given(st.sampled_from(ENTRIES), st.sampled_from([None, -1, HUGE, "nan", [{}], True]))
def test_a_wrong_entry_is_refused_or_harmless(load, entry, value):
    name, path = entry
    try:
        model = load(edited({path: value}, name))
    except ValueError:
        return
    assert len(forecast(model)) == N_STEPS
    assert repr(model.report_).startswith("Fitted to")
