"""Evenly spaced times: finding the spacing of some dates, and continuing it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from dateutil.relativedelta import relativedelta

from cenote.errors import InputError

Time: TypeAlias = datetime | int
_DAY = 86_400
_WEEKS_IN_A_YEAR = {7: 52, 14: 26, 28: 13}


@dataclass(frozen=True)
class Calendar:
    """Row 0 is at `start`, and each row is `step` units later."""

    unit: str = "row"  # or "month", "month end", "second", "workday"
    step: int = 1
    start: str = "1"
    weekdays: str = "1111111"  # which are workdays, from Monday
    cycle: int = 1  # rows in a year, if that is known though the years are not

    @property
    def period(self) -> int:
        """Rows in the usual cycle of such data; 1 if there is none."""
        if self.unit == "workday":
            return self.weekdays.count("1")
        if self.unit == "second" and self.step >= _DAY:
            return 7 if self.step == _DAY else _WEEKS_IN_A_YEAR.get(self.step // _DAY, 1)
        cycle = {"row": self.cycle, "second": _DAY}.get(self.unit, 12)
        return 1 if cycle % self.step else cycle // self.step

    def label(self, row: int) -> str:
        if self.unit == "row":
            return str(int(self.start) + row * self.step)
        start = datetime.fromisoformat(self.start)
        if self.unit == "workday":
            return str(np.busday_offset(start.date(), row, weekmask=self.weekdays))
        try:
            if self.unit == "second":
                time = start + timedelta(seconds=row * self.step)
            else:
                day = 31 if self.unit == "month end" else None
                time = start + relativedelta(months=row * self.step, day=day)
        except (ValueError, OverflowError):
            return f"row {row + 1}"  # beyond the year 9999
        return str(time if self.unit == "second" and self.step % _DAY else time.date())

    def from_row(self, row: int) -> "Calendar":
        return replace(self, start=self.label(row)) if row else self


def infer(times: Sequence[Time]) -> tuple[Calendar, list[int]]:
    """The calendar of distinct times in rising order, and the row of each."""
    dates = [time for time in times if isinstance(time, datetime)]
    if dates:
        calendar, ticks = _ticks(dates)
    else:
        ticks = [time for time in times if isinstance(time, int)]
        calendar = Calendar(start=str(ticks[0]))
    gaps = [later - earlier for earlier, later in pairwise(ticks)]
    step = math.gcd(*gaps) or 1
    rows = [(tick - ticks[0]) // step for tick in ticks]
    if 0 in gaps or rows[-1] >= 2 * len(rows) + 2:
        usual = sorted(gaps)[len(gaps) // 2] or 1
        odd = max(range(len(gaps)), key=lambda i: (not gaps[i] or gaps[i] % usual > 0, gaps[i]))
        raise InputError(
            f"the dates are not evenly spaced, or most are missing: {_shown(times[odd])} is "
            f"followed by {_shown(times[odd + 1])}. Give one row for each day, week, month or year"
        )
    return replace(calendar, step=step), rows


def _ticks(dates: list[datetime]) -> tuple[Calendar, list[int]]:
    start = str(dates[0])
    days = [date.toordinal() for date in dates]
    gaps = [later - earlier for earlier, later in pairwise(days)]
    months = [12 * date.year + date.month for date in dates]
    in_weeks = len(gaps) > 1 and not any(gap % 7 for gap in gaps)
    # First or last working days of months drift by a few days.
    if min(gaps, default=31) >= 25 and len(set(months)) == len(months) and not in_weeks:
        days_of_month = {date.day for date in dates}
        at_end = min(days_of_month) > 25 and (len(days_of_month) > 1 or 31 in days_of_month)
        return Calendar("month end" if at_end else "month", start=start), months
    if 0 in gaps:
        seconds = [round((date - dates[0]).total_seconds()) for date in dates]
        return Calendar("second", start=start), seconds
    used = {date.weekday() for date in dates}
    if len(used) in (5, 6) and math.gcd(*gaps) == 1 and days[-1] - days[0] >= 14:
        mask = "".join(str(int(day in used)) for day in range(7))
        counts = np.busday_count(dates[0].date(), [date.date() for date in dates], weekmask=mask)
        return Calendar("workday", start=start, weekdays=mask), counts.tolist()
    return Calendar("second", start=start), [_DAY * day for day in days]


def _shown(time: Time) -> str:
    return str(time).removesuffix(" 00:00:00")
