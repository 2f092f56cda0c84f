"""Where a job's evaluations are to run."""

import contextlib
import os
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

from cenote import checks, posix
from cenote.errors import InputError, brief, import_extra

MAX_WORKERS = 1024
_CONNECT_SECONDS = 10
_FILES_EACH, _SPARE_FILES = 2, 32  # a program's two streams; Python's own, and those of a start


def checked_workers(workers: Any) -> int | Executor:
    if hasattr(workers, "get_executor"):  # a Dask client
        from cenote.engine.backends.cluster import DaskExecutor

        return DaskExecutor(workers)
    if isinstance(workers, Executor):
        return workers
    return _count("workers (unless it is an Executor, or -1 for every core)", workers)


def _count(name: str, workers: Any) -> int:
    if isinstance(workers, int) and workers == -1:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, MAX_WORKERS)
    return checks.whole(name, workers, 1, MAX_WORKERS)


def require_open_files(workers: int, jobs: int) -> None:
    spare = _SPARE_FILES + 2 * jobs
    if (limit := posix.allow_open_files(needed := _FILES_EACH * workers + spare)) < needed:
        raise InputError(
            f"{workers} workers need {needed:,} open files, but the limit is {limit:,}. Use at "
            f"most {max((limit - spare) // _FILES_EACH, 1)}, or raise it: ulimit -n {needed}"
        )


class WorkerOptions(NamedTuple):
    """As flags or a TOML file give it."""

    workers: int | None = None
    scheduler: str | None = None
    slurm: str | None = None  # sbatch's options
    workdir: Path | None = None

    @property
    def is_local(self) -> bool:
        return self.scheduler is None and self.slurm is None

    def flags(self) -> list[str]:
        given = ((name, value) for name, value in self._asdict().items() if value is not None)
        return [word for name, value in given for word in (f"--{name}", str(value))]


@contextlib.contextmanager
def connected(worker_options: WorkerOptions) -> Iterator[int | Executor]:
    """A count of local workers, or the executor of a Dask cluster."""
    workers, scheduler, slurm, workdir = worker_options
    if slurm is not None:
        from cenote.jobs.slurm import on_slurm

        if scheduler is not None:
            raise InputError("give slurm or a scheduler, not both: slurm starts its own.")
        count = checks.whole("workers", 1 if workers is None else workers, 1, MAX_WORKERS)
        posix.allow_open_files(_FILES_EACH * count + _SPARE_FILES)
        with on_slurm(slurm, count, workdir) as executor:
            yield executor
        return
    if scheduler is None:
        yield _count("workers", 1 if workers is None else workers)
        return
    if workers is not None:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers.")
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {brief(scheduler)} ({error}). "
            "Give the address that `dask scheduler` printed."
        ) from None
    try:
        yield checked_workers(client)
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=1)
