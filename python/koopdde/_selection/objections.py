"""Where the data speaks against what the user knows, in words and with the evidence."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data.record import Record
from .._fitting.channels import seen_as, split
from .._fitting.effects import first_lags, ramps, steady_signs, with_lags_beside
from .._fitting.known import Known
from .._fitting.refinement import Fit, Objective
from .._model.samples import Samples
from .._model.signals import Equations
from . import policy
from .facts import Facts
from .knowledge import Informed
from .policy import Wishes
from .prices import Prices
from .starts import best_of_each_order, linear_starts, with_drifts, with_white_noises

#: A model that breaks an entry is evidence if it gains so many nats, and this share of the error.
_LEAST_NATS, _LEAST_SHARE = 15.0, 0.03
_REMEDY = "Check the entry, and the names and units of the columns."


def objections(
    found: Informed, given: Record, known: Known, names: list[str], wishes: Wishes
) -> Iterator[str]:
    """`given` is the user's own record."""
    for name, (low, high) in known.limits.items():
        values = given.values[:, names.index(name)]
        excess = np.fmax(
            (-np.inf if low is None else low) - values, values - (np.inf if high is None else high)
        )
        if count := np.count_nonzero(excess > 0):
            yield (
                f"The data contradicts the limits of {name}: {count:,} of its {len(values):,} "
                f"samples lie beyond them, by up to {np.nanmax(excess):.3g}, and were moved to the "
                f"limit. {_REMEDY}"
            )
    if not found.facts:
        return
    model, facts, n = found.model, found.facts, found.model.layout.n_channels
    broken = list(facts.breaches(model.equations, model.estimates.copy))
    for entry, source, channel in broken:
        yield (
            f"The model breaks Known.{entry} for {names[source]} and {names[channel]}. "
            'Only the search can obey it: leave structure at "auto".'
        )
    signs = steady_signs(model.equations, model.estimates) if facts.signs else np.empty(0)
    for channel in sorted({*facts.integrating, *(i for _, i in [*facts.signs, *facts.lags])}):
        said = [] if broken else list(_against(found, channel, names, wishes))
        yield from said
        is_driven = any(map(model.equations.is_input, model.equations.sources(channel)))
        if (
            names[channel] in known.integrating
            and is_driven
            and not said
            and (not ramps(model.equations, model.estimates, len(given.values))[channel].any())
        ):
            yield (
                f"The data contradicts Known.integrating: {names[channel]} settles after a step of "
                f"any input, where an integrator would ramp. {_REMEDY}"
            )
        for (source, own), sign in facts.signs.items():
            if own == channel and sign and not signs[channel, source - n] and not said:
                yield (
                    f"The data shows no effect of {names[source]} on {names[channel]} with the "
                    f"sign {sign:+d} of Known.signs, so the model has none. {_REMEDY}"
                )


def _against(found: Informed, channel: int, names: list[str], wishes: Wishes) -> Iterator[str]:
    """What the best of the search's first models breaks, if it was told nothing and is better."""
    model, facts = found.model, found.facts
    if channel in facts.phases and not any(i == channel for _, i in [*facts.signs, *facts.lags]):
        return
    samples, part = Samples(model.excerpt), split(model.equations)[channel]
    doubted = {source for source, i in [*facts.signs, *facts.lags] if i == channel}
    causes = {*doubted, *part.sources[1:]} - facts.phases.keys()
    sources = (channel, *sorted(c for c in causes if samples.varies[c]))
    objective = Objective(seen_as(samples, sources))
    starts = linear_starts(objective.samples, list(range(1, len(sources))), [], wishes, Facts())

    def fitted(models: list[Equations]) -> list[Fit]:
        fits = (objective.fit(own, policy.KEPT_STEPS) for own in models)
        return [fit for fit in fits if np.isfinite(fit.loss)]

    fits = fitted([own for start in starts for own in with_white_noises(start)])
    fits += fitted([own for fit in best_of_each_order(fits) for own in with_drifts(fit.equations)])
    # A start's dead times may be a little off.
    fits += fitted([with_lags_beside(fit.equations) for fit in best_of_each_order(fits)])
    obeying = replace(objective, samples=seen_as(samples, part.sources)).fit(part.equations, 0)
    free = min(
        fits,
        key=Prices.of(min([*fits, obeying], key=lambda fit: fit.loss), wishes).score,
        default=obeying,
    )
    gain = obeying.tempered.worth * (obeying.loss - free.loss)
    if not (gain > _LEAST_NATS and free.error < (1 - _LEAST_SHARE) * obeying.error):
        return
    scale, dt = model.layout.scale[channel], model.layout.grid.dt
    own, name = facts.seen_from(sources), names[channel]
    for entry, source, _ in own.breaches(free.equations, lambda: np.array(free.run.estimates)):
        cause = names[sources[source]]
        if entry == "dead_times":
            lag = first_lags(free.equations, np.array(free.run.estimates))[0, source - 1]
            what = f"{name} answers {cause} after {lag * dt:g}"
        elif entry == "signs":
            verb = ("acts on", "lowers", "raises")[own.signs[source, 0]]
            what = f"{cause} {verb} {name}"
        elif channel in facts.phases:
            continue
        else:
            what = f"{name} does not keep its level"
        yield (
            f"The data contradicts Known.{entry}: a model in which {what} errs by "
            f"{free.error * scale:.3g} one step ahead, and this one, which obeys, by "
            f"{obeying.error * scale:.3g}. {_REMEDY}"
        )
