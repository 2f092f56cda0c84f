"""Rebuilding a job from what its file says."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cenote.engine.session import Limits
from cenote.errors import InputError, JobFileError
from cenote.jobs.checks import checked_limits
from cenote.jobs.optimization import Optimization, build_optimization
from cenote.problems.problem import Manual, build_problem
from cenote.problems.programs import Command
from cenote.problems.space import Space
from cenote.result import Result, result_from
from cenote.store.record import Record


@contextlib.contextmanager
def understood(path: Path) -> Iterator[None]:
    """Report sound frames whose contents make no sense as a fault of the file."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise JobFileError(
            f"{path} does not describe a job that this cenote understands "
            f"({type(error).__name__}: {error}), and was left as it is."
        ) from None


def is_forecast(record: Record) -> bool:
    return bool(record.header["job"].get("kind") == "forecast")


def is_manual(record: Record) -> bool:
    objective = record.header["job"].get("objective")
    return isinstance(objective, dict) and objective.get("kind") == "manual"


def stored_result(record: Record, path: Path) -> Result:
    with understood(path):
        return result_from(record, path)


def stored_limits(record: Record, path: Path, **changes: Any) -> Limits:
    """The limits of the latest launch, with those of `changes` that are not None."""
    given = {name: value for name, value in changes.items() if value is not None}
    with understood(path):
        return checked_limits(**{**record.launch.get("limits", {}), **given})


def stored_optimization(record: Record, path: Path, fun: Any = None) -> Optimization:
    """The job in a record. This imports the objective, unless `fun` stands in for it."""
    job = record.header["job"]
    with understood(path):
        space, objective = Space.from_description(job), job["objective"]
        is_python = objective["kind"] == "python"
        lost = {
            "its own solver": job["solver"],
            "constraint functions": any(not isinstance(each, str) for each in job["constraints"]),
            "args": is_python and isinstance(objective["args"], str),
            "a jac function": is_python and isinstance(objective["jac"], dict),
        }
        if any(lost.values()):
            what = " and ".join(name for name, needed in lost.items() if needed)
            raise InputError(
                f"this job has {what}, which a file cannot hold. "
                f"Repeat the call that started it, with checkpoint={str(path)!r}."
            )
        fun = _stored_objective(objective, path) if fun is None else fun
        convention = {}
        if is_python and not (isinstance(fun, str) and ":" not in fun):
            convention = {key: objective[key] for key in ("jac", "vectorized")}
            convention["args"] = tuple(objective["args"])
        settings = {key: job[key] for key in ("method", "options", "starts", "seed")}
        sense, x0 = job["sense"], job["x0"] or None
    problem = build_problem(
        fun, space, constraints=job["constraints"], folder=objective.get("folder"), **convention
    )
    return build_optimization(problem, sense, x0=x0, **settings)


def _stored_objective(objective: dict[str, Any], path: Path) -> Any:
    match objective:
        case {"kind": "formula", "formula": text} | {"kind": "catalogue", "name": text}:
            return text
        case {"kind": "python", "reference": text}:
            return text
        case {"kind": "program"}:
            return Command(objective["command"], scratch=objective["scratch"])
        case {"kind": "manual"}:
            return Manual(objective["jac"])
    raise InputError(
        f"this job's objective, {objective['name']}, cannot be imported. "
        f"Pass it again from Python: cenote.resume({str(path)!r}, fun)."
    )
