"""The standard values of resistors, capacitors and inductors: E6 to E96 of IEC 60063."""

import math
import re
from decimal import Decimal

from cenote.errors import InputError

# Eight of these differ from 10^(k/24), rounded. E12 and E6 take every second and fourth.
_E24 = "10 11 12 13 15 16 18 20 22 24 27 30 33 36 39 43 47 51 56 62 68 75 82 91"
_BY_TABLE = [Decimal(each) / 10 for each in _E24.split()]
_BY_RULE = [Decimal(f"{10 ** (step / 96):.2f}") for step in range(96)]
SERIES = {
    **{f"E{count}": _BY_TABLE[:: 24 // count] for count in (6, 12, 24)},
    **{f"E{count}": _BY_RULE[:: 96 // count] for count in (48, 96)},
}
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "R": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_PREFIXES |= dict.fromkeys(("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"), -6)
_PREFIXED = re.compile(rf"(\d*\.?\d+)([{''.join(_PREFIXES)}])(\d*)")
_SLIP = 1e-9  # of a bound: a value that is this near to it was meant to be it


def part_value(text: str) -> float:
    """A number, which may be written as on a part: 10k, 4.7u or 4k7."""
    if not (found := _PREFIXED.fullmatch(text)):
        return float(text)
    whole, prefix, decimals = found.groups()
    return float(f"{whole}{'.' * bool(decimals)}{decimals}e{_PREFIXES[prefix]}")


def values_between(name: str, series: str, low: float, high: float) -> list[float]:
    stated = f"the bounds of {name} are {low:.15g} and {high:.15g}"
    if not 0 < low <= high < math.inf:
        raise InputError(f"{stated}, but {series} needs two rising bounds above 0, as in 1k:100k.")
    decades = range(math.floor(math.log10(low)) - 1, math.floor(math.log10(high)) + 2)
    values = (float(each.scaleb(decade)) for decade in decades for each in SERIES[series])
    if not (inside := [at for at in values if low * (1 - _SLIP) <= at <= high * (1 + _SLIP)]):
        raise InputError(f"{stated}, and {series} has no value between them. Widen them.")
    return inside
