"""Bifurcations, orbits and charts of maps that are built by hand, against closed forms."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import lambertw

import koopdde as kd
from koopdde._data.grid import HistoryGrid
from koopdde._data.record import Record
from koopdde._model.layout import Layout
from koopdde._model.region import Region
from koopdde._model.signal_model import SignalModel
from koopdde._model.signals import Equations, Signal, Start
from model import hidden_models, plain_signals
from model.term_models import estimator_of, term_model

pytestmark = pytest.mark.filterwarnings("error")


def built(signals, n, low, high, lag=1, dt=1.0):
    """Its data are single steps from histories all over the box of channels and inputs."""
    low, high, rng = np.array(low, float), np.array(high, float), np.random.default_rng(0)
    width = len(low)
    noise = {"process": 1e-10, "measurement": 1e-12}
    own = [
        replace(signal, owner=i, **noise) if i < n else signal for i, signal in enumerate(signals)
    ]
    equations = Equations(n, width - n, tuple(own))
    tables = np.zeros((300, lag + 2, equations.width))
    tables[..., :width] = rng.uniform(low, high, (300, 1, width))
    tables[..., :n] += 0.05 * (high - low)[:n] * rng.uniform(-1, 1, (300, lag + 2, n))
    table = plain_signals.run(equations, tables, lag).reshape(-1, equations.width)
    excerpt = Record(table[:, :n].copy(), table[:, n:width].copy(), np.full(300, lag + 2))
    layout = Layout(HistoryGrid(lag * dt, dt, lag + 1), n, np.zeros(width), np.ones(width))
    region = Region(low - (high - low) / 4, high + (high - low) / 4, np.inf)
    return estimator_of(SignalModel(layout, region, equations, excerpt, 50, False, np.inf))


@cache
def ring():
    """z⁺ = e^{0.3i} z (1 + g), with g = 0.1 (u + |z|² − |z|⁴). It has a Hopf point at 0, whose
    unstable orbits |z|² = (1 − √(1 + 4u)) / 2 turn stable in a fold at −1/4."""
    x, y, u, square, gain = ((column, 0) for column in range(5))
    c, s = np.cos(0.3), np.sin(0.3)
    signals = (
        Signal({x: c, y: -s}, 0.0, {(x, gain): c, (y, gain): -s}),
        Signal({x: s, y: c}, 0.0, {(x, gain): s, (y, gain): c}),
        Signal(products={(x, x): 1.0, (y, y): 1.0}),
        Signal({u: 0.1, square: 0.1}, 0.0, {(square, square): -0.1}),
    )
    return built(signals, 2, [-1.2, -1.2, -0.4], [1.2, 1.2, 0.2], dt=0.5)


def circle(radius, n_samples=60):
    return radius * np.c_[np.cos(0.3 * np.arange(n_samples)), np.sin(0.3 * np.arange(n_samples))]


@cache
def hutchinson(lag=20):
    """x' = u x(t) (1 − x(t − 1)), with the delayed value taken in the middle of the step."""
    x, u, dt = (0, 0), (1, 0), 1 / lag
    products = {(x, u): dt, (x, (0, lag), u): -dt / 2, (x, (0, lag - 1), u): -dt / 2}
    return built([Signal({x: 1.0}, 0.0, products)], 1, [0.2, 1], [2.6, 1.8], lag, dt)


@cache
def delayed_feedback(lag):
    """x' = u1 x(t) + u2 x(t − 1), likewise."""
    dt = 1 / lag
    products = {((0, 0), (1, 0)): dt, ((0, lag), (2, 0)): dt / 2, ((0, lag - 1), (2, 0)): dt / 2}
    return built([Signal({(0, 0): 1.0}, 0.0, products)], 1, [-1, -1, -3], [1, 0.5, -0.6], lag, dt)


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_orbit_is_found_whether_or_not_it_is_stable(sign):
    square = (1 + sign * np.sqrt(1 - 4 * 0.2)) / 2
    orbit = kd.periodic_orbit(ring(), circle(1.03 * np.sqrt(square)), inputs=-0.2)
    assert orbit.period == pytest.approx(0.5 * 2 * np.pi / 0.3, rel=1e-8)
    np.testing.assert_allclose(orbit.samples, circle(np.sqrt(square), 21), atol=2e-3)
    radial = (1 + 0.2 * square * (1 - 2 * square)) ** (2 * np.pi / 0.3)
    np.testing.assert_allclose(orbit.multipliers, sorted([1, radial])[::-1], rtol=1e-6)
    assert orbit.stable == (sign > 0)
    assert orbit.certain


def test_a_history_that_follows_no_orbit_is_refused():
    noise = np.random.default_rng(0).standard_normal((200, 2))
    for history in (
        np.ones((50, 2)),
        np.c_[np.linspace(0, 1, 50), np.zeros(50)],
        noise.cumsum(0)[:9],
    ):
        with pytest.raises(ValueError, match="not periodic"):
            kd.periodic_orbit(ring(), history, inputs=-0.2)
    with pytest.raises(ValueError, match="no periodic orbit near it"):
        kd.periodic_orbit(ring(), circle(0.7), inputs=-0.35)
    with pytest.raises(ValueError, match=r"expected one motion \(T, 2\)"):
        kd.periodic_orbit(ring(), np.ones(50), inputs=-0.2)


def test_orbits_are_followed_from_their_birth_through_a_fold():
    result = kd.bifurcations(ring(), "u", (-0.4, 0.2))
    fold, hopf = result.points
    assert (fold.kind, hopf.kind) == ("fold", "hopf")
    np.testing.assert_allclose([fold.value, hopf.value], [-0.25, 0], atol=1e-6)
    rest, orbits = result.branches
    np.testing.assert_array_equal(
        rest.stable[abs(rest.values) > 1e-6], rest.values[abs(rest.values) > 1e-6] < 0
    )
    squares = orbits.high[:, 0] ** 2
    np.testing.assert_allclose(orbits.values, squares**2 - squares, atol=1e-4)
    np.testing.assert_array_equal(orbits.stable, squares > 0.5)
    assert orbits.values[-1] == pytest.approx(0.2)
    assert not result.extremes[0].values.size
    labels = [
        text.get_text() for text in kd.plot.bifurcations(result, channel="x2").get_legend().texts
    ]
    assert {"fold", "hopf", "periodic, unstable", "equilibrium, stable"} <= set(labels)


def test_hutchinsons_equation_oscillates_from_half_pi():
    result = kd.bifurcations(hutchinson(), "u", (1.2, 1.7))
    (hopf,) = result.points
    assert hopf.kind == "hopf"
    assert hopf.certain
    assert hopf.value == pytest.approx(np.pi / 2, abs=1e-6 + 40 * np.tan(np.pi / 80) - np.pi / 2)
    assert hopf.period == pytest.approx(4, rel=1e-6)
    (orbits,) = (branch for branch in result.branches if branch.kind == "periodic")
    run = hutchinson().forecast(np.full(21, 1.5), 6000, inputs=1.7)[-400:]
    np.testing.assert_allclose(
        [orbits.low[-1], orbits.high[-1]], [[run.min()], [run.max()]], atol=1e-3
    )


def test_the_logistic_map_doubles_at_three_and_then_shows_its_attractor():
    products = {((0, 0), (1, 0)): 1.0, ((0, 0), (0, 0), (1, 0)): -1.0}
    model = built([Signal(products=products)], 1, [0.25, 2.5], [0.95, 3.7])
    result = kd.bifurcations(model, "u", (2.5, 3.7))
    assert result.points[0].kind == "period doubling"
    assert result.points[0].value == pytest.approx(3, abs=1e-6)
    assert result.extremes[0].values.min() > 3
    assert result.extremes[0].certain.all()


def test_a_store_counts_in_the_folds():
    """h is a slow copy of u + 2x − x³, and x follows h. At rest u = x³ − x."""
    x, u, h = (0, 0), (1, 0), (2, 1)
    store = Signal({h: 0.8, u: 0.2, x: 0.4}, 0.0, {(x, x, x): -0.2}, start=Start())
    model = built([Signal({x: 0.5, h: 0.5}), store], 1, [-1.5, -0.6], [1.5, 0.6], lag=3)
    points = kd.bifurcations(model, "u", (-0.6, 0.6)).points
    assert [point.kind for point in points] == ["fold", "fold"]
    np.testing.assert_allclose([p.value for p in points], np.array([-2, 2]) / 27**0.5, atol=1e-6)


@pytest.mark.parametrize(("pole", "n_points"), [(0.5, 1), (1.2, 0)])
def test_a_spurious_root_makes_no_point_on_an_unstable_branch(pole, n_points, monkeypatch):
    """The second channel begins to swing at u = 1. The first has this pole."""
    monkeypatch.setattr("koopdde._dynamics.bifurcations.is_spurious", lambda *_: np.array(True))
    swinging = Signal({(1, 0): 1.0}, products={((1, 1), (2, 0)): -1.0})
    model = built([Signal({(0, 0): pole}), swinging], 2, [-1, -1, 0.5], [1, 1, 1.5])
    with warnings.catch_warnings(action="ignore"):
        result = kd.bifurcations(model, "u", (0.6, 1.4))
    assert [(p.kind, p.certain) for p in result.points] == [("hopf", False)] * n_points
    assert ("spurious root" in str(result)) == (not n_points)


def test_a_span_beyond_the_data_is_marked_or_left_out():
    with pytest.warns(kd.ExtrapolationWarning, match="cover only 1 to 1.8"):
        rest = kd.bifurcations(hutchinson(), "u", (0, 1.3)).branches[0]
    assert rest.values.min() == pytest.approx(0.8)
    np.testing.assert_array_equal(rest.certain, rest.values >= 1)
    with pytest.warns(kd.ExtrapolationWarning):
        assert not kd.bifurcations(hutchinson(), "u", (5, 6)).branches


@pytest.mark.parametrize("lag", [20, 50])
def test_the_chart_has_the_roots_of_lamberts_function(lag):
    a, b = np.linspace(-1, 0.4, 8), np.linspace(-3, -0.7, 30)
    chart = kd.stability_chart(delayed_feedback(lag), {"u1": a, "u2": b})
    roots = a[:, None] + lambertw(b * np.exp(-a[:, None]))
    np.testing.assert_allclose(chart.rates + 1j * chart.frequencies, roots, atol=1.5 / lag)
    polynomial = np.r_[1, -1 - a[3] / lag, np.zeros(lag - 2), [-b[7] / lag / 2] * 2]
    assert chart.rates[3, 7] == pytest.approx(lag * np.log(abs(np.roots(polynomial)).max()))
    assert chart.certain.mean() > 0.9


def test_a_chart_beyond_the_data_is_uncertain_and_then_empty():
    with pytest.warns(kd.ExtrapolationWarning, match="u1 reaches 5"):
        chart = kd.stability_chart(delayed_feedback(20), {"u2": [-3, -1], "u1": [0, 0.6, 5]})
    assert chart.certain.tolist() == [[True, False, False]] * 2
    assert np.isnan(chart.rates).tolist() == [[False, False, True]] * 2
    assert kd.plot.stability_chart(chart).get_xlabel() == "u2"


@pytest.mark.parametrize("kind", hidden_models.KINDS)
def test_the_chart_agrees_with_equilibria_for_every_kind_of_signal(kind):
    model = hidden_models.model_of(kind)
    chart = kd.stability_chart(model, {"u1": [1.0, 1.3], "u2": [0.2]})
    (rest,) = kd.equilibria(model, inputs=[1.3, 0.2])
    np.testing.assert_allclose(chart.states[1, 0], rest.state, atol=1e-6)
    assert chart.rates[1, 0] == pytest.approx(rest.roots[0].real, abs=1e-6)
    branch = kd.bifurcations(model, "u1", (1.0, 1.3), inputs=0.2).branches[0]
    np.testing.assert_allclose(branch.low[-1], rest.state, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: kd.bifurcations(m, "tau", (0, 1)), "whose inputs are"),
        (lambda m: kd.bifurcations(m, "u1", (0, 1)), r"one number for each of \['u2'\]"),
        (lambda m: kd.bifurcations(m, "u1", (1, 0), -1), "span must be"),
        (lambda m: kd.bifurcations(m, "u1", (0, np.nan), -1), "span"),
        (lambda m: kd.bifurcations(m, "u1", (0, 1), {"v": 1}), "inputs names"),
        (lambda m: kd.stability_chart(m, {"u1": [0]}), "name two inputs"),
        (lambda m: kd.stability_chart(m, {"u1": [], "u2": [-1]}), "list of numbers"),
        (lambda m: kd.stability_chart(m, {"u1": [0], "u2": [-1]}, near=[1, 2]), "near must be"),
        (lambda m: kd.plot.bifurcations(m), "must be the result of"),
    ],
)
def test_bad_requests_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call(delayed_feedback(20))


def test_the_koopman_matrix_at_a_held_input_forecasts_and_has_the_roots():
    model = hutchinson(5)
    x = model.forecast(np.full(6, 1.3), 120, inputs=1.1)
    z, matrix = model.embed(x), model.koopman_matrix(inputs=1.1)
    reached = model.decode(model.lift(z[:-20], inputs=1.1) @ np.linalg.matrix_power(matrix, 20).T)
    np.testing.assert_allclose(reached, z[20:], atol=0.01)
    rates = kd.spectrum(model, x, inputs=1.1).rates
    root = 5 * np.log(max(np.roots([1, -1, 0, 0, 0, 0.11, 0.11]), key=abs))
    assert np.abs(rates - root).min() < 0.02
    with pytest.warns(UserWarning, match="not held at"):
        kd.spectrum(model, kd.Trajectories(x, dt=0.2, inputs=np.full(len(x), 1.5)), inputs=1.1)


@pytest.mark.parametrize("settings", [{"ranks": ()}, {"whole": True}, {"delay": 4.5, "n_nodes": 4}])
def test_every_kind_of_model_has_a_matrix_at_a_held_input(settings):
    model = term_model(np.random.default_rng(0), 2, 1, box=4.0, **settings)
    layout = model._fitted.surrogate.layout
    u, start = layout.offset[2] + 0.3, layout.point_offset[: layout.state_size]
    z = model.rollout(start, 30, inputs=u)[10:]
    later = model.decode(model.lift(z, inputs=u) @ model.koopman_matrix(u).T)
    np.testing.assert_allclose(later, model.predict(z, u), atol=5e-3)


def test_curves_show_the_equation_in_the_users_units():
    """x' = u − x(t − 0.85)², whatever the fit calls a hidden signal."""
    signals = (
        Signal({(0, 0): 1.0, (1, 0): 0.1, (2, 8): -0.1}),
        Signal(products={((0, 0),) * 2: 1.0}),
    )
    model = built(signals, 1, [0, 0], [2, 1], 8, 0.1)
    (ax,) = kd.plot.curves(model)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x(t − 0.85)", "dx/dt")
    for x, rate in (line.get_data() for line in ax.lines):
        np.testing.assert_allclose(rate + x**2, 0.5, atol=0.1)
        assert np.ptp(rate + x**2) < 1e-3
    with pytest.raises(ValueError, match="no curve to plot"):
        kd.plot.curves(hidden_models.model_of("store"))
