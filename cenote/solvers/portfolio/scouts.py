"""Tactics that look over the box by values alone, and name a point to descend from."""

import math

import numpy as np

from cenote.solvers.compose import relay, together, values_on_line
from cenote.solvers.escape.ledger import Ledger
from cenote.solvers.line.bracket import Bracket
from cenote.solvers.line.steps import narrow
from cenote.solvers.lipschitz.direct import Partition
from cenote.solvers.protocol import Answer, Array, Request, Search
from cenote.solvers.stochastic.evolution import Evolution, usual_population


class Scans:
    """The whole length of each axis in turn, through the best point; finer after a failure.

    This solves a function whose variables interact little, however bumpy each is.
    """

    def __init__(self, ledger: Ledger, random: np.random.Generator) -> None:
        self._ledger, self._task, self._random = ledger, ledger.task, random
        self._count = 12.0

    def propose(self) -> Search[Array | None]:
        if (best := self._ledger.best) is None:
            return None
        x, value = best.x, best.value
        for axis in self._random.permutation(self._task.dimension)[:100]:
            x, value = yield from self._scan(x, value, int(axis), settled=x is best.x)
        if value < best.value - best.tolerance:
            return x
        self._count = 2 * self._count if self._count < 1000 else 24.0
        return None

    def _scan(
        self, x: Array, value: float, axis: int, settled: bool
    ) -> Search[tuple[Array, float]]:
        task, count = self._task, int(self._count)
        low, high, here = float(task.lower[axis]), float(task.upper[axis]), float(x[axis])
        mesh = (high - low) / count

        def respond(request: Request) -> Search[Answer]:
            points = np.repeat(x[None], len(request.points), axis=0)
            points[:, axis] = request.points[:, 0]
            return (yield Request(task.clip(points)))

        def search() -> Search[tuple[float, float]]:
            places = (low + mesh * (np.arange(count) + self._random.random())).tolist()
            values = yield from values_on_line(places)
            samples = sorted([(here, value), *zip(places, values, strict=True)])
            padded = [(low, math.inf), *samples, (high, math.inf)]
            dips = sorted(
                (middle[1], index)
                for index, middle in enumerate(samples)
                if middle[1] < min(padded[index][1], padded[index + 2][1])
                and not (settled and middle[0] == here)
            )
            brackets = [
                Bracket(padded[i][0], padded[i + 2][0], samples[max(i - 1, 0) : i + 2])
                for _, i in dips[: 1 + count // 12 if count < 48 else 5]
            ]
            yield from together(narrow(bracket, 0.0, mesh / 16) for bracket in brackets)
            found = [(value, here), *((each.value, each.x) for each in brackets)]
            return min(found, key=lambda pair: pair[0])

        value, place = yield from relay(search(), respond)
        if place == here:
            return x, value
        return task.clip(np.where(np.arange(len(x)) == axis, place, x)), value


class Rectangles:
    """DIRECT, whose even sampling finds basins that nothing points to."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._task = ledger, ledger.task
        self._partition = Partition(self._task, "locally-biased", epsilon=1e-3)

    def propose(self) -> Search[Array | None]:
        partition, first = self._partition, self._partition.count
        goal = first + max(8 * self._task.dimension, first // 8)
        while partition.count < goal and not partition.exhausted:
            yield from partition.step()
        for row in first + partition.values[first : partition.count].argsort(kind="stable")[:30]:
            x, value = self._task.at(partition.centres[row]), partition.values[row]
            if value < self._ledger.ceiling or (
                value < math.inf and self._ledger.distance(x) > 0.1
            ):
                return x
        return None


class Generations:
    """CMA-ES, restarted with a growing population (Auger and Hansen 2005)."""

    def __init__(self, ledger: Ledger, random: np.random.Generator, least: int) -> None:
        self._ledger, self._task, self._random = ledger, ledger.task, random
        self._population = max(least, usual_population(self._task.dimension))
        self._evolution: Evolution | None = None
        self._offered = math.inf  # the spread when a point was last named

    def propose(self) -> Search[Array | None]:
        if self._evolution is None:
            self._evolution, self._offered = self._restart(), 0.1
        evolution = self._evolution
        for _ in range(max(1, 20 * self._task.dimension // evolution.population)):
            yield from evolution.generation()
            if evolution.spent:
                break
        if evolution.spent or evolution.cannot_reach(self._ledger.ceiling):
            self._evolution = None
        elif evolution.spread > 0.01 * self._offered:
            return None
        self._offered = evolution.spread
        return evolution.best if evolution.best_value < math.inf else None

    def _restart(self) -> Evolution:
        task, best = self._task, self._ledger.best
        mean = task.at(0.25 + 0.5 * self._random.random(task.dimension))
        if best is not None:
            mean = 0.5 * (mean + best.x)
        self._population = min(2 * self._population, 2000)
        return Evolution(task, self._random, mean, 0.2, self._population)


class Neighbourhood(Generations):
    """Small evolutions around the best point, for ridges and roughness that stop a descent."""

    def _restart(self) -> Evolution:
        best = self._ledger.best
        step = 10 ** self._random.uniform(-2.5, -1)
        mean = self._task.centre if best is None else best.x
        return Evolution(self._task, self._random, mean, step, self._population)
