"""The result that a record holds, worked out from the record alone."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cenote.engine.counters import Best, Counters, counters_of, is_valid
from cenote.optimization.front import front_of
from cenote.optimization.recommendation import recommended
from cenote.optimization.result import LocalOptimum, Result
from cenote.problems.goals import has_several_goals, sign_of
from cenote.problems.space import Space
from cenote.solvers.common.minima import MinimaSet, ties
from cenote.solvers.common.sizes import sides_at, sizes_at
from cenote.solvers.common.subspace import rewrite
from cenote.solvers.handover import minima_from
from cenote.solvers.protocol import Array, Minimum, Reason
from cenote.store.blocks import WARM
from cenote.store.outputs import HIDDEN, concatenated, failure
from cenote.store.record import Record

SUCCESSES = ("converged", "finished", "target", "budget", "time", "stopped")
_LEAST_SIZE = 1e-150  # derived: of a number whose square a float still holds


def result_from(
    record: Record,
    path: Path | None,
    counters: Counters | None = None,
    findings: Mapping[int, Mapping[str, Any]] | None = None,
    ending: Mapping[str, str] | None = None,
    *,
    live: Space | None = None,
) -> Result:
    """The result that a record holds. A live session passes what it knows beyond that."""
    job = record.header["job"]
    space, sign, labelled = Space.from_description(job), sign_of(job["sense"]), None
    if live and live.objects:
        labelled = result_from(record, path, counters, findings, ending)
        space = space.with_objects(live)
    counters = counters or counters_of(record, job["sense"])
    by_run = {**record.findings, **(findings or {})}
    best = counters.best
    fun: Any = best.value if best else np.nan
    stderr: Any = np.nan if job.get("noisy") else None
    front = front_of(record, space) if has_several_goals(job) else None
    if front:
        best, fun, stderr = front.compromise_or(best)
    elif best and job.get("noisy"):
        best, stderr = recommended(space, job["sense"], record)
        fun = best.value
    # With several runs, what is not merged comes from the one that found the best point.
    leading = by_run.get(best.run if best and best.run != WARM else 0, {})
    # Where a run stalled is of use to a solver around it, but it is no optimum.
    has_optima = {
        run: each
        for run, each in by_run.items()
        if each.get("reason") != "stalled" or "bound" in each
    }
    has_sides = any(log.has_sides for log in record.logs.values())
    may_repeat = has_sides or len(has_optima) > 1 or space.has_conditions
    minima = _merged_minima(has_optima, space, may_repeat=may_repeat)
    if best and not front and stderr:  # what the solvers took for minima were lucky draws
        minima, leading = (
            [Minimum(best.x, best.score)] * (not best.excess),
            {**leading, "details": {}},
        )
    status, message = _verdict(record, counters, best, leading, ending)

    def as_given(x: Array) -> Any:
        return space.as_given(x).item() if space.scalar else space.as_given(x)

    roots = leading.get("roots", [] if job["sense"] == "roots" else None)
    optima = (
        [np.array([root]) for root in roots] if roots is not None else _optima(best, minima, space)
    )
    bound, intervals = leading.get("bound"), leading.get("intervals")
    if bound is not None:
        bound = sign * (min(bound, best.score) if best and not best.excess else bound)
    details = rewrite(leading.get("details", {}), ("fun", "bound"), lambda value: sign * value)
    if space.has_names or space.has_conditions:
        details = rewrite(details, ("x",), lambda x: space.as_given(np.array(x)).tolist())
    x = best.x if best else np.full(space.dimension, np.nan)
    points = np.reshape(optima if status != Reason.UNBOUNDED else [], (-1, space.dimension))
    return Result(
        x=as_given(x),
        params=space.params(x),
        outputs=_outputs_at(record, best) if best else {},
        fun=fun,
        fun_stderr=stderr,
        nfev=counters.evaluations,
        njev=counters.gradients,
        nfail=counters.failures,
        npruned=counters.pruned,
        success=status in SUCCESSES and best is not None,
        status=status,
        message=message,
        violation=best.violation if best else np.nan,
        optima=space.as_given(points).reshape(-1) if space.scalar else space.as_given(points),
        local_optima=[LocalOptimum(as_given(m.x), sign * m.value, m.count) for m in minima],
        bound=bound,
        intervals=None if intervals is None else [(left, right) for left, right in intervals],
        roots=roots,
        undecided=None if roots is None else _undecided(leading, roots),
        multipliers=leading.get("multipliers"),
        details=details,
        variables=list(space.names),
        method=job["method"],
        sense=job["sense"],
        checkpoint=path,
        amendments=[
            {"changes": each.changes, "time": each.time, "nfev": each.evaluations}
            for each in record.amendments
        ],
        _labelled=labelled,
        _front=front,
        _point=x,
        _is_feasible=bool(best and not best.excess),
        _record=record,
        _space=space,
        _blocks=[(blocks, len(blocks)) for blocks in record.blocks.values()],
    )


def _outputs_at(record: Record, best: Best) -> dict[str, float]:
    """The named outputs at the best point; the means, if it was evaluated more than once."""
    blocks = [each for many in record.blocks.values() for each in many] if record.has_names else []
    first = best.x[0]  # which rules out most blocks quickly
    near = (each for each in blocks if len(each.points) > 1 or each.points[0][0] == first)
    there = [each.outputs.rows(np.equal(each.points, best.x).all(axis=1)) for each in near]
    whole = concatenated([each for each in there if len(each.values)] or [failure("")])
    if whole.named is None:
        return {}
    columns = (column[~np.isnan(column)] for column in whole.named[is_valid(whole)].T)
    return {
        name: float(column.mean() if (column != column[0]).any() else column[0])
        for name, column in zip(whole.names, columns, strict=True)
        if len(column) and not name.startswith(HIDDEN)
    }


def _undecided(findings: Mapping[str, Any], roots: list[float]) -> list[tuple[float, float]]:
    """Format 1 has only the intervals, of which these are the ones that show no root."""
    empty = [
        (a, b) for a, b in findings.get("intervals") or [] if not any(a <= x <= b for x in roots)
    ]
    return [(left, right) for left, right in findings.get("undecided", empty)]


def _fractions_near(space: Space, x: Array) -> Callable[[Array], Array]:
    """Places in units by which points near `x` are told apart."""
    space = space.within(x - sizes_at(x), x + sizes_at(x))
    origin, width = space.to_box(x), space.to_box(space.upper) - space.to_box(space.lower)
    sides = sides_at(np.where(width > 0, width, 1.0), origin)
    return lambda points: (space.to_box(points) - origin) / sides


def _merged_minima(
    findings: Mapping[int, Mapping[str, Any]], space: Space, *, may_repeat: bool
) -> list[Minimum]:
    minima = minima_from([each for run in sorted(findings) for each in findings[run]["minima"]])
    if may_repeat:
        best = min(minima, key=lambda minimum: minimum.value, default=None)
        minima = MinimaSet(_fractions_near(space, best.x), minima).members if best else []
    return sorted(minima, key=lambda minimum: minimum.value)


def _optima(best: Best | None, minima: list[Minimum], space: Space) -> list[Array]:
    """The distinct points that tie with the best one, in order of their coordinates."""
    if best is None or best.excess:
        return []
    leader = Minimum(best.x, best.score)
    tied = [minimum for minimum in minima if ties(minimum, leader)]
    if not tied:
        return [best.x]
    # The best point stands for the minimum nearest to it, unless it is far from them all.
    fractions = _fractions_near(space, best.x)
    offsets = fractions(np.array([minimum.x for minimum in tied])) - fractions(best.x)
    distances = np.abs(offsets).max(axis=1)
    nearest = int(distances.argmin())
    if distances[nearest] <= max(10 * tied[nearest].radius, 1e-3):
        del tied[nearest]
    return sorted([best.x, *(minimum.x for minimum in tied)], key=lambda x: np.round(x, 4).tolist())


def _is_at_pole(record: Record, best: Best) -> bool:
    """Whether only the range of floats has ended a fall, as that of log(x)."""
    job, near_zero = record.header["job"], (best.x != 0) & (np.abs(best.x) < _LEAST_SIZE)
    if not (near_zero.any() and Space.from_description(job).is_open[near_zero].any()):
        return False
    endless = -sign_of(job["sense"]) * math.inf
    return any(endless in block.outputs.values for block in record.in_order())


def _verdict(
    record: Record,
    counters: Counters,
    best: Best | None,
    findings: Mapping[str, Any],
    ending: Mapping[str, str] | None,
) -> tuple[str, str]:
    ending = ending or record.ending
    status, sentences = ending["status"], [ending["message"], findings.get("message", "")]
    reason = record.notes[min(record.notes)] if record.notes else "the value was NaN or infinite"
    has_ended = status in SUCCESSES
    # The engine says "converged" of any run that ends by itself. Format 1 holds no other reason.
    if status == "converged" or (has_ended and findings.get("reason") == Reason.BAD_GRADIENT):
        status = findings.get("reason", status)
    if findings.get("refuted"):
        status = "refuted"
    elif best is None and (has_ended or status == "failed"):
        count = f"{counters.evaluations:,}"
        if not counters.evaluations and status == "time":
            return status, f"{ending['message']}, and no evaluation has ended"
        if not counters.evaluations:
            return "infeasible", findings.get("message") or "no feasible point was found"
        if counters.failures < counters.evaluations:
            lost = "no valid point lies within the present bounds"
            return "infeasible", f"{lost}; {ending['message']}. Resume with a larger budget"
        return "failed", f"no valid point: all {count} evaluations failed ({reason})"
    elif best and best.excess and has_ended:
        is_proven = findings.get("bound") == math.inf
        none = "proven: there is no feasible point" if is_proven else "no feasible point was found"
        least = f"{none}; the least violation {'seen ' * is_proven}is {best.violation:.6g}"
        sentences = [least, ending["message"] if ending["status"] != "converged" else ""]
        if status == Reason.BAD_GRADIENT:
            sentences.append(findings["message"])
        status = "infeasible"
    elif best and has_ended and _is_at_pole(record, best):
        status = Reason.UNBOUNDED.value
        sentences = ["the objective improves without end as a variable nears 0: bound it away"]
    if best and best.run == WARM and has_ended and not has_several_goals(record.header["job"]):
        sentences.append("the best value is the warm start's")
    if counters.failures:
        plural = "s" * (counters.failures > 1)
        sentences.append(f"{counters.failures:,} evaluation{plural} failed ({reason})")
    if record.header["job"].get("mended"):
        sentences.append("the objective's code was changed after it raised an exception")
    for made, changes in record.accepted:
        sentences.append(f"changes were accepted after {made:,} evaluations ({', '.join(changes)})")
    if record.has_diverged:
        sentences.append(
            "the record stopped matching the solver, which went on from what was known"
        )
    return status, "; ".join(filter(None, sentences)) or "the search has ended"
