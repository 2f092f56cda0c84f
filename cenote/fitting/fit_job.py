"""Least squares, as a kind of job: an optimization whose evaluations keep their residuals."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from cenote.checks import as_path, flag
from cenote.engine.episode import answer_from
from cenote.engine.plan import Knowledge, Plan
from cenote.engine.session import Session
from cenote.errors import InputError
from cenote.fitting import fit_checks
from cenote.fitting.calibration import OUTSIDE, Calibration, Simulation
from cenote.fitting.fit_arguments import curve_keywords
from cenote.fitting.fit_report import FitReport
from cenote.fitting.fit_result import LeastSquaresResult
from cenote.fitting.fit_statistics import with_statistics
from cenote.fitting.formula_search import Starts, from_data
from cenote.fitting.groups.group_search import each_alone
from cenote.fitting.groups.group_statistics import with_group_statistics
from cenote.fitting.groups.grouped_model import GroupedModel
from cenote.fitting.groups.shared_search import SharedSearch
from cenote.fitting.models import Curve, FormulaModel
from cenote.fitting.profile import profiling
from cenote.jobs.job import understood
from cenote.optimization.amending import Changes
from cenote.optimization.optimization_job import Optimization, objective_in_toml
from cenote.optimization.result import Result
from cenote.optimization.run_plan import plan_of, task_of
from cenote.optimization.wrapping import wrapped
from cenote.options import group, option
from cenote.problems.output_formulas import NO_NUMBER
from cenote.problems.problem import Problem
from cenote.problems.programs import Program
from cenote.problems.space import Space
from cenote.solvers.common.compose import answered
from cenote.solvers.handover import STENCIL
from cenote.solvers.protocol import Answer, Findings, Request, Search, Solver, Task
from cenote.solvers.squares.least_squares import levenberg_marquardt
from cenote.store.outputs import Outputs, concatenated
from cenote.store.record import Record
from cenote.tables.hints import Hints

_OF_CURVES = ("data", "sigma", "loss", "by", "shared", "on", "measured")
_SPARE = 2  # derived: evaluations beyond one for each parameter: a probe, and a step that fails
_ADVICE = {  # by the words of a simulation's failure
    OUTSIDE: "Simulate a wider range, or leave that row out",
    NO_NUMBER: "If a series has another name than its column, write 'column = series'",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class LeastSquares(Optimization):
    kind, verbs, report = "least-squares", ("least_squares", "fit"), FitReport

    problem: Problem = option(None, fit_checks.problem, stored=False, in_toml=False)
    absolute_sigma: bool = option(False, flag, stored=False)  # see `description`
    profile: bool = option(False, fit_checks.profile)
    derived: dict[str, str] | None = option(None, fit_checks.derived)
    _groups: None = option(None, fit_checks.plain_groups, stored=False, in_toml=False)
    # A TOML file gives these to `of_curve`.
    data: Path | None = option(None, as_path, stored=False, is_path=True)
    sigma: Any = option(None, stored=False)
    loss: Any = option(None, stored=False)
    by: Any = option(None, stored=False)
    shared: Any = option(None, stored=False)
    on: Any = option(None, stored=False)
    measured: Any = option(None, stored=False)
    hints: Hints = group(Hints, stored=False)

    @classmethod
    def of_curve(cls, model: Any, xdata: Any, ydata: Any = None, **keywords: Any) -> Self:
        hints = {name: keywords.pop(name) for name, *_ in Hints.declared() if name in keywords}
        given = curve_keywords(model, xdata, ydata, hints=Hints.checked(**hints), **keywords)
        return cls.checked(**given)

    @classmethod
    def from_toml(cls, verb: str, subject: Any, folder: Path, locally: bool, **keys: Any) -> Self:
        if verb != "fit":
            for name in keys.keys() & _OF_CURVES:
                raise InputError(f"{name} goes with fit, and not with least_squares.")
            return super().from_toml("minimize", subject, folder, locally, **keys)
        if "data" not in keys:
            raise InputError('a fit needs its table, as in data = "measured.csv".')
        model, table = objective_in_toml(subject), keys.pop("data")
        keys |= {"folder": str(folder.absolute()), "locally": locally}
        return cls.of_curve(model, table, keys.pop("measured", None), **keys)

    @classmethod
    def resumed(cls, record: Record, path: Path, *, by_hand: bool = False, **changes: Any) -> Self:
        model, amendment = _stored_model(record, path), changes.get("amendment")
        if isinstance(model, GroupedModel) and amendment:
            raise InputError(
                "a fit in groups cannot be amended. Run the fit again, with the new settings."
            )
        if isinstance(model, FormulaModel | GroupedModel):
            changes["fun"] = model
        if changes.get("profile") is not None and not amendment:
            changes["amendment"] = Changes(was={})
        job = super().resumed(record, path, **changes)
        is_new = job.profile and not record.header["job"].get("profile")
        if is_new and (most := job.limits.max_evals) and cls.read(record, path).nfev >= most:
            raise InputError(
                f"a profile takes further evaluations, but the budget of {most:,} is spent. Give a "
                "larger max_evals (--max-evals)."
            )
        return job

    @classmethod
    def _with_objective(cls, keywords: dict[str, Any], record: Record) -> dict[str, Any]:
        job, fun = record.header["job"], keywords["fun"]
        stated = job["objective"]
        keywords = keywords | {key: cls.among(job)[key] for key in ("profile", "derived")}
        if "measured" in stated:
            return keywords | {
                "fun": Simulation(fun, partial(Calibration.from_description, stated))
            }
        if isinstance(fun, FormulaModel):
            for name in keywords.get("was") or ():
                raise InputError(
                    f"the formula has no parameter {name}. Fit another formula as a new job."
                )
            return keywords | {"fun": FormulaModel.from_description(stated, keywords["bounds"])}
        return keywords | {"absolute_sigma": stated.get("absolute_sigma", False)}

    @classmethod
    def read(cls, record: Record, path: Path) -> LeastSquaresResult:
        return _as_fit(super().read(record, path), _stored_model(record, path))

    @property
    def model(self) -> Curve | GroupedModel | None:
        return fit_checks.model_of(self.problem)

    @cached_property
    def description(self) -> dict[str, Any]:
        described = super().description
        if self.absolute_sigma:  # where a curve has it
            described["objective"]["absolute_sigma"] = True
        return described

    def outcome(self, session: Session, *, ended: bool) -> LeastSquaresResult:
        return _as_fit(super().outcome(session, ended=ended), self.model)

    def plan(self) -> Plan:
        """A simulator's budget keeps back what one more linear model takes."""
        plan, problem = plan_of(self), self.problem
        if not (isinstance(problem.objective, Program) or problem.comparison):
            return plan
        return replace(plan, reserve=int(problem.space.is_free.sum()) + _SPARE, closing=_closing)

    @contextlib.contextmanager
    def while_open(self, session: Session) -> Iterator[None]:
        if self.derived != session.journal.record.header["job"].get("derived"):
            session.journal.add_event("amendment", job={"derived": self.derived}, accepted=[])
        with super().while_open(session):
            if self.problem.comparison and (screen := session.screen):
                session.screen = lambda outputs: _refusing_mismatch(session, screen(outputs))
            yield

    def solver(self) -> Solver:
        model, solver = self.problem.objective, super().solver()
        profiled = (
            partial(profiling, objective=self.description["objective"]) if self.profile else None
        )
        if isinstance(model, GroupedModel) and model.is_shared.any():
            fit_alone = partial(self._fit_alone, profile=False)
            finish = profiled and partial(profiled, levenberg_marquardt)
            return lambda task: SharedSearch(model, fit_alone, task.seed, finish).run()
        if isinstance(model, GroupedModel):
            fit_alone = partial(
                self._fit_alone, profile=self.profile, constraints=model.constraints
            )
            return lambda _: each_alone(model, fit_alone)
        if isinstance(model, FormulaModel):
            solver = self._for_formula(model, solver)
        return partial(profiled, solver) if profiled else solver

    def _for_formula(self, model: FormulaModel, usual: Solver) -> Solver:
        if self.method.name == "auto" and model.data.whitening is None:
            return partial(from_data, model, self.options.get("patience"))

        def from_a_guess(task: Task) -> Search[Findings]:
            if task.start is None and self.method.uses_residuals(task):
                x = Starts(model, task.seed).near(model.guess)
                x = np.nan_to_num(x[model.space.is_free])
                task = replace(task, start=task.clip(x))
            return (yield from usual(task))

        return from_a_guess

    def _fit_alone(self, model: FormulaModel, **keywords: Any) -> Findings:
        """One group's curve, as a job of its own would fit it, but with no record."""
        job = LeastSquares.checked(fun=model, bounds=model.space, options=self.options, **keywords)

        def answer_to(request: Request) -> Answer:
            outputs = [job.problem.evaluate(x[None], request.gradients) for x in request.points]
            return answer_from(outputs[0] if len(outputs) == 1 else concatenated(outputs), 1.0)

        task = task_of(job, Knowledge([], [], None, {}), self.seed, 1)
        return answered(wrapped(job, task), answer_to)


def _closing(findings: Findings) -> Mapping[str, Any] | None:
    """A descent that could give no errors begins anew at its best point, with the slopes there."""
    fit = findings.details.get("linearized", {})
    return (
        {STENCIL: {key: fit[key] for key in ("roughness", "steps")}} if fit.get("is_far") else None
    )


def _refusing_mismatch(session: Session, outputs: Outputs) -> Outputs:
    """If two runs lack the same thing, and none has worked, the parameters are not the cause."""
    note, counters = outputs.note or "", session.counters
    if counters.evaluations == counters.failures and note in session.journal.record.notes.values():
        for advice in (each for words, each in _ADVICE.items() if words in note):
            session.fail(InputError(f"{note.rstrip('?.')}. {advice}."), by_objective=False)
    return outputs


def _as_fit(result: Result, model: Curve | GroupedModel | None) -> LeastSquaresResult:
    if isinstance(model, GroupedModel):
        return with_group_statistics(result, model)
    return with_statistics(result, model)


def _stored_model(record: Record, path: Path) -> Curve | GroupedModel | None:
    job = record.header["job"]
    with understood(path):
        if "by" in (stated := job["objective"]):
            return GroupedModel.from_description(stated)
        if "measured" in stated:
            return Calibration.from_description(stated, Space.from_description(job))
        if stated["kind"] == "model":
            return FormulaModel.from_description(stated, Space.from_description(job))
    return None
