"""The tables that the commands print."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cenote.problems import catalogue
from cenote.problems.space import Space
from cenote.report.text import aligned, estimate, number
from cenote.solvers.registry import Method

Facts = Sequence[dict[str, Any]]


def jobs(summaries: Facts) -> str:
    if not summaries:
        return "There are no jobs in this folder."
    rows = [["id", "state", "evaluations", "best", "method", "objective"]]
    for job in summaries:
        reason = "" if job["status"] in (None, job["state"]) else f" ({job['status']})"
        if "front" in job:
            best = f"front of {job['front']:,}"
        else:
            best = "" if job["fun"] is None or math.isnan(job["fun"]) else number(job["fun"])
        count = "" if job["nfev"] is None else f"{job['nfev']:,}"
        what = " ".join((job["error"] or f"{job['sense'] or ''} {job['objective']}").split())
        what = what if len(what) <= 60 else what[:57] + "..."
        rows.append([job["id"], job["state"] + reason, count, best, job["method"] or "", what])
    return aligned(rows, right=(2,))


def pending(space: Space, points: Sequence[Any]) -> str:
    rows = [
        [str(point.id), *(str(at).removesuffix(".0") for at in space.cells(point.x, ""))]
        for point in points
    ]
    return aligned([["id", *space.names], *rows])


def prediction(row: Mapping[str, float]) -> str:
    """Each estimate is followed by its standard deviation."""
    names, values = list(row)[::2], list(row.values())
    texts = (
        "cannot be told" if math.isnan(value) else estimate(value, deviation, 10)
        for value, deviation in zip(values[::2], values[1::2], strict=True)
    )
    return aligned([["output", "estimate +/- s.d."], *map(list, zip(names, texts, strict=True))])


def method_facts(method: Method) -> dict[str, Any]:
    options = {
        name: {
            "type": each.kind.__name__,
            "default": each.default,
            "choices": each.choices,
            "help": each.help,
        }
        for name, each in method.options.items()
    }
    abilities: dict[str, Any] = {
        key: bool(getattr(method, key))
        for key in (
            "constraints",
            "integers",
            "start",
            "batches",
            "noise",
            "fronts",
            "regions",
            "prunes",
            "one_variable",
        )
    }
    abilities["asynchronous"] = method.side_rule is not None
    most = method.most_variables
    abilities["most_variables"] = most if most < math.inf else None
    return {"name": method.name, "summary": method.summary, **abilities, "options": options}


def methods(facts: Facts) -> str:
    """Several in brief, or one in full."""
    if len(facts) > 1:
        rows = [[each["name"], each["summary"], ", ".join(each["options"])] for each in facts]
        advice = "`cenote methods NAME` explains a method's options."
        return f"{aligned([['method', 'what it is', 'options'], *rows])}\n\n{advice}"
    (method,) = facts
    abilities = (
        "constraints",
        "integers",
        "start",
        "batches",
        "noise",
        "asynchronous",
        "fronts",
        "regions",
        "prunes",
    )
    takes = [name for name in abilities if method[name]]
    rows = [["option", "values", "default", "meaning"]]
    for name, option in method["options"].items():
        default = "" if option["default"] is None else str(option["default"]).lower()
        rows.append([name, "|".join(option["choices"]) or option["type"], default, option["help"]])
    size = "one variable" if method["one_variable"] else "any number of variables"
    if method["most_variables"]:
        size = f"up to {method['most_variables']:,} variables"
    heading = f"{method['name']}: {method['summary']}\nTakes: {', '.join([size, *takes])}"
    return f"{heading}\n\n{aligned(rows)}" if method["options"] else heading


def problem_facts() -> Facts:
    return [
        {
            "name": entry.name,
            "sense": entry.sense,
            "optimum": entry.optimum,
            "formula": entry.objective if isinstance(entry.objective, str) else None,
            "bounds": dict(entry.bounds),
            "constraints": entry.constraints,
            "source": entry.source,
        }
        for entry in catalogue.entries()
    ]


def problems(facts: Facts) -> str:
    rows = [["problem", "goal", "variables", "constraints", "optimum", "source"]]
    for each in facts:
        counts = str(len(each["bounds"])), str(len(each["constraints"]) or "")
        optimum = "" if each["optimum"] is None else number(each["optimum"], 12)
        rows.append([each["name"], each["sense"], *counts, optimum, each["source"]])
    advice = (
        "Any cluster can be named: lj2d-N or lj3d-N, with -unequal for particles of unequal size."
    )
    return f"{aligned(rows, right=(2, 3))}\n\n{advice}"
