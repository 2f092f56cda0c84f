"""Tables whose time runs across the top, unfolded to one row for each value."""

import re
from collections import Counter
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from cenote.errors import brief
from cenote.solvers.protocol import Array
from cenote.tables.columns import SAMPLE, Column, Table
from cenote.tables.dates import is_date, place_in_cycle, plain_words, time_of_day
from cenote.tables.marks import bare
from cenote.tables.numbers import Cell, as_number, text_of
from cenote.tables.remarks import is_summary

_FEWEST = 4  # columns of a series; two will do for years


class Unfolded(NamedTuple):
    table: Table  # the labels of each row, and then `time` and the values
    time: Column
    likeness: float  # from -1 to 1: whether neighbours in a row are more alike than in a column
    shape: float  # from -1 to 1: whether there are more periods than rows
    is_alike: bool  # the names of the periods have one form


def unfolded(table: Table, *, insists: bool) -> Unfolded | None:
    numeric = [each for each in table.columns if each.kind in ("number", "empty")]
    forms = [_form(each.header) for each in numeric]
    usual, count = (Counter(filter(None, forms)).most_common(1) or [("", 0)])[0]
    are_years = all(
        re.fullmatch(r"[12]\d{3}", e.header)
        for e, f in zip(numeric, forms, strict=True)
        if f == usual
    )
    if is_alike := count >= (2 if are_years else _FEWEST):
        periods = [each for each, form in zip(numeric, forms, strict=True) if form == usual]
    elif len(
        periods := [each for each in numeric if not is_summary(each.header)]
    ) < _FEWEST and not (insists and periods):
        return None
    place = table.columns.index(periods[0])
    labels = [each for each in table.columns[:place] if each.kind != "empty"]
    labels = labels or [each for each in table.columns if each.kind == "text"]
    notes = list(table.notes)
    if left := [each.name for each in table.columns if each not in (*labels, *periods)]:
        notes.append(f"not a period, so left out: {brief(left)[1:-1]}")
    rows = np.flatnonzero(~_are_totals(labels, len(table.rows)))
    if len(rows) < len(table.rows):
        notes.append(f"skipped as a total: row {np.delete(table.rows, rows)[0]}")
        labels, periods = ([each.among(rows) for each in many] for many in (labels, periods))
    if not labels:
        labels = [Column.of("series", 0, (f"row {row}" for row in table.rows[rows]))]
    names: list[Cell] = (
        [*_bare_names(periods)] if is_alike else [*map(float, range(1, len(periods) + 1))]
    )
    time = Column(
        _header_for(names) if is_alike else "step",
        0,
        names,
        np.tile(np.arange(len(names)), len(rows)),
    )
    starts = np.cumsum([0, *(len(each.distinct) for each in periods)])
    codes = np.column_stack(
        [each.codes + start for each, start in zip(periods, starts, strict=False)]
    )
    values = Column("value", 0, [cell for each in periods for cell in each.distinct], codes.ravel())
    labels = [replace(each, codes=each.codes.repeat(len(names))) for each in labels]
    whole = Table([*labels, time, values], table.rows[rows].repeat(len(names)), notes)
    shape = float(np.clip(np.log2(len(names) / max(len(rows), 1)) / 2, -1, 1))
    return Unfolded(whole, time, _likeness(values, codes), shape, is_alike) if len(rows) else None


def _form(header: str) -> str:
    """Its name with the part that would change over time blanked out; empty if there is none."""
    if is_date(header) and not re.search(r"[qQhHwW]\d", header):
        return "a date"
    words = re.findall(r"\d+|[^\W\d_]+", plain_words(header))
    blanked = ["#" if word.isdigit() else "@" if place_in_cycle(word) else word for word in words]
    is_total = any(map(is_summary, words)) and "#" not in blanked
    return " ".join(blanked) if {"#", "@"} & {*blanked} and not is_total else ""


def _bare_names(periods: list[Column]) -> list[str]:
    """Without what they all begin or end with, as in "Sales Jan 2020" and "1960 [YR1960]"."""
    names = [each.header for each in periods]
    if is_date(names[0]) or time_of_day(names[0]):
        return names
    names = [re.sub(r"\s*[\[(].*[\])]$", "", name) or name for name in names]
    head = re.sub(r"\d.*", "", _shared_start(names))
    tail = re.sub(r".*\d", "", _shared_start([name[::-1] for name in names])[::-1])
    head = head if re.match(r"\d", names[0][len(head) :]) else re.sub(r"[^\W_]*$", "", head)
    tail = tail if re.search(r"\d$", names[0].removesuffix(tail)) else re.sub(r"^[^\W_]*", "", tail)
    stripped = [name.removeprefix(head).removesuffix(tail) for name in names]
    if all(name.isdigit() and len(name) < 4 for name in stripped):  # the word may say what counts
        word = re.findall(r"[^\W\d_]+", head or tail)[-1:]
        return [f"{''.join(word)}{name}" for name in stripped]
    quarter = "Q" * bool(re.search(r"(?:^|[\W_])[qQ]$", head))
    return [quarter + name for name in stripped]


def _shared_start(names: list[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared)


def _header_for(names: list[Cell]) -> str:
    first = text_of(names[0])
    if re.fullmatch(r"[12]\d{3}", first):
        return "year"
    if first.isdigit() and len(names) == 24 and int(first) <= 1:
        return "hour"
    return "period"


def _are_totals(labels: list[Column], count: int) -> Array:
    """A product may be called "Total Care"."""
    found = np.zeros(count, bool)
    for each in labels[:1]:
        found = each.each(lambda cell: is_summary(cell, strictly=True))
    return found


def _likeness(values: Column, codes: Array) -> float:
    def number(code: int) -> float:
        cell = bare(values.distinct[code])
        value = as_number(cell, ".") or as_number(cell, ",")
        return np.nan if value is None else value

    corner = codes[: SAMPLE // 4, : SAMPLE // 4]
    sizes = np.arcsinh(np.reshape(list(map(number, corner.ravel().tolist())), corner.shape))
    with np.errstate(all="ignore"):
        down, across = (
            np.mean(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else np.nan
            for steps in (np.abs(np.diff(sizes, axis=axis)) for axis in (0, 1))
        )
        return float(np.clip(np.nan_to_num(np.log(np.float64(down) / across)), -1, 1))
