"""The evaluations' own folders: keeping the best, the front and the failed; clearing the rest."""

import contextlib
import shutil
import tempfile
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

from cenote.engine.counters import has_failed, is_valid
from cenote.engine.session import Session
from cenote.errors import InputError
from cenote.optimization.front import front_of
from cenote.optimization.running_front import RunningFront
from cenote.problems.goals import has_several_goals
from cenote.problems.programs import Program
from cenote.problems.space import Space
from cenote.store.blocks import Block

MOST_FAILED = 100  # folders that are kept
_OWNER = ".cenote-job"  # holds the id of the job whose folders these are


def require_free(folder: Path, job: str | None) -> None:
    """What is kept replaces earlier folders, so those must be the job's own."""
    with contextlib.suppress(OSError):
        if (folder / _OWNER).read_text() == job:
            return
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"keep is {folder}, which holds other files. Name a new or empty folder.")


@contextlib.contextmanager
def managing_folders(program: Program, session: Session) -> Iterator[None]:
    record = session.journal.record
    job = record.header["id"]
    program.prefix = f"cenote-{job}-"
    if program.workdir:
        try:
            program.workdir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make folders in {program.workdir}: {error.strerror}."
            ) from None
    if program.keep:
        try:
            program.keep.mkdir(parents=True, exist_ok=True)
            (program.keep / _OWNER).write_text(job)
        except OSError as error:
            raise InputError(f"cannot keep folders in {program.keep}: {error.strerror}.") from None
        front = RunningFront() if has_several_goals(record.header["job"]) else None
        session.after_evaluation = partial(_keep, program.keep, session, front)

    def clear() -> None:
        parent = program.parent or Path(tempfile.gettempdir())
        for left in parent.glob(f"{program.prefix}*"):
            shutil.rmtree(left, ignore_errors=True)

    clear()
    try:
        yield
    finally:
        clear()
        if program.keep and has_several_goals(record.header["job"]):
            found = front_of(record, Space.from_description(record.header["job"]))
            _remove_others(program.keep, found.history.id[found.rows].tolist())


def _remove_others(parent: Path, front: Collection[int]) -> None:
    kept = {f"front-{number}" for number in front}
    for each in parent.glob("front-*"):
        if each.name not in kept and each.name.removeprefix("front-").isdecimal():
            shutil.rmtree(each, ignore_errors=True)


def _keep(parent: Path, session: Session, front: RunningFront | None, block: Block) -> None:
    """With noise, any point may yet be on the front, so all stay until the launch ends."""
    if not (folder := block.outputs.folder):
        return
    best, number = session.counters.best, session.journal.record.id_of(block.run, block.first)
    with contextlib.suppress(OSError):  # a folder is never worth the job
        if front and is_valid(block.outputs).all():
            shutil.move(folder, parent / f"front-{number}")
            if not session.plan.noisy:
                _remove_others(parent, front.ids(session))
        elif best and (best.run, best.place) == block[:2]:
            shutil.rmtree(parent / "best", ignore_errors=True)
            shutil.move(folder, parent / "best")
        elif has_failed(block.outputs).any() and session.counters.failures <= MOST_FAILED:
            shutil.move(folder, parent / f"failed-{number}")
    shutil.rmtree(folder, ignore_errors=True)
