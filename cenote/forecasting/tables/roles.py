"""Which columns of a table hold the time, the names of the series, and the values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from cenote.errors import InputError, brief, suggest
from cenote.forecasting.calendar import Time
from cenote.forecasting.settings import Hints
from cenote.forecasting.tables.dates import is_date, place_in_year, plain_words, read_dates
from cenote.forecasting.tables.layout import Table, text_of
from cenote.forecasting.tables.numbers import Cell, as_integer, is_missing

_YEAR = "year|yr|ano|jahr|annee|anno|jaar"
_MONTH = "month|mes|monat|mois|mese|maand"
_QUARTER = "quarter|qtr|trimestre|quartal"
_WEEK = "week|semana|woche|kw|semaine"
_DAY = "day|dia|tag|jour"
_DATE = "date|fecha|datum|ds"
_TIME = f"{_YEAR}|{_MONTH}|{_QUARTER}|{_WEEK}|{_DAY}|{_DATE}|t|time|period[eo]?|step"
_COUNTER = r"||index|row|no\.?|nr\.?|#|unnamed: 0"
_ID = r"(?:.*[_ ])?id|series|sku|item|product|store|name|key|code"


@dataclass
class Roles:
    values: list[int]
    groups: dict[str, list[int]]  # each name's rows; one empty name if there are no ids
    times: Sequence[Time] | None
    cycle: int = 0  # rows in a year, where months or quarters are named without years


def assign_roles(table: Table, hints: Hints, notes: list[str]) -> Roles:
    values = [_find(table, name, "--column") for name in hints.column]
    ids = [_find(table, name, "--id") for name in hints.id]
    free = [index for index in range(len(table.columns)) if index not in (*values, *ids)]
    clock = _Clock(table, hints, free, spare=bool(values))
    free = [index for index in free if index not in clock.columns]
    if not hints.id:
        ids = _ids(
            table, [i for i in free if table.kinds[i] in ("text", "number")], clock, bool(values)
        )
    groups: dict[str, list[int]] = {}
    labels = [[text_of(cell) for cell in table.columns[index]] for index in ids]
    for row in range(len(table.rows)):
        name = " / ".join(column[row] for column in labels)
        if ids and not name.strip(" /"):
            raise InputError(f"row {table.rows[row]} has no series name. Fill it in on every row.")
        groups.setdefault(name, []).append(row)
    if not values:
        rest = [index for index in free if index not in ids]
        values = [index for index in rest if table.kinds[index] in ("number", "empty")]
        measured = [
            i for i in values if not _headed(table, i, _TIME + _COUNTER) or not _is_whole(table, i)
        ]
        values = measured if any(table.kinds[index] == "number" for index in measured) else values
        if ignored := [table.name(index) for index in rest if index not in values]:
            notes.append(f"not forecast: {brief(ignored)[1:-1]}; --column names the values")
    if not any(table.kinds[index] == "number" for index in values) and not hints.column:
        raise InputError("no column holds values. Name one with --column.")
    return Roles(values, groups, clock.times, clock.cycle)


class _Clock:
    """The times of the rows, and the columns that give them."""

    def __init__(self, table: Table, hints: Hints, free: list[int], spare: bool) -> None:
        self._table, self._order = table, hints.date_order
        self.times: Sequence[Time] | None = None
        self.columns: list[int] = []
        self.cycle = 0
        if hints.date is not None:
            self._read(_find(table, hints.date, "--date"))
            return
        dated = [index for index in free if table.kinds[index] == "date"]
        if len(dated) > 1:
            most = max(len(set(table.columns[index])) for index in dated)
            dated = [index for index in dated if len(set(table.columns[index])) == most]
        if dated:
            self._read(dated[0])
        elif not self._read_parts(free):
            numbers = [index for index in free if table.kinds[index] in ("number", "empty")]
            # A column of numbers can be the time only if another is left for the values.
            for index in free:
                if (index not in numbers or len(numbers) + spare > 1) and self._tells_time(index):
                    self._read(index)
                    break

    def _tells_time(self, column: int) -> bool:
        table, cells = self._table, self._table.columns[column]
        if table.kinds[column] == "text":
            named = _headed(table, column, _DATE)
            return named or all(map(place_in_year, cells[:100]))
        if table.kinds[column] != "number":
            return False
        if _headed(table, column, _TIME):
            return True
        if not _is_whole(table, column) or table.kinds[:column].count("number") > 1:
            return False
        steps = [b - a for a, b in pairwise(as_integer(cell) or 0 for cell in cells)]
        counts = max(steps.count(1), steps.count(-1)) >= 0.7 * len(steps)
        return counts and (column == 0 or 0 not in steps)

    def _read(self, column: int) -> None:
        table, cells = self._table, self._table.columns[column]
        self.columns = [column]
        if all(places := [place_in_year(cell) for cell in cells]):
            self.cycle = next(filter(None, places))[1]
            self._count_on([place[0] for place in places if place])
        elif table.kinds[column] != "number" or (
            not _is_whole(table, column) and all(map(is_date, cells))
        ):
            self.times = read_dates(cells, table.rows, self._order)
        else:
            numbers = _integers(table, column)
            self.times = _as_dates(numbers, _headed(table, column, f"{_DATE}|{_MONTH}")) or numbers
            for words, cycle in ((_MONTH, 12), (_QUARTER, 4)):
                if (
                    _headed(table, column, words)
                    and self.times is numbers
                    and len(set(numbers)) == cycle < len(numbers)
                    and max(numbers) == cycle
                ):
                    self.cycle = cycle
                    self._count_on([number - 1 for number in numbers])

    def _count_on(self, places: list[int]) -> None:
        """Places in a year that follow each other, with no year given."""
        counted = [places[0] + 1]
        for earlier, later in pairwise(places):
            counted.append(counted[-1] + (later - earlier) % self.cycle)
        self.times = counted

    def _read_parts(self, free: list[int]) -> bool:
        """A year in one column, and its month, quarter or week in another."""
        table = self._table

        def column_of(words: str) -> int | None:
            return next((index for index in free if _headed(table, index, words)), None)

        year, day = column_of(_YEAR), column_of(_DAY)
        parts = {words: column_of(words) for words in (_MONTH, _QUARTER, _WEEK, "period[eo]?")}
        found = [(words, index) for words, index in parts.items() if index is not None]
        if year is None or not found:
            return False
        (words, part), times, last_year = found[0], [], None
        day = day if words == _MONTH else None
        for row, cell in enumerate(table.columns[part]):
            stated = table.columns[year][row]  # often given on a year's first row only
            last_year = last_year if is_missing(stated) else as_integer(stated)
            named = place_in_year(cell)
            number = named[0] + 1 if named else as_integer(text_of(cell).lstrip("mMwW"))
            months = 12 // named[1] if named else 3 if words == _QUARTER else 1
            try:
                if (
                    last_year is None
                    or number is None
                    or (words.startswith("period") and not named and text_of(cell)[0] not in "mM")
                ):
                    raise ValueError
                if words == _WEEK:
                    times.append(datetime.fromisocalendar(last_year, number, 1))
                else:
                    date = 1 if day is None else as_integer(table.columns[day][row]) or 0
                    times.append(datetime(last_year, 1 + (number - 1) * months, date))
            except (ValueError, OverflowError):
                raise InputError(
                    f"row {table.rows[row]} has {brief(text_of(stated))} and "
                    f"{brief(text_of(cell))}, which make no date. Correct them, or name the "
                    "column of times with --date."
                ) from None
        self.times, self.columns = (
            times,
            [index for index in (year, part, day) if index is not None],
        )
        return True


def _ids(table: Table, free: list[int], clock: _Clock, spare: bool) -> list[int]:
    """The fewest columns, from the left, that tell apart the rows of one date."""
    texts = [index for index in free if table.kinds[index] == "text"]
    numbers = [index for index in free if table.kinds[index] == "number"]
    codes = [index for index in numbers[: len(numbers) - (not spare)] if _is_whole(table, index)]

    def recurs(column: int) -> bool:
        cells = table.columns[column]
        return 2 * len(set(cells)) <= len(cells) and sum(map(is_missing, cells)) < len(cells) / 2

    named = [
        index for index in sorted(texts + codes) if _headed(table, index, _ID) and recurs(index)
    ]
    times = clock.times
    if times is None or len(set(times)) == len(times):
        return named or [index for index in texts[:1] if times is None and recurs(index)]
    ids: list[int] = []
    distinct = len(set(times))
    rivals = named + [index for index in texts + codes[:1] if index not in named and recurs(index)]
    for index in rivals:
        keys = len(set(zip(times, *(table.columns[each] for each in (*ids, index)), strict=True)))
        # A number tells series apart only if its values come with the same dates again and again.
        if index in named or keys > (distinct if index in texts else 1.2 * distinct):
            ids, distinct = [*ids, index], keys
        if distinct == len(times):
            break
    return ids


def _as_dates(numbers: list[int], headed_as_date: bool) -> list[Time] | None:
    """Whole numbers that are dates: 202001, 20200131, or a spreadsheet's count of days."""
    low, high = min(numbers), max(numbers)
    try:
        if low >= 1500_01 and high <= 2500_12:
            return [datetime(number // 100, number % 100, 1) for number in numbers]
        if low >= 1500_01_01 and high <= 2500_12_31:
            return [datetime.strptime(str(number), "%Y%m%d") for number in numbers]
    except ValueError:
        return None
    if headed_as_date and low > 10_000 and high < 80_000:
        return [datetime(1899, 12, 30) + timedelta(days=number) for number in numbers]
    return None


def _integers(table: Table, column: int) -> list[int]:
    numbers = [as_integer(cell) for cell in table.columns[column]]
    if None in numbers:
        row = numbers.index(None)
        raise InputError(
            f"row {table.rows[row]} has {brief(text_of(table.columns[column][row]))} as its time, "
            "which is not a date or a whole number. Correct it, or name the values with --column."
        )
    return [number for number in numbers if number is not None]


def _is_whole(table: Table, column: int) -> bool:
    cells: list[Cell] = table.columns[column]
    return all(as_integer(cell) is not None for cell in set(cells))


def _headed(table: Table, column: int, words: str) -> bool:
    """An empty name counts only in a table that has a header."""
    return any(table.header) and bool(re.fullmatch(words, plain_words(table.header[column][:80])))


def _find(table: Table, name: str, flag: str) -> int:
    names = [table.name(index).lower() for index in range(len(table.columns))]
    if name in table.header:
        return table.header.index(name)
    if name.lower() in names:
        return names.index(name.lower())
    if (number := as_integer(name)) in table.origins:
        return table.origins.index(number or 0)
    raise InputError(
        f"{flag} {brief(name)} is not a column. {suggest(name, filter(None, table.header))}"
    )
