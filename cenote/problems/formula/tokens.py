"""Formula text to tokens, as people type it or paste it from a typeset page."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

_ALIASES = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan")},
    "ln": "log",
    "fabs": "abs",
    "absolute": "abs",
    "maximum": "max",
    "minimum": "min",
    "\N{GREEK SMALL LETTER PI}": "pi",
}
_MODULES = ("np.", "numpy.", "math.")
RAISED = (  # digits and signs, then letters
    "\u2070\u00b9\u00b2\u00b3\u2074-\u207e"
    "\u207f\u2071\u02b0-\u02b8\u02e1-\u02e3\u1d2c-\u1d61\u1d9c-\u1dbf"
)
_FRACTIONS = "\u00bc-\u00be\u2150-\u215e"
_LETTER = rf"[^\W{RAISED}{_FRACTIONS}]"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<raised>[{RAISED}]+)|(?P<fraction>[{_FRACTIONS}])"
    rf"|(?P<name>(?:np\.|numpy\.|math\.)?(?!\d){_LETTER}+)"
    r"|(?P<symbol>\*\*|[<>=!]=|\S)"
)
_WORD = re.compile(r"\w+")
# As pasted from a typeset page. Each stays one character, so that an error's column holds.
_TYPESET = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),  # minus sign and dashes
        **dict.fromkeys("\u00d7\u00b7\u22c5\u2219\u2217\u2022\u2062", "*"),  # crosses and dots
        **dict.fromkeys("\u00f7\u2044\u2215", "/"),
        **dict.fromkeys("\u200b\u2060\u2061\ufeff\u00ad", " "),  # invisible
        **dict.fromkeys("\u2264\u2a7d\u2266", "<"),  # which is read as <=
        **dict.fromkeys("\u2265\u2a7e\u2267", ">"),
        **{chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)},  # full-width forms
    }
)


class Token(NamedTuple):
    kind: str
    text: str
    position: int


def tokens(text: str, names: Collection[str]) -> Iterator[Token]:
    """A name with bounds stays whole, however it is spelt. A superscript becomes ^( )."""
    plain, position = text.translate(_TYPESET), 0
    while match := _TOKEN.search(plain, position):
        kind, start, position = match.lastgroup or "", match.start(), match.end()
        if kind == "name" and (word := _WORD.match(text, start)) and word[0] in names:
            position = word.end()
            yield Token(kind, word[0], start)
        elif kind in ("raised", "fraction"):
            usual = "^" * (kind == "raised") + f"({unicodedata.normalize('NFKC', match[0])})"
            yield from (each._replace(position=start) for each in tokens(usual, names))
        else:
            yield Token(kind, match[0], start)


def usual_name(text: str) -> str:
    """Of a function or a constant."""
    name = unicodedata.normalize("NFKC", text)
    for module in _MODULES:
        name = name.removeprefix(module)
    return _ALIASES.get(name, name)


def spelt(name: str) -> str:
    """As a formula spells it: "Peak stress" is Peak_stress, and "v(out)" is v_out."""
    return re.sub(r"\W+", "_", name).strip("_")
