"""The searches for the minimum of a unimodal function (Juarez Godinez 1982; Brent 1973).

`bisection`, `fibonacci` and `golden` stop when the interval is no longer than
rtol |x| + xtol; the others when both of its sides are within twice that.
"""

import math
from collections.abc import Callable

import numpy as np

from cenote.solvers.common.compose import reporting
from cenote.solvers.common.local_convergence import tracking_failures
from cenote.solvers.common.oracle import Oracle
from cenote.solvers.common.sampling import find_valid_point
from cenote.solvers.line.bracket import Bracket
from cenote.solvers.line.line_steps import (
    GOLDEN,
    cubic_vertex,
    gill_murray_step,
    golden_step,
    narrow,
    parabola_step,
)
from cenote.solvers.protocol import EPSILON, Findings, Minimum, Reason, Search, Task

# Chosen to stay clear of rounding, and checked on Juarez's eleven functions.
_LAST_GAP = 0.01  # of the final interval, between Fibonacci's last two points
_LEAST_GAP = 1e-3  # of the interval, between the two points of bisection
_OFF_PLAN = 0.1  # of the interval; a point so far from its planned place ends Fibonacci's plan
_FINAL_LENGTH = 1e-9  # by default, of the line
_RTOL = 1e-8  # by default, of x; about the root of the floats' precision
_XTOL = 1e-11  # by default, of the line, for a minimum at zero


def bisection(task: Task, *, xtol: float | None = None, rtol: float = 0.0) -> Search[Findings]:
    """Halve the interval by comparing two points close to its middle."""

    def shrink(bracket: Bracket) -> Search[None]:
        while bracket.length > (goal := _final_length(task, bracket.x, xtol, rtol)):
            # Points much closer than this would differ only by rounding.
            apart = max(goal / 4, _LEAST_GAP * bracket.length)
            middle, length = bracket.left + bracket.length / 2, bracket.length
            if abs(bracket.x - middle) < apart:
                yield from bracket.probe(bracket.x + math.copysign(apart, bracket.longer_side))
            else:
                yield from bracket.probe(middle)
            if bracket.length == length:
                return

    return _line_search(task, 0.5, shrink)


def fibonacci(task: Task, *, xtol: float | None = None, rtol: float = 0.0) -> Search[Findings]:
    """Kiefer's plan: the fewest comparisons that are sure to reach the final length."""
    nearest_zero = float(task.clip(np.zeros(1))[0])
    goal = _final_length(task, nearest_zero, xtol, rtol)
    numbers = [1, 1, 2]
    while numbers[-1] * goal < task.width[0] * (1 + _LAST_GAP):
        numbers.append(numbers[-1] + numbers[-2])

    def step(bracket: Bracket) -> float:
        mirrored = bracket.left + bracket.right - 2 * bracket.x
        # Mirroring alone would amplify rounding errors, so the plan's own ratios are used.
        planned = bracket.length * numbers[-4] / numbers[-1] if len(numbers) > 3 else 0.0
        del numbers[max(len(numbers) - 1, 3) :]
        if abs(abs(mirrored) - planned) > _OFF_PLAN * bracket.length:
            return golden_step(bracket)
        return math.copysign(planned or _LAST_GAP * bracket.length / 2, bracket.longer_side)

    first = numbers[-3] / numbers[-1]
    return _line_search(task, first, lambda bracket: _compare(bracket, step, lambda: goal))


def golden(task: Task, *, xtol: float | None = None, rtol: float = 0.0) -> Search[Findings]:
    """Cut the longer side in the golden ratio."""

    def shrink(bracket: Bracket) -> Search[None]:
        return _compare(bracket, golden_step, lambda: _final_length(task, bracket.x, xtol, rtol))

    return _line_search(task, GOLDEN, shrink)


def gill_murray(task: Task, *, xtol: float | None = None, rtol: float = 0.0) -> Search[Findings]:
    """Compare values only, with steps that follow how lopsided the interval is."""
    tolerances = _tolerances(task, xtol, rtol)
    return _line_search(
        task, 0.5, lambda bracket: narrow(bracket, *tolerances, gill_murray_step, None)
    )


def quadratic(task: Task, *, xtol: float | None = None, rtol: float = 0.0) -> Search[Findings]:
    """Parabolas through three points, safeguarded by Gill and Murray's steps."""
    tolerances = _tolerances(task, xtol, rtol)
    return _line_search(task, 0.5, lambda bracket: narrow(bracket, *tolerances, gill_murray_step))


def brent(task: Task, *, xtol: float | None = None, rtol: float = 0.0) -> Search[Findings]:
    """Parabolas through three points, safeguarded by golden section."""
    tolerances = _tolerances(task, xtol, rtol)
    return _line_search(task, GOLDEN, lambda bracket: narrow(bracket, *tolerances))


def cubic(task: Task, *, xtol: float | None = None, rtol: float = 0.0) -> Search[Findings]:
    """Cubics through two points and their slopes, safeguarded by halving."""
    oracle = Oracle(task)
    slopes: dict[float, float] = {}

    def probe(bracket: Bracket, place: float) -> Search[None]:
        point = yield from oracle.at(np.array([place]))
        bracket.add(place, point.value)
        if point.value < math.inf:
            slopes[place] = float((yield from oracle.gradient(point))[0] / task.width[0])
        # The best point's slope rules out one side of it. A difference can get the sign wrong.
        if task.has_gradient and slopes.get(bracket.x, 0.0) > 0:
            bracket.right = bracket.x
        elif task.has_gradient and slopes.get(bracket.x, 0.0) < 0:
            bracket.left = bracket.x

    def interpolate(bracket: Bracket) -> float:
        for value, other in bracket.runners_up[:1]:
            if {bracket.x, other} <= slopes.keys():
                rise = value - bracket.value
                return cubic_vertex(other - bracket.x, rise, slopes[bracket.x], slopes[other])
        return parabola_step(bracket)

    def shrink(bracket: Bracket) -> Search[None]:
        return narrow(
            bracket,
            *_tolerances(task, xtol, rtol),
            lambda bracket: bracket.longer_side / 2,
            interpolate,
            lambda place: probe(bracket, place),
        )

    return _line_search(task, 0.5, shrink, probe)


def _final_length(task: Task, x: float, xtol: float | None, rtol: float) -> float:
    least = 16 * EPSILON * float(max(abs(task.lower[0]), abs(task.upper[0])))
    return max(rtol * abs(x) + (xtol or _FINAL_LENGTH * float(task.width[0])), least)


def _tolerances(task: Task, xtol: float | None, rtol: float) -> tuple[float, float]:
    if xtol is not None:
        return rtol, xtol
    width, reach = float(task.width[0]), float(max(abs(task.lower[0]), abs(task.upper[0])))
    return rtol or _RTOL * min(1.0, width / reach), _XTOL * width


def _compare(
    bracket: Bracket, step: Callable[[Bracket], float], goal: Callable[[], float]
) -> Search[None]:
    while bracket.length > goal():
        end = bracket.untried_end()
        # An end that has survived this long is likely to be the minimum: it takes the last step.
        if end is not None and abs(bracket.longer_side) <= goal():
            yield from bracket.probe(end)
        else:
            yield from bracket.probe(bracket.x + step(bracket))


@tracking_failures
def _line_search(
    task: Task,
    first: float,
    shrink: Callable[[Bracket], Search[None]],
    probe: Callable[[Bracket, float], Search[None]] = Bracket.probe,
) -> Search[Findings]:
    bracket = Bracket(float(task.lower[0]), float(task.upper[0]))

    def search() -> Search[None]:
        yield from probe(bracket, float(task.at(np.array([first]))[0]))
        if bracket.value == math.inf:
            if (valid := (yield from find_valid_point(task))) is None:
                return
            bracket.add(float(valid[0][0]), valid[1])
        yield from shrink(bracket)
        if (end := bracket.untried_end()) is not None:
            yield from probe(bracket, end)

    def findings(ended: bool = False) -> Findings:
        if bracket.value == math.inf:
            return Findings()
        notes = [f"the interval has shrunk to {bracket.length:.2g}"] if ended else []
        if ended and bracket.x in (task.lower[0], task.upper[0]):
            notes.append("the optimum is at an end")
        hump = bracket.hump()
        if hump is not None:
            notes.append("the values show that the function is not unimodal: try auto or shubert")
        return Findings(
            reason=Reason.CONVERGED,
            message="; ".join(notes),
            minima=[Minimum(np.array([bracket.x]), bracket.value)] if ended else [],
            intervals=[(bracket.left, bracket.right)],
            details={"unimodal": hump is None},
        )

    yield from reporting(search(), findings)
    return findings(ended=True)
