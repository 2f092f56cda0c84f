"""Evaluations from an earlier job or a table, which a new job takes as known."""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cenote.errors import CenoteWarning, InputError, brief
from cenote.jobs.identity.comparison import same
from cenote.jobs.identity.relocation import relocated
from cenote.jobs.identity.review import changed_variables
from cenote.jobs.job import understood
from cenote.optimization.description import Description
from cenote.optimization.rescoring import count_of_comparisons
from cenote.optimization.result import Result
from cenote.optimization.stored_keywords import SHAPE
from cenote.problems.goals import goals_in
from cenote.problems.problem import FormulaObjective, Prepared, Problem
from cenote.problems.return_values import recorded_items
from cenote.problems.space import Space
from cenote.problems.variables import Variable
from cenote.solvers.protocol import Array
from cenote.store import reader
from cenote.store.blocks import WARM, Block
from cenote.store.frames import as_stored
from cenote.store.outputs import Outputs
from cenote.store.record import Record
from cenote.store.shapes import fits


class WarmStart(NamedTuple):
    blocks: list[Block]
    is_trusted: bool  # its values are taken for those of this job's objective


def origin_of_known(job: Description) -> str:
    return str(job.warm_start) if isinstance(job.warm_start, Path) else "the warm start"


def known_evaluations(job: Description) -> WarmStart:
    """Those that lie in the problem's box, with the problem's constraints at each."""
    given, problem, origin = job.warm_start, job.problem, origin_of_known(job)
    if isinstance(given, Result):
        blocks, is_same = _from_job(given._record, given.checkpoint, job)
    elif isinstance(given, Path) and reader.begins_as_job(given):
        blocks, is_same = _from_job(reader.read(given, salvage=True), given, job)
    else:
        from cenote.optimization.warm_tables import table_evaluations

        points, outputs, is_same = table_evaluations(job, origin)
        block = Block(WARM, 0, points, outputs)
        blocks = [_completed(block, problem) if block.outputs.constraints is None else block]
    known: list[Block] = []
    for block in blocks:
        inside = job.restrictions.admits(block.points)
        if inside.any():
            first = known[-1].end if known else 0
            outputs = block.outputs._replace(residuals=None, factors=None, scatter=None)
            known.append(Block(WARM, first, block.points[inside], outputs.rows(inside)))
    if left_out := sum(len(block.points) for block in blocks) - (known[-1].end if known else 0):
        rule = f" or the {job.restrictions.stated}" * bool(job.candidates)
        rule += " or are not allowed" * bool(job.allowed)
        _warn(
            f"{left_out:,} evaluations in {origin} lie outside the bounds{rule}, and are left out."
        )
    return WarmStart(known, is_same or isinstance(problem.objective, FormulaObjective | Prepared))


def _from_job(record: Record, place: Path | None, job: Description) -> tuple[list[Block], bool]:
    """With whether its objective is this job's."""
    problem, path = job.problem, origin_of_known(job)
    earlier, current = record.header["job"], as_stored(job.description)
    if earlier.get("variables") != current["variables"]:
        raise InputError(
            f"the job in {path} has the variables {brief(earlier.get('variables'))}, but a warm "
            f"start needs the same as this job's: {brief(current['variables'])}."
        )
    with understood(Path(path)):
        if not fits(earlier, SHAPE):
            raise ValueError("a part of its description has the wrong type")
    blocks = _in_space(record, problem.space)
    moved = place and relocated(earlier["objective"], place, quietly=True)
    is_same = same(earlier["objective"], current["objective"]) or same(moved, current["objective"])
    if not is_same and isinstance(own := problem.objective, FormulaObjective | Prepared):
        _warn(f"the objective is not that of {path}, so only its points are taken.")
        return [_worked_out(block, own, problem) for block in blocks], True
    if is_same and (items := recorded_items(record)) and items != problem.items:
        raise InputError(
            f"in {path} the function's items are {', '.join(items)}. Name the objectives so, in "
            "that order; or amend that job with resume."
        )
    changes, doubts = changed_variables(record, current)
    if not is_same or changes:
        _warn(f"the objective is not that of {path}; its values are taken on trust.")
    # A program may have changed in ways that no file beside it shows.
    is_same &= not (changes or doubts) and earlier.get("files") == current["files"]
    is_same &= earlier["objective"]["kind"] != "program"
    if all(same(earlier.get(key), current[key]) for key in ("constraints", "goal")) or not blocks:
        return blocks, is_same
    kinds = [each.outputs.kinds for each in blocks if earlier["objective"]["kind"] == "program"]
    if len(max(kinds, default="", key=len)) > count_of_comparisons(earlier):
        raise InputError(f"the program's job in {path} has other constraints. Give the same ones.")
    if isinstance(own := problem.objective, FormulaObjective):
        return [_worked_out(block, own, problem) for block in blocks], True
    if earlier.get("goal") and not problem.formulas:
        stated = ", ".join(repr(each.text) for each in goals_in(earlier))
        raise InputError(f"the job in {path} has the objective {stated}. Give one too.")
    return [_completed(block, problem) for block in blocks], is_same


def _worked_out(block: Block, objective: FormulaObjective | Prepared, problem: Problem) -> Block:
    rows = problem.space.stepped(np.nan_to_num(block.points))[:, None]
    values = [problem.attempt(x, partial(objective.read, x, False)).values[0] for x in rows]
    return _completed(block._replace(outputs=Outputs(np.array(values))), problem)


def _in_space(record: Record, space: Space) -> list[Block]:
    """A name may have another index in this job, or none."""
    blocks = [each.loaded() for each in record.in_order()]
    earlier = Space.from_description(record.header["job"])
    if not any(each.has_names or each.has_conditions for each in (space, earlier)):
        return blocks

    def moved(x: Array) -> list[float]:
        labels = earlier.labels(x)
        return [_number(each, labels.get(each.name, math.nan)) for each in space.variables]

    return [
        each._replace(points=space.canonical(np.array(list(map(moved, each.points)))))
        for each in blocks
    ]


def _number(variable: Variable, value: Any) -> float:
    try:
        return variable.number(value)
    except InputError:
        return math.nan  # which lies outside the bounds


def _completed(block: Block, problem: Problem) -> Block:
    """With this job's value and constraints."""
    if block.outputs.is_pruned.any():  # its curve may be that of another objective
        return block._replace(
            outputs=Outputs(
                block.outputs.values,
                curves=block.points[:, :1] * np.nan,
                pruned=block.outputs.pruned,
            )
        )
    # The points outside are dropped later; no constraint may be evaluated there.
    inside, given = problem.space.stepped(np.nan_to_num(block.points)), block.outputs
    own = Outputs(given.values, named=given.named, names=given.names)
    return block._replace(outputs=problem.complete(inside, own))


def _warn(message: str) -> None:
    warnings.warn(message, CenoteWarning, stacklevel=2)
