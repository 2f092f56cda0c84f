"""Leaving a minimum by a jump, and descending from where it lands."""

import math

import numpy as np

from cenote.solvers.escape.settling import Settler
from cenote.solvers.minima import ties
from cenote.solvers.protocol import Array, Minimum, Search

_LESSON = 1.15  # by which a length grows when a hop falls back, and shrinks when it escapes
_SHELTER = 0.15  # of a hop's length


class Hops:
    """Jumps that learn how far they must go to leave a basin, after Goedecker (2004).

    Lengths are shares of the box, so nothing depends on the scale of x or f.
    """

    def __init__(self, settler: Settler, random: np.random.Generator) -> None:
        self._settler, self._ledger, self._random = settler, settler.ledger, random
        self._task = settler.ledger.task
        self.lengths = {"all": 0.1, "few": 0.1}
        self._lessons = {"all": 2.0, "few": 2.0}  # bold at first, as the first length is a guess

    def near(self) -> Search[float]:
        """A short move of all variables."""
        return self._hop("all", self._random.standard_normal(self._task.dimension))

    def few(self) -> Search[float]:
        """A move of one variable or a few adjacent ones, which tend to belong together."""
        size = self._task.dimension
        count = min(int(self._random.geometric(0.6)), size)
        first = int(self._random.integers(size - count + 1))
        direction = np.zeros(size)
        direction[first : first + count] = self._random.standard_normal(count)
        return self._hop("few", direction)

    def far(self) -> Search[float]:
        """A fresh start anywhere."""
        x = self._task.at(self._random.random(self._task.dimension))
        return (yield from self._settler.settle(x, _SHELTER * self._basin())).reward

    def blend(self) -> Search[float]:
        """A point made of several best minima. Ties come from symmetry, which predicts more."""
        task, level = self._task, self._ledger.level
        if len(level) < 2:
            return 0.0
        first, second, third = (level[i].x for i in self._random.integers(len(level), size=3))
        mixed = np.where(self._random.random(task.dimension) < 0.5, first, second)
        x = mixed if self._random.random() < 0.5 else first + second - third
        shelter = _SHELTER * self._basin()
        if (task.clip(x) != x).any() or self._ledger.distance(x) < shelter:
            return 0.0
        return (yield from self._settler.settle(x, shelter)).reward

    def anchor(self) -> Minimum | None:
        level = self._ledger.level
        return level[int(self._random.integers(len(level)))] if level else None

    def _basin(self) -> float:
        return min(self.lengths["all"] / math.sqrt(self._task.dimension), self.lengths["few"], 0.1)

    def _hop(self, kind: str, direction: Array) -> Search[float]:
        task, anchor = self._task, self.anchor()
        if anchor is None:
            return (yield from self.far())
        # One move of a few variables in three ignores what was learnt, and goes anywhere.
        free = kind == "few" and self._random.random() < 1 / 3
        length = self.lengths[kind] * math.exp(0.4 * self._random.standard_normal())
        place = task.fractions(anchor.x) + direction * (length / np.linalg.norm(direction))
        if free:
            place = np.where(direction, self._random.random(task.dimension), place)
        x = np.where(direction, task.at(1 - np.abs(place % 2 - 1)), anchor.x)
        jump = float(np.abs((x - anchor.x) / task.width).max())
        end, reward = yield from self._settler.settle(x, _SHELTER * min(jump, self._basin()))
        if end and not free:
            offset = float(np.abs((end.x - anchor.x) / task.width).max())
            fell_back = offset < 2 * _SHELTER * jump or ties(end, anchor)
            lesson = self._lessons[kind]
            self._lessons[kind] = max(lesson**0.8, _LESSON)
            learnt = self.lengths[kind] * (lesson if fell_back else 1 / math.sqrt(lesson))
            self.lengths[kind] = min(
                max(learnt, 1e-9), 0.5 * math.sqrt(np.count_nonzero(direction))
            )
        return reward
