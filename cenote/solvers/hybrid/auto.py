"""The default method: a local search from the start, then a portfolio of ways to find a better one.

On a black box the first search is by models, which `opening` describes; for least squares, see
`squares.methods`.
Each arm names a start for the same local search, which keeps one archive of minima. The composition
is our own.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.solvers.branching.covering import BranchAndBound
from cenote.solvers.constrained.mixed import MixedLocalSearch, local_search_for
from cenote.solvers.escape.archive import Archive
from cenote.solvers.escape.hopping import MinimaHopping
from cenote.solvers.hybrid.opening import Opening
from cenote.solvers.hybrid.samplers import CoordinateScan, DirectL, LocalCma, RestartedCma
from cenote.solvers.hybrid.trend import TrendOutliers
from cenote.solvers.local.trail import Trail
from cenote.solvers.models.search import ModelSearch
from cenote.solvers.portfolio import Arm, run_portfolio
from cenote.solvers.protocol import Array, Findings, Search, Task
from cenote.solvers.squares.methods import restarted

# Tuned by hand on Barron's 13 problems, the constrained 8 and BBOB instances 3 to 14, as are the
# arms' weights, and the evaluations for which each waits at first.
_MOST_FOR_DIRECT, _MOST_FOR_CMA, _MOST_FOR_PROOFS = 40, 300, 20  # variables
_MOST_BOXES, _MOST_CUTS = 20_000, 200_000  # beyond which a proof is given up
_MOST_FOR_TREND = 6  # variables; with more, even samples meet no narrow well
_PLAIN_STEP = 2e-8  # derived: a difference over the oracle's own was widened for rough values
_PATIENCE = 600  # evaluations without a gain, for each variable and one more


def seeks_proof(task: Task) -> bool:
    return task.is_enclosed and not task.noisy and task.dimension <= _MOST_FOR_PROOFS


def descends_by_residuals(task: Task) -> bool:
    return task.has_residuals and task.integers is None and not task.noisy


def auto(task: Task, *, batch: int = 1, patience: int | None = None) -> Search[Findings]:
    """Search globally with what suits the task. Only a proof ends it; see `Request.enough`."""
    task = replace(task, batch=(batch := max(batch, task.batch)))
    if descends_by_residuals(task):
        return (yield from restarted(task, patience))
    size, random = task.dimension, np.random.default_rng(task.seed)
    is_opaque = task.noisy or not (task.has_gradient or task.enclose)
    models = ModelSearch(task, random) if is_opaque else None
    trail, task = Trail(task), replace(task, known=None)
    archive = Archive(task, patience or _PATIENCE * (size + 1))
    local = local_search_for(archive)
    if trail:
        local.trail, local.least_step = trail, trail.difference * (trail.difference > _PLAIN_STEP)
    mixed = local if isinstance(local, MixedLocalSearch) else None
    hops = MinimaHopping(local, random)
    proof = BranchAndBound(local, None, None, None) if seeks_proof(task) else None

    def sampling(propose: Callable[[], Search[Array | None]], weight: float, wait: float) -> Arm:
        def turn() -> Search[float]:
            x = yield from (mixed.by_merit(propose()) if mixed else propose())
            return 0.0 if x is None else (yield from local.minimize(x)).reward

        return Arm(turn, weight, evaluations=wait * weight, exclusive=True)

    def prove() -> Search[float | None]:
        assert proof is not None
        if proof.ended or len(proof) > _MOST_BOXES or proof.cuts > _MOST_CUTS:
            return None
        return (yield from proof.step())

    arms = [
        sampling(CoordinateScan(archive, random).propose, weight=1.0, wait=0),
        Arm(hops.restart, weight=4.0 if task.constrained else 0.6, evaluations=5 * size),
        Arm(hops.dense, weight=0.4, evaluations=10 * size),
        Arm(hops.sparse, weight=0.3, evaluations=10 * size),
        Arm(hops.recombine, weight=0.1, overhead=5),
        Arm(local.polish, overhead=20),
    ]
    if size <= _MOST_FOR_DIRECT:
        arms.append(sampling(DirectL(archive).propose, weight=0.3, wait=10 * size))
    if size <= _MOST_FOR_TREND and not mixed:
        arms.append(TrendOutliers(local, random).arm)
    if 1 < size <= _MOST_FOR_CMA:
        arms.append(
            sampling(RestartedCma(archive, random, batch).propose, weight=5.0, wait=40 * size)
        )
        arms.append(sampling(LocalCma(archive, random, batch).propose, weight=0.7, wait=60 * size))
    if proof is not None:
        arms.insert(0, Arm(prove, weight=4.0, overhead=4, exclusive=True))

    def findings() -> Findings:
        found = archive.findings() if proof is None else proof.findings()
        if models and models.probe.remark:
            found = replace(found, message=models.probe.remark)
        if mixed and mixed.multipliers is not None:
            return replace(found, multipliers=mixed.multipliers.tolist())
        return found

    def search() -> Search[None]:
        first: Search[Any] | None = local.first_minimum()
        if models and not trail:  # a descent by differences has shown that they work
            first = yield from models.batched(Opening(models, local, patience).run())
        yield from run_portfolio(arms, batch, lambda: proof is not None and proof.proven, first)
        yield from local.polish(now=True)

    yield from archive.monitor(search(), findings)
    return findings()
