"""Sampled trajectories, in whichever shape they are given, as one checked type."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np

from .._support.checks import real_number
from .._support.types import Floats, Mask, TrajectoryLike
from . import frames
from .frames import is_frame
from .shapes import held_pieces, input_pieces, is_filled_list, state_pieces

#: Steps that differ by less than this fraction are one step, measured by imperfect clocks.
STEP_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories:
    """Uniformly sampled trajectories, with their inputs, time step and names.

    `koopdde.read` returns one, and every function that takes trajectories accepts one.
    ``data[i]`` selects trajectories and ``data[:, start:stop]`` samples, inputs included.
    A log with gaps has one trajectory, or piece, for each stretch between them.

    Parameters
    ----------
    values : list of (T, n) arrays
        The states. An array (T,), (T, n) or (B, T, n) becomes such a list. NaN is a sample that
        was not measured.
    inputs : list of (T, m) or (T - 1, m) arrays, optional
        Row k acts between samples k and k + 1. A number, or one row for each trajectory as
        (B, 1, m), is held, and becomes such a list.
    dt : float, optional
        The time between samples.
    names, input_names : list of str, optional
        One name for each state, and for each input.
    times : list of (T,) arrays, optional
        The time of each sample: numbers, or ``datetime64`` (in UTC if the source had a zone).
    delay : float, optional
        The system's delay, where the source states it.
    notes : list of str
        What was changed, assumed or left out on the way from the source.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> data = kd.Trajectories([np.zeros(50), np.ones(80)], dt=0.1, names=["x"])
    >>> data
    Trajectories: 130 samples in 2 pieces, dt = 0.1; states: x
    >>> data[1, :60].values[0].shape
    (60, 1)
    """

    values: list[Floats]
    inputs: list[Floats] | None = None
    dt: float | None = None
    names: list[str] | None = None
    input_names: list[str] | None = None
    _: KW_ONLY
    times: list[np.ndarray] | None = None
    delay: float | None = None
    notes: list[str] = field(default_factory=list)
    #: JSON-able: "options" (keywords of `read`) and "clock" (how time is written and counted).
    _source: dict[str, Any] = field(default_factory=dict)
    #: The inputs in a table's last rows, if those rows have no states.
    _planned_inputs: Floats | None = None
    #: For each piece, whether it takes up a run after a gap, where the source tells. See `resumed`.
    _resumes: list[bool] | None = None
    #: Whether this is one history, and no batch of one. See `latest`.
    _is_single: bool = False

    def __post_init__(self) -> None:
        given = as_trajectories(self.values, self.inputs, name="values")
        n_inputs = given.inputs[0].shape[1] if given.inputs else 0
        names = _names("names", self.names, given.values[0].shape[1])
        checked = {
            "values": given.values,
            "inputs": given.inputs,
            "dt": given.dt if self.dt is None else real_number("dt", self.dt),
            "names": names or given.names,
            "input_names": _names("input_names", self.input_names, n_inputs) or given.input_names,
            "times": given.times if self.times is None else _times(self.times, given.values),
            "delay": given.delay if self.delay is None else real_number("delay", self.delay),
            "notes": [*given.notes, *self.notes],
            "_source": self._source or given._source,
            "_resumes": self._resumes or given._resumes,
        }
        vars(self).update(checked)

    @property
    def latest(self) -> "Trajectories":
        """The last piece, as the one history from which a forecast continues the log.

        A forecast from it has no batch axis. It brings its past inputs, and any that the file
        lists in rows after its last state.

        Examples
        --------
        >>> import numpy as np, koopdde as kd
        >>> x = np.sin(0.3 * np.arange(300))
        >>> log = kd.Trajectories([x[:100], x[130:250]], dt=1)
        >>> model = kd.KoopmanDDE(delay=3).fit(log)
        >>> np.allclose(model.forecast(log.latest, 50)[:, 0], x[250:])
        True
        """
        return changed(self[-1], _is_single=True)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator["Trajectories"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Trajectories":
        which, samples = key if isinstance(key, tuple) and len(key) == 2 else (key, slice(None))
        if not isinstance(samples, slice) or samples.step not in (None, 1):
            raise ValueError("Select samples with a slice that has no step: data[:, start:stop].")
        if isinstance(which, int | np.integer) and not isinstance(which, bool):
            chosen = [range(len(self))[which]]
        else:
            chosen = np.ravel(np.arange(len(self))[which]).tolist()
        spans = [(i, slice(*samples.indices(len(self.values[i])))) for i in chosen]
        spans = [(i, span) for i, span in spans if span.stop > span.start]
        if not spans:
            raise ValueError(
                f"That selection is empty: there are {len(self)} trajectories, of up to "
                f"{max(map(len, self.values))} samples. data[:, start:stop] selects samples."
            )
        parts = {"values": self.values, "inputs": self.inputs, "times": self.times}
        cut = {k: [part[i][span] for i, span in spans] for k, part in parts.items() if part}
        last, span = spans[-1]
        keeps_end = (last, span.stop) == (len(self) - 1, len(self.values[-1]))
        return changed(
            self,
            **cut,
            _resumes=self._resumes and [self._resumes[i] for i, _ in spans],
            _planned_inputs=self._planned_inputs if keeps_end else None,
            _is_single=self._is_single and len(spans) == 1,
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if len({len(piece) for piece in self.values}) > 1:
            raise ValueError("Trajectories of unequal length make no array; use their .values.")
        return np.array(self.values, dtype=dtype)

    def __repr__(self) -> str:
        pieces = f"{len(self):,} piece{'s' * (len(self) != 1)}"
        text = f"Trajectories: {sum(map(len, self.values)):,} samples in {pieces}"
        if self.dt is not None:
            unit = self._source.get("clock", {}).get("unit")
            text += f", dt = {self.dt:.6g}" + (f" ({unit})" if unit else "")
        if self.delay is not None:
            text += f", delay = {self.delay:.6g}"
        for kind, names, parts in (
            ("states", self.names, self.values),
            ("inputs", self.input_names, self.inputs),
        ):
            if parts:
                text += f"; {kind}: {', '.join(names or [f'{parts[0].shape[1]} unnamed'])}"
        return "\n  ".join([text, *self.notes])


def trusted(values: list[Floats], **others: Any) -> Trajectories:
    """Trajectories from parts that have been checked already."""
    made = object.__new__(Trajectories)
    vars(made).update(dict.fromkeys(_FIELDS), values=values, notes=[], _source={})
    vars(made).update(others)
    return made


def changed(data: Trajectories, **changes: Any) -> Trajectories:
    """`data` with some fields replaced by parts that have been checked already."""
    return trusted(**{**vars(data), **changes})


_FIELDS = [f.name for f in fields(Trajectories)]


@dataclass(frozen=True)
class Columns:
    """What a model remembers of the table that it was fitted to."""

    names: list[str] | None = None
    input_names: list[str] | None = None
    source: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Trajectories) -> "Columns":
        return deepcopy(cls(data.names, data.input_names, data._source))


def as_trajectories(
    data: TrajectoryLike,
    inputs: Any = None,
    *,
    name: str = "x",
    n_channels: int | None = None,
    n_inputs: int | None = None,
    bridges: bool = False,
    dt: float | None = None,
) -> Trajectories:
    """Check `data` and its `inputs`, copying no float64 array.

    `n_channels`, where a fitted model knows it, is enforced and settles ambiguous lists.
    `n_inputs` settles which inputs are held.
    With `bridges`, short holes in a DataFrame stay as NaN, and do not split it. One whose clock
    jitters is put on the grid of `dt`.
    """
    if isinstance(data, Trajectories):
        found = data
        if inputs is not None:
            if data.inputs is not None:
                raise ValueError(f"{name} brings its own inputs; leave out the inputs argument.")
            found = changed(
                data, inputs=input_pieces(inputs, data.values, len(data) == 1, n_inputs)
            )
    elif is_frame(data) or (is_filled_list(data) and all(map(is_frame, data))):
        inputs = frame_inputs(data, inputs, n_inputs)
        found = frames.read(data, inputs, name=name, bridges=bridges, dt=dt)
    elif is_filled_list(data) and all(isinstance(item, Trajectories) for item in data):
        found = as_trajectories(joined(data, name), inputs, name=name, n_inputs=n_inputs)
    else:
        values, single = state_pieces(data, name, n_channels)
        found = trusted(
            values,
            inputs=None if inputs is None else input_pieces(inputs, values, single, n_inputs),
        )
    shape = found.values[0].shape
    if n_channels is not None and shape[1] != n_channels:
        hint = " Time is the axis before the channels: transpose it." * (shape[0] == n_channels)
        if n_channels == 1 and not hint:
            hint = " A batch of one-channel trajectories has the shape (B, T, 1)."
        raise ValueError(f"{name} has {shape[1]} channels, but the model has {n_channels}.{hint}")
    return found


def listed_names(inputs: Any) -> list[str] | None:
    """`inputs`, if they are names of columns: in a list, an array or an index."""
    is_flat = isinstance(inputs, list | tuple) or getattr(inputs, "ndim", 0) == 1
    is_named = is_flat and len(inputs) > 0 and all(isinstance(key, str) for key in inputs)
    return list(map(str, inputs)) if is_named else None


def frame_inputs(data: Any, inputs: Any, n_inputs: int | None) -> Any:
    """The `inputs` of a frame or a list of frames, with held ones repeated for each row."""
    inputs = listed_names(inputs) or inputs
    first = inputs[0] if is_filled_list(inputs) else inputs
    if first is None or isinstance(first, str) or is_frame(first):
        return inputs
    lengths = [frames.n_rows(frame) for frame in ([data] if is_frame(data) else data)]
    if (held := held_pieces(inputs, lengths, n_inputs)) is None:
        return inputs
    return held[0] if is_frame(data) else held


def require_same_step(dt: float, found: float | None, name: str) -> None:
    if found is not None and abs(found / dt - 1) > STEP_TOLERANCE:
        raise ValueError(
            f"dt is {dt:.6g}, but the samples of {name} are {found:.6g} apart. Use the same step "
            "and the same unit of time for both."
        )


def joined(parts: Sequence[Trajectories], name: str) -> Trajectories:
    """The pieces of several Trajectories that hold the same channels at the same step."""

    def layout(part: Trajectories) -> str:
        inputs = part.input_names or (part.inputs[0].shape[1] if part.inputs else "none")
        return f"states {part.names or part.values[0].shape[1]} and inputs {inputs}"

    first = parts[0]
    steps = [(i, part.dt) for i, part in enumerate(parts) if part.dt is not None]
    for i, part in enumerate(parts):
        if layout(part) != layout(first):
            raise ValueError(
                f"{name}[{i}] has {layout(part)}, but {name}[0] has {layout(first)}. "
                "Give every trajectory the same columns."
            )
    for i, dt in steps:
        if abs(dt / steps[0][1] - 1) > STEP_TOLERANCE:
            raise ValueError(
                f"The runs have different steps: {steps[0][1]:.6g} in {name}[{steps[0][0]}] and "
                f"{dt:.6g} in {name}[{i}]. Resample them to one step."
            )
    merged: dict[str, Any] = {"dt": steps[0][1] if steps else None}
    for key in ("values", "inputs", "times", "_resumes"):
        lists = [getattr(part, key) for part in parts]
        merged[key] = None if None in lists else [piece for pieces in lists for piece in pieces]
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    merged |= {"_planned_inputs": parts[-1]._planned_inputs, "_is_single": False}
    return changed(first, **merged, notes=list(notes))


def resumed(data: Trajectories) -> Mask:
    """Which pieces go on with a record after a gap or a cut, and so start no trajectory.

    Besides those that the source marks, they are the pieces that begin after another has ended
    on the same clock, unless the source has labels that tell its runs apart.
    """
    marked = np.array(data._resumes or [False] * len(data))
    has_labels = data._resumes is not None and data._source.get("options", {}).get("group")
    if data.times is None or has_labels:
        return marked
    for are_dates in (False, True):
        alike = [i for i, times in enumerate(data.times) if (times.dtype.kind == "M") == are_dates]
        if alike:
            starts, ends = (np.array([data.times[i][end] for i in alike]) for end in (0, -1))
            # The earliest piece is left out, as one of a single sample ends where it begins.
            marked[alike] |= (starts >= ends.min()) & (starts > starts.min())
    return marked


def _names(argument: str, names: Any, count: int) -> list[str] | None:
    if names is None:
        return None
    listed = [str(n) for n in names] if np.ndim(names) else [str(names)]
    if len(listed) != count or len(set(listed)) != count:
        raise ValueError(f"{argument} must hold {count} different names, not {listed}.")
    return listed


def _times(times: Any, values: list[Floats]) -> list[np.ndarray]:
    if len(values) == 1 and np.ndim(times) == 1:
        times = [times]
    listed = [np.asarray(piece) for piece in times] if np.iterable(times) else []
    if [t.shape for t in listed] != [v.shape[:1] for v in values] or any(
        t.dtype.kind not in "fiuM" for t in listed
    ):
        raise ValueError("times must hold one number or datetime64 for each sample of each piece.")
    return listed
