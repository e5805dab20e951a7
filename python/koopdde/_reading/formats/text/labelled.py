"""Lines that name their own values, such as `Temp: 21.5  Hum: 40`, as a table."""

import re
from collections import Counter
from functools import lru_cache

import numpy as np
import pandas as pd

from ...options import Options, Report, counted, quoted
from ...table import COLOUR_CODE, Table, plain, tidy_names, tidy_text
from ..limits import require_few_columns, require_room
from .annotations import is_unit
from .lines import COMMENT_START, is_value
from .settings import stated_steps
from .stamps import without_stamp

_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:?\d\d)?)?"
# A number is part of a name where a letter touches it or a colon follows: CH1, Sensor 2: 21.5.
_VALUES = {
    decimal: re.compile(
        rf"(?<![\w.^])(?<![^\W\d][-\[])({_DATE}|\d\d?:\d\d:\d\d(?:\.\d+)?|"
        rf"[-+−]?(?>\d+(?:[.{decimal}]\d+)?|\.\d+)(?:[eE][-+]?\d+)?+(?!\.\d|\"? ?[:=])|"
        r"-?(?i:nan|inf|ovf|null|true|false)\b(?!\"? ?[:=]))"
    )
    for decimal in ".,"
}
_NAMES_A_VALUE = re.compile(r"[^\W\d][^:=]{0,60}[:=][\s\"(\[]*$")
#: Words that lead up to the first value, as "Probe 1 (top) reads:" does.
_OPENING = re.compile(r" *+[^\W\d]{3}[^:=,;\t]{0,80}+[:=](?!\d\d:)")
#: Such lines take so many times the memory of a plain table while they are read.
_BULKIER = 6
_LONGEST_LINE = 20_000
#: A name on fewer lines than this share of the commonest is part of a message.
_RARE = 0.1


def is_labelled(sample: list[str], options: Options) -> bool:
    """Whether the values on most lines follow their names."""
    if options.separator or options.header is not None:
        return False
    if sum("=" in line or ":" in line for line in sample) < 0.2 * len(sample):
        return False
    labelled: Counter[tuple[str, ...]] = Counter()
    example, n_plain = "", 0
    for line in sample:
        if COMMENT_START.match(line):
            continue
        stamp, rest = without_stamp(COLOUR_CODE.sub("", line[:_LONGEST_LINE]))
        texts = _split(rest, ".")[:-1:2] if "=" in rest or ":" in rest else []
        # One number may come first, as a time does.
        skip = bool(texts) and (not stamp or texts[0].endswith(("(", "[")))
        if any(_NAMES_A_VALUE.search(text) for text in texts[: 1 + skip]):
            labelled[tuple(map(str.strip, texts))] += 1
            example = line
        else:
            n_plain += any(map(is_value, re.split(r"[\s,;|]+", rest)[:4]))
    # Settings name their values too, but each stands once.
    if sum(n for n in labelled.values() if n > 2) <= n_plain:
        return False
    keys = [*(options.states or []), *(options.inputs or [])]
    words = example.split()
    counts_words = all(
        isinstance(k, int) and 0 <= k < len(words) and is_value(words[k]) for k in keys
    )
    return not (keys and counts_words)


def read_labelled(data: bytes, sample: list[str], options: Options, report: Report) -> Table:
    """A sample may take several lines; the next begins where the names come round again."""
    require_room(_BULKIER * len(data), len(data))
    lines = COLOUR_CODE.sub("", data.decode()).split("\n")
    text = "\n".join(sample)
    has_commas = re.search(r"[:=] *-?\d+,\d+(?![\d,.]*[,.]\d)", text) and not re.search(
        r"[:=] *-?\d+\.\d", text
    )
    if has_commas and not options.decimal:
        report.alert("Commas in numbers were read as decimal marks; decimal='.' parts them.")
    decimal = options.decimal or ("," if has_commas else ".")
    parsed = []
    for number, line in enumerate(lines, 1):
        stamp, rest = without_stamp(line[:_LONGEST_LINE])
        parts = [""] if COMMENT_START.match(rest) else _split(rest, decimal)
        parsed.append((number, stamp, _names(tuple(parts[:-1:2])), parts[1::2]))
    kinds = _kinds([names for _, _, names, _ in parsed if names])
    columns_of, names, n_usual = _columns(kinds, options)

    numbers: list[int] = []
    stamps: list[str | None] = []
    cells: list[dict[int, str]] = [{} for _ in names]
    messages: list[int] = []
    last, first_pause = len(names), None
    for number, stamp, own, values in parsed:
        columns = columns_of.get(own)
        if columns is None:
            if re.search(r"\w", without_stamp(lines[number - 1])[1]):
                messages.append(number)
                first_pause = first_pause or len(numbers) or None
            continue
        if columns[0] < n_usual or not numbers:
            if columns[0] <= last or len(numbers) - 1 in cells[columns[0]]:
                numbers.append(number)
                stamps.append(stamp or None)
            last = max(column for column in columns if column < n_usual or column == columns[0])
        for column, value in zip(columns, values, strict=True):
            cells[column][len(numbers) - 1] = value

    require_room(8 * len(numbers) * len(names), len(data))
    table = Table(
        [_series(own, len(numbers), decimal) for own in cells],
        names,
        lambda row: f"line {numbers[row]:,}",
        decimal=decimal,
    )
    if 2 * stamps.count(None) < len(stamps):
        table.columns.insert(0, pd.Series(stamps, dtype=object))
        table.names.insert(0, "stamp" if "time" in map(str.casefold, names) else "time")
    table.names = tidy_names(table.names)
    if messages:
        has_values = any(parsed[number - 1][2] for number in messages)
        (report.alert if has_values else report.note)(
            f"Skipped {counted(len(messages), 'message')}, first on line {messages[0]:,}: "
            f"{quoted(lines[messages[0] - 1])}."
        )
    if first_pause and first_pause < len(numbers) and 2 * len(messages) < len(numbers):
        table.first_pause = first_pause
    above = [[without_stamp(lines[number - 1])[1]] for number in messages[:200]]
    table.steps = stated_steps(above, decimal)
    return table


def _split(line: str, decimal: str) -> list[str]:
    """The texts and the values of a line, in turn."""
    opening = found[0] if (found := _OPENING.match(line)) else ""
    parts = _VALUES[decimal].split(line[len(opening) :])
    parts[0] = opening + parts[0]
    return parts


@lru_cache(maxsize=1024)
def _names(texts: tuple[str, ...]) -> tuple[str, ...]:
    """A name for the value after each text; none at all if the line names no value."""
    names: list[str] = []
    name, count = "", 0
    for i, text in enumerate(texts):
        if _NAMES_A_VALUE.search(text):
            name, count = _label(text, follows_value=i > 0), 0
            if name in names:
                name = f"{name} ({names.count(name) + i})"
        names.append(f"{name}[{count}]" if count and name else name or f"column {i}")
        count += 1
    return tuple(names) if name else ()


def _label(text: str, follows_value: bool) -> str:
    """The name at the end of `text`, which may begin with the unit of the value before."""
    text = re.sub(r"\s*[:=][\s\"(\[]*$", "", text)
    *before, label = re.split(r"[,;|\t{:=]|\s\s+| - |^[)\]]\s", text)
    first, _, rest = label.strip().partition(" ")
    is_glued = label[:1] != " "
    if follows_value and not before and rest:
        label = rest if is_glued or is_unit(first.lstrip("*")) else label
    return tidy_text(label.strip(" \"'>-*&") or text)


def _kinds(lines: list[tuple[str, ...]]) -> Counter[tuple[str, ...]]:
    """How often each kind of line stands, but for those of only the start-up or the end."""
    kinds = Counter(lines)
    if kinds:
        ((commonest, count),) = kinds.most_common(1)
        first, last = lines.index(commonest), len(lines) - lines[::-1].index(commonest)
        inside = set(lines[first:last])
        for kind in kinds.keys() - inside:
            kinds[kind] = 1 if 2 * kinds[kind] < count else kinds[kind]
    return kinds


def _columns(
    kinds: Counter[tuple[str, ...]], options: Options
) -> tuple[dict[tuple[str, ...], list[int]], list[str], int]:
    """The columns that each kind of line fills, their names, and how many are usually filled."""
    least = max(2, _RARE * max(kinds.values(), default=0))
    usual = [kind for kind, count in kinds.items() if count >= least]
    if not usual:
        raise ValueError("There are no rows of numbers.")
    require_few_columns(sum(map(len, usual)))
    # A line that was cut short comes first, but must not settle the order.
    usual.sort(key=lambda kind: -len(kind) if len(usual) > 1 and _is_part(kind, usual) else -np.inf)
    spelled_out: dict[tuple[str, ...], list[str]] = {}
    owner: dict[str, tuple[str, ...]] = {}
    for kind in usual:
        spelled_out[kind] = []
        for name in kind:
            other = owner.setdefault(name, kind)
            # "Accel X: 1, Y: 2" and "Gyro X: 3, Y: 4" hold two different Y.
            is_shared = other[0] == kind[0] or set(kind) <= set(other)
            spelled_out[kind].append(name if is_shared else f"{name} ({kind[0]})")
    names = list(dict.fromkeys(name for own in spelled_out.values() for name in own))
    n_usual, known = len(names), {*names, *options.named_columns()}
    by_spelling = {tuple(map(plain, kind)): own for kind, own in spelled_out.items()}
    for kind in kinds:
        if kind in spelled_out:
            continue
        if alike := by_spelling.get(tuple(map(plain, kind))):
            spelled_out[kind] = alike
        elif known.issuperset(kind) or (kinds[kind] > 1 and kind[0] in known):
            spelled_out[kind] = list(kind)
    names = list(dict.fromkeys([*names, *(n for own in spelled_out.values() for n in own)]))
    require_few_columns(len(names))
    position = {name: i for i, name in enumerate(names)}
    return {kind: [position[n] for n in own] for kind, own in spelled_out.items()}, names, n_usual


def _is_part(kind: tuple[str, ...], kinds: list[tuple[str, ...]]) -> bool:
    return any(set(kind) < set(other) for other in kinds[:100])


def _series(cells: dict[int, str], length: int, decimal: str) -> pd.Series:
    texts = list(cells.values())
    try:
        values: np.ndarray = np.array([t.replace(decimal, ".") for t in texts], dtype=np.float64)
    except ValueError:
        values = np.array(texts, dtype=object)
    return pd.Series(values, index=list(cells)).reindex(range(length))
