"""A live display of running jobs, on standard error."""

import contextlib
import sys
import time
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

from cenote.engine.session import Session
from cenote.errors import printable
from cenote.report.text import number


@contextlib.contextmanager
def showing(sessions: Mapping[str, Session]) -> Iterator[None]:
    """A thread polls the sessions, so the display costs the search nothing."""
    if not sys.stderr.isatty():
        for name in sessions:
            print(f"job {printable(name)}", file=sys.stderr, flush=True)
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    began = time.monotonic()

    def table() -> Any:
        grid = Table.grid(padding=(0, 2))
        elapsed = str(timedelta(seconds=int(time.monotonic() - began)))
        for name, session in sessions.items():
            done, total, words = _progress(session)
            bar = ProgressBar(total, done, width=16)
            grid.add_row(Text(printable(name)), bar, Text(words), elapsed)
        return grid

    with Live(
        get_renderable=table, console=Console(stderr=True), transient=True, redirect_stdout=False
    ):
        yield


def _progress(session: Session) -> tuple[int, int | None, str]:
    tally, record = session.tally, session.journal.record
    if session.journal.keeps_blocks:
        done, total, words = (
            tally.evaluations,
            session.limits.max_evals,
            f"{tally.evaluations:,} evaluations",
        )
        words += f", {tally.failures:,} failed" if tally.failures else ""
        if best := tally.best:
            words += f", best {number(best.value, 8)}"
            words += " (infeasible)" if best.excess else ""
    else:
        done, total = len(record.finished), session.plan.count
        words = f"{done:,} of {total:,} batches"
    return (1, 1, words) if record.stop else (done, total, words)
