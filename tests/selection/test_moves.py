"""Each move learns its own mechanism, and the whole search learns them all.

Moves can imitate each other, so a move is shown to be needed with its rivals taken out. Errors are
those of forecasts against the truth, in its standard deviations.
"""

from collections.abc import Callable
from typing import NamedTuple

import pytest

import search_plants as plants
from koopdde._fitting import last_fit
from koopdde._selection import openings, search, starts
from koopdde._selection.moves import MOVES

# Without its move, a model may well be no better than the mean.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Case(NamedTuple):
    plant: Callable[[int], plants.Plant]
    most: float  # the error of the whole search
    line: float  # that parts the errors with and without the move
    helpers: tuple[str, ...] = ()  # the moves that it builds on


CASES = {
    "tap": Case(plants.echo_of_the_input, 1e-8, 1e-8),
    "inertia": Case(plants.echo_of_itself, 1e-8, 1e-8),
    "shift": Case(plants.dead_time, 0.01, 0.02),
    "store": Case(plants.fast_and_slow, 0.005, 0.03),
    "resonance": Case(plants.ringing, 0.015, 0.03, ("tap",)),
    "integrator": Case(plants.level, 0.03, 0.03),
    "noise": Case(plants.noisy_drift, 0.45, 0.45),
    "load": Case(plants.loaded, 0.1, 0.1, ("valve", "centers")),
    "coloured noise": Case(plants.drifting_sensor, 0.1, 0.1, ("valve", "centers")),
    "curve": Case(plants.bent_feedback, 1e-3, 0.01),
    "second curve": Case(plants.two_curves_of_one_input, 1e-3, 0.01, ("curve",)),
    "valve": Case(plants.valve, 0.02, 0.03, ("tap",)),
    "sensor": Case(plants.sensor, 0.015, 0.03),
    "product": Case(plants.bilinear, 1e-8, 0.03),
    "quadratic": Case(plants.mixer, 1e-6, 0.03),
    "wave": Case(plants.slipping_phase, 1e-6, 0.01),
    "surface": Case(plants.surface, 0.015, 0.1),
    "term": Case(plants.curve_of_a_difference, 0.01, 0.05),
    "turn": Case(plants.curve_of_three_taps, 0.015, 0.05, ("term",)),
    "rank": Case(plants.surface, 0.015, 0.05, ("curve",)),
    "centers": Case(plants.switch, 1e-3, 3e-6, ("curve",)),
    "play": Case(plants.backlash, 0.015, 0.03, ("tap", "noise", "shift")),
    "moving lag": Case(plants.pipe, 0.01, 0.03),
}


def test_every_move_has_a_plant():
    assert CASES.keys() == MOVES.keys()


@pytest.mark.parametrize("name", CASES)
def test_the_search_learns_the_plant(name):
    plant = CASES[name].plant(0)
    assert plant.error_of(plant.fit()) < CASES[name].most


def spoil_the_start(name, monkeypatch):
    """These moves mend what the start got wrong, which it seldom does on a small plant."""
    if name == "shift":
        monkeypatch.setattr(starts, "_dead_times", lambda *_: {1: 7})
    if name == "noise":
        monkeypatch.setattr(
            openings, "with_white_noises", lambda s: starts.with_white_noises(s)[:1]
        )


@pytest.mark.parametrize("name", CASES)
def test_the_move_makes_the_difference(name, monkeypatch):
    case, plant = CASES[name], CASES[name].plant(0)
    spoil_the_start(name, monkeypatch)
    # These rival the moves.
    monkeypatch.setattr(last_fit, "_LEAST_COLOUR", float("inf"))
    monkeypatch.setattr(openings.Openings, "dense", lambda *_: [])
    monkeypatch.setattr(openings, "polynomial_starts", lambda *_: [])

    def error_with(*names):
        monkeypatch.setattr(search, "MOVES", {own: MOVES[own] for own in names})
        return plant.error_of(plant.fit())

    assert error_with(*case.helpers, name) < case.line < error_with(*case.helpers)
