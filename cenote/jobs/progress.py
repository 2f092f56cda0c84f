"""A live display of running jobs, in a terminal or a notebook.

A thread polls the sessions, so the display costs the search nothing.
"""

import contextlib
import contextvars
import html
import math
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta
from typing import Any

from cenote.errors import printable
from cenote.jobs.launch import Launch
from cenote.report import notebook

PATIENCE = 2.0  # seconds for which a Python call runs unseen
_REFRESH = 0.5
_WIDTH, _BAR, _NAME = 80, 12, 24  # columns
_terminal = threading.Lock()  # one display at a time

Show = Callable[[str], None]


@contextlib.contextmanager
def showing(launches: Mapping[str, Launch], after: float = 0.0) -> Iterator[None]:
    """Their names are shown if there are several."""
    in_notebook, ended = bool(notebook.kernel_shell()), threading.Event()
    if not (in_notebook or (sys.stderr and sys.stderr.isatty())):
        yield
        return
    meters = [_Meter(name * (len(launches) > 1), each) for name, each in launches.items()]

    def follow() -> None:
        if ended.wait(after):
            return
        width = _WIDTH if in_notebook else shutil.get_terminal_size().columns - 1
        with _in_cell() if in_notebook else _on_terminal() as show:
            is_last = False
            while not is_last:
                is_last = ended.is_set()
                show("\n".join(_cut(line, width) for each in meters for line in each.lines()))
                ended.wait(_REFRESH)

    thread = threading.Thread(target=contextvars.copy_context().run, args=[follow], daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


class _Meter:
    def __init__(self, name: str, launch: Launch) -> None:
        self._name, self._launch = _cut(name, _NAME), launch
        self._began, self._first = time.monotonic(), launch.job.progress(launch.session).done

    def lines(self) -> list[str]:
        session = self._launch.session
        done, total, noun, best = self._launch.job.progress(session)
        elapsed, left = time.monotonic() - self._began, session.deadline - time.perf_counter()
        if total and done > self._first:
            left = min(left, elapsed * (total - done) / (done - self._first))
        words = [f"{done:,}{f'/{total:,}' if total else ''} {noun}"]
        words += [f"{session.counters.failures:,} failed"] * bool(session.counters.failures)
        words += [f"{session.counters.pruned:,} pruned"] * bool(session.counters.pruned)
        is_known = math.isfinite(left) and not self._launch.has_ended
        words.append(f"{_clock(max(left, 0))} left" if is_known else f"{_clock(elapsed)} gone")
        share = done / total if total else elapsed / (elapsed + max(left, 0) + 1e-9)
        full = round(_BAR * min(share, 1))
        bar = f"[{'#' * full:.<{_BAR}}]" if total or is_known else ""
        head = " ".join(filter(None, [bar, ", ".join(words)]))
        return [*filter(None, [self._name, head, best])]


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e9))))


def _cut(line: str, width: int) -> str:
    line = printable(line).replace("\n", " ")
    return line if len(line) <= width else f"{line[: width - 3]}..."


@contextlib.contextmanager
def _in_cell() -> Iterator[Show]:
    handles: list[Any] = []

    def show(text: str) -> None:
        content = {"text/plain": text, "text/html": f"<pre>{html.escape(text)}</pre>"}
        if handles:
            handles[0].update(content, raw=True)
        else:
            handles.append(notebook.display(content, raw=True, display_id=True))

    yield show


@contextlib.contextmanager
def _on_terminal() -> Iterator[Show]:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    if not _terminal.acquire(blocking=False):
        yield lambda _: None
        return
    # What the objective prints goes above the display, unless it goes elsewhere anyway.
    settings = {"transient": True, "auto_refresh": False, "redirect_stdout": sys.stdout.isatty()}
    try:
        with Live(console=Console(stderr=True), **settings) as live:  # type: ignore[arg-type]
            yield lambda text: live.update(Text(text, no_wrap=True), refresh=True)
    finally:
        _terminal.release()
