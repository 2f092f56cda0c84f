"""Whether an optimization is the one that a file holds, down to the data that its code reads."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cenote.errors import CenoteWarning
from cenote.jobs.identity import CODE, changed_keys, differences, differing_keys, refusal
from cenote.jobs.job import Job
from cenote.store.frames import as_stored
from cenote.store.record import Record


def amendments(job: Job, record: Record, path: Path) -> dict[str, Any]:
    """Refuse a different job. Only code that has raised an exception may have been mended."""
    stored, given = record.header["job"], as_stored(job.description)
    changed = [key for key in changed_keys(job, record) if key != "data"]
    data, settings = changed_variables(record, given)
    raised = record.stop is not None and record.stop.get("raised", False)
    if raised and set(changed) <= {"objective"} and _only_code_differs(stored, given):
        if not (changed or data):
            return {}
        _warn("the objective's code has changed since it raised an exception")
        return {"objective": given["objective"], "data": given["data"], "mended": True}
    changes = differences(job, record, changed)
    if data and "objective" not in changed:
        changes.append(f"the value of {', '.join(data)} changed")
    if changes:
        advice = " If the objective's values are as before, a warm start can reuse them."
        raise refusal(path, changes, advice)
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


def _only_code_differs(stored: dict[str, Any], given: dict[str, Any]) -> bool:
    before, after = stored["objective"], given["objective"]
    same_convention = bool(before.get("jac")) == bool(after.get("jac"))
    is_code = before["kind"] == "python"
    return is_code and same_convention and set(differing_keys(before, after)) <= {*CODE, "jac"}


def _warn(change: str) -> None:
    warnings.warn(
        f"{change}. The earlier evaluations are kept; if their values differ now, start anew.",
        CenoteWarning,
        stacklevel=3,
    )
