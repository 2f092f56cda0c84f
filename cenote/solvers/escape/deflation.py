"""Goldstein and Price's descent from local minima (1971).

At a minimum x1 of f, with Hessian H, the deflated function 2 (f(x) - f(x1)) / (x - x1)'H(x - x1)
is negative exactly where f is lower. If its own minimum is positive, it is deflated in turn.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cenote.solvers.compose import relay
from cenote.solvers.escape.ledger import Ledger
from cenote.solvers.escape.restarts import first_minimum
from cenote.solvers.escape.settling import Settler
from cenote.solvers.local.descent import ROUGH, descend
from cenote.solvers.oracle import Surface, hessian, positive_definite
from cenote.solvers.protocol import Answer, Array, Findings, Minimum, Request, Search, T, Task

_DEPARTURE = 0.01  # of a side; much closer, the quotient is all rounding error


class _Factor(NamedTuple):
    minimum: Minimum
    curvature: Array


def deflation(task: Task, *, depth: int = 3) -> Search[Findings]:
    """Divide each best minimum out of the function, up to `depth` times over."""
    ledger = Ledger(task, patience=20_000 * task.dimension)
    settler = Settler(ledger)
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
        surface = Surface(plain)
        point = yield from surface.at(x)
        if point.value == math.inf:
            return None
        return (yield from descend(surface, point, xtol=ROUGH, iterations=50 + 10 * len(x))).minimum

    def curvature_at(x: Array) -> Search[Array]:
        surface = Surface(plain)
        return positive_definite((yield from hessian(surface, (yield from surface.at(x)))), 1e-6)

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
            if (yield from settler.settle(end.x)).reward == 1:
                return True
            if len(factors) < depth and (yield from leave(end, factors, [move, -move])):
                return True
        return False

    def search() -> Search[None]:
        if not (yield from first_minimum(settler)):
            return
        axes = np.diag(_DEPARTURE * task.width)
        left: set[Minimum] = set()
        while waiting := [each for each in ledger.level[:20] if each not in left]:
            left.add(waiting[0])
            yield from leave(waiting[0], [], [*axes, *-axes])
        yield from settler.polish(now=True)

    yield from ledger.watch(search())
    return ledger.findings(f"deflating to depth {depth} finds nothing lower; nothing is proven")
