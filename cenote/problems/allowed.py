"""The rule that says which combinations of settings are allowed: a formula, or a function.

Python's parser finds a formula's `and`, `or`, `not` and comparisons, and ours reads the arithmetic
between them. Nothing is `eval`ed. A comparison with a variable that does not apply is neither true
nor false, as in Kleene's logic, and only a rule that is false forbids a point.
"""

import ast
import keyword
import re
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from cenote.errors import InputError, brief
from cenote.problems.calling import Calling
from cenote.problems.fingerprint import describe_code
from cenote.problems.formula import Formula
from cenote.problems.formula.parser import MAX_LENGTH
from cenote.problems.output_formulas import require_numbers
from cenote.problems.space import Space
from cenote.problems.variables import Named
from cenote.solvers.protocol import Array

_Truth = Callable[[Array], Array]  # of points: 1 where it is true, 0 where false, or `_NEITHER`
_NEITHER = 0.5
_SAME = 1e-12  # derived: relative; on steps of 0.1, a + b is 0.3 only to within a few roundings
_EXAMPLE = "Write comparisons with and, or and not, as in \"solvent != 'THF' or temp <= 66\"."
_SIGNS: dict[type, tuple[int, ...]] = {  # of the left side less the right, for which it is true
    ast.Lt: (-1,),
    ast.LtE: (-1, 0),
    ast.Eq: (0,),
    ast.Is: (0,),
    ast.NotEq: (-1, 1),
    ast.IsNot: (-1, 1),
    ast.GtE: (0, 1),
    ast.Gt: (1,),
}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|\w+|[<>!=]=|\s+|.""")
_RESPELT = {"=": "==", "\u2264": "<=", "\u2265": ">=", "\u2260": "!="}


class AllowedFunction:
    def __init__(self, function: Callable[..., Any], space: Space) -> None:
        self._function = function
        self._call = Calling(function, (), space, may_take_some=True).bound(function)

    def __call__(self, points: Array) -> Array:
        answers = [self._call(x) for x in points.copy()]
        for each in (each for each in answers if not isinstance(each, bool | np.bool_)):
            raise InputError(f"allowed returned {brief(each)}, but must return True or False.")
        return np.array(answers, bool)

    def describe(self) -> Any:
        return describe_code(self._function)


class AllowedFormula:
    def __init__(self, text: str, space: Space) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"allowed has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Write it "
                "as a Python function."
            )
        self._text, self._space = text, space
        # Python would refuse a variable such as lambda.
        aliases = {name: f"{name}_" for name in space.names if keyword.iskeyword(name)}
        self._names = [aliases.get(name, name) for name in space.names]
        respelt = _RESPELT | aliases
        tokens = (" " if each.isspace() else each for each in _TOKEN.findall(text.strip()))
        self._source = "".join(respelt.get(each, each) for each in tokens)
        try:
            self._truth = self._logic(ast.parse(self._source, mode="eval").body)
        except (SyntaxError, RecursionError, MemoryError) as error:
            cause = error.msg if isinstance(error, SyntaxError) else "nested too deeply"
            raise InputError(f"cannot read allowed, {brief(text)}: {cause}. {_EXAMPLE}") from None

    def __call__(self, points: Array) -> Array:
        return np.asarray(self._truth(points) > 0)

    def describe(self) -> Any:
        return self._text

    def _logic(self, node: ast.expr) -> _Truth:
        match node:
            case ast.BoolOp(op=operator, values=parts):
                join = np.minimum if isinstance(operator, ast.And) else np.maximum
                return partial(_joined, join, list(map(self._logic, parts)))
            case ast.UnaryOp(op=ast.Not(), operand=part):
                return partial(_negated, self._logic(part))
            case ast.Compare(left=first, ops=operators, comparators=others):
                pairs = zip(operators, pairwise([first, *others]), strict=True)
                parts_ = [self._comparison(operator, *sides) for operator, sides in pairs]
                return partial(_joined, np.minimum, parts_)
            case ast.Name() if (choice := self._choice(node)) and True in choice.values:
                return self._comparison(ast.Eq(), node, ast.Constant(True))
        raise InputError(f"in allowed, {brief(self._spelt(node))} is no comparison. {_EXAMPLE}")

    def _comparison(self, operator: ast.cmpop, left: ast.expr, right: ast.expr) -> _Truth:
        if isinstance(operator, ast.In | ast.NotIn):
            items = right.elts if isinstance(right, ast.Tuple | ast.List | ast.Set) else []
            equals = [self._comparison(ast.Eq(), left, each) for each in items or [right]]
            among = partial(_joined, np.maximum, equals)
            return among if isinstance(operator, ast.In) else partial(_negated, among)
        signs = _SIGNS[type(operator)]
        if self._choice(left) or self._choice(right):
            used, sign_at = self._of_choice(signs, left, right)
        else:
            used, sign_at = self._of_numbers(left, right)
        columns = [self._names.index(name) for name in used]

        def truth(points: Array) -> Array:
            applies = self._space.applies(points)[:, columns].all(axis=1)
            return np.where(applies, np.isin(sign_at(points), signs), _NEITHER)

        return truth

    def _of_numbers(self, left: ast.expr, right: ast.expr) -> tuple[list[str], _Truth]:
        """The variables that are compared, and the sign of the difference."""
        sides = [Formula(self._spelt(each), self._names) for each in (left, right)]
        used = [name for each in sides for name in each.used]
        columns = [self._names.index(name) for name in used]
        require_numbers([self._space.variables[column] for column in columns])
        tolerance = _SAME * self._space.discrete[columns].all()

        def sign_at(points: Array) -> Array:
            first, second = (each.evaluate(points, False)[0][:, 0] for each in sides)
            with np.errstate(invalid="ignore"):
                is_same = np.isclose(first, second, rtol=tolerance, atol=0)
                return np.where(is_same, 0, np.sign(first - second))

        return used, sign_at

    def _of_choice(
        self, signs: tuple[int, ...], left: ast.expr, right: ast.expr
    ) -> tuple[list[str], _Truth]:
        left, right = (left, right) if self._choice(left) else (right, left)
        choice, other = self._choice(left), self._choice(right)
        assert choice
        if (-1 in signs) != (1 in signs):
            raise InputError(f"in allowed, {choice.name} has no order. Use ==, != or in with it.")
        column = self._space.names.index(choice.name)
        if not other:
            given = right.value if isinstance(right, ast.Constant) else self._spelt(right)
            number = choice.number(given)
            return [self._names[column]], lambda points: np.sign(points[:, column] - number)
        second = self._space.names.index(other.name)
        indices = {str(each): index for index, each in enumerate(choice.values)}
        twins = np.array([*(indices.get(str(each), -1) for each in other.values), -1])
        return [self._names[column], self._names[second]], lambda points: np.sign(
            points[:, column] - twins.take(points[:, second].astype(int), mode="clip")
        )

    def _choice(self, node: ast.expr) -> Named | None:
        """The variable, if this is one that has no order."""
        if not (isinstance(node, ast.Name) and (name := self._spelt(node)) in self._names):
            return None
        variable = self._space.variables[self._names.index(name)]
        return variable if isinstance(variable, Named) else None

    def _spelt(self, node: ast.expr) -> str:
        if hasattr(node, "lineno") and node.end_col_offset:  # which count bytes, in one line
            return self._source.encode()[node.col_offset : node.end_col_offset].decode()
        return ast.unparse(node)


Allowed = AllowedFormula | AllowedFunction


def allowed_from(given: Any, space: Space) -> Allowed:
    """Several formulas must all hold."""
    if callable(given):
        return AllowedFunction(given, space)
    texts = given if isinstance(given, list | tuple) else [given]
    if not (texts and all(isinstance(each, str) for each in texts)):
        raise InputError(f"allowed is {brief(given)}, but must be a formula or a function.")
    texts = texts if len(texts) == 1 else [f"({each})" for each in texts]
    return AllowedFormula(" and ".join(texts), space)


def _joined(join: Any, parts: list[_Truth], points: Array) -> Array:
    return np.asarray(reduce(join, (each(points) for each in parts)))


def _negated(part: _Truth, points: Array) -> Array:
    return 1 - part(points)
