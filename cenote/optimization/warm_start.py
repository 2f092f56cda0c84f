"""Evaluations from an earlier job or a table, which a new job takes as known."""

import contextlib
import math
import re
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cenote.errors import CenoteWarning, InputError, brief
from cenote.jobs.identity.comparison import same
from cenote.jobs.identity.relocation import relocated
from cenote.jobs.identity.review import changed_variables
from cenote.jobs.job import understood
from cenote.optimization.description import Description
from cenote.optimization.rescoring import count_of_comparisons
from cenote.optimization.stored_keywords import SHAPE
from cenote.problems.problem import FormulaObjective, Prepared, Problem
from cenote.problems.programs import Program
from cenote.problems.return_values import as_named
from cenote.problems.space import Space
from cenote.problems.variables import Variable
from cenote.solvers.protocol import Array
from cenote.store import reader
from cenote.store.blocks import WARM, Block
from cenote.store.frames import as_stored
from cenote.store.outputs import Outputs
from cenote.store.record import Record
from cenote.store.shapes import fits

if TYPE_CHECKING:
    from cenote.tables.plain import PlainTable

_VALUE_COLUMNS = ("fun", "value", "f", "objective", "loss", "cost", "y")
_EXPORTED = r"(fun|violation|run|note|id|proposer|started|seconds|[gh]\d+)_*"  # no outputs


def known_evaluations(job: Description) -> list[Block]:
    """Those that lie in the problem's box, with the problem's constraints at each."""
    if (path := job.warm_start) is None:
        return []
    problem, is_job = job.problem, reader.begins_as_job(path)
    blocks = _from_job(path, job) if is_job else [_from_table(path, problem)]
    known: list[Block] = []
    for block in blocks:
        inside = problem.space.holds(block.points)
        if inside.any():
            first = known[-1].end if known else 0
            outputs = block.outputs._replace(residuals=None, factors=None, scatter=None)
            known.append(Block(WARM, first, block.points[inside], outputs.rows(inside)))
    if left_out := sum(len(block.points) for block in blocks) - (known[-1].end if known else 0):
        _warn(f"{left_out:,} evaluations in {path} lie outside the bounds, and are left out.")
    return known


def _from_job(path: Path, job: Description) -> list[Block]:
    record, problem = reader.read(path, salvage=True), job.problem
    earlier, current = record.header["job"], as_stored(job.description)
    if earlier.get("variables") != current["variables"]:
        raise InputError(
            f"the job in {path} has the variables {brief(earlier.get('variables'))}, but a warm "
            f"start needs the same as this job's: {brief(current['variables'])}."
        )
    with understood(path):
        if not fits(earlier, SHAPE):
            raise ValueError("a part of its description has the wrong type")
    blocks, stated = (
        _in_space(record, problem.space),
        relocated(earlier["objective"], path, quietly=True),
    )
    is_same = same(earlier["objective"], current["objective"]) or same(stated, current["objective"])
    if not is_same and isinstance(own := problem.objective, FormulaObjective | Prepared):
        _warn(f"the objective is not that of {path}, so only its points are taken.")
        return [_worked_out(block, own, problem) for block in blocks]
    if not is_same or changed_variables(record, current)[0]:
        _warn(f"the objective is not that of {path}; its values are taken on trust.")
    if all(same(earlier.get(key), current[key]) for key in ("constraints", "goal")) or not blocks:
        return blocks
    kinds = [each.outputs.kinds for each in blocks if earlier["objective"]["kind"] == "program"]
    if len(max(kinds, default="", key=len)) > count_of_comparisons(earlier):
        raise InputError(f"the program's job in {path} has other constraints. Give the same ones.")
    if earlier.get("goal") and not problem.goal:
        raise InputError(f"the job in {path} has the objective {earlier['goal']!r}. Give one too.")
    return [_completed(block, problem) for block in blocks]


def _worked_out(block: Block, objective: FormulaObjective | Prepared, problem: Problem) -> Block:
    rows = problem.space.stepped(np.nan_to_num(block.points))[:, None]
    values = [problem.attempt(x, partial(objective.read, x, False)).values[0] for x in rows]
    return _completed(block._replace(outputs=Outputs(np.array(values))), problem)


def _in_space(record: Record, space: Space) -> list[Block]:
    """A name may have another index in this job, or none."""
    blocks = [each.loaded() for each in record.in_order()]
    earlier = Space.from_description(record.header["job"])
    if not (space.has_names or earlier.has_names):
        return blocks

    def moved(x: Array) -> list[float]:
        return list(map(_number, space.variables, earlier.params(x).values()))

    return [each._replace(points=np.array(list(map(moved, each.points)))) for each in blocks]


def _number(variable: Variable, value: Any) -> float:
    try:
        return variable.number(value)
    except InputError:
        return math.nan  # which lies outside the bounds


def _from_table(path: Path, problem: Problem) -> Block:
    from cenote.tables.plain import PlainTable

    table, variables = PlainTable(path, problem.space.names), problem.space.variables
    taken = [table.find(each.name, problem.space.names) for each in variables]
    columns = [
        [_number(each, cell) for cell in (table.cells if each.unordered else table.numbers)(name)]
        for each, name in zip(variables, taken, strict=True)
    ]
    points, others = np.array(columns).T, [name for name in table.names if name not in taken]
    needed = {name: table.numbers(table.find(name)) for name in problem.needed_outputs}
    for name in others if needed else ():  # an amendment may come to need them
        if name.isidentifier() and not re.fullmatch(_EXPORTED, name):
            with contextlib.suppress(InputError):
                needed.setdefault(name, table.numbers(name))
    stated = (
        np.full(len(points), np.nan) if problem.goal else table.numbers(_values_in(table, others))
    )
    if isinstance(problem.objective, FormulaObjective):  # a proof must not rest on hearsay
        values = problem.objective.read(points, False).values
        if not np.allclose(
            values, stated, 1e-3, 1e-3 * np.nanmax(np.abs(values), initial=0), equal_nan=True
        ):
            _warn(f"the values in {path} are not the formula's, which are used in their place.")
        stated = values
    elif not (problem.goal or np.isfinite(stated).any()):
        _warn(f"{path} holds no values, so each of its points counts as one that failed.")
    own = as_named(needed, len(points))._replace(values=stated) if needed else Outputs(stated)
    # `export` writes the constraints as g1, g2, ... (<= 0) and h1, ... (== 0).
    limits = [name for name in others if re.fullmatch(r"[gh]\d+_*", name)]
    if problem.constraints or not limits or not isinstance(problem.objective, Program):
        return _completed(Block(WARM, 0, points, own), problem)
    constraints = np.column_stack([table.numbers(name) for name in limits])
    kinds = "".join("<" if name[0] == "g" else "=" for name in limits)
    return Block(WARM, 0, points, Outputs(stated, constraints, kinds=kinds))


def _values_in(table: "PlainTable", others: list[str]) -> str:
    named = [n for wanted in _VALUE_COLUMNS for n in others if n.lower().rstrip("_") == wanted]
    if not named and len(others) != 1:
        raise InputError(
            f"{table.path} has the columns {brief(table.names)}. Call the objective's column 'fun'."
        )
    return (named or others)[0]


def _completed(block: Block, problem: Problem) -> Block:
    """With this job's value and constraints."""
    # The points outside are dropped later; no constraint may be evaluated there.
    inside, given = problem.space.stepped(np.nan_to_num(block.points)), block.outputs
    own = Outputs(given.values, named=given.named, names=given.names)
    return block._replace(outputs=problem.complete(inside, own))


def _warn(message: str) -> None:
    warnings.warn(message, CenoteWarning, stacklevel=2)
