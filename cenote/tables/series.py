"""A series ready for the model: evenly spaced values, with NaN where one is missing."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.solvers.protocol import Array
from cenote.tables.calendar import Calendar, Time, infer

MAX_ROWS = 100_000
MAX_MAGNITUDE = 1e100


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    values: Array = field(default_factory=lambda: np.empty(0))
    calendar: Calendar = field(default_factory=Calendar)
    notes: Sequence[str] = ()
    problem: str | None = None  # why it cannot be forecast
    rows: Array | None = None  # where each value stood in the file

    def place(self, index: int) -> str:
        return f"row {index + 1 if self.rows is None else self.rows[index]}"

    def without_last(self, count: int) -> "Series":
        return replace(self, values=self.values[: max(len(self.values) - count, 0)])

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "values": self.values.astype("<f8").tobytes(),
            "calendar": asdict(self.calendar),
            "notes": list(self.notes),
            "problem": self.problem,
        }

    @staticmethod
    def from_description(fields: dict[str, Any]) -> "Series":
        values, calendar = np.frombuffer(fields["values"], "<f8"), Calendar(**fields["calendar"])
        calendar.label(0)  # raises now, and not in a report, if it makes no sense
        return Series(fields["name"], values, calendar, fields["notes"], fields["problem"])


def dated_series(
    name: str, values: Array, times: Sequence[Time] | None, rows: Array | None = None
) -> Series:
    """Values in the order of their times, with skipped times as gaps. Raises on bad data."""
    rows = np.arange(1, len(values) + 1) if rows is None else rows
    if len(values) > MAX_ROWS:
        raise InputError(
            f"it has {len(values):,} rows, and the limit is {MAX_ROWS:,}. Keep the latest"
        )
    for index in np.flatnonzero(np.abs(values) > MAX_MAGNITUDE)[:1]:
        raise InputError(
            f"row {rows[index]} is {values[index]:g}, but a value must be finite and at most "
            f"{MAX_MAGNITUDE:g} in size. Leave it out, as a missing value"
        )
    if np.isnan(values).all():
        raise InputError("it has no values")
    calendar, notes = Calendar(), []
    if times is not None:
        order = sorted(range(len(times)), key=times.__getitem__)
        for earlier, later in pairwise(order):
            if times[earlier] == times[later]:
                raise InputError(
                    f"rows {rows[earlier]} and {rows[later]} have the same date. Add them up or "
                    "remove one; if they belong to different series, name that column with --id"
                )
        calendar, places = _inferred(tuple(times[index] for index in order))
        spaced, origins = np.full(places[-1] + 1, np.nan), np.zeros(places[-1] + 1, int)
        spaced[places], origins[places] = values[order], rows[order]
        values, rows = spaced, origins
    first = int(np.isnan(values).argmin())  # a series may begin later than its table
    if first:
        notes.append(f"it begins at {calendar.label(first)}, after {first:,} missing")
    values, rows, calendar = values[first:], rows[first:], calendar.from_row(first)
    if times is not None and (blank := int(np.isnan(values[::-1]).argmin())):
        values, rows = values[:-blank], rows[:-blank]  # as in a template of months to come
        notes.append(f"it ends at {calendar.label(len(values) - 1)}, before {blank:,} missing")
    if len(gaps := np.flatnonzero(np.isnan(values))):
        where = ", ".join(calendar.label(int(gap)) for gap in gaps[:5])
        where += ", ..." if len(gaps) > 5 else ""
        plural = "s" * (len(gaps) > 1)
        notes.append(f"{len(gaps):,} missing value{plural} carried over by the model, at {where}")
    return Series(name, values, calendar, notes, rows=rows)


_inferred = lru_cache(maxsize=64)(infer)


def series_from(name: str, given: Any) -> Series:
    """From a list, an array or a pandas Series, whose dates are used if it has them."""
    try:
        if isinstance(given, str | bytes) or np.asarray(given).dtype.kind in "cmM":
            raise TypeError
        if hasattr(given, "isna"):
            values = given.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
        if values.ndim != 1:
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"it is {brief(given)}, but must be a sequence of numbers. Give several series as a "
            "mapping from their names; for a file, use the command `cenote forecast`"
        ) from None
    index = getattr(given, "index", None)
    index = index.to_timestamp() if index is not None and hasattr(index, "to_timestamp") else index
    times = None
    if index is not None and not callable(index) and all(isinstance(t, date) for t in index):
        if any(time != time for time in index):
            raise InputError("one of its dates is missing (NaT). Drop that row")
        times = without_zones([_as_datetime(time) for time in index])
    return dated_series(name, values, times)


def without_zones(times: list[datetime]) -> list[datetime]:
    """Local dates; but times of day are counted from the first one's zone, across clock changes."""
    if all(time.tzinfo for time in times) and len({time.time() for time in times}) > 1:
        shift = times[0].utcoffset()
        return [time.replace(tzinfo=None) - time.utcoffset() + shift for time in times]  # type: ignore[operator]
    return [time.replace(tzinfo=None) for time in times]


def _as_datetime(time: date) -> datetime:
    if isinstance(time, datetime):
        return datetime.combine(time.date(), time.timetz())
    return datetime(time.year, time.month, time.day)
