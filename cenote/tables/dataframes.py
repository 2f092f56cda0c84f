"""Python's sequences, and pandas' frames and indexes, as tables."""

import dataclasses
import math
import warnings
from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from cenote.errors import CenoteWarning, InputError, brief
from cenote.solvers.protocol import Array
from cenote.tables.assembly import contents_of
from cenote.tables.calendar import YEARS
from cenote.tables.columns import Column, Table
from cenote.tables.hints import Hints
from cenote.tables.numbers import Cell, text_of
from cenote.tables.series import Series, checked_values, span_of, trimmed

_NO_HINTS = Hints.checked()


def is_frame(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "items")


def series_in(name: str, given: Any, hints: Hints) -> tuple[dict[Any, Series], str]:
    """By their labels or their ids, with how they were read. A lone one has the key None."""
    index = getattr(given, "index", None)
    levels = [] if index is None or callable(index) else _levels(index)
    if is_frame(given):
        labelled = [
            (label, _column(_name(label), n, each))
            for n, (label, each) in enumerate(given.items(), 1)
        ]
    else:
        values = _values(given)
        if not levels and hints == _NO_HINTS:
            checked_values(values, rows := np.arange(1, len(values) + 1))
            series = trimmed(Series(name, values, rows=rows), is_timed=False)
            return {None: series}, f"1 series, {span_of([series])}"
        labelled = [(None, _column(name, 1, values))]
    columns = [*levels, *(column for _, column in labelled)]
    if not (columns and len(columns[0].codes)):
        raise InputError("it has no values")
    for each in columns:
        if each.kind == "date" and "" in each.distinct:
            raise InputError("one of its dates is missing (NaT). Drop that row")
    hints = hints if is_frame(given) else dataclasses.replace(hints, column=["1"])
    table = Table(columns, np.arange(1, len(columns[0].codes) + 1))
    contents, labels = contents_of(table, hints, guesses=False), {c.origin: k for k, c in labelled}
    for note in contents.notes if is_frame(given) else ():
        warnings.warn(note, CenoteWarning, stacklevel=2)
    is_wide = len({column for column, _ in contents.sources}) > 1
    found = {}
    for series, (column, names) in zip(contents.series, contents.sources, strict=True):
        label = labels.get(column.origin, series.name)
        key = [*map(_as_key, names.values()), *[label] * (is_wide or not names)]
        found[key[0] if len(key) == 1 else tuple(key)] = series
    if len(found) < len(contents.series):
        raise InputError("two series have the same name. Give each its own")
    return found, contents.reading


def _values(given: Any) -> Array:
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
    return np.asarray(values)


def _levels(index: Any) -> list[Column]:
    """Those that say more than the order of the rows."""
    levels = [index.get_level_values(each) for each in range(getattr(index, "nlevels", 0))]
    if len(levels) == 1 and levels[0].name is None and levels[0].dtype.kind in "iuf":
        steps = set(np.diff(np.asarray(index)).tolist())
        are_years = len(steps - {0}) == len(steps) == 1 and all(each in YEARS for each in index)
        return [_column("year", -1, index)] if are_years else []
    names = [f"level {n}" if len(levels) > 1 else "the index" for n in range(len(levels))]
    return [_column(_name(e.name) or names[n], -1 - n, e) for n, e in enumerate(levels)]


def _name(label: Any) -> str:
    if isinstance(label, tuple):
        return " / ".join(map(_name, label))
    return "" if label is None else text_of(_cell(label))


def _column(header: str, origin: int, given: Any) -> Column:
    if getattr(getattr(given, "dtype", None), "kind", "") in tuple("biuf"):
        distinct, codes = np.unique(_values(given), return_inverse=True)
        return Column(
            header, origin, ["" if math.isnan(v) else v for v in distinct.tolist()], codes
        )
    codes, distinct = given.factorize(use_na_sentinel=False)
    distinct = distinct.to_pydatetime() if hasattr(distinct, "to_pydatetime") else distinct
    return Column(header, origin, list(map(_cell, distinct)), codes)


def _cell(value: Any) -> Cell:
    if value is None or type(value).__name__ in ("NaTType", "NAType") or value != value:
        return ""
    value = value.to_timestamp() if hasattr(value, "to_timestamp") else value
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.timetz())
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    return float(value) if isinstance(value, Real | Decimal) else " ".join(str(value).split())


def _as_key(cell: Cell) -> Any:
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell
