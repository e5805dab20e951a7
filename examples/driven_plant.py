"""Learn a heater with dead time from a log, then use the model to plan its input.

The plant is  dT/dt = (3 tanh(u(t − 2)) − T) / 4:  a lag, behind a valve that saturates and whose
effect takes 2 s to arrive. The model is told only how far back to look.
"""

import numpy as np

import koopdde as kd

DT, DEAD_STEPS, DECAY = 0.5, 4, np.exp(-0.5 / 4)
rng = np.random.default_rng(0)


def heater(valve):
    """The temperatures at each sample, from rest. Row k of `valve` acts from sample k to k + 1."""
    temperature = np.zeros(len(valve) + 1)
    for k in range(DEAD_STEPS, len(valve)):
        heat = 3 * np.tanh(valve[k - DEAD_STEPS])
        temperature[k + 1] = DECAY * temperature[k] + (1 - DECAY) * heat
    return temperature


def random_steps(count, n_levels, hold):
    return np.repeat(rng.uniform(-1.5, 1.5, (count, n_levels)), hold, axis=1)


train, test = random_steps(2, 100, hold=4)
# Every setting but the delay and dt may be left out; giving some shortens the search.
model = kd.KoopmanDDE(
    delay=2.0, dt=DT, n_nodes=5, n_centers=120, smoothness=3, affine=True, method="least_squares"
)
model.fit(heater(train), inputs=train)
print(f"Free-run RMSE on new data: {-model.score(heater(test), inputs=test):.2g}")

# Try 2,000 plans from one history in one call. Each plan starts with the inputs already applied.
past = np.zeros(model.window_ - 1)
plans = np.hstack([np.tile(past, (2000, 1)), random_steps(2000, 3, hold=8)])
paths, outside = model.forecast(heater(past), 24, inputs=plans[..., None], return_outside=True)

target = 1.5
misses = np.abs(paths[:, -12:, 0] - target).max(axis=1)
best = np.argmin(np.where(outside.any(axis=1), np.inf, misses))
print(f"Best valve settings, 4 s each: {plans[best, len(past) :: 8].round(2)}")
print(f"Largest miss of the target over the last 6 s: {misses[best]:.3f} as forecast,", end=" ")
print(f"{np.abs(heater(plans[best])[-12:] - target).max():.3f} on the plant")
