"""The ensemble of a model of signals.

Each channel gets more functions than the model has: slopes on further lags, and smooth kernels on
its taps. All are fitted to the excerpt, and a member is a draw from that fit's posterior. So it
differs from the model both where the data are silent and where they disagree.
"""

from dataclasses import replace

import numpy as np

from .._fitting.channels import Part, joined, seen_as, split
from .._fitting.priors import Priors
from .._fitting.refinement import DEPTH
from .._model.samples import Samples, filter_settings
from .._model.signal_model import SignalModel
from .._model.signal_steps import SignalStep
from .._model.signals import Equations, KernelTerm, Tap
from .._native import core
from .._support.runtime import in_parallel
from .._support.types import Floats

#: Members also read this many lags of each channel that the model reads.
_FURTHER_LAGS = 12
#: Further kernels: on the data, and around the points at which members are wanted.
_N_COVERING, _N_PROBES = 100, 40
#: In diameters of the data.
_SUPPORT, _PROBE_DISTANCE = 2.0, 0.05
#: A member's parameters move to either side by this share of its draw. Draws are huge where the
#: parameters trade off, and only a central difference keeps their squares out.
NUDGE = 1e-3


def signal_members(
    model: SignalModel, points: Floats, count: int, n_threads: int
) -> list[SignalStep]:
    """Steps on the whole state that differ from the model's by `NUDGE` times each of `count` draws,
    and then by minus that. `points`, where they are wanted, are whole states too."""
    whole = model.whole
    assert isinstance(whole, SignalStep)
    samples, table = (
        Samples(model.excerpt, model.layout.grid.window),
        Samples(model.smooth_excerpt).table,
    )
    wanted = whole.tables(whole.layout.scaled(points))[..., : model.equations.n_seen]

    def drawn(part: Part) -> list[Part]:
        own, rng = seen_as(samples, part.sources, table), np.random.default_rng(part.sources[0])
        probes = wanted[..., list(part.sources)]
        wider = _widened(
            part, own, table[:, list(part.sources)], probes, model.layout.n_channels, rng
        )
        return [
            Part(member, part.sources) for member in _draws(wider, own, model.is_noisy, count, rng)
        ]

    parts = zip(*in_parallel(drawn, split(model.equations), n_threads), strict=True)
    m = model.layout.n_inputs
    return [whole.with_equations(joined(own, m).undisturbed()) for own in parts]


def _seen_taps(equations: Equations) -> list[Tap]:
    return sorted(tap for tap in equations.reads(0) if tap[0] < equations.n_seen)


def _widened(
    part: Part, samples: Samples, table: Floats, probes: Floats, n: int, rng: np.random.Generator
) -> Equations:
    equations, channel = part.equations, part.equations[0]
    taps = _seen_taps(equations)
    oldest = {0: 0} | {column: lag for column, lag in taps if part.sources[column] < n}
    further = (
        (column, int(lag))
        for column, most in oldest.items()
        for lag in np.linspace(0, most, _FURTHER_LAGS).round()
    )
    channel = channel.with_slopes(dict.fromkeys(further, 0.0))
    taps = [tap for tap in taps if not (channel.integrates and tap[0] == 0)]
    if taps and not equations.is_linear:
        columns, lags = np.array(taps).T
        wanted = probes[:, np.maximum(probes.shape[1] - 1 - lags, 0), columns]
        values, changes = samples.at(table, taps), np.diff(table[:, 0])[samples.steps[:-1]]
        channel = channel.with_term(_further_kernels(taps, values, wanted, changes.std(), rng))
    return equations.changed({0: channel})


def _further_kernels(
    taps: list[Tap], values: Floats, wanted: Floats, size: float, rng: np.random.Generator
) -> KernelTerm:
    """Wide kernels on the leading principal directions of the data, of about this size."""
    centered = values - values.mean(axis=0)
    axes = np.linalg.eigh(centered.T @ centered)[1].T[::-1][: core.MOST_RANK]
    diameter = float(np.linalg.norm(np.ptp(values @ axes.T, axis=0))) or 1.0
    covering = values[
        core.farthest_points(values @ axes.T, min(_N_COVERING, len(values)), 0.0, 1)[0]
    ]
    probes = wanted[rng.integers(len(wanted), size=_N_PROBES)]
    probes = probes + _PROBE_DISTANCE * diameter * rng.standard_normal(probes.shape)
    projection = axes / (_SUPPORT * diameter)
    centers = np.vstack([covering, probes]) @ projection.T
    return KernelTerm(
        tuple(taps), projection, centers, np.zeros(len(centers)), 3, (size + 1e-9) ** -2
    )


def _draws(
    equations: Equations, samples: Samples, is_noisy: bool, count: int, rng: np.random.Generator
) -> list[Equations]:
    if not is_noisy:
        # Its token noise only serves to bridge holes, and would pull all members to one side.
        equations = equations.changed({0: replace(equations[0], measurement=0.0)})
    priors, before = Priors.of(equations, 1), equations.compiled.parameters
    groups = [(first, root, stiffness, False) for first, root, stiffness, _ in priors.groups]
    settings = filter_settings(DEPTH if is_noisy or equations.stores else 0)
    beliefs = before[priors.raised], np.array(priors.deviations), groups
    problem = core.Problem(samples.compiled, settings, priors.freedom, *beliefs, 1.0, False)
    found = core.refine(equations.compiled, problem, 0, 0.0, np.inf, 1)
    if not np.isfinite(found.loss):
        return [equations] * (2 * count)
    draws = found.step[:, None] + found.root @ rng.standard_normal((found.root.shape[1], count))
    steps = NUDGE * np.vstack([draws.T, -draws.T])
    return [equations.with_parameters(priors.moved(before, step)) for step in steps]
