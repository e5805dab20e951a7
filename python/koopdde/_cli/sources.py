"""Reading the files that a command is given, and telling what was done to them."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._data.trajectories import Trajectories, changed
from .._fitting.fitted import Fitted
from .._matching.records import sees_across_holes
from .._reading import read_for_fit, read_like
from .._reading.options import ReadingWarning, counted
from .._reading.table import matches
from .._support.checks import silenced
from .arguments import READING, given
from .messages import say


def read_aloud(reader: Callable[..., Trajectories], path: Path, *args: Any, **options: Any) -> Any:
    """Call `reader`, and say all its notes in place of its warning about some."""
    with silenced(ReadingWarning):
        data = reader(path, *args, **options)
    for note in data.notes:
        say(f"{path.name}: {note}")
    return data


def read_new(path: Path, arguments: Namespace, *, bridges: bool = True) -> Trajectories:
    return read_aloud(read_for_fit, path, bridges=bridges, **given(arguments, [*READING, "dt"]))


def with_some_step(data: Trajectories) -> Trajectories:
    if data.dt is None:
        say("There is no time column, so time is counted in samples; --time or --dt changes that.")
    return changed(data, dt=data.dt or 1.0)


def read_history(fitted: Fitted, path: Path, arguments: Namespace) -> Trajectories:
    """As `read_for`, but any model starts across short holes if the last whole run is too short."""
    grid, bridges = fitted.surrogate.layout.grid, sees_across_holes(fitted)
    if not bridges:
        try:
            with silenced(ReadingWarning):
                whole = read_like(path, fitted.columns, grid.dt, **given(arguments, READING))
            bridges = len(whole.values[-1]) < grid.window
        except ValueError:
            bridges = True  # Any other fault is met again, and told then.
    return read_for(fitted, path, arguments, bridges=bridges)


def read_for(
    fitted: Fitted, path: Path, arguments: Namespace, *, bridges: bool = False
) -> Trajectories:
    """A file with the model's step and channels, in the model's order."""
    layout, flags = fitted.surrogate.layout, given(arguments, READING)
    data = read_aloud(read_like, path, fitted.columns, layout.grid.dt, bridges=bridges, **flags)
    for noun, pieces, wanted in (
        ("input", data.inputs, layout.n_inputs),
        ("state", data.values, layout.n_channels),
    ):
        if (found := pieces[0].shape[1] if pieces else 0) != wanted:
            remedy = f"Choose the columns with --{noun}s." if wanted else "Leave out --inputs."
            raise ValueError(
                f"{path.name} gives {counted(found, noun)}, but the model has {wanted}. {remedy}"
            )
    return data


def full_name(names: list[str], key: str) -> str:
    """The name that `key` means, as loosely as in --states; or `key`, to be refused later."""
    found = matches(names, key)
    return names[found[0]] if len(found) == 1 else key


def unnamed(data: Trajectories) -> Trajectories:
    """`data` for the library, which would otherwise order the chosen columns by name again."""
    return changed(data, names=None, input_names=None)


def summary(data: Trajectories) -> str:
    """The size, the step and the columns of `data`, in one line."""
    return repr(data).splitlines()[0].removeprefix("Trajectories: ")
