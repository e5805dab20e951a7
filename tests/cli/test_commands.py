import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import koopdde as kd
from koopdde._cli.arguments import READING, SETTINGS, SYSTEMS, build_parser
from koopdde._cli.messages import in_flags
from koopdde._reading.options import KEYWORDS


def test_fit_needs_no_settings_and_tells_what_it_did(koopdde):
    rows = "".join(f"{k};{np.sin(0.3 * k):.9f}\r\n".replace(".", ",") for k in range(70))
    Path("log.csv").write_bytes(f"Messung 7\r\n\r\nZeit;Größe\r\n{rows}".encode("cp1252"))
    status, out, err = koopdde("fit log.csv --time zeit -o model.npz")
    assert status == 0
    assert all(text in out for text in ("70 samples", "Größe", "Chosen: delay", "Validation error"))
    assert "Messung 7" in err
    table = koopdde("forecast model.npz log.csv --steps 5").table
    assert list(table) == ["Zeit", "Größe"]
    np.testing.assert_allclose(table, np.c_[70:75, np.sin(0.3 * np.arange(70, 75))], atol=1e-4)


def test_fit_matches_python_on_several_files_with_a_stated_delay(koopdde):
    x = np.sin(0.3 * np.arange(40) + np.arange(4)[:, None])[..., None]
    for name, part in (("a", x[:1]), ("b", x[1:])):
        np.savez(name, values=part, dt=0.5, tau=1.5)
    done = koopdde("fit a.npz b.npz --paper --n-nodes 2 --n-centers 9 --support 3 -o model")
    assert "160 samples in 4 pieces" in done.out
    assert "not validated" in done.err
    expected = kd.KoopmanDDE.paper(1.5, 0.5, n_nodes=2, n_centers=9, support=3).fit(x)
    assert np.array_equal(kd.load("model").koopman_matrix(), expected.koopman_matrix())


def test_flags_cover_the_library():
    assert {*READING, "dt"} == set(KEYWORDS)
    assert set(SETTINGS) <= set(kd.KoopmanDDE().get_params())
    assert {*SYSTEMS, "System"} == set(kd.systems.__all__)


def test_simulate(koopdde):
    table = koopdde("simulate hutchinson --history 2 --set growth=0.5 --duration 1 --dt 0.1").table
    assert table["time"].tolist() == [k / 10 for k in range(11)]
    np.testing.assert_allclose(table["x"], 2 * np.exp(-0.5 * table["time"]), rtol=1e-6)


def test_simulated_runs_read_back_from_both_formats(koopdde):
    for name in ("runs.csv", "runs.npz"):
        assert koopdde(f"simulate tumor_immune --runs 70 --duration 0.5 -o {name}").status == 0
    text, arrays = kd.read("runs.csv", group="run"), kd.read("runs.npz")
    assert np.shape(text.values) == (70, 7, 2)
    assert np.array_equal(text.values, arrays.values)
    assert (text.dt, arrays.delay) == (pytest.approx(arrays.dt), 1.636)


def test_evaluate(koopdde, wave):
    wave.assign(level=wave.level + 0.1 * (wave.index % 2)).to_csv("test.csv", index=False)
    done = koopdde("evaluate wave.npz test.csv --steps 4 -o errors.csv --plot errors.pdf")
    expected = kd.evaluate(kd.load("wave.npz"), kd.read("test.csv"), n_steps=4)
    assert done.out == f"{expected}\n"
    np.testing.assert_allclose(pd.read_csv("errors.csv")["worst"], expected.worst)
    assert Path("errors.pdf").read_bytes().startswith(b"%PDF")


def test_info(koopdde, plant):
    assert "States: y\nInputs: u\nStep: 1." in koopdde("info plant.npz").out
    described = koopdde("info plant.csv --inputs u").out
    assert "From 0 to 99" in described
    assert f"{plant.u[:100].max():.7g}  u" in described
    assert "instruction set" in koopdde("info").out


def test_demo_is_given_its_folder(koopdde, monkeypatch):
    folders = []
    monkeypatch.setattr("koopdde._demo.run", lambda folder, *, progress: folders.append(folder))
    assert (koopdde("demo").status, koopdde("demo -o here").status) == (0, 0)
    assert folders == [Path("figures"), Path("here")]


FORECAST = "forecast wave.npz wave.csv --steps 3"
MISTAKES = {
    "": "COMMAND",
    "fit wave.csv": "-o/--output",
    "fit absent.csv -o m": "absent.csv: No such file",
    "fit delay=17.csv -o m": "delay=17.csv: No such file",
    "fit wave.csv -o absent/m": "folder does not exist",
    "fit wave.csv -o .": "is a folder",
    "fit wave.csv -o ./wave.csv": "also an input",
    "fit wave.npz -o m": "saved model",
    "fit wave.csv --time when -o m": "no column 'when'",
    "fit wave.csv --time t --no-time -o m": "not allowed with",
    "fit wave.csv --delay 1,5 -o m": "--delay: must be a time",
    "fit wave.csv --delay -1 -o m": "delay must be a positive",
    "fit wave.csv --delay 900 -o m": "100 samples, but at least",
    "fit wave.csv --dt 2 -o m": "0.5 apart",
    "fit wave.csv --n-centers 0 -o m": "--n-centers 0 with --affine and",
    "fit dates.csv -o m": "Give --day-first or --month-first",
    "forecast wave.csv wave.npz --steps 3": "wave.csv: This is no koopdde model",
    "forecast wave.npz wave.csv --steps 0": "at least 1",
    "forecast wave.npz wave.csv --steps 99999999999999": "memory",
    "forecast wave.npz short.csv --steps 3": "3 consecutive samples.*ends with 2",
    "forecast wave.npz slow.csv --steps 3": "slow.csv: The samples are 2 apart",
    f"{FORECAST} --level 90": "0.9 for 90%",
    f"{FORECAST} --level 0.999": "more data.*--held-out",
    f"{FORECAST} --held-out wave.csv": "needs --level",
    f"{FORECAST} --future-inputs wave.csv": "has no inputs",
    f"{FORECAST} --plot m.docx": r"\.png",
    f"{FORECAST} -o wave.npz": "also an input",
    f"{FORECAST} -o m.png --plot m.png": "another output",
    "evaluate wave.npz wave.csv -o wave.csv": "also an input",
    "info wave.npz --plot m.docx": r"\.png",
    "info cut.npz": "cut short",
    "simulate lorenz --duration 1": "mackey_glass",
    "simulate hill --duration 1 --set tau=1": "no parameter 'tau'; it has delay",
    "simulate hill --duration 1 --history 1 2": "one number for each channel",
    "simulate hill --duration 1 -o m.xlsx": "CSV or .npz",
}


def test_a_mistake_gives_one_line_and_changes_no_file(koopdde, wave):
    wave[:2].to_csv("short.csv", index=False)
    wave[::4].to_csv("slow.csv", index=False)
    Path("dates.csv").write_text("t,x\n01/02/2024,1\n01/03/2024,2\n01/04/2024,4\n")
    Path("cut.npz").write_bytes(Path("wave.npz").read_bytes()[:900])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for line, message in MISTAKES.items():
        status, _, err = koopdde(line)
        errors = [text for text in err.splitlines() if not text.startswith("wave.csv: ")]
        assert (status in (1, 2), len(errors)) == (True, 1), line
        assert re.match(f"koopdde: error: .*{message}", errors[0]), line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("advice", "flags"),
    [
        ("keep_missing=True", "--keep-missing"),
        ("feedthrough=True", "--feedthrough"),
        ("standardize=False", "--no-standardize"),
        ("day_first=False", "--month-first"),
        ("header=False", "--no-header"),
        ("missing=[-127, 9999]", "--missing -127 --missing 9999"),
    ],
)
def test_advice_is_given_in_flags_that_can_be_typed(advice, flags):
    assert in_flags(f"Read with {advice}.") == f"Read with {flags}."
    assert build_parser().parse_args(f"fit log.csv -o m {flags}".split()).command == "fit"


@pytest.mark.skipif(os.name != "posix", reason="needs links")
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_by_any_name(koopdde, wave, link):
    link("wave.csv", "alias.csv")
    assert "also an input" in koopdde(f"{FORECAST} -o alias.csv").err


def test_an_interrupt_is_no_traceback(koopdde, wave, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(kd.KoopmanDDE, "fit", interrupt)
    assert koopdde("fit wave.csv -o m").status == 130
    assert not Path("m").exists()


@pytest.mark.parametrize(
    "command", ["simulate", "fit", "forecast", "evaluate", "info", "bench", "demo"]
)
def test_help(koopdde, command):
    assert koopdde(f"{command} --help").out.startswith(f"usage: koopdde {command} ")


def test_help_imports_no_library():
    line = [sys.executable, "-X", "importtime", "-m", "koopdde", "fit", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "--delay" in done.stdout
    assert "numpy" not in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs SIGPIPE's conventions")
def test_a_closed_pipe_ends_quietly(wave):
    line = [sys.executable, "-m", "koopdde", "forecast", "wave.npz", "wave.csv", "--steps", "50000"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"t (s),level\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
