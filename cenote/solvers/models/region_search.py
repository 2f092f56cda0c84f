"""Finding where an acquisition function is highest, among the points of the task's region.

Candidates are drawn from the region. Where rules define it, the best few then climb by projected
gradients: each takes the best of several steps, after those are moved back into the region.
"""

from typing import Any

import numpy as np

from cenote.solvers.models.acquisition import Acquisition
from cenote.solvers.models.acquisition_search import STARTS, AcquisitionSearch
from cenote.solvers.models.gaussian_process import squared_distances
from cenote.solvers.protocol import Array, is_listed

_MOST_KERNELS = 2_000_000  # chosen: listed rows times samples, which are scored in 0.1 s
_LEAST_ROWS = 4096  # chosen: that are scored, however many samples there are
_SHORTLIST = 512  # chosen: of those, which are scored again for each further point of a batch
_LENGTHS = np.geomspace(0.003, 0.7, 8)  # chosen: of the steps, in sides of the search's box
# Tuned on random mixtures: in sides of that box, between the points of a batch. A confident model
# would fill a plate with near-copies of one blend.
_SPACING = 0.15
_CROWDED = 1e6  # chosen: from the logarithm of a score, so that a nearer place is a last resort
_CLIMBS = 6  # chosen: steps from each start


class RegionSearch(AcquisitionSearch):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._batch = self._samples.pending_places(None)
        self._spacing = _SPACING * float((self._upper - self._lower).max())

    def candidates(self, acquisition: Acquisition, best_places: Array, count: int) -> Array:
        samples, box = self._samples, (self._lower, self._upper)
        near = self._allowed(self._near(best_places, self._effort.candidates))
        if not is_listed(samples.task):
            return np.vstack(
                [samples.drawn(max(len(near), count, STARTS), self._random, *box), near]
            )
        kernels = len(samples.places) * len(acquisition.posterior.signals)
        many = samples.drawn(max(_MOST_KERNELS // kernels, _LEAST_ROWS), self._random, *box)
        if not len(many := np.vstack([many, near])):
            return many
        order = np.argsort(-acquisition(samples.features(many)[0]), kind="stable")
        return np.asarray(many[order[: max(_SHORTLIST, count)]])

    def best(self, acquisition: Acquisition, candidates: Array, taken: Array) -> Array | None:
        """It keeps its distance from the rest of its batch, as far as the region has room."""
        if len(candidates) and (place := self._climbed(acquisition, candidates, taken)) is not None:
            self._batch = np.vstack([self._batch, place])
            return place
        return None

    def scores(self, acquisition: Acquisition, places: Array, taken: Array) -> Array:
        gaps = squared_distances(places, self._batch).min(axis=1, initial=np.inf)
        crowding = np.maximum(1 - gaps / self._spacing**2, 0.0) if self._spacing else 0.0
        return super().scores(acquisition, places, taken) - _CROWDED * crowding

    def _climbed(self, acquisition: Acquisition, candidates: Array, taken: Array) -> Array | None:
        scores = self.scores(acquisition, candidates, taken)
        rows = np.unique(scores, return_index=True)[1][-STARTS:]
        places, scores = candidates[rows], scores[rows]
        for _ in range(0 if is_listed(self._samples.task) else _CLIMBS):
            around = np.hstack([self._uphill(acquisition, places), self._neighbours(places)])
            flat, is_found = self._samples.nearest(
                np.vstack(list(around)), self._lower, self._upper
            )
            rivals = np.where(is_found, self.scores(acquisition, flat, taken), -np.inf)
            rows = rivals.reshape(len(places), -1).argmax(axis=1)
            rows += around.shape[1] * np.arange(len(places))
            if not (gains := rivals[rows] > scores).any():
                break
            places[gains], scores[gains] = flat[rows[gains]], rivals[rows[gains]]
        return places[scores.argmax()] if scores.max() > -np.inf else None

    def _uphill(self, acquisition: Acquisition, places: Array) -> Array:
        """Shape (k, steps, n), in the ordered variables."""
        samples, sides = self._samples, self._upper - self._lower
        is_moved, directions = self._is_free & ~samples.unordered, np.zeros(places.shape)
        gradients = acquisition.with_gradient(samples.features(places)[0])[1]
        directions[:, is_moved] = np.nan_to_num(gradients[:, is_moved[self._owners]])
        # What a short step loses by its projection leads out of the region, and is left out.
        short = places + _LENGTHS[0] * sides.max() * _unit(directions)
        inside, is_found = samples.nearest(short, self._lower, self._upper)
        is_real = is_found[:, None] & ~samples.integers
        directions = _unit(np.where(is_real, inside, short) - places)
        return np.asarray(places[:, None] + sides.max() * _LENGTHS[:, None] * directions[:, None])

    def _allowed(self, places: Array) -> Array:
        """Those for which the region has a point."""
        places, is_found = self._samples.nearest(places, self._lower, self._upper)
        return np.asarray(places[is_found])


def _unit(directions: Array) -> Array:
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    return np.asarray(directions / np.where(lengths > 0, lengths, 1.0))
