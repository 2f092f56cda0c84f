"""Drawing a job anew for as long as it runs."""

import contextlib
import time
from pathlib import Path

from cenote.api.any_job import load, report_of
from cenote.errors import InputError
from cenote.report.page import drawn
from cenote.store import reader

_PAUSE, _REST = 2.0, 4  # seconds at least; times as long as the drawing took, to spare the job


def watch(path: Path, output: Path, view: str | None) -> None:
    size = -1
    with contextlib.suppress(KeyboardInterrupt):
        while reader.is_running(path):
            began = time.monotonic()
            if size != (size := path.stat().st_size):
                with contextlib.suppress(InputError):  # there may be nothing to draw yet
                    drawn(report_of(load(path)), output, view, reload=_PAUSE)
            time.sleep(max(_PAUSE, _REST * (time.monotonic() - began)))
