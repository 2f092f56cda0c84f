"""One solver being stepped: its open request, the answers so far, and its replay."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from cenote.engine.tally import assess, equalities_in
from cenote.errors import InputError, brief
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search
from cenote.store.record import Block


class Run:
    """Points are numbered in the order asked for; the open request holds `first` to `end`."""

    def __init__(self, number: int, box: tuple[Array, Array], sign: float) -> None:
        self.number, self._box, self._sign = number, box, sign
        self.allowance = math.inf  # how many more evaluations the budget permits

    def begin(self, search: Search[Findings], first: int, recorded: Sequence[Block]) -> None:
        self._search = search
        self.first = self.end = first
        self.tape = deque(recorded)  # evaluations of earlier launches, still to be replayed
        self.request = Request(np.empty((0, 0)))
        self.points = self.request.points
        self.pieces: list[Block] = []
        self.lacking = 0
        self.outcome: Findings | None = None

    def step(self) -> None:
        """Send the answers, and take the next request or the outcome."""
        answer: Any = None
        if self.pieces:
            answer = answer_from(joined(self.pieces), self._sign, self.request.gradients)
        try:
            with np.errstate(all="ignore"):  # failed evaluations are infinite
                request = self._search.send(answer)
        except StopIteration as stop:
            self.outcome = stop.value if isinstance(stop.value, Findings) else Findings()
            return
        self.points, self.request, self.pieces = self._checked(request), request, []
        self.lacking = len(self.points)
        self.first, self.end = self.end, self.end + self.lacking

    def replay(self) -> bool:
        """Answer from the tape as far as it goes, and tell whether it matched."""
        while self.tape and self.tape[0].first < self.end:
            block = self.tape.popleft()
            if block.end > self.end:
                self.tape.appendleft(block.between(self.end, block.end))
                block = block.between(block.first, self.end)
            repeated = self.pieces and block.first < self.pieces[-1].end
            if repeated or not np.array_equal(block.points, self.between(block.first, block.end)):
                return False
            self.take(block)
        return True

    def take(self, block: Block) -> None:
        self.pieces.append(block)
        self.lacking -= len(block.points)

    def between(self, first: int, end: int) -> Array:
        return self.points[first - self.first : end - self.first]

    def gaps(self) -> list[range]:
        """The numbers of the unanswered points that the budget allows."""
        gaps, cursor, allowance = [], self.first, self.allowance
        for start, end in [*sorted((b.first, b.end) for b in self.pieces), (self.end, self.end)]:
            count = int(min(start - cursor, allowance))
            if count > 0:
                gaps.append(range(cursor, cursor + count))
                allowance -= count
            cursor = end
        return gaps

    def findings(self) -> Findings:
        if self.outcome:
            return self.outcome
        with np.errstate(all="ignore"):
            return self.request.findings() if self.request.findings else Findings()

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
        inside = (points >= lower) & (points <= upper)
        if np.count_nonzero(inside) < inside.size:
            point = points[~inside.all(axis=1)][0].tolist()
            raise InputError(
                f"the solver asked for {brief(point)}, which is outside the bounds. "
                "Pass its points through task.clip."
            )
        return points


def joined(blocks: Sequence[Block]) -> Block:
    """Blocks in order as one, with NaN in the columns that some of them lack."""
    if len(blocks) == 1:
        return blocks[0]
    blocks = sorted(blocks, key=lambda block: (block.run, block.first))
    widest = max(blocks, key=lambda block: block.outputs.shape[1])
    points = np.concatenate([block.points for block in blocks])
    outputs = np.full((len(points), widest.outputs.shape[1]), np.nan)
    row = 0
    for block in blocks:
        count, width = block.outputs.shape
        outputs[row : row + count, :width] = block.outputs
        row += count
    return Block(blocks[0].run, blocks[0].first, points, outputs, widest.layout)


def answer_from(block: Block, sign: float, wants_gradients: bool = False) -> Answer:
    """Recorded evaluations as a solver sees them: minimized, and +inf where they failed."""
    count, dimension = block.points.shape
    kinds, has_gradients = block.layout
    answer = Answer(np.where(assess(block)[0], sign * block.outputs[:, 0], math.inf))
    if kinds:
        answer.constraints = block.outputs[:, 1 : 1 + len(kinds)].copy()
        answer.equalities = equalities_in(kinds)
    if has_gradients:
        slopes = block.outputs[:, 1 + len(kinds) :].reshape(count, -1, dimension)
        answer.gradients = sign * slopes[:, 0]
        answer.jacobians = slopes[:, 1:].copy() if kinds else None
    elif wants_gradients:
        answer.gradients = np.full((count, dimension), np.nan)
    return answer
