"""The default method: a table of proposers, of which the evidence picks one for each episode.

A black box is searched by the proposers in `models.proposers`, and by the portfolio of local
searches. Models are dropped when they no longer gain, and the portfolio then runs to the end.
With a formula or a gradient it does so from the start. For least squares, see `squares/`;
for several objectives, `fronts/`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cenote.solvers.common.archive import Archive
from cenote.solvers.common.cache import Cache
from cenote.solvers.common.compose import chained, relay, until
from cenote.solvers.common.roughness import difference_step
from cenote.solvers.constrained.mixed_local_search import local_search_for
from cenote.solvers.fronts.front_search import front_episode
from cenote.solvers.handover import PROPOSER, is_side
from cenote.solvers.hybrid.portfolio import portfolio
from cenote.solvers.hybrid.surrogate import surrogate_episode
from cenote.solvers.local.local_search import LocalSearch
from cenote.solvers.local.recorded_curvature import RecordedCurvature
from cenote.solvers.models import initial_design
from cenote.solvers.models.model_episode import ModelEpisode, Proposer
from cenote.solvers.models.model_methods import MOST_VARIABLES
from cenote.solvers.models.model_search import SAME_PLACE
from cenote.solvers.models.proposers import (
    BY_MODELS,
    DESIGN,
    DUE,
    GLOBAL_MODEL,
    LOCAL_MODEL,
    TRUST_REGION,
    latest_region,
    needs_models,
)
from cenote.solvers.protocol import Answer, Findings, Search, Task
from cenote.solvers.squares.least_squares import restarted

PORTFOLIO = "portfolio"
_PLAIN_STEP = 2e-8  # derived: a difference over the oracle's own was widened for rough values
_PATIENCE = 600  # tuned on BBOB: evaluations without a gain, for each variable and one more
_SMOOTH_PRIOR = 0.5  # chosen: the portfolio's expected reward, where finite differences work
_ROUGH_PRIOR = 0.03  # chosen: and where they do not
_MODELS_IDLE = 75  # tuned on BBOB: evaluations of the models with no gain, after which they end
_MOST_MODELLED = 2  # chosen: model budgets, after which they end in any case
_TURN = 60  # chosen: evaluations of the portfolio with no gain, for each variable and one more


def descends_by_residuals(task: Task) -> bool:
    return task.has_residuals and task.integers is None and not task.noisy


def auto(task: Task, *, batch: int = 1, patience: int | None = None) -> Search[Findings]:
    """Search globally with what suits the task. Only a proof ends it; see `Request.enough`."""
    return (yield from chained(partial(auto_episode, batch=batch, patience=patience), task))


def auto_episode(task: Task, *, batch: int = 1, patience: int | None = None) -> Search[Findings]:
    task, proposer = replace(task, batch=max(batch, task.batch)), task.handover.get(PROPOSER)
    if task.objectives > 1:
        return (yield from front_episode(task, patience, keeps_model=False))
    if needs_models(task):
        return (yield from surrogate_episode(task, patience=patience))
    if descends_by_residuals(task):
        return (yield from restarted(task, patience))
    most_idle = patience or _PATIENCE * (task.dimension + 1)
    if proposer not in PROPOSERS:
        curvature = RecordedCurvature(task)
        is_opaque = task.noisy or not (task.has_gradient or task.enclose)
        if is_opaque and not curvature and not is_side(task):
            return Findings(handover={PROPOSER: DESIGN})
        local = local_search_for(Archive(replace(task, known=None), most_idle))
        if curvature and not is_side(task):  # a descent by differences has shown that they work
            local.curvature = curvature
            local.least_step = curvature.difference * (curvature.difference > _PLAIN_STEP)
        return (
            yield from portfolio(local, np.random.default_rng(task.seed), local.first_minimum())
        )
    episode = ModelEpisode(task, most_idle)
    if episode.models.noisy:  # ties prove nothing, and gains soon end
        episode.archive.strict, episode.archive.patience = True, patience or episode.models.budget
    return (yield from _portfolio(episode) if proposer == PORTFOLIO else episode.run(PROPOSERS))


def _design(episode: ModelEpisode) -> Search[None]:
    """Finite differences come first where there are too many variables for a model.

    So they do on smooth values that may be extrapolated, which a later episode would not know.
    """
    models, task = episode.models, episode.task
    is_wide = task.dimension > MOST_VARIABLES
    is_extrapolated = task.is_extrapolated and task.integers is None and task.region is None
    if not models.noisy and (is_wide or is_extrapolated):
        if not (yield from initial_design.first_points(models.samples, models.random, 0.0)):
            return
        yield from models.probe.measure()
        if is_wide or models.probe.allows_differences:
            episode.notes["has_no_models"] = True
            return
    yield from BY_MODELS[DESIGN].run(episode)


def _has_no_models(episode: ModelEpisode) -> bool:
    return "has_no_models" in episode.notes and not episode.models.noisy


def _portfolio(episode: ModelEpisode) -> Search[Findings]:
    """For a turn, while the values are rough and a model may yet gain; else to the end."""
    models, archive = episode.models, episode.archive
    local = local_search_for(archive)
    yield from archive.monitor(models.batched(_size_differences(episode, local)), episode.findings)
    if models.noisy:
        return episode.handed_over(PROPOSERS)
    search = portfolio(local, models.random, _first_descent(episode, local), models.probe.remark)
    if models.probe.allows_differences or not PROPOSERS[GLOBAL_MODEL].prior(episode):
        return (yield from search)
    began, most = archive.evaluations, _TURN * (episode.task.dimension + 1)
    findings = yield from until(
        episode.crediting_gains(search),
        lambda _: (
            "over" * (min(episode.evidence.idle(PORTFOLIO), archive.evaluations - began) >= most)
        ),
    )
    episode.notes["multipliers"] = findings.multipliers
    episode.notes.pop("descent", None)
    return episode.handed_over(PROPOSERS)


def _size_differences(episode: ModelEpisode, local: LocalSearch) -> Search[None]:
    """To the roughness that was measured, once it is known not to be noise."""
    probe, samples, notes = episode.models.probe, episode.models.samples, episode.notes
    yield from probe.look_for_noise()
    if not (probe.errors is None or probe.smooth or samples.integers.all() or "step" in notes):
        x, outputs = samples.points[best := samples.ranking[0]], samples.outputs[best]
        notes["step"] = yield from difference_step(episode.task, x, outputs, probe.errors)
        episode.archive.least_tolerance = 2 * probe.roughness
        episode.archive.least_radius = SAME_PLACE * (not probe.allows_differences)
    local.least_step = notes.get("step", 0.0)


def _first_descent(episode: ModelEpisode, local: LocalSearch) -> Search[Any] | None:
    """From the best sample, which is not evaluated again, with the trust region's curvature."""
    samples, cache = episode.models.samples, Cache()
    if not samples.valid.any():
        return None
    best = samples.ranking[:1]
    answer, x = Answer(samples.values[best]), samples.points[best[0]]
    if len(samples.equalities):
        answer.constraints, answer.equalities = samples.outputs[best, 1:], samples.equalities
    cache.add(samples.points[best], answer)
    if "descent" not in episode.notes:
        return relay(local.from_start(x), cache.recall)
    region = latest_region(episode)[0]
    hessian = region.hessian if region.hessian.any() else None
    return relay(local.minimize(x, 0.0, region.radius, hessian), cache.recall)


def _portfolio_prior(episode: ModelEpisode) -> float:
    models = episode.models
    if _has_no_models(episode) or not models.samples.valid.any():
        return DUE
    if models.noisy or models.probe.errors is None:
        return 0.0
    return _SMOOTH_PRIOR if models.probe.allows_differences else _ROUGH_PRIOR


def _while_gaining(prior: Callable[[ModelEpisode], float], episode: ModelEpisode) -> float:
    """A model's prior, or zero once the portfolio can serve and the models have long been idle."""
    if not _portfolio_prior(episode):
        return prior(episode)
    idle = sum(map(episode.evidence.idle, (GLOBAL_MODEL, LOCAL_MODEL)))
    is_spent = episode.archive.evaluations > _MOST_MODELLED * episode.models.budget
    return 0.0 if idle >= _MODELS_IDLE or is_spent or _has_no_models(episode) else prior(episode)


PROPOSERS = {
    **BY_MODELS,
    **{
        name: Proposer(BY_MODELS[name].run, partial(_while_gaining, BY_MODELS[name].prior))
        for name in (GLOBAL_MODEL, LOCAL_MODEL, TRUST_REGION)
    },
    DESIGN: Proposer(_design, BY_MODELS[DESIGN].prior),
    PORTFOLIO: Proposer(_portfolio, _portfolio_prior),
}
