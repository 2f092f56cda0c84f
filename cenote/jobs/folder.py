"""The jobs of the working folder."""

import os
import secrets
import warnings
from pathlib import Path
from typing import Any

from cenote.errors import CenoteWarning, InputError, brief
from cenote.jobs.reopen import is_forecast, stored_result, understood
from cenote.result import ending_of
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


def latest() -> Path:
    """The latest job that could go on; else the latest of all."""
    for path in reversed(paths()):
        if _summary(path)["state"] == "interrupted":
            return path
    if not paths():
        raise InputError("there are no jobs in this folder. Name the job's file.")
    warnings.warn(
        "no job in this folder is interrupted; this is the latest.", CenoteWarning, stacklevel=2
    )
    return paths()[-1]


def summaries() -> list[dict[str, Any]]:
    return [_summary(path) for path in paths()]


def _summary(path: Path) -> dict[str, Any]:
    summary: dict[str, Any] = {"id": path.stem, "checkpoint": str(path)}
    summary |= dict.fromkeys(
        ("state", "status", "sense", "objective", "method", "nfev", "fun", "error")
    )
    try:
        record = reader.read(path)
        with understood(path):
            job, status = record.header["job"], ending_of(record)["status"]
            if is_forecast(record):
                what = f"{len(job['series']):,} series of {job['origin'] or 'given values'}"
                summary |= {"objective": what, "method": "forecast"}
            else:
                result, objective = stored_result(record, path), job["objective"]
                keys = [key for key in ("formula", "command", "name", "kind") if key in objective]
                what, status = objective[keys[0]], result.status
                summary |= {"objective": what, "method": str(result.method)}
                summary |= {"sense": result.sense, "nfev": result.nfev, "fun": result.fun}
    except InputError as error:
        return summary | {"state": "unreadable", "error": str(error)}
    if status in ("running", "waiting"):
        return summary | {"state": status, "status": status}
    return summary | {
        "state": "finished" if record.is_finished else "interrupted",
        "status": status,
    }
