"""What a local method may claim of the point at which it ends."""

import functools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Concatenate, ParamSpec

import numpy as np

from cenote.solvers.common.compose import relay
from cenote.solvers.common.sizes import sides_at
from cenote.solvers.protocol import Answer, Array, Findings, Minimum, Reason, Request, Search, Task

_Options = ParamSpec("_Options")
_BESIDE = 1e-5  # chosen: of a side; a failure this near to the end has kept a step from being taken
_REMEMBERED = 200  # chosen: failed points


def ended_at(minimum: Minimum, converged: bool, message: str) -> Findings:
    if converged:
        return Findings(reason=Reason.CONVERGED, message=message, minima=[minimum])
    advice = "progress is very slow: rescale the variables, or try auto or cma-es"
    return Findings(reason=Reason.STALLED, message=advice, minima=[minimum])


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
