"""A study's search space, inferred from its trials, as cenote's variables.

A define-by-run objective declares nothing. So a parameter that only some trials have is taken to
depend on an earlier one, if that one's values tell those trials from the others. A wrong guess
shows in a later trial, and is then replaced.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from cenote.problems.bounds import MAX_CHOICES, Choice, Range
from cenote.problems.variables import is_real

_RECENT = 10  # chosen: trials that show whether a range varies, or a parameter was removed
_MOST_LEVELS = 100  # chosen: of an integer that others may depend on, such as a count of layers
_MOST_STEPS = 1e12  # chosen: a parameter with more is searched as a real one


@dataclass(frozen=True)
class Parameter:
    """Its variable is a choice, a whole number, or else a fraction of its range."""

    name: str
    variable: str  # an Optuna name may be any text, also one that means something to `ingest`
    distribution: Any  # None if its range varies from trial to trial
    when: tuple[str, tuple[Any, ...]] | None = None  # another variable, and its settings
    is_parent: bool = False

    @property
    def levels(self) -> Sequence[Any] | None:
        """The variable's settings, unless it is a fraction."""
        own = self.distribution
        if isinstance(own, CategoricalDistribution):
            if len(own.choices) > MAX_CHOICES:
                return range(len(own.choices))
            if _are_ordered(own.choices):
                return list(map(int, np.array(own.choices, float).argsort().argsort()))
            return [f"choice {index}" for index in range(len(own.choices))]
        if not (own and own.step) or (own.high - own.low) / own.step > _MOST_STEPS:
            return None
        if own.log and own.high < _MOST_STEPS:
            return range(own.low, own.high + 1)
        return range(round((own.high - own.low) / own.step) + 1)

    def bounds(self) -> Choice | Range:
        levels, when = self.levels, dict([self.when]) if self.when else None
        if levels is None:
            return Range(0, 1, when=when)
        if isinstance(levels, range) and not self.is_parent:
            log = levels[0] > 0  # only those of a log scale are values, and not counts of steps
            return Range(levels[0], levels[-1], step=1, log=log, when=when)
        return Choice(list(levels), when=when)

    def setting(self, value: Any, distribution: BaseDistribution | None = None) -> Any:
        """None if the value lies outside today's range. `distribution` is its trial's."""
        own, levels = self.distribution or distribution, self.levels
        if not (own and _holds(own, value)):
            return None
        if isinstance(own, CategoricalDistribution):
            return levels[int(own.to_internal_repr(value))] if levels else None
        assert isinstance(own, FloatDistribution | IntDistribution)
        if levels is None:
            low, at, high = map(math.log if own.log else float, (own.low, value, own.high))
            return (at - low) / (high - low) if high > low else 0.5
        return levels[round((value - own.low) / self.distribution.step)]

    def values(self, setting: Any, asked: BaseDistribution) -> list[Any]:
        """The value for a trial that asks within this distribution, if there is one."""
        own, levels = self.distribution, self.levels
        if levels is None:
            return [] if isinstance(asked, CategoricalDistribution) else [value_at(setting, asked)]
        if isinstance(own, CategoricalDistribution):
            value = own.choices[levels.index(setting)]
            return [value] * (isinstance(asked, CategoricalDistribution) and _holds(asked, value))
        return [min(own.low + levels.index(setting) * own.step, own.high)] * (asked == own)

    @property
    def middle(self) -> Any:
        """The setting for a trial that lacks it."""
        return self.levels[len(self.levels) // 2] if self.levels else 0.5


def value_at(fraction: float, distribution: Any) -> float | int:
    low, high, step = distribution.low, distribution.high, distribution.step
    value = low * (high / low) ** fraction if distribution.log else low + fraction * (high - low)
    value = low + round((value - low) / step) * step if step else value
    return (int if isinstance(distribution, IntDistribution) else float)(min(max(value, low), high))


def _holds(distribution: Any, value: Any) -> bool:
    if not isinstance(distribution, CategoricalDistribution):
        return bool(is_real(value) and distribution.low <= value <= distribution.high)
    try:
        distribution.to_internal_repr(value)
    except ValueError:
        return False
    return True


def _are_ordered(choices: Sequence[Any]) -> bool:
    """As are the sizes 16, 32 and 64. The numbers 0, 1, 2 and so on only stand for names."""
    are_numbers = all(is_real(each) and each == each for each in choices)
    return (
        are_numbers and len(set(choices)) == len(choices) and {*choices} != {*range(len(choices))}
    )


def parameters_of(trials: Sequence[FrozenTrial]) -> list[Parameter]:
    """In the order in which they were first suggested, so that each follows its parent."""
    ranges: dict[str, list[BaseDistribution]] = {}
    for trial in trials:
        for name, distribution in trial.distributions.items():
            ranges.setdefault(name, []).append(distribution)
    # Any other trial may have ended before it came to some parameter.
    whole = [
        each for each in trials if each.state == TrialState.COMPLETE or each.intermediate_values
    ]
    found: dict[str, Parameter] = {}
    for number, (name, seen) in enumerate(ranges.items()):
        varies = sum(a != b for a, b in pairwise(seen[-_RECENT:])) > 1
        varies &= not isinstance(seen[-1], CategoricalDistribution)
        if seen[-1].single() and not varies:
            continue
        parameter = Parameter(name, f"x{number}", None if varies else seen[-1])
        if lacking := [each for each in whole if name not in each.params]:
            having = [each for each in trials if name in each.params]
            if when := _condition(found.values(), having, lacking):
                found[when[0]] = replace(found[when[0]], is_parent=True)
                parameter = replace(parameter, when=when)
            elif sum(each.number > having[-1].number for each in lacking) >= _RECENT:
                continue
        found[parameter.variable] = parameter
    return list(found.values())


def _condition(
    earlier: Iterable[Parameter], having: Sequence[FrozenTrial], lacking: Sequence[FrozenTrial]
) -> tuple[str, tuple[Any, ...]] | None:
    """Of those that fit, the one that rests on the fewest values is the least likely by chance."""
    fitting = []
    for parent in earlier:
        is_choice, levels = isinstance(parent.distribution, CategoricalDistribution), parent.levels
        if not levels or len(levels) > (MAX_CHOICES if is_choice else _MOST_LEVELS):
            continue
        if any(parent.name not in each.params for each in having):
            continue
        yes, no = ({*_settings(parent, each)} - {None} for each in (having, lacking))
        # A parent that is absent explains the absence only if it has a condition itself.
        if (
            not yes
            or yes & no
            or not (parent.when or all(parent.name in e.params for e in lacking))
        ):
            continue
        if is_choice:
            fitting.append((len(yes | no), parent.variable, sorted(yes) if no else levels))
        elif not no:
            fitting.append((len(yes), parent.variable, levels))
        elif max(no) < min(yes) or max(yes) < min(no):
            is_above = max(no) < min(yes)
            side = [at for at in levels if (at >= min(yes) if is_above else at <= max(yes))]
            fitting.append((len(yes | no), parent.variable, side))
    if not fitting:
        return None
    _, variable, settings = min(reversed(fitting), key=lambda each: each[0])
    return variable, tuple(settings)


def _settings(parameter: Parameter, trials: Sequence[FrozenTrial]) -> Iterable[Any]:
    name = parameter.name
    return map(parameter.setting, {each.params[name] for each in trials if name in each.params})


def applies(parameter: Parameter, settings: Mapping[str, Any]) -> bool:
    return not parameter.when or settings.get(parameter.when[0]) in parameter.when[1]
