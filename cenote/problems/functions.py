"""Python callables as objectives."""

import inspect
from collections.abc import Callable
from typing import Any

from cenote.errors import InputError, brief
from cenote.problems.fingerprint import describe_code
from cenote.problems.readings import as_array
from cenote.problems.references import Reference, reference_to
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs


class Function:
    """A user's function with its calling convention."""

    def __init__(
        self,
        source: Callable[..., Any] | Reference,
        *,
        args: Any = (),
        jac: Callable[..., Any] | bool | None = None,
        scalar: bool = False,
        vectorized: bool = False,
    ) -> None:
        if not (jac is None or isinstance(jac, bool) or callable(jac)):
            raise InputError(
                f"jac is {brief(jac)}, but must be a function, True (the objective returns "
                "value and gradient) or None (finite differences)."
            )
        self._source, self._jac, self._scalar = source, jac, scalar
        self._args = args if isinstance(args, tuple) else (args,)
        self.vectorized = bool(vectorized)
        self.has_gradient = bool(jac)
        self.is_async = any(map(inspect.iscoroutinefunction, (self._fun, type(self._fun).__call__)))

    @property
    def _fun(self) -> Callable[..., Any]:
        return self._source.function if isinstance(self._source, Reference) else self._source

    def plain(self) -> Callable[[Array], Any] | None:
        """The shortest way from a point to its value, where there is one."""
        if self.vectorized or self._jac is True:
            return None
        fun, args = self._fun, self._args
        if self._scalar:
            return lambda x: fun(x.item(), *args)
        return (lambda x: fun(x, *args)) if args else fun

    def read(self, points: Array, gradients: bool) -> Outputs:
        return self._outputs(self._fun(self._argument(points), *self._args), points, gradients)

    async def read_async(self, points: Array, gradients: bool) -> Outputs:
        returned = await self._fun(self._argument(points), *self._args)
        slopes = None
        if gradients and callable(self._jac) and inspect.iscoroutinefunction(self._jac):
            slopes = await self._jac(self._argument(points), *self._args)
        return self._outputs(returned, points, gradients, slopes)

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

    def _argument(self, points: Array) -> Any:
        if self.vectorized:
            return (points[:, 0] if self._scalar else points).copy()
        return points.item() if self._scalar else points[0].copy()

    def _outputs(
        self, returned: Any, points: Array, gradients: bool, slopes: Any = None
    ) -> Outputs:
        count, dimension = points.shape
        if self._jac is True:
            if not (isinstance(returned, tuple | list) and len(returned) == 2):
                raise InputError(
                    "with jac=True the objective must return (value, gradient), "
                    f"not {brief(returned)}."
                )
            returned, slopes = returned
        source = f"for {count} points the objective" if count > 1 else "the objective"
        values = as_array(returned, (count,), source)
        if not gradients:
            return Outputs(values)
        if slopes is None and callable(self._jac):
            slopes = self._jac(self._argument(points), *self._args)
        return Outputs(values, gradients=as_array(slopes, (count, dimension), "jac"))


def _small_int(value: Any) -> bool:
    return isinstance(value, int) and abs(value) < 2**63
