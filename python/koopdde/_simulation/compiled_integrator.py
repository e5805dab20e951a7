"""One trajectory at a time, on the Bogacki–Shampine stepper that jitcdde compiles.

jitcdde's own loop steps over the switches of an input, and its treatment of the kink at time 0
alters the history or skips samples. So the step control is here, and stops at each of them.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import lru_cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import symengine as se

from .._support.types import Floats
from .schedule import DELAY_SLACK, Block, Problem, breakdown
from .tracing import Equations

_STEPS_BETWEEN_CHECKS = 500_000
_MAX_STEPS = 5e7
_SAMPLES_BETWEEN_REPORTS = 256
_MAX_DELAY, _NAN = se.Symbol("max_delay"), se.Symbol("not_a_number")
_COMPILING = threading.Lock()
#: The stepper is private to jitcdde, so pyproject.toml bounds the version and these are checked.
_STEPPER_METHODS = [
    *("get_next_step", "get_p", "accept_step", "forget"),
    *("get_t", "get_recent_state", "get_current_state", "past_within_step"),
]

# jitcdde builds with setuptools, which reads the project files of the current folder, prints and
# exits. A child process in an empty folder contains all that. Fast-math would hide NaN.
_BUILD = """
import os, pickle, shutil, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
formulas, states, named, parameters = pickle.load(sys.stdin.buffer)
from jitcdde import jitcdde, t, y
past = {symbol: y(channel, t - delay) for symbol, delay, channel in states}
timed = [*formulas, *(delay for _, delay, _ in named)]
past.update({s: t for f in timed for s in f.free_symbols if s.name == "t"})
helpers = [(symbol, y(channel, t - delay.subs(past))) for symbol, delay, channel in named]
sys.setrecursionlimit(1000 + 2 * len(helpers))
formulas = [f.subs(past) for f in formulas]
dde = jitcdde(formulas, helpers=helpers, control_pars=parameters, max_delay=1, verbose=False)
flags = None if os.name == "nt" else ["-std=c11", "-O1", "-g0", "-w", "-fno-math-errno"]
dde.compile_C(simplify=False, extra_compile_args=flags, modulename="koopdde_stepper")
shutil.copy(dde.jitced.__file__, "built")
"""


class CompilationError(Exception):
    """jitcdde could not build the stepper; as a rule there is no C compiler."""


@lru_cache(maxsize=64)
def _build(formulas: tuple[Any, ...], reads: tuple[Any, ...], parameters: tuple[Any, ...]) -> Any:
    """The stepper's class, or the reason why there is none.

    `reads` holds a symbol, its delay and its channel for each place where the state is read.
    """
    # The stepper keeps a pointer into the past for each read. That of a read in a branch that is
    # not taken would be left behind, and freed. A read with a name of its own is always made.
    whole = [*formulas, *(delay for _, delay, _ in reads)]
    in_branches = {s for f in whole for part in f.atoms(se.Piecewise) for s in part.free_symbols}
    states: list[Any] = []
    named: list[Any] = []
    for symbol, delay, channel in reads:
        is_plain = delay == 0 or (delay in parameters and symbol not in in_branches)
        (states if is_plain else named).append((symbol, _in_doubles(delay), channel))
    description = [*map(_in_doubles, formulas)], states, named, parameters
    try:
        with TemporaryDirectory(prefix="koopdde_", ignore_cleanup_errors=True) as folder:
            Path(folder, "built").mkdir()
            child = subprocess.run(
                [sys.executable, "-c", _BUILD],
                input=pickle.dumps([*map(os.path.abspath, sys.path)]) + pickle.dumps(description),
                cwd=folder,
                env={**os.environ, "TMPDIR": folder},
                capture_output=True,
            )
            if child.returncode:
                lines = child.stderr.decode(errors="replace").strip().splitlines()
                return lines[-1] if lines else f"exit status {child.returncode}"
            spec = spec_from_file_location("koopdde_stepper", next(Path(folder, "built").iterdir()))
            assert spec is not None
            module = module_from_spec(spec)
    except (OSError, ImportError) as error:
        return str(error)
    stepper = getattr(module, "dde_integrator", None)
    needed = _STEPPER_METHODS + ["set_parameters"] * bool(parameters)
    missing = [name for name in needed if not hasattr(stepper, name)]
    return f"this version's stepper has no {missing[0]}" if missing else stepper


def _in_doubles(formula: Any) -> Any:
    """`formula` with no part that C would compute in integers, which truncate and overflow.

    A small whole number is harmless beside a double, so only branches and large numbers change.
    """
    if formula.is_Number:
        return se.RealDouble(float(formula)) if abs(formula) >= 2**31 else formula
    parts = [_in_doubles(part) for part in formula.args]
    if isinstance(formula, se.Piecewise):
        values = [se.RealDouble(float(part)) if part.is_Integer else part for part in parts[::2]]
        return se.Piecewise(*zip(values, parts[1::2], strict=True))
    if all(new is old or new == old for new, old in zip(parts, formula.args, strict=True)):
        return formula
    return type(formula)(*parts)


def _delays_as_read(equations: Equations) -> list[float]:
    """The positive constant delays, in an order that does not depend on their values."""
    return [*dict.fromkeys(delay for delay, _ in equations.states.values() if delay > 0)]


def _stepper_class(equations: Equations) -> Any:
    """Compile once for each form of equations: constants, delays and inputs are parameters."""
    lags = {delay: se.Symbol(f"lag{i}") for i, delay in enumerate(_delays_as_read(equations))}
    reads = [(s, lags.get(delay, se.Integer(0)), i) for s, (delay, i) in equations.states.items()]
    formulas, limits = [*equations.formulas], (_MAX_DELAY, _NAN) if equations.moving else ()
    for symbol, (delay, channel) in equations.moving.items():
        reads.append((symbol, se.Min(se.Max(delay, 0), _MAX_DELAY), channel))
        # A delay beyond its limits spoils the state. SciPy then takes over, and tells the cause.
        is_within = se.Abs(delay / _MAX_DELAY - 0.5) <= 0.5 + DELAY_SLACK
        formulas[0] += se.Piecewise((0, is_within), (_NAN, True))
    parameters = (*equations.constants, *lags.values(), *limits, *equations.inputs)
    with _COMPILING:
        built = _build(tuple(formulas), tuple(reads), parameters)
    if isinstance(built, str):
        raise CompilationError(built)
    return built


def integrate_compiled(block: Block, advance: Callable[[float], object]) -> Floats:
    """Trajectories (B, T, n)."""
    problem, histories, equations = block.problem, block.histories, block.problem.equations
    stepper_class = _stepper_class(equations)
    shared = _delays_as_read(equations) + [equations.max_delay, math.nan] * bool(equations.moving)
    samples = problem.dt * np.arange(problem.n_samples)
    stops = problem.merged(np.concatenate([samples, problem.breaks()]))
    is_sample = np.isin(stops, samples).tolist()
    slopes = histories.spline()(histories.times, 1).transpose(1, 0, 2).copy()
    result = np.empty((len(slopes), problem.n_samples, slopes.shape[2]))
    for b, values in enumerate(np.ascontiguousarray(histories.values)):
        anchors = [*zip(histories.times.tolist(), values, slopes[b], strict=True)]
        # A flat end keeps the history's last slope, which is huge at a jump, out of the first step.
        stepper = stepper_class([*anchors, (_instant(problem), values[-1], 0 * values[-1])])
        held = problem.held_inputs(block.inputs[b : b + 1], stops)[0].tolist()
        result[b, 0] = values[-1]
        plan = zip(stops.tolist(), is_sample, held, strict=True)
        fixed = block.constants[b].tolist() + shared
        _follow(problem, stepper, fixed, plan, result[b], block.runs[b], advance)
    return result


def _instant(problem: Problem) -> float:
    return 1e-13 * min(problem.dt, problem.max_step)


def _follow(
    problem: Problem,
    stepper: Any,
    fixed: list[float],
    plan: Any,
    out: Floats,
    index: int,
    advance: Callable[[float], object],
) -> None:
    """Fill `out[1:]`, stopping at each (time, is it a sample, inputs until then) of `plan`.

    `fixed` holds the stepper's parameters, but for the inputs.
    """
    equations, max_step = problem.equations, problem.max_step
    atol, rtol = problem.atol, problem.rtol
    memory, moves = max(problem.dt, equations.memory), bool(equations.moving)
    attempt, error_ratio, accept = stepper.get_next_step, stepper.get_p, stepper.accept_step
    instant = _instant(problem)
    time, step, row, acting = 0.0, 1e-3 * min(problem.dt, max_step), 0, None
    countdown, checked_at = _STEPS_BETWEEN_CHECKS, 0.0

    for stop, is_sample, held in plan:
        if held != acting:
            # The derivative jumps here. A step of almost no length records its new value.
            acting = held
            if fixed or held:
                stepper.set_parameters(*fixed, *held)
            attempt(max(instant, 2 * math.ulp(time)))
            accept()
            time = stepper.get_t()
        close = stop - 2 * math.ulp(stop)
        while time < close:
            left = stop - time
            length = step if 2 * step < left else left if left <= step else left / 2
            attempt(length)
            if moves and stepper.past_within_step:
                # A delay is shorter than the step. Each attempt reads the one before it.
                attempt(length)
                attempt(length)
            ratio = error_ratio(atol, rtol)
            if ratio <= 1:
                accept()
                time += length
                step = 0.9 * length * ratio ** (-1 / 3) if ratio > 0.006 else 5 * length
                if step > max_step:
                    step = max_step
            else:
                step = length * max(0.2, 0.9 * ratio ** (-1 / 3))
                if step < max(1e-3 * instant, 4 * math.ulp(time)):
                    raise breakdown(index, time, stepper.get_recent_state(time))
            countdown -= 1
            if not countdown:
                pace = (time - checked_at) / _STEPS_BETWEEN_CHECKS
                problem.require_pace(index, time, pace, _MAX_STEPS)
                countdown, checked_at = _STEPS_BETWEEN_CHECKS, time
        if is_sample:
            row += 1
            out[row] = stepper.get_current_state()
            stepper.forget(memory)
            if row % _SAMPLES_BETWEEN_REPORTS == 0:
                _require_finite(problem, out[: row + 1], index)
                advance(_SAMPLES_BETWEEN_REPORTS)
    _require_finite(problem, out, index)
    advance(row % _SAMPLES_BETWEEN_REPORTS)


def _require_finite(problem: Problem, x: Floats, index: int) -> None:
    # jitcdde's error estimate passes over NaN, which then stays in the state.
    if not np.isfinite(x[-1]).all():
        last = int(np.argmin(np.isfinite(x).all(axis=1))) - 1
        raise breakdown(index, last * problem.dt, x[last])
