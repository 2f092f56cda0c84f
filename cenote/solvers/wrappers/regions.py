"""Keeping a search within its task's region, whatever it asks for.

The searches by models propose only points of the region. Any other point is replaced by the nearest
one of the region, or else fails at no cost. The solver then gets the linear constraints as they are
at its own point, so that a descent moves back to them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from cenote.solvers.common.cache import Cache, gather
from cenote.solvers.common.compose import relay, unchanged, until
from cenote.solvers.common.subspace import lifted_findings, without_derivatives
from cenote.solvers.handover import ALL_TRIED, NO_NEW_POINT
from cenote.solvers.protocol import (
    Answer,
    Array,
    Findings,
    Reason,
    Region,
    Request,
    Search,
    Solver,
    Task,
)

_IDLE_REQUESTS = 2000  # chosen: so many in a row with no new point, and the search ends


class Rows(Region, Protocol):
    """A listed region that can be used up."""

    def __len__(self) -> int: ...
    def fresh(self) -> "Rows": ...
    def remove(self, points: Array) -> None: ...


def without_formulas(task: Task) -> Task:
    """Slopes and intervals are those of the objective, and not of its values at other points."""
    return replace(task, has_gradient=False, enclose=None, enclose_constraints=None)


def within_rules(
    solver: Solver, task: Task, *, restated: Callable[[Array, Array], Array]
) -> Search[Findings]:
    """`restated` takes points and an answer's constraints, and gives the constraints there."""
    region, cache, idle = task.region, Cache(), 0
    assert region is not None
    if task.known:
        cache.add(*task.known)

    def nearest(points: Array) -> Array:
        return region.nearest(np.atleast_2d(points), task.lower, task.upper)[0].reshape(
            points.shape
        )

    def inside(findings: Findings) -> Findings:
        """What it would gain to break a constraint is not known, since that was never tried."""
        return replace(lifted_findings(findings, nearest), multipliers=None)

    def respond(request: Request) -> Search[Answer]:
        nonlocal idle
        points, is_found = region.nearest(np.asarray(request.points), task.lower, task.upper)
        report, known = request.findings, len(cache)
        findings = (lambda: inside(report())) if report else None
        moved = Request(points, findings=findings, enough=request.enough)
        answer = yield from _in_part(moved, is_found, unchanged if task.noisy else cache.respond)
        idle = 0 if len(cache) > known or (task.noisy and is_found.any()) else idle + 1
        if answer.constraints is None:
            return answer
        return replace(answer, constraints=restated(request.points, answer.constraints))

    search = until(solver(without_formulas(task)), lambda _: NO_NEW_POINT * (idle > _IDLE_REQUESTS))
    return inside((yield from relay(search, respond)))


def unused(rows: Rows, task: Task) -> Rows:
    """Without those that are known or pending, unless the task is noisy."""
    rows = rows.fresh()
    for points in () if task.noisy else (task.known and task.known[0], task.pending):
        if points is not None:
            rows.remove(points)
    return rows


def among_rows(solver: Solver, task: Task, *, rows: Rows) -> Search[Findings]:
    rows = unused(rows, task)

    def respond(request: Request) -> Search[Answer]:
        points, is_found = rows.nearest(np.asarray(request.points), task.lower, task.upper)
        for row in () if task.noisy else range(len(points)):
            (points[row],), (is_found[row],) = rows.nearest(points[[row]], task.lower, task.upper)
            rows.remove(points[[row]])
        return (yield from _in_part(replace(request, points=points), is_found, unchanged))

    findings = Findings()
    if len(rows):
        search = solver(replace(without_formulas(task), region=rows))
        findings = yield from relay(until(search, lambda _: ALL_TRIED * (not len(rows))), respond)
    return findings if len(rows) else Findings(reason=Reason.CONVERGED, message=ALL_TRIED)


def _in_part(
    request: Request, is_wanted: Array, respond: Callable[[Request], Search[Answer]]
) -> Search[Answer]:
    """The other points fail."""
    failed = Answer(np.full(len(is_wanted), math.inf))
    if not is_wanted.any():
        return failed
    found = yield from respond(replace(request, points=request.points[is_wanted]))
    found, rows = without_derivatives(found), np.cumsum(is_wanted) - 1
    if is_wanted.all():
        return found
    return gather(
        [(found if each else failed, row) for each, row in zip(is_wanted, rows, strict=True)]
    )
