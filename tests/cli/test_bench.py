"""koopdde bench"""

import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import koopdde as kd
from koopdde._cli.bench import sweep, trials
from koopdde._cli.bench.isolation import in_new_process, memory_rise

SMALL = "bench hill --pairs 1000 --steps 10 -o rows.csv"


@pytest.fixture
def in_place(monkeypatch):
    """Measure in this process, which saves starting one for each size."""
    monkeypatch.setattr(sweep, "in_new_process", lambda work, *arguments: work(*arguments))
    monkeypatch.setattr(trials, "_TIMED_SECONDS", 0)


def test_the_table_the_csv_and_the_picture(koopdde):
    found = koopdde(f"{SMALL} --n-nodes 3 --n-centers 40 5000 100000000 --plot rows.png")
    assert found.status == 0, found.err
    rows = pd.read_csv("rows.csv")
    assert rows["n_centers"].tolist() == [40, 5000, 10**8]
    assert (rows.loc[0, ["fit_seconds", "steps_per_second"]] > 0).all()
    assert f"{rows['rmse'][0]:.2e}" in found.out.splitlines()[1]
    assert "skipped: There are only" in rows["note"][1]
    assert "GB of memory" in rows["note"][2]
    assert found.out.count("skipped") == 2
    assert Path("rows.png").read_bytes().startswith(b"\x89PNG")


def test_the_error_is_that_of_forecasts_on_the_end_of_a_file(koopdde, in_place):
    x = np.sin(0.3 * np.arange(400)) * np.linspace(1, 0.6, 400) ** np.sin(np.arange(400) / 20)
    pd.DataFrame({"t": np.arange(400), "x": x}).to_csv("x.csv", index=False)
    line = "bench x.csv --time t --delay 4 --n-nodes 3 --n-centers 30 --steps 55 --support 9"
    assert koopdde(f"{line} -o rows.csv").status == 0
    model = kd.KoopmanDDE.paper(4, 1, n_nodes=3, n_centers=30, support=9).fit(x[:280])
    path = model.rollout(x[340:345:2], 55)[:, -1]
    rmse = np.sqrt(np.mean((path - x[344:]) ** 2))
    assert pd.read_csv("rows.csv")["rmse"][0] == pytest.approx(rmse)


def test_the_chosen_support_beats_the_papers_at_many_nodes(koopdde, in_place):
    line = f"{SMALL} --n-nodes 41 --n-centers 60"
    assert "hardly overlap" not in koopdde(line).err
    chosen = pd.read_csv("rows.csv")
    assert "Try --support " in koopdde(f"{line} --support 1").err
    assert chosen["rmse"][0] < pd.read_csv("rows.csv")["rmse"][0] / 50


def test_the_sparse_solver_gets_a_support_that_shrinks_with_p(koopdde, in_place):
    assert koopdde(f"{SMALL} --n-nodes 2 --n-centers 350 700 --solver sparse").status == 0
    rows = pd.read_csv("rows.csv")
    assert rows["solver"].tolist() == ["sparse"] * 2
    assert rows["support"][1] < rows["support"][0]


def test_a_file_with_inputs(koopdde, plant, in_place):
    line = "bench plant.csv --inputs u --delay 2 --n-nodes 3 --n-centers 20 --steps 5 --affine"
    assert koopdde(f"{line} --radius 100 -o rows.csv").status == 0
    assert pd.read_csv("rows.csv")["rmse"][0] < 1e-6


def test_an_interrupted_sweep_keeps_its_rows(koopdde, in_place, monkeypatch):
    saved = []

    def measure(settings, *others):
        if settings["n_centers"] == 30:
            saved.extend(pd.read_csv("rows.csv")["n_centers"])
            raise KeyboardInterrupt
        return trials.measure(settings, *others)

    monkeypatch.setattr(sweep, "measure", measure)
    found = koopdde(f"{SMALL} --n-nodes 3 --n-centers 10 20 30 40 --support 5 --plot rows.svg")
    assert found.status == 130
    assert saved == pd.read_csv("rows.csv")["n_centers"].tolist() == [10, 20]
    assert "<svg" in Path("rows.svg").read_text()


def test_a_process_that_is_killed_or_refuses():
    with pytest.raises(ChildProcessError, match="lack of memory"):
        in_new_process(signal.raise_signal, signal.SIGKILL)
    with pytest.raises(ValueError, match="could not convert"):
        in_new_process(float, "a")


@pytest.mark.skipif(not Path("/proc/self/clear_refs").exists(), reason="only Linux forgets a peak")
def test_the_peak_of_memory_outlasts_what_caused_it():
    np.ones(20_000_000).sum()
    peak = memory_rise()
    np.ones(10_000_000).sum()
    assert 75e6 < peak() < 100e6


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mackey", "no file, and none of the systems hill"),
        ("wave.csv --time t", "--delay"),
        ("wave.csv --time t --delay 1", "Lower --steps"),
        ("wave.csv --time t --delay 1 --pairs 9", "for built-in systems"),
        ("wave.csv --delay 1 -o wave.csv", "also an input"),
        ("hill --time t", "--time is for files"),
        ("hill --plot rows.txt", ".png"),
        ("hill --set tau=2", "no parameter 'tau'"),
        ("hill --pairs 100 --n-centers 9000", "Every size was skipped"),
    ],
)
def test_mistakes(koopdde, wave, line, message):
    found = koopdde(f"bench {line}")
    assert found.status == 1
    assert message in found.err.splitlines()[-1]
