"""Derivative-free descent in a trust region, in Powell's manner (2009).

Each step minimizes a quadratic model within a radius, which grows or shrinks with the ratio of the
actual gain to the predicted one. After a failure that the model's uncertainty explains, a geometry
step samples where its slope is least known. The region is an ellipsoid that slowly takes the
Hessian's shape, and it stops shrinking where curvature would drown in the noise.

Constraints have models too, as in COBYQA (Ragonneau 2022), and gains are then those of the merit
function f + sum(w |violation|).
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cenote.solvers.constrained.quadratic_program import elastic_step
from cenote.solvers.models import trust_region_step
from cenote.solvers.models.quadratic_model import PRIOR, Design, Model, sample_count
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Array, Search, violations

_POOR = 0.1  # cited: of the predicted gain; below it a step has failed (Powell's 0.1)
_GOOD = 0.6  # cited: above it the region grows (about Powell's 0.7)
# Tuned on BBOB instances 3 to 14, exact, rough and noisy. Radii are fractions of the box.
_GROWTH = 2.8  # after a good step, times its length
_KEPT = 0.9  # of the radius after a gain, at least
_SHRINKING = 0.85  # of the radius after a failure
_MOST_SHRINKING = 0.65  # the same, after a short step that failed
_REPEAT = 0.04  # of the radius; no step lands this near a sample
_AFTER_REPEAT = 0.55  # of the radius, when no new step is left
_GEOMETRY = 0.8  # of the radius: the length of a geometry step
_CLEAR_OF_NOISE = 4.0  # s.d.s by which the model must rise over the radius, or it does not shrink
_LEARNING = 0.6  # of the Hessian's shape, in n steps
_FORGETTING = 0.04  # of the old shape, in n steps
_STEP_CONDITION = 30.0  # the most that one Hessian counts with
_MOST_CONDITION = 1000.0  # of the metric
_NOISY_SAMPLES = 3  # with noise, times as many samples are fitted
_NOISY_CLEAR = 3.0  # as `_CLEAR_OF_NOISE`, with noise
# Chosen, and checked on the eight constrained problems with roughness added.
_WEIGHT_MARGIN = 1.5  # of w over the multipliers, so that a step lowers the merit
_CUBE = 0.7  # of the radius, for the box of steps
_MARGIN_KEPT = 0.5  # of a constraint's recent error, from one step to the next
_MARGIN = 0.5  # of that error, by which a step stays inside
_OUTSIDE = 3  # infeasible steps before one that only restores feasibility
_RESTORING = 0.2  # of the radius: the longest such step
_LADDER = (1.0, 2.0, 0.4)  # chosen: radii at which a batch steps
_DETOURS = 30  # chosen: random steps among which to choose, where the best one may fail


class TrustRegion:
    """A descent from the sample in `row`. No variable may be an unordered choice."""

    def __init__(
        self, samples: Samples, random: np.random.Generator, row: int, radius: float, *, noisy: bool
    ) -> None:
        self._samples, self._random, self.radius, self.noisy = samples, random, radius, noisy
        self._whitening = np.eye(samples.task.dimension)
        self._variances = [PRIOR, PRIOR]  # of the objective's model, and of the constraints'
        self.multipliers = self._weights = self._margins = np.zeros(len(samples.equalities))
        self._steps_outside, self._norm = 0, 1
        self.smooth = False  # if so, nothing is taken for noise
        self.failed, self.noise = False, 0.0  # as of the latest step
        self.hessian = 0 * self._whitening
        self.move_to(row)

    def state(self) -> dict[str, Any]:
        """What it has learnt, as plain data for a later episode."""
        arrays = (self._variances, self.multipliers, self._weights, self._margins)
        numbers = [self.radius, self.noise, self._steps_outside, self._norm, bool(self.failed)]
        return {
            "centre": self.centre.tolist(),
            "numbers": numbers,
            "arrays": [np.asarray(each).tolist() for each in arrays],
            "matrices": np.array([self._whitening, self.hessian], "<f8").tobytes(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """All but its centre."""
        self.radius, self.noise, self._steps_outside, self._norm, self.failed = state["numbers"]
        variances, self.multipliers, self._weights, self._margins = map(np.array, state["arrays"])
        self._variances = list(variances)
        matrices = np.frombuffer(state["matrices"], "<f8").reshape(2, *self.hessian.shape)
        self._whitening, self.hessian = matrices.copy()

    def move_to(self, row: int) -> None:
        samples = self._samples
        self.x, self.centre = samples.points[row], samples.places[row]
        self.outputs = samples.outputs[row].copy()

    def merit(self, outputs: Array) -> Array:
        missed = violations(outputs[..., 1:], self._samples.equalities)
        penalty = ((missed * self._weights) ** self._norm).sum(axis=-1) ** (1 / self._norm)
        merit: Array = outputs[..., 0] + penalty
        return merit

    def step(self, count: int = 1) -> Search[None]:
        """One request of at most `count` points: steps down the model, then geometry steps."""
        model, samples = self._fit(), self._samples
        if (yield from self._restore(model)):
            return
        ladder = _LADDER[: 1 + count // 3]
        steps = self._new([self._descent(model, rung * self.radius) for rung in ladder[::-1]][::-1])
        level = self.merit(model.values)
        gains = level - self.merit(model.at(steps))
        steps, predicted = steps[gains > 0], float(gains.max(initial=0.0))
        uncertainties, axes = np.linalg.eigh(model.covariance)
        directions = np.linalg.solve(self._whitening, axes[:, ::-1]).T * self.radius
        rise = abs(directions[0] @ self._hessian(model) @ directions[0]) / 2
        clear = _NOISY_CLEAR if self.noisy else _CLEAR_OF_NOISE
        in_noise = rise < clear * model.noise and not self.smooth
        is_stationary, self.noise = not len(steps), model.noise
        is_unsure = math.sqrt(max(uncertainties[-1], 0.0)) * self.radius > predicted
        if self.failed and is_unsure and count == 1:
            steps = steps[:0]
        if is_stationary:
            self._margins = _MARGIN_KEPT * _MARGIN_KEPT * self._margins
        if is_stationary and not in_noise:
            self.radius *= _AFTER_REPEAT
        places = self.centre + steps
        if len(steps) < count:
            places = np.vstack(
                [places, self._geometry(model, directions, steps, count - len(steps))]
            )
        if not len(places):
            self.radius *= _AFTER_REPEAT
            return
        expected = model.at(places - self.centre)
        rows = yield from samples.evaluate(samples.points_at(places))
        found = samples.outputs[rows]
        gains = self.merit(self.outputs) - self.merit(found)
        self.failed = False
        if len(steps):
            best = int(gains[: len(steps)].argmax())
            ratio = gains[best] / (level - self.merit(expected[best]))
            self._resize(ratio, min(self._length(steps[best]), max(ladder) * self.radius), in_noise)
            if found[best, 0] < math.inf:
                error = np.abs(found - expected)[best, 1:]
                self._margins = _MARGIN_KEPT * self._margins + (1 - _MARGIN_KEPT) * error
        if gains.max() > 0 and not self.noisy:
            self.move_to(rows[gains.argmax()])
        self.hessian = self._hessian(model)
        self._reshape(self.hessian)

    def _restore(self, model: Model) -> Search[bool]:
        """Now and then, take a short Newton step onto the constraints alone. True if one was taken.

        Steps that also seek a gain miss curved constraints by more than is allowed.
        """
        samples, missed = self._samples, self._samples.missed(self.outputs)
        self._steps_outside = self._steps_outside + 1 + self.failed if missed else 0
        if self._steps_outside <= _OUTSIDE or self.noisy:
            return False
        flat = model.slopes * (np.arange(len(model.values)) > 0)[:, None]
        lower, upper = (side * ~samples.integers for side in (-self.centre, 1 - self.centre))
        inside = (
            self.outputs[1:] + _MARGIN * np.minimum(self._margins, missed) * ~samples.equalities
        )
        found = elastic_step(np.eye(len(lower)), flat, inside, samples.equalities, lower, upper)
        if not found or found.elastic or self._length(found.direction) > _RESTORING * self.radius:
            return False
        self._steps_outside = 0
        if samples.knows(points := samples.points_at(self.centre + found.direction[None]))[0]:
            return False
        (row,) = yield from samples.evaluate(points)
        if samples.excesses[row] < missed / 2:
            self.move_to(row)
            self._steps_outside = _OUTSIDE
        return True

    def _length(self, step: Array) -> float:
        return float(np.linalg.norm(step @ self._whitening))

    def _hessian(self, model: Model) -> Array:
        """Of the Lagrangian."""
        return np.tensordot([1, *self.multipliers], model.hessians, 1)

    def _fit(self) -> Model:
        samples = self._samples
        distances = np.square((samples.places - self.centre) @ self._whitening).sum(axis=1)
        rows = np.argsort(np.where(samples.valid, distances, math.inf), kind="stable")
        count = sample_count(len(self.centre), _NOISY_SAMPLES if self.noisy else 1)
        rows = rows[: min(count, np.count_nonzero(samples.valid))]
        rows = samples.without_outliers(rows) if self.noisy else rows
        design = Design(samples.places[rows] - self.centre, self._whitening)
        values, constraints = np.hsplit(samples.outputs[rows], [1])
        repeats = samples.repeats[rows]
        model = design.fit(values, repeats, values.min(axis=0), self._variances[0])
        self._variances[0] = model.variances
        if len(samples.equalities):
            limits = design.fit(constraints, repeats, self.outputs[1:], self._variances[1])
            if not self.noisy:  # a constraint must be met as it is, rough or not
                limits = limits._replace(values=self.outputs[1:])
            self._variances[1], model = limits.variances, model.beside(limits)
        if self.noisy:  # the centre is the best by the model, and never the luckiest draw
            is_near = distances[rows] <= max((2 * self.radius) ** 2, distances[rows[0]])
            merits = np.where(is_near, self.merit(model.fitted) + model.errors, math.inf)
            best = int(merits.argmin())
            model = model.moved(samples.places[rows[best]] - self.centre)
            self.move_to(rows[best])
            self.outputs = model.fitted[best]
        return model

    def _descent(self, model: Model, radius: float) -> Array:
        """The model's best step that can be evaluated, and is not likely to fail."""
        samples, lower, upper = self._samples, -self.centre, 1 - self.centre
        step = self._solved(model, radius, lower, upper)
        if samples.integers.any():
            step = samples.snapped(self.centre + step) - self.centre
            held = (np.where(samples.integers, step, side) for side in (lower, upper))
            step = step if samples.integers.all() else self._solved(model, radius, *held)
        if samples.chance_of_value(self.centre + step[None])[0] > 1 - _POOR:
            return step
        detours = self._random.standard_normal((_DETOURS, len(step))) / math.sqrt(len(step))
        detours = np.vstack([step, 0.5 * step, 0.5 * (step + self._length(step) * detours)])
        places = samples.snapped(self.centre + detours)
        gains = self.merit(model.values) - self.merit(model.at(places - self.centre))
        chosen: Array = (
            places[(gains * samples.chance_of_value(places) ** 2).argmax()] - self.centre
        )
        return chosen

    def _solved(self, model: Model, radius: float, lower: Array, upper: Array) -> Array:
        metric, equalities = self._whitening @ self._whitening.T, self._samples.equalities
        if not (np.isfinite(model.slopes).all() and np.isfinite(model.hessians).all()):
            return 0 * lower
        if not len(equalities):
            return trust_region_step.in_box(
                model.slopes[0], model.hessians[0], metric, radius, lower, upper
            )
        reach = _CUBE * radius * np.sqrt(np.linalg.inv(metric).diagonal())
        values = model.values + np.append(0, _MARGIN * self._margins * ~equalities)
        box = np.clip([-reach, reach], lower, upper)
        found = trust_region_step.under_constraints(
            values, model.slopes, model.hessians, equalities, *box
        )
        if found is None:
            return 0 * lower
        # A constraint with no multiplier still weighs as much as crossing it could gain.
        norms = np.linalg.norm(model.slopes, axis=1) + 1e-100
        self.multipliers = found.multipliers * (not found.elastic)
        self._weights = _WEIGHT_MARGIN * np.maximum(np.abs(found.multipliers), norms[0] / norms[1:])
        self._norm = 1 + found.elastic
        if found.elastic:  # the step minimizes the squares of the violations, so they are the merit
            self._weights = (self._weights * norms[1:]).max() / norms[1:]
        return found.direction

    def _new(self, steps: list[Array]) -> Array:
        """Those that lead clear of every sample, and of each other."""
        known, kept = (self._samples.places - self.centre) @ self._whitening, []
        is_feasible = not self._samples.missed(self.outputs)
        least = (_REPEAT if is_feasible else 1e-9) * self.radius
        for step in steps:
            if np.square(known - step @ self._whitening).sum(axis=1).min() > least * least:
                known = np.vstack([known, step @ self._whitening])
                kept.append(step)
        return np.reshape(kept, (-1, len(self.centre)))

    def _geometry(self, model: Model, directions: Array, steps: Array, count: int) -> Array:
        """Places along the least known directions, each downhill first; then in others."""
        samples, size = self._samples, len(self.centre)
        # In a batch they surround the first step, where the next centre is likely to be.
        base = self.centre + (steps[0] if len(steps) else 0.0)
        mixtures = self._random.standard_normal((count + 2, size))
        mixtures /= np.linalg.norm(mixtures, axis=1, keepdims=True)
        moves = _GEOMETRY * np.vstack([directions, mixtures @ directions])
        pairs = samples.snapped(base + np.array([moves, -moves]))
        merits = self.merit(model.at(pairs.reshape(-1, size) - self.centre)).reshape(2, -1)
        lengths = np.linalg.norm((pairs - base) @ self._whitening, axis=2)
        chances = samples.chance_of_value(pairs.reshape(-1, size)).reshape(2, -1)
        merits[(lengths < _GEOMETRY * self.radius / 3) | (chances < 0.5)] = math.inf
        ordered = np.take_along_axis(pairs, merits.argsort(axis=0)[..., None], axis=0)
        usable = np.sort(merits, axis=0) < math.inf
        turns = np.array([np.arange(len(moves)), size + np.arange(len(moves))])
        places = ordered[usable][turns[usable].argsort(kind="stable")]
        new = self._new([*steps, *(places[: 2 * count + 4] - self.centre)])
        chosen: Array = self.centre + new[len(steps) :][:count]
        return chosen

    def _resize(self, ratio: float, length: float, in_noise: bool) -> None:
        self.failed = not ratio >= _POOR
        if not self.failed:
            grown = max(_KEPT * self.radius, length * (_GROWTH if ratio > _GOOD else 1.0))
            self.radius = min(grown, math.sqrt(len(self.centre)) / 2)
        elif not in_noise:
            shrunk = min(_SHRINKING * self.radius, 2 * length)
            self.radius = max(shrunk, _MOST_SHRINKING * self.radius)

    def _reshape(self, hessian: Array) -> None:
        """Lean the metric towards the Hessian, keeping its volume."""
        size, inverse = len(hessian), np.linalg.inv(self._whitening)
        if not (np.isfinite(whitened := inverse @ hessian @ inverse).all() and whitened.any()):
            return
        curvatures, axes = np.linalg.eigh(whitened / np.abs(whitened).max())
        sizes = np.maximum(np.abs(curvatures), np.abs(curvatures).max() / _STEP_CONDITION)
        leaning = self._whitening @ (axes * sizes ** (_LEARNING / size))
        sizes, axes = np.linalg.eigh(leaning @ leaning.T)
        logs = np.log(np.maximum(sizes, sizes[-1] / _MOST_CONDITION)) * (1 - _FORGETTING / size)
        self._whitening = (axes * np.exp((logs - logs.mean()) / 2)) @ axes.T
