"""How a user's function takes a point: as an array, as a number, or by keyword."""

import contextlib
import inspect
import logging
import re
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from cenote.errors import InputError
from cenote.problems.space import Space, not_a_start
from cenote.problems.variables import Named
from cenote.signatures import signature_of
from cenote.solvers.protocol import Array

_Parameter = inspect.Parameter
_Keywords = dict[str, Any] | None
_VARIADIC = (_Parameter.VAR_POSITIONAL, _Parameter.VAR_KEYWORD)
# What Python and numpy say when a number is treated as a sequence.
_WANTS_SEQUENCE = re.compile(
    r"'float' object (is not (subscriptable|iterable)|has no)|type 'float' has no len|"
    r"non-iterable float|0-d|matmul|missing \d+ required positional"
)


class Calling:
    """By keyword only where a call with an array could not have been meant."""

    def __init__(
        self, function: Any, args: tuple[Any, ...], space: Space, *, may_take_some: bool = False
    ) -> None:
        """One that `may_take_some` variables gets just those that it names."""
        _require_objects(space)
        self._args, self._space, self._columns = args, space, None
        self._some = _some_named(function, args, space, may_take_some=may_take_some)
        if self._some is None and space.is_label.any() and not space.is_label.all():
            self._columns = np.flatnonzero(~space.is_label)
            variables = [space.variables[each] for each in self._columns]
            self._space = space = Space([each.name for each in variables], variables)
        self._keywords: _Keywords
        if self._some is None:
            self._keywords, self._is_doubtful = _keywords(function, args, space)
        else:
            self._keywords, self._is_doubtful = _of_args(function, args, space), False
        if self._keywords is not None:
            _require_defaults(function, space)

    def bound(self, function: Callable[..., Any]) -> Callable[[Array], Any]:
        """The shortest way from a point, which the function may change, to what it returns."""
        call, columns = self._bound(function), self._columns
        return call if columns is None else lambda x: call(x[columns])

    def _bound(self, function: Callable[..., Any]) -> Callable[[Array], Any]:
        args, keywords, space = self._args, self._keywords, self._space
        if self._is_doubtful:
            return lambda x: self._either_way(function, x)
        if keywords is not None and self._some is not None:
            return lambda x: function(**self._taken(space.params(x)), **keywords)
        if keywords is not None:
            return lambda x: function(**space.params(x), **keywords)
        if space.scalar:
            return lambda x: self._with_number(function, x.item())
        if space.has_names or space.has_conditions:
            return lambda x: function(space.as_given(x), *args)
        return (lambda x: function(x, *args)) if args else function

    def with_many(self, function: Callable[..., Any], points: Array) -> Any:
        """Call a vectorized function."""
        points = points if self._columns is None else points[:, self._columns]
        space, given = self._space, self._space.as_given(points)
        if self._keywords is None or self._is_doubtful:
            return function(given[:, 0] if space.scalar else given, *self._args)
        columns = {
            each.name: cells
            if each.unordered
            else cells.astype(float)
            if each.when
            else np.array(list(map(each.value, numbers)))
            for each, cells, numbers in zip(
                space.variables, given.T, points.T.tolist(), strict=True
            )
        }
        return function(**self._taken(columns), **self._keywords)

    def _taken(self, params: dict[str, Any]) -> dict[str, Any]:
        some = self._some
        return params if some is None else {name: params[name] for name in some if name in params}

    def _either_way(self, function: Callable[..., Any], x: Array) -> Any:
        """With an array, until that fails as a function of numbers does."""
        if self._is_doubtful:
            with contextlib.suppress(TypeError):
                return function(x.copy(), *self._args)
        returned = function(**self._space.params(x), **self._keywords or {})
        self._is_doubtful = False
        return returned

    def _with_number(self, function: Callable[..., Any], number: float) -> Any:
        (variable,) = self._space.variables
        try:
            return function(
                variable.value(number) if self._space.has_steps else number, *self._args
            )
        except (TypeError, IndexError, AttributeError, ValueError) as error:
            if not (_WANTS_SEQUENCE.search(str(error)) or isinstance(error, IndexError)):
                raise
            advice = not_a_start([variable.low, variable.high])
            if not _WANTS_SEQUENCE.search(str(error)):  # it may well be a fault of its own
                error.add_note(f"It was given one number. {advice}")
                raise
            raise InputError(
                f"with one bare pair of bounds the function gets one number, but it failed on that "
                f"({error}). {advice} If it is the bounds of one variable, put it in a list."
            ) from error


def _require_objects(space: Space) -> None:
    for each in space.variables:
        if isinstance(each, Named) and each.lost:
            raise InputError(
                f"a job file holds only the labels of the choices of {each.name}, such as "
                f"{each.lost[0]}. Repeat the call that started the job, or give them again: "
                f"cenote.resume(path, bounds={{{each.name!r}: cenote.Choice(...)}})."
            )


def _require_defaults(function: Any, space: Space) -> None:
    parameters = signature.parameters if (signature := _signature(function)) else {}
    for each in space.variables:
        if (
            each.when
            and each.name in parameters
            and parameters[each.name].default is _Parameter.empty
        ):
            raise InputError(
                f"{each.name} is not passed where it does not apply, so the function needs a "
                f"default for it. Write {each.name}=None among its parameters."
            )


def _named(signature: inspect.Signature) -> list[str]:
    return [each.name for each in signature.parameters.values() if each.kind not in _VARIADIC]


def _of_args(function: Any, args: tuple[Any, ...], space: Space) -> dict[str, Any]:
    """They fill the parameters that are not variables."""
    named = _named(signature) if (signature := _signature(function)) else []
    return dict(zip([name for name in named if name not in space.names], args, strict=False))


def _some_named(
    function: Any, args: tuple[Any, ...], space: Space, *, may_take_some: bool
) -> list[str] | None:
    """The variables to pass by keyword, if the function chooses among them; else None.

    A candidate's name tells all that its other columns do, so with that a function may choose.
    """
    if not (may_take_some or space.is_label.any()) or (signature := _signature(function)) is None:
        return None
    takes_all = any(each.kind is _Parameter.VAR_KEYWORD for each in signature.parameters.values())
    some = [name for name in space.names if takes_all or name in _named(signature)]
    has_label = not set(some).isdisjoint(compress(space.names, space.is_label))
    is_meant = has_label or (may_take_some and some not in ([], ["x"]))  # x is the whole point
    keywords = dict.fromkeys(some) | _of_args(function, args, space)
    return some if is_meant and _accepts(signature, **keywords) else None


def _keywords(function: Any, args: tuple[Any, ...], space: Space) -> tuple[_Keywords, bool]:
    """Those of `args`, or None for a call with an array; and whether either call may be meant."""
    if (signature := _signature(function)) is None:
        return None, False
    named, keywords = _named(signature), _of_args(function, args, space)
    takes_keywords = len(keywords) == len(args) and _accepts(
        signature, **dict.fromkeys(space.names), **keywords
    )
    if _accepts(signature, None, *args):
        # One number works alike in an array or out of it, and a name does not.
        is_meant = set(space.names) <= set(named) and (space.dimension > 1 or space.has_names)
        is_meant |= space.has_conditions and named[:1] in ([name] for name in space.names)
        if takes_keywords and is_meant and not space.has_steps:
            logging.getLogger("cenote").warning(
                f"The function's defaults let it take one argument, so {named[0]} gets the whole "
                f"point. To have it called by keyword, begin its parameters with *, {named[0]}."
            )
        if takes_keywords and named[:1] == [*space.names] and not (is_meant or space.scalar):
            return keywords, True
        return keywords if takes_keywords and is_meant and space.has_steps else None, False
    if not (takes_keywords or space.scalar):
        raise InputError(
            f"the function takes {signature}, but the variables are {', '.join(space.names[:20])}"
            f"{f', with {len(args)} args' * bool(args)}. Name the bounds after its parameters, "
            "or let it take the point as one array."
        )
    return keywords if takes_keywords else None, False


def _signature(function: Any) -> inspect.Signature | None:
    """A decorator's own, unless it passes everything on."""

    def own(each: Any) -> inspect.Signature | None:
        try:
            return signature_of(each, follow_wrapped=False)
        except (TypeError, ValueError):
            return None

    def is_explicit(each: Any) -> bool:
        found = own(each)
        return bool(found and tuple(p.kind for p in found.parameters.values()) != _VARIADIC)

    try:
        innermost = inspect.unwrap(function, stop=is_explicit)
    except ValueError:
        return None
    is_method = inspect.ismethod(function) and not inspect.ismethod(innermost)
    return own(innermost.__get__(function.__self__) if is_method else innermost)


def _accepts(signature: inspect.Signature, /, *args: Any, **keywords: Any) -> bool:
    try:
        signature.bind(*args, **keywords)
    except TypeError:
        return False
    return True
