"""The kinds of variable. Each checks its bounds, and maps itself to and from the solver's box."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.solvers.protocol import Array

MAX_MAGNITUDE = 1e150  # so that squares of distances stay finite


@dataclass(frozen=True)
class Variable:
    """Any real number from `low` to `high`."""

    name: str
    low: float
    high: float
    word: ClassVar[str] = ""  # that names the kind after the bounds, as in (1, 9, "int")
    discrete: ClassVar[bool] = False  # its place in the box is rounded to a whole number
    axis_scale: ClassVar[str] = "linear"  # in a picture

    def __post_init__(self) -> None:
        self._require(
            abs(self.low) <= MAX_MAGNITUDE and abs(self.high) <= MAX_MAGNITUDE,
            f", but both must be finite (at most {MAX_MAGNITUDE:g} in size). "
            "Give the range in which the optimum could lie",
        )
        self._require(self.low <= self.high, ": the lower bound is above the upper. Swap them")

    @property
    def family(self) -> object:
        """Variables of one family map alike, so one of them maps the columns of all."""
        return type(self)

    def to_box(self, values: Array) -> Array:
        return values

    def from_box(self, places: Array) -> Array:
        return places

    def slope(self, values: Array) -> Array:
        """The derivative of `from_box`, where it gives these values."""
        return np.ones_like(values)

    def text(self, value: float) -> str:
        """As a program is given it."""
        return repr(value)

    def stored(self) -> list[Any]:
        """What `variable_from` reads back."""
        return [self.low, self.high, self.word] if self.word else [self.low, self.high]

    def _require(self, rule_holds: bool, complaint: str) -> None:
        if not rule_holds:
            bounds = f"{self.low:.15g} and {self.high:.15g}"
            raise InputError(f"the bounds of {self.name} are {bounds}{complaint}.")


class Logarithmic(Variable):
    word = axis_scale = "log"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(self.low > 0, ", but a log scale needs positive bounds, such as 1e-6")

    def to_box(self, values: Array) -> Array:
        return np.log(values)

    def from_box(self, places: Array) -> Array:
        return np.exp(places)

    def slope(self, values: Array) -> Array:
        return values


class Integer(Variable):
    word, discrete = "int", True

    def __post_init__(self) -> None:
        super().__post_init__()
        whole = self.low.is_integer() and self.high.is_integer()
        self._require(whole, ", but an integer variable needs whole numbers as bounds")

    def text(self, value: float) -> str:
        return str(int(value))


_KINDS = {kind.word: kind for kind in (Integer, Logarithmic)}


def variable_from(name: Any, side: Any) -> Variable:
    """From its bounds, as the user wrote them or as a job stores them."""
    if not (isinstance(name, str) and name.isprintable() and name.strip()):
        raise InputError(f"a variable's name must be printable text, not {brief(name)}.")
    try:
        first, second, *rest = [side] if isinstance(side, str) else side
        low = -math.inf if first is None else float(first)
        high = math.inf if second is None else float(second)
        (word,) = ["int" if each is int else each for each in rest] or [""]
        if not isinstance(word, str):
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"the bounds of {name} are {brief(side)}, but must be (low, high), "
            "(low, high, 'int') or (low, high, 'log')."
        ) from None
    if word and word not in _KINDS:
        raise InputError(f"unknown scale {brief(word)} for {name}. {suggest(word, _KINDS)}")
    return _KINDS.get(word, Variable)(name, low, high)
