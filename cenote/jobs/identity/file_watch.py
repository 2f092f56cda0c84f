"""Noticing that a file near the objective has changed, between launches or during one."""

import os
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from cenote.engine.check_evaluations import Check
from cenote.engine.session import Session
from cenote.jobs.identity.comparison import refusal
from cenote.jobs.identity.nearby_files import file_digests, nearby_files
from cenote.jobs.identity.reevaluation import WAYS_FORWARD, Doubt, examine, reference_evaluations
from cenote.jobs.job import Job
from cenote.problems.problem import Problem
from cenote.problems.programs import Program
from cenote.problems.reachable_code import ReachableCode
from cenote.store.record import Record

_HARMLESS = 2  # chosen: changes with no effect, after which a file is taken for a log
_REST = 20  # chosen: times as long as a look at the files took, before the next


class FileWatch:
    def __init__(
        self, job: Job, problem: Problem, reachable: ReachableCode, *, noisy: bool
    ) -> None:
        self._job, self.noisy, objective = job, noisy, problem.objective
        self._files = nearby_files(problem, reachable) if job.checkpoint else {}
        code = objective.code() if isinstance(objective, Program) else []
        self._code = {key for key, path in self._files.items() if path in code}
        self._stamps = {key: _stamp(path) for key, path in self._files.items()}
        self._digests = file_digests(self._files, self._files)
        self._harmless: Counter[str] = Counter()
        self._due = 0.0

    def digests(self, keys: Iterable[str] | None = None) -> dict[str, str]:
        """As they were at the last look. Those of `keys` that are gone are left out."""
        wanted = self._digests if keys is None else keys
        return {key: self._digests[key] for key in wanted if key in self._digests}

    def changed(self, record: Record) -> list[str]:
        return [f"{_shown(self._files[key])} changed" for key in self._differing(record)]

    def has_new_code(self, record: Record) -> bool:
        return not self._code.isdisjoint(self._differing(record))

    def look(self, session: Session) -> None:
        """Before an evaluation is recorded."""
        record, began = session.journal.record, time.perf_counter()
        if began < self._due or session.is_in_doubt:
            return
        watched = record.header["job"].get("files", {}).keys() & self._files.keys()
        stamps = {key: _stamp(self._files[key]) for key in watched - record.volatile}
        touched = [key for key in stamps if stamps[key] != self._stamps[key]]
        self._stamps |= stamps
        self._due = began + _REST * (time.perf_counter() - began)
        self._digests |= file_digests(self._files, touched)
        if not (touched and (keys := self._differing(record))):
            return
        is_first = not reference_evaluations(record)
        if self.noisy and not is_first and self.has_new_code(record):
            session.is_in_doubt = True
            raise refusal(self._job.checkpoint or Path(), self.changed(record), WAYS_FORWARD)
        if is_first or self.noisy:  # the objective has written them, or nobody can tell
            self._settle(session, keys, _HARMLESS)
        else:
            session.is_in_doubt = True
            session.checks.append(self._examination(session, keys))

    def _examination(self, session: Session, keys: list[str]) -> Check[None]:
        record = session.journal.record
        doubt = Doubt(self.changed(record), self.has_new_code(record))
        yield from examine(self._job, session, doubt)
        if not session.halted:
            self._settle(session, keys, 1)
            session.is_in_doubt = False

    def _settle(self, session: Session, keys: list[str], weight: int) -> None:
        self._harmless.update(dict.fromkeys({*keys} - self._code, weight))
        files = session.journal.record.header["job"]["files"] | self.digests(keys)
        session.journal.add_event("amendment", job={"files": files}, accepted=[])
        if logs := [key for key in keys if self._harmless[key] >= _HARMLESS]:
            session.journal.add_event("volatile", names=logs)

    def _differing(self, record: Record) -> list[str]:
        stored = record.header["job"].get("files", {})
        now = self.digests(key for key in stored if key not in record.volatile)
        return [key for key in now if now[key] != stored[key]]


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ino


def _shown(path: Path) -> str:
    return os.path.relpath(path) if path.is_relative_to(os.getcwd()) else str(path)
