"""What a job's record predicts at settings that were not run."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cenote.errors import InputError
from cenote.optimization.candidates import Candidates
from cenote.optimization.history import distinct
from cenote.optimization.record_model import ColumnModel, RecordModel
from cenote.optimization.result import Result
from cenote.optimization.stored_rules import allowed_formula, kept_sums, misses_sum
from cenote.problems.points import points_from
from cenote.problems.space import listed_points
from cenote.solvers.protocol import Array

_SUM_SLIP = 1e-3  # chosen: of a sum's terms, by which settings may miss it and still be a blend


class Predictions(NamedTuple):
    rows: list[dict[str, float]]  # each output's estimate, and then its s.d. under NAME_sd
    notes: list[str]  # why they are not to be relied on


def predictions(result: Result, settings: Any) -> Predictions:
    points = _points(result, settings)
    if not result._has_point:
        raise InputError("there is nothing to predict from: the job has no valid evaluation yet.")
    rows, doubts = [dict[str, float]() for _ in points], dict[str, list[str]]()
    models = _models(result)
    keys = distinct([*models, *(f"{name}_sd" for name in models)])[len(models) :]
    for (name, model), sd_key in zip(models.items(), keys, strict=True):
        for row, estimate, deviation in zip(rows, *model.predict(points), strict=True):
            row |= {name: float(estimate), sd_key: float(deviation)}
        doubts.setdefault(model.doubt, []).append(name)
    notes = [
        doubt if len(names) == len(models) else f"For {', '.join(names)}, t{doubt[1:]}"
        for doubt, names in doubts.items()
        if doubt
    ]
    return Predictions(rows, notes + _cautions(result, points))


def _points(result: Result, settings: Any) -> Array:
    """A fixed variable may be left out. So may a candidate's name, or all but its name."""
    job, space = result._record.header["job"], result._space
    if hasattr(settings, "columns") and hasattr(settings, "to_dict"):
        settings = settings.to_dict("records")
    if isinstance(settings, list | tuple) and not settings:
        return np.empty((0, space.dimension))
    fixed = {each.name: each.value(each.low) for each in space.variables if each.low == each.high}
    table = Candidates.from_description(job) if job.get("candidates") else None
    whole = [
        {**fixed, **(table.named(table.completed(each)) if table else each)}
        if isinstance(each, Mapping)
        else each
        for each in listed_points(settings)
    ]
    return points_from(space, whole, "a point to predict")


def _models(result: Result) -> dict[str, ColumnModel]:
    record, history = RecordModel(result), result.history
    if result.objectives:
        columns = dict(zip(result.objectives, history.fun.T, strict=True))
        return {name: record.of(each) for name, each in (columns | history._other_outputs).items()}
    value, names = record.of_value(), distinct(["fun", *history.outputs])[1:]
    return {"fun": value} | {
        name: value if np.array_equal(each, history.fun, equal_nan=True) else record.of(each)
        for name, each in zip(names, history.outputs.values(), strict=True)
    }


def _cautions(result: Result, points: Array) -> list[str]:
    notes = []
    for each in kept_sums(result):
        if misses_sum(each, points, _SUM_SLIP).any():
            notes.append(
                f"The settings break {each.describe()}, so the record says little of them."
            )
    if (rule := allowed_formula(result)) and not rule(points).all():
        notes.append("The settings are ruled out by allowed, so the record says little of them.")
    if result.npruned:
        notes.append(
            f"The final values of {result.npruned:,} pruned trials are guessed, so far from the "
            "best settings the errors may be larger."
        )
    return notes
