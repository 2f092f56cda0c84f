"""A series ready for the model: evenly spaced values, with NaN where one is missing."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from cenote.errors import InputError
from cenote.solvers.protocol import Array
from cenote.tables.calendar import Calendar

MAX_ROWS = 1_000_000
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
            "calendar": {key: value for key, value in asdict(self.calendar).items() if value},
            "notes": list(self.notes),
            "problem": self.problem,
        }

    @staticmethod
    def from_description(fields: dict[str, Any]) -> "Series":
        values, calendar = np.frombuffer(fields["values"], "<f8"), Calendar(**fields["calendar"])
        calendar.label(0)  # raises now, and not in a report, if it makes no sense
        return Series(fields["name"], values, calendar, fields["notes"], fields["problem"])


def checked_values(values: Array, rows: Array) -> None:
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


def trimmed(series: Series, *, is_timed: bool) -> Series:
    """From its first value, and if its rows have times, to its last; with notes on gaps."""
    values, notes = series.values, list(series.notes)
    first = int(np.isnan(values).argmin())  # a series may begin later than its table
    calendar = series.calendar.from_row(first)
    if first:
        notes.append(f"it begins at {calendar.label(0)}, after {first:,} missing")
    blank = int(np.isnan(values[::-1]).argmin()) * is_timed  # as in a template of months to come
    kept = slice(first, len(values) - blank)
    values, rows = values[kept], None if series.rows is None else series.rows[kept]
    if blank:
        notes.append(f"it ends at {calendar.label(len(values) - 1)}, before {blank:,} missing")
    if len(gaps := np.flatnonzero(np.isnan(values))):
        count = f"{len(gaps):,} missing value{'s' * (len(gaps) > 1)}"
        has_no_row = rows is not None and not rows[gaps].all()
        advice = "; if a date without a row means zero, give --absent zero" * has_no_row
        notes.append(f"{count} carried over by the model, at {listed(calendar, gaps)}{advice}")
    return Series(series.name, values, calendar, notes, rows=rows)


def listed(calendar: Calendar, places: Sequence[int] | Array) -> str:
    return ", ".join(
        [*(calendar.label(int(each)) for each in places[:5]), *["..."] * (len(places) > 5)]
    )


def span_of(many: Sequence[Series]) -> str:
    """From when to when they run, and at what step."""
    if not (sound := [each for each in many if not each.problem]):
        return "with no values"
    is_dated = sound[0].calendar.unit != "row"
    first, last = (
        pick(labels, key=lambda label: (0 if is_dated else len(label), label))
        for pick, labels in (
            (min, [each.calendar.label(0) for each in sound]),
            (max, [each.calendar.label(len(each.values) - 1) for each in sound]),
        )
    )
    paces = dict.fromkeys(each.calendar.pace for each in sound)
    return f"from {first} to {last}, {' or '.join(list(paces)[:3])}"
