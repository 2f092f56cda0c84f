"""`{name}` and `{name:.4f}` in a command or a template, and the numbers that they write."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.return_values import EvaluationError
from cenote.problems.space import Space
from cenote.problems.variables import Variable
from cenote.solvers.protocol import Array

# A format begins with no space and holds no quote, so that {x: 1} and {x:"a"} are the deck's own.
_PLACEHOLDER = r"\{(?P<name>[^\W\d][\w.-]*)(?::(?P<format>[^\s{}\"'][^{}\"'\n]{0,19}))?\}"
_IN_FILE = re.compile(_PLACEHOLDER)
_IN_COMMAND = re.compile(r"\{\{|\}\}|" + _PLACEHOLDER)
_SETTING = re.compile(r"[-+\w.]*=?" + _PLACEHOLDER)
_FLAG = re.compile(r"--?[^\W\d][-\w.]*")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")
_LONGEST = 1000  # characters of a formatted value
_SHARES = np.linspace(0, 1, 12) ** 1.3  # of a side, at which a format is tried; few are round
_LEAST_COVERED = 0.9  # chosen: of a log scale, that a format must be able to write


class Text:
    """Braces that name no variable stay as they are. In a command, `{{` is one brace."""

    def __init__(self, text: str, space: Space, where: str, *, is_word: bool = False) -> None:
        self._text, self._pattern, self._is_word = (
            text,
            _IN_COMMAND if is_word else _IN_FILE,
            is_word,
        )
        found = self._pattern.finditer(text)
        self.formats = {(each["name"], each["format"] or "") for each in found if each["name"]}
        self.names = {name for name, _ in self.formats}
        variables = dict(zip(space.names, space.variables, strict=True))
        self._conditional = {each.name for each in space.variables if each.when} & self.names
        for name, spec in self.formats:
            for value in _samples(variables[name]) if spec and name in variables else ():
                _require_format(name, spec, value, where)

    def filled(self, params: Mapping[str, Any]) -> str:
        """A variable that does not apply is empty. A file's line that has no other is left out."""
        absent = self._conditional - params.keys()

        def is_empty(line: str) -> bool:
            names = {each["name"] for each in self._pattern.finditer(line)}
            return bool(names & absent) and not names & params.keys()

        def fill(match: re.Match[str]) -> str:
            if match["name"] in absent:
                return ""
            if match["name"] not in params:
                return match[0] if match["name"] else match[0][0]
            value, spec = params[match["name"]], match["format"]
            if spec and _overflows(value, spec):
                raise EvaluationError(f"{value} is too long for the field {match[0]}")
            return format(value, spec) if spec else self._spelt(value)

        text = self._text
        if absent and not self._is_word:
            text = "".join(line for line in text.splitlines(keepends=True) if not is_empty(line))
        return self._pattern.sub(fill, text)

    def is_void(self, params: Mapping[str, Any]) -> bool:
        """Whether it is one setting, such as {x} or --x={x}, of a variable that does not apply."""
        found = _SETTING.fullmatch(self._text)
        return bool(found and found["name"] in self._conditional - params.keys())

    def _spelt(self, value: Any) -> str:
        """argparse takes -2e-05 for a flag, and YAML takes 1e-05 for text."""
        if not (isinstance(value, float) and "e" in (text := repr(value))):
            return str(value)
        if self._is_word and value < 0:
            return np.format_float_positional(value, trim="0")
        return text if "." in text else text.replace("e", ".0e")


def filled_words(words: Sequence[Text], params: Mapping[str, Any]) -> list[str]:
    """Of a command. A variable that does not apply goes with its flag, or is an empty word."""
    filled: list[str] = []
    follows_flag = False
    for word in words:
        text, is_void = word.filled(params), word.is_void(params)
        if is_void and not text and follows_flag:
            filled.pop()
        elif not (is_void and text):
            filled.append(text)
        follows_flag = bool(_FLAG.fullmatch(text)) and not word.names
    return filled


class Precision:
    """The variables that a program gets with fewer digits wherever they stand."""

    def __init__(self, texts: Sequence[Text], space: Space) -> None:
        self._space, self._formats, specs = space, dict[int, str](), dict[str, list[str]]()
        for name, spec in sorted({pair for text in texts for pair in text.formats}):
            specs.setdefault(name, []).append(spec)
        for column, each in enumerate(space.variables):
            if all(own := specs.get(each.name, [""])) and not each.unordered:
                values = _samples(each)
                finest = min(own, key=lambda spec: sum(abs(_read(v, spec) - v) for v in values))
                _require_digits(each, finest)
                self._formats |= {} if each.discrete else {column: finest}

    def __bool__(self) -> bool:
        return bool(self._formats)

    def written(self, points: Array) -> Array:
        """The nearest points within the bounds that the formats write exactly."""
        written = np.array(points, dtype=float)
        for column, spec in self._formats.items():
            variable, rows = self._space.variables[column], written.reshape(-1, written.shape[-1])
            rows[:, column] = [_inside(variable, at, spec) for at in rows[:, column].tolist()]
        return written

    def require_exact(self, points: Array) -> None:
        """Of points that cannot be moved."""
        for column, spec in self._formats.items():
            _require_exact(self._space.variables[column], np.unique(points[:, column]), spec)


def _samples(variable: Variable) -> list[Any]:
    """Some of its values, the bounds among them."""
    if values := getattr(variable, "values", None):
        return list(values)
    ends = [end for end in (variable.low, variable.high) if math.isfinite(end)]
    if len(ends) < 2:
        near = variable.stepped(np.array([*ends, 1.0][:1] * 2), np.array([0.0, 1.0]))
        return list(map(variable.value, near.tolist()))
    low, high = variable.to_box(np.array(ends))
    between = variable.stepped(variable.from_box(low + _SHARES * (high - low)), np.zeros(()))
    second = variable.stepped(np.array(ends[:1]), np.ones(1))
    inside = np.append(between, second).clip(ends[0], ends[1])
    return list(map(variable.value, [*ends, *inside.tolist()]))


def _digits(value: Any, spec: str) -> Decimal | None:
    """The number that a format writes, with its last digit's place."""
    if not re.search(r"[eEfFgG%]$|\.\d+$", spec):
        return None
    text = format(value, re.sub(r"^.*?(\.\d+|[eEfFgG%]$)", r"\1", spec))
    return Decimal(text.removesuffix("%")).scaleb(-2 * text.endswith("%"))


def _read(value: Any, spec: str) -> float:
    return float(value if (digits := _digits(value, spec)) is None else digits)


def _inside(variable: Variable, value: float, spec: str) -> float:
    """It lies outside the bounds only if the format writes no number within them."""
    written = _read(value, spec)
    if variable.low <= written <= variable.high:
        return written + 0.0
    step, way = abs(written - value), 1 if written < variable.low else -1
    while (further := _read(value + way * step, spec)) == written:
        step *= 1.5
    return further


def _require_digits(variable: Variable, spec: str) -> None:
    values = _samples(variable)
    if variable.discrete or variable.low == variable.high:
        _require_exact(variable, values, spec)
    elif math.isfinite(variable.high - variable.low):
        low, high = (_inside(variable, end, spec) for end in values[:2])
        is_lost = not low < high
        if variable.axis_scale == "log" and not is_lost:
            is_lost = math.log(high / low) < _LEAST_COVERED * math.log(values[1] / values[0])
        if is_lost:
            _require_exact(variable, values, spec)


def _require_exact(variable: Variable, values: Iterable[Any], spec: str) -> None:
    name = variable.name
    for value in (at for at in values if not math.isclose(_read(at, spec), at, rel_tol=1e-12)):
        raise InputError(
            f"{{{name}:{spec}}} has too few digits for {name}={variable.text()}: it would write "
            f"{value:.15g} as {format(value, spec).strip()}. Give it more, as in {{{name}:.6e}}, "
            f"or write {{{name}}}."
        )


def _overflows(value: Any, spec: str) -> bool:
    width = _WIDTH.match(spec)
    return bool(width and width[1] and len(format(value, spec)) > int(width[1]))


def _require_format(name: str, spec: str, value: Any, where: str) -> None:
    try:
        if any(int(digits) > _LONGEST for digits in re.findall(r"\d+", spec)):
            raise ValueError(f"the limit is {_LONGEST:,} characters")
        overflows = _overflows(value, spec)
        text = format(value, spec)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{where} has {{{name}:{spec}}}, which cannot format {brief(value)} ({error}). "
            f"Write {{{name}}}, or one of Python's formats, as in {{{name}:.4f}} for a number."
        ) from None
    if overflows:
        raise InputError(
            f"{where} has {{{name}:{spec}}}, but {text} is too long for that field. Widen it, "
            "leave its width out, or narrow the bounds."
        )
