"""The front of a job with several objectives, worked out from its record alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cenote.engine.counters import Best
from cenote.optimization.history import History, distinct, history_of
from cenote.optimization.record_samples import as_samples
from cenote.problems.goals import Goal
from cenote.problems.output_formulas import outputs_in
from cenote.problems.space import Space
from cenote.solvers.common import dominance
from cenote.solvers.common.sampling import first_occurrences
from cenote.solvers.models.noisy_estimate import estimates
from cenote.solvers.protocol import Answer, Array, violations
from cenote.store.record import Record

COMPROMISE = "nearest to the best of every objective, with each scaled by its range on the front"


class FrontPoint(dict[str, Any]):
    """A point of a front. As a dict it is a flat row, so `pandas.DataFrame(result.front)` works."""

    id: int  # of its evaluation, as in the history
    x: Any
    params: dict[str, Any]
    outputs: dict[str, float]  # as they were measured
    fun: Array  # each objective, in the user's sign; with noise, estimates
    fun_stderr: Array | None  # with noise


@dataclass(frozen=True, eq=False)
class Front:
    history: History
    rows: Array  # of the history, from the best in the first objective to the worst
    scores: Array  # (points, objectives), as they are minimized
    errors: Array | None  # with noise, their standard errors
    violations: Array  # (points,), which are within tolerance

    @property
    def goals(self) -> Sequence[Goal]:
        return self.history._goals

    @property
    def signs(self) -> Array:
        return np.array([each.sign for each in self.goals])

    @property
    def values(self) -> Array:
        return np.asarray(self.scores * self.signs + 0.0)

    @cached_property
    def ranges(self) -> Array:
        history = self.history
        return dominance.ranges_of(self.scores, history.fun[history._is_eligible] * self.signs)

    @property
    def shares(self) -> Array:
        """The scores as shares of the ranges, from 0 at the best."""
        scores = self.scores.clip(-dominance.HUGE, dominance.HUGE)
        return np.asarray((scores - scores.min(axis=0)) / self.ranges)

    @cached_property
    def compromise(self) -> int:
        """Its index among the points. This is compromise programming (Zeleny 1973)."""
        return int(np.square(self.shares).sum(axis=1).argmin())

    @property
    def ends(self) -> list[int]:
        """The index of the best point in each objective. The others decide among ties."""
        totals = self.shares.sum(axis=1)
        return [int(np.lexsort((totals, column))[0]) for column in self.scores.T]

    @property
    def reference(self) -> Array:
        worst = self.scores.max(axis=0).clip(-dominance.HUGE, dominance.HUGE)
        return np.asarray(worst + dominance.REFERENCE_MARGIN * self.ranges)

    @cached_property
    def hypervolume(self) -> float:
        return dominance.hypervolume(self.scores, self.reference) if len(self.rows) else 0.0

    @cached_property
    def points(self) -> list[FrontPoint]:
        history, space = self.history, self.history._space
        names, others = [each.name for each in self.goals], history._other_outputs
        with_errors = [f"{name}_stderr" for name in names if self.errors is not None]
        keys, points = distinct([*space.names, *names, *with_errors, *others, "id"]), []
        for index, (row, fun) in enumerate(zip(self.rows.tolist(), self.values, strict=True)):
            point, x = FrontPoint(), history._points[row]
            point.id, point.params = int(history.id[row]), space.params(x)
            point.x = space.as_given(x).item() if space.scalar else space.as_given(x.copy())
            outputs = self._outputs_at(row)
            point.outputs = {name: value for name, value in outputs.items() if value == value}
            point.fun, point.fun_stderr = fun, None if self.errors is None else self.errors[index]
            errors = () if point.fun_stderr is None else point.fun_stderr.tolist()
            cells = [*space.cells(x), *fun.tolist(), *errors, *map(outputs.get, others)]
            point.update(zip(keys, [*cells, point.id], strict=True))
            points.append(point)
        return points

    def compromise_or(self, best: Best | None) -> tuple[Best | None, Array, Array | None]:
        """The point to report, with its objectives and their errors. `best` is the engine's."""
        history, unknown = self.history, np.full(len(self.goals), np.nan)
        no_errors = None if self.errors is None else unknown
        if not best:
            return None, unknown, no_errors
        if not len(self.rows):  # with noise, a single value may have met the constraints by luck
            is_there = (history._points == best.x).all(axis=1) & history._is_valid
            return best._replace(excess=best.excess or 1.0), history.fun[is_there][0], no_errors
        index, row = self.compromise, self.rows[self.compromise]
        point = best._replace(
            excess=0.0,
            run=int(history.run[row]),
            x=history._points[row].copy(),
            violation=float(self.violations[index]),
        )
        return point, self.values[index], None if self.errors is None else self.errors[index]

    def _outputs_at(self, row: int) -> dict[str, float]:
        """With noise, the means of the repeats."""
        history = self.history
        if self.errors is None:
            return {name: float(column[row]) for name, column in history.outputs.items()}
        rows = (history._points == history._points[row]).all(axis=1) & history._is_valid
        shares = rows / np.count_nonzero(rows)
        return {name: float(each[rows] @ shares[rows]) for name, each in history.outputs.items()}


def front_of(record: Record, space: Space) -> Front:
    history, job = history_of(record.in_order(), record, space), record.header["job"]
    scores = history.fun * [each.sign for each in history._goals]
    rows, errors = np.flatnonzero(history._is_eligible), None
    if job.get("noisy") and len(rows):
        rows, scores, errors, missed = _estimated(history, rows, scores[rows], record)
    else:
        rows = np.flatnonzero(history._is_feasible)
        scores, missed = scores[rows], history.violation[rows]
        errors = scores if job.get("noisy") else None
    kept = np.flatnonzero(dominance.is_nondominated(scores))
    kept = kept[first_occurrences(history._points[rows[kept]])]
    kept = kept[np.lexsort(scores[kept].T[::-1])]
    marked = replace(history, front=np.isin(np.arange(len(history)), rows[kept]))
    errors = None if errors is None else errors[kept]
    return Front(marked, rows[kept], scores[kept], errors, missed[kept])


def _estimated(
    history: History, rows: Array, scores: Array, record: Record
) -> tuple[Array, Array, Array, Array]:
    """The first row of each point that is estimated to be feasible, and the estimates there."""
    space, count = history._space, scores.shape[1]
    sizes = np.ldexp(1.0, np.frexp(np.abs(scores).max(axis=0))[1] - 1)  # so that squares are floats
    answer = Answer(scores[:, 0], scores=scores / sizes)
    if len(history.equalities):
        answer.constraints, answer.equalities = history.constraints[rows], history.equalities
    is_exact = np.array([not outputs_in(each.text, space) for each in history._goals])
    with np.errstate(all="ignore"):
        samples, sample_rows, units = as_samples(space, record, history._points[rows], answer)
        chosen, outputs, errors = estimates(samples, is_exact)
    kept = samples.missed(outputs) == 0
    scales = 1.0 if units.of_constraints is None else units.of_constraints
    missed = (violations(outputs[kept, count:], samples.equalities) * scales).max(1, initial=0.0)
    firsts = rows[np.unique(sample_rows, return_index=True)[1]]
    with np.errstate(over="ignore"):
        scores, errors = (
            np.nan_to_num(e[kept, :count] * sizes, nan=np.nan) for e in (outputs, errors)
        )
    return firsts[chosen[kept]], scores, errors, missed
