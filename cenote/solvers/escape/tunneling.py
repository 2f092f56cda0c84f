"""Tunneling (Levy and Montalvo 1985; Barron Romero 1991): descend, then find a point as low.

That point is a zero of T(x) = (f(x) - f*) times a pole at each best minimum x*, such as
exp(strength / |x - x*|^2).
"""

import math
from dataclasses import replace

import numpy as np

from cenote.solvers.common.archive import Archive, escape_directions
from cenote.solvers.common.bandit import Arm, run_portfolio
from cenote.solvers.common.oracle import Oracle, hessian, positive_definite
from cenote.solvers.escape.hopping import MinimaHopping
from cenote.solvers.escape.poles import SHAPES, Pole, Variant
from cenote.solvers.escape.tunnel import tunnel
from cenote.solvers.local.local_search import LocalSearch
from cenote.solvers.protocol import Array, Findings, Minimum, Search, Task

_PAPERS_START = 0.1  # cited: Barron's distance from the minimum, in the variables' own units
# Tuned by hand on Barron's 13 problems and on Lennard-Jones clusters.
_NEAREST_POLES = 8  # in one tunnel, since far ones have little effect
_STEPS = 15  # of one tunnel, by default
_MOST_FURTHER_STEPS = 1000  # that a strong pole adds to those, at most
_PATIENCE = 1500  # evaluations without a gain, for each variable and one more
_LEAST_CURVATURE = 1e-3  # of the greatest, in an ellipsoidal pole


def tunneling(
    task: Task,
    *,
    variant: Variant = "exponential",
    strength: float | None = None,
    strict: bool = False,
    hops: bool = True,
    steps: int | None = None,
    patience: int | None = None,
    batch: int = 1,
) -> Search[Findings]:
    """Find every global minimum, through a chain of ever lower local ones.

    Without `strength`, distances are measured in the size of the basins met so far. Hops are
    our addition: they compete with the tunnels, and whichever gains gets more evaluations.
    """
    task, random = replace(task, batch=max(batch, task.batch)), np.random.default_rng(task.seed)
    archive = Archive(task, patience or _PATIENCE * (task.dimension + 1), strict=strict)
    local = LocalSearch(archive)
    hopping, directions = MinimaHopping(local, random), escape_directions(archive, random)
    metrics: dict[bytes, Array] = {}
    # Near an exponential pole, a Newton step lowers its logarithm only by one.
    most_steps = steps or _STEPS + int(
        min((strength or 0.0) / _PAPERS_START**2, _MOST_FURTHER_STEPS)
    )

    def metric_at(minimum: Minimum, unit: Array) -> Search[Array | None]:
        """The Hessian's shape, without its size."""
        if variant != "ellipsoidal":
            return None
        if (key := minimum.x.tobytes()) not in metrics:
            oracle = Oracle(task)
            metrics[key] = yield from hessian(oracle, (yield from oracle.at(minimum.x)))
        metric = positive_definite(
            metrics[key] * np.outer(unit / task.width, unit / task.width), _LEAST_CURVATURE
        )
        return metric / math.exp(np.linalg.slogdet(metric)[1] / task.dimension)

    def tunneling_phase() -> Search[float]:
        minimum, direction = next(directions)
        if strength is None:
            unit = task.width * min(
                1.0, hopping.lengths["all"] * math.exp(random.standard_normal())
            )
            start = minimum.x + 0.5 * unit * direction
        else:
            unit, start = np.ones(task.dimension), minimum.x + _PAPERS_START * direction
        nearest = sorted(
            archive.incumbents, key=lambda each: np.abs((each.x - minimum.x) / unit).sum()
        )
        poles = []
        for each in nearest[:_NEAREST_POLES]:
            metric = yield from metric_at(each, unit)
            poles.append(Pole(each.x / unit, strength or 1.0, SHAPES[variant], metric))
        level = minimum.value - strict * minimum.tolerance
        x = yield from tunnel(Oracle(task), task.clip(start), level, poles, unit, most_steps)
        return 0.0 if x is None else (yield from local.minimize(x)).reward

    def search() -> Search[None]:
        if (yield from local.first_minimum()):
            # The arms' weights are tuned too. Long moves gain less often in more variables.
            wide = min(0.5, 2 / task.dimension)
            arms = [Arm(tunneling_phase, weight=wide), Arm(local.polish, weight=0.5, overhead=20)]
            if hops:
                arms += [Arm(hopping.dense, weight=1.0), Arm(hopping.sparse, weight=0.6)]
                arms += [Arm(hopping.restart, weight=wide), Arm(hopping.recombine, weight=wide / 2)]
            yield from run_portfolio(arms, task.batch, lambda: False)

    yield from archive.monitor(search())
    return archive.findings()
