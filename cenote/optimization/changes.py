"""How two descriptions of a job differ where a resume can amend it, in words and as that resume."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cenote.jobs.identity.comparison import same
from cenote.problems.goals import goals_in
from cenote.problems.space import Space
from cenote.problems.variables import Variable

Stored = Mapping[str, Any]
_AMENDABLE = ("variables", "bounds", "constraints", "allowed", "goal", "method", "options", "batch")
# These change with the others.
_FOLLOWING = ("scalar", "solver", "x0", "starts", "keep_feasible", "default_sense")


def amendable_keys(stored: Stored, given: Stored) -> list[str]:
    is_formula = stored["objective"]["kind"] == given["objective"]["kind"] == "formula"
    has_senses = "roots" not in (stored["sense"], given["sense"])
    return [
        *_AMENDABLE,
        *_FOLLOWING,
        *["objective"] * is_formula,
        *["sense"] * has_senses,
        *["profile"] * ("profile" in given),
    ]


def phrases(stored: Stored, given: Stored, was: Mapping[str, Any]) -> Iterator[str]:
    for before, after in _changed_variables(stored, given):
        if before is None:
            earlier = f", and was {was[after.name]}" if after.name in was else ""
            yield f"{after.name} is new, with {_range(after)}{earlier}"
        else:
            yield f"{after.name} changed from {_range(before)} to {_range(after)}"
    parts = {
        "the objective": lambda job: " and ".join(_formulas(job, stored, given)),
        "the constraints": _constraints,
        "allowed": _allowed,
        "the method": _method,
    }
    for label, stated in parts.items():
        if stated(stored) != stated(given):
            yield f"{label} changed from {stated(stored)} to {stated(given)}"
    if not same(stored["constraints"], given["constraints"]) and _constraints(
        stored
    ) == _constraints(given):
        yield "a constraint function changed"
    for key in ("batch", "starts", "profile"):
        if stored.get(key) != given.get(key):
            yield f"{key} changed from {stored[key]} to {given[key]}"


def amending_resume(stored: Stored, given: Stored, keys: Sequence[str], path: Path) -> str | None:
    """The command and the call that make these changes; None if a resume cannot."""
    names = stored["variables"]
    follows = {"scalar": "variables", "x0": "bounds", "starts": "method", "solver": "method"}
    follows |= {"keep_feasible": "constraints"}
    is_able = set(keys) <= set(amendable_keys(stored, given)) and set(names) <= set(
        given["variables"]
    )
    if (
        not is_able
        or (given.get("candidates") and "bounds" in keys)
        or any(key in follows and follows[key] not in keys for key in keys)
    ):
        return None
    words, call = ["cenote", "resume", str(path)], {}
    changed = list(_changed_variables(stored, given))
    new = [after.name for before, after in changed if before is None]
    if "variables" in keys and not new:  # only their order differs
        return None
    if changed:
        words += [word for _, each in changed for word in ("-b", f"{each.name}={each.statement()}")]
        call["bounds"] = f"{{{', '.join(f'{e.name!r}: {_in_python(e)}' for _, e in changed)}}}"
    if new:
        words += [word for name in new for word in ("--was", f"{name}=VALUE")]
        call["was"] = f"{{{', '.join(f'{name!r}: VALUE' for name in new)}}}"
    if "constraints" in keys:
        texts = [each for each in given["constraints"] if isinstance(each, str)]
        words += [word for text in texts or [""] for word in ("-c", text)]
        call["constraints"] = repr(texts) if texts == given["constraints"] else "..."
    if "allowed" in keys:
        is_written = not isinstance(rule := given["allowed"] or "", dict)
        words += ["--allowed", rule if is_written else "FORMULA"]
        call["allowed"] = repr(rule) if is_written else "..."
    if not {"objective", "goal", "sense"}.isdisjoint(keys):
        texts = _formulas(given, stored, given)
        words += [word for text in texts for word in ("--objective", text)]
        call["objective"] = repr(texts if len(texts) > 1 else texts[0])
    for key in (key for key in ("method", "batch") if key in keys):
        words, call[key] = [*words, f"--{key}", str(given[key])], repr(given[key])
    if "profile" in keys:
        words += ["--profile" if given["profile"] else "--no-profile"]
        call["profile"] = repr(given["profile"])
    if "options" in keys and (given["options"] or "method" not in keys):
        pairs = [f"{name}={value}" for name, value in given["options"].items()]
        words += [word for pair in pairs or [""] for word in ("-o", pair)]
        call["options"] = repr(given["options"])
    is_lost = given["objective"]["kind"] == "python" and "reference" not in given["objective"]
    arguments = [repr(str(path)), *["fun"] * is_lost, *(f"{k}={v}" for k, v in call.items())]
    return f"{shlex.join(words)} (in Python, cenote.resume({', '.join(arguments)}))"


def _changed_variables(stored: Stored, given: Stored) -> Iterator[tuple[Variable | None, Variable]]:
    old = {each.name: each for each in Space.from_description(stored).variables}
    for each in Space.from_description(given).variables:
        if (before := old.get(each.name)) is None or before.described() != each.described():
            yield before, each


def _range(variable: Variable) -> str:
    return (
        f"{variable.label(variable.low)} (fixed)" if variable.count == 1 else variable.statement()
    )


def _in_python(variable: Variable) -> str:
    match variable.described():
        case {"choices": choices}:
            return f"cenote.Choice({', '.join(map(repr, choices))})"
        case [low, high, *words]:
            ends = (f"{end:.15g}" if abs(end) < float("inf") else "None" for end in (low, high))
            return f"({', '.join([*ends, *map(repr, words)])})"
    return repr(variable.statement())


def _formulas(job: Stored, *compared: Stored) -> list[str]:
    """With their senses, unless those are all the same."""
    senses = {goal.sense for each in compared for goal in goals_in(each)}
    senses.update(filter(None, (each.get("default_sense") for each in compared)))
    return [f"{each.sense}:" * (len(senses) > 1) + each.name for each in goals_in(job)]


def _constraints(job: Stored) -> str:
    texts = (
        " ".join(each.split()) if isinstance(each, str) else "a function"
        for each in job["constraints"]
    )
    return " and ".join(texts) or "none"


def _allowed(job: Stored) -> str:
    rule = job.get("allowed") or "everything"
    return " ".join(rule.split()) if isinstance(rule, str) else f"the function {rule['name']}"


def _method(job: Stored) -> str:
    options = ", ".join(f"{name}={value}" for name, value in job["options"].items())
    return f"{job['method']}{f' ({options})' * bool(options)}"
