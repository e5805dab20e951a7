"""Hill's trajectories from jitcdde's own step control, as in the paper.

Figure 1(a) needs them. With M = 6 many neighbourhoods have deficient rank but for the
integrator's error of 1e-9, which then acts as further regressors and lowers the result by 15%.
`koopdde.simulate` stops at every kink, and so leaves another error.

The file is also a script: jitcdde's build reads the current folder, prints and exits, so it runs
in a child process in an empty folder.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

_FILE = "x.npy"


def hill_again(x: np.ndarray) -> np.ndarray | None:
    """Trajectories (B, T, 1) from the histories of `x`, or None if jitcdde cannot compile."""
    with TemporaryDirectory(prefix="koopdde_") as folder:
        np.save(Path(folder, _FILE), x)
        child = subprocess.run([sys.executable, "-P", __file__], cwd=folder, capture_output=True)
        return None if child.returncode else np.load(Path(folder, _FILE))


def _integrate_in_place(x: np.ndarray) -> None:
    from jitcdde import jitcdde, t, y

    dde = jitcdde([1 / (1 + y(0, t - 1) ** 2) - y(0)], max_delay=1.0, verbose=False)
    dde.compile_C(simplify=False, extra_compile_args=["-std=c11", "-O1"])
    for trajectory in x:
        dde.purge_past()
        dde.constant_past(trajectory[0].copy(), time=0.0)
        dde.set_integration_parameters(rtol=1e-10, atol=1e-10)
        # Its remedies for the kink at time 0 would alter the history, or skip samples.
        dde.initial_discontinuities_handled = True
        trajectory[1:] = [dde.integrate(0.1 * k) for k in range(1, len(trajectory))]


if __name__ == "__main__":
    trajectories = np.load(_FILE)
    _integrate_in_place(trajectories)
    np.save(_FILE, trajectories)
