"""The methods that search by models alone."""

from dataclasses import replace

import numpy as np

from cenote.solvers.compose import reporting
from cenote.solvers.escape.archive import Archive
from cenote.solvers.models import design
from cenote.solvers.models.search import COARSE, FINE, ModelSearch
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
    random = np.random.default_rng(task.seed)
    models, multipliers = ModelSearch(task, random), None
    archive = Archive(task, patience or models.allowance, strict=True)

    def search() -> Search[None]:
        nonlocal multipliers
        if not (yield from models.begin(with_neighbours=False)):
            return
        lacking = 2 * task.dimension + 2 - len(models.samples.points)
        yield from design.space_filling(models.samples, random, max(lacking, 0))
        count, proposals = -1, _PROPOSALS + _PROPOSALS_PER_VARIABLE * task.dimension
        while count < (count := models.samples.count):
            if not (region := (yield from models.turn(proposals))):
                continue
            if region.outputs[0] < archive.cutoff:
                yield from models.polish(region)
            if (minimum := models.minimum(region)) and archive.add(minimum) and task.constrained:
                multipliers = region.multipliers.tolist()

    def findings() -> Findings:
        return replace(archive.findings(models.probe.remark), multipliers=multipliers)

    yield from archive.monitor(models.batched(search()), findings)
    return replace(findings(), message=models.probe.remark or "no new point comes up")
