"""Giving a solver its constraints, and extreme values, in units in which they are of ordinary size.

The units are powers of two, so nothing is rounded. They are set by the first answer. If later
answers show that they were far off, the search begins anew in better ones.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cenote.solvers.common.compose import relay, until
from cenote.solvers.common.constraint_scales import ConstraintScales
from cenote.solvers.common.subspace import rewrite
from cenote.solvers.handover import handing_over, is_side
from cenote.solvers.protocol import (
    Answer,
    Array,
    Enclose,
    Enclosure,
    Findings,
    Request,
    Search,
    Solver,
    Task,
)
from cenote.solvers.wrappers.outward_steps import unbounded

_STRICTER = 4096.0  # chosen: times, by which a solver's tolerance may be tighter than the job's
_ORDINARY = 1e60  # derived: up to this and down to its inverse, fourth powers of values are floats
_DEEPEST = 1e90  # derived: units; a lower value is near the most that the models can hold
_FIRST_VALUES = 20  # chosen: their median is the objective's size
_PATIENCE = 10  # chosen: evaluations, and two for each variable, before the units are judged
_LARGEST = float(np.finfo(float).max)
_KEY = "units"  # of the handover


class Units:
    """Of one episode. A method whose options are in the objective's units gets `values=False`."""

    def __init__(self, task: Task, limits: Sequence[float], *, values: bool = True) -> None:
        self._seen, self._scales_values = ConstraintScales(limits), values
        self._first: list[float] = []  # magnitudes of values
        self._size, self._lowest, self._count = 1.0, 0.0, 0
        self._patience = _PATIENCE + 2 * task.dimension
        self.of_value: float | None = None
        self.of_constraints: Array | None = None
        if state := task.handover.get(_KEY):
            self.of_value, scales = state
            self.of_constraints = None if scales is None else np.array(scales)
        if task.known:
            self._learn(task.known[1])

    def state(self) -> list[object]:
        return [
            self.of_value,
            None if self.of_constraints is None else self.of_constraints.tolist(),
        ]

    def answer(self, given: Answer) -> Answer:
        """In these units."""
        unit, scales = self.of_value or 1.0, self.of_constraints
        if unit != 1:
            values = np.where(given.values < math.inf, given.values / unit, math.inf)
            values = np.where(given.values < math.inf, values.clip(-_LARGEST, _LARGEST), values)
            gradients = None if given.gradients is None else given.gradients / unit
            given = replace(given, values=values, gradients=gradients)
        if given.constraints is None or scales is None or (scales == 1).all():
            return given
        jacobians = None if given.jacobians is None else given.jacobians / scales[:, None]
        return replace(given, constraints=self.constraints(given.constraints), jacobians=jacobians)

    def constraints(self, given: Array) -> Array:
        """In these units, if they are all of the task's."""
        scales = self.of_constraints
        return given / scales if scales is not None and len(scales) == given.shape[1] else given

    def findings(self, found: Findings) -> Findings:
        """In the user's units."""
        unit, scales = self.of_value or 1.0, self.of_constraints
        if found.multipliers and scales is not None and len(scales) == len(found.multipliers):
            found = replace(
                found, multipliers=(unit * np.array(found.multipliers) / scales).tolist()
            )
        if unit == 1:
            return found
        return replace(
            found,
            minima=[
                replace(m, value=unit * m.value, tolerance=unit * m.tolerance) for m in found.minima
            ],
            bound=found.bound and unit * found.bound,
            details=rewrite(dict(found.details), ("fun", "bound"), lambda value: unit * value),
        )

    def enclosure(
        self, enclose: Enclose, index: int | None, lower: Array, upper: Array
    ) -> Enclosure:
        """Of the constraint with this index, or else of the objective."""
        ranges, scales = enclose(lower, upper), self.of_constraints
        unit = self.of_value if index is None else None if scales is None else scales[index]
        return ranges if unit in (None, 1) else Enclosure(*(part / unit for part in ranges))

    def respond(self, request: Request) -> Search[Answer]:
        if report := request.findings:
            request = Request(
                request.points,
                request.gradients,
                findings=lambda: self.findings(report()),
                enough=None if request.enough and self.are_wrong else request.enough,
            )
        self._learn(answer := (yield request))
        return self.answer(answer)

    @property
    def are_wrong(self) -> bool:
        used, wanted = self.of_constraints, self._seen.scales
        used = used if used is not None and used.shape == wanted.shape else wanted
        if not ((used <= wanted) & (wanted / _STRICTER <= used)).all():
            return True
        unit = self.of_value or 1.0
        return self._lowest < -_DEEPEST * unit or not 1 / _ORDINARY < self._size / unit < _ORDINARY

    @property
    def has_fallen_too_far(self) -> bool:
        return self._lowest < -_DEEPEST * max([1.0, *self._first[:1]])

    @property
    def must_change(self) -> bool:
        return bool(self._count >= self._patience and self.are_wrong)

    def _learn(self, answer: Answer) -> None:
        self._count += len(answer.values)
        if answer.constraints is not None and (is_valid := answer.values < math.inf).any():
            self._seen.add(answer.constraints[is_valid])
            if self.of_constraints is None:
                self.of_constraints = self._seen.scales
        if not self._scales_values:
            return
        self._lowest = min(self._lowest, answer.values.min())
        if len(self._first) < _FIRST_VALUES:
            sizes = np.abs(answer.values[np.isfinite(answer.values) & (answer.values != 0)])
            self._first += sizes[: _FIRST_VALUES - len(self._first)].tolist()
            self._size = sorted(self._first)[len(self._first) // 2] if self._first else 1.0
        self._size = -self._lowest if self._lowest < -_ORDINARY * self._size else self._size
        if self.of_value is None and self._first:
            is_ordinary = 1 / _ORDINARY < self._size < _ORDINARY
            self.of_value = 1.0 if is_ordinary else 2.0 ** (math.frexp(self._size)[1] - 1)


def in_units(solver: Solver, task: Task, *, units: Units) -> Search[Findings]:
    constraints = task.enclose_constraints and [
        (partial(units.enclosure, each, index), is_equality)
        for index, (each, is_equality) in enumerate(task.enclose_constraints)
    ]
    inner = replace(
        task,
        known=task.known and (task.known[0], units.answer(task.known[1])),
        enclose=task.enclose and partial(units.enclosure, task.enclose, None),
        enclose_constraints=constraints,
    )
    is_lead = not is_side(task)
    search = until(solver(inner), lambda _: "wrong units" * (is_lead and units.must_change))
    found = yield from relay(search, units.respond)
    if np.isinf(task.width).any() and not task.constrained and units.has_fallen_too_far:
        return unbounded("it has fallen to over 1e90 times its first size")
    if is_lead and (units.are_wrong if found.handover is None else units.must_change):
        return Findings(handover={})
    found = units.findings(found)
    return handing_over(found, **{_KEY: units.state()}) if found.handover else found
