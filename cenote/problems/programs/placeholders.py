"""`{name}` and `{name:.4f}` in a command or a template."""

import re
from collections.abc import Mapping
from typing import Any

from cenote.errors import InputError, brief
from cenote.problems.space import Space

# A format begins with no space and holds no quote, so that {x: 1} and {x:"a"} are the deck's own.
_PLACEHOLDER = r"\{(?P<name>[^\W\d][\w.-]*)(?::(?P<format>[^\s{}\"'][^{}\"'\n]{0,19}))?\}"
_IN_FILE, _IN_COMMAND = re.compile(_PLACEHOLDER), re.compile(r"\{\{|\}\}|" + _PLACEHOLDER)
_LONGEST = 1000  # characters of a formatted value


class Text:
    """Braces that name no variable stay as they are. In a command, `{{` is one brace."""

    def __init__(self, text: str, space: Space, where: str, *, is_word: bool = False) -> None:
        self._text, self._pattern = text, _IN_COMMAND if is_word else _IN_FILE
        found = {(each["name"], each["format"]) for each in self._pattern.finditer(text)}
        self.names = {name for name, _ in found if name}
        variables = dict(zip(space.names, space.variables, strict=True))
        for name, spec in found:
            if spec and (variable := variables.get(name)):
                for value in getattr(variable, "values", [variable.value(1.0)]):
                    _require_format(name, spec, value, where)

    def filled(self, params: Mapping[str, Any]) -> str:
        def fill(match: re.Match[str]) -> str:
            if match["name"] not in params:
                return match[0] if match["name"] else match[0][0]
            return format(params[match["name"]], match["format"] or "")

        return self._pattern.sub(fill, self._text)


def _require_format(name: str, spec: str, value: Any, where: str) -> None:
    try:
        if any(int(digits) > _LONGEST for digits in re.findall(r"\d+", spec)):
            raise ValueError(f"the limit is {_LONGEST:,} characters")
        format(value, spec)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{where} has {{{name}:{spec}}}, which cannot format {brief(value)} ({error}). "
            f"Write {{{name}}}, or one of Python's formats, as in {{{name}:.4f}} for a number."
        ) from None
