"""Dates as they are spelled in tables.

A cell is a day, or a longer period, and perhaps a time of day. A column's distinct days and times
are each read once, in the shape of the one before for as long as that fits.
"""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from dateutil import parser

from cenote.solvers.protocol import Array
from cenote.tables.numbers import Cell

EPOCH = datetime(1970, 1, 1)
GRAINS = ("day", "week", "month", "quarter", "half", "year")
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
        rf"{_FULL_YEAR}{_GAP}(?:w|wk|kw|week) ?(?P<week>\d\d?)",
        rf"(?:w|wk|kw|week) ?(?P<week>\d\d?)[-/., ]+{_FULL_YEAR}",
        r"(?P<first>\d{1,4})([-/.])(?P<second>\d\d?)\2(?P<third>\d{1,4})\.?",
        rf"{_FULL_YEAR}(?P<month>\d\d)(?P<day>\d\d)t",
        r"(?P<words>.*[a-z].*)",
    )
]
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[ap])?(?(half)\.?m\.?) ?(?P<zone>z|[a-z]{3,5})?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_WITH_CLOCK = re.compile(
    r"(.*?(?:\d|[a-z]{3}))(?:t|,? |,)(\d\d?(?:[:h]\d\d|\.\d\d(?!\d)| ?[ap]m).*)"
)
_RANGE = re.compile(r"(.{8,}?)(?: ?[/\u2013] ?| - | to )(.{8,})")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DEFAULTS = (datetime(2001, 1, 1), datetime(2002, 2, 1))


def plain_words(cell: Cell) -> str:
    """In lower case, without accents."""
    letters = unicodedata.normalize("NFKD", str(cell).lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def place_in_cycle(cell: Cell) -> tuple[int, int] | None:
    """For a month, quarter or weekday by name: its number from 0, and how many there are."""
    text = plain_words(cell).rstrip(".")
    if quarter := re.fullmatch(rf"{_QUARTER}([1-4])", text):
        return int(quarter[1]) - 1, 4
    if text in _MONTHS:
        return _MONTHS[text] - 1, 12
    return next(((n, 7) for n, day in enumerate(_WEEKDAYS) if text in (day, day[:3])), None)


class Stamps(NamedTuple):
    """Of some cells. NaN is for one that is no date, and for an offset that is not stated."""

    seconds: Array  # since 1970, by the local clock
    offsets: Array  # seconds ahead of UTC
    grains: Array  # places in GRAINS


@lru_cache(maxsize=4096)
def is_date(cell: Cell) -> bool:
    return any(not np.isnan(read_stamps([cell], order).seconds[0]) for order in ORDERS)


def read_stamps(cells: Sequence[Cell], order: str) -> Stamps:
    """`order` settles dates that are all digits and do not begin with a four-digit year."""
    shapes, nothing = list(_SHAPES[:-1]), (np.nan, np.nan, 0)

    @cache
    def day(text: str) -> tuple[float, int] | None:
        ends = _RANGE.fullmatch(text)
        if ends and (first := day(ends[1])) and (last := day(ends[2])):
            return first if first <= last else None
        for shape in (*shapes, _SHAPES[-1]):
            if (match := shape.fullmatch(text)) and (start := _start(match.groupdict(), order)):
                if shape not in (shapes[0], _SHAPES[-1]):
                    shapes.sort(key=lambda each: each is not shape)
                return (start - EPOCH).total_seconds(), _grain(match.groupdict())
        return None

    def stamp(cell: Cell) -> tuple[float, float, int]:
        if isinstance(cell, datetime):
            offset = cell.utcoffset()
            seconds = (cell.replace(tzinfo=None) - EPOCH).total_seconds()
            return seconds, np.nan if offset is None else offset.total_seconds(), 0
        if not (isinstance(cell, str) and 3 < len(cell) < 60):
            return nothing
        text = cell.lower() if cell.isascii() else _latin(cell)
        parts = _WITH_CLOCK.fullmatch(text)
        if parts and (time := clock(parts[2])) and (date := day(parts[1]) or day(f"{parts[1]}t")):
            return date[0] + time[0], time[1], 0
        return (date[0], np.nan, date[1]) if (date := day(text)) else nothing

    clock = cache(time_of_day)
    return Stamps(*np.array(list(map(stamp, cells))).reshape(-1, 3).T)


def time_of_day(cell: Cell) -> tuple[float, float] | None:
    """Seconds since midnight, and ahead of UTC."""
    match = _CLOCK.fullmatch(str(cell).lower())
    if not (match and (match["minute"] or match["half"])):
        return None
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    if hour > (12 if match["half"] else 24) or minute > 59:
        return None
    hour = hour % 12 + 12 * (match["half"] == "p") if match["half"] else hour
    offset = 0.0 if match["zone"] in ("z", "utc", "gmt") else np.nan
    if match["sign"]:
        size = 3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0)
        offset = -size if match["sign"] == "-" else size
    return 3600 * hour + 60 * minute + float((match["second"] or "0").replace(",", ".")), offset


def _latin(cell: str) -> str:
    return re.sub("\u65e5", "", re.sub("[\u5e74\u6708]", "-", plain_words(cell))).rstrip("-")


def _grain(fields: dict[str, str]) -> int:
    named = "month" if "name" in fields else next((k for k in GRAINS if k in fields), "day")
    return GRAINS.index(named)


def _start(fields: dict[str, str], order: str) -> datetime | None:
    try:
        if "words" in fields:
            return _in_words(fields["words"], order)
        if "first" in fields:
            parts = fields["first"], fields["second"], fields["third"]
            named = dict(zip("ymd" if len(parts[0]) > 2 else order, parts, strict=True))
            is_year = len(named["y"]) in (2, 4)
            return (
                datetime(_year(named["y"]), int(named["m"]), int(named["d"])) if is_year else None
            )
        year = _year(fields["year"])
        if "week" in fields:
            return datetime.fromisocalendar(year, int(fields["week"]), 1)
        if "name" in fields:
            return datetime(year, _MONTHS[fields["name"]], 1) if fields["name"] in _MONTHS else None
        kind = next(each for each in ("month", "quarter", "half") if each in fields)
        month = 1 + (int(fields[kind]) - 1) * {"month": 1, "quarter": 3, "half": 6}[kind]
        return datetime(year, month, int(fields.get("day", 1)))
    except (ValueError, ArithmeticError):
        return None


def _in_words(text: str, order: str) -> datetime | None:
    """None if the year or the month is not stated, which dateutil would make up."""
    if not (re.search(r"\d", text) and any(word in _MONTHS for word in re.findall("[a-z]+", text))):
        return None
    text = re.sub("[a-z]+", lambda word: _ENGLISH[_MONTHS.get(word[0], 0)] or word[0], text)
    text = re.sub(r" de |\.(?= |$)", " ", text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an unknown zone's name
        first, second = (
            parser.parse(text, default=each, dayfirst=order != "ymd", ignoretz=True)
            for each in _DEFAULTS
        )
    if first != second:
        return None
    return first if str(first.year) in text else first.replace(year=_year(f"{first.year % 100:02}"))


def _year(digits: str) -> int:
    """Two digits mean the latest such year that is at most ten years ahead."""
    if len(digits) > 2:
        return int(digits)
    latest = datetime.now().year + 10
    return latest - (latest - int(digits)) % 100


def shown(seconds: float) -> str:
    return str(EPOCH + timedelta(seconds=round(seconds))).removesuffix(" 00:00:00")
