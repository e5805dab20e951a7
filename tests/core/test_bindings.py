"""The choice of build, and arguments that must raise instead of crashing."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy import ones, zeros
from numpy.testing import assert_array_equal

import koopdde as kd
from koopdde._model.signals import Delay, KernelTerm, Signal, Start
from koopdde._native import INSTRUCTION_SET, usable_instruction_sets

POINTS = np.random.default_rng(0).random((40, 3))
HOLED = np.where(POINTS > 0.9, np.nan, POINTS)
LEVELS = [(POINTS[:5], 1.0, 1)]
CHANNEL = Signal({(0, 1): 0.5, (1, 0): 0.5}, process=1.0)


def lifting(core):
    return core.Lifting(3, False, LEVELS)


def expansion(core, weights=(5, 3), offset=3, scale=3, bias=3):
    return core.Expansion(3, False, LEVELS, ones(weights), zeros(offset), ones(scale), zeros(bias))


def region(core, size=3):
    return core.Region(zeros(size), ones(size), 1.0)


def relift(core, starts=POINTS, inputs=None, size=3, width=3, out=(40, 6)):
    step = core.StepMap(expansion(core), 1, 0, [0, 1, 2], zeros(3), region(core, size))
    return step.roll(starts, inputs, width, zeros(out), 2)


def driven(core, samples=(1, 5, 1), before=(1,), fractions=(0.0,)):
    function = expansion(core, weights=(5, 2), bias=2)
    step = core.StepMap(function, 2, 1, before, fractions, region(core))
    return step.roll(POINTS[:, :2], zeros(samples), 2, zeros((40, 8)), 2)


def projected(core, taps=((0, 0), (0, 2)), shape=(2, 2), reach=1.0, count=5, n_weights=5):
    centers = np.resize(POINTS, (count, shape[0]))
    term = KernelTerm(taps, ones(shape), centers, ones(n_weights), 1, reach=reach)
    return equations(core, Signal(terms=(term,)))


def equations(core, channel=CHANNEL, *hidden, block=0):
    return core.Equations(1, 1, (channel, *hidden), [block] * (1 + len(hidden)), None)


def delayed(core, **changes):
    return equations(core, CHANNEL, Signal(delay=Delay(0, 1, False, 1.0, 3, 2)._replace(**changes)))


def rolled(core, samples=(40, 2, 1), stores=(40, 2, 1), inputs=(1, 4, 1), out=(40, 3), size=2):
    made = equations(core, CHANNEL, Signal({(2, 1): 0.5}, start=Start()))
    roller = core.Roller(made, zeros(size), ones(size), region(core, 2), 1)
    return roller.roll(2 * ones(samples), stores and zeros(stores), zeros(inputs), zeros(out), 2)


def filtered(core, lengths=(25, 15), width=2, n_given=1, snapshots=(3, 9), jumps=0, trail=True):
    tables = POINTS[:, :1], POINTS[:, :width], zeros((40, 1))
    stretches = core.Stretches(*tables, np.array(lengths), n_given, ones(width))
    settings = core.FilterSettings(5, np.inf, ones(jumps), 2)
    return core.FilterRun(equations(core), stretches, settings, trail, np.array(snapshots), 2, 2)


def doubted(core, parameters=(0, 1), shape=(2, 2), inputs=(2, 3, 1), out=(2, 3)):
    tables = POINTS[:, :1], POINTS[:, :2], zeros((40, 1))
    stretches = core.Stretches(*tables, np.array([25, 15]), 1, ones(2))
    settings, doubt = (
        core.FilterSettings(5, np.inf, ones(0), 2),
        (np.array(parameters), ones(shape)),
    )
    given = equations(core), stretches, settings, *doubt
    return core.forecast_variances(*given, zeros(inputs), zeros(1), ones(1), zeros(out), 2)


def linear(core, starts=POINTS, size=3, width=3, out=(40, 3)):
    return core.roll_linearly(expansion(core), starts, 0, region(core, size), width, zeros(out), 2)


BAD_CALLS = {
    "centers of no points": lambda c: c.farthest_points(POINTS[:0], 3, 0.0, 2),
    "centers of NaN": lambda c: c.farthest_points(HOLED, 3, 0.0, 2),
    "centers in no dimension": lambda c: c.farthest_points(zeros((4, 0)), 3, 0.0, 2),
    "no centers": lambda c: c.farthest_points(POINTS, 0, 0.0, 2),
    "NaN fill": lambda c: c.farthest_points(POINTS, 3, np.nan, 2),
    "neighbors among none": lambda c: c.find_neighbors(POINTS[:0], POINTS, 3, 1.0, 2),
    "neighbors among NaN": lambda c: c.find_neighbors(HOLED, POINTS, 3, 1.0, 2),
    "neighbors of NaN": lambda c: c.find_neighbors(POINTS, HOLED, 3, 1.0, 2),
    "query dimension": lambda c: c.find_neighbors(POINTS, zeros((2, 4)), 3, 1.0, 2),
    "no neighbors": lambda c: c.find_neighbors(POINTS, POINTS, 0, 1.0, 2),
    "NaN radius": lambda c: c.find_neighbors(POINTS, POINTS, 3, np.nan, 2),
    "few successors": lambda c: c.fit_locally(POINTS, POINTS[:9], POINTS, 5, 1.0, 2),
    "center dimension": lambda c: c.fit_locally(POINTS, POINTS, zeros((2, 2)), 5, 1.0, 2),
    "level dimension": lambda c: c.Lifting(4, False, LEVELS),
    "empty level": lambda c: c.Lifting(3, False, [(POINTS[:0], 1.0, 1)]),
    "smoothness": lambda c: c.Lifting(3, False, [(POINTS, 1.0, 4)]),
    "zero support": lambda c: c.Lifting(3, False, [(POINTS, 0.0, 1)]),
    "negative support": lambda c: c.Lifting(3, False, [(POINTS, -1.0, 1)]),
    "tap beyond the point": lambda c: projected(c, taps=((0, 0), (2, 0))),
    "negative tap": lambda c: projected(c, taps=((0, 0), (0, -1))),
    "no taps": lambda c: projected(c, taps=(), shape=(2, 0)),
    "projection columns": lambda c: projected(c, shape=(2, 3)),
    "rank 0": lambda c: projected(c, shape=(0, 2)),
    "rank 7": lambda c: projected(c, shape=(7, 2)),
    "term weights": lambda c: projected(c, n_weights=4),
    "NaN reach": lambda c: projected(c, reach=np.nan),
    "empty projected term": lambda c: projected(c, count=0, n_weights=0),
    "no channel": lambda c: c.Equations(1, 1, (), [], None),
    "block": lambda c: equations(c, block=1),
    "channel with a start": lambda c: equations(c, Signal(start=Start())),
    "start beyond the inputs": lambda c: equations(c, CHANNEL, Signal(start=Start((2,), ones(1)))),
    "start slopes": lambda c: equations(c, CHANNEL, Signal(start=Start((0,), ones(2)))),
    "curve that reads itself": lambda c: equations(c, CHANNEL, Signal({(2, 1): 1.0})),
    "store that reads its result": lambda c: equations(
        c, CHANNEL, Signal({(2, 0): 1.0}, start=Start())
    ),
    "delayed source": lambda c: delayed(c, source=3),
    "delay's law": lambda c: delayed(c, law=-1),
    "delay's scale": lambda c: delayed(c, scale=np.nan),
    "negative delay": lambda c: delayed(c, longest=-1),
    "wide interpolation": lambda c: delayed(c, n_points=7),
    "needed column": lambda c: equations(c).needed(2),
    "part of a row": lambda c: equations(c).complete(zeros((2, 5)), 2),
    "slopes of an input": lambda c: equations(c).slopes(zeros((2, 4)), [1], [0], 2),
    "slopes in no entry": lambda c: equations(c).slopes(zeros((2, 4)), [0], [4], 2),
    "rolled units": lambda c: rolled(c, size=3),
    "rolled samples": lambda c: rolled(c, samples=(40, 1, 1), stores=(40, 1, 1)),
    "rolled stores": lambda c: rolled(c, stores=(39, 2, 1)),
    "rolled without stores": lambda c: rolled(c, stores=None),
    "rolled inputs": lambda c: rolled(c, inputs=(1, 3, 1)),
    "rolled rows": lambda c: rolled(c, out=(39, 3)),
    "stretch beyond the record": lambda c: filtered(c, lengths=(25, 16)),
    "empty stretch": lambda c: filtered(c, lengths=(40, 0)),
    "filtered columns": lambda c: filtered(c, width=3),
    "nothing given": lambda c: filtered(c, n_given=0),
    "falling snapshots": lambda c: filtered(c, snapshots=(9, 3)),
    "late snapshot": lambda c: filtered(c, snapshots=(3, 40)),
    "jumps": lambda c: filtered(c, jumps=2),
    "smoothing without a trail": lambda c: filtered(c, trail=False).smoothed(1),
    "doubted parameter": lambda c: doubted(c, parameters=(0, 3)),
    "falling parameters": lambda c: doubted(c, parameters=(1, 0)),
    "inputs of variances": lambda c: doubted(c, inputs=(2, 2, 1)),
    "rows of variances": lambda c: doubted(c, out=(3, 3)),
    "saturated channels": lambda c: c.saturate(ones((2, 3)), ones(2), 4, 2),
    "covariance rows": lambda c: doubted(c, shape=(3, 2)),
    "lifted dimension": lambda c: lifting(c).write(zeros((2, 4)), zeros((2, 5)), 2),
    "lifted rows": lambda c: lifting(c).write(POINTS, zeros((2, 5)), 2),
    "lifted columns": lambda c: lifting(c).write(POINTS, zeros((40, 4)), 2),
    "output that would be copied": lambda c: lifting(c).write(POINTS, zeros((5, 40)).T, 2),
    "weights": lambda c: expansion(c, weights=(4, 3)),
    "no outputs": lambda c: expansion(c, weights=(5, 0), bias=0),
    "offset": lambda c: expansion(c, offset=2),
    "scale": lambda c: expansion(c, scale=2),
    "bias": lambda c: expansion(c, bias=2),
    "evaluated dimension": lambda c: expansion(c).evaluate(zeros((2, 2)), 2),
    "differentiated dimension": lambda c: expansion(c).differentiate(zeros((2, 2)), 2),
    "relift starts": lambda c: relift(c, starts=zeros((40, 4))),
    "relift region": lambda c: relift(c, size=2),
    "relift zero width": lambda c: relift(c, width=0),
    "relift great width": lambda c: relift(c, width=6),
    "relift rows": lambda c: relift(c, out=(39, 6)),
    "relift columns": lambda c: relift(c, out=(40, 7)),
    "surplus inputs": lambda c: relift(c, inputs=zeros((1, 9, 1))),
    "input axes": lambda c: driven(c, samples=(5, 1)),
    "input rows": lambda c: driven(c, samples=(1, 4, 1)),
    "input rows to blend": lambda c: driven(c, fractions=(0.5,)),
    "input sequences": lambda c: driven(c, samples=(2, 5, 1)),
    "input channels": lambda c: driven(c, samples=(1, 5, 2)),
    "negative node": lambda c: driven(c, before=(-1,)),
    "fractions": lambda c: driven(c, fractions=(0.0, 0.0)),
    "linear starts": lambda c: linear(c, starts=zeros((40, 4))),
    "linear region": lambda c: linear(c, size=4),
    "linear columns": lambda c: linear(c, out=(40, 6)),
    "unpadded factor": lambda c: c.absorb_rows(zeros((2, 3)), POINTS, 2),
    "narrow factor": lambda c: c.absorb_rows(zeros((c.PANEL,) * 2), zeros((3, c.PANEL + 1)), 2),
    "few targets": lambda c: c.absorb_pairs(
        zeros((c.PANEL,) * 2), lifting(c), POINTS, POINTS[:3], False, 2
    ),
    "lifted targets": lambda c: c.absorb_pairs(
        zeros((c.PANEL,) * 2), lifting(c), POINTS, zeros((40, 2)), True, 2
    ),
    "short panel": lambda c: c.solve_lower([np.eye(3)], ones((4, 1)), 2),
    "missing panel": lambda c: c.solve_upper([np.eye(4, 2)], ones((4, 1)), 2),
    "flat panel": lambda c: c.solve_upper([ones(4)], ones((4, 1)), 2),
    "sparse without centers": lambda c: c.SparseGram(POINTS[:0], 1.0, 1, 0.0, 2),
    "sparse support": lambda c: c.SparseGram(POINTS, 0.0, 1, 0.0, 2),
    "sparse product": lambda c: c.SparseGram(POINTS, 1.0, 1, 0.0, 2).multiply(ones((3, 1)), 2),
    "preconditioner": lambda c: c.SparseGram(POINTS, 1.0, 1, 0.0, 2).precondition(ones((3, 1)), 2),
    "jacobians": lambda c: c.carry_frame(ones((2, 8)), np.arange(0), np.eye(3)),
    "kept entry": lambda c: c.carry_frame(ones((2, 3)), np.array([1, 3]), np.eye(3)),
    "wide frame": lambda c: c.carry_frame(ones((2, 9)), np.arange(0), np.eye(3, 4)),
}


@pytest.mark.parametrize("call", BAD_CALLS)
def test_bad_arguments_raise(core, call):
    with pytest.raises((ValueError, TypeError, IndexError)):
        BAD_CALLS[call](core)


@pytest.mark.parametrize("call", [relift, driven, linear, rolled])
def test_the_calls_above_are_good_until_spoiled(core, call):
    assert call(core).shape == (40,)
    projected(core)
    delayed(core)
    doubted(core)


def test_points_may_have_any_layout(core):
    expected = core.farthest_points(POINTS, 9, 0.0, 1)[0]
    padded, reversed_ = np.hstack([POINTS, POINTS]), POINTS[::-1].copy()
    for points in (np.asfortranarray(POINTS), padded[:, :3], reversed_[::-1]):
        points.flags.writeable = False
        assert_array_equal(core.farthest_points(points, 9, 0.0, 1)[0], expected)


def test_thread_requests_are_met_within_reason(core):
    assert [core.thread_count(1), core.thread_count(2)] == [1, 2]
    assert core.thread_count(10**6) <= 4 * os.cpu_count()


def show_config_with(override):
    command = [sys.executable, "-c", "import koopdde; koopdde.show_config()"]
    environment = {**os.environ, "KOOPDDE_ISA": override}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("override", "expected"), [(" Baseline", "baseline"), ("", usable_instruction_sets()[-1])]
)
def test_the_environment_overrides_the_fastest_build(override, expected):
    assert f"\ninstruction set: {expected}\n" in "\n".join(
        " ".join(line.split()) for line in show_config_with(override).stdout.splitlines()
    )


def test_an_unknown_build_is_refused_with_the_choices():
    assert "can run only baseline" in show_config_with("sse9").stderr


def test_show_config_returns_what_it_prints(capsys):
    config, printed = kd.show_config(), capsys.readouterr().out
    assert config["instruction set"] == INSTRUCTION_SET
    assert all(value in printed for value in config.values())
