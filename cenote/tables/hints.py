"""What settles how a table is read. Columns are given by name or by number."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from cenote.checks import one_of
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


@dataclass(frozen=True, kw_only=True)
class Hints(Options):
    column: Sequence[str] = option((), _texts)
    date: str | None = option(None, _text)
    id: Sequence[str] = option((), _texts)
    sheet: str | None = option(None, _text)
    encoding: str | None = option(None, _text)
    delimiter: str | None = option(None, _delimiter)
    decimal: str | None = option(None, partial(one_of, choices=(".", ",")))
    date_order: str | None = option(None, partial(one_of, choices=ORDERS))
    time_runs: str | None = option(None, partial(one_of, choices=("down", "across")))
    step: str | None = option(None, partial(one_of, choices=STEPS))
    aggregate: str | None = option(None, partial(one_of, choices=("sum", "mean")))
    absent: str | None = option(None, partial(one_of, choices=("missing", "zero")))

    @property
    def is_sparse(self) -> bool:
        """Whether a time without a row has the value zero, as a sum of nothing has."""
        return self.absent == "zero" or (self.absent is None and self.aggregate == "sum")
