"""Running jobs for the command line: what goes to which stream, and the exit code."""

import contextlib
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from cenote.errors import InputError, say, users_traceback
from cenote.jobs.job import Job
from cenote.jobs.launch import Launch
from cenote.jobs.running import run_as_program
from cenote.jobs.worker_options import WorkerOptions, connected
from cenote.problems.references import take_process
from cenote.report import json_csv
from cenote.report.output_files import require_writable
from cenote.report.page import drawn, require_plottable
from cenote.report.report import BAD_INPUT, INTERRUPTED, NO_POINT, Report


@contextlib.contextmanager
def users_output_on_stderr() -> Iterator[None]:
    """What an objective prints, even from C or a worker, must not mix with the result."""
    take_process()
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
    jobs: Mapping[str, Job], worker_options: WorkerOptions, again: list[str] | None = None
) -> dict[str, Launch]:
    """Open jobs and run them to their end or to a signal, and say what went wrong."""

    def announce() -> None:
        for name, job in jobs.items():
            say(f"job {name or job.checkpoint}")

    with users_output_on_stderr(), connected(worker_options) as capacity:
        launches = run_as_program(jobs, capacity, announce)
    for name, launch in launches.items():
        if error := launch.session.error:
            text = f"error: {error}" if isinstance(error, InputError) else users_traceback(error)
            say(f"[{name}] {text.rstrip()}" if name else text.rstrip())
    sessions = [launch.session for launch in launches.values()]
    stopped = [
        each for each in sessions if each.error or each.interrupts.requested or each.is_broken
    ]
    if any(each.has_started for each in stopped):
        words = again or ["resume", str(jobs[""].checkpoint)]
        say(f"To go on: cenote {shlex.join([*words, *worker_options.flags()])}")
    return launches


def exit_code(launch: Launch, report: Report[Any]) -> int:
    if launch.session.interrupts.requested:
        return INTERRUPTED
    if launch.session.error:
        return BAD_INPUT if isinstance(launch.session.error, InputError) else NO_POINT
    return report.exit_code()


def print_report(report: Report[Any], json: bool, path: Path | None, brief: bool = False) -> None:
    if json:
        print(json_csv.as_json({**report.fields(), "checkpoint": path and str(path)}))
    else:
        print(report.text(brief=brief))


def run_one(
    job: Job,
    worker_options: WorkerOptions,
    json: bool,
    plot: Path | None,
    table: Path | None = None,
    reporter: Callable[[Any], Report[Any]] | None = None,
) -> int:
    """Run a job, give its outcome in each form that is asked for, and return the exit code."""
    launch = carry_out({"": job}, worker_options)[""]
    if launch.session.error and not launch.session.has_started:
        return BAD_INPUT
    code = exit_code(launch, report := (reporter or job.report)(launch.outcome()))
    print_report(report, json, job.checkpoint, brief=table is not None)
    if table and not code:
        json_csv.export(report, table)
    if plot and code != INTERRUPTED and not launch.session.error:
        drawn(report, plot)
    return code
