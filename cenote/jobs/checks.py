"""Checks on single settings, each with a message that gives the value and the rule."""

import math
import numbers
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from cenote.engine.session import Limits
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


def seconds(name: str, value: Any) -> float | None:
    """A positive duration, as seconds or as text with a unit."""
    if value is None:
        return None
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


def checked_limits(
    max_evals: Any = None,
    max_time: Any = None,
    target: Any = None,
    on_error: Any = "raise",
    timeout: Any = None,
    retries: Any = 0,
) -> Limits:
    return Limits(
        max_evals=None if max_evals is None else whole("max_evals", max_evals, 1),
        max_time=seconds("max_time", max_time),
        target=None if target is None else finite("target", target),
        on_error=one_of("on_error", on_error, ("raise", "skip")),
        timeout=seconds("timeout", timeout),
        retries=whole("retries", retries, 0, 1000),
    )


def as_path(given: Any, what: str = "checkpoint") -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"{what} is {brief(given)}, but must be the path of a file.")
    try:
        os.fsencode(given)
    except UnicodeEncodeError:
        raise InputError(
            f"{what} is {brief(given)}, which this locale cannot spell. Set LC_ALL=C.UTF-8."
        ) from None
    return Path(os.path.expanduser(given))
