"""Letting a solver search in other coordinates: fewer, logarithmic or rounded."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from cenote.solvers.common.cache import Cache, rows_of
from cenote.solvers.common.compose import relay, until
from cenote.solvers.common.subspace import (
    MappedRegion,
    Subspace,
    lifted_findings,
    lifted_request,
    with_derivatives,
    with_enclosures,
    without_derivatives,
)
from cenote.solvers.handover import ALL_TRIED, NO_NEW_POINT
from cenote.solvers.protocol import (
    EPSILON,
    Answer,
    Array,
    Enclose,
    Enclosure,
    Findings,
    Reason,
    Request,
    Search,
    Solver,
    Task,
    integers_of,
    is_listed,
)

_MAPPING_ERROR = 16 * EPSILON  # derived: twice what is allowed to the library's exp
_IDLE_REQUESTS = 3000  # chosen: so many in a row with no new point, and an integer search ends


def without_fixed(solver: Solver, task: Task) -> Search[Findings]:
    """Hide the variables whose bounds are equal."""
    free = task.width > 0
    if free.all():
        return (yield from solver(task))
    if not free.any():
        yield Request(task.lower[None])
        return Findings(reason=Reason.CONVERGED, message="the bounds leave only one point")
    return (yield from Subspace(task, task.lower, free).run(solver))


def as_written(
    solver: Solver, task: Task, *, written: Callable[[Array], Array]
) -> Search[Findings]:
    """Move each point to the one that a program is given, without telling the solver."""

    def respond(request: Request) -> Search[Answer]:
        return (yield lifted_request(request, written))

    return lifted_findings((yield from relay(solver(task), respond)), written)


class Coordinates(Protocol):
    """A rising map of each variable between its values and places in the solver's box."""

    def to_box(self, points: Array) -> Array: ...
    def from_box(self, places: Array) -> Array: ...
    def slopes(self, points: Array) -> Array: ...  # of `from_box`, where it gives these points
    @property
    def is_smooth(self) -> Array: ...  # for each variable, whether that slope is exact, and rises
    @property
    def count(self) -> float: ...  # of the points in the box


def in_coordinates(
    solver: Solver, task: Task, *, coordinates: Coordinates, proves: bool = False
) -> Search[Findings]:
    """Search the places in place of the values. Those of `task.integers` are rounded.

    A solver that `proves` its answer is left to do so, even when every point has been tried.
    """
    integers = integers_of(task)
    lower, upper = coordinates.to_box(task.lower), coordinates.to_box(task.upper)
    is_smooth = coordinates.is_smooth

    def lift(places: Array) -> Array:
        points = coordinates.from_box(np.where(integers, np.rint(places) + 0.0, places))
        # The way there and back may miss a bound by a rounding error.
        points = np.where(places >= upper, task.upper, points)
        return task.clip(np.where(places <= lower, task.lower, points))

    def respond(request: Request) -> Search[Answer]:
        answer = yield (moved := lifted_request(request, lift))
        if answer.gradients is None:
            return answer
        slopes = coordinates.slopes(moved.points)
        return with_derivatives(
            answer, lambda rows: rows * (slopes if rows.ndim == 2 else slopes[:, None])
        )

    def enclosure(enclose: Enclose, least: Array, most: Array) -> Enclosure:
        """A map and its slope both rise, and are right to a few roundings."""
        ends = np.array([lift(least), lift(most)])
        slack = _MAPPING_ERROR * ((ends != [least, most]) & ~integers) * [[[-1]], [[1]]]
        ends = task.clip(ends + slack * np.abs(ends))
        low, high, down, up = enclose(*ends)
        rates = np.array([coordinates.slopes(each) for each in ends])
        rates += _MAPPING_ERROR * (rates != 1) * [[[-1]], [[1]]] * rates
        down, up = (down * rates).min(axis=0), (up * rates).max(axis=0)
        # Of any other map, only the sign of a slope carries over.
        down = np.where(is_smooth | (down == 0), down, np.where(down > 0, 0.0, -np.inf))
        up = np.where(is_smooth | (up == 0), up, np.where(up < 0, 0.0, np.inf))
        return Enclosure(low, high, down, up)

    def stepped(places: Array, steps: Array) -> Array:
        return np.where(integers, coordinates.to_box(task.stepped(lift(places), steps)), places)

    def has_place(points: Array) -> Array:
        """An amendment can leave points at values that a variable no longer has."""
        places = coordinates.to_box(points)
        is_kept = coordinates.from_box(np.rint(places)) == points
        return np.asarray((np.isfinite(places) & (is_kept | ~integers)).all(axis=1))

    known = task.known and rows_of(task.known, has_place(task.known[0]))
    pending = None if task.pending is None else task.pending[has_place(task.pending)]

    def search() -> Search[Findings]:
        inner = replace(
            with_enclosures(task, enclosure),
            lower=lower - 0.5 * integers,  # which gives every integer an equal fraction of the box
            upper=upper + 0.5 * integers,
            start=None if task.start is None else coordinates.to_box(task.start),
            stepping=task.stepping and stepped,
            region=MappedRegion.of(task, lift, coordinates.to_box),
            has_gradient=task.has_gradient and not integers.all(),
            known=known and (coordinates.to_box(known[0]), without_derivatives(known[1])),
            pending=None if pending is None else coordinates.to_box(pending),
        )
        return lifted_findings((yield from relay(solver(inner), respond)), lift)

    if task.noisy or not integers.any() or is_listed(task):
        return search()
    cache = Cache()
    if known and (inside := rows_of(known, task.holds(known[0]))):
        cache.add(*inside)
    return _each_point_once(search(), cache, math.inf if proves else coordinates.count)


def _each_point_once(search: Search[Findings], cache: Cache, lattice: float) -> Search[Findings]:
    """Answer repeated points from a cache, and end when all of the `lattice` are known."""
    idle = 0

    def exhausted() -> str | None:
        if len(cache) >= lattice:
            return ALL_TRIED
        return NO_NEW_POINT if idle > _IDLE_REQUESTS else None

    def respond(request: Request) -> Search[Answer]:
        nonlocal idle
        known = len(cache)
        answer = yield from cache.respond(request)
        idle = idle + 1 if len(cache) == known else 0
        return answer

    findings = yield from relay(until(search, lambda _: exhausted()), respond)
    if len(cache) < lattice:
        return findings
    message = findings.message if findings.handover is None else ALL_TRIED
    return replace(findings, reason=Reason.CONVERGED, message=message, handover=None)
