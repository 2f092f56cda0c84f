"""A linear model of each residual and constraint: exact, by interpolation, or by secant updates.

A point's outputs are its residuals, its constraints, and a remainder: what the value has beyond the
squares of those residuals. The remainder is zero unless they stand for many more, or for a robust
loss; its slope then makes the gradient exact.

The model interpolates a step along each axis. The steps are those of finite differences where the
values are smooth, and wide enough to stand clear of any roughness, as in DFO-LS (Cartis, Fiala,
Marteau and Roberts 2019). Between two such stencils, Broyden's update (1965) takes in each trial.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cenote.solvers.protocol import EPSILON, Answer, Array, Request, Search, Task
from cenote.solvers.squares.parameter_scales import Scales

# Steps are in sizes.
_FINEST = 1e-7  # derived: a little over the root of epsilon, as residuals are differences
_WIDEST = 0.1  # chosen: of a stencil
_WIDENING = 1e3  # chosen: from one try to the next, where the residuals are flat
_CLEAR = 30.0  # chosen: times the roughness, a change gives a slope
_VISIBLE = 3.0  # chosen: and a rough one
_BENT = 1e-2  # derived: of a change; 1e5 times the curvature of smooth residuals
_PROBED = 2.3  # derived: times the first step, so that it falls on no printed digit
_FINER = 1e-3  # chosen: of a step over which the residuals bend, for the next that is tried
_SIZE_IN_BENDS = 10.0  # chosen: times the length over which they bend, for the parameter's size
_LEAST_SPACINGS = 64  # derived: a step of so many floats is taken to within 1%
_TOO_FINE = 10.0  # chosen: a step that should be so many times as long gives poor slopes
_ROUNDINGS = 1e3  # derived: a change of so many has three digits
# Chosen: a poor step shows a jump if it is so short, if its error is so much of its change, and if
# that error falls with less than this power of its length.
_SHORT = 0.01  # the step's length
_MUCH = 0.1  # of its change
_POWER = 1.3  # curvature gives 2, and a jump 0
_SHRUNK = 0.67  # chosen: of the step before, at most, for that power to show


@dataclass(eq=False)
class Sample:
    x: Array
    value: float
    residuals: Array
    constraints: Array
    exact: "Slopes | None" = None

    @property
    def outputs(self) -> Array:
        remainder = self.value - self.residuals @ self.residuals
        return np.concatenate([self.residuals, self.constraints, [remainder]])


@dataclass(eq=False)
class Slopes:
    """By place. The value changes by about g's + |Rs|^2, and the constraints by As."""

    gradient: Array
    factor: Array
    normals: Array

    def times(self, scales: Array) -> "Slopes":
        return Slopes(self.gradient * scales, self.factor * scales, self.normals * scales)

    @property
    def is_finite(self) -> bool:
        """Squares too."""
        return all(np.isfinite(np.square(part).sum()) for part in vars(self).values())


class LinearModel:
    def __init__(self, task: Task, scales: Scales) -> None:
        self._task, self._scales = task, scales
        self.equalities = np.empty(0, dtype=bool)
        self.roughness = 0.0  # the length of the error in the residuals
        self.table: Array | None = None  # the slopes of all outputs, unless they are exact
        self.is_fresh = False  # nothing has been updated since it was built
        self.is_provisional = False  # it was built with steps that have proved too fine
        self._failure = (0.0, 0.0)  # the length of the last poor step on it, and the error there
        self._steps = np.full(task.dimension, _FINEST)
        self._is_probed = False

    def evaluate(self, x: Array) -> Search[Sample]:
        return self._sample(x, (yield Request(x[None], self._task.has_gradient)), 0)

    def slopes(self, at: Sample) -> Slopes:
        if self.table is None:
            assert at.exact
            return at.exact
        jacobian, normals = np.split(self.table[:-1], [len(at.residuals)])
        gradient = 2 * at.residuals @ jacobian + self.table[-1]
        return Slopes(gradient, np.asarray(np.linalg.qr(jacobian, "r")), normals)

    def build(self, at: Sample, sizes: Array) -> Search[None]:
        """Take the exact slopes, or else interpolate."""
        self.is_fresh, self.table, self._failure = True, None, (0.0, 0.0)
        if at.exact:
            return
        table, count = np.zeros((len(at.outputs), len(sizes))), len(at.residuals)
        axes, steps = np.arange(len(sizes)), self._steps.copy()
        rounding = _ROUNDINGS * EPSILON * math.sqrt(at.value)
        while len(axes):
            moves, changes = yield from self._along(at, axes, (steps * sizes)[axes])
            lengths = np.linalg.norm(changes[:, :count], axis=1)
            is_valid = np.isfinite(changes * changes).all(axis=1) & (moves != 0)
            table[:, axes[is_valid]] = (changes / moves[:, None])[is_valid].T
            if not self._is_probed and (lengths[is_valid] > rounding).any():
                row = int(np.where(is_valid, lengths, 0.0).argmax())
                if size := (
                    yield from self._probe(at, axes[row], moves[row], changes[row, :count])
                ):
                    self._scales.most_sizes[axes[row]] = size
                    return (yield from self.build(at, np.minimum(sizes, self._scales.most_sizes)))
            is_unclear = lengths <= max(_CLEAR * self.roughness, rounding)
            if not self.roughness:  # a variable may act on the constraints alone
                is_unclear &= ~changes[:, count:-1].any(axis=1)
            # A step that failed is tried the other way, and one that shows nothing is widened.
            tried, wider = steps[axes], self._growth(lengths) * steps[axes]
            again = np.where(is_valid, is_unclear & (2 * np.abs(tried) < _WIDEST), tried > 0)
            following = np.where(is_valid, np.clip(wider, -_WIDEST, _WIDEST), -tried)
            steps[axes] = np.where(again, following, tried)
            axes = axes[again]
        self.table = np.nan_to_num(table, posinf=0.0, neginf=0.0)
        if self.roughness:  # a difference errs by roughness / step, and by slope * step
            ratios = self.roughness / (np.linalg.norm(self.table[:count], axis=0) * sizes)
            self._steps = np.clip(
                np.fmax(2 * np.sqrt(ratios), 2 * _CLEAR * ratios), _FINEST, _WIDEST
            )
        self.is_provisional = bool(self.roughness and (self._steps > _TOO_FINE * abs(steps)).any())

    def update(self, origin: Sample, trial: Sample, sizes: Array) -> None:
        """The least change of the slopes with which the model passes through a trial."""
        if trial.value == math.inf:
            return
        change = trial.outputs - origin.outputs
        is_clear = np.linalg.norm(change[: len(origin.residuals)]) > _CLEAR * self.roughness
        step = self._scales.places(trial.x) - self._scales.places(origin.x)
        if self.table is not None and is_clear and step.any():
            weights = step / sizes**2
            table = self.table + np.outer(change - self.table @ step, weights / (weights @ step))
            self.table = table if np.isfinite(table).all() else self.table

    @property
    def spacing(self) -> float:
        return float(self._steps.max())

    def finds_roughness(self, origin: Sample, trial: Sample, length: float) -> bool:
        """After a poor step. A bend's error falls as the square of the step, and a jump's not."""
        if self.table is None or trial.value == math.inf:
            return False
        if self.is_provisional:  # the error is then the slopes', and would overstate the roughness
            self.is_fresh = False
            return True
        step = self._scales.places(trial.x) - self._scales.places(origin.x)
        change = self.table[: len(origin.residuals)] @ step
        error = float(np.linalg.norm(trial.residuals - origin.residuals - change))
        (longer, earlier), self._failure = self._failure, (length, error)
        is_steady = length < _SHRUNK * longer and error > earlier * (length / longer) ** _POWER
        is_jump = length < 10 * _FINEST or (length < _SHORT and is_steady)
        spans = np.abs(self.table[:-1] * origin.x / self._scales.slopes(origin.x))
        rounding = _ROUNDINGS * EPSILON * float(spans.sum())
        if is_jump and error > max(_MUCH * np.linalg.norm(change), 2 * self.roughness, rounding):
            self.roughness, self.is_fresh = error, False
            self._steps[:] = np.clip(_CLEAR * length, _FINEST, _WIDEST)
        return not self.is_fresh

    @property
    def stencil(self) -> dict[str, Any]:
        """What it has learnt of rough residuals, for another model of them."""
        return {"roughness": self.roughness, "steps": self._steps.tolist()}

    def adopt(self, stencil: Mapping[str, Any], axes: Array | slice = slice(None)) -> None:
        if stencil["roughness"]:
            self.roughness, self._is_probed = stencil["roughness"], True
            self._steps = np.array(stencil["steps"])[axes]

    def forget_roughness(self) -> None:
        self.roughness, self._is_probed = 0.0, False
        self._steps[:] = _FINEST

    def _growth(self, lengths: Array) -> Array:
        if not self.roughness:
            return np.full(len(lengths), _WIDENING)
        is_seen = lengths > _VISIBLE * self.roughness
        return np.where(is_seen, 2 * _CLEAR * self.roughness / lengths, _CLEAR * _VISIBLE)

    def _along(self, at: Sample, axes: Array, moves: Array) -> Search[tuple[Array, Array]]:
        """The moves of place as they were made, inward from a bound, and each output's change."""
        scales, rows = self._scales, np.arange(len(axes))
        place = scales.places(at.x)
        moves = np.copysign(np.maximum(np.abs(moves), _least_moves(place[axes])), moves)
        ends = place[axes] + moves
        is_out = (ends > scales.upper[axes]) | (ends < scales.lower[axes])
        places = np.tile(place, (len(axes), 1))
        places[rows, axes] += np.where(is_out, -moves, moves)
        points = np.tile(at.x, (len(axes), 1))
        points[rows, axes] = scales.points(places)[rows, axes]
        answer = yield Request(points)
        changes = np.full((len(axes), len(at.outputs)), np.nan)
        for row in np.flatnonzero(answer.values < math.inf).tolist():
            changes[row] = self._sample(points[row], answer, row).outputs - at.outputs
        return (scales.places(points) - place)[rows, axes], changes

    def _probe(self, at: Sample, axis: int, move: float, change: Array) -> Search[float]:
        """One more step along an axis shows whether the residuals lie on a line.

        If they do so only over a shorter step, as for a peak at a Unix time, the parameter's
        magnitude is not its size. The size is then returned, and otherwise zero.
        """
        self._is_probed = True
        bend = yield from self._bend(at, axis, move, change)
        if not _BENT * np.linalg.norm(change) < bend < math.inf:
            return 0.0
        least = _least_moves(self._scales.places(at.x)[axis])
        while abs(move) > _PROBED * least:
            (move,), (table,) = yield from self._along(
                at, np.array([axis]), np.array([_FINER * move])
            )
            if not 0 < (length := np.linalg.norm(finer := table[: len(change)])) < math.inf:
                break
            if length < np.linalg.norm(change) / 2:
                share = (yield from self._bend(at, axis, move, finer)) / length
                if not share < _BENT:
                    break
                self._is_probed = False
                return float(abs(move) / max(share / _SIZE_IN_BENDS, _FINEST))
            if length < _BENT**0.5 * math.sqrt(at.value):  # so it is no whole peak that has moved
                break
        self.roughness = bend
        return 0.0

    def _bend(self, at: Sample, axis: int, move: float, change: Array) -> Search[float]:
        further = np.array([_PROBED * move])
        (other,), (table,) = yield from self._along(at, np.array([axis]), further)
        return float(np.linalg.norm(table[: len(change)] * move / other - change))

    def _sample(self, x: Array, answer: Answer, row: int) -> Sample:
        nothing = np.empty(0)
        is_valid = answer.residuals is not None and np.isfinite(answer.residuals[row]).all()
        if answer.residuals is None or not (is_valid and 0 <= answer.values[row] < math.inf):
            return Sample(x, math.inf, nothing, nothing)
        sample = Sample(x, float(answer.values[row]), answer.residuals[row], nothing)
        normals = np.empty((0, len(x)))
        if answer.constraints is not None and answer.equalities is not None:
            sample.constraints, self.equalities = answer.constraints[row], answer.equalities
            normals = np.nan * x[None] if answer.jacobians is None else answer.jacobians[row]
        if answer.gradients is not None and answer.factors is not None:
            exact = Slopes(answer.gradients[row], answer.factors[row], normals)
            sample.exact = exact.times(self._scales.slopes(x)) if exact.is_finite else None
        return sample


def _least_moves(places: Array) -> Array:
    return np.asarray(_LEAST_SPACINGS * np.spacing(np.abs(places)))
