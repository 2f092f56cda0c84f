"""Finding the calendar that some times keep to, allowing for holidays, jitter and closed hours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cenote.errors import InputError
from cenote.solvers.protocol import Array
from cenote.tables.calendar import DAY, HOUR, Calendar
from cenote.tables.dates import shown

_ROUND_STEPS = [n * unit for unit in (1, 60) for n in (1, 2, 5, 10, 15, 20, 30)]
_ROUND_STEPS += [n * HOUR for n in (1, 2, 3, 4, 6, 8, 12)]
# Chosen: a time may lie so far from its place, in steps; and most of them so far.
_MOST_JITTER, _USUAL_JITTER = 0.45, 0.2
# Chosen: the share of places that must be filled; by a calendar with closed days or hours.
_HALF_FULL, _FULL = 0.5, 0.8


class Spacing(NamedTuple):
    calendar: Calendar
    places: Array  # the row of each time

    @property
    def fill(self) -> float:
        return len(self.places) / (int(self.places[-1]) + 1)

    @property
    def is_half_full(self) -> bool:
        return bool(self.places[-1] < len(self.places) / _HALF_FULL + 2)


def spacing_of(ticks: Array, is_dated: bool, *, sparse: bool = False) -> Spacing:
    """For distinct times in rising order: seconds since 1970, or numbers."""
    if not is_dated:
        step, places = _exact(ticks)
        found = [Spacing(Calendar(step=step, start=str(ticks[0])), places)]
    elif (days := _as_days(ticks)) is not None:
        found = list(_by_days(days, sparse))
    else:
        found = list(_by_clock(ticks))
    for each in found:
        if each.is_half_full:
            return each
    if sparse:
        return found[-1]
    gaps = np.diff(ticks)
    odd = int(np.lexsort((gaps, gaps % _usual(gaps) > 0))[-1])
    before, after = map(shown if is_dated else str, ticks[odd : odd + 2].tolist())
    raise InputError(
        f"the dates are not evenly spaced, or most are missing: {before} is followed by {after}. "
        "If a missing date means zero, give --absent zero. To gather the rows by day, week or "
        "month, give --step with --aggregate sum or mean"
    )


def floored(ticks: Array, step: str) -> Array:
    """The start of the hour, day and so on in which each time lies."""
    if step in ("hour", "day", "week"):
        size, monday = {"hour": HOUR, "day": DAY, "week": 7 * DAY}[step], 4 * DAY
        starts: Array = ticks - (ticks - monday) % size
        return starts
    months = _months(ticks // DAY)
    return seconds_at(months - months % {"month": 1, "quarter": 3, "year": 12}[step])


def seconds_at(months: Array) -> Array:
    """At the start of each of these months since 1970."""
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)


def _months(days: Array) -> Array:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _usual(gaps: Array) -> int:
    return int(np.sort(gaps)[(len(gaps) - 1) // 2]) if len(gaps) else 1


def _exact(ticks: Array) -> tuple[int, Array]:
    step = int(np.gcd.reduce(np.diff(ticks))) or 1
    return step, (ticks - ticks[0]) // step


def _near(ticks: Array, step: int) -> tuple[int, Array] | None:
    """The first point of a grid with this step that the times lie close to, and their places."""
    turns = np.exp(2j * np.pi * (ticks - ticks[0]) / step)
    centre = ticks[0] + step * np.angle(turns.mean()) / (2 * np.pi)
    places = np.rint((ticks - centre) / step).astype(np.int64)
    origin = round(float(np.median(ticks - places * step)))
    jitter = np.abs(ticks - origin - places * step) / step
    is_close = jitter.max() <= _MOST_JITTER and np.quantile(jitter, _FULL) <= _USUAL_JITTER
    if not (is_close and np.diff(places).all() and len(ticks) > 4):
        return None
    return origin + int(places[0]) * step, places - places[0]


def _as_days(ticks: Array) -> Array | None:
    """If there is one time a day at most. Local midnight may lie just before that of UTC."""
    clock = ticks % DAY
    is_late = clock >= DAY - 2 * HOUR
    is_midnight = np.ptp(clock) >= HOUR and is_late.any() and (is_late | (clock <= HOUR)).all()
    days: Array = (ticks + 2 * HOUR * is_midnight) // DAY
    is_daily = np.diff(days).all() and (len(ticks) < 2 or _usual(np.diff(ticks)) > DAY / 2)
    return days if is_daily else None


def _by_days(days: Array, sparse: bool) -> Iterator[Spacing]:
    start, gaps, months = shown(days[0] * DAY), np.diff(days), _months(days)
    dates = days - seconds_at(months) // DAY + 1
    in_weeks = len(gaps) > 1 and not (gaps % 7).any()
    # First or last working days of months drift by a few days.
    if gaps.min(initial=31) >= 25 and np.diff(months).all() and not in_weeks:
        at_end = dates.min() > 25 and (np.ptp(dates) > 0 or dates[0] == 31)
        step, places = _exact(months)
        yield Spacing(Calendar("month end" if at_end else "month", step, start), places)
        return
    (step, places), used = _exact(days), np.unique((days + 3) % 7)
    if step == 1 and 1 < len(used) < 7 and days[-1] - days[0] >= 14:
        mask, counts = _workdays(days)
        workdays = Spacing(Calendar("workday", start=start, weekdays=mask), counts)
        if workdays.fill >= _FULL or (len(used) >= 5 and not sparse):
            yield workdays
    if (usual := _usual(gaps)) > step and not sparse:
        weeks = 7 * max(round(usual / 7), 1)
        if abs(usual - weeks) <= 1 and (near := _near(days, weeks)):
            yield Spacing(Calendar("second", weeks * DAY, shown(near[0] * DAY)), near[1])
        if 13 <= usual <= 17:
            yield from _half_months(months, dates)
    yield Spacing(Calendar("second", step * DAY, start), places)


def _workdays(days: Array) -> tuple[str, Array]:
    used = set(((days + 3) % 7).tolist())
    mask, dates = "".join(str(int(day in used)) for day in range(7)), days.astype("datetime64[D]")
    return mask, np.busday_count(dates[0], dates, weekmask=mask)


def _half_months(months: Array, dates: Array) -> Iterator[Spacing]:
    for middle in (9, 23, 16):
        places = 2 * months + (is_second := dates >= middle)
        halves = dates[~is_second], dates[is_second]
        if np.diff(places).all() and all(len(each) and np.ptp(each) <= 6 for each in halves):
            first, second = (int(np.bincount(each).argmax()) for each in halves)
            marks = [first, 31 if second >= 28 else second]
            day = min(marks[int(is_second[0])], int(dates[0]) if is_second[0] else 31)
            start = shown(seconds_at(months[:1])[0] + (day - 1) * DAY)
            yield Spacing(Calendar("half month", start=start, marks=marks), places - places[0])
            return


def _by_clock(ticks: Array) -> Iterator[Spacing]:
    (step, places), origin, usual = _exact(ticks), int(ticks[0]), _usual(np.diff(ticks))
    if usual > 2 * step:
        nearest = min(_ROUND_STEPS, key=lambda each: abs(np.log(each / usual)))
        for each in (nearest, usual):
            if near := _near(ticks, each):
                step, (origin, places) = each, near
                off = (origin + step // 2) % step - step // 2
                origin -= off * (abs(off) < _USUAL_JITTER * step / 2)  # to the round time
                break
    plain = Spacing(Calendar("second", step, f"{np.datetime64(origin, 's').item()}"), places)
    days, clock = np.divmod(origin + step * places, DAY)
    marks, hours = np.unique(clock, return_inverse=True)
    if plain.fill < 1 and DAY % step == 0 and len(np.unique(days)) >= 3 and len(marks) > 1:
        mask, counts = _workdays(days)
        if not np.isin(np.arange(7), (np.arange(days[0], days[-1] + 1) + 3) % 7).all():
            mask, counts = "1111111", days - days[0]  # the other days have not come yet
        if len(marks) * step < DAY or "0" in mask:
            calendar = Calendar(
                "opening hour", step, plain.calendar.start, mask, marks=marks.tolist()
            )
            opening = Spacing(calendar, counts * len(marks) + hours - hours[0])
            if opening.fill >= _FULL and plain.fill < 0.95 * opening.fill:
                yield opening
    yield plain
