"""Checks on single settings, each with a message that gives the value and the rule."""

import math
import numbers
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest

_UNITS = {"ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


def whole(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and least <= value <= most and value == int(value)):
        rule = f"from {least:,} to {most:,}" if most < 2**62 else f"of at least {least}"
        raise InputError(f"{name} is {brief(value)}, but must be a whole number {rule}.")
    return int(value)


def finite(name: str, value: Any) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and abs(value) < 1e308):
        raise InputError(f"{name} is {brief(value)}, but must be a finite number.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        close = suggest(str(value), choices)
        raise InputError(
            f"{name} is {brief(value)}, but must be one of {', '.join(choices)}."
            + (f" {close}" if close.startswith("Did") else "")
        )
    return value


def seconds(name: str, value: Any) -> float:
    """A positive duration, as seconds or as text with a unit."""
    number, unit = value, "s"
    if isinstance(value, str):
        number = value.strip().rstrip("mshdin")
        unit = value.strip()[len(number) :] or "s"
    try:
        duration = float(number) * _UNITS[unit]
    except (ValueError, TypeError, KeyError, OverflowError):
        duration = math.nan
    if isinstance(value, bool) or not 0 < duration < 1e9:
        raise InputError(
            f"{name} is {brief(value)}, but must be a positive duration: "
            "seconds, or text such as 90s, 15m, 2h or 3d."
        )
    return duration


def as_path(name: str, given: Any) -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"{name} is {brief(given)}, but must be the path of a file.")
    try:
        os.fsencode(given)
    except UnicodeEncodeError:
        raise InputError(
            f"{name} is {brief(given)}, which this locale cannot spell. Set LC_ALL=C.UTF-8."
        ) from None
    return Path(os.path.expanduser(given))


def as_path_or_table(name: str, given: Any) -> Any:
    """A mapping, a DataFrame and a result with a history stay as they are."""
    is_table = hasattr(given, "keys") or hasattr(type(given), "history")
    return given if is_table else as_path(name, given)


def require_known(table: dict[str, Any], keys: Collection[str]) -> None:
    for key in table:
        if key not in keys:
            raise InputError(f"unknown key {brief(key)}. {suggest(key, keys)}")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {brief(value)}, but must be True or False.")
    return bool(value)
