"""Quantities that are formulas of a fit's parameters, with errors by the delta method."""

import contextlib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, suggest
from cenote.fitting.estimates import Estimates, quantile
from cenote.problems.formula import Formula, variables_in
from cenote.problems.space import Space
from cenote.solvers.protocol import Array

MOST_DERIVED = 100
_OF_GROUP = re.compile(r"(?<![\w.])([^\W\d]\w*)\[([^\]]*)\]")  # as ic50[B]
_PLACES = 33  # chosen: within an interval, at which a formula is tried for a turn or a pole


@dataclass(frozen=True)
class Derived:
    value: float
    stderr: float
    interval: tuple[float, float]  # for 95%


class Quantity:
    """`names` are the job's. With a `group`, a bare name may stand for that group's parameter."""

    def __init__(self, text: str, names: Mapping[str, int], group: str | None = None) -> None:
        aliases: dict[str, str] = {}

        def alias(match: re.Match[str]) -> str:
            if (name := _spelt(match[1], match[2].strip(), names)) not in names:
                return match[0]
            aliases[spelt := f"_{len(aliases)}_"] = name
            return spelt.ljust(len(match[0]))

        plain = _OF_GROUP.sub(alias, text)
        bare = list(dict.fromkeys(name.partition("[")[0] for name in names))
        for match in _OF_GROUP.finditer(plain):
            if match[1] in bare:
                raise _unknown(text, match[0], list(names))
        used = variables_in(plain, (), [*bare, *aliases])
        whole = [aliases.get(name, name) for name in used]
        self.is_of_group = any(name not in names and name in bare for name in whole)
        whole = [f"{name}[{group}]" if name not in names and group else name for name in whole]
        for name, found in zip(used, whole, strict=True):
            if found not in names:
                raise _unknown(text, name, bare)
        if not used:
            raise InputError(f"the derived quantity {brief(text)} must use a parameter.")
        self._formula, self._indices = Formula(plain, used), [names[each] for each in whole]

    def count_in(self, space: Space) -> int:
        """Of the free parameters that it uses."""
        return int(space.is_free[list(set(self._indices))].sum())

    def of(self, estimates: Estimates) -> Derived:
        """A parameter at a bound counts as fixed there, as it does for the others' errors."""
        own = self._indices
        x, is_free = estimates.x[own], estimates.space.is_free[own]
        values, slopes = self._formula.evaluate(x[None], True)
        assert slopes is not None
        value, gradient = float(values[0, 0]), np.where(is_free, slopes[0, 0], 0.0)
        with np.errstate(all="ignore"):
            variance = gradient @ estimates.whole[np.ix_(own, own)] @ gradient
            stderr = float(np.sqrt(np.maximum(variance, 0.0)))
        if count := estimates.is_undetermined[own].sum():
            stderr = math.inf if count == 1 else math.nan  # the data may still fix a product
        elif is_free.any() and estimates.is_at_bound[own][is_free].all():
            stderr = math.nan
        reach = stderr * float(quantile(estimates.freedom[own].min()))
        limits = estimates.limits[own][is_free]
        plain = (x + [[-1], [1]] * estimates.reach[own]).T[is_free]
        is_uneven = len(limits) == 1 and (limits != plain).any()
        mapped = self._mapped(x, is_free, *limits[0]) if is_uneven else None
        return Derived(value, stderr, mapped or (value - reach, value + reach))

    def _mapped(
        self, x: Array, is_free: Array, low: float, high: float
    ) -> tuple[float, float] | None:
        """The image of one parameter's interval, if the formula only rises or falls within it."""
        with np.errstate(all="ignore"):
            ends = np.arctan([low, high]) if math.isinf(high - low) else np.array([low, high])
            inner = np.linspace(ends[0], ends[1], _PLACES)[1:-1]
            places = np.array([low, *(np.tan(inner) if math.isinf(high - low) else inner), high])
            values = self._formula.evaluate(np.where(is_free, places[:, None], x), False)[0][:, 0]
            steps = np.diff(values)
        if not ((steps >= 0).all() or (steps <= 0).all()):
            return None
        return float(values.min()), float(values.max())


def _spelt(parameter: str, label: str, names: Collection[str]) -> str:
    """A group that is named by a number may be written 10 or 10.0."""
    if (name := f"{parameter}[{label}]") not in names:
        for other in (each for each in names if each.startswith(f"{parameter}[")):
            with contextlib.suppress(ValueError):
                if float(other[len(parameter) + 1 : -1]) == float(label):
                    return other
    return name


def _unknown(text: str, name: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"the derived quantity {brief(text)} uses {name}, which is no parameter. "
        f"{suggest(name, names)}"
    )


def quantities(
    formulas: Mapping[str, str], names: Sequence[str], groups: Sequence[str] = ()
) -> dict[str, Quantity]:
    """One that uses a parameter of each group by its bare name is worked out for each."""
    found, indices = dict[str, Quantity](), {name: index for index, name in enumerate(names)}
    for name, text in formulas.items():
        first = Quantity(text, indices, next(iter(groups), None))
        if first.is_of_group:
            found |= {f"{name}[{group}]": Quantity(text, indices, group) for group in groups}
        else:
            found[name] = first
    return found


def checked_formulas(given: Any, names: Sequence[str], groups: Sequence[str]) -> dict[str, str]:
    is_sound = isinstance(given, Mapping) and len(given) <= MOST_DERIVED
    if not (is_sound and all(isinstance(e, str) for pair in given.items() for e in pair)):
        raise InputError(
            f"derived is {brief(given)}, but must map up to {MOST_DERIVED} names to formulas, as "
            "in {'fwhm': '2.355*s'}."
        )
    for name in given:
        if not name.isidentifier() or any(each.partition("[")[0] == name for each in names):
            raise InputError(
                f"a derived quantity is named {brief(name)}, but needs one word that is no "
                "parameter's name. Choose another."
            )
    quantities(given, names, groups[:1])
    return {name: text.strip() for name, text in given.items()}
