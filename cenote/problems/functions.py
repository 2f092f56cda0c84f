"""Python callables as objectives."""

import inspect
from collections.abc import AsyncGenerator, Callable, Generator, Mapping
from functools import partial
from typing import Any

from cenote.errors import InputError, brief
from cenote.problems.calling import Calling
from cenote.problems.fingerprint import describe_code
from cenote.problems.learning_curves import LearningCurve
from cenote.problems.references import Reference, reference_to
from cenote.problems.return_values import as_array, as_items, as_named
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs


class Function:
    """A user's function with its calling convention."""

    takes_number = False  # for a lone variable that it names, where an objective gets an array

    def __init__(
        self,
        source: Callable[..., Any] | Reference,
        space: Space,
        *,
        args: Any = (),
        jac: Callable[..., Any] | bool | None = None,
        vectorized: bool = False,
    ) -> None:
        if not (jac is None or isinstance(jac, bool) or callable(jac)):
            raise InputError(
                f"jac is {brief(jac)}, but must be a function, True (the objective returns "
                "value and gradient) or None (finite differences)."
            )
        self._source, self._jac = source, jac
        self._args = args if isinstance(args, tuple) else (args,)
        by_name = self.takes_number and space.dimension == 1
        self._calling = Calling(self._fun, self._args, space, may_take_some=by_name)
        self._jac_calling = Calling(jac, self._args, space) if callable(jac) else None
        self.vectorized = bool(vectorized)
        self.has_gradient = bool(jac)
        self.items: list[str] = []  # the names of its outputs, if it returns them as a sequence
        self.is_async = any(
            inspect.iscoroutinefunction(each) or inspect.isasyncgenfunction(each)
            for each in (self._fun, type(self._fun).__call__)
        )

    @property
    def _fun(self) -> Callable[..., Any]:
        return self._source.function if isinstance(self._source, Reference) else self._source

    @property
    def reference(self) -> Reference | None:
        return self._source if isinstance(self._source, Reference) else None

    def plain(self) -> Callable[[Array], Any] | None:
        """The shortest way from a point to its value, where there is one."""
        return None if self.vectorized or self._jac is True else self._calling.bound(self._fun)

    def read(self, points: Array, gradients: bool, curve: LearningCurve) -> Outputs:
        return self.followed(self._call(self._calling, self._fun, points), points, gradients, curve)

    def followed(
        self, returned: Any, points: Array, gradients: bool, curve: LearningCurve
    ) -> Outputs:
        """As `outputs`; but a generator is run to its end, or until it is pruned."""
        if isinstance(returned, Generator) and self._may_yield:
            return curve.follow(returned, partial(self.outputs, points=points, gradients=False))
        curve.require_no_steps_needed(
            returned, outputs := self.outputs(returned, points, gradients)
        )
        return outputs

    @property
    def _may_yield(self) -> bool:
        return not (self.vectorized or self.has_gradient)

    async def read_async(self, points: Array, gradients: bool, curve: LearningCurve) -> Outputs:
        if isinstance(called := self._call(self._calling, self._fun, points), AsyncGenerator):
            read = partial(self.outputs, points=points, gradients=False)
            return await curve.follow_async(called, read)
        returned = await called
        slopes = None
        if gradients and self._jac_calling and inspect.iscoroutinefunction(self._jac):
            slopes = await self._call(self._jac_calling, self._jac, points)
        outputs = self.outputs(returned, points, gradients, slopes)
        curve.require_no_steps_needed(returned, outputs)
        return outputs

    def describe(self) -> dict[str, Any]:
        description = {"kind": "python", **describe_code(self._fun)}
        if isinstance(self._source, Reference):
            description |= self._source.describe()
        else:
            description |= reference_to(self._source)
        simple = all(isinstance(arg, str | float) or _small_int(arg) for arg in self._args)
        return description | {
            "args": list(self._args) if simple else "unstorable",
            "jac": describe_code(self._jac) if callable(self._jac) else bool(self._jac),
            "vectorized": self.vectorized,
        }

    @property
    def code_and_args(self) -> tuple[list[Any], Any]:
        return [self._fun, *filter(callable, [self._jac])], self._args

    def _call(self, calling: Calling, function: Any, points: Array) -> Any:
        if self.vectorized:
            return calling.with_many(function, points)
        return calling.bound(function)(points[0].copy())

    def outputs(self, returned: Any, points: Array, gradients: bool, slopes: Any = None) -> Outputs:
        """From what the function has returned at these points."""
        count, dimension = points.shape
        returned, slopes = self._with_slopes(returned, points, gradients, slopes)
        source = f"for {count} points the objective" if count > 1 else "the objective"
        if isinstance(returned, Mapping):
            outputs = as_named(returned, count)
        elif self.items:
            outputs = as_items(returned, self.items, count)
        elif count == 1 and isinstance(returned, tuple) and len(returned) > 1:
            raise InputError(
                f"the objective returned {brief(returned)}, but must return one real number. If "
                "those are objectives, name each in their order: objective=['a', 'b'], or "
                "--objective a --objective b. For formulas of them, return a mapping."
            )
        else:
            outputs = Outputs(as_array(returned, (count,), source))
        if not gradients:
            return outputs
        return outputs._replace(gradients=as_array(slopes, (count, dimension), "jac"))

    def _with_slopes(
        self, returned: Any, points: Array, gradients: bool, slopes: Any
    ) -> tuple[Any, Any]:
        if self._jac is True:
            if not (isinstance(returned, tuple | list) and len(returned) == 2):
                raise InputError(
                    "with jac=True the objective must return (value, gradient), "
                    f"not {brief(returned)}."
                )
            return returned[0], returned[1]
        if gradients and slopes is None and self._jac_calling:
            slopes = self._call(self._jac_calling, self._jac, points)
        return returned, slopes


def _small_int(value: Any) -> bool:
    return isinstance(value, int) and abs(value) < 2**63
