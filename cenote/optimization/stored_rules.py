"""The written rules that a job's points kept to. None of the user's code is run for them."""

import numpy as np

from cenote.optimization.result import Result
from cenote.problems.allowed import AllowedFormula
from cenote.problems.constraints import FormulaConstraint, margins_of
from cenote.problems.output_formulas import outputs_in
from cenote.solvers.protocol import Array, violations


def kept_sums(result: Result) -> list[FormulaConstraint]:
    """The linear equalities that every point was held to."""
    job, space = result._record.header["job"], result._space
    is_kept = job.get("keep_feasible") or job["objective"]["kind"] == "manual"
    texts = [each for each in job["constraints"] if isinstance(each, str) and is_kept]
    rules = (
        FormulaConstraint(e, space) for e in texts if not outputs_in(e, space, constraint=True)
    )
    return [each for each in rules if each.linear and each.has_equality]


def misses_sum(rule: FormulaConstraint, points: Array, slip: float) -> Array:
    """For each point, whether by more than this share of the sum's terms."""
    assert rule.linear
    sizes = np.abs(points) @ np.abs(rule.linear.rows.T)
    is_missed = (violations(*margins_of([rule], points)) > slip * sizes) & rule.linear.equalities
    return np.asarray(is_missed.any(axis=1))


def allowed_formula(result: Result) -> AllowedFormula | None:
    text = result._record.header["job"].get("allowed")
    return AllowedFormula(text, result._space) if isinstance(text, str) else None
