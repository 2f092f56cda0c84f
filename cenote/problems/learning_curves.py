"""An evaluation that reports its value after each step, and may be stopped at any of them."""

import math
from collections.abc import AsyncGenerator, Callable, Generator
from contextlib import aclosing, closing
from typing import Any, NamedTuple

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.return_values import EvaluationError
from cenote.store.outputs import Outputs

MAX_STEPS = 10_000  # of a curve; later ones are neither kept nor judged


class Cutoffs(NamedTuple):
    """A trial is pruned at the first step at which `sign` times its value passes the limit."""

    limits: dict[int, float]  # by step, from 1
    sign: float = 1.0


class LearningCurve:
    """Of one evaluation. `value_of` works out the objective from one step's outputs."""

    def __init__(self, value_of: Callable[[Outputs], float], cutoffs: Cutoffs | None) -> None:
        self._value_of, self.cutoffs = value_of, cutoffs
        self.values: list[float] = []
        self.is_pruned = False
        self.last: Outputs | None = None

    @property
    def may_be_pruned(self) -> bool:
        return bool(self.cutoffs and len(self.values) < max(self.cutoffs.limits, default=0))

    def add(self, outputs: Outputs) -> bool:
        """Take in a step, and tell whether it is to be the last."""
        self.last = outputs
        if len(self.values) < MAX_STEPS:
            self.values.append(value := self._value_of(outputs))
            if self.cutoffs and len(self.values) in self.cutoffs.limits:
                self.is_pruned = (
                    not self.cutoffs.sign * value <= self.cutoffs.limits[len(self.values)]
                )
        return self.is_pruned

    def outputs(self, final: Outputs | None = None) -> Outputs:
        """Those of the last step, unless there are `final` ones; with the curve."""
        if (last := final or self.last) is None:
            raise EvaluationError("it yielded no value")
        if self.is_pruned and not math.isfinite(self.values[-1]):
            raise EvaluationError(f"its value was {self.values[-1]} at step {len(self.values):,}")
        if not self.values:
            return last
        return last._replace(
            curves=np.array([self.values]), pruned=np.array([self.is_pruned], float)
        )

    def follow(self, steps: Generator[Any, None, Any], read: Callable[[Any], Outputs]) -> Outputs:
        """What a generator returns, if anything, is its result."""
        with closing(steps):
            while True:
                try:
                    step = next(steps)
                except StopIteration as stop:
                    return self.outputs(None if stop.value is None else read(stop.value))
                if self.add(read(step)):
                    return self.outputs()

    async def follow_async(
        self, steps: AsyncGenerator[Any, None], read: Callable[[Any], Outputs]
    ) -> Outputs:
        async with aclosing(steps):
            async for step in steps:
                if self.add(read(step)):
                    break
        return self.outputs()

    def require_no_steps_needed(self, returned: Any, outputs: Outputs) -> None:
        """A function may still refuse a point with NaN, before it makes a generator."""
        if self.cutoffs and (outputs.lacks_value or np.isfinite(outputs.values).any()):
            raise InputError(
                f"with prune, the objective must yield its value after each step, but it returned "
                f"{brief(returned)}. Write `yield loss` in its loop, or leave prune out."
            )
