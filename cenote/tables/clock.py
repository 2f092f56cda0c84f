"""Finding the time of each row of a table."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from cenote.errors import InputError, brief
from cenote.tables.calendar import Time
from cenote.tables.columns import find, headed, is_whole
from cenote.tables.dates import is_date, place_in_year, read_dates
from cenote.tables.hints import Hints
from cenote.tables.layout import Table
from cenote.tables.numbers import as_integer, is_missing, text_of

_YEAR = "year|yr|ano|jahr|annee|anno|jaar"
_MONTH = "month|mes|monat|mois|mese|maand"
_QUARTER = "quarter|qtr|trimestre|quartal"
_WEEK = "week|semana|woche|kw|semaine"
_DAY = "day|dia|tag|jour"
_DATE = "date|fecha|datum|ds"
TIME = f"{_YEAR}|{_MONTH}|{_QUARTER}|{_WEEK}|{_DAY}|{_DATE}|t|time|period[eo]?|step"


class Clock:
    """The times of the rows, and the columns that give them."""

    def __init__(self, table: Table, hints: Hints, free: list[int], spare: bool) -> None:
        self._table, self._order = table, hints.date_order
        self.times: Sequence[Time] | None = None
        self.columns: list[int] = []
        self.cycle = 0
        self.notes: list[str] = []
        if hints.date is not None:
            self._read(find(table, hints.date, "--date"))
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
            named = headed(table, column, _DATE)
            return named or all(map(place_in_year, cells[:100]))
        if table.kinds[column] != "number":
            return False
        if headed(table, column, TIME):
            return True
        if not is_whole(table, column) or table.kinds[:column].count("number") > 1:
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
            not is_whole(table, column) and all(map(is_date, cells))
        ):
            self.times = read_dates(cells, table.rows, self._order)
        else:
            numbers = _integers(table, column)
            self.times = _as_dates(numbers, headed(table, column, f"{_DATE}|{_MONTH}")) or numbers
            for words, cycle in ((_MONTH, 12), (_QUARTER, 4)):
                if (
                    headed(table, column, words)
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
            return next((index for index in free if headed(table, index, words)), None)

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
        if words != _WEEK and day is None and (start := _fiscal_start(times)) > 1:
            times = [time.replace(year=time.year + (time.month < start)) for time in times]
            self.notes.append(
                f"each year was read as a fiscal one that begins in its month {start}"
            )
        self.times = times
        self.columns = [index for index in (year, part, day) if index is not None]
        return True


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


def _fiscal_start(times: list[datetime]) -> int:
    """The month in which the stated years begin: not 1 if they run on from December to January."""
    pairs = list(pairwise(times))
    if not any(a.year == b.year and a.month >= 10 and b.month == 1 for a, b in pairs):
        return 1
    if sum(b > a for a, b in pairs) < 0.7 * len(pairs):  # the rows are in no order of time
        return 1
    starts = Counter(b.month for a, b in pairs if b.year == a.year + 1)
    return starts.most_common(1)[0][0] if starts else times[0].month
