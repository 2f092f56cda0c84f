"""One generator being stepped: its open request, the answers so far, and its replay."""

import math
from collections import deque
from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from cenote.engine.counters import is_valid
from cenote.engine.plan import Plan
from cenote.errors import InputError, brief
from cenote.problems.goals import sign_of
from cenote.solvers.protocol import TINY, Answer, Array, Findings, Request, Search
from cenote.store.blocks import Block, outputs_of
from cenote.store.episode_log import Snapshot
from cenote.store.outputs import Outputs

_STEP_ERROR = 1e-3  # chosen: in replay, a step may be off by this share of itself
_DRIFT = 1e-4  # chosen: in replay, a point may be off by this share of a side
_ROUNDING = 1e-15
_LARGE = 100_000  # numbers in a request


class Episode:
    """The open request holds the run's places from `first` to `end`."""

    def __init__(self, search: Search[Findings], snapshot: Snapshot, plan: Plan) -> None:
        self._search, self.snapshot = search, snapshot
        self._box, self._sign, self._inexact = plan.box, sign_of(plan.sense), plan.inexact
        self.number: int | None = None  # None until the record has it
        self.first = self.end = self.last_match = 0
        self.request = Request(np.empty((0, 0)))
        self.points = self.request.points
        self.pieces: list[Block] = []  # the answers so far
        self.lacking = 0
        self.outcome: Findings | None = None
        self.has_drifted = False  # its replay has differed from the record by rounding
        self.spans: deque[range] = deque()  # places of earlier launches that it has yet to reach
        self.recorded: deque[Block] = deque()  # their evaluations
        self._last: tuple[Array, Array] | None = None  # the latest point, as asked and as recorded
        self._unclaimed: deque[int] | None = None

    def step(self) -> None:
        """Send the answers, and take the next request or the outcome."""
        answer: Any = None
        if self.pieces:
            answer = answer_from(outputs_of(self.pieces), self._sign)
            if self.request.gradients and answer.gradients is None:
                answer.gradients = np.full(self.points.shape, np.nan)
        try:
            with np.errstate(all="ignore"):  # failed evaluations are infinite
                request = self._search.send(answer)
        except StopIteration as stop:
            self.outcome = stop.value if isinstance(stop.value, Findings) else Findings()
            return
        self.points, self.request, self.pieces = self._checked(request), request, []
        self.lacking, self._unclaimed = len(self.points), None

    def take(self, block: Block) -> None:
        self.pieces.append(block)
        self.lacking -= len(block.points)

    def between(self, first: int, end: int) -> Array:
        return self.points[first - self.first : end - self.first]

    def gaps(self, most: float = math.inf) -> list[range]:
        """The places of at most so many unanswered points."""
        gaps, cursor = [], self.first
        for start, end in [*sorted((b.first, b.end) for b in self.pieces), (self.end, self.end)]:
            count = int(min(start - cursor, most))
            if count > 0:
                gaps.append(range(cursor, cursor + count))
                most -= count
            cursor = end
        return gaps

    def unclaimed(self, under_way: Container[int]) -> deque[int]:
        """The places that no driver has taken yet. A driver takes one by removing it."""
        if self._unclaimed is None:
            places = (place for gap in self.gaps() for place in gap)
            self._unclaimed = deque(place for place in places if place not in under_way)
        return self._unclaimed

    def reuse(self, block: Block, place: int) -> None:
        """Take another episode's evaluation as the answer at one of its own places."""
        self.take(block._replace(first=place))
        if self._unclaimed and place in self._unclaimed:
            self._unclaimed.remove(place)

    def findings(self) -> Findings:
        if self.outcome:
            return self.outcome
        with np.errstate(all="ignore"):
            return self.request.findings() if self.request.findings else Findings()

    def load(self, spans: Sequence[range], recorded: Sequence[Block]) -> None:
        self.spans, self.recorded = deque(spans), deque(recorded)
        self.last_match = spans[0].start if spans else 0

    def replay(self) -> bool:
        """Answer from the record as far as it goes, and tell whether it matched."""
        while self.recorded and self.recorded[0].first < self.end:
            block = self.recorded.popleft()
            if block.end > self.end:
                self.recorded.appendleft(block.between(self.end, block.end))
                block = block.between(block.first, self.end)
            repeated = self.pieces and block.first < self.pieces[-1].end
            block, asked = block.loaded(), self.between(block.first, block.end)
            if repeated or not self._matches(asked, block.points):
                return False
            if not self.has_drifted:
                self.last_match = block.end
            self.take(Block(block.run, block.first, asked, block.outputs))
        return True

    def asks_for(self, place: int, x: Array) -> bool:
        """Whether this is its point at that place, as far as replay allows."""
        asked = self.points[place - self.first]
        leeway = 0.0 if self._inexact is None else _DRIFT * self._inexact * self._sides(asked[None])
        return bool((np.abs(asked - x) <= leeway).all())

    def _sides(self, asked: Array) -> Array:
        sides: Array = np.minimum(self._box[1] - self._box[0], 1e3 * np.abs(asked).max(axis=0))
        return sides + TINY

    def _matches(self, asked: Array, recorded: Array) -> bool:
        """Another processor rounds otherwise. A solver can take the recorded values all the same,
        as long as each step from one point to the next is almost the one that it asked for."""
        before, self._last = self._last, (asked[-1], recorded[-1])
        if np.array_equal(asked, recorded):
            return True
        if self._inexact is None or (asked != recorded)[:, ~self._inexact].any():
            return False
        sides = self._sides(asked)
        ours, theirs = (
            np.diff(points, axis=0, prepend=first[None]) / sides
            for points, first in zip((asked, recorded), before or (asked[0],) * 2, strict=True)
        )
        allowed = _STEP_ERROR * np.abs(ours).max(axis=1) + _ROUNDING
        is_close = (np.abs(ours - theirs).max(axis=1) <= allowed).all()
        self.has_drifted = bool(is_close and (np.abs(asked - recorded) <= _DRIFT * sides).all())
        return self.has_drifted

    def _checked(self, request: Any) -> Array:
        lower, upper = self._box
        if not isinstance(request, Request):
            raise InputError(f"the solver yielded {brief(request)}; yield Request(points) instead.")
        points = np.array(request.points, dtype=float)
        if points.ndim != 2 or points.shape[1] != len(lower) or not len(points):
            raise InputError(
                f"the solver asked for points of shape {points.shape}, "
                f"but the shape must be (k, {len(lower)}) with k at least 1."
            )
        ends = points if points.size < _LARGE else np.array([points.min(0), points.max(0)])
        inside = (ends >= lower) & (ends <= upper)
        if np.count_nonzero(inside) < inside.size:
            point = next(x for x in points if not ((x >= lower) & (x <= upper)).all()).tolist()
            raise InputError(
                f"the solver asked for {brief(point)}, which is outside the bounds. "
                "Pass its points through task.clip."
            )
        return points


def answer_from(outputs: Outputs, sign: float) -> Answer:
    """Evaluations as a solver sees them: minimized, +inf where they failed, and its own copy."""
    answer = Answer(np.where(is_valid(outputs), sign * outputs.values, math.inf))
    if outputs.constraints is not None:
        answer.constraints, answer.equalities = outputs.constraints.copy(), outputs.equalities
    answer.residuals, answer.factors = outputs.residuals, outputs.factors
    answer.residual_count = outputs.residual_count
    answer.scores = None if outputs.scores is None else outputs.scores.copy()
    if outputs.gradients is not None:
        answer.gradients = sign * outputs.gradients
        answer.jacobians = None if outputs.jacobians is None else outputs.jacobians.copy()
    return answer
