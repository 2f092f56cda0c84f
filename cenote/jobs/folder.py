"""The jobs of the working folder."""

import os
import secrets
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cenote.errors import CenoteWarning, InputError, brief
from cenote.jobs.job import Job, kind_of, understood
from cenote.store import reader

FOLDER = Path(".cenote")
SUFFIX = ".cenote"


def new_path() -> Path:
    return FOLDER / f"{secrets.token_hex(4)}{SUFFIX}"


def paths() -> list[Path]:
    """Oldest first."""
    found = [*FOLDER.glob(f"*{SUFFIX}"), *filter(_is_job, Path().iterdir())]
    return sorted(filter(os.path.isfile, found), key=os.path.getmtime)


def _is_job(path: Path) -> bool:
    return path.suffix == SUFFIX or reader.begins_as_job(path)


def find(job: str) -> Path:
    """The file itself, or the one whose id is or begins with `job`."""
    if os.path.isfile(job):
        return Path(job)
    matches = [path for path in paths() if job and path.stem.startswith(job)]
    matches = [path for path in matches if path.stem == job] or matches
    if len(matches) > 1:
        raise InputError(
            f"{brief(job)} fits several jobs: {', '.join(map(str, matches[:5]))}. Name one."
        )
    return matches[0] if matches else Path(job)


def latest(kinds: Sequence[type[Job]]) -> Path:
    """The latest job that could go on; else the latest of all."""
    for path in reversed(paths()):
        if _summary(path, kinds)["state"] == "interrupted":
            return path
    if not paths():
        raise InputError("there are no jobs in this folder. Name the job's file.")
    warnings.warn(
        "no job in this folder is interrupted; this is the latest.", CenoteWarning, stacklevel=2
    )
    return paths()[-1]


def summaries(kinds: Sequence[type[Job]]) -> list[dict[str, Any]]:
    return [_summary(path, kinds) for path in paths()]


def _summary(path: Path, kinds: Sequence[type[Job]]) -> dict[str, Any]:
    summary: dict[str, Any] = {"id": path.stem, "checkpoint": str(path)}
    summary |= dict.fromkeys(
        ("state", "status", "sense", "objective", "method", "nfev", "fun", "error")
    )
    try:
        record = reader.read(path)
        with understood(path):
            summary["status"] = record.ending["status"]
            summary |= kind_of(record, path, kinds).summary(record, path)
    except InputError as error:
        return summary | {"state": "unreadable", "status": None, "error": str(error)}
    state = "finished" if record.is_finished else "interrupted"
    is_open = summary["status"] in ("running", "waiting")
    return summary | {"state": summary["status"] if is_open else state}
