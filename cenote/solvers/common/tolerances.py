"""Tolerances on values, which an added constant or a generous box must not loosen."""

import math

import numpy as np

from cenote.solvers.protocol import Array, Task

_OFFSET = 30.0  # chosen: a value beyond so many spreads of the values holds an added constant
_MOST_SIZE = 100.0  # chosen: a larger size may come from the box or from a constant
_TIGHT = 1e-6  # chosen: that limit holds for an rtol up to this
_ROUNDING = 1e-13  # derived: of a bound's arithmetic
_ERRORS = 8  # derived: the enclosures' widths that add up in a bound


def size_of(best: float, spread: float) -> float:
    """What a relative tolerance on values is relative to."""
    return spread / _OFFSET if 0 < _OFFSET * spread < abs(best) else abs(best)


def gap_tolerance(
    best: float, spread: float, rtol: float, atol: float | None, share: float, error: float | None
) -> float:
    """How near a bound must come to the best value. With no `atol`, a `share` of the spread.

    A formula's rounding `error` at the best point is known, and allows a closer gap.
    """
    least = _ROUNDING * abs(best) + _ERRORS * (error or 0.0)
    most = math.inf if error is None or rtol > _TIGHT else _MOST_SIZE
    atol = share * min(spread, most) if atol is None else atol
    return max(atol, rtol * min(size_of(best, spread), most), least, 1e-300)


def rounding_error(task: Task, x: Array, floats: int = 0) -> float:
    """Of a formula within so many floats of `x`; zero at a jump, which is no rounding."""
    assert task.enclose
    reach = floats * np.spacing(np.abs(x))
    low, high, down, up = task.enclose(task.clip(x - reach)[None], task.clip(x + reach)[None])
    return float(high[0] - low[0]) if np.isfinite([*low, *high, *down[0], *up[0]]).all() else 0.0
