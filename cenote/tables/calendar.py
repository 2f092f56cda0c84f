"""Evenly spaced times, and their continuation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta

import numpy as np
from dateutil.relativedelta import relativedelta

HOUR, DAY = 3600, 86_400
YEARS = range(1500, 2500)  # whole numbers that may be one
_WEEKS_IN_A_YEAR = {7: 52, 14: 26, 28: 13}
_UNITS = {"week": 7 * DAY, "day": DAY, "hour": HOUR, "minute": 60, "second": 1}


@dataclass(frozen=True)
class Calendar:
    """Row 0 is at `start`, and each row is `step` units later."""

    unit: str = "row"  # or "month", "month end", "half month", "second", "workday", "opening hour"
    step: int = 1
    start: str = "1"
    weekdays: str = "1111111"  # which are workdays, from Monday
    cycle: int = 1  # rows in a year or a week, if that is known though the dates are not
    marks: Sequence[int] = ()  # the days of a half month; the seconds of the opening hours
    zone: str = ""  # the offset from UTC, where it has changed

    @property
    def period(self) -> int:
        """Rows in the usual cycle of such data; 1 if there is none."""
        if self.unit == "workday":
            return self.weekdays.count("1")
        if self.unit == "opening hour":
            return len(self.marks)
        if self.unit == "second" and self.step >= DAY:
            return 7 if self.step == DAY else _WEEKS_IN_A_YEAR.get(self.step // DAY, 1)
        cycle = {"row": self.cycle, "second": DAY, "half month": 24}.get(self.unit, 12)
        return 1 if cycle % self.step else cycle // self.step

    @property
    def week(self) -> int | None:
        """Its rows, where the usual cycle is a day."""
        is_daily = self.unit == "opening hour" or (self.unit == "second" and self.step < DAY)
        return self.period * self.weekdays.count("1") if is_daily and self.period > 1 else None

    @property
    def pace(self) -> str:
        """The step, in words."""
        if self.unit == "workday":
            return f"on {self.period} days of the week"
        if self.unit == "half month":
            return "twice a month"
        if self.unit == "row" and int(self.start) not in YEARS:
            return f"in steps of {self.step:,}"
        if self.unit == "row":
            unit, count = "year", self.step
        elif "month" in self.unit:
            size = next(each for each in (12, 3, 1) if self.step % each == 0)
            unit, count = {12: "year", 3: "quarter", 1: "month"}[size], self.step // size
        else:
            unit = next(name for name, size in _UNITS.items() if self.step % size == 0)
            count = self.step // _UNITS[unit]
        hours = f", {self.period} times a day" * (self.unit == "opening hour")
        return f"every {unit}{hours}" if count == 1 else f"every {count:,} {unit}s{hours}"

    def label(self, row: int) -> str:
        try:
            return self._label(row) + self.zone
        except (ValueError, OverflowError):
            datetime.fromisoformat(self.start)
            return f"row {row + 1}"  # beyond the year 9999

    def from_row(self, row: int) -> "Calendar":
        return replace(self, start=self._label(row)) if row else self

    def _label(self, row: int) -> str:
        if self.unit == "row":
            return str(int(self.start) + row * self.step)
        start = datetime.fromisoformat(self.start)
        if self.unit == "workday":
            return str(np.busday_offset(start.date(), row, weekmask=self.weekdays))
        if self.unit == "opening hour":
            first = self.marks.index((start - datetime.combine(start, time())).seconds)
            days, place = divmod(first + row, len(self.marks))
            date = datetime.fromisoformat(
                str(np.busday_offset(start.date(), days, weekmask=self.weekdays))
            )
            return str(date + timedelta(seconds=self.marks[place]))
        if self.unit == "second":
            moment = start + timedelta(seconds=row * self.step)
            return str(moment if self.step % DAY else moment.date())
        months, day = row * self.step, 31 if self.unit == "month end" else None
        if self.unit == "half month":
            months, half = divmod(row + (start.day > self.marks[0]), 2)
            day = self.marks[half]
        return str((start + relativedelta(months=months, day=day)).date())
