"""A task in fewer variables, and mapping requests and answers between coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cenote.solvers.common.cache import rows_of
from cenote.solvers.common.compose import relay
from cenote.solvers.protocol import (
    Answer,
    Array,
    Enclose,
    Enclosure,
    Findings,
    Region,
    Request,
    Search,
    Solver,
    Task,
)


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


@dataclass(eq=False)
class MappedRegion:
    """A region in other coordinates. `lift` leads from those to its own, and `drop` back."""

    region: Region
    lift: Callable[[Array], Array]
    drop: Callable[[Array], Array]
    is_listed: bool
    ignored: Array

    @staticmethod
    def of(
        task: Task,
        lift: Callable[[Array], Array],
        drop: Callable[[Array], Array],
        columns: Array | slice = slice(None),
    ) -> Region | None:
        if (region := task.region) is None:
            return None
        return MappedRegion(region, lift, drop, region.is_listed, region.ignored[columns])

    def nearest(self, points: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        nearest, is_found = self.region.nearest(*map(self.lift, (points, lower, upper)))
        return self.drop(nearest), is_found

    def draw(self, count: int, random: np.random.Generator, lower: Array, upper: Array) -> Array:
        return self.drop(self.region.draw(count, random, self.lift(lower), self.lift(upper)))


class Subspace:
    """The variables marked `free`, with the others held at `anchor`."""

    def __init__(self, task: Task, anchor: Array, free: Array) -> None:
        self._anchor, self._free, self._whole = anchor, free, task
        self.task = replace(
            with_enclosures(task, self._enclosure),
            lower=task.lower[free],
            upper=task.upper[free],
            start=None if task.start is None else task.start[free],
            integers=None if task.integers is None else task.integers[free],
            unordered=None if task.unordered is None else task.unordered[free],
            stepping=task.stepping and self._stepped,
            region=MappedRegion.of(task, self.lift, lambda points: points[..., free], free),
            known=None,
            pending=None if task.pending is None else task.pending[:, free],
        )
        if task.known is not None:
            known = rows_of(task.known, (task.known[0] == anchor)[:, ~free].all(axis=1))
            self.task = replace(
                self.task, known=known and (known[0][:, free], without_derivatives(known[1]))
            )

    def lift(self, points: Array) -> Array:
        whole = np.empty((*points.shape[:-1], len(self._anchor)))
        whole[...] = self._anchor
        whole[..., self._free] = points
        return whole

    def run(self, solver: Solver) -> Search[Findings]:
        """With its requests and its findings in all variables."""
        return lifted_findings((yield from relay(solver(self.task), self.respond)), self.lift)

    def respond(self, request: Request) -> Search[Answer]:
        answer = yield lifted_request(request, self.lift)
        return with_derivatives(answer, lambda rows: rows[..., self._free])

    def _stepped(self, points: Array, steps: Array) -> Array:
        return self._whole.stepped(self.lift(points), self.lift(steps))[..., self._free]

    def _enclosure(self, enclose: Enclose, lower: Array, upper: Array) -> Enclosure:
        low, high, slope_low, slope_high = enclose(self.lift(lower), self.lift(upper))
        return Enclosure(low, high, slope_low[:, self._free], slope_high[:, self._free])


def lifted_request(request: Request, lift: Callable[[Array], Array]) -> Request:
    report = request.findings
    return Request(
        lift(np.asarray(request.points, dtype=float)),
        request.gradients,
        findings=(lambda: lifted_findings(report(), lift)) if report else None,
        enough=request.enough,
    )


def with_derivatives(answer: Answer, change: Callable[[Array], Array]) -> Answer:
    if answer.gradients is None:
        return answer
    jacobians = None if answer.jacobians is None else change(answer.jacobians)
    factors = None if answer.factors is None else change(answer.factors)
    return replace(answer, gradients=change(answer.gradients), jacobians=jacobians, factors=factors)


def with_enclosures(task: Task, mapped: Callable[[Enclose, Array, Array], Enclosure]) -> Task:
    constraints = task.enclose_constraints and [
        (partial(mapped, each), is_equality) for each, is_equality in task.enclose_constraints
    ]
    enclose = task.enclose and partial(mapped, task.enclose)
    return replace(task, enclose=enclose, enclose_constraints=constraints)


def without_derivatives(answer: Answer) -> Answer:
    return replace(answer, gradients=None, jacobians=None, factors=None)


def lifted_findings(findings: Findings | None, lift: Callable[[Array], Array]) -> Findings:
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
