"""Grid search, then grids of 3^n points and half the mesh around the best (Bures Ramirez 1968).

The nodes are numbered, and taken with a stride a that is coprime to their count, as in Korobov's
lattice rules (1959). So each comes once, and however few are evaluated, they cover the box.
"""

import functools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from cenote.solvers.common.cache import Cache
from cenote.solvers.common.compose import MOST_COORDINATES
from cenote.solvers.common.ranking import Incumbent
from cenote.solvers.protocol import Array, Findings, Reason, Request, Search, Task

# Chosen, not tuned.
_POINTS = 5000  # by default: a second or so of a cheap function
_MOST_PER_VARIABLE = 101  # by default, since zooms do the rest
_ZOOMS = 24  # which gain seven digits
_MOST_ZOOMED_VARIABLES = 6  # a zoom costs 3^n evaluations
_CHUNK = 4096  # points in a request
_PATIENCE = 1_000_000  # evaluations without a budget
_CANDIDATES = 32  # digits of the stride that are compared
_PREFIX = 48  # first nodes, on which they are compared


def grid(task: Task, *, points: int | None = None, zooms: int | None = None) -> Search[Findings]:
    """Try every combination of `points` values of each variable, then halve the mesh."""
    count = points or max(2, min(_MOST_PER_VARIABLE, int(_POINTS ** (1 / task.dimension))))
    if zooms is None:
        zooms = _ZOOMS if points is None and task.dimension <= _MOST_ZOOMED_VARIABLES else 0
    best, cache, asked = Incumbent(task.lower), Cache(), 0

    def sweep(chunks: Iterable[Array], remembered: bool) -> Search[None]:
        nonlocal asked
        for chunk in chunks:
            enough = (
                "the grid is too large to finish without a budget" if asked >= _PATIENCE else None
            )
            request = Request(
                chunk, findings=lambda: Findings(reason=Reason.STALLED), enough=enough
            )
            answer = (yield from cache.respond(request)) if remembered else (yield request)
            asked += len(chunk)
            best.take(task, request.points, answer)

    ticks = np.linspace(task.lower, task.upper, count)
    nodes = (np.take_along_axis(ticks, each, 0) for each in _spread_out(count, task.dimension))
    yield from sweep(nodes, remembered=False)
    mesh = task.width / (count - 1)
    for _ in range(zooms if best.value < math.inf else 0):
        mesh = mesh / 2
        ticks = task.clip(best.x + np.outer([-1, 0, 1], mesh))
        nodes = (np.take_along_axis(ticks, each, 0) for each in _spread_out(3, task.dimension))
        yield from sweep(nodes, remembered=True)
    zoomed = f", and {zooms} finer ones around its best," if zooms else ""
    message = f"the grid of {count} values of each variable{zoomed} is searched"
    return Findings(reason=Reason.CONVERGED, message=message)


def _spread_out(count: int, dimension: int) -> Iterator[Array]:
    """Every combination of indices once, in chunks: the digits, in base `count`, of k a."""
    stride, total = _stride(count, dimension), count**dimension
    chunk = min(_CHUNK, MOST_COORDINATES // dimension)
    for first in range(0, total, chunk):
        yield _multiples(np.arange(first, min(first + chunk, total)), stride, count)


def _multiples(factors: Array, stride: Array, base: int) -> Array:
    """Long multiplication, from the lowest digit. They start from the middle of the grid."""
    digits, carry = np.empty((len(factors), len(stride)), dtype=int), 0 * factors
    for axis, digit in enumerate(stride.tolist()):
        carry, digits[:, axis] = np.divmod(factors * digit + carry + base // 2, base)
    return digits


@functools.cache
def _stride(count: int, dimension: int) -> Array:
    """Chosen digit by digit, for the least wrap-around discrepancy (Hickernell 1998) at first."""
    random, factors = np.random.default_rng(0), np.arange(_PREFIX)
    stride, carry = np.empty(dimension, dtype=int), 0 * factors
    closeness = weights = (1.0 + np.maximum.outer(factors, factors)) ** -2  # early pairs count most
    for axis in range(dimension):
        digits = random.permutation(count)
        # A lowest digit that shares a factor with the count would leave nodes out.
        digits = digits[(np.gcd(digits, count) == 1) | (axis > 0)][:_CANDIDATES]
        carries, indices = np.divmod(np.outer(digits, factors) + carry + count // 2, count)
        gaps = np.abs(indices[:, :, None] - indices[:, None]) / count
        kernels = 1.5 - gaps * (1 - gaps)
        alone = (kernels * weights).sum(axis=(1, 2))
        best = int((alone * (kernels * closeness).sum(axis=(1, 2))).argmin())
        stride[axis], carry, closeness = digits[best], carries[best], closeness * kernels[best]
        closeness /= closeness.max()
    return stride
