import io
import shlex
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from koopdde._cli import main

#: The settings of a plain linear model, which is exact on the files below and needs no search.
LINEAR = (
    "--n-centers 0 --n-nodes 3 --affine --standardize --method least_squares "
    "--propagation relift --ridge 0 --solver dense --support 1 --smoothness 1"
)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture
def koopdde(tmp_path, monkeypatch, capsys):
    """Run a command line, in which LINEAR stands for those settings, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            try:
                status = main(shlex.split(line.replace("LINEAR", LINEAR)))
            except SystemExit as stop:
                status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def wave(koopdde):
    """120 samples of a sine, with the first 100 in wave.csv and their model in wave.npz."""
    t = 0.5 * np.arange(120)
    frame = pd.DataFrame({"t (s)": t, "level": np.sin(0.6 * t)})
    frame[:100].to_csv("wave.csv", index=False)
    assert koopdde("fit wave.csv --time t --delay 1 -o wave.npz LINEAR").status == 0
    return frame


@pytest.fixture
def plant(koopdde):
    """The same for y[k + 1] = 0.8 y[k] + u[k] − 0.5 u[k − 1], in plant.csv and plant.npz."""
    u, y = np.random.default_rng(0).uniform(-1, 1, 120), np.zeros(120)
    for k in range(1, 119):
        y[k + 1] = 0.8 * y[k] + u[k] - 0.5 * u[k - 1]
    frame = pd.DataFrame({"t": np.arange(120), "y": y, "u": u})
    frame[:100].to_csv("plant.csv", index=False)
    assert koopdde("fit plant.csv --inputs u --delay 2 -o plant.npz LINEAR").status == 0
    return frame
