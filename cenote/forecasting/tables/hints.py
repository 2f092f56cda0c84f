"""What the user may say to settle how a table is read."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    """Columns are given by name, or by number from 1."""

    columns: Sequence[str] = ()
    date: str | None = None
    id: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
