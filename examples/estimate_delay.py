"""Recover the delay of the Mackey–Glass equation from a noisy record, and find none in a sine.

Writes delay_scores.png to the current folder.
"""

import warnings

import numpy as np

import koopdde as kd

x = kd.simulate(kd.systems.mackey_glass(delay=17.4), 1.2, duration=2000, dt=1.0)[0]
noisy = x + 0.02 * x.std() * np.random.default_rng(0).standard_normal(x.shape)

estimate = kd.estimate_delay(noisy, dt=1.0, max_delay=60)
print(estimate)
assert abs(estimate.delay - 17.4) < 0.1
kd.plot.delay_scores(estimate).figure.savefig("delay_scores.png")

# Where no delay stands out there is a warning, and the delay is NaN.
with warnings.catch_warnings(action="ignore"):
    estimate = kd.estimate_delay(np.sin(0.3 * np.arange(500)), dt=1.0, max_delay=30)
print(estimate)
assert not estimate.found
