"""Labels for choices that are neither names nor numbers. A job file holds only the label."""

import ast
import enum
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from cenote.errors import printable

_LONGEST = 200  # characters of a label
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")  # which differs from one process to the next


def is_plain(value: Any) -> bool:
    """Whether a job file can hold it as it is."""
    return isinstance(value, str | None) or type(value) in (bool, int, float)


def label_of(value: Any) -> str:
    return printable(" ".join(_spelt(value).split()))[:_LONGEST]


def labelled(values: Sequence[Any]) -> tuple[Any, ...]:
    """With a label in place of each that is not plain. A label that is taken gets a number."""
    taken, found = {str(each) for each in values if is_plain(each)}, []
    for each in values:
        label, count = each if is_plain(each) else label_of(each), 1
        while not is_plain(each) and label in taken:
            label = f"{label_of(each)} {(count := count + 1)}"
        taken.add(str(label))
        found.append(label)
    return tuple(found)


def is_literal(label: str, value: Any) -> bool:
    """Whether the label alone gives the value back, as it does a tuple of numbers."""
    try:
        return type(value) in (tuple, list, dict) and repr(ast.literal_eval(label)) == repr(value)
    except (ValueError, SyntaxError, TypeError):
        return False


def _spelt(value: Any) -> str:
    if type(value) in (tuple, list):
        items = ", ".join(map(_spelt, value))
        return f"[{items}]" if type(value) is list else f"({items}{',' * (len(value) == 1)})"
    if type(value) is dict:
        return "{" + ", ".join(f"{_spelt(key)}: {_spelt(at)}" for key, at in value.items()) + "}"
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(_spelt, value))) + "}"
    if isinstance(value, partial):
        keywords = (f"{key}={_spelt(at)}" for key, at in value.keywords.items())
        return f"{_spelt(value.func)}({', '.join([*map(_spelt, value.args), *keywords])})"
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(name := getattr(value, "__name__", None), str):
        return name
    if repr(value) == object.__repr__(value):
        return type(value).__name__
    return _ADDRESS.sub("", repr(value))
