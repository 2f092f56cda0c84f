"""The methods for least squares: one descent, and `auto`'s descents from one start after another.

A start is the best of a few samples. They are drawn from the whole box, or by changing some
parameters of the best fit: first of all those that have ceased to act on it. The composition is
our own.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cenote.solvers.common.compose import in_batches, relay, reporting
from cenote.solvers.common.local_convergence import tracking_failures
from cenote.solvers.common.ranking import ranking
from cenote.solvers.common.sampling import VALID_POINT_TRIES
from cenote.solvers.protocol import Answer, Array, Findings, Reason, Request, Search, Task
from cenote.solvers.squares.fit_archive import FitArchive
from cenote.solvers.squares.levenberg_marquardt import Descent

MOST_PARAMETERS = 200  # chosen: an evaluation with slopes stores their square
_MOST_IDLE_TURNS = 3  # chosen: of one descent, before it has stalled
# Tuned on the simulated curves of the benchmarks.
_WEAK = 0.01  # of the value; a parameter with less effect has ceased to act
_MORE_FOR_WEAK = 4  # times the samples, when such parameters are drawn
_KEPT = 0.5  # the share of the best fit's parameters that a sample keeps
_UNCHANGED = 1e-3  # of the best value; a sample this close to it is no new start
# Chosen.
_SPREADS = (0.5, 1.0, 2.0, 4.0)  # e-folds from the start, in turn, where there is no box
_PATIENCE = 8  # descents without a gain
_PATIENCE_PER_VARIABLE = 3  # and so many more


@tracking_failures
def levenberg_marquardt(task: Task) -> Search[Findings]:
    """Descend on a sum of squares. Each answer must have its `residuals`."""
    fits, random = FitArchive(task), np.random.default_rng(task.seed)
    yield from fits.descend(fits.scales.start)
    for count in VALID_POINT_TRIES:
        if not fits.best:
            points = fits.scales.draw(fits.scales.start, _SPREADS[2], count, random)
            yield from _from_best(fits, points)
    while fits.best and not fits.best.reason:
        if fits.idle >= _MOST_IDLE_TURNS:
            fits.best.reason = Reason.STALLED
        else:
            yield from fits.go_on(fits.best)
    return fits.findings("no step can lower the sum of squares" if fits.best else "")


def restarted(task: Task, patience: int | None) -> Search[Findings]:
    """It never ends; see `Request.enough`. `patience` is in evaluations."""
    fits, random = FitArchive(task), np.random.default_rng(task.seed)
    most_idle, idle, busy = _PATIENCE + _PATIENCE_PER_VARIABLE * task.dimension, 0, False

    def lead_on(descent: Descent) -> Search[None]:
        nonlocal busy
        busy = True
        yield from fits.go_on(descent)
        busy = False

    def searches() -> Iterator[Search[None]]:
        yield fits.descend(fits.scales.start)
        for turn in itertools.count():
            if (best := fits.best) and not (best.reason or busy):
                yield lead_on(best)
            elif best and best.model.roughness and turn % 2:
                # Rough values have many small minima, and another try may end in a lower one.
                move = best.model.spacing * best.sizes * random.normal(size=task.dimension)
                near = fits.scales.points(fits.scales.places(best.at.x) + move)
                yield fits.descend(near, to_the_end=True)
            yield _from_best(fits, _samples(fits, turn, random))

    def count(request: Request) -> Search[Answer]:
        nonlocal idle
        idle = idle + len(request.points) if fits.idle else 0
        return (yield request)

    def enough() -> str | None:
        is_idle = idle >= patience if patience else fits.idle >= most_idle
        return f"no better fit from the last {fits.idle:,} starts" if is_idle else None

    def findings() -> Findings:
        found = fits.findings()
        is_lost = enough() and found.reason == Reason.FINISHED
        return replace(found, reason=Reason.STALLED) if is_lost else found

    yield from reporting(relay(in_batches(searches(), task.batch), count), findings, enough)
    return findings()


def _samples(fits: FitArchive, turn: int, random: np.random.Generator) -> Array:
    scales, size, best = fits.scales, fits.task.dimension, fits.best if turn % 2 else None
    is_drawn, count = np.ones(size, bool), size + 1
    if best:
        is_drawn = (random.random(size) > _KEPT) | (np.arange(size) == random.integers(size))
        effects = np.square(best.slopes.factor * best.sizes).sum(axis=0)
        place = scales.places(best.at.x)
        is_weak = (
            (effects < _WEAK * best.at.value) | (place <= scales.lower) | (place >= scales.upper)
        )
        if turn % 4 == 1 and is_weak.any():
            is_drawn, count = is_weak, _MORE_FOR_WEAK * count
    points = scales.draw(scales.start, _SPREADS[turn // 2 % len(_SPREADS)], count, random)
    return np.where(is_drawn, points, best.at.x) if best else points


def _from_best(fits: FitArchive, points: Array) -> Search[None]:
    answer = yield Request(points)
    level = fits.best.at.value if fits.best else math.inf
    is_unchanged = np.abs(answer.values / level - 1) < _UNCHANGED
    order = ranking(answer.values, answer.excesses)
    row = order[ranking(is_unchanged[order], answer.excesses[order])[0]]
    if answer.values[row] < math.inf:
        yield from fits.descend(points[row])
    else:
        fits.idle += 1
