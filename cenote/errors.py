"""The errors and warnings that are cenote's own."""

import difflib
import importlib
import os
import sys
import traceback
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Something the user gave cannot be used. The message says what, why and how to fix it."""


class JobFileError(InputError):
    """A job file is missing, foreign, damaged, in use, for another job, or cannot be written."""


class SurroundingsError(InputError):
    """No evaluation can be made at any point: a program cannot start, or the workers are gone."""


class CenoteWarning(UserWarning):
    """The work goes on, but not quite as asked."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The sentence that follows the report of an unknown name."""
    known = list(known)
    if close := difflib.get_close_matches(name, known, n=1):
        return f"Did you mean {close[0]!r}?"
    if not known:
        return "There are none."
    return f"Choose from: {', '.join(known[:30])}{', ...' * (len(known) > 30)}."


def brief(value: object, limit: int = 80) -> str:
    """A user's value, quoted and short enough for a message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the '{extra}' extra, and {module.partition('.')[0]} is not installed. "
            f"Run: pip install 'cenote[{extra}]'"
        ) from error


def users_traceback(error: BaseException) -> str:
    """The traceback from the user's code on; all of it if none of the code is the user's."""
    report = traceback.TracebackException.from_exception(error)
    package = os.path.dirname(__file__) + os.sep
    ours = [frame.filename.startswith(package) for frame in report.stack]
    last = max((index for index, own in enumerate(ours) if own), default=-1)
    if last + 1 < len(ours) or getattr(error, "__notes__", None):
        del report.stack[: last + 1]
    return "".join(report.format())


def printable(text: str) -> str:
    """Text that cannot steer a terminal: control characters are spelled out."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)
