"""The objectives of a job: formulas, each with its sense. The code calls such a pair a goal."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from cenote.errors import InputError, brief
from cenote.problems import catalogue
from cenote.problems.output_formulas import VALUE
from cenote.problems.references import is_reference

MOST_OBJECTIVES = 6
_SENSES = {"min": "min", "max": "max", "minimize": "min", "maximize": "max"}
_PREFIX = re.compile(r"\s*(min|max)\s*:(.*)", re.DOTALL)


class Goal(NamedTuple):
    text: str
    sense: str

    @property
    def name(self) -> str:
        return " ".join(self.text.split())

    @property
    def sign(self) -> float:
        return sign_of(self.sense)


def sign_of(sense: str) -> float:
    return -1.0 if sense == "max" else 1.0


def has_sense(text: str) -> bool:
    """Whether it begins as max:stiffness does."""
    return bool(_PREFIX.fullmatch(text))


def goals_from(given: Any, default: str, earlier: Sequence[Goal] = ()) -> list[Goal]:
    """From a formula, a list of them or a mapping of them to senses.

    One that states no sense keeps that of an `earlier` goal, or else gets the `default`.
    """
    if isinstance(given, Mapping):
        pairs = [(text, _sense(text, sense)) for text, sense in given.items()]
    else:
        pairs = [(text, "") for text in (given if isinstance(given, list | tuple) else [given])]
    if not (pairs and all(isinstance(text, str) for text, _ in pairs)):
        raise InputError(
            f"objective is {brief(given)}, but must be a formula, a list of formulas, or a mapping "
            "such as {'mass': 'min', 'stiffness': 'max'}."
        )
    senses, goals = {each.name: each.sense for each in earlier}, []
    for text, sense in pairs:
        if not sense and (match := _PREFIX.fullmatch(text)):
            sense, text = match[1], match[2].strip()
        goal = Goal(text, sense)
        goals.append(Goal(text, sense or senses.get(goal.name, default)))
    return goals


def with_goals(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A job's keywords, with `objective` as one formula or as several goals, and their sense.

    A formula in place of the function is the first objective. The job's sense is its first goal's.
    """
    fun, objective = keywords.get("fun"), keywords.get("objective")
    sense = keywords.get("sense", "min")
    is_listed = bool(fun) if isinstance(fun, list | tuple | Mapping) else False
    if not (is_listed or _is_formula(fun, keywords.get("bounds"))):
        first = []
    elif is_listed or objective is not None or has_sense(str(fun)):
        first = goals_from(fun, sense)
    else:
        return dict(keywords)
    others = [] if objective is None else goals_from(objective, sense)
    goals = [each for each in first if each.name not in {e.name for e in others}] + others
    if not goals:
        return dict(keywords)
    _require_usable(goals, sense)
    formulas: list[Goal] | str | None = goals if len(goals) > 1 else goals[0].text
    if first or fun is None:
        fun, formulas = goals[0].text, goals if len(goals) > 1 else None
    default = keywords.get("default_sense") or sense
    return dict(keywords) | {
        "fun": fun,
        "objective": formulas,
        "sense": goals[0].sense,
        "default_sense": None if default == goals[0].sense else default,
    }


def goals_in(job: Mapping[str, Any]) -> list[Goal]:
    """Those of a job's description."""
    if isinstance(stated := job.get("goal"), list):
        return [Goal(*each) for each in stated]
    return [Goal(stated or job["objective"].get("formula") or VALUE, job["sense"])]


def has_several_goals(job: Mapping[str, Any]) -> bool:
    return len(goals_in(job)) > 1


def earlier_goals(job: Mapping[str, Any]) -> list[Goal]:
    """All that the job has had, with the present ones last."""
    return [*map(Goal._make, job.get("senses", {}).items()), *goals_in(job)]


def _is_formula(fun: Any, bounds: Any) -> bool:
    if not isinstance(fun, str) or is_reference(fun):
        return False
    return (isinstance(bounds, dict) and fun in bounds) or not catalogue.find(fun)


def _sense(text: Any, given: Any) -> str:
    if not isinstance(given, str) or given not in _SENSES:
        raise InputError(
            f"the objective {brief(text)} has the sense {brief(given)}, but must have 'min' or "
            "'max'."
        )
    return _SENSES[given]


def _require_usable(goals: Sequence[Goal], sense: str) -> None:
    if sense == "roots" and (len(goals) > 1 or goals[0].sense != sense):
        raise InputError("roots finds the zeros of one formula. Give one, with no min or max.")
    if len(goals) > MOST_OBJECTIVES:
        raise InputError(
            f"there are {len(goals):,} objectives, and the limit is {MOST_OBJECTIVES}. With more, "
            "nearly every point is on the front. Turn some into constraints, or add some up."
        )
    names = [each.name for each in goals]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"the objective {brief(name)} is given twice. Give it once.")
