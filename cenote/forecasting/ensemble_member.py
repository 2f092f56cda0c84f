"""One fitted model of a series, of which a forecast may combine several."""

import math
from typing import NamedTuple

from cenote.solvers.protocol import Array


class Member(NamedTuple):
    name: str
    trend: str
    season: str
    weights: dict[str, float]
    fitted: Array  # each row's forecast from the one before
    forecast: Array
    spread: Array  # each forecast's standard deviation, in units of the one-step error's
    parameters: int  # how many numbers were estimated from the scored rows
    evaluations: int = 0

    def is_finite(self) -> bool:
        return math.isfinite(self.fitted.sum() + self.forecast.sum() + self.spread.sum())
