"""The default method: a descent, then rival tactics that share evaluations by their success."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cenote.solvers.escape.hops import Hops
from cenote.solvers.escape.ledger import Ledger
from cenote.solvers.escape.restarts import first_minimum
from cenote.solvers.escape.settling import Settler
from cenote.solvers.lipschitz.covering import MOST_BOXES, Cover
from cenote.solvers.portfolio.mixed import MixedSettler
from cenote.solvers.portfolio.scouts import Generations, Neighbourhood, Rectangles, Scans
from cenote.solvers.protocol import Array, Findings, Search, Task
from cenote.solvers.shares import Tactic, take_turns

_MOST_FOR_RECTANGLES = 40  # variables
_MOST_FOR_EVOLUTION = 300
_MOST_FOR_PROOFS = 20


def auto(task: Task, *, batch: int = 1, patience: int | None = None) -> Search[Findings]:
    """Search globally with what suits the task. Only a proof ends it; see `Request.enough`."""
    size, random = task.dimension, np.random.default_rng(task.seed)
    ledger = Ledger(task, patience or 600 * (size + 1))
    mixed = MixedSettler(ledger) if task.constrained or task.integers is not None else None
    settler = mixed or Settler(ledger)
    hops = Hops(settler, random)
    provable = task.enclose is not None and not mixed and size <= _MOST_FOR_PROOFS
    cover = Cover(settler, None, None, None) if provable else None

    def scouting(propose: Callable[[], Search[Array | None]], weight: float, wait: float) -> Tactic:
        def turn() -> Search[float]:
            x = yield from (mixed.by_merit(propose()) if mixed else propose())
            return 0.0 if x is None else (yield from settler.settle(x)).reward

        return Tactic(turn, weight, spent=wait * weight, exclusive=True)

    def prove() -> Search[float | None]:
        assert cover is not None
        if cover.ended or len(cover) > MOST_BOXES // 10 or cover.cuts > MOST_BOXES:
            return None
        return (yield from cover.step())

    tactics = [
        scouting(Scans(ledger, random).propose, 1.0, 0),
        Tactic(hops.far, 4.0 if task.constrained else 0.7, spent=5 * size),
        Tactic(hops.near, 0.4, spent=10 * size),
        Tactic(hops.few, 0.3, spent=10 * size),
        Tactic(hops.blend, 0.1, fee=5),
        Tactic(settler.polish, fee=20),
    ]
    if size <= _MOST_FOR_RECTANGLES:
        tactics.append(scouting(Rectangles(ledger).propose, 0.5, 10 * size))
    if 1 < size <= _MOST_FOR_EVOLUTION:
        tactics.append(scouting(Generations(ledger, random, batch).propose, 4.0, 40 * size))
        tactics.append(scouting(Neighbourhood(ledger, random, batch).propose, 1.0, 60 * size))
    if cover is not None:
        tactics.insert(0, Tactic(prove, 4.0, fee=4, exclusive=True))

    def findings() -> Findings:
        found = ledger.findings() if cover is None else cover.findings()
        if mixed and mixed.multipliers is not None:
            return replace(found, multipliers=mixed.multipliers.tolist())
        return found

    def search() -> Search[None]:
        yield from first_minimum(settler)
        yield from take_turns(tactics, batch, lambda: cover is not None and cover.proven)
        yield from settler.polish(now=True)

    yield from ledger.watch(search(), findings)
    return findings()
