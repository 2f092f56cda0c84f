"""The proposers that search by models. Each runs for one episode, and says when it can serve."""

import math

import numpy as np

from cenote.solvers.common.compose import together
from cenote.solvers.models import initial_design
from cenote.solvers.models.model_episode import ModelEpisode, Proposer
from cenote.solvers.models.model_search import NEW_RADIUS, RADIUS
from cenote.solvers.models.trust_region import TrustRegion
from cenote.solvers.protocol import Search, Task, integers_of, is_listed, unordered_of

DESIGN, PROBE = "design", "probe"
GLOBAL_MODEL, LOCAL_MODEL, TRUST_REGION = "global-model", "local-model", "trust-region"
DUE = 1e6  # the prior of a proposer whose turn has come, whatever the others have gained

# Chosen: the reward that is expected of one evaluation.
_GLOBAL_PRIOR = 0.25  # a clear gain in about three evaluations
_LOCAL_PRIOR = 0.25  # the same, so that the evidence alone decides between them
_DESCENT_PRIOR = 0.3  # a little more, so that a descent gets the first try
_MOST_FOR_DESCENT = 40  # chosen: variables; with more, a quadratic fit takes tens of milliseconds
_MOST_POLISHED = 4  # chosen: variables; with more, differences close in sooner than models
_FEW_VALUES = 16  # chosen: a variable with no more values has no slope worth following
_FAILURES = 2  # chosen: steps in a row with no gain, after which a descent gives up its turn
_FAILURES_PER_VARIABLE = 0.5  # chosen: so many more, since geometry steps seldom gain
_TIES = 2  # chosen: equal values that show plateaus; one tie may be a symmetry
_DESCENT_AFTER = 2  # tuned on BBOB instances 3 and 4: samples for each variable, before a descent
_FIRST_SIDE = 0.8  # cited (Eriksson and others 2019): of the local model's region
_LONGEST_SIDE = 1.6  # cited
_SHORTEST_SIDE = 0.5**7  # cited: below this it begins anew
_SUCCESSES = 3  # cited: in a row, that double the side
_SIDE_FAILURES = 4  # chosen: in a row, that halve it
_PROBE_AFTER = 10  # tuned on BBOB: evaluations before the values are tested for roughness
_PROBE_AFTER_PER_VARIABLE = 7  # tuned on BBOB: so many more
_PROBE_AT_LATEST = 200  # chosen: by then, a gradient in many variables is affordable
_PROBE_AFTER_ROUNDS = 5  # tuned on BBOB: with a batch, at least so many of those
_NOISE_TEST_ABOVE = 0.003  # tuned on BBOB: of the spread; a smaller error is tested later


def ordered_share(task: Task) -> float:
    """The share of the variables along which a slope means something."""
    is_coarse = integers_of(task) & (task.width <= _FEW_VALUES)
    return float(np.mean(~(is_coarse | unordered_of(task))))


def needs_models(task: Task) -> bool:
    """Whether no search by slopes or by small steps can serve."""
    return is_listed(task) or task.is_pruned


def can_descend(task: Task) -> bool:
    """Beside a choice, a descent would spend its evaluations on the first good name.

    Its steps, and the samples that its model needs, would not keep to a region. It needs exact
    values, which a pruned trial does not give.
    """
    is_ordered = not unordered_of(task).any() and task.region is None and not task.is_pruned
    return is_ordered and task.dimension <= _MOST_FOR_DESCENT and ordered_share(task) > 0


def _design(episode: ModelEpisode) -> Search[None]:
    """With no bounds there is no box to fill. The start's own minimum is wanted first."""
    task, samples, random = episode.task, episode.models.samples, episode.models.random
    if task.is_window and not (task.known or task.noisy) and can_descend(task):
        episode.notes["descends_first"] = True
        if (yield from initial_design.first_points(samples, random, RADIUS * (task.batch > 1))):
            yield from initial_design.along_axes(samples, RADIUS)
    else:
        yield from initial_design.first_design(samples, random)


def _global_model(episode: ModelEpisode, side: float | None = None) -> Search[None]:
    models, width = episode.models, episode.models.width()
    repeats = models.is_repeat_due
    searches = [models.repeat(models.samples.points[models.best])] if repeats else []
    yield from together(
        [*searches, *[models.explore(width - repeats, None, side)] * (width > repeats)]
    )


def _global_prior(episode: ModelEpisode) -> float:
    return _GLOBAL_PRIOR * bool(episode.models.samples.valid.any())


def _local_model(episode: ModelEpisode) -> Search[None]:
    """A model of the samples near the best, in a region that grows and shrinks with its success."""
    side, in_a_row = episode.notes.get("side", [_FIRST_SIDE, 0])
    yield from _global_model(episode, side)
    has_gained = not episode.evidence.idle(LOCAL_MODEL)
    in_a_row = max(in_a_row, 0) + 1 if has_gained else min(in_a_row, 0) - episode.task.batch
    if in_a_row >= _SUCCESSES or -in_a_row >= _SIDE_FAILURES:
        side, in_a_row = min(2 * side, _LONGEST_SIDE) if has_gained else side / 2, 0
    episode.notes["side"] = [side if side >= _SHORTEST_SIDE else _FIRST_SIDE, in_a_row]


def _local_prior(episode: ModelEpisode) -> float:
    has_model = episode.models.samples.valid.any() and not episode.models.noisy
    return _LOCAL_PRIOR * bool(
        has_model and ordered_share(episode.task) > 0 and not is_listed(episode.task)
    )


def _trust_region(episode: ModelEpisode) -> Search[None]:
    """Descend from the best point until a few steps in a row fail. A later episode goes on."""
    models, notes = episode.models, episode.notes
    if models.noisy:
        _record_minimum(episode, (yield from models.refine_estimate(explores=True)))
        return
    region, idle = latest_region(episode)
    most = _FAILURES + _FAILURES_PER_VARIABLE * episode.task.dimension
    idle_before, is_first = idle, notes.pop("descends_first", False)
    is_whole = is_first and episode.task.dimension <= _MOST_POLISHED

    def pause(idle: int) -> bool:
        nonlocal idle_before
        idle_before = min(idle, idle_before)
        is_over = idle - idle_before >= most or _probe_prior(episode) > 0
        return (is_over and not is_whole) or _is_on_plateau(episode)

    idle_now = yield from models.descend(region, explores=True, idle=idle, pause=pause)
    if idle_now is None:
        if (episode.archive.strict or is_whole) and region.outputs[0] < episode.archive.cutoff:
            yield from models.polish(region)
        _record_minimum(episode, region)
    notes["descent"] = region.state() | {"idle": idle_now, "best": _best_value(episode)}


def latest_region(episode: ModelEpisode) -> tuple[TrustRegion, int]:
    """The descent as it was left, moved to any better point; and for how long it has been idle."""
    samples, state = episode.models.samples, episode.notes.get("descent")
    region = episode.models.region_at(int(samples.ranking[0]))
    if not state:
        return region, 0
    distances = np.linalg.norm(samples.places - state["centre"], axis=1)
    if state["best"] == _best_value(episode):
        region.restore(state)
        region.move_to(int(np.where(samples.valid, distances, math.inf).argmin()))
        return region, state["idle"] or 0
    if (distance := float(distances[samples.ranking[0]])) < NEW_RADIUS:
        region.restore(state)
        region.radius = max(region.radius, distance)
    return region, 0


def _record_minimum(episode: ModelEpisode, region: TrustRegion) -> None:
    minimum = episode.models.minimum(region)
    if minimum and episode.archive.add(minimum) and episode.task.constrained:
        episode.notes["multipliers"] = region.multipliers.tolist()


def _best_value(episode: ModelEpisode) -> float:
    samples = episode.models.samples
    return float(samples.values[samples.ranking[0]])


def _is_on_plateau(episode: ModelEpisode) -> bool:
    """Whether several distinct points have exactly the same value, so that slopes mislead."""
    samples = episode.models.samples
    values = samples.values[samples.valid]
    return len(values) - len(np.unique(values)) >= _TIES and not episode.task.constrained


def _descent_prior(episode: ModelEpisode) -> float:
    task, samples, state = episode.task, episode.models.samples, episode.notes.get("descent")
    if episode.notes.get("descends_first") and samples.valid.any():
        return DUE
    has_slope = np.count_nonzero(samples.valid) > _DESCENT_AFTER * task.dimension
    if not (can_descend(task) and has_slope):
        return 0.0
    has_ended = state and state["idle"] is None and state["best"] == _best_value(episode)
    return 0.0 if has_ended or _is_on_plateau(episode) else _DESCENT_PRIOR * ordered_share(task)


def _probe(episode: ModelEpisode) -> Search[None]:
    probe = episode.models.probe
    yield from probe.measure()
    if probe.roughness > _NOISE_TEST_ABOVE * episode.models.samples.spread:
        yield from probe.look_for_noise()


def _probe_prior(episode: ModelEpisode) -> float:
    task, samples = episode.task, episode.models.samples
    due = min(_PROBE_AFTER + _PROBE_AFTER_PER_VARIABLE * task.dimension, _PROBE_AT_LATEST)
    is_due = samples.count >= max(due, _PROBE_AFTER_ROUNDS * task.batch) and samples.valid.any()
    return DUE * bool(is_due and episode.models.probe.errors is None and not needs_models(task))


BY_MODELS = {
    DESIGN: Proposer(_design, lambda _: 0.0),  # it comes first, and only then
    PROBE: Proposer(_probe, _probe_prior),
    GLOBAL_MODEL: Proposer(_global_model, _global_prior),
    LOCAL_MODEL: Proposer(_local_model, _local_prior),
    TRUST_REGION: Proposer(_trust_region, _descent_prior),
}
