"""Trajectories of a delay differential equation."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._data.held import held_rows, how_to_hold
from .._support.checks import finite_array, one_of, real_number, warn
from .._support.memory import require_memory
from .._support.progress import ProgressSetting, progress_bar
from .._support.runtime import blas_threads
from .._support.types import Floats
from ..systems import System
from .batch_integrator import integrate_batch
from .compiled_integrator import CompilationError, integrate_compiled
from .initial_histories import Histories, as_histories
from .parameters import equations_of_runs
from .schedule import Block, IntegrationError, NotFiniteError, Problem
from .tracing import Equations

# Blocks are cut by the size of the batch alone, so results cannot depend on the workers.
_MIN_LOCKSTEP = 64
_VALUES_IN_BLOCK = 2048


def simulate(
    system: System,
    histories: Any,
    duration: float,
    dt: float,
    *,
    inputs: Any = None,
    parameters: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    progress: ProgressSetting = "auto",
    rtol: float = 1e-8,
    atol: float = 1e-10,
) -> Floats:
    """Integrate a delay differential equation from each of a batch of histories.

    Parameters
    ----------
    system : koopdde.systems.System
        The equations.
    histories : array_like, callable or list of callables
        The state up to time 0. Constant: a number, (n,) or (B, n), and (B,) for one channel.
        Sampled `dt` apart, newest last: (B, H, n). Or functions of the time −delay ≤ s ≤ 0.
    duration, dt : float
        Samples are taken at 0, dt, 2·dt, … up to and including `duration`.
    inputs : array_like, optional
        Shape (T, m) for all trajectories or (B, T, m); m may be left out if it is 1, and so may
        the last row. Row k is held between samples k and k + 1, and row 0 before time 0 too.
        One history is shared by a batch of inputs. A number, one row, or a row for each
        trajectory as (B, 1, m), is held throughout.
    parameters : dict, optional
        New values for some of the system's parameters, delays included: one for all trajectories,
        or an array with one for each. One history is shared by all the values.
    n_jobs : int, optional
        joblib's number of workers; −1 is all. The result does not depend on it.
    progress : bool or "auto"
        "auto" shows a bar for long work on terminals and in notebooks.
    rtol, atol : float
        Each step keeps its error below ``atol + rtol * abs(x)``.

    Returns
    -------
    ndarray of shape (B, T, n)
        Sample 0 is the end of the history.

    Raises
    ------
    ValueError
        For bad arguments, and where a solution blows up or is too stiff to follow.

    Examples
    --------
    >>> import koopdde as kd
    >>> system = kd.systems.System(lambda t, x: -x(t - 1))
    >>> kd.simulate(system, 1.0, duration=2, dt=0.5)[0, 1:, 0].round(6) + 1
    array([1.5  , 1.   , 0.625, 0.5  ])
    >>> kd.simulate(kd.systems.hill(), 0.5, 3, 0.1, parameters={"delay": [1, 2]}).shape
    (2, 31, 1)
    """
    if not isinstance(system, System):
        raise ValueError(
            "system must be a System, such as kd.systems.mackey_glass() or "
            f"kd.systems.System(rhs), not {system!r}."
        )
    duration, dt = real_number("duration", duration, zero=True), real_number("dt", dt)
    rtol, atol = real_number("rtol", rtol, zero=True), real_number("atol", atol)
    progress = one_of("progress", progress, ("auto", True, False))
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    remedy = "Shorten the duration, raise dt or simulate fewer histories at a time."
    require_memory(200 * duration / dt, "The simulation", remedy)

    n_samples = math.floor(duration / dt * (1 + 1e-12) + 1e-9) + 1
    variants = equations_of_runs(system, parameters)
    delay = max(equations.memory for equations in variants)
    groups = as_histories(histories, system.n_channels, delay, dt, rtol, atol)
    n_histories = sum(len(group.values) for group in groups)
    count = len(variants) if n_histories == 1 else n_histories
    rows = _as_inputs(inputs, system.n_inputs, n_samples, count)
    count = _count_runs(n_histories, len(rows), len(variants))
    if n_histories == 1:
        (only,) = groups
        groups = [Histories(only.times, np.repeat(only.values, count, axis=0))]
    require_memory(8 * count * n_samples * system.n_channels, "The simulation", remedy)

    result = np.empty((count, n_samples, system.n_channels))
    problem = Problem(variants[0], dt, n_samples, rtol, atol)
    blocks = [*_blocks(problem, variants, groups, np.broadcast_to(rows, (count, *rows.shape[1:])))]
    reasons = set()
    with progress_bar(progress, "Simulating", count * (n_samples - 1)) as advance:
        for runs, x, reason in _run(blocks, n_jobs, advance):
            result[runs] = x
            reasons.add(reason)
    if reasons - {""}:
        warn(
            f"jitcdde could not compile the equations ({max(reasons)}), so SciPy integrated them, "
            "as accurately but more slowly. It needs a C compiler, Python's headers, and the "
            "version of jitcdde that koopdde requires."
        )
    return result


def _as_inputs(inputs: Any, n_inputs: int, n_samples: int, count: int) -> Floats:
    """`inputs` with shape (1 or B, rows, m), for `count` runs. The last row goes on acting."""
    if inputs is None and not n_inputs:
        return np.empty((1, 1, 0))
    if not n_inputs:
        raise ValueError(
            "This system takes no inputs. Define one that does with System(rhs, n_inputs=...)."
        )
    held = held_rows(inputs, count, n_inputs, (n_samples - 1, n_samples), is_shared=True)
    if held is not None and held.shape[2] == n_inputs:
        return held
    expected = (
        f"({n_samples}, {n_inputs}) or (B, {n_samples}, {n_inputs}), with or without the last row."
        + how_to_hold(count, n_inputs)
    )
    if inputs is None or callable(inputs):
        raise ValueError(f"This system needs inputs, as an array of shape {expected}")
    rows = given = finite_array("inputs", inputs)
    if n_inputs == 1 and (rows.ndim == 1 or (rows.ndim == 2 and rows.shape[1] != 1)):
        rows = rows[..., None]
    if rows.ndim == 2:
        rows = rows[None]
    if rows.shape[1:] not in ((n_samples, n_inputs), (n_samples - 1, n_inputs)):
        raise ValueError(f"inputs has shape {given.shape}, but must have shape {expected}")
    return rows


def _count_runs(n_histories: int, n_sequences: int, n_variants: int) -> int:
    sizes = {"histories": n_histories, "input sequences": n_sequences}
    sizes["values of a parameter"] = n_variants
    several = {noun: size for noun, size in sizes.items() if size != 1}
    if len(set(several.values())) > 1:
        found = " and ".join(f"{size} {noun}" for noun, size in several.items())
        raise ValueError(f"There are {found}. Give as many of each, or one of either.")
    return max(several.values(), default=1)


_Solved = tuple[list[int], Floats, str]


def _blocks(
    problem: Problem, variants: list[Equations], groups: list[Histories], inputs: Floats
) -> Iterator[Block]:
    """The units of work. `variants` holds the equations of each run, or those of all."""
    forms: dict[Any, int] = {}
    kinds = np.resize([forms.setdefault(e.form, len(forms)) for e in variants], len(inputs))
    first = 0
    for group in groups:
        count, _, n_channels = group.values.shape
        size, own = max(2 * _MIN_LOCKSTEP, _VALUES_IN_BLOCK // n_channels), kinds[first:][:count]
        for kind in np.unique(own):
            alike = first + np.flatnonzero(own == kind)
            equations = variants[alike[0] % len(variants)]
            is_lockstep = len(alike) >= _MIN_LOCKSTEP and not equations.moving
            n_blocks = math.ceil(len(alike) / size) if is_lockstep else len(alike)
            for runs in np.array_split(alike, n_blocks):
                constants = [[*variants[i % len(variants)].constants.values()] for i in runs]
                yield Block(
                    replace(problem, equations=equations),
                    Histories(group.times, group.values[runs - first]),
                    inputs[runs],
                    np.array(constants),
                    runs.tolist(),
                )
        first += count


def _run(
    blocks: list[Block], n_jobs: int | None, advance: Callable[[float], object]
) -> Iterator[_Solved]:
    from joblib import Parallel, delayed, effective_n_jobs

    if len(blocks) <= 1 or effective_n_jobs(n_jobs) == 1:
        yield from (_solve(block, advance) for block in blocks)
        return
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # a backend that can only return all results at once
        parallel = Parallel(n_jobs)
    for solved in parallel(delayed(_solve)(block) for block in blocks):
        advance(len(solved[1]) * (solved[1].shape[1] - 1))
        yield solved


def _solve(block: Block, advance: Callable[[float], object] = lambda amount: None) -> _Solved:
    """The block's runs, its trajectories, and why compiling failed if it did."""
    problem, histories, runs = block.problem, block.histories, block.runs

    def in_lockstep() -> Floats:
        with blas_threads(1):  # threaded BLAS sums in an order that varies
            return integrate_batch(block, advance)

    if problem.n_samples == 1:
        return runs, histories.values[:, -1:], ""
    if len(histories.values) >= _MIN_LOCKSTEP:
        try:
            return runs, in_lockstep(), ""
        except NotFiniteError:
            raise
        except IntegrationError:
            # The compiled stepper can afford many more steps.
            with suppress(CompilationError, NotFiniteError):
                return runs, integrate_compiled(block, advance), ""
            raise
    try:
        return runs, integrate_compiled(block, advance), ""
    except CompilationError as error:
        reason = str(error)
    except NotFiniteError:
        # jitcdde accepts a trial step that strays out of the domain; SciPy tries a shorter one.
        reason = ""
    return runs, in_lockstep(), reason
