"""Finding the places where an acquisition function is highest.

Random candidates give a few starts. From those, L-BFGS-B moves the ordered variables, and a local
search changes one discrete variable at a time, as SMAC does (Hutter, Hoos and Leyton-Brown 2011).
"""

from typing import NamedTuple

import numpy as np

from cenote.solvers.models.acquisition import Acquisition
from cenote.solvers.models.gaussian_process import squared_distances
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Array

_NEAR = (-2.0, -0.5)  # chosen: exponents of ten; how far a near candidate moves, in sides
_PERTURBED = 20  # cited: variables that such a candidate changes, on average (Regis and Shoemaker)
_CHOICES_CHANGED = 1.5  # chosen: unordered variables that it draws anew, on average
STARTS = 4  # chosen
_TOLERANCE = 1e-4  # chosen: the relative gain in the logarithm at which L-BFGS-B ends
_MOST_MOVES = 8  # chosen: of the local search
_MOST_NEIGHBOURS = 150  # chosen: that are scored for one move from one start
_STEPS = (1, 2, 4)  # chosen: by so many of its values an ordered variable moves


class Effort(NamedTuple):
    candidates: int = 128  # chosen: drawn anywhere, and as many again near the best samples
    iterations: int = 25  # chosen: of L-BFGS-B


class AcquisitionSearch:
    """Within a box of the unit cube. A variable whose sides are equal is held."""

    def __init__(
        self,
        samples: Samples,
        random: np.random.Generator,
        lower: Array,
        upper: Array,
        apart: float,
        effort: Effort = Effort(),  # noqa: B008 - it is a tuple
    ) -> None:
        """A place must lie further than `apart` from those that are taken."""
        self._apart, self._effort = apart, effort
        self._samples, self._random, self._lower, self._upper = samples, random, lower, upper
        self._owners = samples.features(lower)[1]
        self._is_free = upper > lower

    def candidates(self, acquisition: Acquisition, best_places: Array, count: int) -> Array:
        """Anywhere, and near the best places so far."""
        shape = (max(self._effort.candidates, count), len(self._lower))
        anywhere = self._lower + (self._upper - self._lower) * self._random.random(shape)
        return self._on_grid(np.vstack([anywhere, self._near(best_places, shape[0])]))

    def _near(self, best_places: Array, count: int) -> Array:
        random, unordered = self._random, self._samples.unordered
        shape = (count, len(self._lower))
        near = best_places[random.integers(len(best_places), size=shape[0])]
        moves = (
            10 ** random.uniform(*_NEAR, (shape[0], 1))
            * random.standard_normal(shape)
            * (self._upper - self._lower)
        )
        chances = np.where(
            unordered, _CHOICES_CHANGED / max(unordered.sum(), 1), _PERTURBED / shape[1]
        )
        moved = np.where(unordered, random.random(shape), near + moves)
        return np.where(random.random(shape) < chances, moved, near)

    def best(self, acquisition: Acquisition, candidates: Array, taken: Array) -> Array | None:
        """The best place that is none of those `taken`, if there is one."""
        scores = self.scores(acquisition, candidates, taken)
        distinct = np.unique(scores, return_index=True)[1]
        starts = candidates[distinct[-STARTS:]]
        places = np.vstack(
            [starts, self._on_grid(self._ascended(acquisition, starts, relaxed=True))]
        )
        if (self._samples.integers & self._is_free).any():
            moved = self._moved(acquisition, places[len(starts) :], taken)
            places = np.vstack([places, moved, self._ascended(acquisition, moved, relaxed=False)])
        scores = self.scores(acquisition, places, taken)
        return places[scores.argmax()] if scores.max() > -np.inf else None

    def scores(self, acquisition: Acquisition, places: Array, taken: Array) -> Array:
        scores = np.nan_to_num(acquisition(self._samples.features(places)[0]), nan=-1e300)
        gaps = squared_distances(places, taken).min(axis=1, initial=np.inf)
        return np.where(gaps > self._apart**2, scores, -np.inf)

    def _on_grid(self, places: Array) -> Array:
        return self._samples.snapped(np.clip(places, self._lower, self._upper))

    def _ascended(self, acquisition: Acquisition, starts: Array, *, relaxed: bool) -> Array:
        """All starts at once, in the real variables; if `relaxed`, in the ordered integers too."""
        from scipy.optimize import Bounds, minimize

        samples = self._samples
        is_moved = self._is_free & ~(samples.unordered if relaxed else samples.integers)
        if not is_moved.any():
            return starts
        features, columns = samples.features(starts)[0].copy(), is_moved[self._owners]
        # In units of the objective's length scales, which evens out the curvature.
        units = np.minimum(acquisition.posterior.lengths[0, 0, columns], 1.0)

        def loss(flat: Array) -> tuple[float, Array]:
            features[:, columns] = flat.reshape(len(starts), -1) * units
            scores, gradients = acquisition.with_gradient(features)
            return -float(scores.sum()), -(gradients[:, columns] * units).ravel()

        sides = (
            np.tile(side[is_moved] / units, len(starts)) for side in (self._lower, self._upper)
        )
        most = self._effort.iterations
        found = minimize(
            loss,
            (starts[:, is_moved] / units).ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(*sides),
            options={"maxiter": most, "maxfun": 2 * most, "ftol": _TOLERANCE},
        )
        ends = starts.copy()
        ends[:, is_moved] = np.nan_to_num(found.x).reshape(len(starts), -1) * units
        return np.clip(ends, self._lower, self._upper) if relaxed else self._on_grid(ends)

    def _moved(self, acquisition: Acquisition, starts: Array, taken: Array) -> Array:
        """Each start moves to its best neighbour, for as long as that gains."""
        places = np.unique(starts, axis=0)
        scores, is_moving = self.scores(acquisition, places, taken), np.ones(len(places), bool)
        for _ in range(_MOST_MOVES):
            rows = np.flatnonzero(is_moving)
            around = self._neighbours(places[rows])
            rivals = self.scores(acquisition, np.vstack(list(around)), taken).reshape(len(rows), -1)
            is_moving[rows] = gains = rivals.max(axis=1) > scores[rows]
            places[rows[gains]] = around[gains, rivals.argmax(axis=1)[gains]]
            scores[rows[gains]] = rivals.max(axis=1)[gains]
            if not gains.any():
                break
        return places

    def _neighbours(self, places: Array) -> Array:
        """Shape (k, neighbours, n). An unordered variable takes each of its other choices."""
        samples, task = self._samples, self._samples.task
        moves = [
            (axis, step)
            for axis in np.flatnonzero(samples.integers & self._is_free).tolist()
            for step in (
                range(1, int(task.width[axis]))
                if samples.unordered[axis]
                else (*_STEPS, *(-each for each in _STEPS))
            )
        ] or [(0, 0)]
        axes, steps = self._random.permutation(moves)[:_MOST_NEIGHBOURS].T
        offsets = np.zeros((len(axes), task.dimension))
        offsets[np.arange(len(axes)), axes] = steps
        points = samples.points_at(places)[:, None]
        stepped = task.fractions(task.stepped(points, offsets * ~samples.unordered))
        return self._on_grid(
            np.where(samples.unordered, (stepped + offsets / task.width) % 1, stepped)
        )
