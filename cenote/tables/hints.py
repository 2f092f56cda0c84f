"""What settles how a table is read. Columns are given by name or by number."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from cenote.checks import one_of, whole
from cenote.errors import InputError, brief
from cenote.options import Options, option
from cenote.tables.dates import ORDERS

STEPS = ("hour", "day", "week", "month", "quarter", "year")


def _text(name: str, given: Any) -> str:
    if not isinstance(given, str):
        raise InputError(f"{name} is {brief(given)}, but must be text.")
    return given


def _texts(name: str, given: Any) -> list[str]:
    return [_text(name, each) for each in (given if isinstance(given, list | tuple) else [given])]


def _delimiter(name: str, given: Any) -> str:
    delimiter = "\t" if given in ("tab", r"\t") else _text(name, given)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"{name} is {brief(given)}, but must be one character, or tab.")
    return delimiter


def _rows(name: str, given: Any) -> tuple[int, float]:
    is_pair = isinstance(given, list | tuple)
    text = ":".join("" if end is None else str(end) for end in given) if is_pair else str(given)
    if ends := re.fullmatch(r"([0-9]{0,12}):([0-9]{0,12})", text.strip()):
        first, last = int(ends[1] or 1), int(ends[2]) if ends[2] else math.inf
        if 1 <= first <= last:
            return first, last
    raise InputError(
        f"{name} is {brief(given)}, but must be the first and the last row of data, counted from "
        "1, as in 12:80 or 12:."
    )


def _header_row(name: str, given: Any) -> int:
    return whole(name, given, 1)


@dataclass(frozen=True, kw_only=True)
class FileHints(Options):
    """How a file is decoded and split, and which part of it is read."""

    sheet: str | None = option(None, _text)
    encoding: str | None = option(None, _text)
    delimiter: str | None = option(None, _delimiter)
    decimal: str | None = option(None, partial(one_of, choices=(".", ",")))
    block: int | None = option(None, partial(whole, least=1))
    rows: tuple[int, float] | None = option(None, _rows)
    header_row: int | None = option(None, _header_row)

    @property
    def stated(self) -> list[str]:
        """The names of those that were given."""
        return [name for name, given in vars(self).items() if given]

    @property
    def row_range(self) -> tuple[int, float]:
        """The first and the last row that may hold data."""
        first, last = self.rows or (1, math.inf)
        return max(first, 1 + (self.header_row or 0)), last


@dataclass(frozen=True, kw_only=True)
class Hints(FileHints):
    """With those that find the series of a forecast."""

    column: Sequence[str] = option((), _texts)
    date: str | None = option(None, _text)
    id: Sequence[str] = option((), _texts)
    date_order: str | None = option(None, partial(one_of, choices=ORDERS))
    time_runs: str | None = option(None, partial(one_of, choices=("down", "across")))
    step: str | None = option(None, partial(one_of, choices=STEPS))
    aggregate: str | None = option(None, partial(one_of, choices=("sum", "mean")))
    absent: str | None = option(None, partial(one_of, choices=("missing", "zero")))

    @property
    def is_sparse(self) -> bool:
        """Whether a time without a row has the value zero, as a sum of nothing has."""
        return self.absent == "zero" or (self.absent is None and self.aggregate == "sum")
