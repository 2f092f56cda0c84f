"""Minima hopping (Goedecker 2004): leave a minimum by a random jump, and descend from there.

The jump's length grows by a factor when the descent falls back, and shrinks by its root when it
escapes. Lengths are fractions of the box, so nothing depends on the scale of x or f.
"""

import math

import numpy as np

from cenote.solvers.common.minima import ties
from cenote.solvers.local.local_search import LocalSearch
from cenote.solvers.protocol import Array, Minimum, Search

# Tuned by hand on Barron's 13 problems and on BBOB instances 3 to 7.
_FIRST_LENGTH = 0.1  # of a hop, as a share of the box
_LENGTH_SPREAD = 0.4  # the s.d. of a length's logarithm
_FIRST_FACTOR = 2.0  # by which the length changes; large while it is a guess
_FACTOR_DECAY = 0.8  # the power to which that factor is raised after each hop
_LAST_FACTOR = 1.15  # the least, so that the length still adapts
_TABU = 0.15  # the tabu radius, as a part of a hop's length
_SINGLE = 0.6  # the chance that a sparse move has one variable
_ANYWHERE = 1 / 3  # the chance that it goes to a uniform place


class MinimaHopping:
    def __init__(self, local: LocalSearch, random: np.random.Generator) -> None:
        self._local, self._archive, self._random = local, local.archive, random
        self._task = local.archive.task
        self.lengths = dict.fromkeys(("all", "few"), _FIRST_LENGTH)
        self._factors = dict.fromkeys(self.lengths, _FIRST_FACTOR)

    def dense(self) -> Search[float]:
        """A short move of all variables."""
        return self._hop("all", self._random.standard_normal(self._task.dimension))

    def sparse(self) -> Search[float]:
        """A move of one variable or a few adjacent ones, which tend to belong together."""
        size = self._task.dimension
        count = min(int(self._random.geometric(_SINGLE)), size)
        first = int(self._random.integers(size - count + 1))
        direction = np.zeros(size)
        direction[first : first + count] = self._random.standard_normal(count)
        return self._hop("few", direction)

    def restart(self) -> Search[float]:
        """A fresh start anywhere."""
        x = self._task.at(self._random.random(self._task.dimension))
        return (yield from self._local.minimize(x, _TABU * self._basin())).reward

    def recombine(self) -> Search[float]:
        """A point made of several best minima. Ties come from symmetry, which predicts more."""
        task, incumbents = self._task, self._archive.incumbents
        if len(incumbents) < 2:
            return 0.0
        first, second, third = (
            incumbents[i].x for i in self._random.integers(len(incumbents), size=3)
        )
        mixed = np.where(self._random.random(task.dimension) < 0.5, first, second)
        x = mixed if self._random.random() < 0.5 else first + second - third
        tabu_radius = _TABU * self._basin()
        if (task.clip(x) != x).any() or self._archive.distance(x) < tabu_radius:
            return 0.0
        return (yield from self._local.minimize(x, tabu_radius)).reward

    def anchor(self) -> Minimum | None:
        incumbents = self._archive.incumbents
        return incumbents[int(self._random.integers(len(incumbents)))] if incumbents else None

    def _basin(self) -> float:
        each = self.lengths["all"] / math.sqrt(self._task.dimension)
        return min(each, self.lengths["few"], _FIRST_LENGTH)

    def _hop(self, kind: str, direction: Array) -> Search[float]:
        task, anchor = self._task, self.anchor()
        if anchor is None:
            return (yield from self.restart())
        free = kind == "few" and self._random.random() < _ANYWHERE
        length = self.lengths[kind] * math.exp(_LENGTH_SPREAD * self._random.standard_normal())
        place = task.fractions(anchor.x) + direction * (length / np.linalg.norm(direction))
        if free:
            place = np.where(direction, self._random.random(task.dimension), place)
        x = np.where(direction, task.at(1 - np.abs(place % 2 - 1)), anchor.x)
        jump = float(np.abs((x - anchor.x) / task.width).max())
        end, reward = yield from self._local.minimize(x, _TABU * min(jump, self._basin()))
        if end and not free:
            offset = float(np.abs((end.x - anchor.x) / task.width).max())
            fell_back = offset < 2 * _TABU * jump or ties(end, anchor)
            factor = self._factors[kind]
            self._factors[kind] = max(factor**_FACTOR_DECAY, _LAST_FACTOR)
            learnt = self.lengths[kind] * (factor if fell_back else 1 / math.sqrt(factor))
            half_diagonal = 0.5 * math.sqrt(np.count_nonzero(direction))
            self.lengths[kind] = min(max(learnt, 1e-9), half_diagonal)
        return reward
