"""Goldstein and Price's descent from local minima (1971).

At a minimum x1 of f, with Hessian H, the deflated function 2 (f(x) - f(x1)) / (x - x1)'H(x - x1)
is negative exactly where f is lower. If its own minimum is positive, it is deflated in turn.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cenote.solvers.common.archive import Archive
from cenote.solvers.common.compose import relay
from cenote.solvers.common.oracle import Oracle, hessian, positive_definite
from cenote.solvers.local.line_search_descent import COARSE, descend
from cenote.solvers.local.local_search import LocalSearch
from cenote.solvers.protocol import Answer, Array, Findings, Minimum, Request, Search, T, Task

# Chosen, and checked on Barron's problems.
_FIRST_MOVE = 0.01  # of a side; much closer, the quotient is all rounding error
_LEAST_CURVATURE = 1e-6  # of the greatest, so that the divisor vanishes only at the minimum
_ITERATIONS = 50  # of a descent on a deflated function
_ITERATIONS_PER_VARIABLE = 10  # and so many more
_MOST_DEFLATED = 20  # minima that tie
_PATIENCE = 20_000  # evaluations without a gain, for each variable


class _Factor(NamedTuple):
    minimum: Minimum
    curvature: Array


def deflation(task: Task, *, depth: int = 3) -> Search[Findings]:
    """Divide each best minimum out of the function, up to `depth` times over."""
    archive = Archive(task, patience=_PATIENCE * task.dimension)
    local = LocalSearch(archive)
    plain = replace(task, has_gradient=False)

    def deflated(search: Search[T], factors: Sequence[_Factor]) -> Search[T]:
        def respond(request: Request) -> Search[Answer]:
            values = (yield request).values
            for minimum, curvature in factors:
                offsets = (request.points - minimum.x) / task.width
                values = (
                    2 * (values - minimum.value) / ((offsets @ curvature) * offsets).sum(axis=1)
                )
            return Answer(np.where(np.isfinite(values), values, math.inf))

        return relay(search, respond)

    def bottom(x: Array) -> Search[Minimum | None]:
        oracle = Oracle(plain)
        point = yield from oracle.at(x)
        if point.value == math.inf:
            return None
        most = _ITERATIONS + _ITERATIONS_PER_VARIABLE * len(x)
        return (yield from descend(oracle, point, xtol=COARSE, iterations=most)).minimum

    def curvature_at(x: Array) -> Search[Array]:
        oracle = Oracle(plain)
        curvature = yield from hessian(oracle, (yield from oracle.at(x)))
        return positive_definite(curvature, _LEAST_CURVATURE)

    def leave(minimum: Minimum, factors: list[_Factor], moves: Sequence[Array]) -> Search[bool]:
        """Deflate at a minimum of the function so far, and tell whether that led lower."""
        factors = [
            *factors,
            _Factor(minimum, (yield from deflated(curvature_at(minimum.x), factors))),
        ]
        for move in moves:
            x = task.clip(minimum.x + move)
            end = (yield from deflated(bottom(x), factors)) if (x != minimum.x).any() else None
            if end is None:
                continue
            if (yield from local.minimize(end.x)).reward == 1:
                return True
            if len(factors) < depth and (yield from leave(end, factors, [move, -move])):
                return True
        return False

    def search() -> Search[None]:
        if not (yield from local.first_minimum()):
            return
        axes = np.diag(_FIRST_MOVE * task.width)
        left: set[Minimum] = set()
        while waiting := [each for each in archive.incumbents[:_MOST_DEFLATED] if each not in left]:
            left.add(waiting[0])
            yield from leave(waiting[0], [], [*axes, *-axes])
        yield from local.polish(now=True)

    yield from archive.monitor(search())
    return archive.findings(f"deflating to depth {depth} finds nothing lower; nothing is proven")
