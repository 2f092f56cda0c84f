"""Settings that a person can dial in: the points of a noisy job, with few decimal digits.

The solver is not told, so a point moves by only a small part of its distance from the others.
"""

import itertools
import math
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from cenote.jobs.method_options import is_custom
from cenote.optimization.description import Description
from cenote.problems.constraints import FormulaConstraint, OutputConstraint, margins_of
from cenote.problems.problem import Problem
from cenote.problems.regions.ruled import RuledRegion
from cenote.solvers.common.cache import keys_of
from cenote.solvers.common.compose import relay
from cenote.solvers.common.sizes import first_window
from cenote.solvers.protocol import (
    FEASIBLE,
    Answer,
    Array,
    Findings,
    Request,
    Search,
    Solver,
    Task,
    violations,
)

# Chosen: how far rounding may move a variable.
_OF_SIDE = 0.005  # of its side
_OF_DISTANCE = 0.1  # of the way to the nearest recent point
_NUDGES = 3  # chosen: ways of rounding up or down that are tried, each with its opposite
_RECENT = 200  # chosen: points that are compared
_FURTHER_DIGITS = 3  # chosen: that are tried, if rounding breaks a constraint
_SAME = 1e-13  # derived: of a side; a few hundred roundings


def can_round(job: Description, task: Task) -> bool:
    """Not where it cannot be told whether rounding breaks a constraint, which may be costly."""
    # By hand, settings must be round in any case, and an output is measured with noise.
    kinds = (FormulaConstraint, *[OutputConstraint] * job.is_by_hand)
    is_checkable = all(isinstance(each, kinds) for each in job.problem.constraints)
    has_own = task.constrained and not job.problem.constraints
    return is_checkable and not (is_custom(job.method) or has_own)


def rounding(solver: Solver, task: Task, *, job: Description) -> Search[Findings]:
    search, region = solver(task), job.restrictions.region
    if not can_round(job, task):
        return search
    rounded = Rounding(job.problem, task, region, is_given=region is None or bool(len(job.x0)))

    def respond(request: Request) -> Search[Answer]:
        return (yield replace(request, points=rounded(request.points)))

    return relay(search, respond)


class Rounding:
    """A start that `is_given`, and the points that were evaluated before, stay as they are."""

    def __init__(self, problem: Problem, task: Task, region: object, *, is_given: bool) -> None:
        self._region = region if isinstance(region, RuledRegion) else None
        window, self._space = first_window(task), problem.space
        self._frame = problem.space.within(window.lower, window.upper)
        known = task.known[0] if task.known else np.empty((0, task.dimension))
        self._known = known = known[problem.space.holds(known)]
        self._known_places = self._frame.fractions(known)
        exact = known if task.start is None or not is_given else np.vstack([task.start, known])
        self._rounded = dict(zip(keys_of(exact), exact, strict=True))
        self._recent: deque[Array] = deque(self._known_places, maxlen=_RECENT)
        # To the nearest first, and then up or down, of which one may lie inside the constraints.
        ways = np.random.default_rng(0).choice([-0.499, 0.499], (_NUDGES, self._space.dimension))
        self._nudges = np.vstack([0 * ways[0], ways, -ways]).tolist()
        self._formulas = [
            each for each in problem.constraints if isinstance(each, FormulaConstraint)
        ]

    def __call__(self, points: Array) -> Array:
        keys = keys_of(points)
        for key, x in zip(keys, points, strict=True):
            if key not in self._rounded:
                self._rounded[key] = self.shortened(x)
        return np.array([self._rounded[key] for key in keys])

    def shortened(self, x: Array, *, is_held: Array | bool = False) -> Array:
        space, frame, place = self._space, self._frame, self._frame.fractions(x)
        # A solver has a known point back from its own coordinates, and a little off.
        for row in np.flatnonzero(np.abs(self._known_places - place).max(axis=1) < _SAME)[:1]:
            return np.asarray(self._known[row])
        nearest = np.abs(np.array([*self._recent, place + 1]) - place).max(axis=1).min()
        self._recent.append(place)
        sides = (frame.to_box(frame.upper) - frame.to_box(frame.lower)) * frame.slopes(x)
        leeways = min(_OF_SIDE, _OF_DISTANCE * nearest) * sides * ~space.discrete
        leeways[(x == space.lower) | (x == space.upper) | is_held] = 0.0
        allowed, partly = self._violations(x), list[Array]()
        # In a sum, the variable with the finest digits makes up for the others.
        order = np.argsort(-leeways, kind="stable").tolist()
        box = np.where(leeways, space.lower, x), np.where(leeways, space.upper, x)
        for further, nudge in itertools.product(range(_FURTHER_DIGITS), self._nudges):
            shortened = partial(self._with_digits, leeways.tolist(), further, nudge)
            if self._region is None:
                (rounded,), is_inside = shortened(x[None]), True
            else:
                (rounded,) = self._region.rounded(x[None], box, shortened, order)
                is_inside = self._region.holds(rounded[None])[0]
            if is_inside and (self._violations(rounded) <= allowed).all():
                if not self._region or (shortened(rounded[None]) == rounded).all():
                    return np.asarray(rounded)
                partly.append(rounded)  # as it must be, if a sum has uneven weights
        return partly[0] if partly else x

    def _with_digits(
        self, leeways: list[float], further: int, nudge: list[float], points: Array
    ) -> Array:
        short = [
            _to_digits(value, further - math.floor(math.log10(2 * leeway)), way)
            if leeway
            else value
            for value, leeway, way in zip(points[0].tolist(), leeways, nudge, strict=True)
        ]
        return np.asarray(np.clip([short], self._space.lower, self._space.upper) + 0.0)

    def _violations(self, x: Array) -> Array:
        """An equality's counts from its tolerance; an inequality may have to hold strictly."""
        if not self._formulas:
            return np.empty(0)
        values, equalities = margins_of(self._formulas, x[None])
        return np.maximum(violations(values[0], equalities), FEASIBLE * equalities)


def _to_digits(value: float, digits: int, nudge: float) -> float:
    return round(value + nudge * 10.0**-digits, digits)
