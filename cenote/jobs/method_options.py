"""Finding a method, and checking its options against the registry."""

import math
from collections.abc import Mapping
from typing import Any

from cenote import checks
from cenote.errors import InputError, brief, suggest
from cenote.signatures import signature_of
from cenote.solvers.registry import METHODS, Method, Option


def find_method(method: Any) -> Method:
    """A method by its name, or one that wraps the user's own generator function."""
    if callable(method):
        for known in METHODS.values():
            if known.solve is method:
                return known
        name = getattr(method, "__name__", type(method).__name__)
        able: dict[str, Any] = dict.fromkeys(
            ("integers", "start", "batches", "noise", "keeps_box"), True
        )
        return Method(name, method, "your own solver", constraints="own", **able)
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"unknown method {brief(method)}. {suggest(str(method), METHODS)}")
    return METHODS[method]


def is_custom(method: Method) -> bool:
    return METHODS.get(method.name) is not method


def checked_options(method: Method, options: Any) -> dict[str, Any]:
    """Options with their types and ranges checked. Text is read as the option's type."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"options is {brief(options)}, but must be a mapping of names to values.")
    options = dict(options or {})
    if is_custom(method):
        try:
            signature_of(method.solve).bind(None, **options)
        except TypeError as error:
            raise InputError(f"{method.name} must take a task and its options: {error}.") from None
        return dict(options)
    for name in options:
        if name not in method.options:
            advice = suggest(str(name), method.options)
            raise InputError(f"unknown option {brief(name)} for {method.name}. {advice}")
    checked = {name: _checked(name, value, method.options[name]) for name, value in options.items()}
    return {name: value for name, value in checked.items() if value != method.options[name].default}


def _checked(name: str, value: Any, option: Option) -> Any:
    label = f"the option {name}"
    if value is None and option.default is None:
        return None
    if option.choices:
        return checks.one_of(label, value, option.choices)
    if option.kind is bool:
        words = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
        if str(value).lower() not in words:
            raise InputError(f"{label} is {brief(value)}, but must be true or false.")
        return words[str(value).lower()]
    if isinstance(value, str):
        try:
            value = int(value) if value.lstrip("-").isdigit() else float(value)
        except ValueError:
            raise InputError(f"{label} is {brief(value)}, but must be a number.") from None
    if option.kind is int:
        return checks.whole(label, value, int(option.least), int(min(option.most, 2**62)))
    number = checks.finite(label, value)
    if not option.least <= number <= option.most or (option.positive and number <= 0):
        rule = "above 0" if option.positive else f"at least {option.least:g}"
        if option.most < math.inf:
            rule += f" and at most {option.most:g}"
        raise InputError(f"{label} is {brief(value)}, but must be {rule}.")
    return number
