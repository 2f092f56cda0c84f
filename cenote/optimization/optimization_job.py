"""An optimization, as a kind of job."""

import contextlib
import dataclasses
import logging
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar, Self, cast

import numpy as np

from cenote.checks import require_known
from cenote.engine.check_evaluations import evaluations
from cenote.engine.drivers.inline import run_inline
from cenote.engine.session import Session
from cenote.errors import CenoteWarning, InputError
from cenote.jobs.identity.file_watch import FileWatch
from cenote.jobs.identity.relocation import origin_of
from cenote.jobs.identity.review import review
from cenote.jobs.job import Progress, Review, understood
from cenote.jobs.method_options import is_custom
from cenote.optimization.amending import Changes, amended_keywords
from cenote.optimization.changes import amending_resume
from cenote.optimization.description import MAX_BATCH, SENSES, Description
from cenote.optimization.evaluation_folders import managing_folders, require_free
from cenote.optimization.outcome import result_from
from cenote.optimization.output_watch import OutputWatch
from cenote.optimization.rescoring import amendment_events
from cenote.optimization.result import Result
from cenote.optimization.result_report import ResultReport
from cenote.optimization.run_plan import plan_of
from cenote.optimization.running_front import RunningFront
from cenote.optimization.stored_keywords import SHAPE, is_manual, stored_keywords
from cenote.optimization.warm_check import repeat_best
from cenote.optimization.warm_start import WarmStart, known_evaluations, origin_of_known
from cenote.problems.fingerprint import describe_code, describe_data, digest
from cenote.problems.functions import Function
from cenote.problems.problem import FormulaObjective, Problem
from cenote.problems.programs import SETTINGS, Command, Program, command_from, moved_to
from cenote.problems.reachable_code import ReachableCode
from cenote.problems.references import is_reference
from cenote.problems.return_values import recorded_items
from cenote.report.report import Report
from cenote.report.text import assignments, shown
from cenote.store.blocks import WARM, Block
from cenote.store.record import RUNNING, Record

_MOST_SHOWN = 20  # variables, which is more than a line holds


def objective_in_toml(subject: Any) -> Any:
    if not isinstance(subject, dict):
        return subject
    require_known(subject, ("command", *SETTINGS))
    if "command" not in subject:
        raise InputError('a program is given as { command = "sim {x}", scratch = true }.')
    return command_from(subject)


class Optimization(Description):
    kind, shape, verbs = "optimization", SHAPE, tuple(SENSES)
    report: ClassVar[type[Report[Any]]] = ResultReport
    plan = plan_of

    @classmethod
    def from_toml(cls, verb: str, subject: Any, folder: Path, locally: bool, **keys: Any) -> Self:
        fun, home = objective_in_toml(subject), str(folder.absolute())
        return cls.checked(sense=SENSES[verb], fun=fun, folder=home, locally=locally, **keys)

    @classmethod
    def resumed(cls, record: Record, path: Path, *, by_hand: bool = False, **changes: Any) -> Self:
        amendment, fun = changes.pop("amendment", None) or Changes(), changes.pop("fun", None)
        if is_manual(record) and not (by_hand or amendment):
            raise InputError(
                f"{path} has no objective to run. Give it values with `cenote ask` and "
                "`cenote tell`, or make its Stepper again."
            )
        is_formula = isinstance(fun, str) and not is_reference(fun)
        if is_formula and record.header["job"]["objective"]["kind"] == "formula":
            amendment = dataclasses.replace(amendment, objective=amendment.objective or fun)
        with understood(path):
            keywords = stored_keywords(record, path, fun, amendment)
        if amendment:
            keywords = amended_keywords(keywords, record, amendment)
        if (workdir := changes.pop("workdir", None)) and isinstance(keywords["fun"], Command):
            keywords["fun"] = moved_to(keywords["fun"], workdir)
        elif workdir and changes.get("locally"):
            raise InputError("--workdir is for a program's folders, and this job has no program.")
        given = {name: value for name, value in changes.items() if value is not None}
        return cls.checked(**cls._with_objective(keywords, record) | given, checkpoint=path)

    @classmethod
    def _with_objective(cls, keywords: dict[str, Any], record: Record) -> dict[str, Any]:
        """For a kind of job whose objective depends on its variables."""
        return keywords

    @classmethod
    def read(cls, record: Record, path: Path) -> Result:
        return result_from(record, path)

    @classmethod
    def summary(cls, record: Record, path: Path) -> dict[str, Any]:
        result, objective = cls.read(record, path), record.header["job"]["objective"]
        keys = [key for key in ("formula", "command", "name", "kind") if key in objective]
        facts = {
            name: getattr(result, name) for name in ("status", "sense", "method", "nfev", "fun")
        }
        if result.objectives:
            stated = ", ".join(f"{sense} {name}" for name, sense in result.objectives.items())
            return facts | {"sense": None, "objective": stated, "front": len(result.front or ())}
        return facts | {"objective": objective[keys[0]]}

    @cached_property
    def description(self) -> dict[str, Any]:
        own: dict[str, Any] = {"solver": None}
        if is_custom(self.method):
            own["solver"] = describe_code(self.method.solve)
            own["options"] = {"digest": digest(self.options)}
        problem = self.problem.describe()
        if self.checkpoint and "folder" in problem["objective"]:
            problem["objective"]["origin"] = origin_of(self.checkpoint)
        observed = {"data": describe_data(self._reachable), "files": self._watch.digests()}
        return {"kind": self.kind, **problem, **observed, **self.stored(), **own}

    @cached_property
    def _reachable(self) -> ReachableCode:
        return self.problem.reachable()

    @cached_property
    def _watch(self) -> FileWatch:
        return FileWatch(self, self.problem, self._reachable, noisy=self.noisy)

    def amendment(self, record: Record) -> list[dict[str, Any]]:
        return [] if self.was is None else amendment_events(self, record)

    def review(self, record: Record, path: Path) -> Review:
        self._require_place_to_keep(record.header["id"])
        has_failures = self.retry_failed and any(evaluations(record, valid=False))
        if has_failures and is_manual(record):
            raise InputError("a value by hand is corrected with `cenote tell --correct`.")
        # To give a new variable's former value is to say that the code which now takes it agrees.
        facts = {
            "accepts_changes": bool(self.accept_changes or self.was),
            "is_manual": is_manual(record),
        }
        terms = review(self, self._watch, record, path, amending_resume, **facts)
        return dataclasses.replace(terms, retries_failures=has_failures)

    def problem_to_isolate(self, record: Record) -> Problem | None:
        """In a worker, what a function does to its own state is lost: that needs a second death."""
        is_suspect = record.has_died and (record.has_added_nothing or not self._reachable.has_state)
        is_function = isinstance(self.problem.objective, Function) and not self.problem.name
        return self.problem if is_function and (is_suspect or record.has_crashed) else None

    def known_evaluations(self) -> list[Block]:
        self._require_place_to_keep(None)
        if self.warm_start is None and not self.candidates and (stated := self.hints.stated):
            raise InputError(
                f"{stated[0]} says how a warm start is read, but there is none. Leave it out."
            )
        return [] if self.warm_start is None else self._known.blocks

    @cached_property
    def _known(self) -> WarmStart:
        return known_evaluations(self)

    def first_review(self) -> Review:
        is_zeros = self.method.zeros  # whose best is no single point
        if self.warm_start is None or self.is_by_hand or is_zeros or self._known.is_trusted:
            return Review()
        return Review(evidence=partial(repeat_best, origin=origin_of_known(self)))

    def _require_place_to_keep(self, job: str | None) -> None:
        if isinstance(program := self.problem.objective, Program) and program.keep:
            require_free(program.keep, job)

    def run_inline(self, session: Session, *, breakable: bool) -> None:
        run_inline(session, self.problem, breakable=breakable)

    def outcome(self, session: Session, *, ended: bool) -> Result:
        state = () if ended else (session.findings(), session.ending())
        record, space = session.journal.record, self.problem.space
        return result_from(record, self.checkpoint, session.counters, *state, live=space)

    def progress(self, session: Session) -> Progress:
        counters, said = session.counters, ""
        if self.problem.goals and (size := len(self._front.ids(session))):
            said = f"{size:,} on the front" + ", by single values" * self.noisy
        elif self.problem.goals:
            said = "no feasible point yet"
        elif best := counters.best:
            label = "least infeasible" if best.excess else "luckiest" if self.noisy else "best"
            point = islice(self.problem.space.labels(best.x).items(), _MOST_SHOWN)
            said = f"{label} {shown(best.value, 7)} at {assignments(point, 4, _MOST_SHOWN)}"
        return Progress(counters.evaluations, self.limits.max_evals, "evaluations", said)

    @cached_property
    def _front(self) -> RunningFront:
        return RunningFront()

    def problem_for(self, workers: int | Executor, *, alone: bool) -> Problem | None:
        objective, limits = self.problem.objective, self.limits
        # A formula is evaluated sooner than it is sent anywhere.
        sent = isinstance(workers, Executor) or isinstance(objective, Program)
        if isinstance(objective, Function):
            # Among other jobs, a function goes to the pool: there it can be stopped at any time.
            supervised = objective.is_async or limits.timeout or limits.retries
            sent = workers != 1 or not alone or bool(supervised)
        return self.problem if sent else None

    @contextlib.contextmanager
    def while_open(self, session: Session) -> Iterator[None]:
        if (
            self.warm_start is not None
            and WARM not in session.journal.record.blocks
            and session.counters.evaluations
        ):
            message = (
                f"{self.checkpoint} has already begun without a warm start, so that is ignored."
            )
            warnings.warn(message, CenoteWarning, stacklevel=2)
        if self.method.side_rule and not self.limits.asynchronous:
            session.when_idle = self._advise_on_workers
        if not isinstance(self.problem.objective, FormulaObjective):
            session.screen = OutputWatch(self.problem, session.journal)
        if self.callback:
            session.after_request = partial(self._call_back, session)
        if self._watch.digests():
            session.before_delivery = partial(self._watch.look, session)
        program = self.problem.objective
        if isinstance(program, Function):
            program.items = recorded_items(session.journal.record) or program.items
        has_folders = isinstance(program, Program) and program.has_own_folder
        with (
            managing_folders(cast(Program, program), session)
            if has_folders
            else contextlib.nullcontext()
        ):
            yield
        is_cut_short = session.error or session.interrupts.requested  # and so it may be saved
        if (self.checkpoint or is_cut_short) and session.has_started:
            # What changed as the job ran is a log or a buffer, and no reason to refuse it later.
            before, after = self.description["data"], describe_data(self.problem.reachable())
            if names := [name for name in before | after if after.get(name) != before.get(name)]:
                session.journal.add_event("volatile", names=names)

    def _advise_on_workers(self, workers: int) -> None:
        batch = min(-(-workers // self.starts), MAX_BATCH)
        advice = "--async (in Python, asynchronous=True) gives each a new point at once"
        if self.method.batches and batch > max(self.batch, self.options.get("batch", 1)):
            advice += f", and --batch {batch} (batch={batch}) fills each round"
        # No warning, which a program that ran before might have turned into an error.
        logging.getLogger("cenote").warning(
            f"Many of the {workers} workers sit idle. {advice}. A resume can add that."
        )

    def _call_back(self, session: Session) -> None:
        assert self.callback
        # Findings can be slow to gather, so a callback sees the best point and the counts.
        record = dataclasses.replace(session.journal.record, findings={})
        state = session.counters, dict[int, Any](), RUNNING
        try:
            stop = self.callback(
                result_from(record, self.checkpoint, *state, live=self.problem.space)
            )
        except StopIteration:
            stop = True
        except Exception as error:
            session.fail(error, by_objective=False)
            return
        if stop is True or stop is np.True_:
            session.halt("stopped", "stopped by the callback")
