"""Numbers in what a program wrote: JSON, `name = value` lines, a one-row table, or patterns."""

import codecs
import contextlib
import csv
import difflib
import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.residuals import KEY
from cenote.problems.return_values import EvaluationError
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs

_JSON_KEYS = ("value", "constraints", "equalities", "gradient")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dDqQ]|(?=[-+]\d{3}$))")
_NUMBER = r"[-+\u2212]?(?:(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[eEdD][-+]?\d+|[-+]\d{3}\b)?|(?i:nan|inf))"
_UNIT = r"\s*[(\[][^()\[\]=]{0,30}[)\]]"
_NAME = rf"[^\W\d](?:[\w./-]| (?=\w)){{0,79}}?(?:{_UNIT})?"
_ASSIGNED = re.compile(rf"""[\s#*>-]{{0,40}}["']?({_NAME})["']?[\s.]{{0,80}}[=:]\s*(.*)""")
# A further assignment begins after a comma or a semicolon, or with a name of one word.
_FURTHER = re.compile(rf"[,;]\s*(?={_NAME}\s*[=:])|(?<=[\d.])\s+(?=[^\W\d]\w*\s*[=:])")
# After the number: a unit or a remark, but nothing that could be more of it.
_VALUE = re.compile(
    rf"""["']?({_NUMBER})(?:["']?[,;]?|\s+[^\d\s.+-].*|(?![eEdD]\W*$)[^\W\d].*|%)"""
)
_LONGEST_LINE = 10_000
_DEEPEST = 5


def decoded(data: bytes) -> str:
    if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def pattern_from(text: str) -> re.Pattern[str]:
    """Text with `{name}` where a number stands, or a regular expression with named groups."""
    if "(?P<" in text:
        source = text
    else:
        parts = re.split(r"\{([^\W\d]\w*)\}", text.strip())
        parts[::2] = [r"\s*".join(map(re.escape, ["", *each.split(), ""])) for each in parts[::2]]
        parts[1::2] = [rf"(?P<{name}>(?>{_NUMBER})|\*+)" for name in parts[1::2]]
        source = "".join(parts).removeprefix(r"\s*")
    try:
        if (pattern := re.compile(source, re.MULTILINE)).groupindex:
            return pattern
        problem = "it names no output"
    except re.error as error:
        problem = str(error)
    raise InputError(
        f"cannot use the pattern {brief(text)}: {problem}. Copy the line, with a name in braces "
        'in place of each number, as in "Peak stress is {stress} MPa".'
    )


def named_numbers(text: str, patterns: Sequence[re.Pattern[str]]) -> dict[str, float]:
    """The last value of each name; NaN if that is no number, so that no earlier one stands in."""
    lines = [each.strip() for each in text.splitlines() if each.strip()]
    found = _from_json(text) if text.lstrip().startswith(("{", "[")) else None
    if found is None and re.match(r'\s*\[?\s*\{\s*"', text) and not _from_json("".join(lines[-1:])):
        found = {}  # JSON that was cut off
    if found is None:
        short = [each for each in lines if len(each) <= _LONGEST_LINE]
        found = _from_lines(short) | _from_table(short) | (_from_json("".join(lines[-1:])) or {})
    for pattern in patterns:
        for match in pattern.finditer(text):
            groups = match.groupdict().items()
            found |= {name: _number(each) for name, each in groups if each is not None}
    return found


def stated_outputs(line: str, dimension: int) -> Outputs | None:
    """From a last line that is a number, or JSON with a value; else None."""
    if not line.startswith("{"):
        with contextlib.suppress(ValueError):
            return Outputs(np.array([float(_FORTRAN_EXPONENT.sub("e", line))]))
        return None
    try:
        if "value" not in (fields := json.loads(line)):
            return None
        _refuse_misspelt_keys(fields)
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
        try:
            rows.append([float(_FORTRAN_EXPONENT.sub("e", cell)) for cell in cells if cell])
        except ValueError:
            break
        if labelled:
            break
    return np.array([number for row in reversed(rows) for number in row])


def _refuse_misspelt_keys(fields: dict[str, Any]) -> None:
    """Other keys are the program's own business, but a slip would drop a constraint in silence."""
    absent = [key for key in _JSON_KEYS if key not in fields]
    for key in fields:
        if close := difflib.get_close_matches(key.lower(), absent, 1, 0.85):
            raise EvaluationError(f"the program gave the key {key!r}. Did you mean {close[0]!r}?")


def _number(text: str) -> float:
    """1,234 could be either of two numbers, so it is none."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        with contextlib.suppress(ValueError):
            return float(_FORTRAN_EXPONENT.sub("e", text.replace(",", ".")))
    return math.nan


def _name(text: str) -> str:
    """As a formula can spell it: "Peak stress [MPa]" is Peak_stress."""
    return re.sub(r"\W+", "_", re.sub(_UNIT, "", text) or text).strip("_")


def _from_json(text: str) -> dict[str, float] | None:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        return None
    content = content[0] if isinstance(content, list) and len(content) == 1 else content
    return dict(_leaves(content, "", _DEEPEST)) if isinstance(content, dict) else None


def _leaves(content: Any, path: str, depth: int) -> Iterator[tuple[str, float]]:
    if isinstance(content, dict) and depth:
        for key, part in content.items():
            yield from _leaves(part, f"{path}_{_name(key)}" if path else _name(key), depth - 1)
    elif isinstance(content, int | float):
        yield path, _number(str(+content))
    elif isinstance(content, str) and not math.isnan(_number(content)):
        yield path, _number(content)


def _from_lines(lines: Sequence[str]) -> dict[str, float]:
    found: dict[str, float] = {}
    for line in lines:
        for part in _FURTHER.split(line) if "=" in line or ":" in line else ():
            if assigned := _ASSIGNED.fullmatch(part):
                name, value = _name(assigned[1]), _VALUE.fullmatch(assigned[2].strip())
                if value or name in found:
                    found[name] = _number(value[1]) if value else math.nan
    return found


def _from_table(lines: Sequence[str]) -> dict[str, float]:
    """The last line, if the one before it is its header."""
    lines = [each for each in lines[-6:] if each.strip("-=+|:,; \t")]
    if len(lines) < 2 or "=" in lines[-1]:
        return {}
    header, row = lines[-2].lstrip("#% "), lines[-1]
    delimiter = next((each for each in "\t;|," if each in header), " ")
    if delimiter == " ":
        header = re.sub(_UNIT, "", header)
    try:
        names, cells = csv.reader([header, row], delimiter=delimiter, skipinitialspace=True)
    except (csv.Error, ValueError):
        return {}
    is_header = not any(re.fullmatch(_NUMBER, each.strip()) for each in names)
    if not (is_header and len(names) == len(cells)) or _ASSIGNED.fullmatch(header):
        return {}
    pairs = zip(map(_name, names), cells, strict=True)
    return {name: _number(cell) for name, cell in pairs if re.fullmatch(_NUMBER, cell.strip())}
