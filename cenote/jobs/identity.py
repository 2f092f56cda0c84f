"""Whether a job is the one that a file holds."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cenote.errors import CenoteWarning, JobFileError, brief
from cenote.store.frames import as_stored
from cenote.store.record import Record

# Where code was found, and what it is called, are not part of what a job is.
_INCIDENTAL = ("reference", "python", "name")


def require_same_job(record: Record, description: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Refuse a different job. Returns what may be amended: code edited after it raised."""
    stored, given = record.header["job"], as_stored(description)
    if stored.get("kind") != given["kind"]:
        raise JobFileError(
            f"{path} holds another kind of job ({stored.get('kind')}), and was left as it is. "
            "Choose another checkpoint."
        )
    changed = [key for key in given if key != "origin" and not same(stored.get(key), given[key])]
    changed = [key for key in changed if key != "forms"] or changed  # they follow from the rest
    raised = record.stop is not None and record.stop["status"] == "error"
    if (
        raised
        and changed == ["objective"]
        and _only_code_differs(stored["objective"], given["objective"])
    ):
        warnings.warn(
            "the objective's code has changed since it raised an exception. The earlier "
            "evaluations are kept; if the change alters their values, start a new job.",
            CenoteWarning,
            stacklevel=2,
        )
        return {"objective": given["objective"]}
    if changed:
        differences = "; ".join(
            line for key in changed for line in _differences(key, stored.get(key), given[key])
        )
        advice = " A warm start from this file reuses its evaluations." * ("objective" in given)
        raise JobFileError(
            f"{path} holds a different job: {differences}. "
            f"Undo the change, or choose another checkpoint.{advice}"
        )
    return {}


def same(stored: Any, given: Any) -> bool:
    if isinstance(stored, dict) and isinstance(given, dict):
        return all(same(stored.get(key), given.get(key)) for key in _telling_keys(stored, given))
    if isinstance(stored, list) and isinstance(given, list):
        return len(stored) == len(given) and all(map(same, stored, given))
    if isinstance(stored, str) and isinstance(given, str):
        return stored.split() == given.split()
    return bool(stored == given or (stored != stored and given != given))


def _telling_keys(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    keys = {*stored, *given}
    if "python" in keys:
        keys -= {*_INCIDENTAL, "source", "digest"}
        if stored.get("source") and given.get("source"):
            keys.add("source")  # a whole file tells more than one function's bytecode
        else:
            keys.add("digest" if stored.get("python") == given.get("python") else "name")
    return sorted(keys - {"folder", "origin"})


def _only_code_differs(stored: dict[str, Any], given: dict[str, Any]) -> bool:
    differing = {
        key for key in _telling_keys(stored, given) if not same(stored.get(key), given.get(key))
    }
    return differing <= {"source", "digest", "name", "jac"} and bool(stored.get("jac")) == bool(
        given.get("jac")
    )


def _differences(label: str, stored: Any, given: Any) -> Iterator[str]:
    if not (isinstance(stored, dict) and isinstance(given, dict)):
        if label.endswith(("source", "digest")):
            yield f"the code or data of the {label.rpartition(' ')[0]} changed"
        elif label == "series":
            yield "the data changed"
        else:
            yield f"{label} changed from {brief(stored)} to {brief(given)}"
    elif stored.get("kind") != given.get("kind"):
        yield f"{label} changed from {stored.get('kind')} to {given.get('kind')}"
    else:
        for key in _telling_keys(stored, given):
            if not same(stored.get(key), given.get(key)):
                yield from _differences(f"{label} {key}", stored.get(key), given.get(key))
