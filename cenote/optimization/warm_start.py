"""Evaluations from an earlier job or a table, which a new job takes as known."""

import warnings
from pathlib import Path

import numpy as np

from cenote.errors import CenoteWarning, InputError, brief, suggest
from cenote.jobs.identity import same
from cenote.jobs.job import kind_of
from cenote.optimization.description import Description
from cenote.optimization.identity import changed_variables
from cenote.problems.problem import FormulaObjective, Problem
from cenote.store import reader
from cenote.store.frames import as_stored
from cenote.store.outputs import Outputs
from cenote.store.record import WARM, Block

_VALUE_COLUMNS = ("fun", "value", "f", "objective", "loss", "cost", "y")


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
            known.append(Block(WARM, first, block.points[inside], block.outputs.rows(inside)))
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
    kind_of(record, path, [type(job)])
    if (
        not same(earlier["objective"], current["objective"])
        or changed_variables(record, current)[0]
    ):
        if earlier["objective"]["kind"] == current["objective"]["kind"] == "formula":
            raise InputError(
                f"the job in {path} has another objective, {brief(earlier['objective']['formula'])}"
                ", so its values are of no use. Start from its best point with x0."
            )
        _warn(f"the objective is not that of {path}; its values are taken on trust.")
    blocks = record.in_order()
    if same(earlier["constraints"], current["constraints"]) or not blocks:
        return blocks
    if earlier["objective"]["kind"] == "program" and any(each.outputs.kinds for each in blocks):
        raise InputError(f"the program's job in {path} has other constraints. Give the same ones.")
    return [_with_constraints(block, problem) for block in blocks]


def _from_table(path: Path, problem: Problem) -> Block:
    from cenote.tables import read_columns

    names = problem.space.names
    columns = read_columns(path)
    for name in names:
        alike = [each for each in columns if each.lower() == name.lower() and each not in names]
        if name not in columns and alike:
            columns[name] = columns.pop(alike[0])
        if name not in columns:
            raise InputError(f"{path} has no column {name!r}. {suggest(name, columns)}")
    others = [name for name in columns if name not in names]
    named = [name for wanted in _VALUE_COLUMNS for name in others if name.lower() == wanted]
    if not named and len(others) != 1:
        raise InputError(
            f"{path} has the columns {brief(list(columns))}. Call the objective's column 'fun'."
        )
    points = np.column_stack([columns[name]() for name in names])
    stated = columns[(named or others)[0]]()
    block = Block(WARM, 0, points, Outputs(stated))
    if isinstance(problem.objective, FormulaObjective):  # a proof must not rest on hearsay
        values = problem.objective.read(points, False).values
        if not np.allclose(
            values, stated, 1e-3, 1e-3 * np.nanmax(np.abs(values), initial=0), equal_nan=True
        ):
            _warn(f"the values in {path} are not the formula's, which are used in their place.")
        block = block._replace(outputs=Outputs(values))
    # `export` writes the constraints as g1, g2, ... (<= 0) and h1, ... (== 0).
    limits = [name for name in others if name[:1] in "gh" and name[1:].isdigit()]
    if problem.constraints or not limits or problem.objective.describe()["kind"] != "program":
        return _with_constraints(block, problem)
    constraints = np.column_stack([columns[name]() for name in limits])
    kinds = "".join("<" if name[0] == "g" else "=" for name in limits)
    return block._replace(outputs=Outputs(stated, constraints, kinds=kinds))


def _with_constraints(block: Block, problem: Problem) -> Block:
    # The points outside are dropped later; no constraint may be evaluated there.
    inside = np.clip(block.points, problem.space.lower, problem.space.upper)
    return block._replace(outputs=problem.complete(inside, Outputs(block.outputs.values)))


def _warn(message: str) -> None:
    warnings.warn(message, CenoteWarning, stacklevel=2)
