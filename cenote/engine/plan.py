"""A job's runs, and each one's share of the budget."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cenote.solvers.protocol import Array, Findings, Search
from cenote.store.record import Block, Record


@dataclass(frozen=True)
class Plan:
    """A job's runs. `search` makes one's solver, given the evaluations it may take as known."""

    count: int
    search: Callable[[int, Sequence[Block]], Search[Findings]]
    box: tuple[Array, Array]
    sense: str = "min"
    # With noise: whether a run's evaluations show that it has reached a score, and not by luck.
    confirms: Callable[[Sequence[Block], float], bool] | None = None
    # Which variables may be off by rounding in replay. None may where a proof rests on them.
    inexact: Array | None = None

    def id_of(self, run: int, place: int) -> int:
        """An evaluation's number for users, from 1, which no other one of the job has."""
        return 1 + place * self.count + run


def allowances(record: Record, count: int, most: int | None) -> list[float]:
    """How many more evaluations each run may make."""
    if most is None:
        return [math.inf] * count
    used = [sum(len(block.points) for block in record.blocks.get(run, [])) for run in range(count)]

    def shares(budget: int) -> list[int]:
        share, spare = divmod(budget, count)
        return [share + (run < spare) for run in range(count)]

    def total(budget: int) -> int:
        return sum(map(max, used, shares(budget)))

    if total(most) > most:  # an earlier launch took some runs past their shares
        most = max(bisect_right(range(most), most, key=total) - 1, 0)
    return [share - spent for share, spent in zip(shares(most), used, strict=True)]
