"""What `auto` and `surrogate` do with several objectives. Each proposer's turn is one episode.

After a first design, the model proposes one point at a time. Later each fit picks ever more points,
from offspring of the front, and local descents finish the front's ends. When the model's budget is
spent, `auto` takes turns between descents into the widest gaps and NSGA-II, which cost little.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cenote.solvers.common.cache import Cache
from cenote.solvers.common.compose import relay
from cenote.solvers.common.dominance import is_nondominated, ranges_of
from cenote.solvers.fronts.finishing import MOST_MODELLED, Subproblem
from cenote.solvers.fronts.front_model import FrontOptimizer
from cenote.solvers.fronts.nsga import POPULATION, Population
from cenote.solvers.fronts.stopping_rule import StoppingRule
from cenote.solvers.handover import NO_NEW_POINT, PROPOSER
from cenote.solvers.models import initial_design
from cenote.solvers.models.gaussian_process import squared_distances
from cenote.solvers.models.model_methods import MOST_VARIABLES
from cenote.solvers.models.model_search import model_budget
from cenote.solvers.models.proposers import DESIGN, GLOBAL_MODEL
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Array, Findings, Search, Task, integers_of, is_kept, is_listed

DESCENTS, EVOLUTION = "front-descent", "nsga-ii"
FRONT = "front"  # the handover's key

# All chosen. Proposals are those of the model, since the search last began anew.
_ONE_AT_A_TIME = 45  # proposals that get a search each; with 90, real fronts gained 0.03 digits
_ENDS_AFTER = 90  # proposals, before the descents to the ends
_MODEL_BUDGET = 300  # proposals in all, for `auto`
_PER_FIT = 0.2  # of the proposals so far, that one fit serves later on
_SCREENED = 300  # offspring, among which such a fit chooses
_REFIT_AFTER = 1.1  # the growth of the evaluations, after which the parameters are fitted again
_LATE_REFIT_AFTER = 1.5  # the same once the ends are due, when a fit costs more and changes less
_REPEAT_EVERY = 12  # proposals, as for one objective; with noise, a best point is then repeated
_REPEATED_AMONG = 10  # best points, of which that is one
_GAPS_SHARE = 0.05  # of the evaluations so far, for one turn of descents into gaps
_EVOLUTION_SHARE = 1.0  # the same for NSGA-II; each turn reads the whole record, so they are long
_GENERATION = 0.1  # the same for one of its generations, whose cost hardly grows with its size
_INTERPOLATED = 0.5  # of its offspring, which lie between two neighbours on the front
_REDRAWN = 0.2  # of them, which are a parent with one variable drawn anew, to find other pieces

_FIRST_STATE = {
    "model": b"",  # its parameters
    "fitted_at": 0,  # the evaluations at their last fit
    "proposals": 0,
    "repeats": 0,
    "is_exhausted": False,  # the model has found no new point
    "has_ends": False,  # they have had a descent
}


def front_episode(task: Task, patience: int | None, *, keeps_model: bool) -> Search[Findings]:
    if (proposer := task.handover.get(PROPOSER, "")) not in _PROPOSERS:
        return Findings(handover={PROPOSER: DESIGN})
    episode = _Episode(task, keeps_model=keeps_model)
    rule = StoppingRule(task, patience)
    yield from rule.watch(_PROPOSERS[proposer](episode))
    if not (successor := episode.successor(proposer, has_asked=rule.has_asked)):
        return Findings(message=NO_NEW_POINT * (proposer != DESIGN))
    return Findings(handover={PROPOSER: successor, FRONT: episode.state})


class _Episode:
    def __init__(self, task: Task, *, keeps_model: bool) -> None:
        self.task, self.random = task, np.random.default_rng(task.seed)
        self.keeps_model = keeps_model or task.noisy
        self.state: dict[str, Any] = dict(task.handover.get(FRONT, _FIRST_STATE))

    @cached_property
    def samples(self) -> Samples:
        return Samples(self.task)

    @cached_property
    def population(self) -> Population:
        return Population(self.task)

    @property
    def count(self) -> int:
        return len(self.task.known[0]) if self.task.known else 0

    @cached_property
    def model(self) -> FrontOptimizer:
        model = FrontOptimizer(self.samples, self.random, self.state["model"])
        growth = _REFIT_AFTER if self.state["proposals"] < _ENDS_AFTER else _LATE_REFIT_AFTER
        model.refits = self.count >= growth * self.state["fitted_at"]
        self.state["fitted_at"] = self.count if model.refits else self.state["fitted_at"]
        return model

    @property
    def needs_descents(self) -> bool:
        """Only a descent meets an equality."""
        equalities = self.task.known[1].equalities if self.task.known else None
        if equalities is None or not self.can_descend:
            return False
        return bool((equalities & ~is_kept(self.task, len(equalities))).any())

    @property
    def can_descend(self) -> bool:
        return not (self.task.noisy or integers_of(self.task).all() or is_listed(self.task))

    @property
    def has_model(self) -> bool:
        is_within_budget = self.keeps_model or self.state["proposals"] < _MODEL_BUDGET
        is_able = self.task.dimension <= MOST_VARIABLES and not self.needs_descents
        return is_able and is_within_budget and not self.state["is_exhausted"]

    def successor(self, proposer: str, *, has_asked: bool) -> str | None:
        if proposer == DESIGN and not self.samples.valid.any():
            return None
        self.state["is_exhausted"] |= proposer == GLOBAL_MODEL and not has_asked
        if self.has_model:
            # With more variables a descent costs hundreds of evaluations, and so it waits.
            is_short = np.count_nonzero(~integers_of(self.task)) <= MOST_MODELLED
            is_due = self.state["proposals"] >= _ENDS_AFTER and not self.state["has_ends"]
            return DESCENTS if self.can_descend and is_short and is_due else GLOBAL_MODEL
        if proposer == EVOLUTION and not has_asked:
            return None
        is_turn = proposer != DESCENTS or (self.needs_descents and has_asked)
        return DESCENTS if self.can_descend and is_turn else EVOLUTION

    def batched(self, search: Search[object]) -> Search[object]:
        """In whole batches, with no known point evaluated again."""
        frame, cache = Samples(replace(self.task, known=None)), Cache()
        if self.task.known:
            cache.add(*self.task.known)
        return initial_design.in_whole_batches(relay(search, cache.respond), frame, self.random)


def _design(episode: _Episode) -> Search[object]:
    samples, random = episode.samples, episode.random
    design = initial_design.first_design(samples, random)
    return initial_design.in_whole_batches(design, samples, random)


def _global_model(episode: _Episode) -> Search[object]:
    task, samples, state = episode.task, episode.samples, episode.state
    done, count, model = state["proposals"], task.batch, episode.model
    if done >= (model_budget(task) if episode.keeps_model else _ONE_AT_A_TIME):
        count *= 1 + int(_PER_FIT * done / task.batch)
    repeats = int(task.noisy and done + count >= _REPEAT_EVERY * (state["repeats"] + 1))
    if count > task.batch and not task.noisy:
        population, many = episode.population, max(_SCREENED, 2 * count)
        offspring = population.offspring(many, _guesses(population, many, episode.random))
        places = model.screen(task.fractions(offspring), count) if len(offspring) else offspring
    else:
        places = model.propose(count - repeats, noisy=task.noisy)
    points = samples.points_at(places)
    if repeats:
        row = episode.random.choice(samples.ranking[:_REPEATED_AMONG])
        points = np.vstack([points, samples.points[row]])
    state |= {"model": model.state(), "proposals": done + count}
    state["repeats"] += repeats
    return initial_design.in_whole_batches(samples.evaluate(points), samples, episode.random)


def _descents(episode: _Episode) -> Search[object]:
    """To each end of the front; and once there is no model, into its widest gaps."""
    task, population, random = episode.task, episode.population, episode.random
    places, scores, ranges = _front_of(population)
    frame, episode.state["has_ends"] = population.frame, True

    def search() -> Search[None]:
        for minimized, row in enumerate(scores.argmin(axis=0).tolist()):
            subproblem = Subproblem(task, minimized, scores[row], ranges, is_limited=False)
            yield from subproblem.solved_from(population.points[row])
        share = _EVOLUTION_SHARE if episode.needs_descents else _GAPS_SHARE
        room = 0.0 if episode.has_model else share * episode.count
        for pair in _gaps(scores / ranges):
            if room <= 0:
                break
            minimized = int(random.integers(task.objectives))
            subproblem = Subproblem(task, minimized, scores[pair].mean(0), ranges, is_limited=True)
            middle = np.where(frame.integers, places[pair[0]], places[pair].mean(axis=0))
            room -= yield from subproblem.solved_from(frame.points_at(middle))

    return episode.batched(search())


def _evolution(episode: _Episode) -> Search[None]:
    population, count = episode.population, max(POPULATION, int(_GENERATION * episode.count))
    count += -count % episode.task.batch
    while population.evaluations <= _EVOLUTION_SHARE * episode.count:
        guesses = _guesses(population, count, episode.random)
        if not (yield from population.generation(count, guesses)):
            break


def _guesses(population: Population, count: int, random: np.random.Generator) -> Array:
    """Some of so many offspring. Where the front is smooth, those between neighbours lie on it."""
    places, scores, ranges = _front_of(population)
    first, second = places[_gaps(scores / ranges)[: int(_INTERPOLATED * count)].T]
    between = first + random.uniform(0.25, 0.75, (len(first), 1)) * (second - first)
    redrawn = places[random.integers(len(places), size=int(_REDRAWN * count))]
    axes = random.integers(places.shape[1], size=len(redrawn))
    redrawn[np.arange(len(redrawn)), axes] = random.random(len(redrawn))
    return np.vstack([np.where(population.frame.unordered, first, between), redrawn])


def _front_of(population: Population) -> tuple[Array, Array, Array]:
    """Its first rows: their places and scores, and the range of each objective."""
    is_best = population.excesses == population.excesses[0]
    count = np.count_nonzero(is_nondominated(population.scores[is_best]))
    scores = population.scores[:count]
    valid = population.scores[population.excesses < np.inf]
    return population.places[:count], scores, ranges_of(scores, valid)


def _gaps(shares: Array) -> Array:
    """Pairs of neighbours on a front, the widest first: no point lies nearer to their middle.

    These are the edges of the Gabriel graph (Gabriel and Sokal 1969).
    """
    squares = squared_distances(*[shares - shares[0]] * 2).astype(np.float32)
    is_empty = ((squares[:, None] + squares).min(axis=2) >= (1 - 1e-4) * squares) & (squares > 0)
    pairs = np.argwhere(np.triu(is_empty, 1))
    if not len(pairs):
        return np.zeros((1, 2), int)
    return pairs[np.argsort(-squares[*pairs.T], kind="stable")]


_PROPOSERS: dict[str, Callable[[_Episode], Search[object]]] = {
    DESIGN: _design,
    GLOBAL_MODEL: _global_model,
    DESCENTS: _descents,
    EVOLUTION: _evolution,
}
