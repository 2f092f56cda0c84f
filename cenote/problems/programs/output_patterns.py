"""The user's patterns, for lines that the grammar of outputs does not cover."""

import math
import re
from collections.abc import Iterator

from cenote.errors import InputError, brief
from cenote.problems.programs.output_grammar import (
    NUMBER,
    PLAIN_NUMBER,
    Value,
    value_at,
    whole_value,
)

# It takes the whole word, so that a line with a spoilt number is found, and fails.
_NUMBER_LIKE = rf"(?>{NUMBER}|\*+)\S{{0,40}}?"
_NOT_WITHIN_A_NUMBER = r"(?<![\w.])(?<![\d.][-+,])(?<!\d[eEdD][-+])"
_PLAIN_NUMBER = re.compile(PLAIN_NUMBER)


class Pattern:
    """Text with `{name}` where a number stands, or a regular expression with named groups."""

    def __init__(self, text: str) -> None:
        self._is_regex, source = "(?P<" in text, text
        if not self._is_regex:
            parts = re.split(r"\{([^\W\d]\w*)\}", text.strip())
            lead = "" if parts[0] else _NOT_WITHIN_A_NUMBER
            words = (["", *map(re.escape, each.split()), ""] for each in parts[::2])
            parts[::2] = [r"\s*".join(each) for each in words]
            parts[1::2] = [f"(?P<{name}>{_NUMBER_LIKE})" for name in parts[1::2]]
            source = lead + "".join(parts).removeprefix(r"\s*").removesuffix(r"\s*")
        try:
            self._pattern = re.compile(source, re.MULTILINE)
            problem = "" if self._pattern.groupindex else "it names no output"
        except re.error as error:
            problem = str(error)
        if problem:
            raise InputError(
                f"cannot use the pattern {brief(text)}: {problem}. Copy the line, with a name in "
                'braces in place of each number, as in "Peak stress is {stress} MPa".'
            )

    def values_in(self, text: str) -> Iterator[tuple[str, Value, int]]:
        """Each with its name and its place in the text."""
        for match in self._pattern.finditer(text):
            for name, cell in match.groupdict().items():
                if cell is not None:
                    start, end = match.span(name)
                    yield name, self._value(text, start, end, end == match.end()), start

    def _value(self, text: str, start: int, end: int, is_last: bool) -> Value:
        if is_last and not self._is_regex:
            return value_at(text, start)
        is_cut = (longest := _PLAIN_NUMBER.match(text, start)) and longest.end() > end
        return Value([math.nan], "", end) if is_cut else whole_value(text[start:end])
