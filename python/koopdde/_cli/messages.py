"""Lines for standard error, in the terms of the command line."""

import ast
import math
import re
import shlex
import sys

from .arguments import KNOWN, NEGATIONS, READING, SETTINGS

_KEYWORDS = "|".join([*READING, *SETTINGS])
_PHRASES = {
    "day_first=True or False": "--day-first or --month-first",
    "time=False and dt": "--no-time and --dt",
}
# A keyword has a value or an underscore, unlike a plain word, and is no part of a file's name.
_KEYWORD = re.compile(rf"(?<![\w'/-])(?=\w*[_=])({_KEYWORDS})\b(=?)(?!\S*\.[a-z]{{3}})")
_SWITCH = re.compile(rf"(?<![\w'/-])({_KEYWORDS})=(True|False)\b")
_MARKERS = re.compile(r"\bmissing=\[([^]]*)]")
_KNOWN = re.compile(r"known=koopdde\.Known\((\w+)=([{\[].*?[}\]])\)")


def say(message: str) -> None:
    """Print one line, with the library's keywords as flags."""
    print(in_flags(message), file=sys.stderr, flush=True)


def in_flags(message: str) -> str:
    """`message` as one printable line, with the library's keywords as flags."""
    message = _KNOWN.sub(_known_flag, message)
    for phrase, flags in _PHRASES.items():
        message = message.replace(phrase, flags)
    message = _SWITCH.sub(_switch_flag, message)
    message = _MARKERS.sub(lambda m: "missing=" + m[1].replace(", ", " missing="), message)
    message = _KEYWORD.sub(lambda m: f"--{m[1].replace('_', '-')}{' ' * bool(m[2])}", message)
    return printable(" ".join(message.splitlines()))


def _switch_flag(found: re.Match[str]) -> str:
    key, flag = found[1], found[1].replace("_", "-")
    if found[2] == "True":
        return f"--{flag}"
    return NEGATIONS[key][0] if key in NEGATIONS else f"--no-{flag}"


def _known_flag(found: re.Match[str]) -> str:
    """The flag for a warning's advice, which is one entry for one channel."""
    try:
        entry = ast.literal_eval(found[2].replace("2 * np.pi", repr(math.tau)))
        ((name, value),) = (entry if isinstance(entry, dict) else dict.fromkeys(entry, ())).items()
    except (ValueError, SyntaxError):
        return found[0]
    numbers = value if isinstance(value, tuple) else [value]
    return shlex.join([KNOWN[found[1]][0], name, *(str(own).lower() for own in numbers)])


def printable(text: str) -> str:
    """`text` without the control characters that a file's names could send to a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
