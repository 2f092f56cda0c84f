"""The scale of each constraint, to which its tolerance is relative.

A constraint is met if it is missed by at most `FEASIBLE` times its scale. That scale is about the
largest magnitude that the constraint has had, and at most 1. So it only grows, and a point that was
feasible stays so. A stated limit caps it: delay <= 2e-9 is judged in nanoseconds, however long the
worst delay is.
"""

from collections.abc import Sequence

import numpy as np

from cenote.solvers.protocol import Array

_BITS = 4  # chosen: scales are powers of 16, so that dividing is exact and they seldom change
_LEAST_LIMIT = 1e-6  # derived: of the magnitude; the tolerance then stays clear of rounding


class ConstraintScales:
    def __init__(self, limits: Sequence[float] = ()) -> None:
        """`limits` are the sizes of the last constraints' limits, or zero."""
        self._limits, self._magnitudes = np.array(limits), np.empty(0)
        self.scales = np.empty(0)

    def add(self, constraints: Array) -> bool:
        """Take in the constraints at some points, and tell whether a scale has changed."""
        if (count := constraints.shape[1]) != len(self._magnitudes):
            self._magnitudes, self.scales = np.zeros(count), np.ones(count)
        seen = np.abs(constraints).max(axis=0, initial=0.0, where=np.isfinite(constraints))
        if not (seen > self._magnitudes).any():
            return False
        self._magnitudes = magnitudes = np.maximum(self._magnitudes, seen)
        limits = np.append(np.zeros(count), self._limits)[-count:]
        capped = np.clip(limits, _LEAST_LIMIT * magnitudes, magnitudes)
        capped = np.maximum(capped, _LEAST_LIMIT * limits)  # all that was seen may be rounding
        sizes = np.where(limits > 0, capped, magnitudes).clip(1e-290 * (magnitudes > 0), 1.0)
        exponents = _BITS * np.ceil(np.log2(np.where(sizes > 0, sizes, 1.0)) / _BITS)
        before, self.scales = self.scales, np.ldexp(1.0, exponents.astype(int))
        return bool((before != self.scales).any())
