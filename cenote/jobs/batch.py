"""Several jobs described in one TOML file."""

import re
import tomllib
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cenote.errors import InputError, brief, suggest
from cenote.jobs import folder
from cenote.jobs.checks import as_path
from cenote.jobs.forecast import FORECAST_KEYS, prepare_forecast
from cenote.jobs.launch import Launch
from cenote.jobs.optimization import SENSES
from cenote.jobs.prepare import LIMITS, SEARCH, prepare_launch
from cenote.problems.programs import Command

MAX_BYTES = 2**20
MAX_JOBS = 200  # each holds its file open
_KINDS = (*SENSES, "forecast")
_OPTIMIZATION_KEYS = ("bounds", "constraints", "warm_start", *SEARCH, *LIMITS)


@dataclass(frozen=True)
class Batch:
    launches: dict[str, Callable[[], Launch]]
    workers: Any
    scheduler: str | None


def read_batch(path: Path, scheduler: str | None = None) -> Batch:
    """Check every job, and open none. Paths in the file start at its folder."""
    content = _parsed(path)
    launches: dict[str, Callable[[], Launch]] = {}
    place = f"{path}"
    try:
        _require_known(content, ("workers", "scheduler", "job"))
        workers = None if scheduler else content.get("workers")
        scheduler = scheduler or content.get("scheduler")
        if not isinstance(scheduler, str | None):
            raise InputError(f"scheduler is {brief(scheduler)}, but must be an address in quotes.")
        jobs = content.get("job")
        if not (isinstance(jobs, list) and jobs and all(isinstance(job, dict) for job in jobs)):
            raise InputError("it holds no jobs. Begin each with a line [[job]].")
        if len(jobs) > MAX_JOBS:
            raise InputError(f"it has {len(jobs):,} jobs, and the limit is {MAX_JOBS}. Split it.")
        for number, job in enumerate(jobs, 1):
            name = job.pop("name", str(number))
            name = unicodedata.normalize("NFC", name) if isinstance(name, str) else name
            place = f"{path}, job {brief(name)}"
            if not (isinstance(name, str) and re.fullmatch(r"\w[\w .-]{0,59}", name)):
                raise InputError("a name has up to 60 letters, digits, spaces, dots and dashes.")
            if name in launches:
                raise InputError("an earlier job has this name. Give each its own.")
            launches[name] = _prepared(job, path, name, locally=scheduler is None)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return Batch(launches, workers, scheduler)


def _parsed(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) <= MAX_BYTES:
            return tomllib.loads(data.decode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    raise InputError(f"{path} is too large: the limit is {MAX_BYTES // 2**20} MiB. Split it.")


def _prepared(job: dict[str, Any], path: Path, name: str, *, locally: bool) -> Callable[[], Launch]:
    kinds = [kind for kind in _KINDS if kind in job]
    keys = FORECAST_KEYS if kinds == ["forecast"] else _OPTIMIZATION_KEYS
    _require_known(job, ("name", "checkpoint", *_KINDS, *keys, *(() if kinds else FORECAST_KEYS)))
    if len(kinds) != 1:
        raise InputError(f"a job needs exactly one of the keys {', '.join(_KINDS)}.")
    for key in {"checkpoint", "warm_start", "forecast"} & job.keys():
        job[key] = path.parent / as_path(job[key], key)
    job.setdefault("checkpoint", folder.FOLDER / f"{path.stem}-{name}{folder.SUFFIX}")
    subject = job.pop(kinds[0])
    if kinds[0] == "forecast":
        return prepare_forecast(subject, **job)
    if isinstance(subject, dict):
        _require_known(subject, ("command", "scratch"))
        line, scratch = subject.get("command"), subject.get("scratch", False)
        if not (isinstance(line, str) and isinstance(scratch, bool)):
            raise InputError('a program is given as { command = "sim {x}", scratch = true }.')
        subject = Command(line, scratch=scratch)
    bounds, home = job.pop("bounds", None), str(path.parent.absolute())
    return prepare_launch(SENSES[kinds[0]], subject, bounds, folder=home, locally=locally, **job)


def _require_known(table: dict[str, Any], keys: Collection[str]) -> None:
    for key in table:
        if key not in keys:
            raise InputError(f"unknown key {brief(key)}. {suggest(key, keys)}")
