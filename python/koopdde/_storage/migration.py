"""The JSON of earlier formats, rewritten as today's. No array has changed its meaning."""

from typing import Any

from .entries import Entries


def _from_format_1(entries: Entries) -> dict[str, Any]:
    """Its levels are terms that see the whole point, and it knew no feedthrough or noise."""
    surrogate, report = entries.part("surrogate"), entries.part("report")
    whole = {"first": 0, "taps": None, "projection": None, "reach": "inf"}
    terms = [level.stored | whole for level in surrogate.parts("levels")]
    plain = {"feedthrough": False}
    settings = report.part("settings").stored | plain | {"structure": None}
    absent = {"gate": None, "cleans": False, "n_error_factors": 0, "n_stretches": 0}
    return entries.stored | {
        "parameters": entries.part("parameters").stored | plain,
        "surrogate": surrogate.stored | plain | absent | {"terms": terms},
        "report": report.stored | {"settings": settings, "n_missing": 0, "n_spikes": 0},
    }


def _from_format_2(entries: Entries) -> dict[str, Any]:
    """A model with a structure is of the kind "taps", which `format_2` turns into signals."""
    surrogate, report = entries.part("surrogate"), entries.part("report")
    added = {
        "kind": "window" if report.part("settings").is_null("structure") else "taps",
        "depth": max(200 // surrogate.whole("n_channels", 1), 2),
        "is_noisy": surrogate.flag("cleans"),
        "memory": 0,
        "n_doubted": 0,
    }
    validation = (
        None
        if report.is_null("validation")
        else report.part("validation").stored | {"by_channel": False}
    )
    return entries.stored | {
        "surrogate": surrogate.stored | added,
        "report": report.stored | {"validation": validation, "trace": []},
    }


#: Each takes a format to the next.
_STEPS = (_from_format_1, _from_format_2)
VERSION = len(_STEPS) + 1


def migrated(entries: Entries, version: int) -> Entries:
    for step in _STEPS[version - 1 :]:
        entries = Entries(step(entries))
    return entries
