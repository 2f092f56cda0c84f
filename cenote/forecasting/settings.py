"""What a forecast was asked to do."""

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
