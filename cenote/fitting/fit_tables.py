"""The parts of a fit's result as rows of text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cenote.fitting.derived import Derived
from cenote.fitting.estimates import Estimates, Misfit
from cenote.report.text import Rows, listed, number, shown

_MOST_CORRELATED = 8  # parameters whose correlations are all shown
_STRONG = 0.9  # of more parameters, a correlation that is shown
_HEADS = ["estimate", "std. error", "lower 95%", "upper 95%"]
LOSS_NAMES = {"linear": "sum of squares", "huber": "Huber's loss", "poisson": "deviance"}


def of_model(objective: Mapping[str, Any]) -> list[tuple[str, str]]:
    if "measured" in objective:
        return [("measured", f"{', '.join(objective['measured'])}, on {objective['axis']}")]
    rows = [("model", objective["formula"].strip())] if "formula" in objective else []
    if "by" in objective:
        sharing = f", which share {', '.join(objective['shared'])}" * bool(objective["shared"])
        rows.append(("groups", f"{len(objective['labels']):,} by {objective['by']}{sharing}"))
    return rows


def of_misfit(misfit: Misfit, skipped: int) -> list[tuple[str, str]]:
    lacking = f", and {skipped:,} skipped for a missing value" * bool(skipped)
    freedom = f", on {misfit.dof:,} degrees of freedom"
    rows = [("residuals" if misfit.r_squared is None else "rows", f"{misfit.rows:,}{lacking}")]
    rows.append(
        (LOSS_NAMES[misfit.loss], number(misfit.fun) + freedom * (misfit.loss == "poisson"))
    )
    if misfit.loss != "poisson":
        rows.append(("residual s.d.", number(math.sqrt(misfit.variance), 6) + freedom))
    if misfit.r_squared is not None:
        rows.append(("R-squared", f"{misfit.r_squared:.6f}"))
    if math.isfinite((criteria := misfit.criteria())["aic"]):
        rows.append(("AIC, AICc, BIC", ", ".join(f"{each:.2f}" for each in criteria.values())))
    return rows


def of_parameters(estimates: Estimates, indices: Sequence[int] | None = None) -> Rows:
    space, rows = estimates.space, []
    values = list(space.labels(estimates.x).values())
    for index in range(space.dimension) if indices is None else indices:
        stderr, limits = estimates.stderr[index], estimates.limits[index]
        if word := _word_for(estimates, index):
            ends = [limit_text(end, 6) if end == end else "" for end in estimates.profile[index]]
            rows.append([space.names[index], shown(values[index], 8), word, *ends])
        else:
            rows.append([space.names[index], *_cells(values[index], stderr, limits.tolist())])
    return [["parameter", *_HEADS], *rows] if rows else []


def _word_for(estimates: Estimates, index: int) -> str:
    """In place of a parameter's error, if it has none."""
    if not estimates.space.is_free[index]:
        return "fixed"
    if np.isfinite(stderr := estimates.stderr[index]):
        return ""
    if estimates.is_at_bound[index]:
        return "at bound"
    return "undetermined" if stderr == math.inf else "unknown"


def of_derived(derived: Mapping[str, Derived]) -> Rows:
    rows = [[name, *_cells(e.value, e.stderr, e.interval)] for name, e in derived.items()]
    return [["derived", *_HEADS], *rows] if rows else []


def _cells(value: float, stderr: float, limits: Sequence[float]) -> list[str]:
    """With enough digits that the limits differ from the estimate."""
    is_ratio = 0 < stderr < math.inf and 0 < abs(value) < math.inf
    digits = min(max(6, 3 + int(math.log10(abs(value) / stderr)) if is_ratio else 0), 15)
    error = number(stderr, 4) if stderr < math.inf else "undetermined" if stderr > 0 else "unknown"
    ends = (limit_text(end, digits) if end == end else "" for end in limits)
    return [number(value, max(digits, 8)), error, *ends]


def limit_text(end: float, digits: int) -> str:
    return "open" if math.isinf(end) else number(end, digits)


def of_correlations(estimates: Estimates) -> Rows:
    names, table = estimates.space.names, estimates.correlation
    if len(known := np.flatnonzero(np.diag(table) > 0)) > _MOST_CORRELATED:
        pairs = np.argwhere(np.triu(np.abs(table) > _STRONG, 1)).tolist()
        pairs.sort(key=lambda at: -abs(table[*at]))
        lines = (f"{names[a]} and {names[b]}: {table[a, b]:.4f}" for a, b in pairs)
        return [("strong correlations", listed(lines, "\n") or "none")]
    rows = [
        [names[a], *(f"{table[a, b]:.3f}" * bool(b < a) for b in known[:-1])] for a in known[1:]
    ]
    return [["correlation", *(names[b] for b in known[:-1])], *rows] if rows else []
