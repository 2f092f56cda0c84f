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


class Pending(NamedTuple):
    id: int  # never reused within a job
    x: Array
    run: Run
    number: int


def reopened(path: Path, max_evals: int | None = None) -> Optimization:
    if not is_manual(record := reader.read(path)):
        raise InputError(f"{path} was not started with --manual. Go on with `cenote resume`.")
    return Optimization.resumed(record, path, by_hand=True, max_evals=max_evals)


class Exchange:
    def __init__(self, job: Optimization) -> None:
        self.problem = job.problem
        self.launch = launch = Launch(job)
        self._runs: list[Run] = []
        self._pending: list[Pending] | None = None
        try:
            if not launch.has_ended:
                self._runs = list(launch.session.open_runs())
        finally:
            if not self._runs:
                launch.close()

    def pending(self) -> list[Pending]:
        if self._pending is None:
            count = self.launch.session.plan.count
            self._pending = [
                Pending(
                    1 + number * count + run.number, run.points[number - run.first], run, number
                )
                for run in self._runs
                for gap in run.gaps()
                for number in gap
            ]
        return self._pending

    def tell(self, points: Sequence[Pending], values: Any, gradients: Any = None) -> None:
        """Record values. If anything is wrong with them, nothing is recorded."""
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
        completed = [
            self.problem.complete(point.x[None], told.rows(slice(row, row + 1)))
            for row, point in enumerate(points)
        ]
        for point, outputs in zip(points, completed, strict=True):
            session.deliver(point.run, point.number, outputs)
        session.journal.flush()
        self._pending = None
        self._runs = [run for run in self._runs if session.advance(run)]
        if not self._runs or session.halted:
            launch.close()
            launch.raise_any_error()

    def tell_texts(self, texts: Sequence[str]) -> None:
        """Values as typed: ID=VALUE for any of the points, or one bare value for each."""
        pairs = [text.strip().rpartition("=") for text in texts]
        points, by_id = self.pending(), {str(point.id): point for point in self.pending()}
        if by_id and any(sign for _, sign, _ in pairs):
            for name, _, value in pairs:
                if name not in by_id:
                    raise InputError(
                        f"{brief(f'{name}={value}')} names no point that waits for a value. "
                        f"The ids are {brief(', '.join(by_id))}. Nothing was recorded."
                    )
            points = [by_id[name] for name, _, _ in pairs]
        self.tell(points, [value for _, _, value in pairs])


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
