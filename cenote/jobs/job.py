"""The interface behind which a kind of job stands: its description, and what to do with it."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from cenote.checks import as_path
from cenote.engine.check_evaluations import Check
from cenote.engine.limits import Limits
from cenote.engine.plan import Plan
from cenote.engine.session import Session
from cenote.errors import InputError, JobFileError
from cenote.options import Options, option
from cenote.problems.problem import Problem
from cenote.report.report import Report
from cenote.store.blocks import Block
from cenote.store.record import Record
from cenote.store.shapes import fits


class Progress(NamedTuple):
    done: int
    total: int | None
    noun: str
    best: str = ""


@dataclass(frozen=True)
class Review:
    amended: dict[str, Any] = field(default_factory=dict)  # keys of the description
    accepted: Sequence[str] = ()  # changes, at the owner's word
    evidence: Callable[[Session], Check[None]] | None = None  # which may yet refuse the job
    retries_failures: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Job(Options, ABC):
    """All that was asked for, checked. Nothing touches the checkpoint until it is launched."""

    kind: ClassVar[str]  # its name in a job file
    shape: ClassVar[dict[str, Any]]  # of its description there
    verbs: ClassVar[tuple[str, ...]]  # the keys that ask for it in a TOML file
    report: ClassVar[type[Report[Any]]]

    checkpoint: Path | None = option(None, as_path, stored=False, is_path=True)
    limits: Limits = Limits()  # noqa: RUF009 - it is frozen

    @classmethod
    @abstractmethod
    def from_toml(cls, verb: str, subject: Any, folder: Path, locally: bool, **keys: Any) -> Self:
        """`subject` is the verb's value. A path in it starts at `folder`."""

    @classmethod
    @abstractmethod
    def resumed(cls, record: Record, path: Path, **changes: Any) -> Self:
        """The job in a file, with the changes that it can take. This may import the user's code."""

    @classmethod
    @abstractmethod
    def read(cls, record: Record, path: Path) -> Any:
        """The outcome that a file holds. This runs none of the user's code."""

    @classmethod
    @abstractmethod
    def summary(cls, record: Record, path: Path) -> dict[str, Any]:
        """Its keys in `cenote list`."""

    @cached_property
    def description(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.stored()}

    def amendment(self, record: Record) -> list[dict[str, Any]]:
        """The events that make a record this job's, where a resume has changed the job."""
        return []

    @abstractmethod
    def review(self, record: Record, path: Path) -> Review:
        """Refuse the record of a different job, or say on what terms it is taken up."""

    @abstractmethod
    def plan(self) -> Plan: ...

    @abstractmethod
    def run_inline(self, session: Session, *, breakable: bool) -> None: ...

    @abstractmethod
    def outcome(self, session: Session, *, ended: bool) -> Any:
        """What a launch has found so far."""

    def problem_for(self, workers: int | Executor, *, alone: bool) -> Problem | None:
        """What to give the workers, or None to run inline."""
        return None

    @abstractmethod
    def progress(self, session: Session) -> Progress:
        """Called from another thread, while it runs."""

    def for_workers(self, workers: int | Executor) -> Self:
        """For a kind of job that gives its workers more than evaluations."""
        return self

    def problem_to_isolate(self, record: Record) -> Problem | None:
        """What to give a worker before running inline, since it may kill its process."""
        return None

    def known_evaluations(self) -> list[Block]:
        """With which a new record begins."""
        return []

    def first_review(self) -> Review:
        """Of a new record's known evaluations."""
        return Review()

    @contextlib.contextmanager
    def while_open(self, session: Session) -> Iterator[None]:
        """Held while a launch is open."""
        yield


def kind_of(record: Record, path: Path, kinds: Sequence[type[Job]]) -> type[Job]:
    description = record.header["job"]
    with understood(path):
        kind = {each.kind: each for each in kinds}[description["kind"]]
        if not fits(description, kind.shape):
            raise ValueError("a part of its description has the wrong type")
    return kind


@contextlib.contextmanager
def understood(path: Path) -> Iterator[None]:
    """Report sound frames whose contents make no sense as a fault of the file."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise JobFileError(
            f"{path} does not describe a job that this cenote understands "
            f"({type(error).__name__}: {error}), and was left as it is."
        ) from None
