"""How often a tracker raises a false alarm, and how soon a true one: python bench/alarms.py

Each plant is fitted to 1,500 samples, and then followed on records that the fit has not seen.
"""

import argparse

import numpy as np
from scipy.signal import lfilter

import koopdde as kd

PAST, FAULT = 200, 700
#: What a valve does to the input, the deviation of a load's pushes, and the sensor's resolution.
PLANTS = {
    "linear": (lambda u: u, 0.0, 0.0),
    "saturating valve": (lambda u: np.tanh(1.5 * u), 0.0, 0.0),
    "restless load": (lambda u: u, 0.005, 0.0),
    "coarse sensor": (lambda u: u, 0.0, 0.04),
}


def record(plant: str, seed: int, size: int, gain: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """A lag of 20 samples behind a dead time of 8. Its gain is `gain` from the sample FAULT on."""
    (valve, pushes, resolution), rng = PLANTS[plant], np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, size // 25 + 1), 25)[:size]
    drive = 0.05 * np.where(np.arange(size) < FAULT, 1, gain) * np.roll(valve(u), 8)
    x = lfilter([0, 1], [1, -0.95], drive + pushes * rng.standard_normal(size))
    y = x + 0.01 * rng.standard_normal(size)
    return (resolution * np.round(y / resolution) if resolution else y), u


def alarmed(model: kd.KoopmanDDE, y: np.ndarray, u: np.ndarray, kinds: set[str]) -> np.ndarray:
    """For each sample, whether an alarm of these kinds is up."""
    tracker, found = kd.Tracker(model), np.zeros(len(y), dtype=bool)
    tracker.reset(y[:PAST], inputs=u[: PAST - 1])
    for k in range(PAST, len(y)):
        tracker.update(y[k], u[k - 1])
        found[k] = any(alarm.kind in kinds for alarm in tracker.alarms)
    return found


def delay(found: np.ndarray) -> float:
    return np.argmax(found[FAULT:]) if found[FAULT:].any() else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000, help="of each healthy plant")
    size = parser.parse_args().samples
    print("| plant | false sensor alarms | false model alarms | frozen sensor | gain 30% higher |")
    print("| --- | --- | --- | --- | --- |")
    for plant in PLANTS:
        y, u = record(plant, 0, 1500)
        model, healthy = kd.KoopmanDDE(dt=1).fit(y, inputs=u), record(plant, 1, size)
        false = [
            np.count_nonzero(np.diff(alarmed(model, *healthy, kinds).astype(int)) > 0)
            for kinds in ({"frozen", "dead"}, {"model"})
        ]
        delays = []
        for seed in range(2, 42):
            y, u = record(plant, seed, 2 * FAULT)
            frozen = alarmed(model, y[np.minimum(np.arange(len(y)), FAULT)], u, {"frozen"})
            changed = alarmed(model, *record(plant, seed, 2 * FAULT, 1.3), {"model"})
            delays.append([delay(frozen), delay(changed)])
        print("|", " | ".join([plant, *(f"{v:g}" for v in [*false, *np.median(delays, 0)])]), "|")


if __name__ == "__main__":
    main()
