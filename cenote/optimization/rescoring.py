"""An amendment as it is recorded: what has changed, and each evaluation scored again.

Nothing is evaluated for it but formulas, and constraint functions if the constraints have changed.
"""

import re
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.engine.counters import is_valid
from cenote.errors import InputError, suggest
from cenote.jobs.identity.comparison import same
from cenote.optimization.amending import moved, with_former
from cenote.optimization.changes import amendable_keys, phrases
from cenote.optimization.description import Description
from cenote.optimization.history import remarks_of
from cenote.problems.formula.tokens import spelt
from cenote.problems.goals import earlier_goals
from cenote.problems.output_formulas import VALUE, OutputFormula
from cenote.problems.problem import FormulaObjective, Manual, Problem
from cenote.problems.programs import Program
from cenote.problems.space import Space
from cenote.problems.variables import Named
from cenote.solvers.protocol import Array
from cenote.store.blocks import WARM, Block
from cenote.store.frames import as_stored
from cenote.store.outputs import Outputs
from cenote.store.record import FIRST_WITH_SERIES, Record

_NEW_MEASURE = " If it is a new measure, first tell it for the runs that have it."
_SCORING = ("variables", "objective", "goal", "constraints")  # keys that decide the outputs


def amendment_events(job: Description, record: Record) -> list[dict[str, Any]]:
    """None if the job is as the record has it. The last event makes the others count."""
    stored, given = (
        job.among(record.header["job"]) | record.header["job"],
        as_stored(job.description),
    )
    keys = [key for key in amendable_keys(stored, given) if not same(stored.get(key), given[key])]
    if not keys:
        return []
    rescoring = _Rescoring(job, record, keys)
    changes = list(phrases(stored, given, job.was or {}))
    if record.launch.get("limits", {}).get("target") is not None and job.limits.target is None:
        changes.append("the target is dropped")
    new, ends = rescoring.new, [log.end for run, log in record.logs.items() if run != WARM]
    former = {e.name: list(e.former) for e in new.variables if isinstance(e, Named) and e.former}
    senses = {each.name: each.sense for each in earlier_goals(stored)}
    version = {
        "event": "version",
        "job": {key: given[key] for key in keys} | {"former": former, "senses": senses},
        "changes": changes,
        "time": time.time(),
        "was": dict(job.was or {}),
        # An id is 1 + place * starts + run, so the new ones must begin above the old.
        "floor": max(ends, default=0) * stored["starts"] if "starts" in keys else 0,
        "outside": list(rescoring.outside()),
        "rewrites": rescoring.is_needed,
    }
    if not rescoring.is_needed:
        return [as_stored(version)]
    blocks = rescoring.blocks()
    events = [
        {"event": "rescoring", "index": index, "dimension": new.dimension, "block": each.content()}
        for index, each in enumerate(blocks)
    ]
    return [*events, as_stored(version | rescoring.notes(blocks))]


class _Rescoring:
    def __init__(self, job: Description, record: Record, keys: list[str]) -> None:
        self._problem, self._record, self._was = job.problem, record, job.was or {}
        self._stored = record.header["job"]
        self._old = old = Space.from_description(self._stored)
        self._blocks = [block for blocks in record.blocks.values() for block in blocks]
        self._issued = {
            run: np.array([each.x for each in log.issued.values()])
            for run, log in record.logs.items()
            if log.issued
        }
        self.new = job.problem.space
        if self.new.has_names:
            points = [
                old.lower[None][:0],
                *(b.points for b in self._blocks),
                *self._issued.values(),
            ]
            self.new = with_former(self.new, old, self._was, np.vstack(points))
        self._keys = set(keys).intersection(_SCORING)
        self._restrictions = job.restrictions
        are_coded = any(each.has_names or each.has_conditions for each in (old, self.new))
        self.is_needed = bool(self._keys) or (are_coded and old.variables != self.new.variables)

    def outside(self) -> Iterator[list[Any]]:
        """For each run, the places of points outside the new bounds, or that may not be run now."""
        found: dict[int, list[Array]] = {}
        admits, may_run = self._restrictions.admits, self._restrictions.may_run
        parts = [(each.run, np.array(each.places), each.points, admits) for each in self._blocks]
        for run, points in self._issued.items():
            places = np.array(list(self._record.logs[run].issued))
            is_waiting = np.isin(places, self._record.unanswered(run))
            parts.append((run, places[is_waiting], points[is_waiting], may_run))
        for run, places, points, holds in parts:
            with np.errstate(all="ignore"):
                found.setdefault(run, []).append(places[~holds(self._moved(points))])
        for run, many in found.items():
            if len(places := np.unique(np.concatenate(many))):
                yield [run, places.astype("<i8").tobytes()]

    def blocks(self) -> list[Block]:
        """In the order in which they arrived."""
        self._require_outputs()
        return [
            Block(block.run, block.first, points, self._scored(points, block.outputs))
            for block in map(Block.loaded, self._blocks)
            for points in [self._moved(block.points)]
        ]

    def notes(self, blocks: list[Block]) -> dict[str, Any]:
        """The other parts of the record that hold points, or that speak of values."""
        notes: dict[tuple[int, int], str] = {}
        for block in blocks:
            for place in np.array(block.places)[~is_valid(block.outputs)].tolist():
                note = block.outputs.note or self._record.notes.get((block.run, place))
                notes |= {(block.run, place): note} if note else {}
        remarks = remarks_of(self._record, self._old)
        issued = {run: self._moved(points).astype("<f8") for run, points in self._issued.items()}
        return {
            "notes": [[*key, note] for key, note in notes.items()],
            "remarks": [[*key, remark] for key, remark in remarks.items()],
            "issued": [[run, points.tobytes()] for run, points in issued.items()],
        }

    def _moved(self, points: Array) -> Array:
        old, new = self._old, moved(points := np.asarray(points), self._old, self.new, self._was)
        differs = self.new.applies(new)[:, : old.dimension] != old.applies(points)
        for column in np.flatnonzero(differs.any(axis=0)):
            raise InputError(
                f"the new condition of {old.names[column]} changes whether it applied to an "
                "earlier point. Keep the condition as it was, or start a new job with this one as "
                "its warm start."
            )
        return new

    def _require_outputs(self) -> None:
        """A name that no evaluation has is most likely a slip. By hand, it may be a new measure."""
        problem, outputs = self._problem, [block.outputs for block in self._blocks]
        names = list(dict.fromkeys(name for each in outputs for name in each.shown_names))
        has_values = any(np.isfinite(each.values).any() for each in outputs)
        may_use_value = isinstance(problem.objective, Manual) or bool(problem.goals)
        names += [VALUE] * (may_use_value and not self._stored.get("goal"))
        is_plain = not (problem.formulas or "goal" not in self._keys or len(names) == 1)
        is_plain &= not isinstance(problem.objective, FormulaObjective)
        is_old = self._record.header["format"] < FIRST_WITH_SERIES
        for each in problem.reductions if has_values else ():
            if (is_old and each.name not in names) or not all(map(each.is_known_from, outputs)):
                kept = "the last value" if is_old else "the min, max, mean, sum and last value"
                raise InputError(
                    f"the evaluations keep only {kept} of each series, so {each.name} cannot be "
                    "worked out for them. Start a new job."
                )
        exact = [e for f in problem.output_formulas for e in f.compounds if e in names]
        names += [spelt(each) for each in names if not each.isidentifier()]
        names += [part for each in exact for part in re.split(r"\W", each)]
        for name in [*problem.needed_outputs, *[VALUE] * is_plain] if has_values else ():
            if name not in names:
                raise InputError(
                    f"{name!r} is no variable, and no evaluation has it as an output, so they "
                    f"cannot be scored again. {suggest(name, [*names, *problem.space.names])}"
                    + _NEW_MEASURE
                    * isinstance(problem.objective, Manual)
                )

    def _scored(self, points: Array, outputs: Outputs) -> Outputs:
        problem = self._problem
        if "variables" in self._keys:
            outputs = outputs._replace(gradients=None, jacobians=None, factors=None)
        if outputs.curves is not None and "goal" in self._keys:  # they are of the former objective
            outputs = outputs._replace(curves=np.full((len(points), 1), np.nan))
        if outputs.is_pruned.any():
            has_changed = "constraints" in self._keys
            return outputs._replace(constraints=None, kinds="") if has_changed else outputs
        has_failed = outputs.named is None and np.isnan(outputs.values).all()
        if has_failed and not isinstance(problem.objective, FormulaObjective):
            return outputs
        # A constraint may be costly, so one that is as it was is not worked out again.
        is_kept = "constraints" not in self._keys and outputs.constraints is not None
        problem = replace(problem, constraints=[]) if is_kept else problem
        if isinstance(problem.objective, FormulaObjective):
            own = problem.objective.read(points, outputs.gradients is not None)
        else:
            own = self._own(outputs, problem)
        scored = problem.complete(points, own)._replace(times=outputs.times)
        if is_kept and not scored.note:
            kept = {name: getattr(outputs, name) for name in ("constraints", "jacobians", "kinds")}
            return scored._replace(**kept)
        return scored

    def _own(self, outputs: Outputs, problem: Problem) -> Outputs:
        """As the objective gave them."""
        count = 0
        if isinstance(problem.objective, Program):  # it may give constraints of its own
            count = max(len(outputs.kinds) - count_of_comparisons(self._stored), 0)
        own = outputs._replace(
            constraints=outputs.constraints[:, :count]
            if count and outputs.constraints is not None
            else None,
            kinds=outputs.kinds[:count],
            jacobians=None,
        )
        named = dict(zip(own.names, () if own.named is None else own.named.T, strict=True))
        is_value_named = any(np.array_equal(own.values, each) for each in named.values())
        is_value_named &= VALUE not in problem.needed_outputs
        if problem.formulas and not (self._stored.get("goal") or is_value_named or VALUE in named):
            own = own.with_named({VALUE: own.values})  # for the way back
        return own._replace(lacks_value="goal" in self._keys or VALUE in named)


def count_of_comparisons(job: dict[str, Any]) -> int:
    """In a job's written constraints."""
    texts = [each for each in job["constraints"] if isinstance(each, str)]
    space = Space.from_description(job)
    return sum(len(OutputFormula(text, space, constraint=True).kinds) for text in texts)
