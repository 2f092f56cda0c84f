"""A descent by Levenberg (1944) and Marquardt (1963), in a trust region.

Each step minimizes |r + J s|^2 within a radius, which grows while the value falls as predicted.
J is rebuilt only when its secant updates stop gaining. A poor step shows the valley's curvature,
and is corrected for that, as in the geodesic acceleration of Transtrum and Sethna (2012).
Constraints enter by an exact penalty, with Powell's weights (1978).
"""

import math
from collections.abc import Callable

import numpy as np

from cenote.solvers.protocol import Array, Reason, Search, Task, excesses_of, violations
from cenote.solvers.squares.damped_step import Step, Subproblem
from cenote.solvers.squares.linear_model import LinearModel, Sample, Slopes
from cenote.solvers.squares.parameter_scales import Scales
from cenote.solvers.squares.second_order_term import SecondOrderTerm

# Lengths are in sizes.
_POOR = 0.25  # cited: of the predicted gain, below which the radius shrinks
_GOOD = 0.75  # cited: above which it grows
# Tuned on the simulated curves of the benchmarks, on which none of them matters much.
_RADIUS = 0.7  # at first
_MISSES = 2  # poor steps that end a model's updates
_SLIGHT_GAIN = 0.1  # of its best gain; so does a step that gains less
_CORRECTIONS = 2  # of one step, at most
_CORRECTED_BELOW = 0.5  # of the predicted gain; a step that gains less is corrected
_MOST_CORRECTION = 0.5  # of the step's length
_NEAR = 0.3  # a move so short is in the last basin
_SLOW = 0.8  # if it also keeps this much of the value
# Derived from floating point.
_RTOL = 1e-13  # of the value: the least gain that differences can show
_EXACT_RTOL = 1e-15  # and that exact slopes can
_XTOL = 1e-14  # a step that is lost in rounding
_FLAT = 1e-8  # of the value; a predicted gain below this is no stall
_LEAST_PENALTY = 1e-6  # chosen: of the value, for a miss by 1
_MARGIN = 1.5  # chosen: times a multiplier, so that a step lowers the merit
_REMEASURED = 0.01  # chosen: of the first value; roughness from so far above may not hold here


class Descent:
    """It may be paused, and taken up again. `reason` is set when it has ended."""

    def __init__(self, task: Task, scales: Scales, start: Array) -> None:
        self._scales, self._least_sizes = scales, scales.least_sizes(start)
        self.model, self._second_order = LinearModel(task, scales), SecondOrderTerm(len(start))
        self.at = Sample(start, math.inf, np.empty(0), np.empty(0))
        self.reason: Reason | None = None
        self.multipliers = self._penalties = np.empty(0)
        self.levels: list[float] = []  # the value at each fresh model
        self.predicted_gain = math.inf  # the most that the latest of those could gain
        self.predicted_length = math.inf  # of the step that would gain it
        self.fresh: tuple[Sample, Slopes] | None = None  # the latest, with its point
        self._radius, self._has_remeasured = _RADIUS, False

    @property
    def excess(self) -> float:
        return float(excesses_of(self._violations(self.at.constraints).max(initial=0.0)))

    @property
    def tolerance(self) -> float:
        """The least gain that the values can show."""
        error, at = self.model.roughness, self.at
        shaken = error * (error + 2 * math.sqrt(at.value)) / math.sqrt(len(at.residuals))
        return (_EXACT_RTOL if at.exact else _RTOL) * at.value + shaken

    @property
    def slopes(self) -> Slopes:
        """Of the latest fresh model, by place."""
        assert self.fresh
        return self.fresh[1]

    @property
    def sizes(self) -> Array:
        return self._scales.sizes(self.at.x, self._least_sizes)

    def way_to(self, x: Array) -> Array:
        return self._scales.places(x) - self._scales.places(self.at.x)

    def run(self, pause: Callable[[], bool] = lambda: False) -> Search[None]:
        """`pause` is asked after each fresh model."""
        if self.at.value == math.inf:
            self.at = yield from self.model.evaluate(self.at.x)
            self.reason = None if self.at.value < math.inf else Reason.BLOCKED
            self.multipliers = self._penalties = np.zeros(len(self.at.constraints))
        while not self.reason:
            if not self.model.is_fresh:
                yield from self._rebuild()
                if pause():
                    return
            yield from self._steps_on_one_model()

    def _rebuild(self) -> Search[None]:
        yield from self.model.build(self.at, self.sizes)
        earlier, self.fresh = self.fresh, (self.at, self.model.slopes(self.at))
        self.levels.append(self.at.value)
        if earlier:
            move = -self.way_to(earlier[0].x)
            if (
                np.linalg.norm(move / self.sizes) < _NEAR
                and self.at.value > _SLOW * earlier[0].value
            ):
                self._second_order.learn(move, earlier[1], self.slopes, self.multipliers)
            else:
                self._second_order.forget()
        if subproblem := self._subproblem(None):
            step = subproblem.solve(self.at.constraints, max(self._radius, 1.0))
            self.predicted_gain = -subproblem.rise(step.move)
            self.predicted_length = float(np.linalg.norm(step.move))

    def _steps_on_one_model(self) -> Search[None]:
        model, misses, best_gain = self.model, 0, 0.0
        while subproblem := self._subproblem(self._second_order.in_sizes(self.sizes)):
            at, sizes, is_fresh = self.at, self.sizes, model.is_fresh
            step = subproblem.solve(at.constraints, self._radius)
            predicted, length = (
                self._predicted_gain(subproblem, step),
                float(np.linalg.norm(step.move)),
            )
            if not (predicted > self.tolerance * (not self.excess) and length > _XTOL):
                return self._settle(step) if is_fresh else None
            trial = yield from self._trial(step.move)
            is_poor = not self._gain(trial) > _POOR * predicted
            if is_fresh and is_poor and model.finds_roughness(at, trial, length):
                self._radius = max(self._radius, model.spacing)
                return
            trial = yield from self._corrected(subproblem, step, trial, predicted)
            is_poor = not (gain := self._gain(trial)) > _POOR * predicted
            if gain > _GOOD * predicted:
                self._radius = max(self._radius, 2 * length)
            elif is_fresh and is_poor:  # an old model's failure is no reason to shrink
                self._radius = min(self._radius, length) / (2 if gain > 0 else 4)
            if gain > 0:
                self.at, model.is_fresh = trial, False
            if not model.is_fresh:
                share = gain / (at.value or 1.0)
                misses, best_gain = misses + is_poor, max(best_gain, share)
                is_waning = 0 < share < _SLIGHT_GAIN * best_gain
                if model.table is None or trial.exact or misses >= _MISSES or is_waning:
                    return
                model.update(at, trial, sizes)
        self.reason = Reason.STALLED if model.is_fresh else None

    def _settle(self, step: Step) -> None:
        """A fresh model promises nothing within the radius."""
        model, value = self.model, self.at.value
        if model.is_provisional:
            model.is_fresh = False
            return
        if model.roughness and not self._has_remeasured and value < _REMEASURED * self.levels[0]:
            self._has_remeasured, model.is_fresh = True, False
            model.forget_roughness()
            return
        lost = np.maximum(
            100 * _XTOL * self.sizes, 4 * np.spacing(np.abs(self._scales.places(self.at.x)))
        )
        rounding = float(np.square(self.slopes.factor * lost).sum())
        is_flat = (
            self.predicted_gain <= max(100 * self.tolerance, _FLAT * value, rounding)
            or not step.is_cut
        )
        self.reason = Reason.CONVERGED if is_flat and not self.excess else Reason.STALLED

    def _subproblem(self, extra: Array | None) -> Subproblem | None:
        scales, place, sizes = self._scales, self._scales.places(self.at.x), self.sizes
        slopes = self.model.slopes(self.at).times(sizes)
        room = (scales.lower - place) / sizes, (scales.upper - place) / sizes
        return Subproblem(slopes, extra, self.model.equalities, room) if slopes.is_finite else None

    def _trial(self, move: Array) -> Search[Sample]:
        scales = self._scales
        moved = scales.points(scales.places(self.at.x) + move * self.sizes)
        return self.model.evaluate(np.where(move != 0, moved, self.at.x))

    def _violations(self, constraints: Array) -> Array:
        return violations(constraints, self.model.equalities[: len(constraints)])

    def _predicted_gain(self, subproblem: Subproblem, step: Step) -> float:
        """The model's gain in merit, under penalties that are high enough to make it one."""
        rise, normals = subproblem.rise(step.move), subproblem.slopes.normals
        if not len(now := self.at.constraints):
            return -rise
        relief = self._violations(now) - self._violations(now + normals @ step.move)
        self.multipliers, needed = step.multipliers, _MARGIN * np.abs(step.multipliers)
        lengths = np.linalg.norm(normals, axis=1)
        least = np.where(lengths > 0, _LEAST_PENALTY * (self.at.value or 1.0) / lengths, 0.0)
        self._penalties = np.maximum(np.maximum(needed, least), (self._penalties + needed) / 2)
        if 0 < (worth := float(self._penalties @ relief)) < 2 * rise:
            self._penalties, worth = self._penalties * (2 * rise / worth), 2 * rise
        return worth - rise

    def _gain(self, trial: Sample) -> float:
        if trial.value == math.inf:
            return -math.inf
        relief = self._violations(self.at.constraints) - self._violations(trial.constraints)
        return self.at.value - trial.value + float(self._penalties @ relief)

    def _corrected(
        self, subproblem: Subproblem, step: Step, trial: Sample, predicted: float
    ) -> Search[Sample]:
        """Solve again with what the model has missed at a trial, for as long as that gains."""
        at, slopes, table = self.at, subproblem.slopes, self.model.table
        jacobian = None if table is None else table[: len(at.residuals)] * self.sizes
        for _ in range(_CORRECTIONS):
            if not -math.inf < (gain := self._gain(trial)) < _CORRECTED_BELOW * predicted:
                break
            moved, gradient = self.way_to(trial.x) / self.sizes, slopes.gradient
            if jacobian is not None:
                missed = trial.residuals - at.residuals - jacobian @ moved
                gradient = gradient + 2 * missed @ jacobian
            elif trial.exact:
                rise = 2 * (slopes.factor @ moved) @ slopes.factor
                gradient = trial.exact.gradient * self.sizes - rise
            constraints = trial.constraints - slopes.normals @ moved
            move = subproblem.again(gradient, constraints, self._radius, step).move
            if not 0 < np.linalg.norm(move - moved) < _MOST_CORRECTION * np.linalg.norm(step.move):
                break
            if jacobian is not None and not len(constraints):
                expected = trial.residuals + jacobian @ (move - moved)
                further = trial.residuals @ trial.residuals - expected @ expected
                if not further > max(-gain, _SLIGHT_GAIN * gain):
                    break
            if not self._gain(corrected := (yield from self._trial(move))) > gain:
                break
            trial = corrected
        return trial
