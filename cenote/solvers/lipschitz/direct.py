"""DIRECT: Jones, Perttunen and Stuckman's dividing rectangles (1993).

A rectangle of size d is divided if some K > 0 makes f(centre) - K d the lowest of all, and lower
than the best value by epsilon times its size.

Rectangles wait in one heap per size, so an iteration looks only at the top of each heap.
All longest sides are cut at once; the sides of a rectangle therefore differ by at most one
cut, and the total number of cuts identifies its size.
"""

import math
from heapq import heappop, heappush
from typing import Literal

import numpy as np

from cenote.solvers.common.compose import in_parts, reporting, values_at
from cenote.solvers.common.tolerances import size_of
from cenote.solvers.protocol import Array, Findings, Reason, Search, Task

Selection = Literal["original", "locally-biased", "pareto"]

_DEEPEST = 32  # derived: cuts of one side; a third of that is below floating-point resolution
_THIRDS = 3.0 ** -np.arange(_DEEPEST + 2)
_EPSILON = 1e-4  # cited: Jones's epsilon
_TIE = 1e-13  # cited: the tie that reproduces his counts
# Chosen, not tuned.
_MOST_TIES = 1024  # that are looked at in each size; on a plateau every rectangle ties
_MOST_NEIGHBOURS = 16  # that are looked at in each size
_PATIENCE = 2000  # evaluations without a gain, for each variable
_GAIN = 1e-6  # of the best value's size; less is no gain
_GAIN_OF_FALL = 1e-12  # of the fall so far; less is no gain either


class Partition:
    """The box cut into rectangles, each known by the value at its centre."""

    def __init__(self, task: Task, selection: Selection = "original", epsilon: float = _EPSILON):
        self._task, self._selection, self._epsilon = task, selection, epsilon
        self.count = 0
        self.values = np.empty(0)
        # A rectangle is known by the division that made it, and by its side and offset there. So
        # its room does not grow with the variables.
        self._origins, self._sides, self._offsets = np.empty(0, int), np.empty(0, int), np.empty(0)
        # Of each division: the centre and the cuts before it, and each side's turn to be cut.
        self._centres, self._divisions = np.full((1, task.dimension), 0.5), 1
        self._cuts = np.zeros((1, task.dimension), dtype=np.int8)
        self._turns = np.ones((1, task.dimension), dtype=np.int16)
        self.best = 0
        self._worst = -math.inf
        self._heaps: dict[int, list[tuple[float, int]]] = {}

    @property
    def exhausted(self) -> bool:
        return self.count > 0 and not self._heaps

    @property
    def best_value(self) -> float:
        return float(self.values[self.best]) if self.count else math.inf

    @property
    def best_point(self) -> Array:
        return self._task.at(self.centres([self.best])[0])

    def centres(self, indices: Array | list[int]) -> Array:
        """As fractions of the box."""
        return self._moved(self._origins[indices], self._sides[indices], self._offsets[indices])

    def cuts(self, indices: Array) -> Array:
        """How often each side has been cut."""
        turns = self._turns[origins := self._origins[indices]]
        own = turns[np.arange(len(indices)), self._sides[indices], None]
        cuts: Array = self._cuts[origins] + (turns <= own)
        return cuts

    def step(self) -> Search[None]:
        """One iteration, in one request unless that would be huge."""
        if not self.count:
            values = yield from values_at(self._task.at(self._centres))
            self._cuts -= 1  # as if a division had cut every side
            self._append(np.array([0]), np.array([0]), np.zeros(1), values)
            self._file(np.array([0]), np.array([0]))
            return
        chosen = np.array(self._choose_pareto() if self._selection == "pareto" else self._choose())
        yield from self._divide(chosen)

    def _size(self, rank: int) -> float:
        if self._selection == "locally-biased":  # Gablonsky and Kelley: the longest side
            return 0.5 * 3.0**-rank
        level, shorter = divmod(rank, self._task.dimension)
        return 0.5 * 3.0**-level * math.sqrt(self._task.dimension - shorter * 8 / 9)

    def _choose(self) -> list[int]:
        """The potentially optimal rectangles: the lower right hull of (size, value)."""
        # A failed centre stands in as the worst value seen, so that it is divided late.
        stand_in = self._worst if self._worst > -math.inf else 0.0
        hull: list[tuple[float, float, int]] = []
        for rank in self._undominated():
            size, value = self._size(rank), min(self._heaps[rank][0][0], stand_in)
            while len(hull) > 1:
                (far_size, far_value, _), (near_size, near_value, _) = hull[-2:]
                if (near_value - value) * (far_size - size) <= (far_value - value) * (
                    near_size - size
                ):
                    break
                hull.pop()
            hull.append((size, value, rank))
        goal = self.best_value - self._epsilon * self.size
        while len(hull) > 1:
            (far_size, far_value, _), (size, value, _) = hull[-2:]
            if value - size * (far_value - value) / (far_size - size) <= goal:
                break
            hull.pop()
        most = _MOST_TIES if self._selection == "original" else 1
        return [index for _, _, rank in hull for index in self._pop(rank, most)]

    def _undominated(self) -> list[int]:
        """From large to small, the sizes whose best beats that of all larger ones."""
        ranks: list[int] = []
        for rank in sorted(self._heaps):
            if not ranks or self._heaps[rank][0][0] < self._heaps[ranks[-1]][0][0]:
                ranks.append(rank)
        return ranks

    def _choose_pareto(self) -> list[int]:
        """Stripinis, Paulavicius and Zilinskas: the fronts by value, then by nearness."""
        chosen = [self._pop(rank, 1)[0] for rank in self._undominated()]
        # Only the top of each heap is searched for a neighbour, to avoid a full scan.
        nearest = math.inf
        for rank in sorted(self._heaps):
            heap = self._heaps[rank]
            tops = [heappop(heap) for _ in range(min(len(heap), _MOST_NEIGHBOURS))]
            offsets = self.centres([index for _, index in tops]) - self.centres([self.best])
            distances = np.einsum("ij,ij->i", offsets, offsets)
            if distances.min() < nearest:
                nearest = float(distances.min())
                chosen.append(tops.pop(int(distances.argmin()))[1])
            for entry in tops:
                heappush(heap, entry)
            if not heap:
                del self._heaps[rank]
        return chosen

    def _pop(self, rank: int, most: int) -> list[int]:
        heap = self._heaps[rank]
        value, index = heappop(heap)
        limit = value + _TIE * min(1.0, max(0.0, self._worst - self.best_value))
        popped = [index]
        while heap and len(popped) < most and heap[0][0] <= limit:
            popped.append(heappop(heap)[1])
        if not heap:
            del self._heaps[rank]
        return popped

    def _moved(self, origins: Array, sides: Array, offsets: Array) -> Array:
        centres: Array = self._centres[origins]
        centres[np.arange(len(sides)), sides] += offsets
        return centres

    def _divide(self, parents: Array) -> Search[None]:
        task, cuts = self._task, self.cuts(parents)
        level, totals = cuts.min(axis=1), cuts.sum(axis=1)
        owner, side = np.nonzero(cuts == level[:, None])
        rows = slice(self._divisions, self._divisions + len(parents))
        self._centres = _with(self._centres, rows, self.centres(parents))
        origins, sides = np.repeat(rows.start + owner, 2), np.repeat(side, 2)
        offsets = np.outer(_THIRDS[level[owner] + 1], [1, -1]).ravel()
        values = yield from in_parts(
            lambda part: task.at(self._moved(origins[part], sides[part], offsets[part])),
            len(sides),
            task,
        )

        # The side with the best value is cut first, which leaves it the largest rectangles.
        merit = np.full(cuts.shape, np.nan)
        merit[owner, side] = np.minimum(values[::2], values[1::2])
        order, counts = merit.argsort(axis=1, kind="stable"), np.bincount(owner)
        turns = order.argsort(axis=1)
        self._cuts, self._turns = _with(self._cuts, rows, cuts), _with(self._turns, rows, turns)
        self._divisions, first = rows.stop, self.count
        self._origins[parents], self._offsets[parents] = range(rows.start, rows.stop), 0.0
        self._sides[parents] = order[np.arange(len(parents)), counts - 1]
        self._append(origins, sides, offsets, values)
        totals = np.concatenate(
            [totals + counts, np.repeat(totals[owner] + turns[owner, side] + 1, 2)]
        )
        self._file(np.concatenate([parents, np.arange(first, self.count)]), totals)

    def _append(self, origins: Array, sides: Array, offsets: Array, values: Array) -> None:
        first, self.count = self.count, self.count + len(values)
        rows = slice(first, self.count)
        self._origins, self._sides = (
            _with(self._origins, rows, origins),
            _with(self._sides, rows, sides),
        )
        self._offsets, self.values = (
            _with(self._offsets, rows, offsets),
            _with(self.values, rows, values),
        )
        if values.min() < self.values[self.best]:
            self.best = first + int(values.argmin())
        self._worst = float(values.max(where=values < math.inf, initial=self._worst))

    @property
    def size(self) -> float:
        """Of the best value, to which gains are compared."""
        return size_of(self.best_value, self._worst - self.best_value)

    def _file(self, indices: Array, totals: Array) -> None:
        dimension, heaps = self._task.dimension, self._heaps
        divisible = totals < _DEEPEST * dimension
        indices, ranks = indices[divisible], totals[divisible]
        if self._selection == "locally-biased":
            ranks //= dimension
        entries = zip(self.values[indices].tolist(), indices.tolist(), strict=True)
        for rank, entry in zip(ranks.tolist(), entries, strict=True):
            if rank in heaps:
                heappush(heaps[rank], entry)
            else:
                heaps[rank] = [entry]


def _with(table: Array, rows: slice, new: Array) -> Array:
    """The table with rows added. Spare ones are not touched, so they take no memory until used."""
    if rows.stop > len(table):
        table, old = np.empty((2 * rows.stop, *table.shape[1:]), table.dtype), table
        table[: rows.start] = old[: rows.start]
    table[rows] = new
    return table


def direct(
    task: Task, *, selection: Selection = "original", epsilon: float = _EPSILON
) -> Search[Findings]:
    """Divide the rectangles that could hold the minimum for some Lipschitz constant."""
    partition = Partition(task, selection, epsilon)
    level, gained_at = math.inf, 0

    def enough() -> str | None:
        idle = partition.count - gained_at
        if idle < max(_PATIENCE * task.dimension, gained_at):
            return None
        return f"no gain in the last {idle:,} evaluations"

    def search() -> Search[None]:
        nonlocal level, gained_at
        first_value = math.nan
        while not partition.exhausted:
            yield from partition.step()
            value = partition.best_value
            if value < level:
                first_value = value if level == math.inf else first_value
                level = value - _GAIN * partition.size - _GAIN_OF_FALL * (first_value - value)
                gained_at = partition.count

    yield from reporting(search(), lambda: Findings(reason=Reason.CONVERGED), enough)
    return Findings(reason=Reason.CONVERGED, message="the rectangles cannot be divided further")
