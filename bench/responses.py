"""How often the intervals of `kd.response` hold the truth, on random first-order plants.

python bench/responses.py [--plants 40] [--seed 0]
"""

import argparse
import warnings

import numpy as np
from scipy.signal import lfilter

import koopdde as kd

FIGURES = ("gain", "time_constant", "dead_time")
#: The pole of a load that nobody logged, for each kind of record.
LOADS = {"sensor noise": None, "a disturbance": 0.5, "a drifting load": 0.995}


def plant(rng: np.random.Generator, load: float | None) -> tuple[np.ndarray, np.ndarray, list]:
    """The samples, the input, and the true figures. The dead time is no whole number of samples."""
    gain, constant, dead = rng.uniform(0.5, 3), rng.uniform(3, 25), rng.uniform(0, 15)
    size, pole = rng.integers(400, 1500), np.exp(-1 / constant)
    u = np.repeat(rng.uniform(-1, 1, size), rng.integers(5, 50, size))[:size]
    late = pole ** (1 - dead % 1)
    x = gain * lfilter([*np.zeros(int(dead) + 1), 1 - late, late - pole], [1, -pole], u)
    spread = x.std()
    if load is not None:
        drift = lfilter([1], np.poly([pole, load]), rng.standard_normal(size))
        x += rng.uniform(0.1, 0.4) * spread * drift / drift.std()
    noise = rng.uniform(0.02, 0.15) * spread * rng.standard_normal(size)
    return x + noise, u, [gain, constant, dead]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=40, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| record | gain | time constant | dead time |\n| --- | --- | --- | --- |")
    for number, (kind, load) in enumerate(LOADS.items()):
        holds = np.zeros(len(FIGURES), dtype=int)
        for i in range(arguments.plants):
            x, u, truth = plant(np.random.default_rng([arguments.seed, number, i]), load)
            try:
                found = kd.response(kd.KoopmanDDE(dt=1).fit(x, inputs=u))
            except ValueError:
                continue  # a model that does not come to rest counts as a miss
            low, high = np.hstack([getattr(found, f"{name}_interval")[:, 0] for name in FIGURES])
            holds += (low <= truth) & (truth <= high)
        cells = " | ".join(f"{count} of {arguments.plants}" for count in holds)
        print(f"| {kind} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
