"""Constraints that floats cannot meet to within the tolerance, since their terms are so large.

Two evaluations that lie close together give a constraint's slope. If by that slope its zero lies
within a few roundings of the point, the constraint is recorded as met exactly.
"""

from collections.abc import Sequence

import numpy as np

from cenote.solvers.protocol import EPSILON, FEASIBLE, TINY, Array
from cenote.store.blocks import Block
from cenote.store.outputs import Outputs

_LARGE = 1e6  # derived: with smaller variables and constraints, rounding is far within tolerance
_NEAR = 0.1  # chosen: of each variable's magnitude, over which a slope is taken to hold
_ROUNDINGS = 16  # chosen: of the variables
_MOST_SHARE = 1e-4  # chosen: of a constraint's largest magnitude; more is a jump, and no rounding
_RECALLED = 1000  # chosen: blocks of an earlier launch that are looked at again


class Resolution:
    """Of one run's constraints, near its latest point."""

    def __init__(self, earlier: Sequence[Block]) -> None:
        self._last: tuple[Array, Array] | None = None
        self._anchor = self._errors = self._largest = np.zeros(1)
        self._is_large = False
        for block in earlier[-_RECALLED:]:
            self.met(block)

    def met(self, block: Block) -> Outputs:
        """The block's outputs, with zero for each violation that is only rounding."""
        if (given := block.outputs.constraints) is None:
            return block.outputs
        self._is_large = (
            self._is_large or max(np.abs(given).max(), np.abs(block.points).max()) > _LARGE
        )
        if not self._is_large:
            return block.outputs
        with np.errstate(all="ignore"):
            errors = np.array(list(map(self._errors_at, block.points, given)))
        missed = np.where(block.outputs.equalities, np.abs(given), given)
        is_rounding = (missed <= errors) & (errors > FEASIBLE / _ROUNDINGS) & (missed > 0)
        return block.outputs._replace(constraints=np.where(is_rounding, 0.0, given))

    def _errors_at(self, x: Array, constraints: Array) -> Array:
        if not np.isfinite(constraints).all():
            return np.zeros(len(constraints))
        if self._errors.shape != constraints.shape:
            self._last, self._errors, self._largest = None, 0 * constraints, 0 * constraints
        self._largest = np.maximum(self._largest, np.abs(constraints))
        if _distance(x, self._anchor) > _NEAR:
            self._anchor, self._errors = x, 0 * constraints
        if self._last and 0 < (distance := _distance(x, self._last[0])) <= _NEAR:
            slopes = np.abs(constraints - self._last[1]) / distance
            self._errors = np.maximum(self._errors, _ROUNDINGS * EPSILON * slopes)
        self._last = x, constraints
        return np.minimum(self._errors, _MOST_SHARE * self._largest)


def _distance(x: Array, other: Array) -> float:
    """The largest relative change of a variable."""
    return float((np.abs(x - other) / (np.maximum(np.abs(x), np.abs(other)) + TINY)).max())
