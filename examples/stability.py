"""Find the gain at which delayed feedback starts to oscillate, from data alone.

The plant is  x' = 1 − x − u x(t − 1), with the gain u as its input. One model, learned while the
gain wanders, gives the equilibrium and its characteristic roots at every constant gain.
"""

import numpy as np
from scipy.optimize import brentq

import koopdde as kd

plant = kd.systems.System(lambda t, x, u: 1 - x(t) - u(t) * x(t - 1), n_inputs=1)
rng = np.random.default_rng(0)
gains = np.repeat(rng.uniform(1.0, 3.0, (100, 4, 1)), 25, axis=1)
x = kd.simulate(plant, rng.uniform(0, 0.7, 100), duration=10, dt=0.1, inputs=gains)

# Leave the settings out to have them chosen; these skip the search.
model = kd.KoopmanDDE(
    1.0, 0.1, n_nodes=11, n_centers=400, support=400.0, smoothness=3, ridge=1e-14,
    affine=True, method="least_squares",
).fit(x, inputs=gains)  # fmt: skip

for gain in (1.5, 2.0, 2.5):
    print(f"Gain {gain}:", *kd.equilibria(model, inputs=gain))

critical = brentq(
    lambda gain: kd.equilibria(model, inputs=gain)[0].roots[0].real, 2, 2.5, xtol=1e-4
)
print(f"Stability is lost at a gain of {critical:.3f}; theory gives 2.262.")
assert abs(critical - 2.262) < 0.02
