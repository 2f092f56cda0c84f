"""The samples that share one point's unordered choices, in the other variables alone.

No slope leads from one name to another, so a descent sees only these.
"""

from typing import Any

import numpy as np

from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Array

_FAR_OFF = 1e6  # chosen: sides, so that no trust region reaches them


class ChoiceSubspace:
    """With the rows of the whole, and its interface. The others' rows lie far off, as if failed."""

    def __init__(self, samples: Samples, row: int) -> None:
        self._samples, self._place = samples, samples.places[row]
        self._ordered = ~samples.unordered
        self.integers = samples.integers[self._ordered]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._samples, name)

    @property
    def valid(self) -> Array:
        valid: Array = self._samples.valid & self._is_member
        return valid

    @property
    def places(self) -> Array:
        return np.where(self._is_member[:, None], self._samples.places[:, self._ordered], _FAR_OFF)

    def points_at(self, places: Array) -> Array:
        return self._samples.points_at(self._lifted(places))

    def snapped(self, places: Array) -> Array:
        return self._samples.snapped(self._lifted(places))[..., self._ordered]

    def chance_of_value(self, places: Array) -> Array:
        return self._samples.chance_of_value(self._lifted(places))

    @property
    def _is_member(self) -> Array:
        return np.asarray((self._samples.places == self._place)[:, ~self._ordered].all(axis=1))

    def _lifted(self, places: Array) -> Array:
        whole = np.tile(self._place, (*places.shape[:-1], 1))
        whole[..., self._ordered] = places
        return whole
