"""The portfolio: a local search from the start, and then ways to find it a better start.

Each arm names a start for the same local search, which keeps one archive of minima. None of them
fits a model, so an evaluation costs microseconds. The composition is our own.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.solvers.branching.covering import BranchAndBound
from cenote.solvers.common.bandit import Arm, run_portfolio
from cenote.solvers.constrained.mixed_local_search import MixedLocalSearch
from cenote.solvers.escape.hopping import MinimaHopping
from cenote.solvers.hybrid.samplers import CoordinateScan, DirectL, LocalCma, RestartedCma
from cenote.solvers.hybrid.trend_outliers import TrendOutliers
from cenote.solvers.local.local_search import LocalSearch
from cenote.solvers.protocol import Array, Findings, Search, Task

# Tuned by hand on Barron's 13 problems, the constrained 8 and BBOB instances 3 to 14, as are the
# arms' weights, and the evaluations for which each waits at first.
_MOST_FOR_DIRECT, _MOST_FOR_CMA, _MOST_FOR_PROOFS = 40, 300, 20  # variables
_MOST_BOXES, _MOST_CUTS = 20_000, 200_000  # beyond which a proof is given up
_MOST_FOR_TREND = 6  # variables; with more, even samples meet no narrow well


def seeks_proof(task: Task) -> bool:
    return task.is_enclosed and not task.noisy and task.dimension <= _MOST_FOR_PROOFS


def portfolio(
    local: LocalSearch, random: np.random.Generator, first: Search[Any] | None, remark: str = ""
) -> Search[Findings]:
    """`first` is the first descent. Only a proof ends it; see `Request.enough`."""
    archive, task = local.archive, local.archive.task
    size, batch = task.dimension, task.batch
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
        if remark:
            found = replace(found, message=remark)
        if mixed and mixed.multipliers is not None:
            return replace(found, multipliers=mixed.multipliers.tolist())
        return found

    def search() -> Search[None]:
        yield from run_portfolio(arms, batch, lambda: proof is not None and proof.proven, first)
        yield from local.polish(now=True)

    yield from archive.monitor(search(), findings)
    return findings()
