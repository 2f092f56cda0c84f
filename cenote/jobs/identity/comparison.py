"""Comparing a job's description with the one that a file holds."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cenote.errors import JobFileError, brief
from cenote.jobs.job import Job
from cenote.store.frames import as_stored
from cenote.store.record import Record

# Where things are is not what they are, and what is derived from the rest may round otherwise.
_LOCATIONS = {"folder", "origin", "reference", "keep", "workdir", "derived"}
_FOR_AMENDMENTS = {"default_sense"}  # it decides no value
_COMPARED_APART = {"data", "files"}  # name by name, by the kinds of job that have them
CODE = {"source", "helpers", "digest", "name"}


def changed_keys(job: Job, record: Record) -> list[str]:
    stored, given = _both(job, record)
    return [
        key
        for key in given
        if key not in _LOCATIONS | _FOR_AMENDMENTS | _COMPARED_APART
        and not same(stored.get(key), given[key])
    ]


def differences(job: Job, record: Record, keys: Iterable[str]) -> list[str]:
    """A phrase for each change under these keys."""
    stored, given = _both(job, record)
    return [line for key in keys for line in _differences(key, stored.get(key), given[key])]


def _both(job: Job, record: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    return job.among(record.header["job"]) | record.header["job"], as_stored(job.description)


def refusal(path: Path, changes: Iterable[str], advice: str) -> JobFileError:
    return JobFileError(
        f"{path} holds a different job: {'; '.join(changes)}. {advice}. Or undo the change."
    )


def same(stored: Any, given: Any) -> bool:
    if isinstance(stored, dict) and isinstance(given, dict):
        return not differing_keys(stored, given)
    if isinstance(stored, list) and isinstance(given, list):
        return len(stored) == len(given) and all(map(same, stored, given))
    if isinstance(stored, str) and isinstance(given, str):
        return stored.split() == given.split()
    return bool(stored == given or (stored != stored and given != given))


def differing_keys(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    keys = {*stored, *given} - _LOCATIONS
    describes_code = "digest" in keys and "python" in keys
    if describes_code:
        keys -= {*CODE, "python"}
        keys.add("digest" if stored.get("python") == given.get("python") else "name")
    return [key for key in sorted(keys) if not same(stored.get(key), given.get(key))]


def _differences(label: str, stored: Any, given: Any) -> Iterator[str]:
    is_paired = isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given)
    if is_paired and brief(stored) == brief(given):  # the change lies beyond what is quoted
        place = list(map(same, stored, given)).index(False)
        yield from _differences(f"{label} item {place + 1}", stored[place], given[place])
    elif isinstance(stored, bytes):
        yield f"the numbers in {label} changed"
    elif not (isinstance(stored, dict) and isinstance(given, dict)):
        yield f"{label} changed from {brief(stored)} to {brief(given)}"
    elif stored.get("kind") != given.get("kind"):
        yield f"{label} changed from {stored.get('kind')} to {given.get('kind')}"
    else:
        keys = differing_keys(stored, given)
        if "digest" in keys:
            yield f"the code of the {label} changed"
        for key in keys:
            if key != "digest":
                yield from _differences(f"{label} {key}", stored.get(key), given.get(key))
