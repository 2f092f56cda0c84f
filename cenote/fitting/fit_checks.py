"""The checks of a least-squares job's own options."""

from dataclasses import replace
from typing import Any

from cenote.checks import flag
from cenote.engine.limits import Limits
from cenote.errors import InputError
from cenote.fitting.calibration import Calibration, Simulation, Simulator
from cenote.fitting.derived import checked_formulas
from cenote.fitting.groups.grouped_model import GroupedModel
from cenote.fitting.models import Curve, CurveResiduals
from cenote.optimization.description import Statement, checked_problem
from cenote.problems.functions import Function
from cenote.problems.problem import Manual, Problem
from cenote.problems.programs import Program
from cenote.problems.references import Reference
from cenote.solvers.registry import Method
from cenote.solvers.squares.least_squares import MOST_PARAMETERS


def model_of(problem: Problem) -> Curve | GroupedModel | None:
    """None if the job has only residuals."""
    objective = problem.objective
    if isinstance(objective, CurveResiduals):
        return objective.model
    found = problem.comparison or objective
    return found if isinstance(found, Curve | GroupedModel) else None


def problem(
    name: str, _: None, *, statement: Statement, candidates: Any, limits: Limits, locally: bool
) -> Problem:
    if isinstance(given := statement.fun, Manual):
        raise InputError("residuals cannot be told by hand. Minimize their sum of squares instead.")
    is_simulation = isinstance(given, Simulation)
    made = checked_problem(
        name,
        None,
        statement=replace(statement, fun=given.simulator) if is_simulation else statement,
        candidates=candidates,
        limits=limits,
        locally=locally,
        residuals=True,
    )
    space = given.pooled.space if isinstance(given, GroupedModel) else made.space
    if space.dimension > MOST_PARAMETERS:
        raise InputError(
            f"least squares takes up to {MOST_PARAMETERS} parameters, but there are "
            f"{space.dimension:,}. Give minimize the sum of squares."
        )
    if is_simulation:
        _compare(made, given.calibration(space=space), statement)
    return made


def _compare(made: Problem, calibration: Calibration, statement: Statement) -> None:
    """Have the simulator give series, in place of residuals."""
    made.comparison, simulator = calibration, made.objective
    if isinstance(simulator, Program):
        simulator.needed = [*calibration.needs, *simulator.needed]
        simulator.has_residuals, simulator.is_compared = False, True
    elif calibration.needs and isinstance(simulator, Function):
        source: Reference | Any = simulator.reference or statement.fun.simulator
        made.objective = Simulator(source, made.space, args=statement.args)


def profile(name: str, given: Any, *, problem: Problem, method: Method, noisy: bool) -> bool:
    if not flag(name, given):
        return False
    model = model_of(problem)
    descends = method.name == "auto" or method.needs_residuals
    if not descends or noisy or problem.space.discrete.any():
        raise InputError(
            "profile needs a descent by the residuals: auto or levenberg-marquardt, with no noise, "
            "steps or choices. Leave it out."
        )
    if model and (model.pooled if isinstance(model, GroupedModel) else model).is_robust:
        raise InputError("profile needs a likelihood, and Huber's loss is none. Leave out either.")
    is_joint = isinstance(model, GroupedModel) and model.is_shared.any()
    if is_joint and (count := int(problem.space.is_free.sum())) > MOST_PARAMETERS:
        raise InputError(
            f"with shared parameters, profile takes up to {MOST_PARAMETERS} in all, but there are "
            f"{count:,}. Fix the shared ones at their estimates, with -b, and share none."
        )
    return True


def derived(_: str, given: Any, *, problem: Problem) -> dict[str, str] | None:
    if given is None:
        return None
    model = problem.objective
    groups = model.grouping.labels if isinstance(model, GroupedModel) else ()
    return checked_formulas(given, problem.space.names, groups) or None


def plain_groups(
    _: str,
    __: None,
    *,
    problem: Problem,
    method: Method,
    starts: int,
    limits: Limits,
    warm_start: Any,
) -> None:
    """A fit in groups has a search of its own."""
    refused = {
        "method": method.name != "auto",
        "starts": starts > 1,
        "target": limits.target is not None,
        "asynchronous": limits.asynchronous,
        "warm_start": warm_start is not None,
    }
    for name in filter(refused.get, refused) if isinstance(problem.objective, GroupedModel) else ():
        raise InputError(f"{name} does not go with a fit in groups. Leave it out.")
