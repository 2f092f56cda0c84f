"""A job's evaluations as the samples of a model."""

from dataclasses import replace

import numpy as np

from cenote.problems.constraints import limits_in
from cenote.problems.space import Space
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Answer, Array, Task
from cenote.solvers.wrappers.units import Units
from cenote.store.record import Record

_MOST_NAMES = 1000  # chosen: of candidates, that a model tells apart by their names


class ModelBox:
    """An ordered variable runs from 0 to 1, and a choice over its indices.

    With noise, a candidate's name is a choice too, so that only its own repeats are pooled.
    """

    def __init__(self, space: Space, points: Array, *, noisy: bool) -> None:
        self.frame = space.around(points)
        seen = {
            each: np.unique(points[:, each]) for each in np.flatnonzero(space.is_label).tolist()
        }
        self._names = {
            key: each for key, each in seen.items() if noisy and len(each) <= _MOST_NAMES
        }
        self._is_choice = space.unordered & ~space.is_label
        levels = np.where(self._is_choice, space.upper + 1, 0)
        for column, names in self._names.items():
            levels[column] = len(names) + 1
        is_choice = levels > 0
        sides = -0.5 * is_choice, np.where(is_choice, levels - 0.5, 1.0)
        self.task = Task(*sides, integers=is_choice, unordered=is_choice)

    def coordinates(self, points: Array) -> Array:
        found = np.where(
            self._is_choice, points, self.frame.fractions(points) * ~self.frame.is_label
        )
        for column, names in self._names.items():
            is_seen = np.isin(points[:, column], names)
            found[:, column] = np.where(
                is_seen, np.searchsorted(names, points[:, column]), len(names)
            )
        return found


def as_samples(
    space: Space, record: Record, points: Array, answer: Answer
) -> tuple[Samples, Array, Units]:
    """Of a noisy job. Also returns the row of each evaluation, and their units."""
    box, count = (
        ModelBox(space, points, noisy=True),
        1 if answer.scores is None else answer.scores.shape[1],
    )
    task, coordinates = (
        replace(box.task, constrained=True, objectives=count),
        box.coordinates(points),
    )
    limits = limits_in(record.header["job"])
    units = Units(replace(task, known=(coordinates, answer)), limits, values=count == 1)
    samples = Samples(task)
    return samples, samples.add(coordinates, units.answer(answer)), units
