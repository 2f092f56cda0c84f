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
from cenote.solvers.hybrid.samplers import CoordinateScan, DirectL, RestartedCma
from cenote.solvers.hybrid.trend_outliers import TREND_WEIGHT, TrendOutliers
from cenote.solvers.local.local_search import LocalSearch
from cenote.solvers.protocol import Array, Findings, Search, Task

_MOST_FOR_DIRECT = 40  # chosen: variables; with more, one division takes a whole turn
_MOST_FOR_CMA = 300  # chosen: variables; with more, a generation takes milliseconds
_MOST_FOR_TREND = 6  # chosen: variables; with more, even samples meet no narrow well
_MOST_FOR_PROOFS = 20  # chosen: variables; with more, boxes do not shrink
_MOST_BOXES = 20_000  # chosen: open at once, beyond which a proof is given up
_MOST_CUTS = 200_000  # chosen: likewise, in all
_CONSTRAINED_RESTARTS = 4.0  # tuned: their weight, where SQP solves most problems from any start
_PROOF_WEIGHT = 4.0  # tuned: as high as that of any search, since a proof ends the job

# By arm: its weight, and the evaluations for each variable that it is charged at first, so that it
# waits. Tuned by hand on Barron's 13 problems, the constrained 8 and BBOB instances 3 to 14.
ARMS = {
    "coordinate scan": (1.0, 0),
    "random restarts": (0.6, 5),
    "hops": (0.4, 10),
    "DIRECT": (0.3, 3),
    "outliers from a trend": (TREND_WEIGHT, 120),
    "CMA-ES": (5.0, 200),
}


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

    def sampling(propose: Callable[[], Search[Array | None]]) -> Arm:
        def turn() -> Search[float]:
            x = yield from (mixed.by_merit(propose()) if mixed else propose())
            return 0.0 if x is None else (yield from local.minimize(x)).reward

        return Arm(turn, exclusive=True)

    def prove() -> Search[float | None]:
        assert proof is not None
        if proof.ended or len(proof) > _MOST_BOXES or proof.cuts > _MOST_CUTS:
            return None
        return (yield from proof.step())

    named = {
        "coordinate scan": sampling(CoordinateScan(archive, random).propose),
        "random restarts": Arm(hops.restart),
        "hops": Arm(hops.dense),
    }
    if size <= _MOST_FOR_DIRECT:
        named["DIRECT"] = sampling(DirectL(archive).propose)
    if size <= _MOST_FOR_TREND and not mixed:
        named["outliers from a trend"] = TrendOutliers(local, random).arm
    if 1 < size <= _MOST_FOR_CMA:
        named["CMA-ES"] = sampling(RestartedCma(archive, random, batch).propose)
    for name, arm in named.items():
        arm.weight, arm.evaluations = ARMS[name][0], ARMS[name][1] * size
    if task.constrained and named["random restarts"].weight:
        named["random restarts"].weight = _CONSTRAINED_RESTARTS
    arms = [*(arm for arm in named.values() if arm.weight), Arm(local.polish, overhead=20)]
    if proof is not None:
        arms.insert(0, Arm(prove, weight=_PROOF_WEIGHT, overhead=4, exclusive=True))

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
