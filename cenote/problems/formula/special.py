"""Special functions, comparisons and `where` as operations of a graph; and the shapes of peaks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Apply = Callable[..., int]  # a graph's, with numbers allowed among the operands
_ROOT_TWO, _ROOT_TAU = math.sqrt(2), math.sqrt(math.tau)


def _of_scipy(name: str) -> Callable[..., Any]:
    def function(*operands: Any) -> Any:
        import scipy.special  # which takes a while

        return getattr(scipy.special, name)(*operands)

    return function


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, chosen, other))


_faddeeva = _of_scipy("wofz")
OPERATIONS: dict[str, Callable[..., Any]] = {
    "erf": _of_scipy("erf"),
    "erfc": _of_scipy("erfc"),
    "gamma": _of_scipy("gamma"),
    "lgamma": _of_scipy("gammaln"),
    "digamma": _of_scipy("digamma"),
    "atan2": np.arctan2,
    "faddeeva_real": lambda u, v: _faddeeva(u + 1j * v).real,
    "faddeeva_imaginary": lambda u, v: _faddeeva(u + 1j * v).imag,
    "<": _comparison(np.less),  # each is 1 or 0
    "<=": _comparison(np.less_equal),
    "==": _comparison(np.equal),
    "where": _where,
}
COMPARISONS = ("<", "<=", "==")
# With their arguments. These words may also name variables, as they could before.
SIGNATURES = {
    **dict.fromkeys(("erf", "erfc", "gamma", "lgamma"), ("x",)),
    "atan2": ("y", "x"),
    "where": ("x < c", "then", "otherwise"),
    "gauss": ("x", "centre", "sd"),
    "lorentz": ("x", "centre", "half_width"),
    "voigt": ("x", "centre", "sd", "half_width"),
}
PEAKS = ("gauss", "lorentz", "voigt")


def peak(name: str, do: Apply, number: Callable[[float], int], *arguments: int) -> int:
    """Each has the area 1. Voigt's is the real part of Faddeeva's w((x + i g) / (s root 2))."""
    x, centre, *widths = arguments
    width = do("abs", widths[0])
    offset = do("/", do("-", x, centre), width)
    if name == "lorentz":
        shape = do("/", number(1 / math.pi), do("+", number(1.0), do("square", offset)))
        return do("/", shape, width)
    if name == "gauss":
        shape = do("exp", do("*", number(-0.5), do("square", offset)))
    else:
        parts = offset, do("/", do("abs", widths[1]), width)
        shape = do("faddeeva_real", *(do("/", each, number(_ROOT_TWO)) for each in parts))
    return do("/", shape, do("*", number(_ROOT_TAU), width))
