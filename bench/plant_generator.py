"""Random plants with one output, put together from the parts that real ones have.

    input → backlash → valve → dead time → lags or a resonance ─┬→ sensor → noise → output
                                               a load enters the first input's lags

A seed gives the plant, the log that is fitted, and a test. The test has new inputs, no feedback
and no load, and its truth has no noise, so the true plant would score 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from public_records import Run

#: The chance that a plant has each part. The first five are drawn for each input.
CHANCES = {
    "backlash": 0.12,
    "valve": 0.35,
    "dead time": 0.7,
    "resonance": 0.2,
    "slow tail": 0.2,
    "second input": 0.35,
    "moving delay": 0.15,
    "sensor": 0.25,
    "load": 0.25,
    "coloured noise": 0.25,
    "feedback": 0.2,
}
#: The samples of a test that a method is given, and those that it forecasts.
N_GIVEN, N_FORECAST = 200, 500
_SETTLING = 300

Curve = Callable[[float], float]


class Case(NamedTuple):
    parts: list[str]
    train: Run
    test: Run  # noisy for `N_GIVEN` samples, and then the truth


@dataclass(frozen=True)
class _Path:
    """From one input to the output. Its response is a sum of modes, with a gain of `gain`."""

    play: float
    valve: Curve
    delay: float  # in samples, at the usual flow
    poles: np.ndarray
    residues: np.ndarray
    gain: float

    @property
    def slowness(self) -> float:
        return float(np.abs(self.residues / (1 - self.poles) ** 2).sum().real + self.delay)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _curve(rng: np.random.Generator) -> Curve:
    """Rising, and from about −1 to 1 as its argument is."""
    bend, shift = rng.uniform(1, 2.5), rng.uniform(-0.4, 0.4)
    shape = (
        lambda v: np.tanh(bend * (v - shift)),
        lambda v: np.logaddexp(0, 2 * bend * (v - shift)),
        lambda v: v - np.clip(v, -bend / 8, bend / 8),
        lambda v: np.clip(v, shift - 0.6, shift + 0.6) + 0.1 * v,
    )[rng.integers(4)]
    return lambda v: 2 * (shape(v) - shape(0.0)) / (shape(1.0) - shape(-1.0))


def _path(rng: np.random.Generator, has: Callable[[str], bool], moves: bool) -> _Path:
    slow = _log_uniform(rng, 2, 25)
    if has("resonance"):
        pole = np.exp((1j - rng.uniform(0.08, 0.5)) / _log_uniform(rng, 1.2, 8))
        poles, residues = np.array([pole, pole.conjugate()]), np.array([-1j, 1j])
    else:
        # Two lags in a row, the second of which may be too fast to see.
        poles = np.exp(-1 / (slow * np.array([1, _log_uniform(rng, 0.03, 0.6)])))
        residues = poles * [1, -1]
    residues = residues / (residues / (1 - poles)).sum()
    if has("slow tail"):
        pole, share = np.exp(-1 / rng.uniform(40, 120)), rng.uniform(0.2, 0.5)
        poles = np.append(poles, pole)
        residues = np.append((1 - share) * residues, share * (1 - pole))
    return _Path(
        play=rng.uniform(0.05, 0.25) if has("backlash") else 0.0,
        valve=_curve(rng) if has("valve") else float,
        delay=rng.uniform(6, 16) if moves else rng.uniform(1, 20) if has("dead time") else 0.0,
        poles=poles,
        residues=residues,
        gain=rng.choice([-1, 1]) * rng.uniform(0.5, 1),
    )


def _drift(rng: np.random.Generator, count: int, time: float) -> np.ndarray:
    """With no mean, and a standard deviation of 1."""
    values = lfilter([1], [1, -np.exp(-1 / time)], rng.standard_normal(count))
    return (values - values.mean()) / values.std()


def _steps(rng: np.random.Generator, count: int, hold: float) -> np.ndarray:
    return rng.uniform(-1, 1, count + 1)[np.cumsum(rng.random(count) < 1 / hold)]


def _simulated(
    paths: list[_Path],
    sensor: Curve,
    inputs: np.ndarray,
    load: np.ndarray,
    noise: np.ndarray,
    is_in_a_loop: bool = False,
) -> Run:
    """A column of `inputs` beyond the paths' is the flow that carries the first. In a loop, the
    first column is the target of a PI controller, whose moves take its place."""
    inputs, count, first = inputs.copy(), len(inputs), paths[0]
    clocks = np.tile(np.arange(count, dtype=float), (len(paths), 1))
    if inputs.shape[1] > len(paths):
        clocks[0] = np.cumsum(inputs[:, -1])
    origins = [
        np.interp(clock - path.delay, clock, np.arange(count))
        for clock, path in zip(clocks, paths, strict=True)
    ]
    y, opened, stems = np.zeros(count), np.zeros((len(paths), count + 1)), np.zeros(len(paths))
    modes, integral = [0 * path.poles for path in paths], 0.0
    for k in range(count):
        level = sum(path.gain * own.sum().real for path, own in zip(paths, modes, strict=True))
        y[k] = sensor(level) + noise[k]
        if is_in_a_loop:
            miss = (0.7 * abs(first.gain) * inputs[k, 0] - y[k]) / first.gain
            integral = np.clip(integral + 0.4 * miss / first.slowness, -1.5, 1.5)
            inputs[k, 0] = np.clip(integral + 0.25 * miss, -1.5, 1.5)
        for i, path in enumerate(paths):
            stems[i] = min(max(stems[i], inputs[k, i] - path.play), inputs[k, i] + path.play)
            opened[i, k] = path.valve(stems[i])
            row, share = int(origins[i][k]), origins[i][k] % 1
            push = (1 - share) * opened[i, row] + share * opened[i, row + 1] + load[k] * (i == 0)
            modes[i] = path.poles * modes[i] + path.residues * push
    return Run(inputs[_SETTLING:], y[_SETTLING:, None])


def random_case(seed: int, n_samples: int | None = None) -> Case:
    """The log has from 600 to 3,000 samples, unless `n_samples` is given."""
    rng, parts = np.random.default_rng(seed), set()

    def has(part: str) -> bool:
        if is_drawn := rng.random() < CHANCES[part]:
            parts.add(part)
        return is_drawn

    moves = has("moving delay")
    paths = [_path(rng, has, moves and not i) for i in range(1 + has("second input"))]
    sensor = _curve(rng) if has("sensor") else float
    load = rng.uniform(0.1, 0.3) * has("load"), _log_uniform(rng, 30, 300)
    colour = rng.uniform(1, 2) * has("coloured noise"), _log_uniform(rng, 2, 30)
    is_in_a_loop, share = has("feedback"), _log_uniform(rng, 0.005, 0.1)
    hold, usual_count = _log_uniform(rng, 4, 30), int(_log_uniform(rng, 600, 3000))

    def excitation(count: int) -> np.ndarray:
        columns = [_steps(rng, count, hold) for _ in paths]
        if moves:
            columns.append(1 + 0.45 * _steps(rng, count, 40))
        return np.transpose(columns)

    test_inputs = excitation(_SETTLING + N_GIVEN + N_FORECAST)
    calm = np.zeros(len(test_inputs))
    size = share * _simulated(paths, sensor, test_inputs, calm, calm).y.std()
    count = _SETTLING + (n_samples or usual_count)
    inputs = excitation(count)
    if is_in_a_loop:
        inputs[:, 0] = _steps(rng, count, 2 * paths[0].slowness)
    noise = size * (rng.standard_normal(count) + colour[0] * _drift(rng, count, colour[1]))
    loads = load[0] * _drift(rng, count, load[1])
    train = _simulated(paths, sensor, inputs, loads, noise, is_in_a_loop)
    if is_in_a_loop:
        # The test stays among the moves that the controller made.
        test_inputs[:, 0] = np.quantile(train.u[:, 0], 0.5 + 0.48 * test_inputs[:, 0])
    noise = size * rng.standard_normal(len(calm)) * (np.arange(len(calm)) < _SETTLING + N_GIVEN)
    return Case(sorted(parts), train, _simulated(paths, sensor, test_inputs, calm, noise))
