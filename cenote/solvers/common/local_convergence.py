"""What a local method may claim of the point at which it ends."""

import functools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Concatenate, ParamSpec

import numpy as np

from cenote.solvers.common.compose import relay, values_at
from cenote.solvers.common.sizes import sides_at
from cenote.solvers.protocol import Answer, Array, Findings, Minimum, Reason, Request, Search, Task

_Options = ParamSpec("_Options")
_BESIDE = 1e-5  # chosen: of a side; a failure this near to the end has kept a step from being taken
_REMEMBERED = 200  # chosen: failed points
_PROBE = 1e-3  # chosen: of a side, to test the end; far over a descent's own tolerance
_MOST_PROBED_AXES = 10  # chosen: each costs two evaluations
_CROSSINGS = (1 / 3, 2 / 3, 1.0)  # chosen: of the way across the box from a bound
_CLEAR_GAIN = 1e-7  # chosen: of the value, far over its rounding


def ended_at(minimum: Minimum, converged: bool, message: str) -> Findings:
    if converged:
        return Findings(reason=Reason.CONVERGED, message=message, minima=[minimum])
    advice = "progress is very slow: rescale the variables, or try auto or cma-es"
    return Findings(reason=Reason.STALLED, message=advice, minima=[minimum])


def lower_neighbour(task: Task, minimum: Minimum, *, across: bool = True) -> Search[Array | None]:
    """A lower point close by, or across the box from a bound that holds the minimum.

    A descent can stop on a saddle or start on a maximum, and a bound makes minima of its own.
    """
    count = min(task.dimension, _MOST_PROBED_AXES)
    directions = np.random.default_rng(task.seed).standard_normal((2, task.dimension))
    moves = _PROBE * task.width * np.vstack([np.eye(count, task.dimension), directions])
    inward = task.width * ((minimum.x <= task.lower) * 1.0 - (minimum.x >= task.upper))
    crossings = [
        np.where(np.arange(task.dimension) == axis, share * inward, 0.0)
        for axis in np.flatnonzero(inward)[: count * across]
        for share in _CROSSINGS
    ]
    points = task.clip(minimum.x + np.vstack([moves, -moves, *crossings]))
    points = points[(points != minimum.x).any(axis=1)]
    if not len(points):
        return None
    values = yield from values_at(points)
    lower: Array = points[values.argmin()]
    # After a steep fall, a minimum's own tolerance would hide a gentle slope in another variable.
    tolerance = min(minimum.tolerance, _CLEAR_GAIN * abs(minimum.value))
    return lower if values.min() < minimum.value - tolerance else None


def is_confirmed(task: Task, minimum: Minimum) -> Search[bool]:
    """Steps that have shrunk show no optimum where one variable is far steeper than another."""
    if task.constrained or task.noisy or task.integers is not None:
        return True
    return (yield from lower_neighbour(task, minimum, across=False)) is None


def tracking_failures(
    method: Callable[Concatenate[Task, _Options], Search[Findings]],
) -> Callable[Concatenate[Task, _Options], Search[Findings]]:
    """Steps also shrink against points that have no value, and that shows no optimum."""

    @functools.wraps(method)
    def tracked(
        task: Task, /, *args: _Options.args, **options: _Options.kwargs
    ) -> Search[Findings]:
        failed: deque[Array] = deque(maxlen=_REMEMBERED)

        def respond(request: Request) -> Search[Answer]:
            answer = yield request
            if answer.values.max() == math.inf:
                failed.extend(request.points[answer.values == math.inf])
            return answer

        findings = yield from relay(method(task, *args, **options), respond)
        for minimum in findings.minima[:1] if failed else ():
            offsets = np.abs(np.array(failed) - minimum.x) / sides_at(task.width, minimum.x)
            if offsets.max(axis=1).min() <= _BESIDE:
                message = (
                    "it ended against points that failed, which is no optimum unless they are "
                    "forbidden: fix the failures, or state their limit as a bound or constraint"
                )
                return replace(findings, reason=Reason.BLOCKED, message=message, minima=[])
        return findings

    return tracked
