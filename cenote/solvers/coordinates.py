"""Letting a solver search in other coordinates: fewer, logarithmic or rounded."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.solvers.compose import relay
from cenote.solvers.memory import Memory
from cenote.solvers.protocol import (
    Answer,
    Array,
    Enclosure,
    Findings,
    Request,
    Search,
    Solver,
    Task,
)

_IDLE_REQUESTS = 3000  # in a row without a new point, before an integer search is given up


def rewrite(data: Any, keys: tuple[str, ...], change: Callable[[Any], Any]) -> Any:
    """Plain data with `change` applied to whatever stands under one of `keys`."""
    if isinstance(data, list | tuple):
        return [rewrite(item, keys, change) for item in data]
    if not isinstance(data, dict):
        return data
    return {
        key: change(item) if key in keys and item is not None else rewrite(item, keys, change)
        for key, item in data.items()
    }


class Subspace:
    """The variables marked `free`, with the others held at `anchor`."""

    def __init__(self, task: Task, anchor: Array, free: Array) -> None:
        self._anchor, self._free, self._enclose = anchor, free, task.enclose
        self.task = replace(
            task,
            lower=task.lower[free],
            upper=task.upper[free],
            start=None if task.start is None else task.start[free],
            integers=None if task.integers is None else task.integers[free],
            enclose=self._enclosure if task.enclose else None,
        )

    def lift(self, points: Array) -> Array:
        whole = np.empty((*points.shape[:-1], len(self._anchor)))
        whole[...] = self._anchor
        whole[..., self._free] = points
        return whole

    def respond(self, request: Request) -> Search[Answer]:
        answer = yield _moved(request, self.lift)
        return _with_derivatives(answer, lambda rows: rows[..., self._free])

    def _enclosure(self, lower: Array, upper: Array) -> Enclosure:
        assert self._enclose
        low, high, slope_low, slope_high = self._enclose(self.lift(lower), self.lift(upper))
        return Enclosure(low, high, slope_low[:, self._free], slope_high[:, self._free])


def without_fixed(solver: Solver, task: Task) -> Search[Findings]:
    """Hide the variables whose bounds are equal."""
    free = task.width > 0
    if free.all():
        return (yield from solver(task))
    if not free.any():
        yield Request(task.lower[None])
        return Findings(message="the bounds leave only one point")
    subspace = Subspace(task, task.lower, free)
    findings = yield from relay(solver(subspace.task), subspace.respond)
    return _lifted(findings, subspace.lift)


def on_log_scales(solver: Solver, task: Task, logarithmic: Array) -> Search[Findings]:
    """Search the marked variables by their logarithms."""

    def logarithms(x: Array) -> Array:
        return np.where(logarithmic, np.log(np.where(logarithmic, x, 1.0)), x)

    lower, upper = logarithms(task.lower), logarithms(task.upper)

    def lift(points: Array) -> Array:
        plain = np.where(logarithmic, np.exp(np.where(logarithmic, points, 0.0)), points)
        # exp(log(bound)) may miss the bound by a rounding error.
        plain = np.where(points <= lower, task.lower, np.where(points >= upper, task.upper, plain))
        return task.clip(plain)

    def respond(request: Request) -> Search[Answer]:
        moved = _moved(request, lift)
        answer = yield moved
        stretch = np.where(logarithmic, moved.points, 1.0)
        return _with_derivatives(
            answer, lambda rows: rows * (stretch if rows.ndim == 2 else stretch[:, None])
        )

    start = None if task.start is None else logarithms(task.start)
    inner = replace(task, lower=lower, upper=upper, start=start, enclose=None)
    return _lifted((yield from relay(solver(inner), respond)), lift)


def on_integers(solver: Solver, task: Task) -> Search[Findings]:
    """Round the integer variables, and evaluate no rounded point twice."""
    integers = task.integers
    assert integers is not None

    def lift(points: Array) -> Array:
        return task.clip(np.where(integers, np.rint(points) + 0.0, points))

    # Half a unit more at each end gives every integer an equal share of the box.
    margin = 0.5 * integers
    widened = replace(task, lower=task.lower - margin, upper=task.upper + margin, enclose=None)
    search = solver(replace(widened, has_gradient=task.has_gradient and not integers.all()))
    lattice = math.prod(int(side) + 1 for side in task.width) if integers.all() else math.inf
    memory, idle = Memory(), 0
    answer: Any = None
    while True:
        try:
            request = _moved(search.send(answer), lift)
        except StopIteration as stop:
            return _lifted(stop.value, lift)
        exhausted = len(memory) >= lattice
        if exhausted or idle > _IDLE_REQUESTS:
            findings = request.findings() if request.findings else Findings()
            reason = "every point has been tried" if exhausted else "no new point comes up"
            return replace(findings, message=reason)
        known = len(memory)
        answer = yield from memory.respond(request)
        idle = idle + 1 if len(memory) == known else 0


def _moved(request: Request, lift: Callable[[Array], Array]) -> Request:
    report = request.findings
    return Request(
        lift(np.asarray(request.points, dtype=float)),
        request.gradients,
        findings=(lambda: _lifted(report(), lift)) if report else None,
        enough=request.enough,
    )


def _with_derivatives(answer: Answer, change: Callable[[Array], Array]) -> Answer:
    if answer.gradients is None:
        return answer
    jacobians = None if answer.jacobians is None else change(answer.jacobians)
    return replace(answer, gradients=change(answer.gradients), jacobians=jacobians)


def _lifted(findings: Findings | None, lift: Callable[[Array], Array]) -> Findings:
    if findings is None:
        return Findings()

    def along_line(place: float) -> float:
        # Intervals and roots stay numbers: `lift` only stretches them or adds fixed variables.
        point = lift(np.array([place]))
        return float(point[0]) if len(point) == 1 else place

    intervals = findings.intervals and [
        (along_line(left), along_line(right)) for left, right in findings.intervals
    ]
    return replace(
        findings,
        minima=[replace(minimum, x=lift(minimum.x)) for minimum in findings.minima],
        intervals=intervals,
        details=rewrite(dict(findings.details), ("x",), lambda x: lift(np.array(x)).tolist()),
    )
