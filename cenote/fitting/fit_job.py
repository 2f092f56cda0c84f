"""Least squares, as a kind of job: an optimization whose evaluations keep their residuals."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from cenote.checks import as_path
from cenote.engine.limits import Limits
from cenote.engine.session import Session
from cenote.errors import InputError
from cenote.fitting.fit_arguments import curve_keywords
from cenote.fitting.fit_report import FitReport
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.fitting.fit_statistics import with_statistics
from cenote.fitting.formula_search import Starts, from_data
from cenote.fitting.models import FormulaModel
from cenote.jobs.job import understood
from cenote.optimization.description import Statement, checked_problem
from cenote.optimization.optimization_job import Optimization
from cenote.options import group, option
from cenote.problems.problem import Manual, Problem
from cenote.solvers.protocol import Findings, Search, Solver, Task
from cenote.solvers.squares.least_squares import MOST_PARAMETERS
from cenote.store.record import Record
from cenote.tables.hints import Hints


def _problem(
    name: str, _: None, *, statement: Statement, candidates: Any, limits: Limits, locally: bool
) -> Problem:
    if isinstance(statement.fun, Manual):
        raise InputError("residuals cannot be told by hand. Minimize their sum of squares instead.")
    problem = checked_problem(
        name,
        None,
        statement=statement,
        candidates=candidates,
        limits=limits,
        locally=locally,
        residuals=True,
    )
    if (count := problem.space.dimension) > MOST_PARAMETERS:
        raise InputError(
            f"least squares takes up to {MOST_PARAMETERS} parameters, but there are {count:,}. "
            "Give minimize the sum of squares."
        )
    return problem


@dataclass(frozen=True, eq=False, kw_only=True)
class LeastSquares(Optimization):
    kind, verbs, report = "least-squares", ("least_squares", "fit"), FitReport

    problem: Problem = option(None, _problem, stored=False, in_toml=False)
    # A TOML file gives these to `of_curve`.
    data: Path | None = option(None, as_path, stored=False, is_path=True)
    sigma: Any = option(None, stored=False)
    loss: Any = option(None, stored=False)
    absolute_sigma: Any = option(None, stored=False)
    hints: Hints = group(Hints, stored=False)

    @classmethod
    def of_curve(cls, model: Any, xdata: Any, ydata: Any = None, **keywords: Any) -> Self:
        hints = {name: keywords.pop(name) for name, *_ in Hints.declared() if name in keywords}
        given = curve_keywords(model, xdata, ydata, hints=Hints.checked(**hints), **keywords)
        return cls.checked(**given)

    @classmethod
    def from_toml(cls, verb: str, subject: Any, folder: Path, locally: bool, **keys: Any) -> Self:
        if verb == "fit":
            if "data" not in keys:
                raise InputError('a fit needs its table, as in data = "measured.csv".')
            return cls.of_curve(subject, keys.pop("data"), **keys)
        for name in keys.keys() & {"data", "sigma", "loss", "absolute_sigma"}:
            raise InputError(f"{name} goes with fit, and not with least_squares.")
        return super().from_toml("minimize", subject, folder, locally, **keys)

    @classmethod
    def resumed(cls, record: Record, path: Path, *, by_hand: bool = False, **changes: Any) -> Self:
        if model := _stored_model(record, path):
            changes["fun"] = model
        return super().resumed(record, path, **changes)

    @classmethod
    def _with_objective(cls, keywords: dict[str, Any], record: Record) -> dict[str, Any]:
        if not isinstance(keywords["fun"], FormulaModel):
            return keywords
        for name in keywords.get("was") or ():
            raise InputError(
                f"the formula has no parameter {name}. Fit another formula as a new job."
            )
        amended = record.header["job"] | keywords["bounds"].describe()
        return keywords | {"fun": FormulaModel.from_description(amended)}

    @classmethod
    def read(cls, record: Record, path: Path) -> LeastSquaresResult:
        return with_statistics(super().read(record, path), _stored_model(record, path))

    def outcome(self, session: Session, *, ended: bool) -> LeastSquaresResult:
        objective = self.problem.objective
        model = (
            objective if isinstance(objective, FormulaModel) else getattr(objective, "model", None)
        )
        return with_statistics(super().outcome(session, ended=ended), model)

    def solver(self) -> Solver:
        model, usual = self.problem.objective, super().solver()
        if not isinstance(model, FormulaModel):
            return usual
        if self.method.name == "auto" and model.data.whitening is None:
            return partial(from_data, model, self.options.get("patience"))

        def from_a_guess(task: Task) -> Search[Findings]:
            if task.start is None and self.method.uses_residuals(task):
                x = Starts(model, task.seed).near(model.guess)
                x = np.nan_to_num(x[model.space.is_free])
                task = replace(task, start=task.clip(x))
            return (yield from usual(task))

        return from_a_guess


def _stored_model(record: Record, path: Path) -> FormulaModel | None:
    job = record.header["job"]
    with understood(path):
        return FormulaModel.from_description(job) if job["objective"]["kind"] == "model" else None
