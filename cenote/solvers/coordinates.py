"""Letting a solver search in other coordinates: fewer, logarithmic or rounded."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from cenote.solvers.cache import Cache, rows_of
from cenote.solvers.compose import relay, until
from cenote.solvers.episodes import NO_NEW_POINT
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
)

_MAPPING_ERROR = 16 * EPSILON  # derived: twice what is allowed to the library's exp
_IDLE_REQUESTS = 3000  # chosen: so many in a row with no new point, and an integer search ends
_ALL_TRIED = "every point has been tried"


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
        self._anchor, self._free, self._whole = anchor, free, task
        self.task = replace(
            _with_enclosures(task, self._enclosure),
            lower=task.lower[free],
            upper=task.upper[free],
            start=None if task.start is None else task.start[free],
            integers=None if task.integers is None else task.integers[free],
            unordered=None if task.unordered is None else task.unordered[free],
            stepping=task.stepping and self._stepped,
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

    def respond(self, request: Request) -> Search[Answer]:
        answer = yield _moved(request, self.lift)
        return _with_derivatives(answer, lambda rows: rows[..., self._free])

    def _stepped(self, points: Array, steps: Array) -> Array:
        return self._whole.stepped(self.lift(points), self.lift(steps))[..., self._free]

    def _enclosure(self, enclose: Enclose, lower: Array, upper: Array) -> Enclosure:
        low, high, slope_low, slope_high = enclose(self.lift(lower), self.lift(upper))
        return Enclosure(low, high, slope_low[:, self._free], slope_high[:, self._free])


def without_fixed(solver: Solver, task: Task) -> Search[Findings]:
    """Hide the variables whose bounds are equal."""
    free = task.width > 0
    if free.all():
        return (yield from solver(task))
    if not free.any():
        yield Request(task.lower[None])
        return Findings(reason=Reason.CONVERGED, message="the bounds leave only one point")
    subspace = Subspace(task, task.lower, free)
    findings = yield from relay(solver(subspace.task), subspace.respond)
    return _lifted(findings, subspace.lift)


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
    solver: Solver, coordinates: Coordinates, task: Task, *, proves: bool = False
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
        answer = yield (moved := _moved(request, lift))
        if answer.gradients is None:
            return answer
        slopes = coordinates.slopes(moved.points)
        return _with_derivatives(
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
            _with_enclosures(task, enclosure),
            lower=lower - 0.5 * integers,  # which gives every integer an equal fraction of the box
            upper=upper + 0.5 * integers,
            start=None if task.start is None else coordinates.to_box(task.start),
            stepping=task.stepping and stepped,
            has_gradient=task.has_gradient and not integers.all(),
            known=known and (coordinates.to_box(known[0]), without_derivatives(known[1])),
            pending=None if pending is None else coordinates.to_box(pending),
        )
        return _lifted((yield from relay(solver(inner), respond)), lift)

    if task.noisy or not integers.any():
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
            return _ALL_TRIED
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
    message = findings.message if findings.handover is None else _ALL_TRIED
    return replace(findings, reason=Reason.CONVERGED, message=message, handover=None)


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
    factors = None if answer.factors is None else change(answer.factors)
    return replace(answer, gradients=change(answer.gradients), jacobians=jacobians, factors=factors)


def _with_enclosures(task: Task, mapped: Callable[[Enclose, Array, Array], Enclosure]) -> Task:
    constraints = task.enclose_constraints and [
        (partial(mapped, each), is_equality) for each, is_equality in task.enclose_constraints
    ]
    enclose = task.enclose and partial(mapped, task.enclose)
    return replace(task, enclose=enclose, enclose_constraints=constraints)


def without_derivatives(answer: Answer) -> Answer:
    return replace(answer, gradients=None, jacobians=None, factors=None)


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
