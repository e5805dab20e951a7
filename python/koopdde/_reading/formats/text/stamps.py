"""The time that a terminal or a logging library writes in front of every line."""

import re

from ...options import Options
from .lines import is_value, split
from .separators import find_separator

_STAMP = (
    r"(?:(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|[A-Z][a-z]{2} +\d\d?)[ T_]+)?"
    r"\d\d?:\d\d:\d\d(?:[.,:]\d{1,9}(?![.,]\d))?(?: ?[AP]M|Z|[-+]\d\d:?\d\d)?"
)
_ARROW = r"(?:->|=>|→|>|<-|:(?= )|-(?= )|\|(?= ))"
#: Groups: a time in brackets, a time without, and what parts that from the rest of the line.
STAMPED = re.compile(
    rf" *(?:\[ *({_STAMP}|\d+(?:\.\d+)?) *\] *{_ARROW}?|({_STAMP})( *{_ARROW}|[ ,;\t]))[ \t]*"
)


def without_stamp(line: str) -> tuple[str, str]:
    """The time in front of a line, or "", and the rest."""
    found = STAMPED.match(line := line.replace("\xa0", " "))
    return (found[1] or found[2], line[found.end() :]) if found else ("", line)


def stamps_as_column(data: bytes, sample: list[str], options: Options) -> bytes:
    """`data` with the times in front of its lines as a first column, if they are not one yet."""
    found = [m for m in map(STAMPED.match, sample) if m]
    rests = [m.string[m.end() :] for m in found if _is_set_off(m)]
    rests = [rest for rest in rests if any(map(is_value, re.split(r"[\s,;|]+", rest)))]
    if not rests or 2 * len(found) < len(sample) or 4 * len(rests) < len(found):
        return data
    rests = [rest for rest in rests if rest.lstrip("-+.")[:1].isdecimal()] or rests
    # Programs write decimal points, so whole numbers between commas are columns.
    is_plain = not options.decimal and all(re.fullmatch(r"[-+\d, ]+", rest) for rest in rests)
    has_commas = is_plain and any("," in rest for rest in rests)
    separator = options.separator or ("," if has_commas else find_separator(rests, [], options))
    width = len(split(rests[-1], separator))
    lines = []
    for line in data.decode().split("\n"):
        stamp, rest = without_stamp(line)
        if stamp and rest[:1].isdecimal() and separator not in stamp:
            lines.append(stamp + separator + rest)
            continue
        cells = split(rest, separator)
        if stamp and any(map(is_value, cells)):
            rest = f'"{stamp}"{separator}{rest}'
        elif len(cells) == width and not any(map(is_value, cells)):
            rest = f"time{separator}{rest}" if width > 1 or " " not in rest else rest
        lines.append(rest)
    return "\n".join(lines).encode()


def _is_set_off(found: re.Match[str]) -> bool:
    """Whether a time is parted from its line otherwise than the line's cells are."""
    if found[1] or found[3].strip(" ,;\t|"):
        return True
    return found[3] == " " and bool(re.match(r"[-+]?\d*\.\d+ *[,;]", found.string[found.end() :]))
