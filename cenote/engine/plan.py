"""What a kind of job tells the engine: its runs and their episodes. And their budgets."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cenote.problems.learning_curves import Cutoffs
from cenote.solvers.handover import Situation
from cenote.solvers.protocol import Array, Findings, Search
from cenote.store.blocks import WARM, Block, count_of
from cenote.store.episode_log import Snapshot
from cenote.store.record import Record


class Knowledge(NamedTuple):
    """The evaluations and points that a snapshot names."""

    known: Sequence[Block]
    recalled: Sequence[Block]
    pending: Array | None
    outside: Mapping[int, Array]  # as in the record


@dataclass(frozen=True)
class Plan:
    count: int  # of runs
    search: Callable[[int, Snapshot, Knowledge], Search[Findings]]  # an episode of that run
    box: tuple[Array, Array]
    sense: str = "min"
    method: str = ""  # the proposer of an episode that names none
    seed: int = 0
    batch: int = 1
    noisy: bool = False  # so a point that is asked for twice is evaluated twice
    by_hand: bool = False  # a point that was handed out stays under way between launches
    has_changed: bool = False  # the method chooses other points than it did in formats before 4
    # The proposers to try for a side episode, in order. None if the method has none at all.
    side_proposers: Callable[[Situation], Sequence[str]] | None = None
    # With noise: whether that run's evaluations show that it has reached a score, not by luck.
    confirms: Callable[[Record, int, float], bool] | None = None
    # With pruning: where a trial is to be stopped, given the evaluations before it.
    cutoffs: Callable[[Sequence[Block]], Cutoffs] | None = None
    # Evaluations that are kept back at the end of a budget. If `closing` then gives a handover for
    # the findings, the search begins anew with it.
    reserve: int = 0
    closing: Callable[[Findings], Mapping[str, Any] | None] | None = None
    # Which variables may be off by rounding in replay. None may where a proof rests on them.
    inexact: Array | None = None


def budgets_left(record: Record, count: int, most: int | None) -> list[float]:
    """How many more evaluations each run may make."""
    if most is None:
        return [math.inf] * count
    used = [count_of(record.blocks.get(run, [])) for run in range(count)]
    # An amendment may have lowered the number of runs.
    former = (blocks for run, blocks in record.blocks.items() if run != WARM and run >= count)
    most = max(most - sum(map(count_of, former)), 0)

    def shares(budget: int) -> list[int]:
        share, spare = divmod(budget, count)
        return [share + (run < spare) for run in range(count)]

    def total(budget: int) -> int:
        return sum(map(max, used, shares(budget)))

    if total(most) > most:  # an earlier launch took some runs past their shares
        most = max(bisect_right(range(most), most, key=total) - 1, 0)
    return [share - spent for share, spent in zip(shares(most), used, strict=True)]
