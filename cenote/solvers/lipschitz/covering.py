"""Covering (Barron Romero 1991, 1.4.2) by branch and bound.

Boxes are cut in three until each is shown to hold nothing lower than the best value, less the
tolerance. The floor of a box comes from interval arithmetic or from a Lipschitz constant.
"""

import math
from dataclasses import replace

import numpy as np

from cenote.solvers.compose import values_at
from cenote.solvers.escape.ledger import Ledger
from cenote.solvers.escape.settling import Settler
from cenote.solvers.lipschitz.boxes import Boxes, enclosed, separated
from cenote.solvers.protocol import EPSILON, Array, Findings, Search, Task

MOST_BOXES = 200_000
_FINEST = 1e-13  # of a side
_LOCATED = 1e-4  # of a side: boxes that may tie are cut this far, to tell optima apart
_MOST_LOCATING = 2000  # boxes; more means a valley of optima, which cutting will not separate
_AT_ONCE = 128
_MOST_CLUSTERS = 100


class Cover:
    """The boxes that may hold a global minimum. Descents and values go through `settler`."""

    def __init__(
        self, settler: Settler, constant: float | None, rtol: float | None, atol: float | None
    ) -> None:
        self._settler, self._ledger, self._task = settler, settler.ledger, settler.ledger.task
        self._constant, self._atol = constant, atol
        self._rtol = (1e-3 if constant else 1e-7) if rtol is None else rtol
        self._boxes: Boxes | None = None
        self._tried = math.inf  # the lowest centre from which a descent has started
        self._typical = math.nan
        self.ended = False
        self.refuted: str | None = None
        self.cuts = 0

    def __len__(self) -> int:
        return len(self._boxes.floor) if self._boxes else 0

    @property
    def _best(self) -> float:
        return self._ledger.best.value if self._ledger.best else math.inf

    @property
    def _tolerance(self) -> float:
        if self._best == math.inf:
            return 0.0
        spread = self._typical - self._best if self._typical > self._best else 0.0
        atol = self._rtol * 0.01 * spread if self._atol is None else self._atol
        return max(atol, max(self._rtol, 1e-13) * abs(self._best), 1e-300)

    @property
    def bound(self) -> float:
        return float(self._boxes.floor.min(initial=self._best)) if self._boxes else -math.inf

    @property
    def proven(self) -> bool:
        return self.ended and self._best - self._tolerance <= self.bound < math.inf

    def step(self) -> Search[float]:
        """Cut the lowest boxes, and descend from a centre that beats the best."""
        task = self._task
        if self._boxes is None:
            self._boxes = yield from self._bounded(task.lower[None], task.upper[None])
        if self._constant and (best := self._ledger.best):
            runs = np.linalg.norm(self._boxes.centres - best.x, axis=1)
            self._check_slopes(self._boxes.middle - best.value, runs)
        boxes = self._boxes = self._boxes.where(self._boxes.floor <= self._best + self._tolerance)
        sizes = ((boxes.upper - boxes.lower) / task.width).max(axis=1)
        wanted = (boxes.floor < self._best - self._tolerance) & (sizes > _FINEST)
        # A tiny box with no floor is at a pole or a failure, and will never get one.
        hopeless = ((boxes.floor == -math.inf) & (sizes < (1e-2 if self._constant else 1e-9))).any()
        if not wanted.any() and len(self) < _MOST_LOCATING and not self._constant:
            # At a kink, a box must be far smaller before its centre shows a tie.
            unsure = (boxes.middle - boxes.floor > self._tolerance) & (sizes > _FINEST)
            wanted = (sizes > _LOCATED) | unsure
        if hopeless or not wanted.any():
            reward = yield from self._visit_clusters()
            self.ended = True
            return reward
        rows = np.flatnonzero(wanted)
        count = max(_AT_ONCE, len(self) // 16) if task.enclose else max(1, len(self) // 8)
        rows = rows[np.lexsort((sizes[rows], boxes.floor[rows]))[:count]]
        parts = yield from self._cut(boxes.where(rows))
        kept = boxes.where(np.delete(np.arange(len(self)), rows))
        self._boxes = Boxes(*map(np.concatenate, zip(kept, parts, strict=True)))
        if not len(parts.floor):
            return 0.0
        if not self._typical < math.inf:
            self._typical = float(np.median(parts.middle))
        lowest = int(parts.middle.argmin())
        if not parts.middle[lowest] < min(self._best, self._tried):
            return 0.0
        self._tried = float(parts.middle[lowest])
        return (yield from self._settler.settle(task.clip(parts.centres[lowest]))).reward

    def findings(self) -> Findings:
        found = self._ledger.findings()
        if self.refuted:
            return Findings(message=self.refuted, refuted=True)
        if self._best == math.inf:
            return found
        if self.bound == -math.inf:
            why = "nothing is proven: there is no finite bound near a pole or failed evaluations"
            return replace(found, message=why if self.ended else "")
        intervals = None
        if self._boxes and self._task.dimension == 1:
            groups = [self._boxes.where(rows) for rows in self._clusters()]
            intervals = sorted((float(g.lower.min()), float(g.upper.max())) for g in groups)
        message = f"proven to within {self._best - self.bound:.2g}" if self.ended else ""
        if self.ended and len(self) >= _MOST_LOCATING and not self._constant:
            message += "; the optima may form a valley, of which these are samples"
        # What the proof cannot tell from the best ties with it.
        margin = self._tolerance if self.ended and not self._constant else 0.0
        minima = [replace(each, tolerance=max(each.tolerance, margin)) for each in found.minima]
        return replace(found, message=message, minima=minima, bound=self.bound, intervals=intervals)

    def _cut(self, boxes: Boxes) -> Search[Boxes]:
        self.cuts += (count := len(boxes.floor))
        along = np.arange(self._task.dimension) == boxes.axis[:, None]
        third = (boxes.upper - boxes.lower) / 3
        first, second = boxes.lower + third, boxes.upper - third
        starts = [np.where(along, edge, boxes.lower) for edge in (first, boxes.lower, second)]
        ends = [np.where(along, edge, boxes.upper) for edge in (second, first, boxes.upper)]
        parts = yield from self._bounded(np.vstack(starts), np.vstack(ends), boxes.middle)
        if self._constant:
            rises = np.abs(parts.middle[count:] - np.tile(boxes.middle, 2))
            self._check_slopes(rises, np.tile(third[along], 2))
        parts = parts._replace(floor=np.maximum(parts.floor, np.tile(boxes.floor, 3)))
        return parts.where(parts.floor < math.inf)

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

    def _bounded(self, lower: Array, upper: Array, known: Array | None = None) -> Search[Boxes]:
        """Boxes with their floors. `known` holds the values at the first few centres."""
        if not self._constant:
            return enclosed(self._task, lower, upper)
        known = np.empty(0) if known is None else known
        sides = upper - lower
        fresh = yield from values_at(self._task.clip(lower + 0.5 * sides)[len(known) :])
        middle = np.concatenate([known, fresh])
        drop = 0.5 * self._constant * np.linalg.norm(sides, axis=1)
        floor = middle - drop - 8 * EPSILON * (np.abs(middle) + drop)
        return Boxes(
            lower, upper, np.where(middle < math.inf, floor, -np.inf), middle, sides.argmax(1)
        )

    def _clusters(self) -> list[Array]:
        """The rows of boxes that no gap parts, the group with the lowest centre first."""
        assert self._boxes
        boxes = self._boxes
        rows = np.flatnonzero(boxes.floor <= self._best + self._tolerance)
        groups = separated(boxes.lower[rows], boxes.upper[rows] + _LOCATED * self._task.width)
        groups = [rows[group[boxes.middle[rows[group]].argsort(kind="stable")]] for group in groups]
        groups.sort(key=lambda group: boxes.middle[group[0]])
        if len(groups) > _MOST_CLUSTERS:
            groups[_MOST_CLUSTERS:] = [np.concatenate(groups[_MOST_CLUSTERS:])]
        return groups

    def _visit_clusters(self) -> Search[float]:
        assert self._boxes
        reward = 0.0
        for x in [self._boxes.centres[rows[0]] for rows in self._clusters()]:
            offsets = [np.abs((x - each.x) / self._task.width).max() for each in self._ledger.level]
            if min(offsets, default=1.0) > 3 * _LOCATED:
                # The optimum is close by, and a long first step could land in another's basin.
                landing = yield from self._settler.settle(self._task.clip(x), step=_LOCATED)
                reward = max(reward, landing.reward)
        return reward


def covering(
    task: Task,
    *,
    lipschitz: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Search[Findings]:
    """Prove the global minimum in several variables, from a formula or a Lipschitz constant."""
    settler = Settler(Ledger(task, patience=300_000))
    cover = Cover(settler, lipschitz, rtol, atol)

    def search() -> Search[None]:
        yield from settler.begin(task.centre)
        while not (cover.ended or cover.refuted) and len(cover) < MOST_BOXES:
            cuts, spent = cover.cuts, settler.ledger.spent
            yield from cover.step()
            # Cutting needs no evaluations. One now and then lets the driver stop a long proof.
            if cuts // 4096 < cover.cuts // 4096 and spent == settler.ledger.spent:
                yield from values_at(
                    task.at(np.random.default_rng(cuts).random((1, task.dimension)))
                )
            if cover.cuts > 25 * MOST_BOXES:
                break
        yield from settler.polish(now=True)

    yield from settler.ledger.watch(search(), cover.findings)
    if cover.ended or cover.refuted:
        return cover.findings()
    return replace(cover.findings(), message="too many boxes remain; the bound holds, but is loose")
