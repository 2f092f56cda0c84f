"""Opening a job's file and taking the job through the engine."""

import os
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any

from cenote.engine.check_evaluations import Check, evaluations
from cenote.engine.interrupts import Interrupts
from cenote.engine.session import Session
from cenote.errors import JobFileError
from cenote.jobs.job import Job, Review, kind_of
from cenote.problems.problem import Problem
from cenote.store.journal import Journal, new_record
from cenote.store.record import Record
from cenote.store.writer import Writer

if TYPE_CHECKING:
    from cenote.engine.backends.workers import Workers


class Launch:
    """A job with its file open and locked. Run it, or step its session, and then close it."""

    def __init__(self, job: Job, *, earlier: Record | None = None) -> None:
        """`earlier` is the record of a launch that has ended, and is to be taken up again."""
        self.job, path, description = job, job.checkpoint, job.description
        is_new = not (path and os.path.isfile(path) and path.stat().st_size)
        # Read first, so that a bad source of evaluations leaves no empty job behind.
        known = job.known_evaluations() if is_new and not earlier else None
        with ExitStack() as stack:
            if writer := Writer(path) if path else None:
                stack.callback(writer.close)
            review, self._amendment = Review(), []
            if writer and (record := writer.record):
                if (kind := record.header["job"]["kind"]) != job.kind:
                    raise JobFileError(
                        f"{path} holds another kind of job ({kind}), and was left as it is. "
                        "Choose another checkpoint."
                    )
                kind_of(record, writer.path, [type(job)])
                # It is written only once the job has passed its review.
                self._amendment = job.amendment(record)
                for event in self._amendment:
                    record.add_event(event)
                review = job.review(record, writer.path)
            elif earlier:
                record = earlier
            else:
                record = new_record(description, len(description.get("variables", ())))
                for block in job.known_evaluations() if known is None else known:
                    record.add_block(block)
                review = job.first_review()
            limits, before = job.limits.stored(), job.limits.among(record.launch.get("limits", {}))
            # A job that has ended under these limits is only read, even by another release.
            has_news = earlier or self._amendment or review.accepted or review.retries_failures
            self.has_ended = record.is_finished and before == limits and not has_news
            self._to_isolate = job.problem_to_isolate(record)
            journal = Journal(record, writer)
            self.session = Session(job.plan(), journal, job.limits, Interrupts())
            stack.callback(self.session.close)
            if review.evidence:
                self.session.checks.append(self._starting_after(review))
            else:
                self._start(review)
            stack.enter_context(job.while_open(self.session))
            self._closing = stack.pop_all()

    def reopened(self) -> "Launch":
        return Launch(self.job, earlier=self.session.journal.record)

    def outcome(self) -> Any:
        return self.job.outcome(self.session, ended=self.has_ended)

    def run_here(self) -> None:
        """Go on in the calling thread until the job stops."""
        try:
            if self._has_work and (problem := self._to_isolate):
                from cenote.engine.threads import run_blocking

                run_blocking(partial(self._isolated, problem), self.session.interrupts)
            if self._has_work:
                self.job.run_inline(self.session, breakable=True)
        except BaseException as error:
            self.session.fail(error)

    async def run_async(self, workers: int | Executor, shared: "Workers", alone: bool) -> None:
        from cenote.engine.drivers.scheduler import run_concurrently
        from cenote.engine.threads import in_thread

        session, problem = self.session, self.job.problem_for(workers, alone=alone)
        if not alone:  # the others' evaluations are not counted
            session.when_idle = None
        try:
            if problem and self._has_work:
                await run_concurrently(session, problem, shared)
            elif self._has_work:
                inline = partial(self.job.run_inline, session, breakable=False)
                await in_thread(inline, session.interrupts.request)
        except (Exception, SystemExit) as error:
            session.fail(error)
        except BaseException:
            session.interrupts.requested = True
            raise
        finally:
            self.close()

    def close(self) -> None:
        self.has_ended = True
        self._closing.close()

    def raise_any_error(self) -> None:
        if self.session.error:
            raise self.session.error
        if self.session.interrupts.requested:
            raise KeyboardInterrupt

    @property
    def _has_work(self) -> bool:
        return not self.has_ended or bool(self.session.checks)

    def _starting_after(self, review: Review) -> Check[None]:
        assert review.evidence
        yield from review.evidence(self.session)
        self._start(review)

    def _start(self, review: Review) -> None:
        session = self.session
        if self._amendment:
            session.journal.write_applied(self._amendment)
            self._amendment = []
        if review.amended and (review.evidence or not self.has_ended):
            session.journal.add_event("amendment", job=review.amended, accepted=review.accepted)
        if not self.has_ended:
            session.start()
        if review.retries_failures:
            session.checks.append(
                session.ask_again(evaluations(session.journal.record, valid=False))
            )

    async def _isolated(self, problem: Problem) -> None:
        from cenote.engine.backends.workers import Workers
        from cenote.engine.drivers.scheduler import run_isolated

        with closing(Workers(1)) as workers:
            await run_isolated(self.session, problem, workers)
