"""Evaluations that no solver asked for, and that count against no budget.

A check is a generator. It yields requests, which may be evaluated side by side, and goes on when
each has taken its outputs. If the launch halts first, it is dropped.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from cenote.engine.counters import has_failed, is_valid
from cenote.solvers.protocol import Array, T
from cenote.store.blocks import WARM, Block
from cenote.store.outputs import Outputs
from cenote.store.record import Record

_FIRST_PAUSE = 0.5  # chosen: seconds before a second try; it doubles with each further one
_LONGEST_PAUSE = 60.0  # chosen: a limit


class CheckRequest(NamedTuple):
    point: Array  # (1, n)
    take: Callable[[Outputs], None]
    pause: float = 0.0  # seconds to wait before it


Check: TypeAlias = Generator[Sequence[CheckRequest], None, T]


def pause_after(failures: int) -> float:
    return min(_FIRST_PAUSE * 2.0 ** min(failures - 1, 30), _LONGEST_PAUSE) if failures else 0.0


def first_valid(points: Sequence[Array]) -> Check[tuple[int | None, Outputs]]:
    """Try them in turn, with pauses. Returns which one worked, and the last outputs."""
    taken: list[Outputs] = []
    for index, point in enumerate(points):
        yield [CheckRequest(point, taken.append, pause_after(index))]
        if is_valid(taken[-1]).all():
            return index, taken[-1]
    return None, taken[-1]


def evaluations(record: Record, *, valid: bool, backwards: bool = False) -> Iterator[Block]:
    """The job's own that worked, or that failed, one by one; none outside its bounds."""
    step = -1 if backwards else 1
    for block in record.in_order()[::step]:
        is_own = record.is_inside(block) & (block.run != WARM)
        rows = np.flatnonzero((is_valid if valid else has_failed)(block.outputs) & is_own)
        for place in (block.first + int(row) for row in rows[::step]):
            yield block.between(place, place + 1).loaded()
