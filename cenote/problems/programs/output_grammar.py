"""The grammar of a name and a value in a program's output.

    assignment = name ("=" | ":") value
    name       = word {" " word} [qualifier]
    qualifier  = "(" text ")" | "[" text "]"
    value      = number [multiplier] [uncertainty] [unit] | "[" number {"," number} "]"

A value is read whole or not at all. If what follows it could be more of the number, it is unclear,
and is given as NaN.
"""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from cenote.problems.formula.tokens import spelt

_MANTISSA = r"\d++(?:\.\d*+)?|\.\d++"
_EXPONENT = r"[eEdDqQ][-+\u2212]?\d++|[-+]\d{3}(?![\w.])"  # Fortran drops the E before three digits
PLAIN_NUMBER = rf"[-+\u2212]?(?:(?:{_MANTISSA})(?:{_EXPONENT})?|(?i:nan|inf(?:inity)?)\b)"
NUMBER = rf"(?>[-+\u2212]?\d++,\d++(?:{_EXPONENT})?|{PLAIN_NUMBER})"  # also with a decimal comma
_MULTIPLIERS = {"p": -12, "n": -9, "u": -6, "\u00b5": -6, "\u03bc": -6, "k": 3, "meg": 6, "Meg": 6}
_UNITS = re.compile(
    r"[fpnu\u00b5\u03bcmckMG]?(?:[sgmVAWJNBFHLK]|Pa|Hz|Ohm|eV|iB|mol|bar|sec)|KiB|KB"
    r"|min|h|dB|deg|%|(?:milli|micro|nano)?seconds?|minutes?|hours?"
)
_VALUE = re.compile(
    rf"""[ \t]*+["']?(?:(?:tensor|array|(?:np|numpy)\.\w+)\(\[?(?={NUMBER}(?:\]|,[ a-z]|\))))?
    (?P<number>{NUMBER})(?P<glued>[^\W\d_]++(?:(?:[/*.][^\W\d_]++|\^-?\d|[23]\b(?![.,]\d)))*+|%)?
    (?:\ *(?:\+/?-|\u00b1)\ *(?P<uncertainty>{NUMBER}))?""",
    re.VERBOSE,
)
# A letter that may be a unit or a multiplier, or that begins an exponent which was cut off.
_DOUBTFUL = re.compile(r"[mMKGTfaeEdDqQxXij]|MEG")
_CONTINUES = re.compile(
    r"""[\w#^*/:(\u2070-\u207f]|[.'](?=[\w#.])|[-+]                # directly, as in 1.#INF or 12:30
    | ,?[ \t]*+(?:[-+*/^~\u00d7\u00b7\u2212]|->|\.\.+)?[ \t]*+[-+]?\.?\d(?!\d*[mu]?s/)  # a number
    | [ \t]++(?:[eE][-+ ]?\d|(?:[xX]|to|h|hours?|m|min|minutes?|d|days?|deg|ft)[ \t]*+\d
              |(?:[pnuk]|thousand|[mb]illion)\b(?![ \t]*[=:(\[]))""",
    re.VERBOSE,
)
_SPACED_UNIT = re.compile(r" ?[(\[]?([^\W\d_]+|%)[)\]]?(?![\w/^]|[ \t]*[=:])")
_LIST = re.compile(rf"[ \t]*+\[[ \t]*+({PLAIN_NUMBER}(?:[, \t]++{PLAIN_NUMBER})*+)[, \t]*+\]")
_WORD = r"[\w./-]+"
_QUALIFIER = r"(?P<gap> *)[(\[](?P<qualifier>[^()\[\]=]{0,30})[)\]]"
# Matched from the sign backwards, which takes no search.
_REVERSED_NAME = re.compile(
    rf"""[\s.]*+["']?(?:[)\]]([^()\[\]=]{{0,30}})[(\[]( *))?({_WORD}(?: {_WORD})*)"""
)
_LOG_LEVELS = {"TRACE", "DEBUG", "INFO", "NOTICE", "WARN", "WARNING", "ERROR", "CRITICAL"}


class Value(NamedTuple):
    numbers: list[float]  # several for a list; one NaN if it is unclear
    unit: str  # if it is one that we know
    end: int  # in the text


class Name(NamedTuple):
    words: tuple[str, ...]
    qualifier: str = ""
    is_qualified: bool = False  # the qualifier is part of the name, as in v(out), and not a remark

    @property
    def short(self) -> str:
        return spelt(" ".join(self.words))

    @property
    def long(self) -> str:
        return spelt(" ".join([*self.words, self.qualifier]))

    @property
    def unit(self) -> str:
        return self.qualifier if is_unit(self.qualifier) else ""

    def tails(self) -> list["Name"]:
        """Itself, and what follows each number or log level in it: "step 3 loss" ends in "loss"."""
        starts = [n for n, word in enumerate(self.words[:-1], 1) if _is_prefix(word)]
        return [self._replace(words=self.words[start:]) for start in (0, *starts)]

    def without_log_prefix(self) -> "Name":
        levels = [n for n, word in enumerate(self.words[:-1], 1) if word in _LOG_LEVELS]
        return self._replace(words=self.words[max(levels, default=0) :])


def is_unit(text: str) -> bool:
    return bool(_UNITS.fullmatch(text))


@lru_cache(maxsize=4096)
def name_ending(text: str) -> Name | None:
    """The name with which a text ends, if any."""
    if not (match := _REVERSED_NAME.match(text[::-1])):
        return None
    words = match[3][::-1].split(" ")
    while words and not re.match(r"[-./]*[^\W\d]", words[0]):
        del words[0]
    qualifier = (match[1] or "")[::-1].strip()
    is_qualified = bool(qualifier) and not match[2] and not is_unit(qualifier)
    return Name(tuple(words), qualifier, is_qualified) if words else None


def header_names(line: str) -> list[str]:
    """The cells of a header whose names are apart by spaces. Each keeps its qualifier."""
    return [each[0] for each in re.finditer(rf"[^\s(\[]+(?:{_QUALIFIER})?", line)]


def value_at(text: str, start: int = 0) -> Value:
    if listed := _LIST.match(text, start):
        return Value(list(map(number, listed[1].replace(",", " ").split())), "", listed.end())
    unclear = Value([math.nan], "", start)
    if not (match := _VALUE.match(text, start)):
        return unclear
    glued, end = match["glued"] or "", match.end()
    if _DOUBTFUL.fullmatch(glued) or _CONTINUES.match(text, end):
        return unclear
    read = number(match["number"])
    if glued in _MULTIPLIERS:
        return Value([float(f"{read * 10.0 ** _MULTIPLIERS[glued]:.15g}")], "", end)
    if not glued and (spaced := _SPACED_UNIT.match(text, end)) and is_unit(spaced[1]):
        glued, end = spaced[1], spaced.end()
    return Value([read], glued * is_unit(glued), end)


def whole_value(cell: str) -> Value:
    """Of a text that must be one value and nothing else."""
    value = value_at(cell := cell.strip())
    is_whole = len(value.numbers) == 1 and not cell[value.end :].strip("\"'")
    return value if is_whole else Value([math.nan], "", 0)


def number(text: str) -> float:
    """Of a match of `NUMBER`. 1,234 could be either of two numbers, so it is NaN."""
    try:
        return float(text)
    except ValueError:
        text = text.replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        return math.nan
    return float(re.sub(r"(?<=[\d.])(?:[dDqQ]|(?=[-+]\d{3}$))", "e", text.replace(",", ".")))


def _is_prefix(word: str) -> bool:
    return word in _LOG_LEVELS or not re.search(r"[^\W\d]", word)
