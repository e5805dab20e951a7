"""Small plants, each with one mechanism for the search to find."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import koopdde as kd
from driven_plants import levels
from known_noise import rms

_UNSEEN = 150


class Plant(NamedTuple):
    x: np.ndarray  # the truth
    u: np.ndarray | None
    noise: float = 0.0  # of the sensor, in standard deviations of the truth
    delay: int | str = "auto"
    n_steps: int = 100  # of the forecasts that judge a model
    offset: float = 0.0  # from the levels that were fitted, in those forecasts
    known: kd.Known | None = None

    @property
    def seen(self):
        return self.x + self.noise * self.x.std() * white(len(self.x), 99)

    def _inputs(self, count):
        return None if self.u is None else self.u[:count]

    def fit(self, **settings):
        model = kd.KoopmanDDE(self.delay, 1, known=self.known, **settings)
        return model.fit(self.seen[:-_UNSEEN], inputs=self._inputs(-_UNSEEN))

    def forecasts(self, model):
        """Of samples that the fit has not seen, each with the truth."""
        for end in range(len(self.x) - _UNSEEN + self.n_steps, len(self.x) + 1, 5):
            history = self.seen[: end - self.n_steps] + self.offset
            got, _ = model.forecast(history, self.n_steps, self._inputs(end), return_outside=True)
            yield got[:, 0] - self.offset, self.x[end - self.n_steps : end]

    def error_of(self, model):
        return rms(np.array([got - truth for got, truth in self.forecasts(model)])) / self.x.std()


def lagged(push, pole=0.8, dead=0):
    """x[k + 1] = pole x[k] + (1 − pole) push[k − dead]"""
    return lfilter([0] * (dead + 1) + [1 - pole], [1, -pole], push.ravel())


def white(count, seed):
    return np.random.default_rng(seed).standard_normal(count)


def echo_of_the_input(seed):
    u = levels(600, 2, seed=seed)
    return Plant(lagged(u, dead=2) - 0.6 * lagged(u, dead=19), u)


def echo_of_itself(seed):
    u = levels(600, 2, seed=seed)
    return Plant(lfilter([0, 1], [1, -0.5, *[0] * 10, 0.4], u[:, 0]), u)


def dead_time(seed):
    u = levels(600, 6, seed=seed)
    return Plant(lagged(u, dead=9), u, 0.02, 20)


def fast_and_slow(seed):
    u = levels(1000, 10, 2, seed)
    return Plant(lagged(u[:, 0], 0.3) + 2 * lagged(u[:, 1], 0.98), u, 0.01, 1)


def ringing(seed):
    u = levels(800, 2, 2, seed)
    return Plant(lagged(u[:, 0]) + lfilter([0, 0.04], [1, -1.8, 0.95], u[:, 1]), u, 0.03, 1)


def level(seed):
    u = levels(600, 5, seed=seed)
    return Plant(np.r_[0, np.cumsum(u[:-1])], u, 0.02, 2, offset=1000)


def noisy_drift(seed):
    return Plant(lagged(white(1500, seed), 0.99), None, 0.6, 1, 1)


def loaded(seed):
    u = levels(900, 3, seed=seed)
    load = 5 * lagged(white(900, seed + 1), 0.995)
    return Plant(lagged(np.tanh(3 * u[:, 0]) + load, 0.8), u, 0.0, 1, 5)


def drifting_sensor(seed):
    u = levels(900, 3, seed=seed)
    return Plant(
        lagged(np.tanh(3 * u), 0.6) + 3 * lagged(white(900, seed + 1), 0.995), u, 0.0, 1, 5
    )


def bent_feedback(seed):
    x = np.random.default_rng(seed).uniform(-1, 1, 800)
    for k in range(7, len(x) - 1):
        x[k + 1] = 0.6 * x[k] + 1.8 * np.sin(x[k - 7])
    return Plant(x, None, 0, 8, 10)


def two_curves_of_one_input(seed):
    u = levels(500, seed=seed)
    return Plant(lagged(np.sin(4 * u)) + lagged(np.cos(5 * u), dead=4), u, 0, 5)


def valve(seed):
    u = levels(700, 2, seed=seed)
    return Plant(lfilter([0, 1, 0.8, -0.7, 0.6, 0.9], [1, -0.6], np.tanh(3 * u[:, 0])), u, 0.03, 5)


def sensor(seed):
    u = levels(800, 8, seed=seed)
    return Plant(np.tanh(3 * lagged(u, 0.85) + 0.5), u, 0.02, 2)


def bilinear(seed):
    u = levels(400, 1, 2, seed)
    return Plant(lagged(u[:, 0] * u[:, 1] + u[:, 0]), u, 0, 1)


def curve_of_a_difference(seed):
    u = levels(500, 1, 2, seed)
    return Plant(lagged(np.tanh(3 * (u[:, 0] - u[:, 1])), 0.5), u, 0.01, 1)


def curve_of_three_taps(seed):
    u = levels(500, 1, 2, seed)
    mixed = 3 * u[:, 0] + 3 * u[:, 1] + lagged(u[:, 0], 0)
    return Plant(lagged(np.tanh(mixed), 0.5), u, 0.01, 1)


def surface(seed):
    u = levels(600, 1, 2, seed)
    return Plant(lagged(np.tanh(3 * u[:, 0]) * np.exp(-3 * u[:, 1] ** 2), 0.5), u, 0.01, 1)


def slipping_phase(seed):
    x = np.random.default_rng(seed).uniform(-1, 1, 600)
    for k in range(5, len(x) - 1):
        x[k + 1] = x[k] + 0.9 * np.sin(x[k - 5])
    return Plant(x, None, 0, 6, 10, known=kd.Known(periods={"x": 2 * np.pi}))


def mixer(seed):
    u = levels(400, 1, 2, seed)
    return Plant(lagged((u[:, 0] - u[:, 1]) * (1 + u[:, 0] + 2 * u[:, 1])), u, 0, 1)


def switch(seed):
    u = levels(600, seed=seed)
    return Plant(lagged(np.tanh(30 * u), 0.5), u, 0.0, 1)


def backlash(seed):
    u = lagged(levels(800, 5, seed=seed), 0.7)
    moved = np.zeros(len(u))
    for k in range(1, len(u)):
        moved[k] = np.clip(moved[k - 1], u[k] - 0.1, u[k] + 0.1)
    return Plant(lagged(moved, 0.6), u[:, None], 0.01, 1)


def pipe(seed):
    heat, flow = (
        lagged(levels(800, 4, seed=seed), 0.6),
        1 + 0.4 * levels(800, 20, seed=seed + 1)[:, 0],
    )
    passed = np.cumsum(flow)
    return Plant(lagged(np.interp(passed - 10, passed, heat), 0.5), np.c_[heat, flow], 0.02, 24)
