"""What an optimization has found, and how that prints."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cenote.optimization.history import History, history_of
from cenote.problems.space import Space
from cenote.report.text import MOST_LISTED, Rows, aligned, as_html, listed, number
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
    fun: float
    fun_stderr: float | None  # with noise, where `fun` is an estimate; NaN if it cannot be told
    nfev: int
    njev: int
    nfail: int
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
    _is_feasible: bool
    _record: Record
    _space: Space
    _blocks: list[tuple[list[Block], int]]  # of each run, with their count, since those lists grow

    @cached_property
    def history(self) -> History:
        blocks = [each for many, count in self._blocks for each in many[:count]]
        return history_of(blocks, self._record, self._space)

    def __repr__(self) -> str:
        return aligned(summary_of(self))

    def _repr_html_(self) -> str:
        return as_html(summary_of(self))


def stated_status(status: str, message: str) -> str:
    return message if message.startswith(status) else f"{status}: {message}"


def stated_value(result: Result, digits: int) -> str:
    """`fun`, with no more digits than its standard error leaves it."""
    if not (stderr := result.fun_stderr):
        return number(result.fun, digits)
    if math.isnan(stderr):
        return f"{number(result.fun, digits)}, from too few values to judge the noise"
    decimals = 1 - math.floor(math.log10(stderr))
    return f"{number(round(result.fun, decimals), 15)} +/- {number(round(stderr, decimals))}"


def shown(value: Any, digits: int = 10) -> str:
    return number(value, digits) if isinstance(value, float) else str(value)


def assignments(pairs: Iterable[tuple[str, Any]], digits: int = 10, most: int = MOST_LISTED) -> str:
    return listed((f"{name} = {shown(at, digits)}" for name, at in pairs), ", ", most)


def _point(names: Sequence[str], x: Any) -> str:
    return assignments(zip(names, np.ravel(x), strict=True))


def summary_of(result: Result) -> Rows:
    rows = [("status", stated_status(result.status, result.message))]
    if result.roots is not None:
        rows.append(("roots", listed((number(root, 16) for root in result.roots), "\n") or "none"))
    elif not math.isnan(result.fun):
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
        rows.append(("outputs", _point(list(result.outputs), list(result.outputs.values()))))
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
    rows.append(("evaluations", f"{result.nfev:,} by {result.method}{gradients}"))
    if result.amendments:
        lines = (
            f"after {e['nfev']:,} evaluations: {'; '.join(e['changes'])}" for e in result.amendments
        )
        rows.append(("amended", listed(lines, "\n")))
    if result.checkpoint:
        rows.append(("job", str(result.checkpoint)))
    return rows
