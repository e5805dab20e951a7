"""Lines for standard error, in the terms of the command line."""

import re
import sys

from .arguments import READING, SETTINGS

_KEYWORDS = [*READING, *SETTINGS]
_PHRASES = {
    "day_first=True or False": "--day-first or --month-first",
    "time=False and dt": "--no-time and --dt",
    "header=False": "--no-header",
    "n_steps": "--steps",
    "affine=True": "--affine",
    "standardize=True": "--standardize",
}
# A keyword is told from a plain word by its value or its underscore.
_KEYWORD = re.compile(
    rf"(?<![\w'-])(?:({'|'.join(_KEYWORDS)})=|({'|'.join(k for k in _KEYWORDS if '_' in k)})\b)"
)


def say(message: str) -> None:
    """Print one line, with the library's keywords as flags."""
    for phrase, flags in _PHRASES.items():
        message = message.replace(phrase, flags)
    message = _KEYWORD.sub(
        lambda found: f"--{(found[1] or found[2]).replace('_', '-')}{' ' * bool(found[1])}", message
    )
    print(printable(" ".join(message.splitlines())), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """`text` without the control characters that a file's names could send to a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
