"""What a fit did, in a form to read and to query."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._model.signal_model import SignalModel
from .._model.window_model import WindowModel
from .._support.types import Floats, Indices, Mask
from .drivers import Drivers, in_words

_LISTED, _MOST_HIDDEN = 5, 20
# No colours, so that a table follows the notebook's theme.
_CELL = "text-align: left; vertical-align: top; padding: 0.3em 0.8em"


@dataclass(frozen=True)
class Validation:
    """How the chosen settings did on data that the candidates were not fitted to."""

    error: float  #: RMSE of the forecasts, in standard deviations of each channel
    linear_error: float  #: the same for the best plain linear model; NaN if none was tried
    n_steps: int  #: the length of each forecast
    n_forecasts: int  #: how many forecasts the error is taken over
    n_candidates: int  #: the models that were tried
    #: `error` for each channel; None where only the whole was judged.
    errors: Floats | None = field(default=None, compare=False)


class Step(NamedTuple):
    """One move that the search fitted. Gains are log-likelihoods, less the price of the move."""

    channel: str
    aim: str  #: "likelihood", or "free run" in the search that allows no process noise
    move: str  #: its kind, and what it changed. Hidden signals are h1, h2, … as they stood then.
    expected: float  #: the gain by which it was ranked, with no fit
    gain: float  #: the gain after its fit
    error: float  #: the typical innovation then, in standard deviations
    n_parameters: float  #: how many the data determined
    verdict: str  #: "kept", or why not


@dataclass(frozen=True, eq=False, repr=False)
class CenterReport:
    """The local regression at each of the p centers; each array has p entries."""

    n_points: Indices  #: pairs used
    rank: Indices  #: of the local data matrix Z̄
    inverse_norm: Floats  #: ‖Z̄†‖; infinite without full rank
    radius: Floats  #: distance to the farthest pair used
    in_hull: Mask  #: whether the center lies in its neighbours' affine hull
    widened: Mask  #: whether the ball was empty, so that the nearest pairs were used
    full_rank: int  #: the rank that Assumption 3 asks for

    @property
    def assumption_holds(self) -> Mask:
        """Whether Assumption 3 holds at each center."""
        return (self.rank == self.full_rank) & ~self.widened

    def __repr__(self) -> str:
        holds, total = self.assumption_holds, len(self.rank)
        lines = [
            f"Assumption 3 (rank {self.full_rank} in each ball) holds at {holds.sum():,} of "
            f"{total:,} centers.",
            f"{'':20}{'least':>10}{'median':>10}{'most':>10}",
        ]
        rows = {
            "points in the ball": self.n_points,
            "rank": self.rank,
            "‖Z̄†‖ at full rank ": self.inverse_norm[self.rank == self.full_rank],
            "realised radius": self.radius,
        }
        for label, values in rows.items():
            if len(values):
                figures = np.percentile(values, [0, 50, 100], method="nearest")
                lines.append(f"  {label:18}" + "".join(f"{figure:10.4g}" for figure in figures))
        deficient = self.rank < self.full_rank
        remedies = {
            "without full rank, but in the neighbours' affine hull: the undetermined slopes were "
            "dropped, and the image is still unique": deficient & self.in_hull,
            "without full rank, and off the neighbours' affine hull: the image ignores the "
            "directions with no data. Raise n_neighbors or radius": deficient & ~self.in_hull,
            "with no pair within the radius: the nearest pairs were used": self.widened,
        }
        lines += [f"{_listed(which)} {text}." for text, which in remedies.items() if which.any()]
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, repr=False)
class FitReport:
    """What a fit found, as ``model.report_`` gives it. Print it, or read its fields."""

    settings: dict[str, Any]  #: every setting as used; pass them to `KoopmanDDE` to refit
    chosen: list[str]  #: the settings that were left at "auto"
    n_pairs: int  #: the windows, each with its next sample, that the model was fitted to
    validation: Validation | None  #: the held-out error; None where nothing was searched for
    centers: CenterReport | None  #: the local regressions; None unless ``method="local"``
    notes: list[str]  #: the warnings that the fit gave, and other remarks
    _model: Any  # a SignalModel or a WindowModel
    #: For each channel, the channels and inputs that its next sample depends on, with their lags in
    #: samples: 0 is the newest, and −1 an input's feedthrough. None for a whole-window kernel.
    drivers: Drivers | None = None
    #: The standard deviation of each channel's measurement noise; None if the samples are exact.
    noise: Floats | None = None
    #: A row (trajectory, sample, channel) for each sample that was set aside as a spike.
    spikes: Indices = field(default_factory=lambda: np.empty((0, 3), dtype=np.int64))
    n_missing: int = 0  #: values of the states that were NaN
    #: A sentence on each hidden signal, in the data's names and units.
    hidden: list[str] = field(default_factory=list)
    #: The search's steps, channel by channel; empty where there was no search for a structure.
    trace: list[Step] = field(default_factory=list)

    @property
    def fill_distance(self) -> float:
        """The largest distance from a training state to its nearest center."""
        return self._model.fill_distance

    @property
    def _terms(self) -> Any:
        model = self._model
        return model.lifting.terms if isinstance(model, WindowModel) else model.equations.terms

    def __repr__(self) -> str:
        lines = [line for section in self._sections() for line in section.as_text()]
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)

    def _repr_html_(self) -> str:
        return self._as_html("Fit report")

    def _as_html(self, title: str) -> str:
        rows = "".join(section.as_html() for section in self._sections() if section.lines)
        caption = f'<caption style="{_CELL}; caption-side: top">{escape(title)}</caption>'
        # The classes keep a notebook from taking the $ in a user's names for a formula.
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'

    def _sections(self) -> Iterator["_Section"]:
        settings, names = self.settings, list(self.drivers or ())
        yield _Section(f"Fitted to {self.n_pairs:,} pairs", [f"{self._size()}."])
        yield _Section("Taps", list(in_words(self.drivers or {})), is_label_printed=False)
        yield _Section(
            "Hidden", self.hidden[:_MOST_HIDDEN] + ["…"] * (len(self.hidden) > _MOST_HIDDEN)
        )
        if self.noise is not None:
            sizes = (f"{size:.3g} in {name}" for name, size in zip(names, self.noise, strict=True))
            yield _Section("Measurement noise, as a standard deviation", [f"{', '.join(sizes)}."])
        if self.n_missing:
            yield _Section("Values that were not measured", [f"{self.n_missing:,}."])
        if len(self.spikes):
            yield _Section("Spikes set aside", [self._spike_places(names)])
        for label, is_chosen in (("Given", False), ("Chosen", True)):
            if shown := [n for n in self._used_settings() if (n in self.chosen) == is_chosen]:
                yield _Section(label, [", ".join(f"{n}={_shown(settings[n])}" for n in shown)])
        if settings["relevance"] is not None:
            leading = _most_relevant(np.array(settings["relevance"]), settings["delay"])
            yield _Section("Relevance, largest first", [leading])
        if len(self._terms) > 1 and not self.drivers:
            levels = (f"{v.count:,} centers of support {v.support:.3g}" for v in self._terms)
            yield _Section("Levels", [f"{'; '.join(levels)}."])
        if self.validation:
            yield _Section("Validation error", [_validation_in_words(self.validation, names)])
        if self.centers is not None:
            lines = repr(self.centers).splitlines()
            yield _Section("Local regressions", lines, is_label_printed=False, is_aligned=True)
        yield _Section("Notes", self.notes, is_label_printed=False)

    def _size(self) -> str:
        centers = f"{self.settings['n_centers']:,} centers"
        if self._model.is_linear:
            return "a plain linear model, with no centers"
        if not isinstance(self._model, SignalModel):
            return f"{centers}, fill distance {self.fill_distance:.3g}"
        ranks = Counter(term.rank for term in self._terms)
        terms = (f"{n} term{'s' * (n > 1)} of rank {rank}" for rank, n in sorted(ranks.items()))
        size = f"{centers}, in {' and '.join(terms)}" if ranks else "no centers"
        count = sum(len(signal.products) for signal in self._model.equations.signals)
        return size + f", and {count} product{'s' * (count > 1)} of signals" * bool(count)

    def _used_settings(self) -> list[str]:
        unused = {"relevance", "structure"}
        if self.settings["fill_distance"] is None:
            unused |= {"fill_distance"}
        if not self.settings["feedthrough"]:
            unused |= {"feedthrough"}
        if self.centers is None:
            unused |= {"n_neighbors", "radius"}
        if not self._terms:
            unused |= {"support", "smoothness"}
        if self.drivers:
            unused |= {"support", "solver", "ridge"} & set(self.chosen)
        return [name for name in self.settings if name not in unused]

    def _spike_places(self, names: list[str]) -> str:
        places = (
            f"sample {sample}"
            + f" of {names[channel]}" * (len(names) > 1)
            + f" in trajectory {piece}" * bool(self.spikes[:, 0].any())
            for piece, sample, channel in self.spikes[:_LISTED]
        )
        more = ", … (all are in report_.spikes)" * (len(self.spikes) > _LISTED)
        return f"{len(self.spikes):,}, at {', '.join(places)}{more}."


class _Section(NamedTuple):
    """One subject of a report: some lines of its text, or one row of its table."""

    label: str
    lines: list[str]
    is_label_printed: bool = True
    is_aligned: bool = False  # by spaces, so that it needs a font of fixed width

    def as_text(self) -> list[str]:
        return [f"{self.label}: " * self.is_label_printed + line for line in self.lines]

    def as_html(self) -> str:
        style = _CELL + "; white-space: pre-wrap; font-family: monospace" * self.is_aligned
        text = "<br>".join(map(escape, self.lines))
        head = f'<th scope="row" style="{_CELL}">{escape(self.label)}</th>'
        return f'<tr>{head}<td style="{style}">{text}</td></tr>'


def _validation_in_words(found: Validation, names: list[str]) -> str:
    own = ""
    if found.errors is not None and len(names) > 1:
        worst = np.sort(np.argsort(-found.errors)[:_LISTED])
        own = ", ".join(f"{names[i]} {found.errors[i]:.2g}" for i in worst)
        own = f" {'The largest' if len(names) > _LISTED else 'By channel'}: {own}."
    linear = f" (best linear model: {found.linear_error:.3g})"
    return (
        f"{found.error:.3g} standard deviations{'' if np.isnan(found.linear_error) else linear}, "
        f"over {found.n_forecasts:,} held-out forecast{'s' * (found.n_forecasts != 1)} "
        f"of {found.n_steps} steps; "
        f"{found.n_candidates} candidate{'s' * (found.n_candidates != 1)}.{own}"
    )


def _most_relevant(relevance: Floats, delay: float) -> str:
    ages = np.linspace(delay, 0, len(relevance))
    leading = np.argsort(-relevance, axis=None, kind="stable")[:4]
    entries = (
        f"{relevance[node, column]:.2g} for "
        + f"column {column} at " * (relevance.shape[1] > 1)
        + f"t − {ages[node]:.4g}"
        for node, column in zip(*np.unravel_index(leading, relevance.shape), strict=True)
    )
    return f"{', '.join(entries)}."


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def _listed(which: Mask) -> str:
    numbers = np.flatnonzero(which)
    first = ", ".join(map(str, numbers[:_LISTED])) + ", …" * (len(numbers) > _LISTED)
    return f"{len(numbers):,} center{'s' * (len(numbers) > 1)} ({first})"
