"""A fitted series with its forecasts, and how that prints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cenote.errors import printable
from cenote.report.text import Rows, aligned, as_html
from cenote.solvers.protocol import Array
from cenote.tables.calendar import Calendar
from cenote.tables.series import Series

_ARRAYS = ("forecast", "lower", "upper", "fitted")
_WORDS = {"none": "no", "add": "additive", "damped": "damped", "mul": "multiplicative"}


def _nothing() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """One series' model and forecasts. If `success` is false, `message` says why.

    Examples:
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
    models: dict[str, float] = field(default_factory=dict)  # the share of each in the forecast
    # These, `trend` and `season` are those of the model that describes the series best.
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
    reading: str = ""  # how the table was read
    _calendar: Calendar = field(default_factory=Calendar)

    @cached_property
    def dates(self) -> list[str]:
        """Of the forecasts, in ISO form; row numbers if the series has no dates."""
        return [self._calendar.label(len(self.observed) + row) for row in range(len(self.forecast))]

    def __repr__(self) -> str:
        return describe_fits([self])

    def _repr_html_(self) -> str:
        return as_html([("read", self.reading)] * bool(self.reading) + [*summary_of(self)]) + (
            as_html(table_of(self)) if self.success else ""
        )


def model_of(fit: Fit) -> str:
    period = f" of period {fit.period}" if fit.season != "none" else ""
    return f"{_WORDS[fit.trend or 'none']} trend, {_WORDS[fit.season or 'none']} season{period}"


def describe_fits(fits: Sequence[Fit], *, brief: bool = False) -> str:
    reading = [f"Read {printable(fit.reading)}." for fit in fits[:1] if fit.reading]
    return "\n\n".join([*reading, *(_described(fit, brief) for fit in fits)])


def as_stored(fit: Fit) -> dict[str, Any]:
    """All that its series does not hold."""
    return {
        name: value.astype("<f8").tobytes() if name in _ARRAYS else value
        for name, value in vars(fit).items()
        if name not in ("name", "observed", "reading", "_calendar", "dates")
    }


def from_stored(fields: dict[str, Any], series: Series) -> Fit:
    arrays: dict[str, Any] = {name: np.frombuffer(fields[name], "<f8").copy() for name in _ARRAYS}
    return Fit(
        **fields | arrays, name=series.name, observed=series.values, _calendar=series.calendar
    )


def _described(fit: Fit, brief: bool) -> str:
    summary = aligned(summary_of(fit))
    if brief or not fit.success:
        return summary
    return f"{summary}\n\n{aligned(table_of(fit), right=(1, 2, 3))}"


def summary_of(fit: Fit) -> Rows:
    if not fit.success:
        return [("series", fit.name), ("not forecast", fit.message)]
    count = len(fit.models)
    blend = f"a blend of {count} models, one of them with " * (count > 1)
    rows = [
        ("series", f"{fit.name} ({len(fit.observed):,} rows)"),
        ("model", f"{blend}{model_of(fit)} ({fit.message})"),
        ("weights", ", ".join(f"{name} {weight:.4f}" for name, weight in fit.weights.items())),
        ("error s.d.", _amount(fit.error_sd, fit)),
    ]
    if len(fit.models) > 1:
        ranked = sorted(fit.models.items(), key=lambda pair: -pair[1])
        shares = ", ".join(f"{name} {share:.0%}" for name, share in ranked if share >= 0.005)
        rows.insert(3, ("combined", shares))
    if scores := fit.holdout:
        ours, naive = (
            f"mean absolute error {_amount(scores[f'{prefix}mae'], fit)}, "
            f"sMAPE {scores[f'{prefix}smape']:.2f}%"
            for prefix in ("", "naive_")
        )
        rows.append(("holdout", f"last {scores['rows']} rows: {ours}\nseasonal naive: {naive}"))
    return rows + [("note", note) for note in fit.notes]


def table_of(fit: Fit) -> Rows:
    share = f"{100 * fit.coverage:g}%"
    columns = zip(fit.dates, fit.forecast, fit.lower, fit.upper, strict=True)
    rows = [[date, *(_amount(number, fit) for number in numbers)] for date, *numbers in columns]
    return [["date", "forecast", f"lower {share}", f"upper {share}"], *rows]


def _amount(number: float, fit: Fit) -> str:
    """With two decimals, or more for a series of small numbers."""
    size = float(np.abs(fit.forecast).max()) or 1.0
    if not 1e-6 < size < 1e15:
        return f"{number:.5g}"
    return f"{number:.{max(2, 3 - math.floor(math.log10(size)))}f}"
