"""Counts, and the best point, whatever the order in which evaluations arrive."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cenote.problems.constraints import limits_in
from cenote.solvers.common.constraint_scales import ConstraintScales
from cenote.solvers.common.ranking import ranking
from cenote.solvers.protocol import Array, excesses_of, violations
from cenote.store.blocks import WARM, Block, is_inside
from cenote.store.outputs import Outputs
from cenote.store.record import Record


class Best(NamedTuple):
    """Ordered by its first four fields: feasible first, then by value, then by place."""

    excess: float  # the violation in scales of the constraints, or zero if within tolerance
    score: float  # the value as minimized
    run: int
    place: int
    x: Array
    value: float  # in the user's sign
    violation: float


def scores_of(values: Array, sense: str) -> Array:
    """Lower is better."""
    return values if sense == "min" else -values if sense == "max" else abs(values)


def is_valid(outputs: Outputs) -> Array:
    """An evaluation has failed if its value or a constraint is no finite number."""
    valid: Array = np.isfinite(outputs.values)
    if outputs.constraints is not None:
        valid &= np.isfinite(outputs.constraints).all(axis=1)
    return valid


def has_failed(outputs: Outputs) -> Array:
    """A pruned trial is not valid, and yet no failure."""
    return np.asarray(~(is_valid(outputs) | outputs.is_pruned))


def violations_of(outputs: Outputs, scales: Array) -> tuple[Array, Array]:
    """Each evaluation's largest violation; and the same in scales, or zero if within tolerance."""
    if outputs.constraints is None:
        return np.zeros(len(outputs.values)), np.zeros(len(outputs.values))
    missed = violations(outputs.constraints, outputs.equalities)
    scaled = missed / scales if len(scales) == missed.shape[1] else missed
    return missed.max(axis=1), excesses_of(scaled.max(axis=1))


def scales_of(blocks: Iterable[Block], limits: Sequence[float]) -> ConstraintScales:
    seen = ConstraintScales(limits)
    for block in blocks:
        if block.outputs.constraints is not None:
            seen.add(block.outputs.constraints[is_valid(block.outputs)])
    return seen


class Counters:
    """A point at one of the places `outside` the bounds is counted, but is never the best."""

    def __init__(
        self,
        sense: str,
        blocks: Sequence[Block] = (),
        outside: Mapping[int, Array] | None = None,
        limits: Sequence[float] = (),
    ) -> None:
        self._sense, self._outside = sense, outside
        self.evaluations = self.gradients = self.failures = self.pruned = 0
        self.best: Best | None = None
        self.best_by_run: dict[int, Best] = {}
        self._seen = scales_of(blocks, limits)
        self.is_stale = False  # a tolerance has changed, so the points must be ranked anew
        for block in blocks:
            self._count(block)

    @property
    def scales(self) -> Array:
        return self._seen.scales

    def replace_failure(self, block: Block) -> None:
        self.add(block)
        self.evaluations, self.failures = self.evaluations - 1, self.failures - 1

    def add(self, block: Block) -> None:
        if (constraints := block.outputs.constraints) is not None:
            self.is_stale |= self._seen.add(constraints[is_valid(block.outputs)])
        self._count(block)

    def _count(self, block: Block) -> None:
        values, valid = block.outputs.values, is_valid(block.outputs)
        failures = len(values) - int(np.count_nonzero(valid))
        if block.run != WARM:
            self.evaluations += len(values)
            self.gradients += len(values) * (block.outputs.gradients is not None)
            pruned = 0 if block.outputs.pruned is None else int(block.outputs.is_pruned.sum())
            self.failures, self.pruned = self.failures + failures - pruned, self.pruned + pruned
        if self._outside:
            valid = valid & is_inside(block, self._outside)
            failures = len(values) - int(np.count_nonzero(valid))
        if failures == len(values):
            return
        scores = scores_of(values, self._sense)
        if failures:
            scores = np.where(valid, scores, math.inf)
        if block.outputs.constraints is None:
            row, excess, violation = int(scores.argmin()), 0.0, 0.0
        else:
            worst, excesses = violations_of(block.outputs, self.scales)
            excesses = np.where(valid, excesses, math.inf)
            row = int(ranking(scores, excesses)[0])
            excess, violation = float(excesses[row]), float(worst[row])
        rank = (excess, float(scores[row]), block.run, block.first + row)
        rival = self.best_by_run.get(block.run)
        if rival is None or rank < rival[:4]:
            best = Best(*rank, block.points[row].copy(), float(values[row]), violation)
            self.best_by_run[block.run] = best
            if self.best is None or rank < self.best[:4]:
                self.best = best


def counters_of(record: Record, sense: str) -> Counters:
    return Counters(sense, record.in_order(), record.outside, limits_in(record.header["job"]))
