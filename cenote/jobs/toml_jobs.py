"""Several jobs described in one TOML file."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cenote.checks import as_path, require_known
from cenote.errors import InputError, brief
from cenote.jobs import folder
from cenote.jobs.job import Job
from cenote.jobs.worker_options import WorkerOptions

MAX_BYTES = 2**20
MAX_JOBS = 200  # each holds its file open


@dataclass(frozen=True)
class Batch:
    jobs: dict[str, Job]
    worker_options: WorkerOptions


def read_batch(path: Path, kinds: Sequence[type[Job]], given: WorkerOptions) -> Batch:
    """Check every job, and open none. Paths start at the file's folder. What is `given` wins."""
    content = _parsed(path)
    jobs: dict[str, Job] = {}
    place = f"{path}"
    try:
        require_known(content, ("workers", "scheduler", "slurm", "job"))
        worker_options = _worker_options(content, given)
        tables = content.get("job")
        if not (isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables)):
            raise InputError("it holds no jobs. Begin each with a line [[job]].")
        if len(tables) > MAX_JOBS:
            raise InputError(f"it has {len(tables):,} jobs, and the limit is {MAX_JOBS}. Split it.")
        for number, table in enumerate(tables, 1):
            name = table.pop("name", str(number))
            name = unicodedata.normalize("NFC", name) if isinstance(name, str) else name
            place = f"{path}, job {brief(name)}"
            if not (isinstance(name, str) and re.fullmatch(r"\w[\w .-]{0,59}", name)):
                raise InputError("a name has up to 60 letters, digits, spaces, dots and dashes.")
            if name in jobs:
                raise InputError("an earlier job has this name. Give each its own.")
            default = folder.FOLDER / f"{path.stem}-{name}{folder.SUFFIX}"
            jobs[name] = _job(table, kinds, path.parent, default, worker_options.is_local)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return Batch(jobs, worker_options)


def _worker_options(content: dict[str, Any], given: WorkerOptions) -> WorkerOptions:
    for key, what in (("scheduler", "an address"), ("slurm", "sbatch's options")):
        if not isinstance(content.get(key, ""), str):
            raise InputError(f"{key} is {brief(content[key])}, but must be {what} in quotes.")
    if given.is_local:
        given = given._replace(scheduler=content.get("scheduler"), slurm=content.get("slurm"))
    elif given.scheduler:
        return given
    return given._replace(workers=content.get("workers")) if given.workers is None else given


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


def _job(
    table: dict[str, Any], kinds: Sequence[type[Job]], home: Path, checkpoint: Path, locally: bool
) -> Job:
    by_verb = {verb: kind for kind in kinds for verb in kind.verbs}
    verbs = [verb for verb in by_verb if verb in table]
    meant = [by_verb[verb] for verb in verbs] or kinds
    rules = {name: rule for kind in meant for name, _, rule in kind.declared() if rule.in_toml}
    require_known(table, ("name", *by_verb, *rules))
    if len(verbs) != 1:
        raise InputError(f"a job needs exactly one of the keys {', '.join(by_verb)}.")
    subject = table.pop(verbs[0])
    paths = {key: home / as_path(key, table[key]) for key in table if rules[key].is_path}
    keys = {"checkpoint": checkpoint, **table, **paths}
    return meant[0].from_toml(verbs[0], subject, home, locally, **keys)
