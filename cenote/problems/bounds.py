"""One variable's bounds, in each form in which users write them and job files hold them."""

import ast
import contextlib
import csv
import math
import re
import warnings
from collections.abc import Iterator, Mapping, MappingView, Set
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from cenote.checks import flag, require_known
from cenote.errors import CenoteWarning, InputError, brief, suggest
from cenote.problems.choice_labels import is_plain, labelled
from cenote.problems.part_series import SERIES, part_value, values_between
from cenote.problems.variables import (
    MAX_MAGNITUDE,
    Integer,
    Label,
    Listed,
    Logarithmic,
    LogStepped,
    Named,
    Part,
    Stepped,
    Variable,
    is_real,
)

MAX_CHOICES = 1000
TEXT_FORMS = (
    "x=LOW:HIGH, x=0:inf, n=1:20:int, x=1e-6:1:log, x=0:6:step=0.25, R=1k:47k:E24 or kind=red,blue"
)
_CONDITIONAL = re.compile(r"(?P<bounds>.*?[:,].*?)\s+when\s+(?P<when>.*=.*)")
_KINDS = {kind.word: kind for kind in (Integer, Logarithmic)}


@dataclass(frozen=True, init=False, repr=False)
class Choice:
    """A variable that takes one of these values.

    Numbers keep their order. Names have none, and neither has anything else: tuples, classes,
    functions. A job file holds only their labels. `when` is as in a `Range`.

    Examples:
        >>> Choice("rbf", "poly"), Choice(12, 6, 8), Choice((64,), (64, 32))
        (Choice('rbf', 'poly'), Choice(6, 8, 12), Choice((64,), (64, 32)))
    """

    values: tuple[Any, ...]
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __init__(self, *values: Any, when: Mapping[str, Any] | None = None) -> None:
        object.__setattr__(self, "when", when)
        if len(values) == 1 and isinstance(values[0], list | tuple | range | np.ndarray):
            values = tuple(values[0][: MAX_CHOICES + 1])
        elif len(values) == 1 and _is_collection(values[0]):
            raise InputError(f"a Choice got {brief(values[0])}. Give its items as a list.")
        if not 0 < len(values) <= MAX_CHOICES:
            raise InputError(
                f"a Choice takes 1 to {MAX_CHOICES:,} values. For more, use Range with a step."
            )
        values = tuple(each.item() if isinstance(each, np.generic) else each for each in values)
        for each in filter(is_plain, values):
            most = {int: 2**53, float: MAX_MAGNITUDE}.get(type(each))
            is_name = isinstance(each, str) and each.isprintable()
            if not (is_name or isinstance(each, bool | None) or (most and abs(each) <= most)):
                raise InputError(
                    f"a choice is {brief(each)}, but a name must be printable and a number finite. "
                    "Give it a name, and look that up in the objective."
                )
        is_ordered = _are_numbers(values)
        keys = values if is_ordered else [_identity(each) for each in values]
        if len(set(keys)) < len(values):
            raise InputError(f"the choices {brief(values)} hold one twice. Give each once.")
        object.__setattr__(self, "values", tuple(sorted(values)) if is_ordered else values)

    def __repr__(self) -> str:
        condition = f", when={self.when!r}" * (self.when is not None)
        return f"Choice({', '.join(map(repr, self.values))}{condition})"


def _is_collection(given: Any) -> bool:
    return isinstance(given, Set | MappingView | Iterator) or hasattr(type(given), "to_numpy")


def _are_numbers(values: tuple[Any, ...]) -> bool:
    return all(is_real(each) and is_plain(each) for each in values)


def _identity(value: Any) -> Any:
    return str(value) if is_plain(value) or type(value) is tuple else id(value)


@dataclass(frozen=True)
class Range:
    """A variable from `low` to `high`; None is no bound.

    With a `step` it takes only `low`, `low + step` and so on, as an `int` if those are whole.
    With `log` it is searched evenly in its logarithm. With `when={"kernel": ["poly", "rbf"]}` it
    applies, and is passed, only where that choice has one of those values.

    Examples:
        >>> import cenote
        >>> cenote.minimize("(wall - 0.3)^2", {"wall": Range(0, 1, step=0.125)}).params
        {'wall': 0.25}
    """

    low: float | None
    high: float | None
    _: KW_ONLY
    step: float | None = None
    log: bool = False
    when: Mapping[str, Any] | None = field(default=None, hash=False)


def variable_from(name: Any, side: Any) -> Variable:
    if not (isinstance(name, str) and name.isprintable() and name.strip()):
        raise InputError(f"a variable's name must be printable text, not {brief(name)}.")
    if isinstance(side, Variable):
        return side
    if isinstance(side, Mapping) and side.keys() == {"bounds", "when"}:  # as it is stored
        when: Any = tuple((parent, tuple(labels)) for parent, labels in side["when"])
        return replace(_unconditional(name, side["bounds"]), when=when)
    when = side.when if isinstance(side, Choice | Range) else None
    if isinstance(side, Mapping):
        when = (side := dict(side)).pop("when", None)
    elif isinstance(side, str) and (found := _CONDITIONAL.fullmatch(side)):
        side, when = found["bounds"], _condition_from(name, found["when"])
    variable = _unconditional(name, side)
    return variable if when is None else replace(variable, when=when or [])


def _condition_from(name: str, text: str) -> dict[str, list[str]]:
    when = {}
    for test in re.split(r"\s+and\s+(?=[^=,]+=)", text):
        parent, _, values = (each.strip(" =") for each in test.partition("="))
        if not values or parent in when or parent.endswith(("!", "<", ">")):
            raise InputError(
                f"the condition of {name} is {brief(text)}, but must have the form "
                "'when kernel=poly,rbf', or 'when kernel=poly and scaled=True'."
            )
        when[parent] = [each.strip("'") for each in _items(values)]
    return when


def _items(text: str) -> list[str]:
    (items,) = csv.reader([" ".join(text.removesuffix(",").splitlines())], skipinitialspace=True)
    return [each.strip() for each in items]


def _unconditional(name: str, side: Any) -> Variable:
    if isinstance(side, str):
        side = _from_text(name, side)
    elif isinstance(side, Mapping) and side.keys() == {"names"}:
        return Label(name, 0.0, len(side["names"]) - 1.0, tuple(side["names"]))
    elif isinstance(side, Mapping) and side.keys() & {"literals", "objects"}:
        return _from_labels(name, side)
    elif isinstance(side, Mapping):
        side = _from_table(name, dict(side))
    if isinstance(side, Choice):
        return _from_choices(name, side.values)
    low, high, step, words = _parts(name, side)
    for word in words:
        if word not in (known := [*_KINDS, *SERIES]):
            raise InputError(f"unknown scale {brief(word)} for {name}. {suggest(word, known)}")
        if word in SERIES:
            return _from_series(name, word, low, high, is_alone=step is None and len(words) == 1)
    if "int" in words:
        Integer(name, low, high)  # which checks them
        if not (step or 1.0).is_integer():
            raise InputError(f"{name} is an integer, so its step must be whole, not {step:g}.")
        step = 1.0 if step is None else step
    if step is None:
        return (_KINDS[words[0]] if words else Variable)(name, low, high)
    stepped = (LogStepped if "log" in words else Stepped)(name, low, high, step)
    is_integer = step == 1 and "log" not in words and isinstance(stepped.value(0.0), int)
    return Integer(name, stepped.low, stepped.high) if is_integer else stepped


def _from_choices(name: str, values: tuple[Any, ...]) -> Variable:
    if _are_numbers(values):
        return Listed(name, float(values[0]), float(values[-1]), values)
    pairs = zip(labels := labelled(values), values, strict=True)
    objects = {label: each for label, each in pairs if not is_plain(each)}
    return Named(name, 0.0, len(values) - 1.0, labels, labels=tuple(objects), objects=objects)


def _from_labels(name: str, stored: Mapping[str, Any]) -> Named:
    values, literals = tuple(stored["choices"]), stored.get("literals", [])
    labels = tuple(each for each in values if each in (*literals, *stored.get("objects", ())))
    try:
        objects = {label: ast.literal_eval(label) for label in literals}
    except (SyntaxError, ValueError) as error:
        raise InputError(f"the choices of {name} cannot be read: {error}.") from None
    return Named(name, 0.0, len(values) - 1.0, values, labels=labels, objects=objects)


def _from_series(name: str, series: str, low: float, high: float, *, is_alone: bool) -> Part:
    if not is_alone:
        raise InputError(f"{name} takes the values of {series}, so leave out any step or scale.")
    if len(values := values_between(name, series, low, high)) > MAX_CHOICES:
        raise InputError(
            f"{name} has {len(values):,} values of {series}, and the limit is {MAX_CHOICES:,}. "
            "Narrow its bounds."
        )
    return Part(name, values[0], values[-1], tuple(values), series)


def _parts(name: str, side: Any) -> tuple[float, float, float | None, list[str]]:
    """The bounds, the step and the words of a `Range` or a tuple."""
    rest: list[Any]
    try:
        if isinstance(side, Range):
            step = None if side.step is None else float(side.step)
            first, second, *rest = side.low, side.high, *["log"] * flag("log", side.log)
        else:
            step, (first, second, *rest) = None, side
        low = -math.inf if first is None else float(first)
        high = math.inf if second is None else float(second)
        words = ["int" if each is int else each for each in rest if each != ""]
        if not all(isinstance(word, str) for word in words):
            raise TypeError
        for word in [word for word in words if word.startswith("step=")]:
            step = float(word.removeprefix("step="))
            words.remove(word)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"the bounds of {name} are {brief(side)}, but must be (low, high), (low, high, 'int'), "
            "(low, high, 'log'), Range(low, high, step=...) or Choice(a, b, ...)."
        ) from None
    return low, high, step, words


def _from_text(name: str, text: str) -> Any:
    """As after -b name=."""
    if "," in text or text.startswith('"'):
        # With a comma, 1,5:2,5 is still a range, in which the decimal mark is wrong.
        is_range = ":" in text and re.fullmatch(r"[-+\d.,eE\s]*:[-+\d.,eE\s]*(?::.*)?", text)
        if all(items := _items(text)) and items and not is_range:
            _warn_of_split_name(name, text)
            _warn_of_brackets(name, items)
            return Choice(*map(_literal, items))
    elif ":" in text:
        low, high, *words = (each.strip() for each in text.split(":"))
        read = float if SERIES.keys().isdisjoint(words) else part_value
        with contextlib.suppress(ValueError):
            return [read(low) if low else None, read(high) if high else None, *words]
    raise InputError(f"the bound {brief(f'{name}={text}')} must have the form {TEXT_FORMS}.")


def _warn_of_split_name(name: str, text: str) -> None:
    if '"' not in text and (
        found := re.search(r"(?:^|(?<=,))(?:(?:\d+|N),)+(?:\d+|N)-[^\W\d][^,]*", text)
    ):
        quoted = text.replace(found[0], f'"{found[0]}"')
        message = f"{found[0]} is read as several choices. For one, quote it: '{name}={quoted}'."
        warnings.warn(message, CenoteWarning, stacklevel=2)


def _warn_of_brackets(name: str, items: list[str]) -> None:
    first, last = items[0], items[-1]
    if first[0] + last[-1] in ("[]", "()", "{}") and last[-1] not in first:
        message = f"{name} has the choices {brief(first)} to {brief(last)}. Leave out the brackets."
        warnings.warn(message, CenoteWarning, stacklevel=2)


def _literal(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError, OverflowError):
            if math.isfinite(number := kind(text)):
                return number
    return {"True": True, "False": False, "None": None}.get(text, text)


def _from_table(name: str, table: dict[str, Any]) -> Choice | Range:
    require_known(table, ("choices",) if "choices" in table else ("low", "high", "step", "log"))
    if "choices" not in table:
        return Range(table.pop("low", None), table.pop("high", None), **table)
    if not isinstance(table["choices"], list):
        raise InputError(
            f"the choices of {name} are {brief(table['choices'])}, but must be a list."
        )
    return Choice(table["choices"])
