"""The descents of a search: the one that leads, and the distinct minima at which others ended.

A descent that cannot reach the best value, or that heads for a known minimum, is given up early.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cenote.solvers.common.minima import feasibility_margin
from cenote.solvers.handover import STENCIL
from cenote.solvers.protocol import Array, Findings, Minimum, Reason, Search, Task
from cenote.solvers.squares.levenberg_marquardt import Descent
from cenote.solvers.squares.parameter_scales import Scales

# Tuned on the simulated curves of the benchmarks, on which none of them matters much.
_GAIN_FACTOR = 2.0  # times what its model promises, a descent may yet gain
_MEMORY = 2  # models over which its rate of decrease is judged
_HORIZON = 5.0  # times as many, for which it may keep that rate
_TURN = 20  # models, after which it is paused
_ALMOST = 0.1  # in sizes and of the value: so near to a known minimum, it will end there
AS_GOOD = 4.0  # derived: variances; the data cannot tell apart fits that differ by less, at 95%
_SAME_PLACE = 1e-3  # chosen: in sizes
_TIE = 1e-9  # chosen: of a value
_GAIN = 1e-6  # chosen: of a value; less is no gain
_ROUNDING = 1e-12  # derived: of each parameter, what an exact fit may still be off by
_SHORT_STEP = 0.05  # chosen: in sizes; a descent with no further to go is near its minimum
_ROWS_EACH = 20  # chosen: rows assumed for each parameter at least, as few would excuse any misfit
NEAR = 0.2  # chosen: in sizes; slopes from so near give errors to about a tenth
_MOST_MINIMA = 100  # chosen: so that a new one is compared quickly


class FitArchive:
    def __init__(self, task: Task, preference: Callable[[Array], Any] = lambda _: 0) -> None:
        """Of minima that tie, the one that is least by `preference` is named, or else the first."""
        self.task, self.scales, self._preference = task, Scales(task), preference
        self.best: Descent | None = None
        self.ends: dict[Descent, int] = {}  # with the count of those that came there
        self._running: list[Descent] = []
        self._stencil = task.handover.get(STENCIL)  # for the first descent
        self.gains = self.idle = 0  # turns of descents that gained; that have passed since

    def descend(self, start: Array, *, to_the_end: bool = False) -> Search[None]:
        descent, stencil, self._stencil = (
            Descent(self.task, self.scales, start),
            self._stencil,
            None,
        )
        if stencil:
            descent.model.adopt(stencil)
        return self.go_on(descent, to_the_end=to_the_end)

    def go_on(self, descent: Descent, *, to_the_end: bool = False) -> Search[None]:
        """Give a descent a turn, which is not cut short if it leads or is to go `to_the_end`."""
        last, to_the_end = len(descent.levels) + _TURN, to_the_end or descent is self.best
        before = _rank(self.best)
        self._running.append(descent)
        yield from descent.run(
            lambda: len(descent.levels) >= last or not (to_the_end or self._may_reach_best(descent))
        )
        self._running.remove(descent)
        self.idle += 1
        if descent.at.value == math.inf:
            return
        excess, value = _rank(descent)
        if ((1 + _GAIN) * excess, (1 + _GAIN) * value + tie(descent)) < before:
            self.idle, self.gains = 0, self.gains + 1
        if descent.reason == Reason.CONVERGED:
            self._take_in(descent)
        self.best = min(filter(None, [self.best, descent]), key=_rank_with_ties)

    def findings(self, message: str = "") -> Findings:
        minima = [
            Minimum(each.at.x, each.at.value, tie(each), count=count)
            for each, count in self.ends.items()
        ]
        leading = [each for each in (self.best, *self._running) if each and each.fresh]
        if not (best := min(leading, key=_rank_with_ties, default=None)):
            return Findings(message=message, minima=minima)
        if not best.reason:
            early = self._linearized(best) | {"is_early": True, "is_far": _is_far(best)}
            return Findings(message=message, minima=minima, details={"linearized": early})
        level = best.at.value * (1 + _TIE) + _rounding(best)
        tied = [each for each in self.ends if each.at.value <= level] or [best]
        named = min(tied, key=lambda each: self._preference(each.at.x))
        if best.reason == Reason.STALLED:
            message = "no step gains what the slopes promise: the model may have kinks or jumps"
        return Findings(
            reason=best.reason,
            message=message,
            minima=minima,
            multipliers=named.multipliers.tolist() or None,
            details={"linearized": self._linearized(named)},
        )

    def _linearized(self, descent: Descent) -> dict[str, Any]:
        """Its latest model, for the statistics. The normals are the active constraints'."""
        assert descent.fresh
        at, model = descent.at if descent.reason else descent.fresh[0], descent.model
        slopes = descent.slopes.times(1 / self.scales.slopes(at.x))
        return {
            "x": at.x.tolist(),
            "fun": at.value,
            "tolerance": tie(descent),
            "factor": slopes.factor.tolist(),
            "normals": slopes.normals[model.equalities | (descent.multipliers != 0)].tolist(),
            "is_exact": bool(at.exact),
            "sizes": (descent.sizes * self.scales.slopes(at.x)).tolist(),
            **model.stencil,
        }

    def _take_in(self, descent: Descent) -> None:
        for known in self.ends:
            slack, way = tie(known) + tie(descent), known.way_to(descent.at.x)
            is_near = np.abs(way / known.sizes).max() < _SAME_PLACE
            is_level = np.square(known.slopes.factor @ way).sum() <= AS_GOOD * slack
            if abs(known.at.value - descent.at.value) <= slack and (is_near or is_level):
                is_lower = descent.at.value < known.at.value * (1 - _TIE)
                count = self.ends.pop(known) if is_lower else self.ends[known]
                self.ends[descent if is_lower else known] = count + 1
                return
        self.ends[descent] = 1
        if len(self.ends) > _MOST_MINIMA:
            del self.ends[max(self.ends, key=_rank)]

    def _may_reach_best(self, descent: Descent) -> bool:
        if not self.best or self.best.excess or descent.excess:
            return True
        value, levels = descent.at.value, descent.levels
        for known in self.ends:
            is_near = np.abs(known.way_to(descent.at.x) / known.sizes).max() < _ALMOST
            is_above = (
                abs(value - descent.predicted_gain - known.at.value) < _ALMOST * known.at.value
            )
            if is_near and is_above and value > known.at.value:
                self.ends[known] += 1
                return False
        cutoff = self.best.at.value * (1 + AS_GOOD / len(descent.at.residuals))
        pace = min(value / (levels[-1 - _MEMORY] or 1.0), 1.0) if len(levels) > _MEMORY else 0.0
        return (
            value <= cutoff
            or max(value - _GAIN_FACTOR * descent.predicted_gain, value * pace**_HORIZON) <= cutoff
        )


def tie(descent: Descent) -> float:
    """A value this close to a descent's is as good."""
    leeway = feasibility_margin(descent.multipliers)
    return 3 * descent.tolerance + _TIE * descent.at.value + _rounding(descent) + leeway


def _is_far(descent: Descent) -> bool:
    """From its latest model; or from its minimum, by more than the errors and than a short step."""
    assert descent.fresh
    if (at := descent.at).exact and len(descent.levels) < 2:  # it has yet to try a step
        return True
    left = at.value - descent.levels[-1] + descent.predicted_gain
    is_within = left <= AS_GOOD * len(at.x) * at.value / max(
        len(at.residuals), _ROWS_EACH * len(at.x)
    )
    is_stale = np.abs(descent.way_to(descent.fresh[0].x) / descent.sizes).max() > NEAR
    return bool(descent.excess or is_stale) or not (
        is_within or descent.predicted_length < _SHORT_STEP
    )


def _rounding(descent: Descent) -> float:
    rounding = float(np.square(_ROUNDING * descent.slopes.factor * descent.sizes).sum())
    return rounding if rounding < math.inf else 0.0


def _rank(descent: Descent | None) -> tuple[float, float]:
    return (descent.excess, descent.at.value) if descent else (math.inf, math.inf)


def _rank_with_ties(descent: Descent) -> tuple[float, float]:
    """One that has converged keeps the lead against one that only ties."""
    return descent.excess, descent.at.value - tie(descent) * (descent.reason == Reason.CONVERGED)
