"""From a table and the way to read it, to its series."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cenote.errors import InputError
from cenote.solvers.protocol import Array
from cenote.tables.calendar import DAY, HOUR, Calendar
from cenote.tables.columns import Column, Table
from cenote.tables.hints import Hints
from cenote.tables.marks import bare, codes_for_missing, read_values
from cenote.tables.numbers import Cell, decimal_mark, not_a_number, text_of
from cenote.tables.readings import Reading, best_reading
from cenote.tables.roles import keys_of, value_columns
from cenote.tables.series import MAX_ROWS, Series, checked_values, listed, span_of, trimmed
from cenote.tables.spacing import Spacing, spacing_of
from cenote.tables.time_axes import Axis

_CLOCK_MONTHS, _CLOCK_HOURS = (2, 3, 9, 10), 4  # in which, from 0, and before which clocks go back


class Contents(NamedTuple):
    series: list[Series]
    reading: str  # how the table was read
    notes: list[str]
    sources: list[tuple[Column, dict[Column, Cell]]]  # of each series: its values, and its names


class _ClashError(InputError):
    """Two rows of a series have one time."""


def contents_of(
    table: Table, hints: Hints, delimiter: str | None = ",", *, guesses: bool = True
) -> Contents:
    reading = best_reading(table, hints, guesses=guesses)
    table, axis, ids = reading.table, reading.axis, reading.ids
    notes = [*table.notes, *([axis.note] if axis and axis.note else [])]
    if (hints.step or hints.aggregate or hints.absent) and not (
        axis and (axis.is_dated or not hints.step)
    ):
        raise InputError("--step, --aggregate and --absent need dates. Name them with --date.")
    if reading.is_across:
        values = table.columns[-1:]
    elif not (values := [table.find(name, "--column") for name in hints.column]):
        rest = [e for e in table.columns if e not in (*ids, *(axis.columns if axis else ()))]
        values = value_columns(table, rest, notes)
    cells = (map(bare, _sample(each)) for each in values)
    mark = hints.decimal or decimal_mark(map(list, cells), delimiter, notes)
    groups, builder = list(_groups(reading)), _Builder(reading, hints)
    many, sources, taken, clashes = [], [], set(), []
    for column in values:
        numbers, is_bad = read_values(column.distinct, mark, notes)
        for names, members in groups:
            group = " / ".join(filter(None, map(text_of, names.values())))
            name = (
                group
                if group and len(values) == 1
                else " / ".join(filter(None, [group, column.name]))
            )
            name = f"{name} (column {column.origin})" if name in taken else name
            taken.add(name)
            try:
                for row in members[is_bad[column.codes[members]]][:1]:
                    raise not_a_number(column.distinct[column.codes[row]], table.rows[row], mark)
                many.append(builder.series(name, numbers[column.codes[members]], members))
            except InputError as error:
                clashes += [error] * isinstance(error, _ClashError)
                many.append(Series(name, problem=str(error)))
            sources.append((column, names))
    if 2 * len(clashes) >= len(many) and clashes:
        raise InputError(f"{clashes[0]}.")
    if len(many) > 1 and not reading.spacing and all(each.problem for each in many):
        raise InputError(f"{many[0].problem}.")
    by = f" by {' and '.join(each.name for each in ids)}" if ids and ids[0].origin else ""
    gathered = f", as the {hints.aggregate} of their rows" if hints.aggregate else ""
    said = f"{len(many):,} series{by}{gathered}; time runs {reading.way}, {span_of(many)}"
    return Contents(many, said, list(dict.fromkeys(notes)), sources)


def _sample(column: Column) -> list[Cell]:
    """A short column's cells count as often as they occur."""
    is_short = len(column.codes) <= 1000
    return [column.distinct[code] for code in column.codes] if is_short else [*column.distinct]


def _groups(reading: Reading) -> Iterator[tuple[dict[Column, Cell], Array]]:
    """The names and the rows of each series, as they first occur."""
    table, ids = reading.table, reading.ids
    keys = keys_of([each.codes for each in ids], len(table.rows))
    order = np.argsort(keys, kind="stable")
    for members in sorted(
        np.split(order, np.flatnonzero(np.diff(keys[order])) + 1), key=lambda rows: rows[0]
    ):
        names = {each: each.distinct[each.codes[members[0]]] for each in ids}
        if ids and not any(map(text_of, names.values())):
            if not reading.is_across:
                row = table.rows[members[0]]
                raise InputError(f"row {row} has no series name. Fill it in on every row.")
            names = {ids[0]: f"row {table.rows[members[0]]}"}
        yield names, members


class _Builder:
    def __init__(self, reading: Reading, hints: Hints) -> None:
        self._reading, self._hints, self._axis = reading, hints, reading.axis
        self._spacings: dict[bytes, Spacing] = {}
        self._zone, self._ticks = "", None
        if self._axis and self._axis.ticks is not None:
            self._ticks = self._local_ticks(self._axis, self._axis.ticks)
            self._all_ticks = np.unique(self._ticks)

    def series(self, name: str, values: Array, members: Array) -> Series:
        rows, notes = self._reading.table.rows[members], []
        for code in codes_for_missing(values):
            notes.append(
                f"{code:g} was taken for a missing value, in row {rows[values == code][0]}"
            )
            values = np.where(values == code, np.nan, values)
        if self._axis is None or self._ticks is None:
            checked_values(values, rows)
            return trimmed(Series(name, values, notes=notes, rows=rows), is_timed=False)
        ticks, firsts, slots = np.unique(
            self._ticks[members], return_index=True, return_inverse=True
        )
        calendar, places, length = self._placed(ticks)
        if len(ticks) < len(values):
            values = self._gathered(values, slots, ticks, rows, notes)
        else:
            values = values[firsts]
        checked_values(values, rows[firsts])
        spaced = np.full(length, 0.0 if self._hints.is_sparse else np.nan)
        origins = np.zeros(length, int)
        spaced[places], origins[places] = values, rows[firsts]
        if self._hints.is_sparse and length > len(places):
            notes.append(f"{length - len(places):,} times without a row were taken as zero")
        for before in self._clock_changes(members[firsts], places):
            gap = np.arange(places[before] + 1, places[before + 1])
            spaced[gap] = np.interp(gap, places[before : before + 2], values[before : before + 2])
            notes.append(f"the clocks skipped {listed(calendar, gap[:1])[:19]}, which is bridged")
        calendar = replace(calendar, zone=self._zone * (calendar.step < DAY))
        return trimmed(Series(name, spaced, calendar, notes, rows=origins), is_timed=True)

    def _local_ticks(self, axis: Axis, ticks: Array) -> Array:
        """By the local clock, which the seasons follow; or, if more even, by the last offset."""
        if axis.offsets is None or not np.ptp(axis.offsets):
            return ticks
        last = int(axis.offsets[(ticks - axis.offsets).argmax()])
        shifted: Array = ticks - axis.offsets + last
        even = [np.gcd.reduce(np.diff(np.unique(each))) for each in (ticks, shifted)]
        if even[0] < DAY:
            self._zone = (
                f"{'-' if last < 0 else '+'}{abs(last) // HOUR:02}:{abs(last) // 60 % 60:02}"
            )
        return shifted if even[1] > even[0] else ticks

    def _placed(self, ticks: Array) -> tuple[Calendar, Array, int]:
        """Its own calendar; but a series that leaves out its zeros has the table's, to the end."""
        assert self._axis
        own = self._all_ticks if self._hints.is_sparse else ticks
        if (key := own.tobytes()) not in self._spacings:
            self._spacings[key] = self._spacing(own, self._axis)
        calendar, places = self._spacings[key]
        length, places = int(places[-1]) + 1, places[np.searchsorted(own, ticks)]
        if length > MAX_ROWS:
            raise InputError(
                f"it spans {length:,} steps, and the limit is {MAX_ROWS:,}. Give --step"
            )
        calendar = replace(calendar.from_row(first := int(places[0])), cycle=self._axis.cycle)
        return calendar, places - first, length - first

    def _spacing(self, ticks: Array, axis: Axis) -> Spacing:
        try:
            return spacing_of(ticks, axis.is_dated, sparse=self._hints.is_sparse)
        except InputError as error:
            if not axis.spelling:
                raise
            # One typo, such as 202113, can leave only a spelling that was never meant.
            raise InputError(
                f"{error}. The dates were read {axis.spelling}; if that is wrong, look for one "
                "that is mistyped"
            ) from None

    def _gathered(
        self, values: Array, slots: Array, ticks: Array, rows: Array, notes: list[str]
    ) -> Array:
        counts = np.bincount(slots)
        if not (self._hints.aggregate or self._is_hour_repeated(ticks, counts)):
            first, second = rows[slots == (counts > 1).argmax()][:2]
            which = (
                f"rows {first} and {second} have" if first != second else f"row {first} has twice"
            )
            raise _ClashError(
                f"{which} the same date. To add up such rows, give --aggregate sum (or mean); if "
                "they belong to different series, name that column with --id"
            )
        if not self._hints.aggregate:
            notes.append("the hour that the clocks repeat in autumn was averaged")
        known = np.bincount(slots, ~np.isnan(values))
        sums = np.where(known > 0, np.bincount(slots, np.nan_to_num(values)), np.nan)
        return sums if self._hints.aggregate == "sum" else sums / np.maximum(known, 1)

    def _is_hour_repeated(self, ticks: Array, counts: Array) -> bool:
        assert self._axis
        twice = ticks[counts > 1]
        months = twice.astype("datetime64[s]").astype("datetime64[M]").astype(int)
        is_night = (
            np.isin(months % 12, _CLOCK_MONTHS).all() and (twice % DAY < _CLOCK_HOURS * HOUR).all()
        )
        is_once = all(np.ptp(twice[months == each]) < HOUR for each in np.unique(months))
        is_fine = len(ticks) > 1 and np.median(np.diff(ticks)) <= HOUR
        return bool(self._axis.is_dated and is_fine and is_night and is_once and counts.max() == 2)

    def _clock_changes(self, members: Array, places: Array) -> list[int]:
        """The rows after which the clocks went forward."""
        if not (self._zone and self._axis and self._axis.offsets is not None):
            return []
        assert self._axis.ticks is not None
        forward, gaps = np.diff(self._axis.offsets[members]), np.diff(self._axis.ticks[members])
        found: list[int] = np.flatnonzero(
            (forward > 0) & (gaps <= 2 * forward) & (np.diff(places) > 1)
        ).tolist()
        return found
