"""Covering (Barron Romero 1991, 1.4.2) by branch and bound.

Boxes are cut in three until each is shown to hold nothing lower than the best value, less the
tolerance. The lower bound of a box comes from interval arithmetic or from a Lipschitz constant.
With constraints, the bound is on every point that meets them to within their tolerance.
"""

import math
from dataclasses import replace

import numpy as np

from cenote.solvers.branching.boxes import (
    Boxes,
    centres_of,
    divisible_shares,
    enclosed,
    separated,
    split,
    whole_box,
)
from cenote.solvers.branching.contraction import contracted
from cenote.solvers.common.archive import Archive
from cenote.solvers.common.compose import value_at, values_at
from cenote.solvers.common.tolerances import gap_tolerance, rounding_error
from cenote.solvers.constrained.mixed_local_search import MixedLocalSearch, local_search_for
from cenote.solvers.local.local_search import LocalSearch
from cenote.solvers.protocol import EPSILON, FEASIBLE, Array, Findings, Reason, Search, Task

# Chosen, and checked on Barron's problems.
_LIPSCHITZ_RTOL = 1e-3  # by default, since a constant's bounds close slowly
_FORMULA_RTOL = 1e-7  # by default
_CONSTRAINED_RTOL = 1e-6  # by default, as constraints are met only within a tolerance
_MARGINS = 2.5  # the least gap, in what that tolerance is worth
_RETRY_GROWTH = 1.3  # of the steps between descents from boxes whose centres are not feasible
_SPREAD_SHARE = 0.01  # of the spread of values, which takes the place of an optimum near zero
_FINEST = 1e-13  # of a side; no narrower box is cut
_UNBOUNDED_SIDE = 1e-9  # of a side; a box this narrow that has no bound ends the proof
_UNBOUNDED_BLACK_BOX_SIDE = 1e-2  # the same, where a Lipschitz constant gives the bounds
_LOCATED = 1e-4  # of a side: boxes that may tie are cut this far, to tell optima apart
_MOST_LOCATING = 2000  # boxes; more means a valley of optima, which cutting will not separate
_AT_ONCE = 128  # boxes that are cut together, at least
_FORMULA_PART = 16  # or one in so many, since intervals are cheap in bulk
_LIPSCHITZ_PART = 8  # the same, with a Lipschitz constant
_MOST_BOXES = 200_000  # a limit on memory
_MOST_CUTS = 5_000_000  # a limit on time
_MOST_CLUSTERS = 100  # of boxes, that are reported as optima
_LARGEST = float(np.finfo(float).max)
_PATIENCE = 300_000  # evaluations without a gain
_CUTS_PER_REQUEST = 4096  # cutting needs no evaluation, but one lets the driver stop a long proof


class BranchAndBound:
    """The boxes that may hold a global minimum. Descents and values go through `local`."""

    def __init__(
        self, local: LocalSearch, constant: float | None, rtol: float | None, atol: float | None
    ) -> None:
        self._local, self._archive, self._task = local, local.archive, local.archive.task
        self._constant, self._atol = constant, atol
        self._mixed = local if isinstance(local, MixedLocalSearch) else None
        usual = _CONSTRAINED_RTOL if self._task.constrained else _FORMULA_RTOL
        self._rtol = (_LIPSCHITZ_RTOL if constant else usual) if rtol is None else rtol
        self._error: tuple[float, float | None] = (math.inf, None)  # of rounding, at a best value
        self._steps, self._retry_at = 0, 1.0
        self._boxes: Boxes | None = None
        self._tried = math.inf  # the lowest centre from which a descent has started
        self._typical = math.nan
        self.ended = False
        self.refuted: str | None = None
        self.cuts = 0

    def __len__(self) -> int:
        return len(self._boxes.lower_bound) if self._boxes else 0

    @property
    def _best(self) -> float:
        return self._archive.best.value if self._archive.best else math.inf

    @property
    def _tolerance(self) -> float:
        if self._best == math.inf:
            return 0.0
        spread = self._typical - self._best if self._typical > self._best else 0.0
        if self._archive.best and not self._constant and self._error[0] != self._best:
            self._error = self._best, rounding_error(self._task, self._archive.best.x)
        share = self._rtol * _SPREAD_SHARE
        gap = gap_tolerance(self._best, spread, self._rtol, self._atol, share, self._error[1])
        if self._mixed and self._mixed.multipliers is not None:
            gap += _MARGINS * FEASIBLE * float(np.abs(self._mixed.multipliers).sum())
        return gap

    @property
    def bound(self) -> float:
        return float(self._boxes.lower_bound.min(initial=self._best)) if self._boxes else -math.inf

    @property
    def proven(self) -> bool:
        return self.ended and self._best - self._tolerance <= self.bound

    def step(self) -> Search[float]:
        """Cut the lowest boxes, and descend from a centre that beats the best."""
        task = self._task
        if self._boxes is None:
            self._boxes = yield from self._bounded(*whole_box(task))
        if self._constant and (best := self._archive.best):
            runs = np.linalg.norm(self._centres(self._boxes) - best.x, axis=1)
            self._check_slopes(self._boxes.middle - best.value, runs)
        may_tie = self._boxes.lower_bound <= min(self._best + self._tolerance, _LARGEST)
        boxes = self._boxes = self._boxes.where(may_tie)
        sizes = divisible_shares(task, boxes.lower, boxes.upper).max(axis=1)
        wanted = (boxes.lower_bound < self._best - self._tolerance) & (sizes > _FINEST)
        # A tiny box with no lower bound is at a pole or a failure, and will never get one.
        tiny = sizes < (_UNBOUNDED_BLACK_BOX_SIDE if self._constant else _UNBOUNDED_SIDE)
        lacks_bound = ((boxes.lower_bound == -math.inf) & tiny).any()
        if not wanted.any() and len(self) < _MOST_LOCATING and not self._constant:
            # At a kink, a box must be far smaller before its centre shows a tie.
            unsure = (boxes.middle - boxes.lower_bound > self._tolerance) & (sizes > _FINEST)
            wanted = (sizes > _LOCATED) | (unsure & (not task.constrained))
        if lacks_bound or not wanted.any():
            reward = yield from self._visit_clusters()
            self.ended = True
            return reward
        rows = np.flatnonzero(wanted)
        least, part = (_AT_ONCE, _FORMULA_PART) if task.enclose else (1, _LIPSCHITZ_PART)
        order = np.lexsort((sizes[rows], boxes.lower_bound[rows]))
        rows = rows[order[: max(least, len(self) // part)]]
        parts = yield from self._cut(boxes.where(rows))
        self._boxes = boxes.replacing(rows, parts)
        if not len(parts.lower_bound):
            return 0.0
        if not self._typical < math.inf:
            self._typical = float(np.median(parts.middle))
        lowest, self._steps = int(parts.middle.argmin()), self._steps + 1
        if parts.middle[lowest] < min(self._best, self._tried):
            self._tried = float(parts.middle[lowest])
        elif task.constrained and self._steps >= self._retry_at:
            lowest, self._retry_at = int(parts.lower_bound.argmin()), _RETRY_GROWTH * self._steps
        else:
            return 0.0
        start = self._centres(parts)[lowest]
        reward = (yield from self._local.minimize(start)).reward
        if self._best == math.inf and task.integers is None:
            # No centre lies on a bound, where the only feasible points may be.
            is_low, is_high = parts.lower[lowest] <= task.lower, parts.upper[lowest] >= task.upper
            on_bound = np.where(is_low, task.lower, np.where(is_high, task.upper, start))
            reward = (yield from self._local.minimize(on_bound)).reward
        return reward

    def findings(self) -> Findings:
        found = self._archive.findings()
        if self.refuted:
            return Findings(message=self.refuted, refuted=True)
        if self._mixed and self._mixed.multipliers is not None:
            found = replace(found, multipliers=self._mixed.multipliers.tolist())
        if self._best == math.inf:
            return replace(found, bound=math.inf) if self.proven else found
        if self.bound == -math.inf:
            why = "nothing is proven: there is no finite bound near a pole or failed evaluations"
            return replace(found, message=why if self.ended else "")
        intervals = None
        if self._boxes and self._task.dimension == 1:
            groups = [self._boxes.where(rows) for rows in self._clusters()]
            intervals = sorted((float(g.lower.min()), float(g.upper.max())) for g in groups)
        message = f"proven to within {self._best - self.bound:.2g}" if self.ended else ""
        if self.ended and self._best - self.bound > self._tolerance:
            message = f"the bound holds, but stays {self._best - self.bound:.2g} short"
        if self.ended and len(self) >= _MOST_LOCATING and not self._constant:
            message += "; the optima may form a valley, of which these are samples"
        # What the proof cannot tell from the best ties with it.
        margin = self._tolerance if self.ended and not self._constant else 0.0
        minima = [replace(each, tolerance=max(each.tolerance, margin)) for each in found.minima]
        return replace(found, message=message, minima=minima, bound=self.bound, intervals=intervals)

    def _cut(self, boxes: Boxes) -> Search[Boxes]:
        self.cuts += (count := len(boxes.lower_bound))
        third = (boxes.upper - boxes.lower) / 3
        corners = split(self._task, boxes, boxes.lower + third, boxes.upper - third)
        parts = yield from self._bounded(*corners, boxes)
        if self._constant:
            rises = np.abs(parts.middle[count:] - np.tile(boxes.middle, 2))
            self._check_slopes(rises, np.tile(third[np.arange(count), boxes.axis], 2))
        tighter = np.maximum(parts.lower_bound, np.tile(boxes.lower_bound, 3))
        return parts._replace(lower_bound=tighter).where(tighter < math.inf)

    def _check_slopes(self, rises: Array, runs: Array) -> None:
        assert self._constant
        reach = float(np.abs([self._task.lower, self._task.upper]).max())
        noise = 64 * EPSILON * (abs(self._best) + self._constant * reach)
        steep = (rises < math.inf) & (rises > self._constant * runs + noise)
        if steep.any():
            self.refuted = (
                f"a slope of {(rises / runs)[steep].max():.6g} was seen, steeper than "
                f"lipschitz={self._constant:g}; nothing is proven. Give a larger constant"
            )

    def _bounded(self, lower: Array, upper: Array, parents: Boxes | None = None) -> Search[Boxes]:
        """Boxes with their lower bounds. The first few have their `parents`' centres."""
        if self._mixed:
            inherited = np.zeros((1, len(self._task.enclose_constraints or ())))
            inherited = np.tile(parents.multipliers, (3, 1)) if parents else inherited
            cutoff = self._best + self._tolerance
            return contracted(self._task, lower, upper, inherited, self._mixed.multipliers, cutoff)
        if not self._constant:
            return enclosed(self._task, lower, upper)
        known = parents.middle if parents else np.empty(0)
        sides = upper - lower
        fresh = yield from values_at(self._task.clip(lower + 0.5 * sides)[len(known) :])
        middle = np.concatenate([known, fresh])
        drop = 0.5 * self._constant * np.linalg.norm(sides, axis=1)
        lower_bound = middle - drop - 8 * EPSILON * (np.abs(middle) + drop)
        lower_bound = np.where(middle < math.inf, lower_bound, -np.inf)
        return Boxes(lower, upper, lower_bound, middle, sides.argmax(1), np.empty((len(lower), 0)))

    def _centres(self, boxes: Boxes) -> Array:
        return self._task.clip(centres_of(self._task, boxes.lower, boxes.upper))

    def _clusters(self) -> list[Array]:
        """The rows of boxes that no gap parts, the group with the lowest centre first."""
        assert self._boxes
        boxes = self._boxes
        rows = np.flatnonzero(boxes.lower_bound <= self._best + self._tolerance)
        groups = separated(boxes.lower[rows], boxes.upper[rows] + _LOCATED * self._task.width)
        groups = [rows[group[boxes.middle[rows[group]].argsort(kind="stable")]] for group in groups]
        groups.sort(key=lambda group: boxes.middle[group[0]])
        if len(groups) > _MOST_CLUSTERS:
            groups[_MOST_CLUSTERS:] = [np.concatenate(groups[_MOST_CLUSTERS:])]
        return groups

    def _visit_clusters(self) -> Search[float]:
        assert self._boxes
        reward = 0.0
        for x in self._centres(self._boxes)[[rows[0] for rows in self._clusters()]]:
            if self._archive.incumbent_distance(x) > 3 * _LOCATED:
                # The optimum is close by, and a long first step could land in another's basin.
                result = yield from self._local.minimize(x, step=_LOCATED)
                reward = max(reward, result.reward)
        return reward


def covering(
    task: Task,
    *,
    lipschitz: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Search[Findings]:
    """Prove the global minimum in several variables, from a formula or a Lipschitz constant."""
    local = local_search_for(Archive(task, _PATIENCE))
    proof = BranchAndBound(local, lipschitz, rtol, atol)

    def search() -> Search[None]:
        yield from local.from_start(task.centre)
        while not (proof.ended or proof.refuted) and len(proof) < _MOST_BOXES:
            cuts, spent = proof.cuts, local.archive.evaluations
            yield from proof.step()
            is_due = cuts // _CUTS_PER_REQUEST < proof.cuts // _CUTS_PER_REQUEST
            if is_due and spent == local.archive.evaluations:
                yield from value_at(task.at(np.random.default_rng(cuts).random(task.dimension)))
            if proof.cuts > _MOST_CUTS:
                break
        yield from local.polish(now=True)

    def findings() -> Findings:
        return replace(
            proof.findings(), reason=Reason.CONVERGED if proof.proven else Reason.STALLED
        )

    yield from local.archive.monitor(search(), findings)
    if proof.ended or proof.refuted:
        return findings()
    message = "too many boxes remain, so the bound is loose: narrow the bounds or widen rtol"
    return replace(findings(), message=message)
