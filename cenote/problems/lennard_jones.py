"""Lennard-Jones clusters: particles that attract at a distance and repel up close."""

import itertools
import math

import numpy as np

from cenote.solvers.protocol import Array


class LennardJones:
    """The energy and its gradient, for coordinates listed particle by particle.

    Unequal particles have diameters 1 + i / (5 N), as in Barron Romero (1991).
    """

    def __init__(self, count: int, axes: int, unequal: bool) -> None:
        self._shape = (count, axes)
        self.diameters = diameters = 1 + unequal * np.arange(1, count + 1) / (5 * count)
        self._contact_squared = (0.5 * (diameters[:, None] + diameters)) ** 2
        # Half the side of a box with room to rearrange in.
        self.reach = max(3, round((1.4 if axes == 2 else 1.0) * count ** (1 / axes) - 0.3))

    def __call__(self, x: Array) -> tuple[float, Array]:
        places = x.reshape(self._shape)
        offsets = [np.subtract.outer(axis, axis) for axis in places.T]
        squares = sum(offset * offset for offset in offsets)
        np.fill_diagonal(squares, np.inf)  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            ratio = self._contact_squared / squares
            sixth = ratio * ratio * ratio
            pull = 24 * sixth * (1 - 2 * sixth) / squares
            gradient = np.column_stack([(pull * offset).sum(axis=1) for offset in offsets])
            return 2 * float((sixth * (sixth - 1)).sum()), gradient.ravel()

    def lattice(self) -> Array:
        """A start with no overlap: the points of a square lattice nearest to its middle."""
        count, axes = self._shape
        side = math.ceil(count ** (1 / axes))
        sites = 1.3 * (np.array(list(itertools.product(range(side), repeat=axes))) - (side - 1) / 2)
        nearest = np.argsort((sites**2).sum(axis=1), kind="stable")[:count]
        return np.ravel(sites[nearest])
