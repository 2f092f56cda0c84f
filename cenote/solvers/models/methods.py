"""The methods that search by models alone."""

from dataclasses import replace
from functools import partial

import numpy as np

from cenote.solvers.compose import reporting
from cenote.solvers.episodes import NO_NEW_POINT, PROPOSER, chained
from cenote.solvers.models import design
from cenote.solvers.models.episode import DESIGN, GLOBAL_MODEL, TRUST_REGION, ModelEpisode
from cenote.solvers.models.search import COARSE, FINE, Candidate, ModelSearch, allowance_for
from cenote.solvers.models.trust_region import TrustRegion
from cenote.solvers.protocol import Findings, Reason, Search, Task
from cenote.solvers.verdict import ended_at, minding_failures

MOST_VARIABLES = 100  # chosen: a fit then takes about a tenth of a second
_PROPOSALS, _PROPOSALS_PER_VARIABLE = 10, 4  # chosen: global ones, between descents
_NOISY = "with noise, further evaluations refine the answer only slowly"


@minding_failures
def trust_region(task: Task, *, step: float | None = None, xtol: float = FINE) -> Search[Findings]:
    """Descend on quadratic models of the values and the constraints, with no derivatives."""
    models = ModelSearch(task, np.random.default_rng(task.seed), step)

    def search() -> Search[TrustRegion | None]:
        if not (yield from models.begin()):
            return None
        region = yield from models.first_region()
        yield from models.descend(region, max(xtol, COARSE))
        yield from models.polish(region, xtol)
        while models.noisy:
            yield from models.refine_estimate(explores=False)
        return region

    def enough() -> str | None:
        return _NOISY if models.noisy and models.samples.count >= models.allowance else None

    def so_far() -> Findings:
        return Findings(reason=Reason.CONVERGED, message=models.probe.remark)

    region = yield from reporting(models.batched(search()), so_far, enough)
    if not (region and (minimum := models.minimum(region))):
        return Findings(reason=Reason.STALLED)
    if models.probe.allows_differences:
        is_narrow = region.radius <= max(xtol, COARSE)
        findings = ended_at(minimum, is_narrow, "converged to a local optimum")
    else:
        cause = "" if models.samples.integers.all() else ", as the values are rough or flat"
        findings = ended_at(minimum, not models.is_spent, f"the descent gains no more{cause}")
    return replace(findings, multipliers=region.multipliers.tolist() if task.constrained else None)


def surrogate(task: Task, *, patience: int | None = None) -> Search[Findings]:
    """Sample where a Gaussian process expects most improvement, and now and then descend."""
    return (yield from chained(partial(surrogate_episode, patience=patience), task))


def surrogate_episode(task: Task, *, patience: int | None = None) -> Search[Findings]:
    """A design; then global proposals and a descent from the best of them, in turn."""
    if PROPOSER not in task.handover:
        return Findings(handover={PROPOSER: DESIGN})
    episode = ModelEpisode(task, patience or allowance_for(task), strict=True)
    models, archive, samples = episode.models, episode.archive, episode.models.samples
    arguments = dict(episode.arguments)

    def first_design() -> Search[str | None]:
        if not (yield from models.begin(with_neighbours=False)):
            return None
        lacking = 2 * task.dimension + 2 - len(samples.points)
        yield from design.space_filling(samples, episode.random, max(lacking, 0))
        return GLOBAL_MODEL

    def explore() -> Search[str | None]:
        arguments["count"] = samples.count
        proposals = _PROPOSALS + _PROPOSALS_PER_VARIABLE * task.dimension
        arguments["start"] = yield from models.explore(proposals)
        return TRUST_REGION

    def descend() -> Search[str | None]:
        if region := (yield from models.descend_from(Candidate(*arguments["start"]))):
            if region.outputs[0] < archive.cutoff:
                yield from models.polish(region)
            if (minimum := models.minimum(region)) and archive.add(minimum) and task.constrained:
                arguments["multipliers"] = region.multipliers.tolist()
        return GLOBAL_MODEL if samples.count > arguments["count"] else None

    def findings() -> Findings:
        return replace(episode.findings(), multipliers=arguments.get("multipliers"))

    proposers = {DESIGN: first_design, GLOBAL_MODEL: explore, TRUST_REGION: descend}
    search = models.batched(proposers[task.handover[PROPOSER]]())
    if successor := (yield from archive.monitor(search, findings)):
        return replace(findings(), handover=episode.followed_by((successor, arguments)).handover)
    return replace(findings(), message=models.probe.remark or NO_NEW_POINT)
