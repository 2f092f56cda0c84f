"""The method that descends by models alone, and the limits of all that use models."""

from dataclasses import replace
from functools import partial

import numpy as np

from cenote.solvers.common.cache import as_known
from cenote.solvers.common.compose import recording, reporting
from cenote.solvers.common.local_convergence import ended_at, is_confirmed, tracking_failures
from cenote.solvers.common.subspace import Subspace
from cenote.solvers.models import initial_design
from cenote.solvers.models.model_search import (
    COARSE,
    FINE,
    NOISY_RADIUS,
    RADIUS,
    ModelSearch,
)
from cenote.solvers.models.trust_region import TrustRegion
from cenote.solvers.protocol import Findings, Reason, Search, Solver, Task, unordered_of

MOST_VARIABLES = 200  # chosen: for the Gaussian process; a proposal then takes a tenth of a second
MOST_FOR_TRUST_REGION = 100  # chosen: variables; a fit then takes as long
_CHOOSING = 3  # tuned on bowls that differ by choice: global proposals for each variable
_NOISY = "with noise, further evaluations refine the answer only slowly"


@tracking_failures
def trust_region(task: Task, *, step: float | None = None, xtol: float = FINE) -> Search[Findings]:
    """Descend on quadratic models of the values and the constraints, with no derivatives."""
    if unordered_of(task).any():
        return (yield from _choosing_first(task, partial(trust_region, step=step, xtol=xtol)))
    models = ModelSearch(task, np.random.default_rng(task.seed))
    radius = step or (NOISY_RADIUS if task.noisy else RADIUS)

    def search() -> Search[TrustRegion | None]:
        if not (region := (yield from _first_region(models, radius))):
            return None
        yield from models.descend(region, max(xtol, COARSE))
        yield from models.polish(region, xtol)
        while models.noisy:
            yield from models.refine_estimate(explores=False)
        return region

    def enough() -> str | None:
        return _NOISY if models.noisy and models.samples.count >= models.budget else None

    def so_far() -> Findings:
        return Findings(reason=Reason.CONVERGED, message=models.probe.remark)

    region = yield from reporting(models.batched(search()), so_far, enough)
    if not (region and (minimum := models.minimum(region))):
        return Findings(reason=Reason.STALLED)
    if models.probe.allows_differences:
        converged = region.radius <= max(xtol, COARSE) and (yield from is_confirmed(task, minimum))
        findings = ended_at(minimum, converged, "converged to a local optimum")
    else:
        cause = "" if models.samples.integers.all() else ", as the values are rough or flat"
        findings = ended_at(minimum, not models.is_spent, f"the descent gains no more{cause}")
    return replace(findings, multipliers=region.multipliers.tolist() if task.constrained else None)


def _choosing_first(task: Task, descent: Solver) -> Search[Findings]:
    """No slope leads from one name to another, so the global model settles the choices first."""
    models = ModelSearch(task, np.random.default_rng(task.seed))
    seen = [task.known] if task.known else []

    def choose() -> Search[None]:
        if (yield from initial_design.first_design(models.samples, models.random)):
            for _ in range(-(-_CHOOSING * task.dimension // task.batch)):
                yield from models.explore(task.batch)

    yield from recording(models.batched(choose()), seen)
    if not models.samples.valid.any():
        return Findings(reason=Reason.STALLED)
    if unordered_of(task).all():
        return Findings(message="the variables are all choices, so there is no slope to follow")
    x, known = models.samples.points[models.best], as_known(seen)
    subspace = Subspace(replace(task, start=x, known=known), x, ~unordered_of(task))
    return (yield from subspace.run(descent))


def _first_region(models: ModelSearch, radius: float) -> Search[TrustRegion | None]:
    """Take wide steps around the start and go on from the best, unless enough is known."""
    samples, task = models.samples, models.task
    if not (
        yield from initial_design.first_points(samples, models.random, radius * (task.batch > 1))
    ):
        return None
    is_known = task.known is not None and np.count_nonzero(samples.valid) > 2 * task.dimension
    yield from initial_design.along_axes(samples, radius)
    if is_known and task.start is not None and not models.noisy:
        for row in np.flatnonzero((samples.points == task.start).all(axis=1) & samples.valid):
            return models.region_at(int(row))
    return models.region_at(models.best, None if is_known else radius)
