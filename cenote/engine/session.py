"""One launch of a job: budgets, replay, failures and the record, with no waiting of its own.

A driver (`inline`, `scheduler`, or the user through a `Stepper`) takes runs from `open_runs`,
evaluates their gaps, hands the outputs to `deliver`, and calls `advance` on an answered run.
Before anything else, and whenever there are any, it runs the session's `errands`.
"""

import dataclasses
import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from cenote.engine.errands import Errand, Probe, evaluations, first_valid
from cenote.engine.interrupts import Interrupts
from cenote.engine.limits import Limits
from cenote.engine.plan import Plan, allowances
from cenote.engine.run import Run
from cenote.engine.streak import Failure, Streak
from cenote.engine.tally import Tally, assess, sign_of
from cenote.errors import CenoteWarning, JobFileError, SurroundingsError
from cenote.solvers.protocol import Findings
from cenote.store.journal import Journal
from cenote.store.outputs import Outputs, failure
from cenote.store.record import PROCESS, WARM, Block

SLOW = 0.01  # seconds; an evaluation that took longer is written at once
# Chosen: failures in a row that stop a job in which nothing has worked yet, at least and at most.
_FEWEST_FAILURES, _MOST_FAILURES = 10, 100
_CONTROLS = 3  # chosen: tries, so that a flaky objective is seldom taken for a broken one


class Session:
    def __init__(
        self, plan: Plan, journal: Journal, limits: Limits, interrupts: Interrupts
    ) -> None:
        self.plan, self.journal, self.limits, self.interrupts = plan, journal, limits, interrupts
        self.tally = Tally(plan.sense, journal.record.in_order())
        self.after_evaluation: Callable[[Block], None] | None = None
        self.after_request: Callable[[], None] | None = None
        self.when_idle: Callable[[int], None] | None = None  # told how many workers there are
        self.before_delivery: Callable[[], None] | None = None  # it may raise a doubt
        self.errands: deque[Errand[Any]] = deque()
        self.is_in_doubt = False  # until an errand has settled that, nothing is recorded
        self.has_started = False
        self.reopened: set[int] = set()  # runs that had ended on failures which are now mended
        self.error: BaseException | None = None
        self._halt: tuple[str, str] | None = None
        self._open: dict[int, Run] = {}
        self._rests: dict[str, str] = {}  # why runs that have not finished go no further
        self._all_opened = False
        self.deadline = math.inf
        self.hopeless = False  # so many have failed in a row that the objective must be broken
        self._streak = Streak()
        self._raised = self._has_withdrawn = False
        self._allowances = allowances(journal.record, plan.count, limits.max_evals)
        paid = (block.outputs for block in journal.record.in_order() if block.run != WARM)
        self._model = next((each for each in paid if assess(each)[0].any()), None)

    @property
    def halted(self) -> bool:
        """Whether no more evaluations should be started."""
        if self._halt is None:
            writer = self.journal.writer
            if self.interrupts.requested:
                self.halt("interrupted", "interrupted")
            elif writer and writer.failure:
                self.halt("error", "the job file could not be written")
            elif time.perf_counter() > self.deadline:
                self.halt("time", f"the time budget of {self.limits.max_time:g} s is spent")
        return self._halt is not None

    def halt(self, status: str, message: str) -> None:
        self._halt = self._halt or (status, message)

    def give_up(self) -> None:
        self.halt("failed", f"stopped after {len(self._streak):,} failures in a row")

    def report_outage(self, outputs: Outputs) -> None:
        """A point that worked before has failed with these outputs."""
        count, cause = len(self._streak), outputs.note or "its value is NaN"
        fate = f", so the last {count:,} failures are not kept" if count else ""
        self.hopeless = True
        self._withdraw(self._streak.failures)
        self.halt(
            "failed",
            f"stopped, as points that worked before now fail ({cause}){fate}. Mend the cause, "
            "then resume",
        )

    def start(self) -> None:
        """Until now, nothing was written."""
        self.has_started = True
        self.journal.add_event(
            "launch", limits=self.limits.stored(), time=time.time(), process=PROCESS
        )
        self.journal.flush()

    def fail(self, error: BaseException, *, by_objective: bool = True) -> None:
        if isinstance(error, KeyboardInterrupt):
            self.interrupts.requested = True
            self.halt("interrupted", "interrupted")
        else:
            self.error = self.error or error
            self._raised = by_objective and not isinstance(error, JobFileError | SurroundingsError)
            self._halt = ("error", f"stopped by {type(self.error).__name__}: {self.error}"[:1000])

    def open_runs(self) -> Iterator[Run]:
        """The unfinished runs, each replayed and waiting for evaluations."""
        if not self.has_started:
            return
        yield from list(self._open.values())
        numbers = sorted(self.reopened) if self._all_opened else range(self.plan.count)
        self.reopened.clear()
        for number in numbers:
            if number not in self.journal.record.finished and not self.interrupts.requested:
                run = self._open[number] = self._new_run(number)
                if self.advance(run):
                    yield run
        self._all_opened = not self.interrupts.requested

    def start_clock(self) -> None:
        self.deadline = min(self.deadline, time.perf_counter() + (self.limits.max_time or math.inf))

    def can_keep(self, outputs: Outputs) -> bool:
        """A failure may be the work of the signal, or of the outage, that has stopped us."""
        is_excused = self.interrupts.requested or self._has_withdrawn
        return not (self.is_in_doubt or (is_excused and not assess(outputs)[0].all()))

    def deliver(
        self,
        run: Run,
        first: int,
        outputs: Outputs,
        *,
        slow: bool = False,
        since: int | None = None,
    ) -> None:
        """Record the evaluations of a run's points from number `first` on.

        They began when `since` others had ended; by default, just now.
        """
        outputs = self._consistent(outputs)
        count, note = len(outputs.values), outputs.note
        block = Block(run.number, first, run.between(first, first + count), outputs)
        self.journal.add_block(block)
        if note:
            self.journal.add_event("failure", run=run.number, index=first, note=note)
        if note or slow or self._streak.failures:
            self._follow_streak(run, block, slow, since)
        if slow:
            self.journal.flush()
        self.tally.add(block)
        if self.after_evaluation:
            self.after_evaluation(block)
        run.take(block)
        run.allowance -= count
        if self.after_request and not (run.lacking and run.allowance > 0):
            self.after_request()

    def revise(self, block: Block, *, informs: bool, spacing: int = 0) -> None:
        """Correct a recorded evaluation. If it `informs`, its run begins anew from what is known.

        That waits for the open request, whose points may be under way, and until `spacing`
        evaluations have passed since the run last began.
        """
        run = self._open.get(block.run)
        earliest = self.journal.record.restarts.get(block.run, 0) + spacing
        due = (max(run.end, earliest) if run else 0) if informs else None
        self.journal.add_event("revision", block=block.content(), due=due)
        self.tally = Tally(self.plan.sense, self.journal.record.in_order())

    def advance(self, run: Run) -> bool:
        """Step a run until it needs new evaluations, and tell whether it may have them."""
        if self._has_withdrawn:  # it has been told of failures that no longer count
            return False
        while not run.lacking:
            if run.tape and self.interrupts.requested:
                del self._open[run.number]  # its findings are older than the stored ones
                return False
            if self.journal.record.unseen and not run.tape and self._is_misinformed(run):
                self._restart(run, planned=True)
            run.step()
            if run.tape and (run.outcome or not run.replay()):
                self._warn_of_mismatch(run)
                self._restart(run, planned=False)
            elif run.outcome:
                self._close_run(run)
                return False
        if run.has_drifted and not self.journal.record.has_diverged:
            self._warn_of_mismatch(run)
            self.journal.add_event("drift")
        if rest := self._reason_to_rest(run):
            self._rests.setdefault(*rest)
            self._close_run(run)
        return not rest

    def check_last_failures(self) -> None:
        """When the runs have ended, which an outage may have made them do."""
        if self._streak.is_suspect(at_end=True) and self._has_worked() and not self.halted:
            self.errands.append(self._control())

    def ask_again(self, failures: Iterable[Block]) -> Errand[int]:
        """At points that failed. Returns how many now work; their runs begin anew."""
        before = self.tally.failures

        def take(failed: Block, outputs: Outputs) -> None:
            block, run = (
                failed._replace(outputs=self._consistent(outputs)),
                self._open.get(failed.run),
            )
            if assess(block.outputs)[0].all():
                self.journal.add_event("revision", block=block.content(), due=run.end if run else 0)
                self.journal.flush()
                self.tally.replace_failure(block)
                self._streak.forget(block)
                if not run and self._all_opened:
                    self.reopened.add(block.run)
            if self.after_evaluation:
                self.after_evaluation(block)

        yield [Probe(each.points, partial(take, each)) for each in failures]
        return before - self.tally.failures

    def findings(self) -> dict[int, dict[str, Any]]:
        """Of the runs still open, in the form in which they are stored."""
        return {number: _plain(run.findings()) for number, run in self._open.items()}

    def ending(self) -> dict[str, str]:
        """The status and message if the launch ended now."""
        rests = [(s, self._rests[s]) for s in ("target", "budget", "converged") if s in self._rests]
        cut_short = (
            self._open
            or self.reopened
            or not self._all_opened
            or self.interrupts.requested
            or self.error
        )
        if (cut_short or self._has_withdrawn) and self.halted and self._halt:
            status, message = self._halt
        elif not self._all_opened:
            status, message = "interrupted", "it has not been run"
        elif self._open:
            status, message = "waiting", "waiting for values"
        else:
            status, message = rests[0] if rests else ("converged", "")
            if status == "budget" and self.tally.evaluations < (self.limits.max_evals or 0):
                message = "each run has ended, or spent its share of the budget"
        return {"status": status, "message": message}

    def close(self) -> None:
        try:
            if self.has_started:
                if self.interrupts.requested:
                    self._withdraw(self._streak.recent())
                ending = self.ending()
                for run in list(self._open.values()):
                    self._close_run(run)
                self.journal.add_event("stop", **ending, raised=self._raised)
        finally:
            self.journal.close()
        if self.journal.writer:
            self.error = self.error or self.journal.writer.failure

    def _new_run(self, number: int) -> Run:
        run = Run(number, self.plan.box, sign_of(self.plan.sense), self.plan.inexact)
        run.allowance = self._allowances[number]
        self._begin(run)
        return run

    def _has_worked(self) -> bool:
        return self.tally.evaluations > self.tally.failures

    def _follow_streak(self, run: Run, block: Block, slow: bool, since: int | None) -> None:
        serial, outputs = self.tally.evaluations, block.outputs
        # A cheap function that gives NaN has only left its domain.
        if outputs.note or (slow and np.isnan(outputs.values).all()):
            self._streak.add(block, serial + len(block.points))
        elif not np.isnan(outputs.values).all():
            self._streak.clear_until(serial if since is None else since)
            self.hopeless = self._has_withdrawn
            return
        if self._has_worked():
            if self._streak.is_suspect() and not self.errands:
                self.errands.append(self._control())
        elif outputs.note:
            # A wide request, such as a grid, may begin with a whole edge at which nothing works.
            width = _MOST_FAILURES if self.tally.best else len(run.points)
            self.hopeless = len(self._streak) >= max(_FEWEST_FAILURES, min(width, _MOST_FAILURES))

    def _control(self) -> Errand[None]:
        """Tell failures of the points from those of the surroundings, by points that worked."""
        serial, record = self.tally.evaluations, self.journal.record
        worked = list(islice(evaluations(record, valid=True, backwards=True), _CONTROLS))
        which, outputs = yield from first_valid([b.points for b in worked * _CONTROLS][:_CONTROLS])
        if which is None:
            self.report_outage(outputs)
            return
        places = {(each.run, place) for each in self._streak.failures for place in each.places}
        failed = [each for each in evaluations(record, valid=False) if each[:2] in places]
        self._streak.vouch(serial)
        if (yield from self.ask_again(failed[:1])):  # so it was an outage, which is over
            yield from self.ask_again(failed[1:])

    def _withdraw(self, failures: Sequence[Failure]) -> None:
        for number in sorted({each.run for each in failures}):
            places = [place for each in failures if each.run == number for place in each.places]
            self.journal.add_event("withdrawal", run=number, places=places)
        if failures:
            self.tally = Tally(self.plan.sense, self.journal.record.in_order())
        self._streak, self._has_withdrawn = Streak(), True

    def _begin(self, run: Run) -> None:
        record = self.journal.record
        first = record.restarts.get(run.number, 0)
        blocks = record.as_seen(run.number)
        known = record.in_order(WARM) + [block for block in blocks if block.first < first]
        recorded = [block for block in blocks if block.first >= first]
        run.begin(self.plan.search(run.number, known), first, recorded)

    def _is_misinformed(self, run: Run) -> bool:
        dues = (each.due for each in self.journal.record.unseen if each.before.run == run.number)
        return any(due is not None and due <= run.end for due in dues)

    def _warn_of_mismatch(self, run: Run) -> None:
        warnings.warn(
            f"from evaluation {run.last_match + 1:,} on, the solver's requests no longer match the "
            "record (another release or processor?). Every evaluation is kept, and the search "
            "goes on from what is known.",
            CenoteWarning,
            stacklevel=2,
        )

    def _restart(self, run: Run, *, planned: bool) -> None:
        end = max(block.end for block in self.journal.record.blocks[run.number])
        self.journal.add_event("restart", run=run.number, at=end, planned=planned)
        self._begin(run)

    def _reason_to_rest(self, run: Run) -> tuple[str, str] | None:
        limits = self.limits
        # Tested between requests only, so that the order of completion cannot matter.
        if limits.target is not None and not run.tape and (run.allowance <= 0 or not run.pieces):
            best = self.tally.best_by_run.get(run.number)
            score, confirms = sign_of(self.plan.sense) * limits.target, self.plan.confirms
            is_reached = best and not best.excess and best.score <= score
            record = self.journal.record
            if is_reached and (not confirms or confirms(record.in_order(run.number), score)):
                return "target", f"the target {limits.target:.10g} is reached"
        if run.allowance <= 0:
            return "budget", f"the budget of {limits.max_evals:,} evaluations is spent"
        if run.request.enough and limits.max_evals is None and limits.max_time is None:
            return "converged", run.request.enough
        return None

    def _close_run(self, run: Run) -> None:
        self._allowances[run.number] = self._open.pop(run.number).allowance
        findings = _plain(run.findings())
        finished = run.outcome is not None
        self.journal.add_event("findings", run=run.number, finished=finished, findings=findings)

    def _consistent(self, outputs: Outputs) -> Outputs:
        """One that has other constraints or residuals than the first has failed."""
        if outputs.note or (self._model is None and np.isnan(outputs.values).all()):
            return outputs
        self._model = model = self._model or outputs
        if outputs.kinds != model.kinds:
            note = f"{len(outputs.kinds)} constraints, where others gave {len(model.kinds)}"
        elif outputs.residual_count not in (0, model.residual_count):
            note = (
                f"{outputs.residual_count:,} residuals, where others gave {model.residual_count:,}"
            )
        else:
            return outputs
        return failure(f"it gave {note}", len(outputs.values))._replace(folder=outputs.folder)


def _plain(findings: Findings) -> dict[str, Any]:
    """Findings as plain data, less what is empty."""
    fields = {**vars(findings), "minima": [dataclasses.asdict(each) for each in findings.minima]}
    fields["reason"] = str(findings.reason)
    fields["details"] = dict(findings.details)
    return {name: value for name, value in fields.items() if value is not None}
