"""Side episodes, which give points while a method's own search waits for its values.

Each begins from the record, and keeps away from the points that are pending. A rule lists the
proposers to try, in order: the first that has a new point gives it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cenote.solvers.common.sizes import first_window
from cenote.solvers.fronts.front_model import FrontOptimizer
from cenote.solvers.fronts.front_search import EVOLUTION, FRONT
from cenote.solvers.fronts.nsga import Population
from cenote.solvers.handover import PROPOSER, Situation
from cenote.solvers.models.initial_design import distinct_rows, remote_places
from cenote.solvers.models.model_episode import MODELS
from cenote.solvers.models.model_methods import MOST_VARIABLES
from cenote.solvers.models.model_search import ModelSearch, model_budget
from cenote.solvers.models.proposers import (
    DESIGN,
    GLOBAL_MODEL,
    TRUST_REGION,
    can_descend,
    needs_models,
)
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Array, Findings, Request, Search, Solver, Task, start_of

NEW_START = "new-start"  # the method itself, from another start
_LEAST_MODELLED = 3  # chosen: a model needs more evaluations than these


def by_new_starts(task: Task, situation: Situation) -> Sequence[str]:
    return [NEW_START]


def by_offspring(task: Task, situation: Situation) -> Sequence[str]:
    return [EVOLUTION] * situation.has_lead


def by_models(task: Task, situation: Situation) -> Sequence[str]:
    """A design until a model can be fitted; then global proposals, and a descent from each gain."""
    if not situation.has_lead:
        return []
    if situation.evaluations <= _LEAST_MODELLED:
        return [DESIGN]
    has_slope = can_descend(task) and situation.evaluations > task.dimension and not task.noisy
    is_unclaimed = has_slope and task.objectives == 1 and TRUST_REGION not in situation.know_best
    return [*[TRUST_REGION] * is_unclaimed, GLOBAL_MODEL, DESIGN]


def by_models_then_starts(task: Task, situation: Situation) -> Sequence[str]:
    """Models take time, so they serve only as many evaluations as in the method's own search."""
    is_modelled = task.dimension <= MOST_VARIABLES and not task.has_residuals
    if (
        task.noisy
        or needs_models(task)
        or (is_modelled and situation.evaluations < model_budget(task))
    ):
        return by_models(task, situation)
    return [NEW_START if task.objectives == 1 else EVOLUTION] * situation.has_lead


def side_episode(method: Solver, task: Task) -> Search[Findings]:
    if (proposer := task.handover[PROPOSER]) == NEW_START:
        samples = Samples(first_window(task))
        start = samples.points_at(remote_places(samples, np.random.default_rng(task.seed), 1))[0]
        return method(replace(task, start=start, batch=1))
    by_name = {GLOBAL_MODEL: _global_model, TRUST_REGION: _descent, EVOLUTION: _offspring}
    return by_name.get(proposer, _design)(task)


def completion(is_held: Array, task: Task) -> Search[Findings]:
    """Ask for a point that has the start's values in some variables."""
    if task.known and len(task.known[0]) > _LEAST_MODELLED and task.dimension <= MOST_VARIABLES:
        yield from _global_model(task, np.where(is_held, task.fractions(start_of(task)), np.nan))
    return (yield from _design(task))


def _design(task: Task) -> Search[Findings]:
    samples = Samples(task)
    points = samples.points_at(remote_places(samples, np.random.default_rng(task.seed), task.batch))
    if len(points):
        yield Request(points if task.noisy else distinct_rows(points))
    return Findings()


def _global_model(task: Task, held: Array | None = None) -> Search[Findings]:
    models = _models(task)
    model, state = models.global_model, task.handover.get(FRONT, {})
    if task.objectives > 1:
        model = FrontOptimizer(models.samples, models.random, state.get("model"))
    if models.samples.valid.any():
        places = model.propose(task.batch, noisy=models.noisy, held=held)
        if len(places):
            yield Request(models.samples.points_at(places))
    return Findings()


def _offspring(task: Task) -> Search[Findings]:
    yield from Population(task).generation(task.batch)
    return Findings()


def _descent(task: Task) -> Search[Findings]:
    models = _models(replace(task, batch=1))
    if models.samples.valid.any() and not models.noisy:
        models.samples.count = 0  # which keeps its requests short
        yield from models.descend(models.region_at(models.best))
    return Findings()


def _models(task: Task) -> ModelSearch:
    return ModelSearch(task, np.random.default_rng(task.seed), task.handover.get(MODELS))
