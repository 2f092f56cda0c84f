"""Handing out a job's points, and taking values for them in part and in any order."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cenote.engine.run import Run
from cenote.errors import InputError, brief
from cenote.jobs.launch import Launch
from cenote.optimization.job import Optimization
from cenote.optimization.stored import is_manual
from cenote.solvers.protocol import Array
from cenote.store import reader
from cenote.store.outputs import Outputs
from cenote.store.record import WARM, Block

_NEAR = 0.01  # chosen: of a side; a solver need not hear of a setting that was off by less


class Trial(NamedTuple):
    """A point that waits for its value, or has had it."""

    id: int  # never reused within a job
    x: Array
    run: int
    number: int
    value: float | None = None


def reopened(path: Path, max_evals: int | None = None) -> Optimization:
    if not is_manual(record := reader.read(path)):
        raise InputError(f"{path} was not started with --manual. Go on with `cenote resume`.")
    return Optimization.resumed(record, path, by_hand=True, max_evals=max_evals)


class Exchange:
    def __init__(self, job: Optimization) -> None:
        self.job, self.problem, self._is_closed = job, job.problem, False
        self.launch = Launch(job)
        self._runs: dict[int, Run] = {}
        self._pending: list[Trial] | None = None
        self._open(self.launch)

    def pending(self) -> list[Trial]:
        if self._pending is None:
            id_of = self.launch.session.plan.id_of
            self._pending = [
                Trial(id_of(run.number, number), run.points[number - run.first], run.number, number)
                for run in self._runs.values()
                for gap in run.gaps()
                for number in gap
            ]
        return self._pending

    def told(self) -> list[Trial]:
        """In the order of the history."""
        session = self.launch.session
        return [
            Trial(session.plan.id_of(block.run, number), x, block.run, number, value)
            for block in session.journal.record.in_order()
            if block.run != WARM
            for number, (x, value) in enumerate(
                zip(block.points, block.outputs.values.tolist(), strict=True), block.first
            )
        ]

    def tell(
        self, points: Sequence[Trial], values: Any, gradients: Any = None, at: Array | None = None
    ) -> None:
        """Record values, and where they were really taken. If any is wrong, none is recorded."""
        launch, session = self.launch, self.launch.session
        if launch.has_ended:
            state = "was closed" if self._runs else "has finished"
            raise InputError(f"this job {state}, and waits for no values.")
        if len({point.id for point in points}) < len(points):
            raise InputError("a point is told twice. Give one value for each.")
        told = Outputs(_numbers("values", values, (len(points),)))
        if gradients is not None:
            shape = (len(points), self.problem.space.dimension)
            told = told._replace(gradients=_numbers("gradients", gradients, shape))
        elif self.problem.has_gradient:
            raise InputError("this job has jac=True: call tell(values, gradients).")
        asked = self._blocks(points, told)
        used = asked if at is None else self._blocks(points, told, at)
        for point, block, actual in zip(points, asked, used, strict=True):
            session.deliver(self._runs[point.run], point.number, block.outputs)
            if (actual.points != block.points).any():
                is_far = self._is_far(actual.points[0], point.x)
                # A search that began anew after every run would never get past its first design.
                session.revise(actual, informs=is_far, spacing=2 * len(point.x) + 1)
        session.journal.flush()
        self._pending = None
        self._runs = {number: run for number, run in self._runs.items() if session.advance(run)}
        if not self._runs or session.halted:
            launch.close()
            launch.raise_any_error()

    def correct(self, points: Sequence[Trial], values: Any, at: Array | None = None) -> None:
        """Replace recorded values or settings. The record keeps what stood there."""
        if self._is_closed:
            raise InputError("this job was closed. Make its Stepper again to correct it.")
        blocks = self._blocks(points, Outputs(_numbers("values", values, (len(points),))), at)
        if has_ended := self.launch.has_ended:
            self.launch = self.launch.reopened()
        for block in blocks:
            self.launch.session.revise(block, informs=True)
        self.launch.session.journal.flush()
        if has_ended:
            self._open(self.launch)

    def close(self) -> None:
        self._is_closed = True
        self.launch.close()

    def _open(self, launch: Launch) -> None:
        self._runs, self._pending = {}, None
        try:
            if not launch.has_ended:
                self._runs = {run.number: run for run in launch.session.open_runs()}
        finally:
            if not self._runs:
                launch.close()

    def _blocks(
        self, points: Sequence[Trial], told: Outputs, at: Array | None = None
    ) -> list[Block]:
        places = [point.x for point in points] if at is None else at
        return [
            Block(point.run, point.number, x[None], self.problem.complete(x[None], outputs))
            for row, (point, x) in enumerate(zip(points, places, strict=True))
            for outputs in [told.rows(slice(row, row + 1))]
        ]

    def _is_far(self, used: Array, asked: Array) -> bool:
        """Only a search by models can use a point that it did not choose."""
        space = self.problem.space.around(np.array([asked + np.abs(asked), asked - np.abs(asked)]))
        distance = np.abs(space.fractions(used) - space.fractions(asked)).max()
        return self.job.method.constraints == "own" and self.job.method.noise and distance > _NEAR


def _numbers(name: str, given: Any, shape: tuple[int, ...]) -> Array:
    try:
        array = np.array(list(given) if hasattr(given, "__next__") else given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {brief(given)}.") from None
    if array.size != np.prod(shape):
        raise InputError(
            f"tell got {array.size} {name}, but expected {np.prod(shape)} for the "
            f"{shape[0]} point{'s' * (shape[0] != 1)} asked. Nothing was recorded."
        )
    return array.reshape(shape)
