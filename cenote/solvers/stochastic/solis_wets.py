"""Solis and Wets (1981): random steps whose size and bias follow their success.

A step is drawn around a bias b. After a success b becomes 0.2 b + 0.4 d; if only the opposite step
gains, b - 0.4 d; and if neither does, b / 2.
"""

import math
from typing import Literal

import numpy as np

from cenote.solvers.common.compose import value_at
from cenote.solvers.common.local_convergence import ended_at, is_confirmed, tracking_failures
from cenote.solvers.common.minima import minimum_from_path
from cenote.solvers.common.oracle import Oracle
from cenote.solvers.common.sampling import first_point
from cenote.solvers.protocol import Findings, Search, Task

_SUCCESSES_TO_EXPAND = 5  # cited: in a row
_FAILURES_TO_CONTRACT = 3  # cited: in a row
_BIAS_KEPT = 0.2  # cited: after a success
_BIAS_GAIN = 0.4  # cited: of the successful step
_STEPS_PER_VARIABLE = 20_000  # chosen: a limit


@tracking_failures
def solis_wets(
    task: Task,
    *,
    distribution: Literal["normal", "uniform"] = "normal",
    step: float = 0.25,
    xtol: float = 1e-9,
) -> Search[Findings]:
    """Try a random step, then its opposite. It needs no gradient, and tolerates kinks."""
    random = np.random.default_rng(task.seed)
    start = yield from first_point(Oracle(task))
    if start.value == math.inf:
        return Findings()
    path, values = [start.x], [start.value]
    bias, in_a_row = np.zeros(task.dimension), 0  # successes count up, failures down
    for _ in range(_STEPS_PER_VARIABLE * task.dimension):
        if step < xtol:
            break
        draw = random.standard_normal if distribution == "normal" else random.random
        move = bias + step * (draw(task.dimension) - 0.5 * (distribution == "uniform"))
        for sign in (1, -1):
            x = task.clip(path[-1] + sign * move * task.width)
            if (x != path[-1]).any() and (value := (yield from value_at(x))) < values[-1]:
                path.append(x)
                values.append(value)
                bias = (_BIAS_KEPT if sign > 0 else 1.0) * bias + sign * _BIAS_GAIN * move
                in_a_row = max(in_a_row, 0) + 1
                break
        else:
            bias, in_a_row = 0.5 * bias, min(in_a_row, 0) - 1
        if in_a_row >= _SUCCESSES_TO_EXPAND:
            step, in_a_row = min(2 * step, 1.0), 0
        elif -in_a_row >= _FAILURES_TO_CONTRACT:
            step, in_a_row = step / 2, 0
    minimum = minimum_from_path(np.array(path), np.array(values), task.width)
    converged = step < xtol and (yield from is_confirmed(task, minimum))
    return ended_at(minimum, converged, "the steps have shrunk to xtol")
