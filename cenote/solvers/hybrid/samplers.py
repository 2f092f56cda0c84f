"""Samplers, which look over the box by values alone and name a start for the local search."""

import math

import numpy as np

from cenote.solvers.common.archive import Archive
from cenote.solvers.common.compose import relay, together, values_on_line
from cenote.solvers.line.bracket import Bracket
from cenote.solvers.line.line_steps import narrow
from cenote.solvers.lipschitz.direct import Partition
from cenote.solvers.protocol import Answer, Array, Request, Search
from cenote.solvers.stochastic.cma import Cma, default_population
from cenote.solvers.stochastic.cma_restarts import populations

# Tuned by hand on Barron's 13 problems and on BBOB instances 3 to 14.
_FIRST_SCAN = 16  # samples on an axis; twice as many after each failure
_LONGEST_SCAN = 1000  # after which they begin anew
_MOST_SCANNED = 100  # axes in one turn
_MOST_REFINED = 5  # local minima of one scan
_SCAN_XTOL = 1 / 16  # of its mesh, since the local search does the rest
_DIRECT_EPSILON = 1e-3  # ten times Jones's, since the local search does the refining
_DIRECT_TURN = 8  # evaluations in a turn, for each variable
_DIRECT_GROWTH = 8  # or one for so many before
_MOST_CANDIDATES = 30  # of DIRECT's new centres, as starts
_UNEXPLORED = 0.1  # of a side, from a start to the known minima
_CMA_TURN = 20  # evaluations in a turn, for each variable
_CMA_SIGMA = 0.17  # of the box, at first
_FIRST_OFFER = 0.1  # of the box: the spread from which shrinking is counted
_NEXT_OFFER = 0.01  # a run names a start each time that its spread has shrunk so much
_INSET = 0.25  # of a side, from a first mean to the bounds


class CoordinateScan:
    """The whole length of each axis in turn, through the best point; finer after a failure.

    This solves a function whose variables interact little, however bumpy each is.
    """

    def __init__(self, archive: Archive, random: np.random.Generator) -> None:
        self._archive, self._task, self._random = archive, archive.task, random
        self._count = _FIRST_SCAN

    def propose(self) -> Search[Array | None]:
        if (best := self._archive.best) is None:
            return None
        x, value = best.x, best.value
        for axis in self._random.permutation(self._task.dimension)[:_MOST_SCANNED]:
            x, value = yield from self._scan(x, value, int(axis), at_minimum=x is best.x)
        if value < best.value - best.tolerance:
            return x
        self._count = 2 * (self._count if self._count < _LONGEST_SCAN else _FIRST_SCAN)
        return None

    def _scan(
        self, x: Array, value: float, axis: int, at_minimum: bool
    ) -> Search[tuple[Array, float]]:
        task, count = self._task, self._count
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
            minima = sorted(
                (middle[1], index)
                for index, middle in enumerate(samples)
                if middle[1] < min(padded[index][1], padded[index + 2][1])
                and not (at_minimum and middle[0] == here)
            )
            brackets = [
                Bracket(padded[i][0], padded[i + 2][0], samples[max(i - 1, 0) : i + 2])
                for _, i in minima[: min(1 + count // _FIRST_SCAN, _MOST_REFINED)]
            ]
            yield from together(narrow(bracket, 0.0, mesh * _SCAN_XTOL) for bracket in brackets)
            found = [(value, here), *((each.value, each.x) for each in brackets)]
            return min(found, key=lambda pair: pair[0])

        value, place = yield from relay(search(), respond)
        if place == here:
            return x, value
        return task.clip(np.where(np.arange(len(x)) == axis, place, x)), value


class DirectL:
    """DIRECT-L (Gablonsky and Kelley 2001), whose even sampling finds hidden basins."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._task = archive, archive.task
        self._partition = Partition(self._task, "locally-biased", _DIRECT_EPSILON)

    def propose(self) -> Search[Array | None]:
        partition, first = self._partition, self._partition.count
        goal = first + max(_DIRECT_TURN * self._task.dimension, first // _DIRECT_GROWTH)
        while partition.count < goal and not partition.exhausted:
            yield from partition.step()
        order = partition.values[first : partition.count].argsort(kind="stable")
        for row in first + order[:_MOST_CANDIDATES]:
            x, value = self._task.at(partition.centres([row])[0]), partition.values[row]
            is_unexplored = value < math.inf and self._archive.distance(x) > _UNEXPLORED
            if value < self._archive.cutoff or is_unexplored:
                return x
        return None


class RestartedCma:
    """CMA-ES, restarted with a growing population (Auger and Hansen 2005)."""

    def __init__(self, archive: Archive, random: np.random.Generator, least: int) -> None:
        self._archive, self._task, self._random = archive, archive.task, random
        self._populations = populations(2 * max(least, default_population(self._task.dimension)))
        self._cma: Cma | None = None
        self._offered = math.inf  # the spread when a point was last named

    def propose(self) -> Search[Array | None]:
        if self._cma is None:
            self._cma, self._offered = self._restart(), _FIRST_OFFER
        cma = self._cma
        for _ in range(max(1, _CMA_TURN * self._task.dimension // cma.population)):
            yield from cma.generation()
            if cma.has_stopped:
                break
        if cma.has_ended(self._archive.cutoff):
            self._cma = None
        elif cma.spread > _NEXT_OFFER * self._offered:
            return None
        self._offered = cma.spread
        return cma.best.x if cma.best.value < math.inf else None

    def _restart(self) -> Cma:
        task, best = self._task, self._archive.best
        mean = task.at(_INSET + (1 - 2 * _INSET) * self._random.random(task.dimension))
        if best is not None:
            mean = 0.5 * (mean + best.x)
        return Cma(task, self._random, mean, _CMA_SIGMA, next(self._populations))
