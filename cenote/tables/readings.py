"""Choosing how to read a table: where its time runs, which columns form it, and its step.

Every candidate is scored against the whole table. It begins with its prior, and loses for times
that are missing from its calendar or that occur twice in a series. The best one wins only by a
clear margin over any that would give other series; otherwise the refusal names both, and their
flags.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cenote.errors import InputError
from cenote.tables.calendar import DAY
from cenote.tables.columns import Column, Table
from cenote.tables.hints import STEPS, Hints
from cenote.tables.roles import keys_of, naming_columns
from cenote.tables.spacing import Spacing, floored, spacing_of
from cenote.tables.time_axes import ID, LABELS, NAMED_COUNT, TIME, UNNAMED_COUNT, Axis, axes_in
from cenote.tables.time_parts import days_with_clocks, years_with_parts
from cenote.tables.wide_tables import Unfolded, unfolded

# All chosen, on the scale of the priors in `time_axes.py`.
_MARGIN = 0.5
_FOR_GAPS = 5.0  # lost if all times are missing from the calendar
_FOR_CLASHES = 1.5  # lost if all times occur twice
_FOR_UNEVEN = 3.0  # lost if they fit no calendar
_FOR_FAULT = 1.5  # lost if one cannot be read
_FOR_YEARS = 1.0  # days of one month also read as one day of many years, which is far less likely
_FOR_PLACE = 0.6  # for each column of dates to the left
_FOR_NAMED_ROWS = 2.0  # a row with a name of its own is a thing, and not a time
_SURE_PERIODS = 8  # columns, with which a header of mere words may be the time
_SURE_LIKENESS = 0.7  # and how alike their values must be


@dataclass(frozen=True, eq=False)
class Reading:
    table: Table
    axis: Axis | None  # None if the rows are simply in order
    ids: Sequence[Column]
    score: float
    spacing: Spacing | None = None
    is_across: bool = False

    @property
    def way(self) -> str:
        if self.axis is None:
            return "down the rows, in their order"
        names = " and ".join(each.name for each in self.axis.columns if each.origin)
        header = self.is_across and ("across the header" + " and " * bool(names))
        return f"{header or ''}{f'down {names}' if names else ''} {self.axis.spelling}".strip()


def best_reading(table: Table, hints: Hints, *, guesses: bool = True) -> Reading:
    """Without `guesses`, only its name makes a column of numbers the time."""
    turned = None
    if hints.time_runs != "down" and hints.date is None:
        turned = unfolded(table, insists=hints.time_runs == "across")
    found = [] if hints.time_runs == "across" else list(_down(table, hints, turned, guesses))
    if turned and not (hints.column and found):
        undated = max((each.score for each in found if each.axis is None), default=0.0)
        found += _across(turned, hints, undated)
    if not found:
        raise InputError("no time runs that way in it. Leave out --time-runs, --date or --step.")
    best, *others = sorted(found, key=lambda each: -each.score)
    if best.axis and best.axis.problem:
        raise InputError(best.axis.problem)
    for rival in others:
        is_sound = not rival.axis or rival.spacing
        if best.score - rival.score < _MARGIN and is_sound and not _agree(best, rival):
            raise InputError(_ambiguity(best, rival))
    return best


def _down(table: Table, hints: Hints, turned: Unfolded | None, guesses: bool) -> Iterator[Reading]:
    taken = [table.find(name, "--column") for name in hints.column]
    ids = [table.find(name, "--id") for name in hints.id]
    free = [each for each in table.columns if each not in (*taken, *ids)]
    lean = turned.likeness / 2 + turned.shape if turned and turned.is_alike else 0.0

    def reading(axis: Axis | None, score: float) -> Reading:
        own = table if axis is None or axis.kept is None else table.among(axis.kept)
        same = dict(zip(table.columns, own.columns, strict=True))
        if axis and axis.kept is not None and axis.ticks is not None:
            columns = tuple(same[each] for each in axis.columns)
            axis = replace(axis, ticks=axis.ticks[axis.kept], columns=columns, offsets=None)
        rest = [same[each] for each in free if not axis or same[each] not in axis.columns]
        names = [same[each] for each in ids]
        if not (ids or (axis and axis.problem)):
            names = naming_columns(rest, axis.ticks if axis else None, hints)
        return _scored(Reading(own, axis, names, score), hints)

    dated: list[Column] = []
    for axis in _axes(table, free, hints, has_values=bool(taken)):
        first = axis.columns[0]
        is_named = len(axis.columns) > 1 or first.kind != "number" or first.is_headed(TIME)
        if not (guesses or is_named or (axis.prior > UNNAMED_COUNT and not first.origin)):
            continue
        dated += [first] * (first.kind == "date" and first not in dated)
        place = dated.index(first) if first in dated else 0
        is_weak = axis.prior < LABELS
        yield reading(axis, axis.prior - _FOR_PLACE * place - lean * is_weak)
    if hints.date is None:
        yield reading(None, -lean - _FOR_NAMED_ROWS * bool(turned and _has_named_rows(table)))


def _axes(table: Table, free: Sequence[Column], hints: Hints, has_values: bool) -> Iterator[Axis]:
    numbers = [each for each in free if each.kind in ("number", "empty")]
    if hints.date is not None:
        found = list(axes_in(table, table.find(hints.date, "--date"), hints))
    else:
        # A column of numbers can be the time only if another is left for the values.
        able = [each for each in free if each not in numbers or len(numbers) + has_values > 1]
        able = [e for e in able if e not in numbers[2:] or e.is_headed(TIME)]
        found = [axis for each in able for axis in axes_in(table, each, hints)]
        found += years_with_parts(table, free)
    for axis in found:
        for each in (axis, *days_with_clocks(axis, free)):
            if has_values or not set(numbers) <= set(each.columns) or hints.date is not None:
                yield from _in_steps(each, hints)


def _in_steps(axis: Axis, hints: Hints) -> Iterator[Axis]:
    """Gathered by the step that was asked for, unless it is coarser already."""
    if axis.ticks is None or not (hints.step and axis.is_dated):
        yield axis
    elif axis.grain not in STEPS or STEPS.index(axis.grain) <= STEPS.index(hints.step):
        prior = axis.prior + _FOR_UNEVEN * (axis.grain == hints.step)
        yield replace(axis, prior=prior, ticks=floored(axis.ticks, hints.step), offsets=None)


def _across(turned: Unfolded, hints: Hints, undated: float) -> Iterator[Reading]:
    table, time = turned.table, turned.time
    labels = table.columns[:-2]
    has_names = any(each.kind == "text" or each.is_headed(ID) for each in labels if each.origin)
    lean = turned.likeness / 2 + turned.shape
    found = [e for e in _axes(table, table.columns[:-1], hints, True) if time in e.columns]
    is_word = not time.is_headed("step|period") or time.kind != "number"
    found = [e for e in found if not e.problem and (is_word or e.is_dated)]
    if not found and (has_names or hints.time_runs):
        is_sure = len(time.distinct) >= _SURE_PERIODS and turned.likeness >= _SURE_LIKENESS
        prior = undated + (_FOR_NAMED_ROWS if is_sure else min(turned.likeness, 0) * 2)
        ticks = time.codes.astype(np.int64) + 1
        found = [Axis((time,), UNNAMED_COUNT + lean if turned.is_alike else prior, ticks)]
    elif found:
        weak = lean + (0.5 if has_names else -1.5)
        found = [replace(e, prior=e.prior + weak * (e.prior <= NAMED_COUNT)) for e in found]
    for axis in found:
        ids = [table.find(name, "--id") for name in hints.id]
        ids = ids or [each for each in labels if each not in axis.columns]
        is_key = (
            ids
            and ids[0].is_headed(ID)
            and len(ids[0].distinct) * len(time.distinct) == len(table.rows)
        )
        ids = (
            ids[:1] if is_key and not (axis.is_dated or hints.id or time.is_headed("year")) else ids
        )
        yield _scored(Reading(table, axis, ids, axis.prior, is_across=True), hints)


def _scored(reading: Reading, hints: Hints) -> Reading:
    if (axis := reading.axis) is None:
        return reading
    if (ticks := axis.ticks) is None:
        return replace(reading, score=reading.score - _FOR_FAULT)
    keys = keys_of([ticks, *(each.codes for each in reading.ids)], len(ticks))
    weight = _FOR_CLASHES if axis.prior >= LABELS else _FOR_GAPS  # a mere guess must fit
    score = reading.score - weight * (1 - (keys.max() + 1) / len(keys))
    try:
        spacing = spacing_of(np.unique(ticks), axis.is_dated, sparse=hints.is_sparse)
    except InputError:
        spacing = None
    is_uneven = not (spacing and spacing.is_half_full)
    if is_uneven and hints.aggregate and not hints.step and axis.is_dated and (ticks % DAY).any():
        by_day = replace(axis, ticks=floored(ticks, "day"), offsets=None)  # as the times of sales
        return _scored(replace(reading, axis=by_day), hints)
    if spacing is None:
        return replace(reading, score=score - _FOR_UNEVEN)
    calendar = spacing.calendar
    score -= min(_FOR_GAPS * (1 - spacing.fill), _FOR_UNEVEN - _MARGIN)
    score -= _FOR_YEARS * bool(
        "order" in axis.flag and axis.spelling and calendar.pace == "every year"
    )
    return replace(reading, score=score, spacing=spacing)


def _has_named_rows(table: Table) -> bool:
    first = table.columns[0]
    is_name = first.kind == "text" or first.is_headed(ID)
    return is_name and len(first.distinct) == len(table.rows) and not first.is_headed(TIME)


def _agree(one: Reading, other: Reading) -> bool:
    """Whether they give the same values in the same places, under the same dates if any."""
    if one.is_across != other.is_across or len(one.table.rows) != len(other.table.rows):
        return False
    if not (one.axis and other.axis):
        return False
    ours, theirs = one.axis.ticks, other.axis.ticks
    assert ours is not None and theirs is not None
    if one.axis.is_dated and other.axis.is_dated:
        return np.array_equal(ours, theirs)
    return np.array_equal(keys_of([ours], len(ours)), keys_of([theirs], len(theirs)))


def _ambiguity(*rivals: Reading) -> str:
    def flag(own: Reading, other: Reading) -> str:
        if own.is_across != other.is_across:
            return f"--time-runs {'across' if own.is_across else 'down'}"
        if own.axis is None:
            return "--column with the values"
        if other.axis and own.axis.columns == other.axis.columns and own.axis.flag:
            return own.axis.flag
        return f"--date {own.axis.columns[0].name!r}"

    def said(own: Reading, other: Reading) -> str:
        calendar = own.spacing and own.spacing.calendar
        span = f", {calendar.pace} from {calendar.label(0)}" if calendar else ""
        return f"{own.way}{span} ({flag(own, other)})"

    ways = f"{said(*rivals)}, or {said(*rivals[::-1])}"
    return f"it is ambiguous. Time may run {ways}. Give one of those flags."
