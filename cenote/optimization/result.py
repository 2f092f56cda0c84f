"""What an optimization has found, and how that prints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cenote.optimization.front import Front, FrontPoint
from cenote.optimization.front_text import front_summary
from cenote.optimization.history import History, history_of
from cenote.problems.space import Space
from cenote.report.text import (
    MOST_LISTED,
    Rows,
    aligned,
    as_html,
    assignments,
    estimate,
    listed,
    number,
)
from cenote.solvers.protocol import Array
from cenote.store.blocks import Block
from cenote.store.record import Record

_FEW_VARIABLES = 10  # with more, only one point is shown


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    x: Any
    fun: float
    count: int  # how many starts or descents ended here


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a job, or its state so far. Values are in the user's sign.

    Examples:
        >>> import cenote
        >>> result = cenote.maximize("1 - (x - 2)^2", (0, 5))
        >>> round(result.x, 6), round(result.fun, 6), result.success
        (2.0, 1.0, True)
    """

    x: Any  # an array; a float for one bare pair of bounds; NaN if no point is valid
    params: dict[str, Any]  # the same point by name, each value of its own type
    outputs: dict[str, float]  # what the model or the program named there
    fun: Any  # a float; with several objectives an array, and this point is their compromise
    fun_stderr: Any  # with noise, where `fun` is an estimate; NaN if it cannot be told
    nfev: int
    njev: int
    nfail: int
    npruned: int  # trials that were stopped early; they count in `nfev`, and are no failures
    success: bool
    status: str
    message: str
    violation: float
    optima: Array
    local_optima: list[LocalOptimum]
    bound: float | None
    intervals: list[tuple[float, float]] | None
    roots: list[float] | None
    undecided: list[tuple[float, float]] | None
    multipliers: list[float] | None
    details: dict[str, Any]
    variables: list[str]
    method: str
    sense: str
    checkpoint: Path | None
    amendments: list[dict[str, Any]]  # each with its `changes`, its `time` and the `nfev` before it
    _labelled: "Result | None"  # if choices are objects: the same with labels, to be shown
    _front: Front | None  # with several objectives
    _point: Array  # `x`, as the job's own numbers
    _is_feasible: bool
    _record: Record
    _space: Space
    _blocks: list[tuple[list[Block], int]]  # of each run, with their count, since those lists grow

    @cached_property
    def history(self) -> History:
        if self._front:
            return self._front.history
        return history_of(self._in_order(), self._record, self._space)

    def _in_order(self) -> list[Block]:
        blocks = (each for many, count in self._blocks for each in many[:count])
        return sorted(blocks, key=lambda block: block[:2])

    @property
    def objectives(self) -> dict[str, str] | None:
        """If there are several: each one's formula, with "min" or "max", in the order of `fun`."""
        return {each.name: each.sense for each in self._front.goals} if self._front else None

    @property
    def front(self) -> list[FrontPoint] | None:
        """With several objectives: the feasible points that no other beats, by the first objective.

        Examples:
            >>> import cenote
            >>> result = cenote.minimize(["n", "(n - 3)^2"], {"n": (1, 5, "int")})
            >>> [(point.params["n"], point.fun.tolist()) for point in result.front]
            [(1, [1.0, 4.0]), (2, [2.0, 1.0]), (3, [3.0, 0.0])]
        """
        return self._front.points if self._front else None

    @property
    def hypervolume(self) -> float | None:
        """The volume that the front dominates, up to `reference_point`."""
        return self._front.hypervolume if self._front else None

    @property
    def reference_point(self) -> Array | None:
        """A tenth of the front's range beyond its worst value in each objective."""
        front = self._front
        return front.reference * front.signs if front and len(front.rows) else None

    @property
    def _has_point(self) -> bool:
        return not np.isnan(self.fun).any()

    def __repr__(self) -> str:
        return aligned(summary_of(self._labelled or self))

    def _repr_html_(self) -> str:
        return as_html(summary_of(self._labelled or self))


def stated_status(status: str, message: str) -> str:
    return message if message.startswith(status) else f"{status}: {message}"


def stated_value(result: Result, digits: int) -> str:
    if result.fun_stderr and math.isnan(result.fun_stderr):
        return f"{number(result.fun, digits)}, from too few values to judge the noise"
    return estimate(result.fun, result.fun_stderr, digits)


def _point(names: Sequence[str], x: Any) -> str:
    """Without the variables that do not apply."""
    return assignments(pair for pair in zip(names, np.ravel(x), strict=True) if pair[1] == pair[1])


def summary_of(result: Result, *, lists_front: bool = True) -> Rows:
    rows = [("status", stated_status(result.status, result.message))]
    if result.roots is not None:
        rows.append(("roots", listed((number(root, 16) for root in result.roots), "\n") or "none"))
    elif result._front:
        params = result.params if result._has_point else {}
        rows += front_summary(result._front, params, lists_points=lists_front)
    elif result._has_point:
        value = stated_value(result, 12) + ", an estimate with its standard error" * (
            (result.fun_stderr or 0) > 0
        )
        label = "maximum" if result.sense == "max" else "minimum"
        rows.append(("best so far" if result.status == "unbounded" else label, value))
        places = result.optima if len(result.optima) > 1 else [result.x]
        label = f"at {len(places)} points" if len(places) > 1 else "at"
        most = MOST_LISTED if len(result.variables) <= _FEW_VARIABLES else 1
        rows.append((label, listed((_point(result.variables, x) for x in places), "\n", most)))
    if result.outputs:
        label = "measured" if result.fun_stderr is not None else "outputs"  # and so no estimates
        rows.append((label, _point(list(result.outputs), list(result.outputs.values()))))
    if result.violation > 0:
        rows.append(("violation", number(result.violation, 3)))
    if result.multipliers:
        rows.append(("multipliers", listed((number(m, 6) for m in result.multipliers), ", ")))
    if result.bound is not None and math.isfinite(result.bound):
        rows.append(("proven bound", number(result.bound, 12)))
    if intervals := result.intervals if result.roots is None else result.undecided:
        spans = (f"[{number(left)}, {number(right)}]" for left, right in intervals)
        rows.append(("intervals" if result.roots is None else "undecided", listed(spans, "\n")))
    several_starts = result._record.header["job"]["starts"] > 1
    others = result.local_optima[0 if several_starts else len(result.optima) :]
    if others and result.intervals is None and len(result.variables) <= _FEW_VARIABLES:
        lines = (
            f"{number(each.fun)} at {_point(result.variables, each.x)}"
            + f" (from {each.count} start{'s' * (each.count > 1)})" * several_starts
            for each in others
        )
        label = "local optima" if several_starts else "next best"
        rows.append((label, listed(lines, "\n", most=10 if several_starts else 3)))
    gradients = f", {result.njev:,} with gradients" if result.njev else ""
    pruned = f", {result.npruned:,} of them pruned" if result.npruned else ""
    rows.append(("evaluations", f"{result.nfev:,} by {result.method}{gradients}{pruned}"))
    if result.amendments:
        lines = (
            f"after {e['nfev']:,} evaluations: {'; '.join(e['changes'])}" for e in result.amendments
        )
        rows.append(("amended", listed(lines, "\n")))
    if result.checkpoint:
        rows.append(("job", str(result.checkpoint)))
    return rows
