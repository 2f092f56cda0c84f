"""Forecasts as plain text and as HTML."""

import math
from typing import TYPE_CHECKING

import numpy as np

from cenote.report.text import Rows, aligned, as_html

if TYPE_CHECKING:
    from cenote.forecasting.fit import Fit

_WORDS = {"none": "no", "add": "additive", "damped": "damped", "mul": "multiplicative"}


def model_of(fit: "Fit") -> str:
    period = f" of period {fit.period}" if fit.season != "none" else ""
    return f"{_WORDS[fit.trend or 'none']} trend, {_WORDS[fit.season or 'none']} season{period}"


def describe_fit(fit: "Fit", *, brief: bool = False) -> str:
    summary = aligned(_summary(fit))
    if brief or not fit.success:
        return summary
    return f"{summary}\n\n{aligned(_table(fit), right=(1, 2, 3))}"


def fit_as_html(fit: "Fit") -> str:
    return as_html(_summary(fit)) + (as_html(_table(fit)) if fit.success else "")


def _summary(fit: "Fit") -> Rows:
    if not fit.success:
        return [("series", fit.name), ("not forecast", fit.message)]
    rows = [
        ("series", f"{fit.name} ({len(fit.observed):,} rows)"),
        ("model", f"{model_of(fit)} ({fit.message})"),
        ("weights", ", ".join(f"{name} {weight:.4f}" for name, weight in fit.weights.items())),
        ("error s.d.", _amount(fit.error_sd, fit)),
    ]
    if scores := fit.holdout:
        ours, naive = (
            f"mean absolute error {_amount(scores[f'{prefix}mae'], fit)}, "
            f"sMAPE {scores[f'{prefix}smape']:.2f}%"
            for prefix in ("", "naive_")
        )
        rows.append(("holdout", f"last {scores['rows']} rows: {ours}\nseasonal naive: {naive}"))
    return rows + [("note", note) for note in fit.notes]


def _table(fit: "Fit") -> Rows:
    share = f"{100 * fit.coverage:g}%"
    columns = zip(fit.dates, fit.forecast, fit.lower, fit.upper, strict=True)
    rows = [[date, *(_amount(number, fit) for number in numbers)] for date, *numbers in columns]
    return [["date", "forecast", f"lower {share}", f"upper {share}"], *rows]


def _amount(number: float, fit: "Fit") -> str:
    """With two decimals, or more for a series of small numbers."""
    size = float(np.abs(fit.forecast).max()) or 1.0
    if not 1e-6 < size < 1e15:
        return f"{number:.5g}"
    return f"{number:.{max(2, 3 - math.floor(math.log10(size)))}f}"
