"""The kinds of variable. Each checks its bounds, and maps itself to and from the solver's box."""

import contextlib
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.problems.choice_labels import is_literal, is_plain, label_of
from cenote.solvers.protocol import Array

MAX_MAGNITUDE = 1e150  # so that squares of distances stay finite
MAX_STEPS = 1e15  # so that a float holds each one's number
_SLIP = 1e-9  # of a step: a value that is this near to one was meant to be it


@dataclass(frozen=True)
class Variable:
    """Any real number from `low` to `high`, of which either may be infinite."""

    name: str
    low: float
    high: float
    # It applies only if each of some choices has one of some labels: ((name, labels), ...).
    when: Any = field(default=(), kw_only=True)
    word: ClassVar[str] = ""  # that names the kind after the bounds, as in (1, 9, "int")
    discrete: ClassVar[bool] = False  # its place in the box is rounded to a whole number
    unordered: ClassVar[bool] = False  # its numbers only stand for names
    smooth: ClassVar[bool] = True  # `slope` is exact, and does not fall
    axis_scale: ClassVar[str] = "linear"  # in a picture

    def __post_init__(self) -> None:
        self._require(
            all(
                abs(end) <= MAX_MAGNITUDE or end == open_end
                for end, open_end in ((self.low, -math.inf), (self.high, math.inf))
            ),
            f", but each must be a number, at most {MAX_MAGNITUDE:g} in size. "
            "For a side with no bound, write None or inf",
        )
        self._require(self.low <= self.high, ": the lower bound is above the upper. Swap them")

    @property
    def family(self) -> object:
        """Variables of one family map alike, so one of them maps the columns of all."""
        return type(self)

    @property
    def count(self) -> float:
        """How many values it can take."""
        return math.inf if self.low < self.high else 1

    def to_box(self, values: Array) -> Array:
        return values

    def from_box(self, places: Array) -> Array:
        return places

    def slope(self, values: Array) -> Array:
        """The derivative of `from_box`, where it gives these values."""
        return np.ones_like(values)

    def stepped(self, values: Array, steps: Array) -> Array:
        """The allowed values that lie so many steps from the nearest ones."""
        return self.from_box(np.rint(self.to_box(values)) + steps) if self.discrete else values

    def between(self, low: float, high: float) -> "Variable":
        return replace(self, low=low, high=high)

    def value(self, number: float) -> Any:
        """As the user's functions get it, and results show it; even one that it no longer takes."""
        return number

    def label(self, number: float) -> Any:
        """As a job file, a command or a table holds it."""
        return self.value(number)

    def number(self, value: Any) -> float:
        """The inverse of `value`, which also reads text."""
        try:
            return float(value)
        except (TypeError, ValueError):
            raise InputError(f"{self.name} must be a number, not {brief(value)}.") from None

    def stored(self) -> Any:
        """What `variable_from` reads back."""
        return [self.low, self.high, self.word] if self.word else [self.low, self.high]

    def text(self) -> str:
        """As it is written after -b name=."""
        return ":".join([f"{self.low:.15g}", f"{self.high:.15g}", *filter(None, [self.word])])

    def described(self) -> Any:
        """As `stored`, with its condition."""
        return {"bounds": self.stored(), "when": self.when} if self.when else self.stored()

    def statement(self) -> str:
        """As `text`, with its condition."""
        tests = (f"{name}={_as_list(labels)}" for name, labels in self.when)
        return " when ".join(filter(None, [self.text(), " and ".join(tests)]))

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
        whole = all(end.is_integer() or math.isinf(end) for end in (self.low, self.high))
        self._require(whole, ", but an integer variable needs whole numbers as bounds")

    @property
    def count(self) -> float:
        return self.high - self.low + 1

    def value(self, number: float) -> Any:
        return int(number) if number % 1 == 0 else number


@dataclass(frozen=True)
class Stepped(Variable):
    """Steps of one size from `low`; from `high` if only that is finite, or else from zero."""

    step: float
    discrete = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(
            0 < self.step < math.inf, f", with the step {self.step:g}, which must be above 0"
        )
        ends = [abs(end) for end in (self.low, self.high) if math.isfinite(end)]
        self._require(
            max(ends, default=0.0) <= MAX_STEPS * self.step,
            f", so steps of {self.step:g} are too fine to count. Leave the step out",
        )
        if len(ends) == 2:  # the last step may stop short of the bound
            last = np.floor((self.high - self.low) / self.step + _SLIP)
            object.__setattr__(self, "high", float(self._after(last)))

    @property
    def family(self) -> object:
        return type(self), self._origin, self.step

    @property
    def count(self) -> float:
        return float(np.rint((self.high - self.low) / self.step)) + 1

    def to_box(self, values: Array) -> Array:
        places = (values - self._origin) / self.step
        with np.errstate(invalid="ignore"):
            whole: Array = np.rint(places)
            return np.where(self._after(whole) == values, whole, places)

    def from_box(self, places: Array) -> Array:
        return self._after(places)

    def slope(self, values: Array) -> Array:
        return np.full_like(values, self.step)

    def stepped(self, values: Array, steps: Array) -> Array:
        return self._after(np.rint((values - self._origin) / self.step) + steps)

    def value(self, number: float) -> Any:
        return number if self._decimals or number % 1 else int(number)

    def number(self, value: Any) -> float:
        given = np.array(super().number(value))
        nearest = float(self.stepped(given, np.zeros(())))
        return nearest if abs(nearest - given) <= _SLIP * self.step else float(given)

    def stored(self) -> Any:
        log = self.axis_scale == "log"
        return {"low": self.low, "high": self.high, "step": self.step, "log": log}

    def text(self) -> str:
        return f"{super().text()}:step={self.step:.15g}" + ":log" * (self.axis_scale == "log")

    @cached_property
    def _origin(self) -> float:
        return next(end for end in (self.low, self.high, 0.0) if math.isfinite(end))

    @cached_property
    def _decimals(self) -> int:
        written = (Decimal(repr(each)).normalize() for each in (self._origin, self.step))
        return max(0, *(-int(each.as_tuple().exponent) for each in written))

    def _after(self, steps: Any) -> Array:
        """Three steps of 0.1 are 0.3, and not 0.30000000000000004."""
        values: Array = self._origin + steps * self.step
        scale = 10.0 ** min(self._decimals, 22)  # the last power of ten that a float holds
        is_short = (np.abs(values) * scale < MAX_STEPS) & (self._decimals <= 22)
        return np.where(is_short, np.rint(values * scale) / scale, values) + 0.0


class LogStepped(Stepped):
    """Its places are so fine that even the highest values get one each. Low values have many."""

    axis_scale, smooth = "log", False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(self.low > 0, ", but a log scale needs positive bounds, such as 1")

    @property
    def family(self) -> object:
        return self

    def to_box(self, values: Array) -> Array:
        places: Array = np.rint(self._stretch * np.log(np.maximum(values, self.low / 2)))
        return places

    def from_box(self, places: Array) -> Array:
        return self.stepped(np.exp(places / self._stretch), np.zeros(()))

    def slope(self, values: Array) -> Array:
        return values / self._stretch

    @property
    def _stretch(self) -> float:
        return 2 * min(self.high / self.step, MAX_STEPS / 1e3)


@dataclass(frozen=True)
class Listed(Variable):
    """One of some rising numbers."""

    values: tuple[Any, ...]
    discrete, smooth = True, False

    @property
    def family(self) -> object:
        return self

    @property
    def count(self) -> float:
        return len(self.values)

    def to_box(self, values: Array) -> Array:
        return np.asarray(np.interp(values, self._numbers, np.arange(len(self.values))))

    def from_box(self, places: Array) -> Array:
        return np.asarray(np.interp(places, np.arange(len(self.values)), self._numbers))

    def slope(self, values: Array) -> Array:
        gaps = np.gradient(self._numbers) if self.count > 1 else np.ones(1)
        return np.asarray(np.interp(values, self._numbers, gaps))

    def value(self, number: float) -> Any:
        nearest = self.values[int(np.rint(self.to_box(np.array(number))))]
        return nearest if nearest == number else number if number % 1 else type(nearest)(number)

    def stored(self) -> Any:
        return {"choices": list(self.values)}

    def text(self) -> str:
        return _as_list(self.values) + "," * (len(self.values) == 1)

    @cached_property
    def _numbers(self) -> Array:
        return np.array(self.values, dtype=float)


@dataclass(frozen=True)
class Part(Listed):
    """The values of a standard series, such as E24."""

    series: str
    axis_scale = "log"

    def stored(self) -> Any:
        return [self.low, self.high, self.series]

    def text(self) -> str:
        return f"{self.low:.15g}:{self.high:.15g}:{self.series}"


@dataclass(frozen=True)
class Named(Listed):
    """One of some names, or of other things that have no order. Its number is an index."""

    former: tuple[Any, ...] = ()  # choices that an amendment took away; their indices follow
    labels: tuple[str, ...] = ()  # those of `values` that only stand for an object
    # By label. A job that is read from its file has only those that are literals.
    objects: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    unordered = True

    @property
    def lost(self) -> list[str]:
        """The labels whose objects are not at hand."""
        return [each for each in self.labels if each in self.values and each not in self.objects]

    def label(self, number: float) -> Any:
        index, count = max(round(number), 0), len(self.values)
        return self.values[index] if index < count else self._beyond(index - count)

    def value(self, number: float) -> Any:
        found = self.objects.get(label := self.label(number), label)
        return found.copy() if type(found) in (list, dict, set) else found  # a caller may change it

    def stored(self) -> Any:
        literals = [label for label, each in self.objects.items() if is_literal(label, each)]
        others = [label for label in self.labels if label not in literals]
        kinds = {"literals": literals, "objects": others}
        return super().stored() | {key: labels for key, labels in kinds.items() if labels}

    def label_for(self, value: Any) -> Any:
        """As `values` would hold it."""
        own = (label for label, each in self.objects.items() if each is value)
        return value if is_plain(value) or is_real(value) else next(own, label_of(value))

    def number(self, value: Any) -> float:
        is_numpy = isinstance(value, np.generic)
        texts, text = (
            [str(each) for each in self.values],
            str(self.label_for(value.item() if is_numpy else value)),
        )
        # A spreadsheet may have changed the case of True, or guarded a leading sign.
        for spelt in (str, lambda each: " ".join(each.removeprefix("'").casefold().split())):
            if len(found := [i for i, each in enumerate(texts) if spelt(each) == spelt(text)]) == 1:
                return float(found[0])
        with contextlib.suppress(ValueError):  # 3.0 for 3
            return float(self.values.index(float(text)))
        raise InputError(f"{self.name} has no choice {brief(value)}. {suggest(text, texts)}")

    def _beyond(self, index: int) -> Any:
        return self.former[min(index, len(self.former) - 1)] if self.former else self.values[-1]

    @cached_property
    def _numbers(self) -> Array:
        return np.arange(len(self.values), dtype=float)


class Label(Named):
    """A candidate's name. It is carried along, and says nothing of the value."""

    @property
    def family(self) -> object:
        return type(self)

    def to_box(self, values: Array) -> Array:
        return values

    def from_box(self, places: Array) -> Array:
        return places

    def slope(self, values: Array) -> Array:
        return np.ones_like(values)

    def stored(self) -> Any:
        return {"names": list(self.values)}

    def number(self, value: Any) -> float:
        index = self._indices.get(str(value))
        return super().number(value) if index is None else float(index)

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {str(each): index for index, each in enumerate(self.values)}


def _as_list(values: tuple[Any, ...]) -> str:
    texts = (str(each).replace('"', '""') for each in values)
    return ",".join(f'"{each}"' if "," in each or '"' in each else each for each in texts)


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
