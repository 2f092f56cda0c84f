"""The named outputs in what a program wrote: assignments, tables, JSON, and the user's patterns.

Each output is a series: all of its values, in the order in which they were written.
"""

import codecs
import json
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cenote.problems.formula.tokens import spelt
from cenote.problems.programs.output_grammar import (
    Name,
    Value,
    name_ending,
    value_at,
    whole_value,
)
from cenote.problems.programs.output_patterns import Pattern
from cenote.problems.programs.output_tables import tables_in
from cenote.store.outputs import Reading

_SIGN = re.compile(r"(?<![<>!=:])(?::=|=|:)(?![=:])")
_TIME_OF_DAY = re.compile(r"(?:^|[\sT\[(:])\d\d?$")  # before a colon
_COLOURS = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
_LONGEST_NAME = 200  # characters before a sign that are looked at
_DEEPEST = 5  # levels of JSON


class _Entry(NamedTuple):
    line: int
    name: Name
    value: Value


def decoded(data: bytes) -> str:
    if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return data.decode("utf-16", errors="replace")
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4 > min(even, odd):  # UTF-16 with no mark
        return data.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def without_colours(text: str) -> str:
    return _COLOURS.sub("", text)


def read_outputs(text: str, needed: Collection[str], patterns: Sequence[Pattern] = ()) -> Reading:
    """An output that can be spelt in several ways gets the spelling that is `needed`."""
    lines = text.splitlines()
    entries = sorted(_entries(text, lines, needed), key=lambda each: each.line)
    spellings = _spellings({each.name for each in entries}, needed)
    found: dict[str, list[tuple[Value, str]]] = defaultdict(list)
    for line, name, value in entries:
        for spelling in spellings[name]:
            found[spelling].append((value._replace(unit=value.unit or name.unit), lines[line]))
    for pattern in patterns:
        matched = defaultdict(list)
        for key, value, start in pattern.values_in(text):
            matched[key].append((value, _line_at(text, start)))
        found |= matched
    reading = Reading({}, {}, {})
    for key, values in found.items():
        unit, numbers = values[-1][0].unit, list[float]()
        for value, quoted in values:
            own = [math.nan] if unit and value.unit not in (unit, "") else value.numbers
            numbers += own
            if key in needed and not all(map(math.isfinite, own)):
                reading.unclear[key] = quoted.strip()
        if key in needed or not all(map(math.isnan, numbers)):
            reading.series[key], reading.units[key] = np.array([numbers]), unit
    return reading


def _line_at(text: str, place: int) -> str:
    before, after = text[max(place - _LONGEST_NAME, 0) : place], text[place : place + _LONGEST_NAME]
    return before.rpartition("\n")[2] + after.partition("\n")[0]


def _entries(text: str, lines: list[str], needed: Collection[str]) -> Iterator[_Entry]:
    if (whole := _as_json(text)) is not None:
        yield from _leaves(whole, (), len(lines) - 1)
        return
    first = next((each for each in lines if each.strip()), "")
    if re.match(r'\s*\[?\s*\{\s*"', text) and _as_json(first) is _as_json(lines[-1]) is None:
        return  # JSON that was cut off
    for index, line in enumerate(lines):
        if "=" not in line and ":" not in line:
            continue
        if (content := _as_json(line)) is not None:
            yield from _leaves(content, (), index)
        else:
            is_cut_off = line.lstrip().startswith('{"') and "}" not in line
            for name, value in _assignments(line):
                yield _Entry(
                    index, name, value._replace(numbers=[math.nan]) if is_cut_off else value
                )
    for table in tables_in(lines, needed):
        names = list(map(name_ending, table.names))
        for index, cells in table.rows.items():
            pairs = zip(names, cells, strict=True)
            yield from (_Entry(index, name, whole_value(cell)) for name, cell in pairs if name)


def _assignments(line: str) -> Iterator[tuple[Name, Value]]:
    taken = 0
    for sign in _SIGN.finditer(line):
        before = line[max(taken, sign.start() - _LONGEST_NAME) : sign.start()]
        is_time = line[sign.end() : sign.end() + 1].isdigit() and _TIME_OF_DAY.search(before[-3:])
        if not (is_time and sign[0] == ":") and (name := name_ending(before)):
            yield name, (value := value_at(line, sign.end()))
            taken = value.end


def _as_json(text: str) -> Any:
    """An object, or a list of them; else None."""
    if not re.match(r"\s*(?:\[\s*)?\{", text):
        return None
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _leaves(content: Any, path: tuple[str, ...], line: int, depth: int = 0) -> Iterator[_Entry]:
    if isinstance(content, dict | list):
        pairs = content.items() if isinstance(content, dict) else ((None, e) for e in content)
        for key, part in pairs if depth < _DEEPEST else ():
            yield from _leaves(part, path if key is None else (*path, key), line, depth + 1)
    elif path:
        last = name_ending(path[-1])
        if not last or spelt(path[-1]) != last.long:
            last = Name((path[-1],))
        cell = content if isinstance(content, str | None) else str(+content)
        yield _Entry(line, last._replace(words=(*path[:-1], *last.words)), whole_value(cell or ""))


def _spellings(names: Collection[Name], needed: Collection[str]) -> dict[Name, list[str]]:
    qualifiers, kinds = defaultdict(set), defaultdict(set)
    for name in names:
        for each in name.tails():
            qualifiers[each.short].add("" if each.unit else each.qualifier)
            kinds[each.short].add("" if each.unit else re.sub(r"\d+", "", each.qualifier))

    def ways(name: Name) -> list[str]:
        """Without its qualifier only if no other differs in more than a number."""
        is_alone = len(kinds[name.short]) <= 1 or not name.qualifier or name.unit
        return [" ".join(name.words) * (not name.qualifier), name.long, name.short * bool(is_alone)]

    def usual(name: Name) -> str:
        name = name.without_log_prefix()
        is_told_apart = name.is_qualified or (len(qualifiers[name.short]) > 1 and not name.unit)
        return name.long if is_told_apart else name.short

    chosen = {
        name: list(dict.fromkeys(w for tail in name.tails() for w in ways(tail) if w in needed))
        for name in names
    }
    # A name that stands nowhere by itself may be the end of one longer name.
    for wanted in set(needed).difference(*chosen.values()):
        ending = [name for name in names if wanted in _endings(name)]
        for name in ending if len({each.tails()[-1] for each in ending}) == 1 else ():
            chosen[name].append(wanted)
    return {name: own or [*filter(None, [usual(name)])] for name, own in chosen.items()}


def _endings(name: Name) -> list[str]:
    ends = (name._replace(words=name.words[start:]) for start in range(1, len(name.words)))
    return [each.long if each.is_qualified else each.short for each in ends]
