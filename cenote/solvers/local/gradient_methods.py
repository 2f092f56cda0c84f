"""The gradient methods: one descent with different search directions, and a check of its end."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from cenote.solvers.common.local_convergence import ended_at, lower_neighbour, tracking_failures
from cenote.solvers.common.oracle import Oracle
from cenote.solvers.common.roughness import step_for
from cenote.solvers.common.sampling import first_point
from cenote.solvers.local.coordinate_descent import coordinate
from cenote.solvers.local.line_search_descent import FINE, descend
from cenote.solvers.local.recorded_curvature import RecordedCurvature
from cenote.solvers.local.search_directions import (
    ConjugateGradients,
    LimitedMemory,
    Newton,
    SearchDirection,
    VariableMetric,
    dfp_update,
    quasi_newton,
)
from cenote.solvers.local.wolfe import TIGHT
from cenote.solvers.protocol import Findings, Reason, Search, Task

Local = Literal["bfgs", "dfp", "fletcher-reeves", "newton", "coordinate"]
_ROUGH_STEP = 1e-5  # chosen: of a side; values that need a wider difference are rough
_MOST_RESTARTS = 20  # chosen: a limit


def dfp(task: Task, *, xtol: float = FINE) -> Search[Findings]:
    """Fletcher and Powell's variable metric, whose update needs an accurate line search."""
    return _local_search(task, lambda: VariableMetric(dfp_update, TIGHT), xtol)


def bfgs(task: Task, *, xtol: float = FINE, memory: int | None = None) -> Search[Findings]:
    """The BFGS variable metric, with limited memory beyond 50 variables."""
    return _local_search(
        task, lambda: LimitedMemory(memory) if memory else quasi_newton(task.dimension), xtol
    )


def fletcher_reeves(task: Task, *, xtol: float = FINE) -> Search[Findings]:
    """Conjugate gradients."""
    return _local_search(task, ConjugateGradients, xtol)


def newton(task: Task, *, xtol: float = FINE) -> Search[Findings]:
    """Damped Newton steps, with the Hessian from finite differences."""
    return _local_search(task, Newton, xtol)


LOCAL_METHODS: dict[str, Callable[[Task], Search[Findings]]] = {
    "bfgs": bfgs,
    "dfp": dfp,
    "fletcher-reeves": fletcher_reeves,
    "newton": newton,
    "coordinate": coordinate,
}


def multistart(task: Task, *, local: Local = "bfgs") -> Search[Findings]:
    """One of the descents of a multistart; the engine runs one from each start."""
    return LOCAL_METHODS[local](task)


@tracking_failures
def _local_search(task: Task, rule: Callable[[], SearchDirection], xtol: float) -> Search[Findings]:
    curvature = RecordedCurvature(task)
    task = replace(task, constrained=False)
    point = yield from first_point(Oracle(task))
    if point.value == math.inf:
        return Findings()
    oracle = Oracle(task)
    yield from oracle.gradient(point)
    step = 0.0 if task.has_gradient else (yield from step_for(task, point.x, point.value))
    if step:
        oracle, point.slopes = Oracle(task, step), None
    if step > _ROUGH_STEP:
        descent = descend(oracle, point, curvature.apply_to(rule()), xtol=max(xtol, step * step))
        message = f"the values are rough, so slopes were taken over {step:.1g} of the box"
        minimum = (yield from descent).minimum
        advice = "trust-region may get further"
        return Findings(reason=Reason.STALLED, message=f"{message}; {advice}", minima=[minimum])
    for _ in range(_MOST_RESTARTS):
        minimum, converged = yield from descend(
            oracle, point, curvature.apply_to(rule()), xtol=xtol
        )
        if not converged or (x := (yield from lower_neighbour(task, minimum))) is None:
            break
        point = yield from (oracle := Oracle(task, step)).at(x)
        if point.value == math.inf:
            message = "a better point failed when it was tried again: try retries"
            return Findings(reason=Reason.BLOCKED, message=message)
    else:
        message = "descents keep ending beside better points: try trust-region or auto"
        return Findings(reason=Reason.STALLED, message=message)
    return ended_at(minimum, converged, "converged to a local optimum")
