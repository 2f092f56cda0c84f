"""The written rules that a job's points kept to. None of the user's code is run for them."""

from cenote.optimization.result import Result
from cenote.problems.allowed import AllowedFormula
from cenote.problems.constraints import FormulaConstraint
from cenote.problems.output_formulas import outputs_in


def kept_sums(result: Result) -> list[FormulaConstraint]:
    """The linear equalities that every point was held to."""
    job, space = result._record.header["job"], result._space
    is_kept = job.get("keep_feasible") or job["objective"]["kind"] == "manual"
    texts = [each for each in job["constraints"] if isinstance(each, str) and is_kept]
    rules = (
        FormulaConstraint(e, space) for e in texts if not outputs_in(e, space, constraint=True)
    )
    return [each for each in rules if each.linear and each.has_equality]


def allowed_formula(result: Result) -> AllowedFormula | None:
    text = result._record.header["job"].get("allowed")
    return AllowedFormula(text, result._space) if isinstance(text, str) else None
