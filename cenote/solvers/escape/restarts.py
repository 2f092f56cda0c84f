"""What the escape methods share: a first descent, and directions in which to leave a minimum."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from cenote.solvers.escape.ledger import Ledger
from cenote.solvers.escape.settling import Settler
from cenote.solvers.protocol import Array, Minimum, Search
from cenote.solvers.sampling import find_footing


def first_minimum(settler: Settler) -> Search[bool]:
    """Descend from the start, or from any point with a value. False if none is found."""
    task = settler.ledger.task
    if (yield from settler.begin(task.centre if task.start is None else task.start)).end:
        return True
    footing = yield from find_footing(task)
    return footing is not None and (yield from settler.begin(footing[0])).end is not None


def departures(ledger: Ledger, random: np.random.Generator) -> Iterator[tuple[Minimum, Array]]:
    """Best minima, each with a unit direction: both ways along each axis, then at random."""
    size = ledger.task.dimension
    tried: dict[bytes, int] = {}
    for turn in itertools.count():
        minimum = ledger.level[turn % len(ledger.level)]
        count = tried[minimum.x.tobytes()] = tried.get(minimum.x.tobytes(), -1) + 1
        if count < 2 * size:
            direction = np.where(np.arange(size) == count // 2, (-1.0) ** count, 0.0)
        else:
            direction = random.standard_normal(size)
        yield minimum, direction / math.sqrt(direction @ direction)
