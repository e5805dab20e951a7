import math
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from scipy.special import lambertw

import koopdde as kd
from koopdde._simulation import batch_integrator, compiled_integrator, simulation
from koopdde.systems import System

TIGHT = {"rtol": 1e-10, "atol": 1e-10}


@pytest.fixture(params=["compiled", "lockstep"])
def engine(request, monkeypatch):
    if request.param == "lockstep":
        monkeypatch.setattr(simulation, "_MIN_LOCKSTEP", 1)


def linear(gain=-1.0, delay=1.0):
    return System(lambda t, x: float(gain) * x(t - delay))


def assorted(square=0, root=0, drift=0, pulse=0):
    """One form of equation for many tests, so that it is compiled once."""
    a, b, c, d = map(float, (square, root, drift, pulse))
    return System(lambda t, x: a * x(t) ** 2 + b * np.sqrt(x(t)) + c + d * ((t > 5) & (t < 5.3)))


def by_steps(times, gain=-1.0, delay=1.0):
    """x' = gain·x(t − delay) from the history 1, in closed form."""
    terms = (
        (gain * np.maximum(times - (k - 1) * delay, 0)) ** k / math.gamma(k + 1) for k in range(60)
    )
    return sum(terms)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(-1.5, 1), st.floats(0.05, 3), st.floats(0.03, 1), st.sampled_from([1, 64]))
def test_method_of_steps(gain, delay, dt, count):
    x = kd.simulate(linear(gain or 1, delay), np.ones(count), 3, dt, **TIGHT)
    assert x.shape == (count, int(3 / dt + 1e-9) + 1, 1)
    exact = by_steps(dt * np.arange(x.shape[1]), gain or 1, delay)
    np.testing.assert_allclose(x[-1, :, 0], exact, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_any_unit_of_time(engine, unit):
    x = kd.simulate(linear(-1 / unit, unit), 1, 4 * unit, 0.3 * unit, **TIGHT)
    np.testing.assert_allclose(x[0, :, 0], by_steps(0.3 * np.arange(14)), atol=1e-8)


def test_callable_and_sampled_histories_continue_an_eigenfunction(engine):
    root, times = lambertw(-1), 0.02 * np.arange(-300, 151)
    exact = np.exp(root * times).real
    functions = [lambda s: np.exp(root * s).real, lambda s: 0]
    x = kd.simulate(linear(), functions, 3, 0.02, **TIGHT)[..., 0]
    np.testing.assert_allclose(x, [exact[300:], 0 * exact[300:]], atol=1e-8)
    x = kd.simulate(linear(), exact[None, :301, None], 3, 0.02, **TIGHT)
    assert x[0, 0, 0] == 1
    np.testing.assert_allclose(x[0, :, 0], exact[300:], atol=1e-8)


def test_history_with_a_jump_at_its_end(engine):
    x = kd.simulate(linear(), lambda s: float(s == 0), 3, 0.25)
    np.testing.assert_allclose(x[0, :, 0], by_steps(0.25 * np.arange(13) - 1), atol=1e-6)


def test_no_pulse_as_wide_as_a_sample_is_stepped_over(engine):
    assert kd.simulate(assorted(pulse=1), 1, 20, 0.1)[0, -1, 0] == pytest.approx(1.3, abs=1e-5)
    spike = np.zeros((1, 1001, 1))
    spike[0, 700] = 1
    for history in (spike, lambda s: float(-3.02 < s < -3.01 + 1e-9)):
        x = kd.simulate(linear(1, 10), history, 10, 0.01)
        assert x[0, -1, 0] == pytest.approx(0.01, abs=1e-6)


def test_several_delays_time_and_matrices(engine):
    turn = np.array([[0.0, -1.0], [1.0, 0.0]])

    def circle(t):
        return np.array([np.cos(t), np.sin(t)])

    def rhs(t, x, weight):
        return turn @ x(t) + weight * (x(t - 0.7) - circle(t - 0.7)) + x(t - np.pi) + x(t)

    system = System(rhs, n_channels=2, parameters={"weight": -0.5})
    assert system.delays == (0.7, np.pi)
    x = kd.simulate(system, circle, 5, 0.5, **TIGHT)
    np.testing.assert_allclose(x[0], circle(0.5 * np.arange(11)).T, atol=1e-7)


@pytest.mark.parametrize("dead_time", [0.0, 0.2, 0.33])
def test_inputs_are_held_and_delayed(engine, dead_time):
    system = System(lambda t, x, u: u(t - dead_time)[1] - x(t), n_inputs=2)
    u, times = np.random.default_rng(0).normal(size=(3, 21, 2)), 0.1 * np.arange(21)
    responses = 1 - np.exp(-np.maximum(times - times[:, None] - dead_time, 0))
    responses[0] = 1 - np.exp(-times)
    exact = np.diff(u[..., 1], prepend=0) @ responses
    for rows in (u, u[:, :-1]):
        x = kd.simulate(system, 0, 2, 0.1, inputs=rows, **TIGHT)
        np.testing.assert_allclose(x[..., 0], exact, atol=1e-8)


def test_shapes():
    assert kd.simulate(linear(), [], 1, 0.5).shape == (0, 3, 1)
    assert kd.simulate(linear(), np.empty((0, 1)), 1, 0.5).shape == (0, 3, 1)
    assert kd.simulate(linear(), [2, 3], 0, 0.5).tolist() == [[[2.0]], [[3.0]]]
    assert kd.simulate(linear(), 1, 0.3, 0.1).shape == (1, 4, 1)
    driven = System(lambda t, x, u: u(t), n_inputs=1)
    x = kd.simulate(driven, np.arange(64), 2, 1, inputs=[1, 2])
    np.testing.assert_allclose(x[5, :, 0], [5, 6, 8])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"system": kd.systems.hill}, "must be a System"),
        ({"histories": [1, np.nan]}, r"NaN at index \[1\]"),
        ({"histories": np.ones((3, 2))}, r"shape \(3, 2\)"),
        ({"histories": np.ones((1, 10, 1))}, "needs 11 samples"),
        ({"histories": lambda s: [1, 2]}, "must return 1 values"),
        ({"histories": [np.cos, 1]}, "mixes"),
        ({"dt": 0}, "dt must"),
        ({"duration": -1}, "duration must"),
        ({"duration": 1e15}, "memory"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"inputs": np.ones(11)}, "takes no inputs"),
        ({"system": System(lambda t, x, u: u(t), n_inputs=1)}, r"needs inputs.*\(11, 1\)"),
        ({"system": System(lambda t, x, u: u(t), n_inputs=1), "inputs": [1, 2]}, r"\(11, 1\)"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        kd.simulate(**{"system": linear(), "histories": 1, "duration": 1, "dt": 0.1, **arguments})


def test_blow_up_names_the_trajectory_and_time(engine):
    with pytest.raises(ValueError, match=r"Trajectory 1 blows up .* t = (0\.5|0\.4999)"):
        kd.simulate(assorted(square=1), [0.1, 2], 1, 0.1)


@pytest.mark.parametrize(
    ("histories", "message"),
    [
        ([5, 0.25], r"Trajectory 1 .* domain .* t = 0\.25"),
        ([0.25, 50], r"Trajectory 0 .* domain .* t = 0\.25"),
        ([5, -1], r"Trajectory 1 .* domain .* t = 0,"),
    ],
)
def test_leaving_the_domain(engine, histories, message):
    with pytest.raises(ValueError, match=message):
        kd.simulate(assorted(root=1e-9, drift=-1, square=-1e-6), histories, 1, 0.1)


def test_stiffness_is_an_error_and_not_a_hang(engine, monkeypatch):
    monkeypatch.setattr(batch_integrator, "_STEPS_BETWEEN_CHECKS", 200)
    monkeypatch.setattr(compiled_integrator, "_STEPS_BETWEEN_CHECKS", 200)
    with pytest.raises(ValueError, match="too stiff"):
        kd.simulate(assorted(square=-1e10, drift=1e10), 2, 10, 1)


@pytest.mark.parametrize(("count", "backend"), [(3, "threading"), (2100, "loky")])
def test_results_do_not_depend_on_the_workers(count, backend):
    arguments = (linear(), np.linspace(0, 1, count), 2, 0.5)
    with parallel_config(backend):
        np.testing.assert_array_equal(kd.simulate(*arguments, n_jobs=2), kd.simulate(*arguments))


def python(code, folder, **environment):
    (folder / "temporary").mkdir()
    return subprocess.Popen(
        [sys.executable, "-c", f"import koopdde as kd\n{code}"],
        cwd=folder,
        env={**os.environ, "TMPDIR": str(folder / "temporary"), **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


ONE_STEP = (
    "print(kd.simulate(kd.systems.System(lambda t, x: -x(t - 1)), 1, 2, 1)[0, 2, 0].round(6))"
)


def test_is_silent_and_tidy_inside_another_project(tmp_path):
    (tmp_path / "pyproject.toml").write_text("[project]\nlicense = 3\n")
    assert python(ONE_STEP, tmp_path).communicate() == ("-0.5\n", "")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["pyproject.toml", "temporary"]


def test_a_delay_in_a_branch_that_rests_reads_no_freed_memory(tmp_path):
    code = (
        "import numpy as np\n"
        "system = kd.systems.System(lambda t, x: np.where((t < 1) | (t > 50), -x(t - 1), 0.01))\n"
        "print(kd.simulate(system, 1, 51, 1)[0, -1, 0].round(5))"
    )
    # With these, glibc overwrites whatever is freed.
    spoiling = {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=0", "MALLOC_PERTURB_": "165"}
    assert python(code, tmp_path, **spoiling).communicate() == ("0.005\n", "")


@pytest.mark.skipif(os.name == "nt", reason="CC selects the compiler on POSIX only")
def test_without_a_compiler(tmp_path):
    out, err = python(ONE_STEP, tmp_path, CC=str(tmp_path / "absent")).communicate()
    assert out == "-0.5\n"
    assert err.count("could not compile") == 1


@pytest.mark.parametrize("stepper", [{}, {"dde_integrator": SimpleNamespace(get_next_step=None)}])
def test_with_a_jitcdde_whose_private_parts_have_changed(monkeypatch, stepper):
    build = "open('built/stepper.py', 'w').close()"
    monkeypatch.setattr(compiled_integrator, "_BUILD", build)
    monkeypatch.setattr(compiled_integrator, "_build", compiled_integrator._build.__wrapped__)
    monkeypatch.setattr(
        compiled_integrator, "module_from_spec", lambda _: SimpleNamespace(**stepper)
    )
    with pytest.warns(UserWarning, match="stepper has no get_.*SciPy integrated"):
        assert kd.simulate(linear(), 1, 2, 1)[0, 2, 0] == pytest.approx(-0.5)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_stops_on_interrupt(tmp_path):
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "system = kd.systems.ikeda(); kd.simulate(system, 1, 1, 1); print(flush=True)\n"
        "kd.simulate(system, 1, 5e4, 10)"
    )
    with python(code, tmp_path) as child:
        try:
            child.stdout.readline()
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()
