"""The package as it is installed: its files, what it imports, and its neighbours."""

import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import koopdde as kd

ROOT = Path(__file__).parents[2]
FIT = """
import numpy as np, koopdde as kd
x = np.sin(0.3 * np.arange(3000))
model = kd.KoopmanDDE.paper(3, 1, n_nodes=2, n_centers=300, n_threads=2).fit(x[:2990])
assert np.abs(model.forecast(x[:2990], 10)[:, 0] - x[2990:]).max() < 1e-2
"""
CLUSTER = """
import numpy as np, sklearn.cluster
points = np.repeat([[0.0], [5.0]], 2000, axis=0)
assert sorted(sklearn.cluster.KMeans(2).fit(points).cluster_centers_.round(9).flat) == [0, 5]
"""


def run(code, folder):
    command = [sys.executable, "-c", code]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


@pytest.fixture
def distribution():
    if Path(kd.__file__).is_relative_to(ROOT / "python"):
        pytest.skip("koopdde is imported from the checkout")
    return metadata.distribution("koopdde")


def test_the_version_is_the_same_everywhere(distribution):
    assert distribution.version == kd.__version__
    assert f"\nversion: {kd.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_types_and_licences_are_shipped_and_build_files_are_not(distribution):
    names = {path.name for path in distribution.files}
    assert {"py.typed", "_core.pyi", "LICENSE", "THIRD_PARTY_NOTICES.md", "libgomp.txt"} <= names
    assert not [name for name in names if name.endswith((".cpp", ".hpp", ".o", ".cmake"))]


def test_the_command_is_installed(distribution):
    (script,) = (path for path in distribution.files if path.name == "koopdde")
    result = subprocess.run([script.locate(), "--help"], capture_output=True, text=True, check=True)
    assert "demo" in result.stdout


def test_prediction_loads_no_library_that_it_does_not_need(tmp_path):
    show = "\nimport sys; print(*sys.modules)\n"
    assert "numpy" not in run("import koopdde" + show, tmp_path)
    # Whatever scikit-learn imports is not ours to avoid.
    unavoidable = set(run("import sklearn.base" + show, tmp_path))
    loaded = set(run(FIT + "kd.plot" + show, tmp_path)) - unavoidable
    assert not loaded & {"dask", "jitcdde", "matplotlib", "openpyxl", "pandas", "symengine", "tqdm"}


@pytest.mark.parametrize(
    "steps", [(FIT, CLUSTER, FIT), (CLUSTER, FIT, CLUSTER)], ids=["ours first", "theirs first"]
)
def test_our_openmp_works_beside_that_of_scikit_learn(steps, tmp_path):
    limited = """
from koopdde._native import core
from threadpoolctl import threadpool_limits
for count in (1, 2):
    with threadpool_limits(count):
        print(core.thread_count(0))
"""
    assert run("".join([*steps, limited]), tmp_path) == ["1", "2"]
