"""Rebuilding an optimization's keywords from what its file says."""

from pathlib import Path
from typing import Any

import numpy as np

from cenote.engine.limits import Limits
from cenote.errors import InputError
from cenote.jobs.identity.relocation import relocated
from cenote.optimization.amending import Changes
from cenote.optimization.candidates import Candidates
from cenote.optimization.description import Description
from cenote.problems.constraints import listed
from cenote.problems.problem import Manual
from cenote.problems.programs import command_from
from cenote.problems.space import Space
from cenote.store.record import Record

SHAPE = {
    "sense": str,
    "objective": {"kind": str, "formula?": str, "name?": str, "command?": str},
    "variables": [str],
    "bounds": [([(float, str)], dict)],
    "goal?": (str, [[str]]),
    "former?": dict,
    "allowed?": (str, dict),
    "candidates?": bytes,
    "senses?": dict,
    "constraints": list,
    "data?": dict,
    "files?": dict,
    "method": str,
    "options": dict,
    "starts": int,
    "noisy?": bool,
    "derived?": dict,
}


def is_manual(record: Record) -> bool:
    objective = record.header["job"].get("objective")
    return isinstance(objective, dict) and objective.get("kind") == "manual"


def stored_keywords(record: Record, path: Path, fun: Any, changes: Changes) -> dict[str, Any]:
    """With the limits of the latest launch. `fun` and `changes` may bring what a file lacks."""
    job = record.header["job"]
    objective = relocated(job["objective"], path)
    is_python = objective["kind"] == "python"
    lost = {
        "its own solver": job["solver"] and changes.method is None,
        "constraint functions": _has_functions(job["constraints"])
        and not _replaces_functions(changes.constraints),
        "a function as allowed": isinstance(job.get("allowed"), dict) and changes.allowed is None,
        "args": is_python and isinstance(objective["args"], str),
        "a jac function": is_python and isinstance(objective["jac"], dict),
    }
    if any(lost.values()):
        what = " and ".join(name for name, needed in lost.items() if needed)
        raise InputError(
            f"this job has {what}, which a file cannot hold. "
            f"Repeat the call that started it, with checkpoint={str(path)!r}."
            + " To amend it, give resume the solver as method, and all constraints."
            * bool(changes)
        )
    fun = _stored_objective(objective, path) if fun is None else fun
    keywords = Description.among(job) | Limits.among(record.launch.get("limits", {}))
    if is_python and not (isinstance(fun, str) and ":" not in fun):
        keywords |= {key: objective[key] for key in ("jac", "vectorized")}
        keywords["args"] = tuple(objective["args"])
    space = Space.from_description(job)
    return keywords | {
        "fun": fun,
        "objective": dict(goal) if isinstance(goal := job.get("goal"), list) else goal,
        "bounds": space,
        "candidates": Candidates.from_description(job) if job.get("candidates") else None,
        "constraints": job["constraints"],
        "folder": objective.get("folder"),
        "x0": [space.labels(np.array(x, dtype=float)) for x in job["x0"]] or None,
    }


def _has_functions(constraints: list[Any]) -> bool:
    return any(not isinstance(each, str) for each in constraints)


def _replaces_functions(constraints: Any) -> bool:
    """Written constraints replace only written ones; an empty list drops all."""
    given = listed(constraints)
    return constraints is not None and (not given or _has_functions(given))


def _stored_objective(objective: dict[str, Any], path: Path) -> Any:
    match objective:
        case {"kind": "formula", "formula": text} | {"kind": "catalogue", "name": text}:
            return text
        case {"kind": "python", "reference": text}:
            return text
        case {"kind": "program"}:
            return command_from(objective)
        case {"kind": "manual"}:
            return Manual(objective["jac"])
    raise InputError(
        f"this job's objective, {objective['name']}, cannot be imported. "
        f"Pass it again from Python: cenote.resume({str(path)!r}, fun)."
    )
