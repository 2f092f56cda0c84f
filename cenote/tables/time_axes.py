"""The ways in which one column may tell the time.

Each has a prior: how likely such a column is to be the time, before its spacing is known. The scale
is that of `readings.py`, where a table with no time at all stands at 0.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cenote.errors import brief
from cenote.solvers.protocol import Array
from cenote.tables.calendar import DAY, HOUR, YEARS
from cenote.tables.columns import SAMPLE, Column, Table
from cenote.tables.dates import GRAINS, ORDERS, Stamps, place_in_cycle, plain_words, read_stamps
from cenote.tables.hints import Hints
from cenote.tables.numbers import Cell, as_integer, as_number, text_of
from cenote.tables.spacing import seconds_at

YEAR = "year|yr|ano|jahr|annee|anno|jaar|fy|fiscal[ _]year"
MONTH = "month|mo|mes|monat|mois|mese|maand"
QUARTER = "quarter|qtr|trimestre|quartal"
WEEK = "week|wk|semana|woche|kw|semaine"
DAY_WORD = "day|dia|tag|jour"
HOUR_WORD = "hour|hr|hora|stunde|heure|he|hour[ _]ending"
_DATE = r"(?:.*[ _])?date|fecha|datum|ds|date[ _]?time|time[ _]?stamp|ts|epoch|unix.*"
TIME = f"{YEAR}|{MONTH}|{QUARTER}|{WEEK}|{DAY_WORD}|{_DATE}|t|time|period[eo]?|step"
_COMPOUND = r"(?:year|yyyy|iso|fiscal|decimal)[ _-]?(?:month|mm|week|ww|quarter|q|year|mmdd)"
ID = r"(?:.*[_ ])?id|series|sku|item|product|store|name|key|code"
_CYCLES = {
    f"d|{DAY_WORD}": 7,
    f"w|{WEEK}": 52,
    f"m|{MONTH}": 12,
    f"q|{QUARTER}": 4,
    f"h|{HOUR_WORD}": 24,
}

# Chosen: the prior score of a column as the time.
DATES = 6.0
NAMED_DATES = 5.5  # numbers that spell dates, under a name for time
NAMED_COUNT = 4.0  # numbers that count, under such a name
LABELS = 3.0
UNNAMED_DATES = 2.5
UNNAMED_COUNT = 1.5


@dataclass(frozen=True, eq=False)
class Axis:
    """The time of each row: in seconds since 1970 by the local clock, or as a count."""

    columns: tuple[Column, ...]
    prior: float
    ticks: Array | None = None
    is_dated: bool = False
    spelling: str = ""  # how its cells were understood, where that is not plain
    flag: str = ""  # that chooses it among the spellings of its column
    grain: str = ""
    cycle: int = 1
    offsets: Array | None = None
    kept: Array | None = None  # the rows that belong to it, if not all do
    note: str = ""
    problem: str = ""  # why it has no ticks


def axes_in(table: Table, column: Column, hints: Hints) -> Iterator[Axis]:
    is_named = column.is_headed(f"{TIME}|{_COMPOUND}") or hints.date is not None
    if column.kind == "number":
        found = list(_numbers(column, is_named))
    else:
        found = [*_labels(column), *_spans(column)] if column.kind != "empty" else []
    yield from found
    is_meant = column.is_headed(_DATE) or hints.date is not None
    if column.kind == "date" or (column.kind == "text" and is_meant and not found):
        yield from _dates(table, column, hints)
    elif column.kind == "number" and is_named and not found:
        row = int(np.argmax(column.each(as_integer) == None))  # noqa: E711
        yield _faulty(table, column, row, NAMED_COUNT, "a date or a whole number")


def _faulty(table: Table, column: Column, row: int, prior: float, wanted: str) -> Axis:
    cell = brief(text_of(column.distinct[column.codes[row]]))
    problem = (
        f"row {table.rows[row]} has {cell} where {wanted} should be. Correct it, or remove the "
        f"row; if {column.name} is not the time, name that with --date or the values with --column."
    )
    return Axis((column,), prior, problem=problem)


def _dates(table: Table, column: Column, hints: Hints) -> Iterator[Axis]:
    orders = [hints.date_order] if hints.date_order else list(ORDERS)
    if not any(re.match(r"\d\d?[-/.]\d\d?[-/.]\d", str(each)) for each in column.distinct[:SAMPLE]):
        orders = orders[:1]
    readings = {order: _with_years(read_stamps(column.distinct, order), column) for order in orders}
    whole = {order: each for order, each in readings.items() if not np.isnan(each.seconds).any()}
    if not whole:
        nearest = min(readings.values(), key=lambda each: np.isnan(each.seconds).sum())
        row = int(np.isnan(nearest.seconds[column.codes]).argmax())
        yield _faulty(table, column, row, DATES, "a date like the others")
    for order, (seconds, offsets, grains) in whole.items():
        present = [GRAINS[int(each)] for each in np.unique(grains)]
        grain, kept, note = hints.step if hints.step in present else present[0], None, ""
        if len(present) > 1 and present[0] != "day" and len(np.unique(seconds)) < len(seconds):
            kept = (grains == GRAINS.index(grain))[column.codes]
            note = f"it has rows by {', '.join(present)}; those by {grain} were read (see --step)"
        yield Axis(
            (column,),
            DATES,
            np.rint(seconds).astype(np.int64)[column.codes],
            True,
            f"as {order}" * (len(orders) > 1),
            f"--date-order {order}",
            grain * (grain != "day"),
            offsets=None if np.isnan(offsets).any() else offsets.astype(np.int64)[column.codes],
            kept=kept,
            note=note,
        )


def _with_years(stamps: Stamps, column: Column) -> Stamps:
    """Among quarters and months, a bare year is a period too."""
    for index in np.flatnonzero(np.isnan(stamps.seconds)).tolist() if stamps.grains.any() else ():
        if (year := as_integer(column.distinct[index])) is not None and year in YEARS:
            stamps.seconds[index] = seconds_at(np.array([12 * (year - 1970)]))[0]
            stamps.grains[index] = GRAINS.index("year")
    return stamps


def counted_on(places: Array, cycle: int) -> Array:
    """From places in a cycle, from 0, that follow each other with no year given."""
    return np.cumsum(np.append(places[0] + 1, np.diff(places) % cycle))


def _all_match(pattern: str, column: Column) -> list[re.Match[str]] | None:
    matches = []
    for cell in column.distinct:
        if not (match := re.fullmatch(pattern, plain_words(text_of(cell)))):
            return None
        matches.append(match)
    return matches


def _labels(column: Column) -> Iterator[Axis]:
    """Jan, Q1 and Monday; d_1 and Week 1; 1-01, for the first month of the first year."""
    if all(places := list(map(place_in_cycle, column.distinct[:SAMPLE]))) and len(places) < SAMPLE:
        numbers, cycles = np.array(places).T
        ticks = counted_on(numbers[column.codes], cycles[0])
        yield Axis((column,), LABELS, ticks, cycle=int(cycles[0]))
    elif matches := _all_match(r"([a-z]+)[ _.+-]*(\d{1,9})", column):
        words = {each[1] for each in matches}
        cycle = next((n for key, n in _CYCLES.items() if re.fullmatch(key, min(words))), 1)
        if len(words) == 1 and (cycle > 1 or re.fullmatch(f"{TIME}|y", min(words))):
            ticks = np.array([int(each[2]) for each in matches])[column.codes]
            is_year = min(words) == "fy" and ticks.max() < 100
            prior = LABELS - (LABELS + 1) * column.is_headed(ID)
            yield Axis((column,), prior, ticks + 2000 * is_year, cycle=cycle)
    elif matches := _all_match(r"(\d\d?)-(\d\d)", column):
        years, months = np.array([each.groups() for each in matches], dtype=int)[column.codes].T
        if set(months.tolist()) == set(range(1, 13)) and np.ptp(years):
            ticks = 12 * (years - years.min()) + months
            yield Axis((column,), NAMED_DATES, ticks, spelling="as year-month", cycle=12)


def first_years(column: Column) -> Array | None:
    """Of spans such as 2001-02 and FY2001/2002."""
    matches = _all_match(r"(?:fy ?)?([12]\d{3}) ?[-/\u2013] ?(\d\d|\d{4})", column) or []
    if matches and all((int(each[1]) + 1 - int(each[2])) % 100 == 0 for each in matches):
        return np.array([int(each[1]) for each in matches])[column.codes]
    return None


def _spans(column: Column) -> Iterator[Axis]:
    if (years := first_years(column)) is not None:
        yield Axis((column,), DATES + 1, years, spelling="as fiscal years", grain="year")


def in_months(years: Array, months: Array, days: Array | int = 1) -> Array | None:
    """Seconds since 1970, unless one of them is no date."""
    counts = 12 * (years - 1970) + months - 1
    if not (YEARS[0] <= years.min() <= years.max() <= YEARS[-1] and (abs(months - 6.5) < 6).all()):
        return None
    seconds: Array = seconds_at(counts) + (days - 1) * DAY
    return seconds if np.all(days >= 1) and (seconds < seconds_at(counts + 1)).all() else None


def in_weeks(years: Array, weeks: Array) -> Array | None:
    """A retailer's year has 53 weeks when it says so. One that is seen to its end is believed."""
    if in_months(years, np.ones_like(years)) is None or weeks.min() < 0 or weeks.max() > 53:
        return None
    every = np.arange(years.min(), years.max() + 2)
    fourths = seconds_at(12 * (every - 1970)) // DAY + 3
    mondays, first = fourths - (fourths + 3) % 7, min(int(weeks.min()), 1)
    last = np.zeros(len(every), int)
    np.maximum.at(last, years - every[0], weeks)
    lengths = np.where(last[:-1] >= 52, last[:-1], np.diff(mondays) // 7) + 1 - first
    before = np.concatenate([[0], np.cumsum(lengths)])[years - every[0]]
    seconds: Array = (mondays[0] + 7 * (before + weeks - 1)) * DAY
    return seconds


def _numbers(column: Column, is_named: bool) -> Iterator[Axis]:
    numbers = column.integers
    spellings = _fractions(column) if numbers is None else _digits(column, numbers, is_named)
    for spelling, grain, ticks, bonus in spellings:
        if ticks is not None:
            words = {"month": f"{MONTH}|mm", "week": f"{WEEK}|ww", "quarter": QUARTER}.get(grain)
            bonus += bool(words and re.search(words, plain_words(column.header)))
            prior = (NAMED_DATES if is_named else UNNAMED_DATES) + bonus
            yield Axis(
                (column,), prior, ticks, True, spelling, f"--step {grain}" * bool(grain), grain
            )
    if numbers is None:
        yield from _even_fractions(column) if is_named else ()
        return
    for words, cycle in ((MONTH, 12), (QUARTER, 4)):
        if column.is_headed(words) and len(column.distinct) == cycle == numbers.max() < len(
            numbers
        ):
            yield Axis((column,), NAMED_COUNT, counted_on(numbers - 1, cycle), cycle=cycle)
            return
    steps = np.diff(numbers)
    are_years = numbers.min() in YEARS and numbers.max() in YEARS
    step = int(np.median(np.abs(steps))) if are_years and len(steps) else 1
    counts = max(np.sum(steps == step), np.sum(steps == -step)) >= 0.7 * len(steps) and step > 0
    if is_named:
        yield Axis((column,), NAMED_COUNT, numbers)
    elif counts and not column.is_headed(ID):
        yield Axis((column,), UNNAMED_DATES if are_years else UNNAMED_COUNT, numbers)


_Spelling = tuple[str, str, Array | None, float]  # its words, its grain, its ticks, and a bonus


def _digits(column: Column, numbers: Array, is_named: bool) -> Iterator[_Spelling]:
    low, high = int(numbers.min()), int(numbers.max())
    if (size := len(str(low))) == len(str(high)) and low > 0:
        if size == 5 and column.is_headed(f".*(?:{QUARTER}|q)"):
            yield "as yyyyq", "quarter", in_months(numbers // 10, 3 * (numbers % 10) - 2), 0
        if size == 6:
            yield "as yyyymm", "month", in_months(*np.divmod(numbers, 100)), 0
            yield "as yyyyww", "week", in_weeks(*np.divmod(numbers, 100)), -0.7
        if size in (8, 10, 12, 14):
            date, clock = np.divmod(numbers * 10 ** (14 - size), 10**6)
            hours, minutes = clock // 10**4, clock // 100 % 100
            days = in_months(date // 10**4, date // 100 % 100, date % 100)
            if days is not None and hours.max() <= 24 and minutes.max() < 60:
                yield "as yyyymmdd", "", days + HOUR * hours + 60 * minutes + clock % 100, 0
    if is_named and 10_000 < low <= high < 80_000 and column.is_headed(f"{_DATE}|{MONTH}"):
        yield "as a spreadsheet's days", "", (numbers - 25_569) * DAY, 0
    for name, scale in (("seconds", 1), ("milliseconds", 1000)):
        if 3e8 * scale < low <= high < 4e9 * scale:
            yield f"as {name} since 1970, in UTC", "", (numbers + scale // 2) // scale, -0.7


def _floats(column: Column) -> Array | None:
    def number(cell: Cell) -> float:
        value = as_number(str(cell).replace(",", ".") if isinstance(cell, str) else cell, ".")
        return np.nan if value is None else value

    numbers = column.each(number)
    return numbers if np.isfinite(numbers).all() and np.abs(numbers).max() < 1e15 else None


def _fractions(column: Column) -> Iterator[_Spelling]:
    if not re.match(r"[12]\d{3}(\D|$)|[1-3]\d{9}\.|[2-7]\d{4}[.,]", str(column.distinct[-1])):
        return
    if (numbers := _floats(column)) is None:
        return
    years, parts = np.floor(numbers).astype(np.int64), numbers % 1
    if numbers.min() > 3e8:
        yield "as seconds since 1970, in UTC", "", np.rint(numbers).astype(np.int64), -0.7
    elif numbers.min() > 10_000 and column.is_headed(f"{_DATE}|time"):
        yield "as a spreadsheet's days", "", 60 * np.rint((numbers - 25_569) * 1440).astype(int), 0
    if not (years.min() in YEARS and years.max() in YEARS):
        return
    if np.allclose(100 * parts, hundredths := np.rint(100 * parts).astype(int), atol=1e-6):
        yield "as yyyy.mm", "month", in_months(years, hundredths), 0
        yield "as yyyy.ww", "week", in_weeks(years, hundredths) if hundredths.min() else None, -0.7
        if not (hundredths % 10).any():  # so that 2021.10 is not among them
            tenths = hundredths // 10
            yield "as year.quarter", "quarter", in_months(years, 3 * tenths - 2), 0
    for middle in (0.0, 0.5):  # the start or the middle of a month
        months = np.rint(12 * numbers - middle).astype(np.int64)
        if np.abs(12 * numbers - middle - months).max() < 0.1:
            yield "as decimal years", "", seconds_at(months - 12 * 1970), 0
            return
    starts, ends = (seconds_at(12 * (each - 1970)) for each in (years, years + 1))
    days = (starts + parts * (ends - starts)) / DAY
    middle = np.angle(np.exp(2j * np.pi * days).mean()) / (2 * np.pi)
    yield (
        "as decimal years",
        "",
        DAY * np.rint(days - (middle + 0.25) % 1 + 0.25).astype(np.int64),
        -0.7,
    )


def _even_fractions(column: Column) -> Iterator[Axis]:
    """Such as 0.1, 0.2: the rows are numbered."""
    if (numbers := _floats(column)) is not None and len(distinct := np.unique(numbers)) > 1:
        places = (numbers - distinct[0]) / min(b - a for a, b in pairwise(distinct[:SAMPLE]))
        if places.max() < 1e9 and np.abs(places - np.rint(places)).max() < 0.1:
            yield Axis((column,), NAMED_COUNT, 1 + np.rint(places).astype(np.int64))
