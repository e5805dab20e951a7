"""The width of a forecast's band, from errors on data that the model was not fitted to."""

from argparse import Namespace

import numpy as np

from .._data.trajectories import Trajectories, joined
from .._estimator import KoopmanDDE, fitted_of
from .._matching.records import sees_across_holes
from .._reading.options import counted
from .._support.checks import silenced
from .._uncertainty.conformal import paths_needed
from .._uncertainty.intervals import Calibration, calibrate
from .messages import say
from .sources import read_for, unnamed

_TRAINING_SHARE = 2 / 3
#: Forecasts overlap if that is what it takes to have this many times the least number of them.
_PATHS_WANTED = 4
_LEAST_SEPARATE_PATHS = 2


def calibration_for(model: KoopmanDDE, data: Trajectories, arguments: Namespace) -> Calibration:
    """Errors on the training data would be too small, so without a held-out file
    a twin of the model is fitted to the start of `data` and tried on the rest."""
    n_steps, level, window = arguments.steps, arguments.level, model.window_
    if arguments.held_out:
        fitted, earlier = fitted_of(model), None
        held_out = read_for(
            fitted, arguments.held_out, arguments, bridges=sees_across_holes(fitted)
        )
        source = arguments.held_out.name
    else:
        earlier, held_out = _split(data, window)
        source = f"the last third of {arguments.file.name}"
    room = np.array([len(piece) - window for piece in held_out.values])
    n_starts, n_separate = (
        np.maximum(room - n_steps + 1, 0).sum(),
        (room[room > 0] // n_steps).sum(),
    )
    needed = paths_needed(level)
    can_refit = earlier is None or max(map(len, earlier.values)) > window
    if n_starts < needed or n_separate < _LEAST_SEPARATE_PATHS or not can_refit:
        raise ValueError(
            f"A band of {counted(n_steps, 'step')} at --level {level} needs more data than "
            f"{source}, whose longest piece has {room.max() + window:,} samples. Ask for fewer "
            "steps or a lower level, or name a longer file with --held-out."
        )
    judged = model if earlier is None else _twin(model, earlier)
    stride = int(np.clip(n_starts // (_PATHS_WANTED * needed), 1, n_steps))
    usable = unnamed(held_out[room >= n_steps])
    calibration = calibrate(
        judged, usable, n_steps, level, stride=stride, adaptive=arguments.adaptive
    )
    by = "" if earlier is None else ", by the model's settings refitted to the part before it"
    scope = "the whole path" + ", given these inputs" * (data.inputs is not None)
    say(
        f"The {100 * level:g}% band is for {scope}. It comes from the errors of "
        f"{calibration.n_paths:,} forecasts in {source}{by}."
    )
    if n_separate < needed:
        say(
            f"warning: Only {n_separate:,} of those forecasts do not overlap, and this level needs "
            f"{needed:,}, so the band may be too narrow. Give more data, or ask for fewer steps."
        )
    return calibration


def _split(data: Trajectories, window: int) -> tuple[Trajectories, Trajectories]:
    """The earlier samples and the later ones, which borrow a window of history from the former."""
    starts = np.cumsum([0, *map(len, data.values)])
    cut = int(_TRAINING_SHARE * starts[-1])
    piece = int(np.searchsorted(starts, cut, side="right")) - 1
    row = cut - starts[piece]
    earlier = [data[:piece]] if piece else []
    earlier += [data[piece, :row]] if row else []
    later = [data[piece, max(row - window, 0) :]]
    later += [data[piece + 1 :]] if piece + 1 < len(data) else []
    return joined(earlier, "FILE"), joined(later, "FILE")


def _twin(model: KoopmanDDE, data: Trajectories) -> KoopmanDDE:
    # Its warnings would speak of settings that the user did not give, such as too many centers.
    with silenced(UserWarning):
        return KoopmanDDE(**model.settings_).fit(data)
