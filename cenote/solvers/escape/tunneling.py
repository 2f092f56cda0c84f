"""Tunneling (Levy and Montalvo 1985; Barron Romero 1991): descend, then find a point as low."""

import math

import numpy as np

from cenote.solvers.escape.hops import Hops
from cenote.solvers.escape.ledger import Ledger
from cenote.solvers.escape.poles import SHAPES, Pole, Variant
from cenote.solvers.escape.restarts import departures, first_minimum
from cenote.solvers.escape.settling import Settler
from cenote.solvers.escape.tunnel import tunnel
from cenote.solvers.oracle import Surface, hessian, positive_definite
from cenote.solvers.protocol import Array, Findings, Minimum, Search, Task
from cenote.solvers.shares import Tactic, take_turns

_PAPERS_START = 0.1  # from the minimum, in the variables' own units
_NEAREST_POLES = 8
_STEPS = 15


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
    random = np.random.default_rng(task.seed)
    ledger = Ledger(task, patience or 1500 * (task.dimension + 1), strict=strict)
    settler = Settler(ledger)
    hopping, exits = Hops(settler, random), departures(ledger, random)
    metrics: dict[bytes, Array] = {}
    # Near an exponential pole, a Newton step lowers its logarithm only by one.
    most_steps = steps or _STEPS + int(min((strength or 0.0) / _PAPERS_START**2, 1000))

    def metric_at(minimum: Minimum, unit: Array) -> Search[Array | None]:
        """The Hessian's shape, without its size."""
        if variant != "ellipsoidal":
            return None
        if (key := minimum.x.tobytes()) not in metrics:
            surface = Surface(task)
            metrics[key] = yield from hessian(surface, (yield from surface.at(minimum.x)))
        metric = positive_definite(
            metrics[key] * np.outer(unit / task.width, unit / task.width), 1e-3
        )
        return metric / math.exp(np.linalg.slogdet(metric)[1] / task.dimension)

    def dig() -> Search[float]:
        minimum, direction = next(exits)
        if strength is None:
            unit = task.width * min(
                1.0, hopping.lengths["all"] * math.exp(random.standard_normal())
            )
            start = minimum.x + 0.5 * unit * direction
        else:
            unit, start = np.ones(task.dimension), minimum.x + _PAPERS_START * direction
        nearest = sorted(ledger.level, key=lambda each: np.abs((each.x - minimum.x) / unit).sum())
        poles = []
        for each in nearest[:_NEAREST_POLES]:
            metric = yield from metric_at(each, unit)
            poles.append(Pole(each.x / unit, strength or 1.0, SHAPES[variant], metric))
        level = minimum.value - strict * minimum.tolerance
        x = yield from tunnel(Surface(task), task.clip(start), level, poles, unit, most_steps)
        return 0.0 if x is None else (yield from settler.settle(x)).reward

    def search() -> Search[None]:
        if (yield from first_minimum(settler)):
            # Long ways through the box pay less often, the more variables it has.
            wide = min(0.5, 2 / task.dimension)
            tactics = [Tactic(dig, wide), Tactic(settler.polish, 0.5, fee=20)]
            if hops:
                tactics += [
                    Tactic(hopping.near),
                    Tactic(hopping.few, 0.6),
                    Tactic(hopping.far, wide),
                ]
                tactics.append(Tactic(hopping.blend, wide / 2))
            yield from take_turns(tactics, batch, lambda: False)

    yield from ledger.watch(search())
    return ledger.findings()
