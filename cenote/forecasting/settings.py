"""What a forecast was asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Settings:
    """None leaves a matter to the data."""

    period: int | None = None
    horizon: int | None = None
    trend: str | None = None
    season: str | None = None
    warmup: int | None = None
    weights: dict[str, float] = field(default_factory=dict)  # those that are fixed
    holdout: int | None = None
    coverage: float = 0.95
    method: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    starts: int = 1
    seed: int = 0


@dataclass(frozen=True)
class Hints:
    """What settles how a table is read. Columns are given by name or by number."""

    column: Sequence[str] = ()
    date: str | None = None
    id: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
