"""Reading trajectories from files and DataFrames.

A file (formats/) or a DataFrame (frames/) becomes a `Table`. assembly.py takes it from there:
columns/ (their roles) → cells/ (numbers, dates) → clock.py → sampling/ (a grid) → Trajectories
"""

import os
from collections.abc import Sequence
from typing import Any, Literal

from .._data.trajectories import Columns, Trajectories
from .._support.paths import local_path
from .options import KEYWORDS, Key, Options, Report, errors_of

__all__ = ["read"]


def read(
    path: str | os.PathLike[str],
    *,
    time: Key | Sequence[Key] | None = None,
    states: Key | Sequence[Key] | None = None,
    inputs: Key | Sequence[Key] | None = None,
    group: Key | Sequence[Key] | None = None,
    dt: float | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    duplicates: Literal["first", "last", "mean"] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: int | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
    sheet: Key | None = None,
    keep_missing: bool = False,
    resample: Literal["hold", "interpolate"] | None = None,
) -> Trajectories:
    """Read trajectories from a local file: text, .xlsx, .npy, .npz, .mat, Parquet, HDF5, NetCDF.

    Clock jitter is put on a uniform grid. Gaps, restarts and missing values split the record
    into pieces. The result's `notes` list what was done, and one warning tells of whatever
    affects the numbers. Columns are given by name (case, spaces and a unit may differ) or by
    position from 0, which counts blank columns too.

    Parameters
    ----------
    path : str or path
        The file, or a folder of Parquet files. URLs are not fetched, and nothing is unpickled.
    time : column, list of columns or False, optional
        Numbers, dates or clock times. A list joins a date and a clock time, year, month, day and
        so on, or seconds and nanoseconds. By default a column of dates, or one named like a
        time; False for none.
    states : column or list of columns, optional
        By default every column of numbers that has no other use. In a long table of time, tag and
        value, name the tags; so too for `inputs`.
    inputs : column or list of columns, optional
        What drives the system.
    group : column, list of columns or False, optional
        Labels that tell runs apart. By default a column named like "run"; False for none.
    dt : float, optional
        The step of a file that has no time; by default what its settings state. With a time it
        must agree, and for dates it chooses the unit: hourly dates have ``dt=3600`` (seconds)
        unless you give ``dt=1``.
    missing : number, str or list of them, optional
        Markers of a missing value, besides blanks, NaN, NA and the like.
    duplicates : {"first", "last", "mean"}, optional
        What to keep where a time is repeated with other values. By default that is an error.
    encoding : str, optional
        The code page of a text file that is neither UTF-8, UTF-16 nor cp1252.
    separator : str, optional
        The character between cells, or " " for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark. The other one is then read as a thousands separator.
    header : int or False, optional
        The line that holds the names, counted from 1; False if there is none.
    day_first : bool, optional
        Whether 01/02/2024 is in February.
    date_format : str, optional
        A `strptime` format, for dates that are not recognised.
    sheet : str or int, optional
        The sheet of a workbook that holds several tables.
    keep_missing : bool, default False
        Keep missing states, skipped samples and slow channels as NaN on one grid, instead of
        splitting the record there. Inputs are held across short holes.
    resample : {"hold", "interpolate"}, optional
        Take a sample every `dt` from rows at any times: the last value of each channel, for a log
        with a row on each change, or a curve through them, for a solver's steps. Inputs are held.

    Returns
    -------
    Trajectories
        Its `dt` is None if neither the file nor the call gives one.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message names the place and the option to give.
    ImportError
        If the format needs a library that is not installed. The message has the pip command.

    Examples
    --------
    >>> import pathlib, tempfile, koopdde as kd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text("Time (s);Level\\n0;1,5\\n2;1,7\\n4;1,8\\n")
    ...     log = kd.read(path, time="time")
    >>> log
    Trajectories: 3 samples in 1 piece, dt = 2; states: Level
    >>> log.values[0].ravel()
    array([1.5, 1.7, 1.8])
    """
    given = locals()
    return _read(path, Options(**{keyword: given[keyword] for keyword in KEYWORDS}))


def read_for_fit(path: Any, *, bridges: bool, **keywords: Any) -> Trajectories:
    """As `read`. With `bridges`, short holes stay in the pieces as NaN."""
    return _read(path, Options(**keywords, bridges=bridges))


def read_like(
    path: Any, columns: Columns, dt: float, *, bridges: bool = False, **overrides: Any
) -> Trajectories:
    """Read a file as a model's data was read, and check it against the model's step `dt`.

    `overrides` are keywords of `read`; None leaves the remembered value.
    """
    keywords: dict[str, Any] = {"states": columns.names, "inputs": columns.input_names}
    keywords |= columns.source.get("options", {})
    keywords = {key: value for key, value in keywords.items() if key in KEYWORDS and key != "dt"}
    overrides = {key: value for key, value in overrides.items() if value is not None}
    remembered = not overrides.keys() & {"time", "group"}
    keywords |= overrides | {"model_step": (dt, columns.source.get("clock", {}).get("unit"))}
    options = Options(**keywords, remembered=remembered, bridges=bridges)
    return _read(path, options, (dt, columns.source))


def _had_own_step(source: dict[str, Any]) -> bool:
    """Whether a model's step came from neither a time nor the settings of the file that it read."""
    return "options" in source and not source.get("clock")


def _read(path: Any, options: Options, step: tuple[float, Any] | None = None) -> Trajectories:
    from .assembly import assemble
    from .clock import with_step
    from .formats.files import open_table

    path, report = local_path(path), Report()
    with errors_of(path.name):
        table = open_table(path, options, report)
        if step and _had_own_step(step[1]):
            table.steps = None
        data = assemble(table, options, report)
        data = with_step(data, *step) if step else data
    report.warn(path.name)
    return data
