"""NSGA-II, the genetic algorithm of Deb, Pratap, Agarwal and Meyarivan (2002).

Parents win tournaments of two. Their offspring come from simulated binary crossover and polynomial
mutation (Deb and Agrawal 1995). The best of both survive, in the order of `pareto_ranking`.
A choice with no order is inherited whole, and mutates to any other.
"""

from dataclasses import replace

import numpy as np

from cenote.solvers.common.cache import keys_of
from cenote.solvers.common.dominance import pareto_ranking
from cenote.solvers.common.sampling import VALID_POINT_TRIES
from cenote.solvers.fronts.stopping_rule import StoppingRule
from cenote.solvers.handover import NO_NEW_POINT
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, Task, scores_in

POPULATION = 100  # cited
_CROSSOVER = 0.9  # cited: the share of offspring with two parents
_CROSSED = 0.5  # cited: the share of their variables that are blended
_CROSSOVER_INDEX = 20.0  # cited: the larger, the nearer an offspring lies to its parents
_MUTATION_INDEX = 20.0  # cited: likewise
_MOST_MUTATED = 0.5  # chosen: of the variables, where 1 / n would be all of them
_TRIES = 10  # chosen: at offspring that are new points; the last half are drawn anywhere


def nsga_ii(
    task: Task, *, population: int = POPULATION, patience: int | None = None
) -> Search[Findings]:
    """Evolve a population towards the front of the task's objectives."""
    pool = Population(task, population)

    def search() -> Search[None]:
        count = population + -population % task.batch
        while (yield from pool.generation(count)):
            if not pool.has_valid and pool.evaluations >= sum(VALID_POINT_TRIES):
                return

    yield from StoppingRule(task, patience).watch(search())
    return Findings(message=NO_NEW_POINT * pool.has_valid)


class Population:
    """From best to worst. It begins as the best of the task's known points."""

    def __init__(self, task: Task, size: int = POPULATION) -> None:
        self._task, self._size, self._random = task, size, np.random.default_rng(task.seed)
        self.frame = Samples(replace(task, known=None))
        self.points, self.places, self.scores = (
            self.frame.points,
            self.frame.places,
            self.frame.scores,
        )
        self.excesses, self.evaluations = np.empty(0), 0
        self._taken = set(() if task.pending is None else keys_of(task.pending))
        if task.known:
            is_inside = task.holds(task.known[0])
            self._select(task.known[0][is_inside], task.known[1][is_inside])

    @property
    def has_valid(self) -> bool:
        return bool((self.excesses < np.inf).any())

    def generation(self, count: int, guesses: Array | None = None) -> Search[bool]:
        """Evaluate so many new points, among them any `guesses`. False if none comes up."""
        if len(points := self.offspring(count, guesses)):
            self._select(points, (yield Request(points)))
            self.evaluations += len(points)
        return bool(len(points))

    def offspring(self, count: int, guesses: Array | None = None) -> Array:
        """At most so many points. None has been taken before, unless the task is noisy."""
        task, frame, found = self._task, self.frame, dict[bytes, Array]()
        first = frame.places if guesses is None else frame.points_at(guesses)
        if task.start is not None and not self.evaluations:
            first = np.vstack(
                [np.where(frame.integers, task.stepped(task.start), task.start), first]
            )
        for attempt in range(_TRIES):
            has_parents = self.has_valid and len(self.places) >= self._size and attempt < _TRIES / 2
            wanted = count - len(found) + count * bool(attempt)
            places = self._bred(wanted) if has_parents else frame.drawn(wanted, self._random)
            points = np.vstack([first, frame.points_at(places)])
            if task.region is not None:
                points, is_found = task.region.nearest(points, task.lower, task.upper)
                points = points[is_found]
            pairs = zip(keys_of(points), points, strict=True)
            found |= {key: x for key, x in pairs if key not in self._taken}
            if len(found) >= count:
                break
        repeats = points[: (count - len(found)) * task.noisy] if len(found) < count else ()
        return np.reshape([*found.values(), *repeats][:count], (-1, task.dimension))

    def _bred(self, count: int) -> Array:
        random, unordered = self._random, self.frame.unordered
        shape = (count, self._task.dimension)
        first, second = self.places[random.integers(len(self.places), size=(2, 2, count)).min(1)]
        is_crossed = (random.random(shape) < _CROSSED) & (random.random((count, 1)) < _CROSSOVER)
        spreads = np.where(unordered, 1.0, crossover_spreads(random.random(shape)))
        spreads *= random.choice([-1.0, 1.0], shape)
        places = np.where(is_crossed, 0.5 * (first + second + spreads * (first - second)), first)
        steps = mutation_steps(random.random(shape))
        # An integer with few values would round a small step away.
        least = self.frame.integers / self._task.width
        steps = np.where(np.abs(steps) < least, np.sign(steps) * least, steps)
        mutated = np.where(unordered, random.random(shape), places + steps)
        is_mutated = random.random(shape) < min(1 / shape[1], _MOST_MUTATED)
        return np.asarray(np.where(is_mutated, mutated, places).clip(0.0, 1.0))

    def _select(self, points: Array, answer: Answer) -> None:
        task = self._task
        self._taken.update(keys_of(points))
        points = np.vstack([self.points, points])
        scores = np.vstack([self.scores, scores_in(answer, task)])
        excesses = np.append(self.excesses, answer.excesses)
        rows = pareto_ranking(scores, excesses)[: self._size]
        self.points, self.scores, self.excesses = points[rows], scores[rows], excesses[rows]
        self.places = task.fractions(self.points)


def crossover_spreads(chances: Array) -> Array:
    """The quantiles of b: how far two offspring lie apart, over how far their parents do.

    Its density is (i + 1) b^i / 2 below 1, and (i + 1) / (2 b^(i + 2)) above, for the index i.
    """
    bases = np.where(chances < 0.5, 2 * chances, 0.5 / (1 - chances))
    return np.asarray(bases ** (1 / (_CROSSOVER_INDEX + 1)))


def mutation_steps(chances: Array) -> Array:
    """The quantiles of a step d, in sides. Its density is (i + 1) (1 - |d|)^i / 2."""
    sizes = 1 - (2 * np.minimum(chances, 1 - chances)) ** (1 / (_MUTATION_INDEX + 1))
    return np.asarray(np.where(chances < 0.5, -sizes, sizes))
