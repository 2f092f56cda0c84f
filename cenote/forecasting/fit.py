"""A fitted series, with its forecasts."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cenote.forecasting.calendar import Calendar
from cenote.solvers.protocol import Array


def _nothing() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """One series' model and forecasts. If `success` is false, `message` says why.

    >>> import cenote
    >>> fit = cenote.forecast([10, 12, 14, 16, 18, 20], horizon=2, trend="add")
    >>> fit.forecast.round(6).tolist(), fit.dates
    ([22.0, 24.0], ['7', '8'])
    """

    name: str
    success: bool = False
    message: str = ""
    forecast: Array = field(default_factory=_nothing)
    lower: Array = field(default_factory=_nothing)
    upper: Array = field(default_factory=_nothing)
    coverage: float = math.nan  # that the intervals aim for
    weights: dict[str, float] = field(default_factory=dict)
    error_sd: float = math.nan
    trend: str | None = None
    season: str | None = None
    period: int | None = None
    holdout: dict[str, Any] | None = None
    nfev: int = 0
    notes: list[str] = field(default_factory=list)
    observed: Array = field(default_factory=_nothing)  # evenly spaced; NaN where missing
    fitted: Array = field(default_factory=_nothing)  # each row's forecast from the one before
    _calendar: Calendar = field(default_factory=Calendar)

    @cached_property
    def dates(self) -> list[str]:
        """Of the forecasts, in ISO form; row numbers if the series has no dates."""
        return [self._calendar.label(len(self.observed) + row) for row in range(len(self.forecast))]

    def __repr__(self) -> str:
        from cenote.report.forecasts import describe_fit

        return describe_fit(self)

    def _repr_html_(self) -> str:
        from cenote.report.forecasts import fit_as_html

        return fit_as_html(self)
