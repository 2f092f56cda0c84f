"""What a program's output ends with: its value, or its residuals."""

import contextlib
import difflib
import json
import re
from typing import Any

import numpy as np

from cenote.errors import brief
from cenote.problems.programs.output_grammar import PLAIN_NUMBER, number
from cenote.problems.programs.output_tables import tables_in
from cenote.problems.residuals import KEY
from cenote.problems.return_values import EvaluationError
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs

JSON_KEYS = ("value", "constraints", "equalities", "gradient")
_NUMBER = re.compile(PLAIN_NUMBER)


def stated_outputs(line: str, dimension: int) -> Outputs | None:
    """From a last line that is a number, or JSON with a value; else None."""
    if not line.startswith("{"):
        return Outputs(np.array([number(line)])) if _NUMBER.fullmatch(line) else None
    try:
        if "value" not in (fields := json.loads(line)):
            return None
        _refuse_misspelt_keys(fields)
        if re.search("true|false", json.dumps([fields.get(key) for key in JSON_KEYS[1:3]])):
            raise EvaluationError(
                "a constraint is true or false, but must be a number: <= 0 if met"
            )
        value, below, zero, gradient = (
            np.array(fields.get(key, []), dtype=float).ravel() for key in JSON_KEYS
        )
        # Slopes of the objective alone are of no use to a constrained search.
        if kinds := "<" * len(below) + "=" * len(zero):
            return Outputs(value.reshape(1), np.concatenate([below, zero])[None], kinds=kinds)
        gradients = gradient.reshape(1, dimension) if len(gradient) else None
        return Outputs(value.reshape(1), gradients=gradients)
    except json.JSONDecodeError:
        return None
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise EvaluationError(
            f"the program's last line is {brief(line)}, not JSON such as "
            f'{{"value": 1.5, "constraints": [-0.2], "gradient": [{dimension} numbers]}}'
        ) from None


def residuals_in(text: str) -> Array:
    """JSON that is a list or has the key; else the lines of bare numbers with which it ends."""
    lines = text.splitlines()
    for candidate in (text, *lines[-1:]):
        with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
            if isinstance(content := json.loads(candidate), dict | list):
                listed = content[KEY] if isinstance(content, dict) else content
                return np.array(listed, dtype=float).ravel()
    rows: list[list[float]] = []
    for line in reversed(lines):
        labelled = re.match(rf"\s*{KEY}\s*[=:]", line)
        cells = re.split(r"[\s,;]+", line[labelled.end() if labelled else 0 :].strip(" \t[],;"))
        if not all(_NUMBER.fullmatch(cell) for cell in cells if cell):
            break
        rows.append([number(cell) for cell in cells if cell])
        if labelled:
            break
    numbers = np.array([each for row in reversed(rows) for each in row])
    top = lines[max(len(lines) - len(rows) - 1, 0) :][:3]
    for table in tables_in(top) if len(rows) > 1 and len(rows[0]) > 1 else ():
        columns = [n for n, name in enumerate(table.names) if re.match(r"(?i)resid", name)]
        if not columns or len(numbers) % len(table.names):
            raise EvaluationError(
                f"it ends with a table of {brief(', '.join(table.names))}, of which not every "
                "column can be residuals. Print only those, or head their column 'residual'"
            )
        return numbers.reshape(-1, len(table.names))[:, columns].ravel()
    return numbers


def _refuse_misspelt_keys(fields: dict[str, Any]) -> None:
    """Other keys are the program's own business, but a slip would drop a constraint in silence."""
    absent = [key for key in JSON_KEYS if key not in fields]
    for key in fields:
        if close := difflib.get_close_matches(key.lower(), absent, 1, 0.85):
            raise EvaluationError(f"the program gave the key {key!r}. Did you mean {close[0]!r}?")
