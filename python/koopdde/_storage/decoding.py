"""A fitted model from format 3, with all that the core relies on checked first."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.grid import HistoryGrid
from .._data.record import Record
from .._data.trajectories import Columns
from .._fitting.fitted import Fitted
from .._fitting.known import Known
from .._fitting.report import CenterReport, FitReport, Step, Validation
from .._fitting.settings import PARAMETERS, RELEVANCE_RANGE
from .._fitting.structure import equations_of, structure_setting
from .._model.layout import Layout
from .._model.lifting import Lifting, Term
from .._model.propagation import PROPAGATIONS, Linear, Relift
from .._model.ranges import Ranges
from .._model.region import Region
from .._model.signal_model import SignalModel
from .._model.signals import Equations
from .._model.surrogate import ParameterCovariance, Surrogate
from .._model.window_model import WindowModel
from .._support.types import Floats, Indices
from .archive import Archive
from .entries import Entries, inconsistent, require
from .format_2 import equations_of_format_2

_POSITIVE = (5e-324, sys.float_info.max)
_SUPPORTS = (1e-140, 1e140)
_MOST_STEPS_IN_DELAY = 1e15
#: A step may read beyond the window through its curves, but by no more than so many windows.
_MOST_REACH = 100


def decode(entries: Entries, archive: Archive) -> tuple[Fitted, dict[str, Any]]:
    """The fit, and the parameters of the estimator that made it."""
    parameters = _parameters(entries.part("parameters"))
    surrogate = _surrogate(entries.part("surrogate"), archive)
    report = _report(entries.part("report"), archive, surrogate)
    columns = _columns(entries.part("columns"), surrogate.layout)
    return Fitted.of(surrogate, report, columns), parameters


def _parameters(stored: Entries) -> dict[str, Any]:
    """The estimator's parameters. A later release may add some, and an earlier one lack some."""
    return {name: _parameter(stored, name) for name in stored.stored if name in PARAMETERS}


def _parameter(stored: Entries, name: str) -> Any:
    if name == "relevance" and isinstance(stored.stored[name], list):
        return stored.rows(name)
    if name == "structure" and isinstance(stored.stored[name], dict):
        return structure_setting(name, stored.stored[name])
    if name == "known" and stored.stored[name] is not None:
        return _knowledge(stored.stored[name])
    return stored.scalar(name)


def _knowledge(stored: Any) -> Known:
    try:
        return Known(
            signs={(source, channel): sign for source, channel, sign in stored["signs"]},
            dead_times={
                source if channel is None else (source, channel): (low, high)
                for source, channel, low, high in stored["dead_times"]
            },
            limits={name: (low, high) for name, low, high in stored["limits"]},
            periods=dict(stored["periods"]),
            integrating=stored["integrating"],
        )
    except (KeyError, TypeError, ValueError, OverflowError):
        raise inconsistent("known is not a list of facts") from None


def _ranges(stored: Entries, archive: Archive, n_channels: int) -> Ranges | None:
    if not stored.later_flag("has_ranges"):
        return None
    low, high, is_clipped, *circles = archive.array("ranges", (6, n_channels))
    period, origin, middle = circles
    require((low < high).all(), "a channel's limits are empty")
    is_circle = (period > 0) | np.isnan(circles).all(axis=0)
    require(is_circle.all() and not np.isinf(circles).any(), "a period is not positive")
    return Ranges(low, high, is_clipped != 0, period, origin, middle)


def _relevance(stored: Entries) -> Floats | None:
    return None if stored.is_null("relevance") else np.array(stored.rows("relevance"))


def _layout(stored: Entries, archive: Archive) -> Layout:
    delay, dt = stored.within("delay", *_POSITIVE), stored.within("dt", *_POSITIVE)
    require(delay / dt < _MOST_STEPS_IN_DELAY, "the delay is too many steps long")
    n_channels = stored.whole("n_channels", 1)
    width = n_channels + stored.whole("n_inputs")
    offset, scale = archive.finite("offset", width), archive.finite("scale", width)
    require((scale > 0).all(), "scale is not positive")
    n_nodes, relevance = stored.whole("n_nodes", 2), _relevance(stored)
    if relevance is not None:
        require(relevance.shape == (n_nodes, width), f"relevance is not {n_nodes} by {width}")
        least, most = RELEVANCE_RANGE
        require(least <= relevance.min() <= relevance.max() <= most, "relevance is out of range")
    grid, feedthrough = HistoryGrid(delay, dt, n_nodes), stored.flag("feedthrough")
    require(width > n_channels or not feedthrough, "there is feedthrough, but no input")
    return Layout(grid, n_channels, offset, scale, relevance, feedthrough)


def _lifting(stored: Entries, archive: Archive, layout: Layout) -> Lifting:
    n_centers, affine = stored.whole("n_centers"), stored.flag("affine")
    terms = tuple(
        Term(own.whole("count", 1), own.within("support", *_SUPPORTS), own.flag("sparse"))
        for own in stored.parts("terms")
    )
    ends = [0, *(term.count for term in terms)]
    require(
        ends == sorted(ends) and ends[-1] == n_centers,
        f"the levels do not rise to the {n_centers:,} centers",
    )
    require(terms or affine, "there are neither centers nor an affine part")
    centers = archive.finite("centers", n_centers, layout.point_size)
    return Lifting(centers, terms, stored.choice("smoothness", (1, 2, 3)), affine)


def _region(stored: Entries, archive: Archive, layout: Layout) -> Region:
    low, high = (archive.array(name, layout.offset.shape) for name in ("low", "high"))
    require((low <= high).all(), "low is not below high")
    return Region(low, high, stored.within("reach", 0))


def _excerpt(stored: Entries, archive: Archive, layout: Layout) -> Record:
    count = stored.whole("n_stretches", 1)
    lengths = archive.array("excerpt_lengths", (count,), "i")
    require((lengths > layout.grid.window).all(), "a stretch of the excerpt holds no step")
    samples = archive.array("excerpt", (sum(lengths.tolist()), len(layout.offset)))
    values, inputs = map(np.ascontiguousarray, np.hsplit(samples, [layout.n_channels]))
    require(not np.isinf(values).any() and np.isfinite(inputs).all(), "the excerpt is not finite")
    return Record(values, inputs, lengths)


def _error_factors(stored: Entries, archive: Archive, layout: Layout) -> Floats | None:
    if not (count := stored.whole("n_error_factors")):
        return None
    factors = archive.finite("error_factors", count, layout.n_channels)
    require((factors > 0).all(), "error_factors is not positive")
    return factors


def _spikes(stored: Entries, archive: Archive, n_channels: int) -> Indices:
    count = stored.whole("n_spikes")
    spikes = archive.array("spikes", (count, 3), "i") if count else np.empty((0, 3), np.int64)
    require((spikes >= 0).all() and (spikes[:, 2] < n_channels).all(), "a spike is in no channel")
    return spikes


def _surrogate(stored: Entries, archive: Archive) -> Surrogate:
    layout, kind = _layout(stored, archive), stored.choice("kind", ("window", "signals", "taps"))
    if kind == "window":
        return _window_model(stored, archive, layout)
    # Reading the excerpt bounds n_nodes by the file's size, before any node is computed.
    excerpt, centers = _excerpt(stored, archive, layout), None
    require(layout.grid.n_nodes == layout.grid.window, "the nodes are not the window's samples")
    require(layout.grid.is_consecutive and layout.relevance is None, "the window is not plain")
    if kind == "taps":
        equations, centers = equations_of_format_2(stored, archive, layout)
    else:
        equations = _equations(stored, layout)
        if not stored.is_null("fill_distance"):
            centers = archive.finite("centers", equations.n_centers, layout.point_size)
    return SignalModel(
        layout=replace(layout, ranges=_ranges(stored, archive, layout.n_channels)),
        region=_region(stored, archive, layout),
        equations=equations,
        excerpt=excerpt,
        depth=stored.whole("depth", 1),
        is_noisy=stored.flag("is_noisy"),
        gate=stored.within("gate", 0),
        memory=stored.whole("memory"),
        awaits_past=stored.later_flag("awaits_past"),
        error_factors=_error_factors(stored, archive, layout),
        covariance=_covariance(stored, archive, equations),
        given_centers=None if centers is None else (centers, stored.within("fill_distance", 0)),
    )


def _equations(stored: Entries, layout: Layout) -> Equations:
    try:
        equations = equations_of(stored.part("equations").stored)
    except ValueError as error:
        raise inconsistent(
            f"its equations are not ({str(error).partition('not (')[2][:-2]})"
        ) from None
    shape = equations.n_channels, equations.n_inputs
    require(shape == (layout.n_channels, layout.n_inputs), "the equations have other columns")
    require(equations.reach <= _MOST_REACH * layout.grid.window, "a lag is far beyond the window")
    return equations


def _covariance(
    stored: Entries, archive: Archive, equations: Equations
) -> ParameterCovariance | None:
    if not (count := stored.whole("n_doubted")):
        return None
    raised, lowered = archive.array("doubted", (2, count), "i")
    size = len(equations.compiled.parameters)
    require(
        (np.diff(raised) > 0).all()
        and 0 <= raised[0] <= raised[-1] < size
        and (-1 <= lowered.min() <= lowered.max() < size),
        "the covariance is of other parameters",
    )
    return ParameterCovariance(
        raised, lowered, archive.finite("covariance_root", count, stored.whole("n_causes", 1))
    )


def _window_model(stored: Entries, archive: Archive, layout: Layout) -> WindowModel:
    lifting = _lifting(stored, archive, layout)
    n_learned = stored.choice("n_learned", (layout.n_channels, layout.state_size))
    # Reading the weights bounds n_nodes by the file's size, before any node is computed.
    weights = archive.finite("weights", lifting.size, n_learned)
    require(
        n_learned == layout.state_size or layout.grid.is_consecutive,
        "only the newest node is learned, but the nodes are not consecutive samples",
    )
    propagation = PROPAGATIONS[stored.choice("propagation", PROPAGATIONS)]
    require(propagation is Relift or not layout.n_inputs, "linear propagation cannot take inputs")
    lifted_fit = None
    if stored.flag("has_lifted_fit"):
        require(propagation is Linear, "lifted_fit belongs to linear propagation")
        lifted_fit = archive.finite("lifted_fit", lifting.size, 2 * lifting.size)
        require(lifted_fit.diagonal().all(), "lifted_fit is singular")
    return WindowModel(
        layout=layout,
        lifting=lifting,
        step_weights=weights,
        images=archive.finite("images", len(lifting.centers), layout.state_size),
        ridge=stored.within("ridge", 0, _POSITIVE[1]),
        lifted_fit=lifted_fit,
        propagation=propagation,
        region=_region(stored, archive, layout),
        fill_distance=stored.within("fill_distance", 0),
    )


def _settings(stored: Entries, surrogate: Surrogate) -> dict[str, Any]:
    grid, settings = surrogate.layout.grid, _parameters(stored)
    own: dict[str, Any] = {"affine": True, "propagation": Relift.name}
    if isinstance(surrogate, WindowModel):
        lifting = surrogate.lifting
        own = {
            "n_centers": len(lifting.centers),
            "smoothness": lifting.smoothness,
            "affine": lifting.affine,
            "propagation": surrogate.propagation.name,
        }
    elif isinstance(surrogate, SignalModel):
        own["n_centers"] = surrogate.equations.n_centers
    shared = {
        "delay": grid.delay,
        "dt": grid.dt,
        "n_nodes": grid.n_nodes,
        "feedthrough": surrogate.layout.feedthrough,
        **own,
    }
    for name, value in shared.items():
        require(stored.scalar(name) == value, f"the report and the model differ in {name}")
    require(
        np.array_equal(np.asarray(_relevance(stored)), np.asarray(surrogate.layout.relevance)),
        "the report and the model differ in relevance",
    )
    for name in ("radius", "support", "ridge"):
        stored.within(name, 0)
    for name in ("fill_distance", "n_neighbors"):
        if not stored.is_null(name):
            stored.within(name, 0)
    require(
        stored.is_null("structure") != isinstance(surrogate, SignalModel),
        "only one of the report and the model has a structure",
    )
    stored.flag("standardize")
    stored.choice("method", ("local", "least_squares"))
    stored.choice("solver", ("dense", "sparse", "multilevel"))
    return settings


def _validation(stored: Entries, archive: Archive, n_channels: int) -> Validation:
    return Validation(
        error=stored.figure("error"),
        linear_error=stored.figure("linear_error"),
        n_steps=stored.whole("n_steps"),
        n_forecasts=stored.whole("n_forecasts"),
        n_candidates=stored.whole("n_candidates"),
        errors=archive.array("validation_errors", (n_channels,))
        if stored.flag("by_channel")
        else None,
    )


def _step(stored: Entries) -> Step:
    channel, aim, move, verdict = (
        stored.text(key) for key in ("channel", "aim", "move", "verdict")
    )
    expected, gain, error, count = map(stored.figure, ("expected", "gain", "error", "n_parameters"))
    return Step(channel, aim, move, expected, gain, error, count, verdict)


def _center_report(archive: Archive, count: int, full_rank: int) -> CenterReport:
    found = CenterReport(
        n_points=archive.array("local_n_points", (count,), "i"),
        rank=archive.array("local_rank", (count,), "i"),
        inverse_norm=archive.array("local_inverse_norm", (count,)),
        radius=archive.array("local_radius", (count,)),
        in_hull=archive.array("local_in_hull", (count,), "b"),
        widened=archive.array("local_widened", (count,), "b"),
        full_rank=full_rank,
    )
    sizes = (found.n_points, found.rank, found.inverse_norm, found.radius)
    require(all((array >= 0).all() for array in sizes), "a local figure is negative or NaN")
    return found


def _report(stored: Entries, archive: Archive, surrogate: Surrogate) -> FitReport:
    settings, layout = _settings(stored.part("settings"), surrogate), surrogate.layout
    is_local = settings["method"] == "local"
    full_rank = stored.choice("full_rank", (layout.point_size + 1 if is_local else None,))
    return FitReport(
        settings=settings,
        chosen=stored.texts("chosen"),
        n_pairs=stored.whole("n_pairs", 1),
        validation=None
        if stored.is_null("validation")
        else _validation(stored.part("validation"), archive, layout.n_channels),
        centers=_center_report(archive, settings["n_centers"], full_rank) if is_local else None,
        notes=stored.texts("notes"),
        _model=surrogate,
        noise=surrogate.measurement_noise if isinstance(surrogate, SignalModel) else None,
        spikes=_spikes(stored, archive, surrogate.layout.n_channels),
        n_missing=stored.whole("n_missing"),
        trace=list(map(_step, stored.parts("trace"))),
    )


def _names(stored: Entries, key: str, count: int) -> list[str] | None:
    names = None if stored.is_null(key) else stored.texts(key)
    require(names is None or len(names) == count, f"columns.{key} does not hold {count} names")
    return names


def _columns(stored: Entries, layout: Layout) -> Columns:
    # The options are keywords of `read`, which checks them when it is given them.
    options, clock = stored.part("options").stored, stored.part("clock")
    source = {"options": options, "clock": {key: clock.scalar(key) for key in clock.stored}}
    return Columns(
        _names(stored, "states", layout.n_channels),
        _names(stored, "inputs", layout.n_inputs),
        source if any(source.values()) else {},
    )
