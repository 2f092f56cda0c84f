"""What a Python caller is left with when a job is cut short."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from cenote.errors import JobFileError
from cenote.jobs import folder
from cenote.jobs.launch import Launch

_COSTLY_SECONDS = 1.0


@contextlib.contextmanager
def rescuing(launch: Launch) -> Iterator[None]:
    """An exception carries the `result` so far. A costly job that has no file gets one."""
    began = time.monotonic()
    try:
        yield
    except BaseException as error:
        is_costly = time.monotonic() - began > _COSTLY_SECONDS
        path = launch.job.checkpoint
        if not path and is_costly and launch.job.progress(launch.session).done:
            path = _saved(launch)
        with contextlib.suppress(Exception):  # nothing may take the place of the error
            if path:
                how = f"To go on, repeat the call with checkpoint={str(path)!r}."
                note = f"The job is saved in {path}. {how}"
                if isinstance(error, KeyboardInterrupt) and not error.args:
                    error.args = (note,)
                elif launch.session.has_started:
                    error.add_note(note)
            outcome = replace(launch.job, checkpoint=path).outcome(launch.session, ended=True)
            if isinstance(getattr(error, "result", outcome), launch.job.report.types):
                error.result = outcome  # type: ignore[attr-defined]
        raise


def _saved(launch: Launch) -> Path | None:
    own = folder.new_path()
    for path in (own, Path(tempfile.gettempdir(), own.name)):
        with contextlib.suppress(JobFileError):
            launch.session.journal.save_as(path)
            return path
    return None
