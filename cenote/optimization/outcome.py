"""The result that a record holds, worked out from the record alone."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cenote.engine.tally import Best, Tally, sign_of
from cenote.optimization.estimate import recommended
from cenote.optimization.result import LocalOptimum, Result
from cenote.problems.space import Space
from cenote.solvers.coordinates import rewrite
from cenote.solvers.minima import MinimaSet, ties
from cenote.solvers.protocol import Array, Minimum
from cenote.store.record import WARM, Record

SETTLED = ("converged", "target", "budget", "time", "stopped")


def result_from(
    record: Record,
    path: Path | None,
    tally: Tally | None = None,
    findings: Mapping[int, Mapping[str, Any]] | None = None,
    ending: Mapping[str, str] | None = None,
) -> Result:
    """The result that a record holds. A live session passes what it knows beyond that."""
    job = record.header["job"]
    space, sign = Space.from_description(job), sign_of(job["sense"])
    tally = tally or Tally(job["sense"], record.in_order())
    by_run = {**record.findings, **(findings or {})}
    best, stderr = tally.best, np.nan if job.get("noisy") else None
    if best and job.get("noisy"):
        best, stderr = recommended(space, job["sense"], record.in_order())
    # With several runs, what is not merged comes from the one that found the best point.
    leading = by_run.get(best.run if best and best.run != WARM else 0, {})
    minima = _merged_minima(by_run, space)
    if best and stderr:  # what the solvers took for minima were lucky draws
        minima, leading = (
            [Minimum(best.x, best.score)] * (not best.excess),
            {**leading, "details": {}},
        )
    status, message = _verdict(record, tally, best, leading, ending)

    def as_given(x: Array) -> Any:
        return float(x[0]) if space.scalar else x.copy()

    roots = leading.get("roots", [] if job["sense"] == "roots" else None)
    optima = (
        [np.array([root]) for root in roots] if roots is not None else _optima(best, minima, space)
    )
    bound, intervals = leading.get("bound"), leading.get("intervals")
    if bound is not None and best:
        bound = sign * min(bound, best.score)
    return Result(
        x=as_given(best.x if best else np.full(space.dimension, np.nan)),
        fun=best.value if best else np.nan,
        fun_stderr=stderr,
        nfev=tally.evaluations,
        njev=tally.gradients,
        nfail=tally.failures,
        success=status in SETTLED,
        status=status,
        message=message,
        violation=best.violation if best else np.nan,
        optima=np.reshape(optima, -1 if space.scalar else (len(optima), space.dimension)),
        local_optima=[LocalOptimum(as_given(m.x), sign * m.value, m.count) for m in minima],
        bound=bound,
        intervals=None if intervals is None else [(left, right) for left, right in intervals],
        roots=roots,
        multipliers=leading.get("multipliers"),
        details=rewrite(leading.get("details", {}), ("fun", "bound"), lambda value: sign * value),
        variables=list(space.names),
        method=job["method"],
        sense=job["sense"],
        checkpoint=path,
        _record=record,
        _counts={run: len(blocks) for run, blocks in record.blocks.items()},
    )


def _merged_minima(findings: Mapping[int, Mapping[str, Any]], space: Space) -> list[Minimum]:
    minima = [
        Minimum(**{**fields, "x": np.array(fields["x"], dtype=float)})
        for run in sorted(findings)
        for fields in findings[run].get("minima", [])
    ]
    if len(findings) > 1:
        minima = MinimaSet(space.fractions, minima).members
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
    offsets = space.fractions(np.array([minimum.x for minimum in tied])) - space.fractions(best.x)
    distances = np.abs(offsets).max(axis=1)
    nearest = int(distances.argmin())
    if distances[nearest] <= max(10 * tied[nearest].radius, 1e-3):
        del tied[nearest]
    return sorted([best.x, *(minimum.x for minimum in tied)], key=lambda x: np.round(x, 4).tolist())


def _verdict(
    record: Record,
    tally: Tally,
    best: Best | None,
    findings: Mapping[str, Any],
    ending: Mapping[str, str] | None,
) -> tuple[str, str]:
    ending = ending or record.ending
    status, sentences = ending["status"], [ending["message"], findings.get("message", "")]
    reason = record.notes[min(record.notes)] if record.notes else "the value was NaN or infinite"
    if findings.get("refuted"):
        status = "refuted"
    elif best is None and status in (*SETTLED, "failed"):
        count = f"{tally.evaluations:,}"
        return "failed", f"no valid point: all {count} evaluations failed ({reason})"
    elif best and best.excess and status in SETTLED:
        status = "infeasible"
        least = f"no feasible point was found; the least violation is {best.excess:.6g}"
        sentences = [least, ending["message"] if ending["status"] != "converged" else ""]
    if tally.failures:
        plural = "s" * (tally.failures > 1)
        sentences.append(f"{tally.failures:,} evaluation{plural} failed ({reason})")
    if record.header["job"].get("mended"):
        sentences.append("the objective's code was changed after it raised an exception")
    if record.restarts:
        sentences.append(
            "the record stopped matching the solver, which went on from what was known"
        )
    return status, "; ".join(filter(None, sentences)) or "the search has ended"
