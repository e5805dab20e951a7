"""What the search starts from, and the dense models beside it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import koopdde as kd
from known_noise import rms
from koopdde._data.record import Record
from koopdde._diagnoses.screening import news_in
from koopdde._model.samples import Samples
from koopdde._selection import search
from koopdde._selection.integrators import Law, by_runge_kutta
from koopdde._selection.policy import Wishes
from koopdde._selection.polynomial_start import polynomial_starts
from koopdde._selection.sifting import sifted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DT, WISHES = 0.02, Wishes(12, 40, 3, np.inf, False)


def samples_of(x):
    return Samples(Record(x, x[:, :0], np.array([len(x)])))


def lorenz_96(n, length):
    def rate(_, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    times, start = 5 + DT * np.arange(length), 8 + 0.1 * np.arange(n)
    return solve_ivp(rate, (0, times[-1]), start, t_eval=times, rtol=1e-9, atol=1e-9).y.T


def noise(shape, size):
    return size * np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize(("size", "closeness"), [(0, 1e-4), (0.05, 0.05)])
def test_the_polynomial_start_is_the_true_equation(size, closeness):
    x = lorenz_96(6, 800)
    channel, rate = polynomial_starts(samples_of(x + noise(x.shape, size)), [], WISHES)[0].signals
    products = {((1, 0), (5, 0)): DT, ((4, 0), (5, 0)): -DT}
    assert rate.products == pytest.approx(products, rel=closeness)
    assert rate.slopes == pytest.approx({(0, 0): -DT}, rel=closeness)
    assert channel.bias == pytest.approx(8 * DT, rel=closeness)


def test_the_polynomial_start_finds_a_delay():
    hutchinson = kd.systems.System(lambda t, x: x(t) * (1 - x(t - 1.8)))
    x = kd.simulate(hutchinson, 0.3, duration=80, dt=0.2)[0, 20:]
    (channel,) = polynomial_starts(samples_of(x), [], WISHES)[0].signals[:1]
    assert channel.products[(0, 0), (0, 9)] == pytest.approx(-0.2, rel=1e-3)


def lorenz_63(_, x):
    return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]


def step_of(equations, table):
    """From the last row of a table of the seen columns."""
    table = np.pad(table, ((0, 0), (0, len(equations.hidden))))
    for column in [*equations.hidden, 0]:
        signal = equations[column]
        parts = {(tap,): slope for tap, slope in signal.slopes.items()} | signal.products
        values = (w * np.prod([table[-1 - lag, c] for c, lag in taps]) for taps, w in parts.items())
        table[-1, column] = signal.bias + sum(values)
    return table[-1, 0]


def test_the_stages_are_those_of_runge_and_kutta():
    """The delayed channel is a quintic in time, so its interpolation is exact."""
    first = Law(0, {((1, 0),): 0.3, ((0, 0), (1, 6)): -0.2}, 0.1)
    second = Law(0, {((0, 0), (0, 0), (1, 0)): 0.4, ((0, 0),): -0.5}, 0)
    past = np.polynomial.Polynomial([0.7, 0.3, -0.1, 0.02, 0.01, 0.001])
    table = np.c_[np.full(7, 0.9), past(np.arange(-6, 1))]

    def rate(t, x):
        return np.array(
            [0.1 + 0.3 * x[1] - 0.2 * x[0] * past(t - 6), x[0] * (0.4 * x[0] * x[1] - 0.5)]
        )

    slopes = [rate(0, table[-1])]
    for share in (0.5, 0.5, 1):
        slopes.append(rate(share, table[-1] + share * slopes[-1]))
    expected = table[-1] + np.array([1, 2, 2, 1]) @ slopes / 6
    equations = by_runge_kutta({0: first, 1: second}, 2, 6)
    assert equations.reach == 6
    assert step_of(equations, table) == pytest.approx(expected[0], rel=1e-12)


def test_a_polynomial_flow_is_stepped_by_stages():
    """Without them the error is 2e-5."""
    times = 5 + 0.03 * np.arange(900)
    x = solve_ivp(lorenz_63, (0, times[-1]), [1, 1, 20], t_eval=times, rtol=1e-9, atol=1e-9).y.T
    model = kd.KoopmanDDE(0.15, 0.03, tolerance=0.01).fit(x[:850])
    assert rms(model.predict(model.embed(x[844:-1]))[:, -3:] - x[850:]) < 1e-6 * x.std()


def test_no_polynomial_start_is_made_of_another_law():
    x = kd.simulate(kd.systems.mackey_glass(), 1.2, duration=700, dt=1.0)[0, 100:]
    assert not polynomial_starts(samples_of(x), [], Wishes(20, 20, 3, np.inf, False))


def test_a_chaotic_flow_of_many_channels_is_learned():
    x = lorenz_96(6, 900)
    model = kd.KoopmanDDE(0.2, DT, tolerance=0.03).fit(x[:850])
    assert rms(model.forecast(x[:850], 20) - x[850:870]) < 0.03 * x.std()
    assert set(model.report_.drivers["x1"]) == {"x1", "x2", "x5", "x6"}


@pytest.mark.parametrize("size", [0, 0.02])
def test_sifting_finds_nearly_all_links_and_few_others(size):
    rng, n = np.random.default_rng(1), 30
    sources = np.array([rng.choice(np.delete(np.arange(n), i), 2, replace=False) for i in range(n)])
    lags, weights = rng.integers(1, 10, (n, 2)), rng.choice([-0.4, 0.4], (n, 2))
    x = rng.standard_normal((1200, n))
    for k in range(10, len(x) - 1):
        pulls = weights * np.tanh(x[k - lags, sources])
        x[k + 1] = 0.75 * x[k] + pulls.sum(axis=1) + 0.05 * x[k + 1]
    samples = samples_of(x + noise(x.shape, size))
    news = news_in(samples, samples.table)
    found = [{c for c, _ in sifted(samples, news, i, range(n), 12)} - {i} for i in range(12)]
    n_true = sum(len(set(own) & links) for own, links in zip(sources, found, strict=False))
    assert n_true >= 22
    assert sum(map(len, found)) - n_true <= 2


def test_many_small_effects_are_left_to_a_dense_linear_model(monkeypatch):
    monkeypatch.setattr(search, "MOVES", {})
    u = noise((700, 2), 1)
    true = sum(lfilter(np.r_[0, noise((2, 14), 0.2)[j]], [1], u[:, j]) for j in range(2))
    model = kd.KoopmanDDE(dt=1).fit((true + noise(1400, 0.05)[700:])[:600], inputs=u[:600])
    assert rms(model.forecast(true[:600], 100, inputs=u)[:, 0] - true[600:]) < 0.05


def test_what_the_search_leaves_unexplained_gets_kernels_on_the_whole_window(monkeypatch):
    monkeypatch.setattr(search, "MOVES", {})
    x = kd.simulate(kd.systems.mackey_glass(), 1.2, duration=9300, dt=3.0)[0, 100:]
    model = kd.KoopmanDDE(18, 3.0).fit(x[:2900])
    assert model.report_.validation.error < model.report_.validation.linear_error / 4
    assert rms(model.forecast(x[:2900], 20) - x[2900:2920]) < 0.1 * x.std()
