"""koopdde info"""

from argparse import Namespace
from pathlib import Path

import numpy as np

from .. import plot
from .._data.trajectories import Trajectories
from .._estimator import KoopmanDDE, fitted_of, load
from .._native import show_config
from .._reading.future import format_times
from .._response.response import response
from .._storage.archive import is_model
from .._support.paths import local_path
from ..plot._response import figure_size
from .messages import printable, say
from .outputs import check_outputs, picture
from .sources import full_name, read_new, summary


def run(arguments: Namespace) -> None:
    has_model = arguments.file is not None and is_model(local_path(arguments.file))
    is_asked = arguments.plot or arguments.at
    if is_asked and not has_model:
        raise ValueError("--plot and --at show a model's step responses, so FILE must be a model.")
    if arguments.file is None:
        show_config()
    elif has_model:
        check_outputs(None, arguments.plot, [arguments.file])
        model = load(arguments.file)
        print(printable(_model(model)))
        if is_asked or fitted_of(model).surrogate.layout.n_inputs:
            _responses(model, arguments.at, arguments.plot)
    else:
        print(printable(_data(read_new(arguments.file, arguments))))


def _responses(model: KoopmanDDE, at: list[tuple[str, float]] | None, image: Path | None) -> None:
    inputs = _operating_point(at, fitted_of(model).input_names()) if at else None
    try:
        found = response(model, inputs)
    except ValueError as error:
        if at or image:
            raise
        say(f"There is no table of step responses. {error}")
        return
    print(printable(repr(found)))
    if image:
        with picture(image, 1) as panel:
            figure = panel.figure
            figure.clear()
            figure.set_size_inches(figure_size(found))
            plot.response(found, ax=figure.subplots(*found.gain.shape, sharex=True))


def _operating_point(at: list[tuple[str, float]], names: list[str]) -> dict[str, float]:
    keys, values = zip(*at, strict=True)
    if all(keys):
        return {full_name(names, key): value for key, value in at}
    if names and (any(keys) or len(at) != len(names)):
        raise ValueError(f"--at needs one number for each of {names}, or NAME=X for some of them.")
    return dict(zip(names, values, strict=False))


def _model(model: KoopmanDDE) -> str:
    fitted = fitted_of(model)
    layout, source = fitted.surrogate.layout, fitted.columns.source
    lines = [f"States: {', '.join(fitted.channel_names())}"]
    if layout.n_inputs:
        unnamed = [f"{layout.n_inputs} unnamed"]
        lines.append(f"Inputs: {', '.join(fitted.columns.input_names or unnamed)}")
    step = f"{layout.grid.dt:.6g} {source.get('clock', {}).get('unit', '')}".strip()
    lines.append(f"Step: {step}. A forecast starts from the last {model.window_:,} samples.")
    if options := source.get("options"):
        lines.append("Files are read with " + ", ".join(f"{k}={v!r}" for k, v in options.items()))
    return "\n".join([*lines, repr(model.report_)])


def _data(data: Trajectories) -> str:
    lines = [summary(data)]
    if data.times is not None:
        first, last = format_times(data, np.array([data.times[0][0], data.times[-1][-1]]))
        lines.append(f"From {first} to {last}")
    lines.append(f"{'least':>14}{'mean':>14}{'most':>14}")
    for kind, pieces, names in (
        ("state", data.values, data.names),
        ("input", data.inputs, data.input_names),
    ):
        for i, column in enumerate(np.concatenate(pieces).T if pieces else []):
            figures = "".join(f"{f(column):14.7g}" for f in (np.nanmin, np.nanmean, np.nanmax))
            lines.append(f"{figures}  {names[i] if names else f'{kind} {i}'}")
    return "\n".join(lines)
