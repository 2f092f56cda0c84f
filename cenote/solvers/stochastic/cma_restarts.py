"""CMA-ES, restarted with twice the population each time (Auger and Hansen 2005)."""

import math
from collections.abc import Iterator

import numpy as np

from cenote.solvers.common.archive import Archive
from cenote.solvers.common.compose import reporting, together, values_at
from cenote.solvers.protocol import Array, Findings, Minimum, Search, Task, start_of
from cenote.solvers.stochastic.cma import Cma, default_population

_SIGMA = 0.2  # chosen: of the box, so that its ends are within three s.d.s of its centre
_MOST_POPULATION = 2048  # chosen: a limit
_IDLE_RUNS = 2  # chosen: runs without a gain that are enough
_ROUNDING = 1e-13  # derived: a few hundred roundings
_TIE = 1e-9  # chosen: of the first generation's range of values
_LEAST_SIGMA = 1e-6  # chosen: of the box


def populations(first: int) -> Iterator[int]:
    """Of one run after another."""
    while True:
        yield first
        first = min(2 * first, max(first, _MOST_POPULATION))


def cma_es(task: Task, *, step: float = _SIGMA, population: int | None = None) -> Search[Findings]:
    """Sample from a normal distribution that learns the shape of the best values."""
    random, archive = np.random.default_rng(task.seed), Archive(task, 0, strict=True)
    idle = 0

    def search() -> Search[None]:
        nonlocal idle
        mean, sigma = start_of(task), _first_sigma(task, step)
        level = float((yield from values_at(mean[None]))[0]) if task.batch == 1 else math.nan
        for size in populations(population or default_population(task.dimension)):
            # With noise, the mean is evaluated twice in each generation, for an estimate there.
            spare = 2 * task.noisy
            cma = Cma(task, random, mean, sigma, size + -(size + spare) % task.batch)
            while not cma.has_ended(archive.cutoff):
                repeats = [values_at(np.tile(cma.mean, (spare, 1)))] * task.noisy
                yield from together([cma.generation(), *repeats])
                level = level if math.isfinite(level) else cma.best.value
            tolerance = _TIE * abs(level - cma.best.value) + _ROUNDING * abs(cma.best.value)
            found = Minimum(cma.best.x, cma.best.value, tolerance)
            idle = 0 if cma.best.value < math.inf and archive.add(found) else idle + 1
            mean, sigma = task.at(random.random(task.dimension)), step

    def enough() -> str | None:
        return f"no better optimum in the last {idle} restarts" if idle >= _IDLE_RUNS else None

    yield from reporting(search(), archive.findings, enough)
    return archive.findings()


def _first_sigma(task: Task, step: float) -> float:
    """No wider than the best known points lie from the start."""
    if task.known is None or len(task.known[0]) < 4 * (count := default_population(task.dimension)):
        return step
    points, answer = task.known
    best: Array = task.fractions(points[answer.values.argsort(kind="stable")[:count]])
    offsets = best - task.fractions(start_of(task))
    return min(step, max(math.sqrt(np.square(offsets).mean()), _LEAST_SIGMA))
