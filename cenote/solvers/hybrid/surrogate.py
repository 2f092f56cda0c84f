"""The method that keeps its Gaussian process, however long it runs."""

from functools import partial

from cenote.solvers.common.compose import chained
from cenote.solvers.fronts.front_search import front_episode
from cenote.solvers.handover import PROPOSER
from cenote.solvers.models.model_episode import ModelEpisode
from cenote.solvers.models.model_search import model_budget
from cenote.solvers.models.proposers import BY_MODELS, DESIGN
from cenote.solvers.protocol import Findings, Search, Task


def surrogate(task: Task, *, patience: int | None = None) -> Search[Findings]:
    """Sample where a Gaussian process expects most improvement, and now and then descend."""
    return (yield from chained(partial(surrogate_episode, patience=patience), task))


def surrogate_episode(task: Task, *, patience: int | None = None) -> Search[Findings]:
    if task.objectives > 1:
        return (yield from front_episode(task, patience, keeps_model=True))
    if PROPOSER not in task.handover:
        return Findings(handover={PROPOSER: DESIGN})
    episode = ModelEpisode(task, patience or model_budget(task), strict=True)
    return (yield from episode.run(BY_MODELS))
