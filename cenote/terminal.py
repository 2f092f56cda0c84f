"""Running jobs for the command line: what goes to which stream, and the exit code."""

import contextlib
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from cenote.errors import InputError, say, users_traceback
from cenote.jobs.launch import Launch, OptimizationLaunch
from cenote.jobs.manual import Exchange
from cenote.jobs.running import run_as_program
from cenote.jobs.workers import connected
from cenote.report import data, listings
from cenote.report.files import require_writable
from cenote.report.plots import plot as draw
from cenote.report.plots import require_plottable
from cenote.report.progress import showing
from cenote.result import Result

NO_POINT, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextlib.contextmanager
def users_output_on_stderr() -> Iterator[None]:
    """What an objective prints, even from C or a worker, must not mix with the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def check_outputs(
    plot: Path | None = None, table: Path | None = None, keep: Path | None = None
) -> None:
    """Refuse before the work what could not be written after it."""
    for path in filter(None, (plot, table)):
        require_writable(path, keep)
    if plot:
        require_plottable(plot)


def carry_out(
    openers: Mapping[str, Callable[[], Launch]],
    workers: int | None = None,
    scheduler: str | None = None,
    again: list[str] | None = None,
) -> dict[str, Launch]:
    """Open jobs and run them to their end or to a signal, and say what went wrong."""
    with users_output_on_stderr(), connected(workers, scheduler) as capacity:
        launches = run_as_program(openers, capacity, showing)
    for name, launch in launches.items():
        if error := launch.session.error:
            text = f"error: {error}" if isinstance(error, InputError) else users_traceback(error)
            say(f"[{name}] {text.rstrip()}" if name else text.rstrip())
    sessions = [launch.session for launch in launches.values()]
    if any(each.error or each.interrupts.requested or each.hopeless for each in sessions):
        words = again or ["resume", str(launches[""].path)]
        for flag, value in (("--workers", workers), ("--scheduler", scheduler)):
            words += [flag, str(value)] if value else []
        say(f"To go on: cenote {shlex.join(words)}")
    return launches


def exit_code(launch: Launch, outcome: Any) -> int:
    if launch.session.interrupts.requested:
        return INTERRUPTED
    if launch.session.error:
        return BAD_INPUT if isinstance(launch.session.error, InputError) else NO_POINT
    if isinstance(outcome, Result):
        return {"refuted": BAD_INPUT, "failed": NO_POINT, "infeasible": NO_POINT}.get(
            outcome.status, 0
        )
    fits = outcome.values() if isinstance(outcome, dict) else [outcome]
    return 0 if any(fit.success for fit in fits) else BAD_INPUT


def print_outcome(outcome: Any, json: bool, path: Path | None, *, brief: bool = False) -> None:
    if json:
        print(data.as_json({**data.plain(outcome), "checkpoint": path and str(path)}))
    else:
        print(listings.describe(outcome, brief=brief))


def finish(launch: Launch, json: bool, plot: Path | None, table: Path | None = None) -> int:
    outcome = launch.result()
    code = exit_code(launch, outcome)
    print_outcome(outcome, json, launch.path, brief=table is not None)
    if table and not code:
        data.export(outcome, table)
    if plot and code != INTERRUPTED and not launch.session.error:
        draw(outcome, plot)
    return code


def print_pending(launch: OptimizationLaunch, json: bool, told: list[str] | None = None) -> None:
    try:
        exchange = Exchange(launch)
        if told:
            exchange.tell_texts(told)
        pending = exchange.pending()
    finally:
        launch.close()
    launch.raise_any_error()
    result = launch.result()
    if json:
        points = [{"id": point.id, "x": point.x.tolist()} for point in pending]
        print(data.as_json({**data.plain(result), "done": not pending, "points": points}))
    elif pending:
        print(listings.pending(result.variables, pending))
        say(f"Give values with: cenote tell {shlex.quote(str(launch.path))} ID=VALUE ...")
    else:
        print(listings.describe(result))
