"""Whether a job is the one that a file holds."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cenote.errors import CenoteWarning, JobFileError, brief
from cenote.store.frames import as_stored
from cenote.store.record import Record

_WHEREABOUTS = {"folder", "origin", "reference"}  # where things were found is not what they are
_CODE = {"source", "digest", "name"}


def require_same_job(record: Record, description: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Refuse a different job. Returns what may be amended: code edited after it raised."""
    stored, given = record.header["job"], as_stored(description)
    if stored["kind"] != given["kind"]:
        raise JobFileError(
            f"{path} holds another kind of job ({stored['kind']}), and was left as it is. "
            "Choose another checkpoint."
        )
    keys = [key for key in given if key not in {"data", *_WHEREABOUTS}]
    changed = [key for key in keys if not same(stored.get(key), given[key])]
    changed = [key for key in changed if key != "forms"] or changed  # they follow from the rest
    data, settings = changed_variables(record, given)
    raised = record.stop is not None and record.stop.get("raised", False)
    if raised and set(changed) <= {"objective"} and _only_code_differs(stored, given):
        if not (changed or data):
            return {}
        _warn("the objective's code has changed since it raised an exception")
        return {"objective": given["objective"], "data": given["data"], "mended": True}
    differences = [
        line for key in changed for line in _differences(key, stored.get(key), given[key])
    ]
    if data and "objective" not in changed:
        differences.append(f"the value of {', '.join(data)} changed")
    if differences:
        advice = "Undo the change, or choose another checkpoint."
        if "objective" in given:
            advice += " If the objective's values are as before, a warm start can reuse them."
        raise JobFileError(f"{path} holds a different job: {'; '.join(differences)}. {advice}")
    if settings:
        _warn(f"the objective reads {', '.join(settings)}, which changed since the job began")
    return {}


def changed_variables(record: Record, given: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Those that the code reads and that now differ: likely data, and what may be mere settings."""
    before, after = record.header["job"].get("data", {}), given.get("data", {})
    # With its file unchanged, a number that differs is a clock or comes from the environment.
    serious = ("array",) if given.get("objective", {}).get("source") else ("array", "number")
    changed = [
        name
        for name in sorted(before.keys() & after.keys() - record.volatile)
        if before[name] != after[name]
    ]
    data = [name for name in changed if after[name][0] in serious]
    return data, [name for name in changed if name not in data]


def same(stored: Any, given: Any) -> bool:
    if isinstance(stored, dict) and isinstance(given, dict):
        return not _differing_keys(stored, given)
    if isinstance(stored, list) and isinstance(given, list):
        return len(stored) == len(given) and all(map(same, stored, given))
    if isinstance(stored, str) and isinstance(given, str):
        return stored.split() == given.split()
    return bool(stored == given or (stored != stored and given != given))


def _differing_keys(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    keys = {*stored, *given} - _WHEREABOUTS
    describes_code = "digest" in keys and "python" in keys
    if describes_code:
        keys -= {*_CODE, "python"}
        if stored.get("source") and given.get("source"):
            keys.add("source")  # a whole file tells more than one function's bytecode
        keys.add("digest" if stored.get("python") == given.get("python") else "name")
    return [key for key in sorted(keys) if not same(stored.get(key), given.get(key))]


def _only_code_differs(stored: dict[str, Any], given: dict[str, Any]) -> bool:
    before, after = stored["objective"], given["objective"]
    same_convention = bool(before.get("jac")) == bool(after.get("jac"))
    is_code = before["kind"] == "python"
    return is_code and same_convention and set(_differing_keys(before, after)) <= {*_CODE, "jac"}


def _differences(label: str, stored: Any, given: Any) -> Iterator[str]:
    if label == "series":
        yield "the data changed"
    elif not (isinstance(stored, dict) and isinstance(given, dict)):
        yield f"{label} changed from {brief(stored)} to {brief(given)}"
    elif stored.get("kind") != given.get("kind"):
        yield f"{label} changed from {stored.get('kind')} to {given.get('kind')}"
    else:
        keys = _differing_keys(stored, given)
        if {"source", "digest"} & set(keys):
            yield f"the code of the {label} changed"
        for key in keys:
            if key not in ("source", "digest"):
                yield from _differences(f"{label} {key}", stored.get(key), given.get(key))


def _warn(change: str) -> None:
    warnings.warn(
        f"{change}. The earlier evaluations are kept; if their values differ now, start anew.",
        CenoteWarning,
        stacklevel=3,
    )
