"""The evaluations' own folders: keeping the best and the failed, and clearing what a kill left."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from cenote.engine.counters import is_valid
from cenote.engine.session import Session
from cenote.errors import InputError
from cenote.problems.programs import Program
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
    job = session.journal.record.header["id"]
    program.prefix = f"cenote-{job}-"
    if program.keep:
        try:
            program.keep.mkdir(parents=True, exist_ok=True)
            (program.keep / _OWNER).write_text(job)
        except OSError as error:
            raise InputError(f"cannot keep folders in {program.keep}: {error.strerror}.") from None
        session.after_evaluation = partial(_keep, program.keep, session)

    def clear() -> None:
        for left in (program.keep or Path(tempfile.gettempdir())).glob(f"{program.prefix}*"):
            shutil.rmtree(left, ignore_errors=True)

    clear()
    try:
        yield
    finally:
        clear()


def _keep(parent: Path, session: Session, block: Block) -> None:
    if not (folder := block.outputs.folder):
        return
    best = session.counters.best
    with contextlib.suppress(OSError):  # a folder is never worth the job
        if best and (best.run, best.place) == block[:2]:
            shutil.rmtree(parent / "best", ignore_errors=True)
            os.rename(folder, parent / "best")
        elif not is_valid(block.outputs).all() and session.counters.failures <= MOST_FAILED:
            os.rename(
                folder, parent / f"failed-{session.journal.record.id_of(block.run, block.first)}"
            )
    shutil.rmtree(folder, ignore_errors=True)
