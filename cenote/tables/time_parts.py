"""Times that several columns form together: a year and its month, or a day and its hour."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cenote.errors import brief
from cenote.solvers.protocol import Array
from cenote.tables import time_axes
from cenote.tables.calendar import DAY, HOUR, YEARS
from cenote.tables.columns import SAMPLE, Column, Table
from cenote.tables.dates import place_in_cycle, plain_words, time_of_day
from cenote.tables.numbers import Cell, as_integer, is_missing, text_of
from cenote.tables.time_axes import Axis, first_years, in_months, in_weeks

_PRIOR = time_axes.DATES + 1.5  # chosen: parts that fit together say more than any one of them
_INITIALS = {"m": "month", "q": "quarter", "w": "week"}
_NAMES = {
    "month": time_axes.MONTH,
    "quarter": time_axes.QUARTER,
    "week": time_axes.WEEK,
    "day": "doy|day[ _]of[ _]year",
}
_CLOCK = "time|hora|uhrzeit|heure|time[ _]of[ _]day"


def years_with_parts(table: Table, free: Sequence[Column]) -> Iterator[Axis]:
    for year, years in _first(free, _years):
        parts = [(kind, each) for each in free if each is not year and (kind := _kind(each))]
        for kind, part in sorted(parts, key=lambda pair: list(_NAMES).index(pair[0]) % 3)[:1]:
            numbers, columns, note = part.each(_number), [year, part], ""
            days = [each for each in free if each.is_headed(time_axes.DAY_WORD) and kind == "month"]
            days = [each for each in days if each.integers is not None][:1]
            if kind == "week":
                ticks = in_weeks(years, numbers)
            elif kind == "day":
                starts = in_months(years, np.ones_like(years))
                ticks = (
                    None if starts is None or numbers.min() < 1 else starts + (numbers - 1) * DAY
                )
            else:
                months = numbers if kind == "month" else 3 * numbers - 2
                if not days and (start := _fiscal_start(years, months)) > 1:
                    years = years + (months < start)
                    note = f"each year was read as a fiscal one that begins in its month {start}"
                ticks = in_months(years, months, days[0].each(_number) if days else 1)
            if ticks is not None:
                grain = "" if days or kind == "day" else kind
                yield Axis((*columns, *days), _PRIOR, ticks, True, grain=grain, note=note)
            elif year.is_headed(time_axes.YEAR):
                yield Axis(
                    tuple(columns), _PRIOR, problem=_complaint(table, years, part, kind, days)
                )


def days_with_clocks(axis: Axis, free: Sequence[Column]) -> Iterator[Axis]:
    if axis.ticks is None or not axis.is_dated or axis.grain or (axis.ticks % DAY).any():
        return
    others = [each for each in free if each not in axis.columns]
    for clock, seconds in _first(others, _seconds):
        minutes = [
            each for each in others if each.is_headed("min|minute") and each.integers is not None
        ]
        seconds = seconds + sum(60 * each.each(_number) for each in minutes[:1])
        if np.ptp(seconds):
            columns = (*axis.columns, clock, *minutes[:1])
            yield replace(axis, columns=columns, prior=axis.prior + 1, ticks=axis.ticks + seconds)


def is_clock(column: Column) -> bool:
    sample = column.distinct[:SAMPLE]
    return column.kind == "text" and all(time_of_day(_first_of(each)) for each in sample)


def _first(
    columns: Sequence[Column], read: Callable[[Column], Array | None]
) -> Iterator[tuple[Column, Array]]:
    for column in columns:
        if (found := read(column)) is not None:
            yield column, found
            return


def _years(column: Column) -> Array | None:
    if column.kind != "number":
        return first_years(column)
    is_named = column.is_headed(time_axes.YEAR)
    if len(column.distinct) > (len(YEARS) if is_named else len(column.codes) / 2):
        return None
    years = column.each(lambda cell: 0 if is_missing(cell) else as_integer(cell) or -1)
    # A year is often given on its first row only.
    years = years[np.maximum.accumulate(np.where(years != 0, np.arange(len(years)), 0))]
    is_run = years.min() in YEARS and np.ptp(years) + 1 == len(np.unique(years))
    return years if is_named or is_run else None


def _kind(column: Column) -> str | None:
    """Which part of a year it holds, by its cells or by its name."""
    first = column.distinct[0]
    if (place := place_in_cycle(first)) and place[1] != 7:
        return "month" if place[1] == 12 else "quarter"
    if label := re.fullmatch(r"([mqw])[a-z]{0,6}[ _.]?\d\d?", plain_words(first)):
        words = f"|{time_axes.TIME}"
        return _INITIALS[label[1]] if column.is_headed(words) else None
    if column.is_headed(r"period[eo]?|level \d") and column.integers is not None:
        return {4: "quarter", 12: "month", 52: "week", 53: "week"}.get(int(column.integers.max()))
    is_whole = as_integer(first) is not None and len(text_of(first)) < 4
    return next(
        (kind for kind, words in _NAMES.items() if column.is_headed(words) and is_whole), None
    )


def _number(cell: Cell) -> int:
    if place := place_in_cycle(cell):
        return place[0] + 1
    label = re.fullmatch(r"[a-z]{0,7}[ _.]?(\d{1,3})(?:\.0+)?", plain_words(text_of(cell)))
    return int(label[1]) if label else -1


def _first_of(cell: Cell) -> str:
    """Of a span such as 09:00 - 10:00."""
    return re.sub(r"(:\d\d) ?[-\u2013] ?\d\d?:\d\d$", r"\1", str(cell))


def _seconds(column: Column) -> Array | None:
    if is_clock(column):
        seconds = column.each(lambda cell: (time_of_day(_first_of(cell)) or (np.nan,))[0])
        return None if np.isnan(seconds).any() else np.rint(seconds).astype(np.int64)
    is_label = re.fullmatch(r"(h|he|hr|hour)[ _]?\d\d?", plain_words(column.distinct[0]))
    if (
        not (column.is_headed(f"{time_axes.HOUR_WORD}|{_CLOCK}") or is_label)
        or len(column.distinct) > 1440
    ):
        return None
    if (numbers := column.integers) is not None and 100 <= numbers.max() <= 2400:  # 930 is 09:30
        return (
            HOUR * (numbers // 100) + 60 * (numbers % 100) if (numbers % 100 < 60).all() else None
        )
    hours = column.each(_number)
    # Hours from 1 to 24 are named for their ends.
    return HOUR * (hours - (hours.max() == 24)) if 0 <= hours.min() <= hours.max() <= 24 else None


def _fiscal_start(years: Array, months: Array) -> int:
    """The month in which the stated years begin: not 1 if they run on from December to January."""
    is_same, counts = np.diff(years) == 0, 12 * years + months
    if not (is_same & (months[:-1] >= 10) & (months[1:] == 1)).any():
        return 1
    if np.mean(np.diff(counts) > 0) < 0.7:  # the rows are in no order of time
        return 1
    starts = Counter(months[1:][np.diff(years) == 1].tolist())
    start: int = starts.most_common(1)[0][0] if starts else int(months[0])
    return start


def _complaint(table: Table, years: Array, part: Column, kind: str, days: list[Column]) -> str:
    numbers, most = part.each(_number), {"month": 12, "quarter": 4, "week": 53, "day": 366}[kind]
    is_bad = (numbers < 1) | (numbers > most) | (years < YEARS[0]) | (years > YEARS[-1])
    if days and not is_bad.any():
        ends = in_months(years + (numbers == 12), numbers % 12 + 1)
        day, length = days[0].each(_number), (ends - in_months(years, numbers)) // DAY  # type: ignore[operator]
        is_bad = (day < 1) | (day > length)
    row = int(is_bad.argmax())
    cells = " and ".join(brief(text_of(each.distinct[each.codes[row]])) for each in (part, *days))
    return (
        f"row {table.rows[row]} has {years[row]} and {cells}, which make no date. Correct them, or "
        "name the column of times with --date."
    )
