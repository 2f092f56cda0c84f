"""Dask workers as Slurm jobs, one in each, for as long as a launch lasts.

dask-jobqueue writes, submits and cancels the jobs. Its own scaling only logs a refusal, and misses
a job that ends before it connects. So a thread here keeps up their number.
"""

import asyncio
import contextlib
import itertools
import logging
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cenote.engine.backends.cluster import DaskExecutor
from cenote.errors import InputError, SurroundingsError, brief, import_extra
from cenote.jobs.folder import FOLDER

LOGS = FOLDER / "slurm"  # and the workers' key, so it must be on a disk that the nodes share
_NAME = "cenote"
_POLL_SECONDS = 0.2
_FIRST_QUERY_SECONDS = 2.0  # between calls of squeue, at first; the wait then doubles
_MOST_QUERY_SECONDS = 60.0  # so that jobs which wait for hours do not load the controller
_QUERY_TIMEOUT = 10.0  # seconds; a busy controller must not hold up the end of a launch
_MOST_FAILED_STARTS = 3  # chosen: jobs in a row that end before they connect
_LOG_TAIL = 600  # characters
# Slurm's own defaults are the site's, and better than dask-jobqueue's.
_LEFT_TO_SLURM = ["#SBATCH --mem=", "#SBATCH -t ", "#SBATCH --cpus-per-task="]


@contextlib.contextmanager
def on_slurm(options: str, count: int, workdir: Path | None) -> Iterator[DaskExecutor]:
    """Nothing is submitted until a job has work for the executor."""
    if not options.isprintable():
        raise InputError(f"slurm is {brief(options)}, but must be sbatch's options on one line.")
    jobqueue = import_extra("dask_jobqueue", "slurm")
    import_extra("cryptography", "slurm")
    with _cluster(jobqueue, options, workdir) as cluster, cluster.get_client() as client:
        jobs = _SlurmJobs(cluster, executor := DaskExecutor(client), count)
        executor.start = jobs.start
        try:
            yield executor
        finally:
            jobs.close()


def _cluster(jobqueue: Any, options: str, workdir: Path | None) -> Any:
    import dask.config

    # dask-jobqueue quotes no path. A job starts in this folder, unless its options say otherwise.
    whole = str(LOGS.absolute())
    logs = whole if shlex.quote(whole) == whole else str(LOGS)
    settings = dask.config.get("jobqueue.slurm")
    try:
        LOGS.mkdir(parents=True, exist_ok=True)
        return jobqueue.SLURMCluster(
            cores=1,
            processes=1,
            memory="0",  # no limit of Dask's
            job_mem="0",  # for a line that is skipped, which it cannot work out from that
            nanny=False,  # under which a function could start no processes of its own
            # With exec, Slurm's last signal reaches a worker that hangs as it ends.
            python=f"exec {shlex.quote(settings['python'] or sys.executable)}",
            job_name=_NAME,
            job_directives_skip=_LEFT_TO_SLURM,
            job_extra_directives=[*settings["job-extra-directives"], *[options] * bool(options)],
            worker_extra_args=[*settings["worker-extra-args"], "--no-dashboard"],
            log_directory=logs,
            local_directory=workdir and shlex.quote(str(workdir.absolute())),
            security=True,  # else any user of the cluster could run code as this one
            shared_temp_directory=logs,
            scheduler_options={
                "dashboard": False,
                "dashboard_address": "127.0.0.1:0",
                **settings["scheduler-options"],
            },
            silence_logs=logging.CRITICAL,
        )
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot start Dask's scheduler for Slurm: {error}") from None


@dataclass
class _SlurmJob:
    handle: Any  # dask-jobqueue's
    has_connected: bool = False


class _SlurmJobs:
    def __init__(self, cluster: Any, executor: DaskExecutor, count: int) -> None:
        self._cluster, self._executor, self._count = cluster, executor, count
        self._jobs: dict[str, _SlurmJob] = {}  # by the worker's name
        self._names = (f"{_NAME}-{number}" for number in itertools.count(1))
        self._failed_starts, self._closing = 0, threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)

    def start(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.ident is not None:
            self._thread.join()

    async def _run(self) -> None:
        pause, due = _FIRST_QUERY_SECONDS, time.monotonic() + _FIRST_QUERY_SECONDS
        try:
            while not self._closing.is_set():
                await self._drop_lost()
                if len(self._jobs) < self._count:
                    await self._submit()
                    continue
                if time.monotonic() > due:
                    has_dropped = await self._drop_unconnected()
                    pause = pause if has_dropped else min(2 * pause, _MOST_QUERY_SECONDS)
                    due = time.monotonic() + pause
                await asyncio.sleep(_POLL_SECONDS)
        except SurroundingsError as error:
            self._executor.failure = error
        finally:
            for job in self._jobs.values():
                await _cancel(job)

    async def _submit(self) -> None:
        cluster, name = self._cluster, next(self._names)
        handle = cluster.job_cls(
            cluster.scheduler_address, name=name, **cluster.new_spec["options"]
        )
        try:
            await handle.start()
        except OSError as error:
            raise SurroundingsError(
                f"cannot run sbatch ({error.strerror}). Start cenote where you submit Slurm's jobs."
            ) from None
        except (RuntimeError, ValueError) as error:
            said = str(error).rpartition("stderr:")[2].strip()
            raise SurroundingsError(f"Slurm has refused a worker's job:\n{said}") from None
        self._jobs[name] = _SlurmJob(handle)

    async def _drop_lost(self) -> None:
        """Those whose worker has left: its time ran out, or it crashed."""
        workers = list(self._cluster.scheduler_info["workers"].values())
        present = {each["name"] for each in workers}
        for name, job in list(self._jobs.items()):
            if name in present and not job.has_connected:
                job.has_connected, self._failed_starts = True, 0
            elif job.has_connected and name not in present:
                await _cancel(self._jobs.pop(name))

    async def _drop_unconnected(self) -> bool:
        """Those that have ended with no worker. Dask cannot tell them from those that wait."""
        waiting = {name: job for name, job in self._jobs.items() if not job.has_connected}
        if not waiting or (queued := _queued()) is None:
            return False
        ended = [name for name, job in waiting.items() if job.handle.job_id not in queued]
        for name in ended:
            number = self._jobs.pop(name).handle.job_id
            self._failed_starts += 1
            is_alone = not any(each.has_connected for each in self._jobs.values())
            if self._failed_starts >= _MOST_FAILED_STARTS and is_alone:
                raise SurroundingsError(_connection_failure(number))
        return bool(ended)


async def _cancel(job: _SlurmJob) -> None:
    with contextlib.suppress(OSError):
        await job.handle.close()


def _queued() -> set[str] | None:
    """The ids of the user's jobs; None if Slurm does not tell."""
    try:
        words = ["squeue", "--me", "--all", "--noheader", "--format=%i"]
        said = subprocess.check_output(words, stderr=subprocess.DEVNULL, timeout=_QUERY_TIMEOUT)
        return set(said.decode().split())
    except (OSError, subprocess.SubprocessError):
        return None


def _connection_failure(number: str) -> str:
    log = LOGS / f"{_NAME}-{number}.err"
    said = log.read_text(errors="replace")[-_LOG_TAIL:].strip() if log.exists() else ""
    return (
        f"Slurm's jobs end before their workers connect, as job {number} did. The nodes must see "
        "this folder and this Python, and reach this machine. "
        + (f"{log} ends:\n{said}" if said else f"There is nothing in {log}.")
    )
