"""The demo reproduces the paper."""

import re

import numpy as np
import pytest
from matplotlib.image import imread

from koopdde import _demo

FIGURE_2 = [0.0026443, 0.025258, 0.16047]
FIGURE_1 = [
    *(2.06e-3, 7.00e-4, 1.21e-4),
    *(1.82e-1, 1.29e-2, 4.23e-3, 1.01e-3, 5.70e-4),
    *(9.62e-3, 7.29e-3, 3.16e-3, 1.51e-3),
]


def test_errors_match_the_paper_and_six_figures_are_drawn(tmp_path, capsys):
    folder = tmp_path / "new" / "figures"
    _demo.run(folder, progress=False)
    rows = re.findall(r"(?m)^  \([abc]\) .* (\S+) +(\S+) +\S+$", capsys.readouterr().out)
    ours, theirs = np.array(rows, dtype=float).T
    assert ours[:3] == pytest.approx(FIGURE_2, rel=0.01)
    assert ours[3:] == pytest.approx(FIGURE_1, rel=0.02)
    assert theirs.tolist() == [0.0026, 0.025, 0.16, *FIGURE_1]

    paths = sorted(folder.iterdir())
    assert [path.name for path in paths] == [f"figure_{n}{p}.png" for n in "12" for p in "abc"]
    for path in paths:
        coloured = np.ptp(imread(path)[..., :3], axis=2) > 0.3
        assert coloured.sum() > 1000, path.name


def test_without_a_c_compiler_the_paper_s_integrator_declines(monkeypatch):
    monkeypatch.setenv("CC", "false")
    assert _demo.stock_jitcdde.hill_again(np.zeros((1, 3, 1))) is None
