"""Dates as they are spelled in tables. dateutil reads them, once their shape is known."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache

from dateutil import parser

from cenote.errors import InputError, brief
from cenote.solvers.protocol import Array
from cenote.tables.calendar import infer
from cenote.tables.numbers import Cell
from cenote.tables.series import without_zones

ORDERS = ("dmy", "mdy", "ymd")
# English, Spanish, German, French, Portuguese, Italian and Dutch, without accents.
_MONTHS = {
    name: month
    for month, names in enumerate(
        (
            "jan january ene enero januar janv janvier janeiro gen gennaio januari",
            "feb february febrero februar fev fevr fevrier fevereiro febbraio februari",
            "mar march marzo mrz marz maerz mars marco mrt maart",
            "apr april abr abril avr avril aprile",
            "may mayo mai maio mag maggio mei",
            "jun june junio juni juin junho giu giugno",
            "jul july julio juli juil juillet julho lug luglio",
            "aug august ago agosto aout augustus",
            "sep sept september septiembre septembre set setembro settembre",
            "oct october octubre okt oktober octobre out outubro ott ottobre",
            "nov november noviembre novembre novembro",
            "dec december dic diciembre dez dezember decembre dezembro dicembre",
        ),
        1,
    )
    for name in names.split()
}
_ENGLISH = ["", *(names[0] for names in parser.parserinfo.MONTHS)]
_YEAR = r"(?:fy ?)?'?(?P<year>[12]\d{3}|\d\d)"
_FULL_YEAR = r"(?P<year>[12]\d{3})"
_GAP = r"[-/.,_ ]*"
_QUARTER = r"(?:q|qtr|quarter|t|trim|k)\.? ?"
_SHAPES = [
    re.compile(shape)
    for shape in (
        rf"{_FULL_YEAR}(?:[-/._ ]|{_GAP}m)(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/.]{_FULL_YEAR}",
        rf"(?P<month>\d\d?)/{_YEAR}",
        rf"(?P<name>[a-z]+){_GAP}(?:de )?{_YEAR}",
        rf"{_YEAR}{_GAP}(?P<name>[a-z]+)\.?",
        rf"{_YEAR}{_GAP}{_QUARTER}(?P<quarter>[1-4])",
        rf"{_QUARTER}(?P<quarter>[1-4]){_GAP}{_YEAR}",
        rf"(?P<quarter>[1-4])(?:st|nd|rd|th|\.)? ?(?:{_QUARTER}|quartal){_GAP}{_YEAR}",
        rf"{_FULL_YEAR}{_GAP}[hs](?P<half>[12])",
        rf"[hs](?P<half>[12]){_GAP}{_FULL_YEAR}",
        rf"{_FULL_YEAR}{_GAP}w(?P<week>\d\d?)",
        rf"(?:w|kw|week ?)(?P<week>\d\d?)[-/., ]+{_FULL_YEAR}",
    )
]
_NUMERIC = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?:[ t,]+(\d\d?[:.h]\d\d.*))?")
_DEFAULTS = (datetime(2001, 1, 1), datetime(2002, 2, 1))


def plain_words(cell: Cell) -> str:
    """In lower case, without accents."""
    letters = unicodedata.normalize("NFKD", str(cell).lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def place_in_year(cell: Cell) -> tuple[int, int] | None:
    """For the bare name of a month or a quarter, its number from 0 and how many a year has."""
    text = plain_words(cell).rstrip(".")
    if quarter := re.fullmatch(rf"{_QUARTER}([1-4])", text):
        return int(quarter[1]) - 1, 4
    return (_MONTHS[text] - 1, 12) if text in _MONTHS else None


def is_date(cell: Cell) -> bool:
    return any(as_date(cell, order) for order in ORDERS)


@lru_cache(maxsize=2**16)
def as_date(cell: Cell, order: str) -> datetime | None:
    """`order` settles dates that are all digits and do not begin with a four-digit year."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, datetime) else None
    if not (3 < len(cell) < 60 and re.search(r"[0-9]", cell)):
        return None
    text = re.sub("[\u5e74\u6708]", "-", plain_words(cell)).rstrip("-\u65e5")
    try:
        for shape in _SHAPES:
            if (match := shape.fullmatch(text)) and (date := _period_start(match.groupdict())):
                return date
        if match := _NUMERIC.fullmatch(text):
            fields = dict(
                zip("ymd" if len(match[1]) > 2 else order, match.group(1, 3, 4), strict=True)
            )
            if len(fields["y"]) not in (2, 4):
                return None
            day = datetime(_year(fields["y"]), int(fields["m"]), int(fields["d"]))
            return _parsed(f"{day.date()} {match[5].upper()}") if match[5] else day
        if not any(word in _MONTHS for word in re.findall("[a-z]+", text)):
            return None
        text = re.sub("[a-z]+", lambda word: _ENGLISH[_MONTHS.get(word[0], 0)] or word[0], text)
        return _parsed(re.sub(r" de |\.(?= |$)", " ", text), dayfirst=order != "ymd")
    except (ValueError, ArithmeticError):
        return None


def _parsed(text: str, dayfirst: bool = False) -> datetime | None:
    """None if the year or the month is not stated, which dateutil would make up."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an unknown zone's name
        first, second = (parser.parse(text, default=d, dayfirst=dayfirst) for d in _DEFAULTS)
    if first != second:
        return None
    return first if str(first.year) in text else first.replace(year=_year(f"{first.year % 100:02}"))


def _period_start(fields: dict[str, str]) -> datetime | None:
    year = _year(fields["year"])
    if "week" in fields:
        return datetime.fromisocalendar(year, int(fields["week"]), 1)
    if "name" in fields:
        return datetime(year, _MONTHS[fields["name"]], 1) if fields["name"] in _MONTHS else None
    ((kind, number),) = ((kind, int(text)) for kind, text in fields.items() if kind != "year")
    return datetime(year, 1 + (number - 1) * {"month": 1, "quarter": 3, "half": 6}[kind], 1)


def _year(digits: str) -> int:
    """Two digits mean the latest such year that is at most ten years ahead."""
    latest = datetime.now().year + 10
    return int(digits) if len(digits) > 2 else latest - (latest - int(digits)) % 100


def read_dates(cells: Sequence[Cell], rows: Array, order: str | None) -> list[datetime]:
    """Of the readings that fit every cell, the one whose dates are most evenly spaced."""
    distinct = list(dict.fromkeys(cells))
    readings: dict[str, list[datetime | None]] = {}
    for each in [order] if order else ORDERS:
        if (reading := [as_date(cell, each) for cell in distinct]) not in readings.values():
            readings[each] = reading
    whole = {key: list(filter(None, dates)) for key, dates in readings.items() if all(dates)}
    if not whole:
        nearest = min(readings.values(), key=lambda dates: dates.count(None))
        cell = distinct[nearest.index(None)]
        raise InputError(
            f"row {rows[cells.index(cell)]} has {brief(str(cell))} where a date like the others "
            "should be. Correct it, or remove the row."
        )
    whole = {key: without_zones(dates) for key, dates in whole.items()}
    chosen = next(iter(whole))
    if len(whole) > 1:
        gaps = {key: _missing_share(dates) for key, dates in whole.items()}
        best = [key for key in gaps if gaps[key] == min(gaps.values())]
        if len(best) > 1 and min(gaps.values()) < 1:
            pairs = zip(distinct, whole[best[0]], whole[best[1]], strict=True)
            cell, one, other = next(pair for pair in pairs if pair[1] != pair[2])
            raise InputError(
                f"the dates are ambiguous: {brief(cell)} may be {one.date()} or {other.date()}. "
                f"Give --date-order {best[0]} or --date-order {best[1]}."
            )
        chosen = best[0]
    dates = dict(zip(distinct, whole[chosen], strict=True))
    return [dates[cell] for cell in cells]


def _missing_share(dates: list[datetime]) -> float:
    try:
        calendar, places = infer(sorted(set(dates)))
    except InputError:
        return 1.0
    # Days of one month also read as one day of many years, which is far less likely.
    return (
        1
        - len(places) / (places[-1] + 1)
        + 0.01 * (calendar.step % 12 == 0 and "month" in calendar.unit)
    )
