"""One launch of a job: budgets, failures and the record, with no waiting of its own.

A driver (`inline`, `scheduler`, or the user through a `Stepper`) takes runs from `open_runs`,
evaluates the points that their episodes ask for, hands the outputs to `deliver`, and calls
`advance`. Before anything else, and whenever there are any, it runs the session's `checks`.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from cenote.engine.check_evaluations import Check, CheckRequest, evaluations, first_valid
from cenote.engine.consecutive_failures import ConsecutiveFailures, Failure
from cenote.engine.counters import counters_of, has_failed, is_valid
from cenote.engine.episode import Episode
from cenote.engine.interrupts import Interrupts
from cenote.engine.limits import Limits
from cenote.engine.plan import Plan, budgets_left
from cenote.engine.resolution import Resolution
from cenote.engine.run import Run, rewind
from cenote.errors import JobFileError, SurroundingsError
from cenote.problems.goals import sign_of
from cenote.problems.learning_curves import Cutoffs
from cenote.solvers.handover import as_plain
from cenote.solvers.protocol import Array
from cenote.store.blocks import WARM, Block, is_inside
from cenote.store.journal import Journal
from cenote.store.outputs import Outputs, failure
from cenote.store.record import PROCESS
from cenote.version import VERSION

SLOW = 0.01  # seconds; an evaluation that took longer is written at once
# Chosen: failures in a row that stop a job in which nothing has worked yet.
_FEWEST_FAILURES = 10  # at least
_MOST_FAILURES = 100  # for a wide request
_CONTROLS = 3  # chosen: tries, so that a flaky objective is seldom taken for a broken one


class Session:
    def __init__(
        self, plan: Plan, journal: Journal, limits: Limits, interrupts: Interrupts
    ) -> None:
        self.plan, self.journal, self.limits, self.interrupts = plan, journal, limits, interrupts
        self.counters = counters_of(journal.record, plan.sense)
        self.after_evaluation: Callable[[Block], None] | None = None
        self.after_request: Callable[[], None] | None = None
        self.when_idle: Callable[[int], None] | None = None  # told how many workers there are
        self.before_delivery: Callable[[], None] | None = None  # it may raise a doubt
        self.screen: Callable[[Outputs], Outputs] | None = None  # sees each before it is recorded
        self.checks: deque[Check[Any]] = deque()
        self.is_in_doubt = False  # until a check has settled that, nothing is recorded
        self.has_started = False
        self.allows_sides = False  # set by a driver that may want points while others are pending
        self.reopened: set[int] = set()  # runs that had ended on failures which now have values
        self.error: BaseException | None = None
        self._halt: tuple[str, str] | None = None
        self._open: dict[int, Run] = {}
        self._stops: dict[str, str] = {}  # why runs that have not finished go no further
        self._all_opened = False
        self.deadline = math.inf
        self.is_broken = False  # so many have failed in a row that the objective must be broken
        self._in_a_row = ConsecutiveFailures()
        self._resolutions: dict[int, Resolution] = {}
        self._raised = self._has_withdrawn = False
        self._budgets_left = budgets_left(journal.record, plan.count, limits.max_evals)
        evaluated = (block.outputs for block in journal.record.in_order() if block.run != WARM)
        self._model = next((each for each in evaluated if is_valid(each).any()), None)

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
        self.halt("failed", f"stopped after {len(self._in_a_row):,} failures in a row")

    def report_outage(self, outputs: Outputs) -> None:
        """A point that worked before has failed with these outputs."""
        count, cause = len(self._in_a_row), outputs.note or "its value is NaN"
        fate = f", so the last {count:,} failures are not kept" if count else ""
        self.is_broken = True
        self._withdraw(self._in_a_row.failures)
        self.halt(
            "failed",
            f"stopped, as points that worked before now fail ({cause}){fate}. Fix the cause, "
            "then resume",
        )

    def start(self) -> None:
        """Until now, nothing was written."""
        self.has_started = True
        facts = {"time": time.time(), "process": PROCESS, "version": VERSION}
        self.journal.add_event("launch", limits=self.limits.stored(), **facts)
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
                run = Run(number, self.plan, self.journal, keeps_sides=self.allows_sides)
                run.budget_left, self._open[number] = self._budgets_left[number], run
                if self.advance(run):
                    yield run
        self._all_opened = not self.interrupts.requested

    def start_clock(self) -> None:
        self.deadline = min(self.deadline, time.perf_counter() + (self.limits.max_time or math.inf))

    def can_keep(self, outputs: Outputs) -> bool:
        """A failure may be the work of the signal, or of the outage, that has stopped us."""
        is_excused = self.interrupts.requested or self._has_withdrawn
        return not (self.is_in_doubt or (is_excused and has_failed(outputs).any()))

    def cutoffs(self, number: int, place: int) -> Cutoffs | None:
        """From the evaluations before its request, so that the order within that cannot matter."""
        if not self.plan.cutoffs:
            return None
        record, episodes = (
            self.journal.record,
            self._open[number].episodes if number in self._open else (),
        )
        first = next((each.first for each in episodes if each.first <= place < each.end), place)
        own = [block for block in record.in_order(number) if block.end <= first]
        earlier = record.shared_with(number, len(record.revisions)) + own
        if record.outside:  # a trial that the bounds now rule out is no rival
            earlier = [block for block in earlier if is_inside(block, record.outside).all()]
        return self.plan.cutoffs(earlier)

    def is_open(self, run: Run) -> bool:
        return self._open.get(run.number) is run

    def deliver(self, block: Block, *, slow: bool = False, since: int | None = None) -> None:
        """Record evaluations. They began when `since` others had ended; by default, just now."""
        if (outputs := self._consistent(block.outputs)) is not block.outputs:
            block = block._replace(outputs=outputs)
        if outputs.constraints is not None:
            block = block._replace(outputs=self._resolution(block.run).met(block))
        run, note = self._open.get(block.run), outputs.note
        self.journal.add_block(block)
        if note:
            self.journal.add_event("failure", run=block.run, index=block.first, note=note)
        if note or slow or self._in_a_row.failures:
            self._count_in_a_row(run, block, slow, since)
        if slow:
            self.journal.flush()
        self.counters.add(block)
        if self.counters.is_stale:
            self.counters = counters_of(self.journal.record, self.plan.sense)
        if self.after_evaluation:
            self.after_evaluation(block)
        if run:
            run.take(block)
        elif block.run < self.plan.count:
            self._budgets_left[block.run] -= len(block.points)
        if self.after_request and not (run and self._is_amid_request(run)):
            self.after_request()

    def add_given(self, number: int, proposer: str, points: Array) -> range:
        """Give places in a run to points that the user has chosen."""
        run = self._open.get(number)
        first = run.next_place if run else self.journal.record.logs[number].end
        places = range(first, first + len(points))
        if run:
            run.next_place = places.stop
        self.journal.add_event("given", run=number, first=first, proposer=proposer)
        self.journal.issue(number, dict(zip(places, points, strict=True)), None, places.stop)
        return places

    def revise(self, block: Block, *, informs: bool, spacing: int = 0) -> None:
        """Correct a recorded evaluation. If it `informs`, a restart of its run is scheduled."""
        due = self._due(block.run, spacing) if informs else None
        self.journal.add_event("revision", block=block.content(), due=due)
        self.counters = counters_of(self.journal.record, self.plan.sense)
        self._reopen_if_due(block.run)

    def withdraw_known(self, places: list[int]) -> None:
        """Of a warm start, before any run has begun."""
        self.journal.add_event("withdrawal", run=WARM, places=places)
        self.counters = counters_of(self.journal.record, self.plan.sense)

    def schedule_restart(self, number: int, spacing: int = 0) -> None:
        """Have a run begin anew, since it knows of an evaluation that it did not ask for.

        That waits for the lead's open request, whose points may be under way, and until `spacing`
        evaluations have passed since the run last began.
        """
        self.journal.add_event("outdated", run=number, due=self._due(number, spacing))
        self._reopen_if_due(number)

    def advance(self, run: Run) -> bool:
        """Step a run's episodes until they need new evaluations. False if the run has closed."""
        if self._has_withdrawn or not self.is_open(run):  # told of failures that no longer count
            return False
        if not run.advance(self._is_interrupted):
            del self._open[run.number]  # its findings are older than the stored ones
            return False
        if not (run.lead or run.sides or self.side_proposers(run)):
            self.finish(run)
            return False
        if stop := self._reason_to_stop(run):
            self._stops.setdefault(*stop)
            self._close_run(run)
        return not stop

    def finish(self, run: Run) -> None:
        """Close a run that has no episode left."""
        self._close_run(run, finished=True)

    def is_done(self, episode: Episode) -> bool:
        """With no budget, an episode stops where it has had enough."""
        return bool(episode.request.enough) and not self._has_budget

    def side_proposers(self, run: Run) -> Sequence[str]:
        """Once the method's own search has ended, only a budget keeps a run going."""
        if not (self.allows_sides and self.plan.side_proposers):
            return ()
        if self.is_done(run.lead) if run.lead else not (self._has_budget and run.log.has_sides):
            return ()
        return self.plan.side_proposers(run.situation(self._best_place(run)))

    def check_last_failures(self) -> None:
        """When the runs have ended, which an outage may have made them do."""
        if self._in_a_row.is_suspect(at_end=True) and self._has_worked() and not self.halted:
            self.checks.append(self._control())

    def ask_again(self, failures: Iterable[Block]) -> Check[int]:
        """At points that failed. Returns how many now work; their runs begin anew."""
        before = self.counters.failures

        def take(failed: Block, outputs: Outputs) -> None:
            block = failed._replace(outputs=self._consistent(outputs))
            if is_valid(block.outputs).all():
                self.journal.add_event("revision", block=block.content(), due=self._due(block.run))
                self.journal.flush()
                self.counters.replace_failure(block)
                self._in_a_row.forget(block)
                self._reopen_if_due(block.run)
            if self.after_evaluation:
                self.after_evaluation(block)

        yield [CheckRequest(each.points, partial(take, each)) for each in failures]
        return before - self.counters.failures

    def findings(self) -> dict[int, dict[str, Any]]:
        """Of the runs still open, in the form in which they are stored."""
        return {number: self._findings(run) for number, run in self._open.items()}

    def ending(self) -> dict[str, str]:
        """The status and message if the launch ended now."""
        stops = [(s, self._stops[s]) for s in ("target", "budget", "converged") if s in self._stops]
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
            status, message = stops[0] if stops else ("converged", "")
            if status == "budget" and self.counters.evaluations < (self.limits.max_evals or 0):
                message = "each run has ended, or spent its share of the budget"
        return {"status": status, "message": message}

    def close(self) -> None:
        try:
            if self.has_started:
                if self.interrupts.requested:
                    self._withdraw(self._in_a_row.recent())
                ending = self.ending()
                for run in list(self._open.values()):
                    self._close_run(run)
                self.journal.add_event("stop", **ending, raised=self._raised)
        finally:
            self.journal.close()
        if self.journal.writer:
            self.error = self.error or self.journal.writer.failure

    @property
    def _has_budget(self) -> bool:
        return self.limits.max_evals is not None or self.limits.max_time is not None

    def _is_interrupted(self) -> bool:
        return self.interrupts.requested

    def _is_amid_request(self, run: Run) -> bool:
        return bool(run.lead and run.lead.lacking and run.budget_left > 0 and not run.log.has_sides)

    def _best_place(self, run: Run) -> int | None:
        best = self.counters.best_by_run.get(run.number)
        return best.place if best else None

    def _findings(self, run: Run) -> dict[str, Any]:
        return as_plain(run.findings(self._best_place(run)))

    def _due(self, number: int, spacing: int = 0) -> int:
        if not (run := self._open.get(number)):
            return 0
        return max(run.lead.end if run.lead else 0, run.log.floor + spacing)

    def _reopen_if_due(self, number: int) -> None:
        is_closed = self._all_opened and number not in self._open and number < self.plan.count
        if is_closed and self.journal.record.logs[number].due is not None:
            self.reopened.add(number)

    def _resolution(self, number: int) -> Resolution:
        if number not in self._resolutions:
            self._resolutions[number] = Resolution(self.journal.record.blocks.get(number, []))
        return self._resolutions[number]

    def _has_worked(self) -> bool:
        return self.counters.evaluations > self.counters.failures

    def _count_in_a_row(self, run: Run | None, block: Block, slow: bool, since: int | None) -> None:
        serial, outputs = self.counters.evaluations, block.outputs
        # A cheap function that gives NaN has only left its domain.
        is_void = np.isnan(outputs.values).all() and not outputs.is_pruned.any()
        if outputs.note or (slow and is_void):
            self._in_a_row.add(block, serial + len(block.points))
        elif not is_void:
            self._in_a_row.clear_until(serial if since is None else since)
            self.is_broken = self._has_withdrawn
            return
        if self._has_worked():
            if self._in_a_row.is_suspect() and not self.checks:
                self.checks.append(self._control())
        elif outputs.note:
            # A wide request, such as a grid, may begin with a whole edge at which nothing works.
            asked = len(run.lead.points) if run and run.lead else 0
            width = _MOST_FAILURES if self.counters.best else asked
            self.is_broken = len(self._in_a_row) >= max(
                _FEWEST_FAILURES, min(width, _MOST_FAILURES)
            )

    def _control(self) -> Check[None]:
        """Tell failures of the points from those of the surroundings, by points that worked."""
        serial, record = self.counters.evaluations, self.journal.record
        worked = list(islice(evaluations(record, valid=True, backwards=True), _CONTROLS))
        which, outputs = yield from first_valid([b.points for b in worked * _CONTROLS][:_CONTROLS])
        if which is None:
            self.report_outage(outputs)
            return
        places = {(each.run, place) for each in self._in_a_row.failures for place in each.places}
        failed = [each for each in evaluations(record, valid=False) if each[:2] in places]
        self._in_a_row.clear_after_control(serial)
        if (yield from self.ask_again(failed[:1])):  # so it was an outage, which is over
            yield from self.ask_again(failed[1:])

    def _withdraw(self, failures: Sequence[Failure]) -> None:
        for number in sorted({each.run for each in failures}):
            places = [place for each in failures if each.run == number for place in each.places]
            self.journal.add_event("withdrawal", run=number, places=places)
            rewind(self.journal, number, min(places))
        if failures:
            self.counters = counters_of(self.journal.record, self.plan.sense)
        self._in_a_row, self._has_withdrawn = ConsecutiveFailures(), True

    def _reason_to_stop(self, run: Run) -> tuple[str, str] | None:
        limits, lead = self.limits, run.lead
        if limits.target is not None and self._may_test_target(run):
            best = self.counters.best_by_run.get(run.number)
            score, confirms = sign_of(self.plan.sense) * limits.target, self.plan.confirms
            is_reached = best and not best.excess and best.score <= score
            if is_reached and (not confirms or confirms(self.journal.record, run.number, score)):
                return "target", f"the target {limits.target:.10g} is reached"
        if run.budget_left <= 0:
            return "budget", f"the budget of {limits.max_evals:,} evaluations is spent"
        if lead and not lead.request.enough:
            return None
        if (episodes := run.episodes) and all(map(self.is_done, episodes)):
            return "converged", episodes[0].request.enough or ""
        return None

    def _may_test_target(self, run: Run) -> bool:
        """Between requests only, so that the order of completion cannot matter."""
        if not run.lead or run.log.has_sides:
            return True
        return not run.lead.recorded and (run.budget_left <= 0 or not run.lead.pieces)

    def _close_run(self, run: Run, *, finished: bool = False) -> None:
        self._budgets_left[run.number] = self._open.pop(run.number).budget_left
        run.note("findings", finished=finished, findings=self._findings(run))

    def _consistent(self, outputs: Outputs) -> Outputs:
        """One that has other constraints or residuals than the first has failed."""
        outputs = self.screen(outputs) if self.screen else outputs
        is_first = self._model is None
        if outputs.note or (
            np.isnan(outputs.values).all() and (is_first or outputs.is_pruned.any())
        ):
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
        return failure(f"it gave {note}", len(outputs.values))._replace(
            folder=outputs.folder, times=outputs.times
        )
