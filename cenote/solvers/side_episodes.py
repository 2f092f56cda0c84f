"""Side episodes, which give points while a method's own search waits for its values.

Each begins from the record, and keeps away from the points that are pending. A rule lists the
proposers to try, in order: the first that has a new point gives it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cenote.solvers.episodes import PROPOSER, Situation
from cenote.solvers.models.episode import DESIGN, GLOBAL_MODEL, MODELS, TRUST_REGION
from cenote.solvers.models.expected_improvement import Surrogate, holding
from cenote.solvers.models.methods import MOST_VARIABLES
from cenote.solvers.models.samples import Samples, squared_distances
from cenote.solvers.models.search import ModelSearch, allowance_for
from cenote.solvers.protocol import Array, Findings, Reason, Request, Search, Solver, Task, start_of
from cenote.solvers.widening import first_window

NEW_START = "new-start"  # the method itself, from another start
_CANDIDATES = 20  # chosen: random points among which each space-filling one is the most remote
_SAME = 1e-12  # derived: a squared distance that is only rounding
_MOST_AVOIDED = 500  # chosen: the latest points that it keeps away from, which bounds its cost


def by_new_starts(task: Task, situation: Situation) -> Sequence[str]:
    return [NEW_START]


def by_models(task: Task, situation: Situation) -> Sequence[str]:
    """A design until a model can be fitted; then global proposals, and a descent from each gain."""
    if not situation.has_lead:
        return []
    if situation.evaluations <= task.dimension:
        return [DESIGN]
    is_unclaimed = TRUST_REGION not in situation.know_best and not task.noisy
    return [*[TRUST_REGION] * is_unclaimed, GLOBAL_MODEL, DESIGN]


def by_models_then_starts(task: Task, situation: Situation) -> Sequence[str]:
    """Models take time, so they serve only as many evaluations as in the method's own search."""
    is_modelled = task.dimension <= MOST_VARIABLES and not task.has_residuals
    if task.noisy or (is_modelled and situation.evaluations < allowance_for(task)):
        return by_models(task, situation)
    return [NEW_START] * situation.has_lead


def side_episode(method: Solver, task: Task) -> Search[Findings]:
    if (proposer := task.handover[PROPOSER]) == NEW_START:
        start = _remote_points(first_window(task), 1)[0]
        return method(replace(task, start=start, batch=1))
    return {GLOBAL_MODEL: _global_model, TRUST_REGION: _descent}.get(proposer, _design)(task)


def completion(is_held: Array, task: Task) -> Search[Findings]:
    """Ask for a point that has the start's values in some variables."""
    held = np.where(is_held, task.fractions(start_of(task)), np.nan)
    if task.known and task.dimension < len(task.known[0]) and task.dimension <= MOST_VARIABLES:
        yield from _global_model(task, held)
    return (yield from _design(task, held))


def _design(task: Task, held: Array | None = None) -> Search[Findings]:
    yield Request(_remote_points(task, task.batch, held))
    return Findings()


def _global_model(task: Task, held: Array | None = None) -> Search[Findings]:
    samples = Samples(task)
    if samples.valid.any():
        surrogate = Surrogate(samples, np.random.default_rng(task.seed), held)
        surrogate.process.restore(task.handover.get(MODELS, {}).get("process"))
        if len(places := surrogate.propose(task.batch, np.empty((0, task.dimension)))):
            yield Request(samples.points_at(places))
    return Findings()


def _descent(task: Task) -> Search[Findings]:
    models = ModelSearch(replace(task, batch=1), np.random.default_rng(task.seed))
    if not models.samples.valid.any():
        return Findings()
    region = models.region_at(models.best)
    yield from models.descend(region)
    return Findings(reason=Reason.FINISHED)


def _remote_points(task: Task, count: int, held: Array | None = None) -> Array:
    """Each as far as it can be from the known ones, the pending ones and the others.

    This is the best-candidate sampling of Mitchell (1991). It gives fewer where few are left.
    """
    samples, random = Samples(replace(task, known=None)), np.random.default_rng(task.seed)
    taken = [each for each in (task.known and task.known[0], task.pending) if each is not None]
    places = task.fractions(np.vstack([task.centre[None][:0], *taken])[-_MOST_AVOIDED:])
    candidates = samples.snapped(
        holding(random.random((_CANDIDATES * count, task.dimension)), held)
    )
    features, chosen = samples.features(candidates)[0], list[int]()
    gaps = squared_distances(features, samples.features(places)[0]).min(axis=1, initial=np.inf)
    while len(chosen) < count and (not chosen or gaps.max() > _SAME or task.noisy):
        chosen.append(best := int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(features - features[best]).sum(axis=1))
    return samples.points_at(candidates[chosen])
