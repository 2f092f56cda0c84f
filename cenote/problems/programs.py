"""Programs as objectives: the words that start one, with no shell, and what it may print."""

import contextlib
import difflib
import json
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.problems.readings import EvaluationError
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^\W\d][\w.-]*)\}")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dDqQ]|(?=[-+]\d{3}$))")
_JSON_KEYS = ("value", "constraints", "equalities", "gradient")


@dataclass(frozen=True)
class Command:
    """A program to use as the objective, with `{name}` where each variable's value goes.

    The last line that it prints is the value. With `scratch`, each evaluation runs in a
    new, empty folder.

    >>> Command("simulate --rate {rate}", scratch=True).line
    'simulate --rate {rate}'
    """

    line: str
    _: KW_ONLY
    scratch: bool = False


class Program:
    vectorized = has_gradient = False

    def __init__(self, command: Command, space: Space, folder: str | None = None) -> None:
        self._command, self._space, self._folder = command, space, folder or os.getcwd()
        try:
            self._words = shlex.split(command.line)
        except ValueError as error:
            raise InputError(f"cannot split the command {brief(command.line)}: {error}.") from None
        _check_placeholders(self._words, space.names)
        if command.scratch:  # the program starts elsewhere, so files need their full paths
            self._words = [self._located(word, index) for index, word in enumerate(self._words)]

    def describe(self) -> dict[str, Any]:
        line, scratch = self._command.line, self._command.scratch
        return {"kind": "program", "command": line, "scratch": scratch, "folder": self._folder}

    def require_executable(self) -> None:
        name = self._words[0]
        if not shutil.which(os.path.join(self._folder, name) if os.sep in name else name):
            raise InputError(
                f"the program {brief(name)} is not found, or may not be run. "
                "Give its path, as in ./simulate, or start with its interpreter."
            )

    def arguments(self, point: Array) -> list[str]:
        pairs = zip(self._space.variables, point.tolist(), strict=True)
        texts = {variable.name: variable.text(value) for variable, value in pairs}
        return [
            _PLACEHOLDER.sub(lambda match: texts[match[1]] if match[1] else match[0][0], word)
            for word in self._words
        ]

    def working_folder(self) -> contextlib.AbstractContextManager[str]:
        if self._command.scratch:
            return tempfile.TemporaryDirectory(prefix="cenote-", ignore_cleanup_errors=True)
        return contextlib.nullcontext(self._folder)

    def outputs(self, last_line: str) -> Outputs:
        return _outputs(last_line.strip(), self._space.dimension)

    def _located(self, word: str, index: int) -> str:
        path = Path(self._folder, word)
        looked_up = index == 0 and os.sep not in word
        return str(path) if not looked_up and os.path.isfile(path) else word


def _check_placeholders(words: Sequence[str], names: Sequence[str]) -> None:
    used = [name for word in words for name in _PLACEHOLDER.findall(word) if name]
    for name in used:
        if name not in names:
            raise InputError(
                f"the command has {{{name}}}, but no variable has that name. "
                f"{suggest(name, names)} For a plain brace, double it."
            )
    for name in names:
        if name not in used:
            raise InputError(f"the command never uses {name}. Put {{{name}}} where its value goes.")


def _refuse_misspelt_keys(fields: dict[str, Any]) -> None:
    """Other keys are the program's own business, but a slip would drop a constraint in silence."""
    absent = [key for key in _JSON_KEYS if key not in fields]
    for key in fields:
        if close := difflib.get_close_matches(key.lower(), absent, 1, 0.85):
            raise EvaluationError(f"the program gave the key {key!r}. Did you mean {close[0]!r}?")


def _outputs(line: str, dimension: int) -> Outputs:
    try:
        if not line.startswith("{"):
            return Outputs(np.array([float(_FORTRAN_EXPONENT.sub("e", line))]))
        fields = json.loads(line)
        _refuse_misspelt_keys(fields)
        if "value" not in fields:
            raise ValueError
        if re.search("true|false", json.dumps([fields.get(key) for key in _JSON_KEYS[1:3]])):
            raise EvaluationError(
                "a constraint is true or false, but must be a number: <= 0 if met"
            )
        value, below, zero, gradient = (
            np.array(fields.get(key, []), dtype=float).ravel() for key in _JSON_KEYS
        )
        # Slopes of the objective alone are of no use to a constrained search.
        if kinds := "<" * len(below) + "=" * len(zero):
            return Outputs(value.reshape(1), np.concatenate([below, zero])[None], kinds=kinds)
        gradients = gradient.reshape(1, dimension) if len(gradient) else None
        return Outputs(value.reshape(1), gradients=gradients)
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise EvaluationError(
            f"the program's last line is {brief(line)}, not a number or JSON such as "
            f'{{"value": 1.5, "constraints": [-0.2], "gradient": [{dimension} numbers]}}'
        ) from None
