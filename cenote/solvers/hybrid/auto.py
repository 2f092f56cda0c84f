"""The default method: a local search from the start, then a portfolio of ways to find a better one.

On a black box the first search is by models, which `opening` describes; for least squares, see
`squares.methods`.
Each arm names a start for the same local search, which keeps one archive of minima. The composition
is our own.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cenote.solvers.branching.covering import BranchAndBound
from cenote.solvers.constrained.mixed import MixedLocalSearch, local_search_for
from cenote.solvers.episodes import PROPOSER, chained, is_side
from cenote.solvers.escape.archive import Archive
from cenote.solvers.escape.hopping import MinimaHopping
from cenote.solvers.escape.local_search import LocalSearch
from cenote.solvers.hybrid.opening import PORTFOLIO, Opening
from cenote.solvers.hybrid.samplers import CoordinateScan, DirectL, LocalCma, RestartedCma
from cenote.solvers.hybrid.trend import TrendOutliers
from cenote.solvers.local.trail import Trail
from cenote.solvers.models.episode import DESIGN, GLOBAL_MODEL, TRUST_REGION, ModelEpisode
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
    return (yield from chained(partial(auto_episode, batch=batch, patience=patience), task))


def auto_episode(task: Task, *, batch: int = 1, patience: int | None = None) -> Search[Findings]:
    """One episode of the opening, or the portfolio, which is the last."""
    task, proposer = replace(task, batch=max(batch, task.batch)), task.handover.get(PROPOSER)
    if descends_by_residuals(task):
        return (yield from restarted(task, patience))
    most_idle = patience or _PATIENCE * (task.dimension + 1)
    if proposer not in (DESIGN, GLOBAL_MODEL, TRUST_REGION, PORTFOLIO):
        trail, is_opaque = Trail(task), task.noisy or not (task.has_gradient or task.enclose)
        if is_opaque and not trail and not is_side(task):
            return Findings(handover={PROPOSER: DESIGN})
        local = local_search_for(Archive(replace(task, known=None), most_idle))
        if trail and not is_side(task):  # a descent by differences has shown that they work
            local.trail = trail
            local.least_step = trail.difference * (trail.difference > _PLAIN_STEP)
        random = np.random.default_rng(task.seed)
        return (yield from _portfolio(local, random, local.first_minimum(), ""))
    episode = ModelEpisode(task, most_idle)
    opening = Opening(episode, patience)
    if proposer != PORTFOLIO:
        successor = yield from episode.archive.monitor(opening.run(proposer), episode.findings)
        return episode.followed_by(successor)
    local = local_search_for(episode.archive)
    first, remark = opening.first_of_portfolio(local), episode.models.probe.remark
    return (yield from _portfolio(local, episode.random, first, remark))


def _portfolio(
    local: LocalSearch, random: np.random.Generator, first: Search[Any] | None, remark: str
) -> Search[Findings]:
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
