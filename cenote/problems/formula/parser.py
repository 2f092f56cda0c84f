"""Formula text to a graph. Only what this grammar names can be written; nothing is `eval`ed.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom [("^" | "**") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")" | root sign atom
test    = sum relation sum {relation sum}, joined by "and" and "or"; it is the first of `where`
"""

import math
import unicodedata
from collections.abc import Collection
from functools import reduce
from itertools import pairwise
from typing import NoReturn

from cenote.errors import InputError, suggest
from cenote.problems.formula import special
from cenote.problems.formula.graph import FUNCTIONS, Graph
from cenote.problems.formula.tokens import Token, tokens, usual_name

MAX_LENGTH = 20_000
MAX_NESTING = 100
CONSTANTS = {"pi": math.pi, "e": math.e}

_RELATIONS = ("<=", ">=", "==", "<", ">", "=")
_OR_EQUAL = "\u2264\u2a7d\u2266\u2265\u2a7e\u2267"  # whose tokens are < and >
_ROOT = "\N{SQUARE ROOT}"
_HINTS = {
    "|": "write abs(x) for |x|",
    "[": "name each variable, as x1 and x2, and group with ( )",
    "{": "group with ( )",
    "\\": "LaTeX is not read: write a/b, sqrt(x) and pi",
    "=": "give only the right-hand side, and any condition as a constraint",
    **dict.fromkeys(("<", ">", "<=", ">="), "write where(x < c, 0, 1) for a step at c"),
    "%": "write x - y*floor(x/y) for a remainder",
    ",": "the decimal mark is a point",
    "\N{DEGREE SIGN}": "angles are in radians: multiply degrees by pi/180",
}


def parse_expression(
    text: str, graph: Graph, names: Collection[str], *, closed: bool = True
) -> int:
    """The formula's node. Unless `names` are `closed`, any but a constant's is a variable too."""
    parser = _Parser(text, graph, names, closed)
    node = parser.sum()
    parser.expect_end()
    return node


def parse_constraint(
    text: str, graph: Graph, names: Collection[str], *, closed: bool = True
) -> list[tuple[int, str]]:
    """For each comparison, a node that must be <= 0 ("<") or 0 ("=")."""
    parser = _Parser(text, graph, names, closed)
    sides, relations = [parser.sum()], []
    while relation := parser.accept(*_RELATIONS):
        relations.append(relation[0])
        sides.append(parser.sum())
    if not relations and parser.token.kind == "end":
        parser.fail("a constraint needs <=, >= or ==, as in 'x + y >= 2'")
    parser.expect_end()
    return [
        (graph.apply("-", *pair[:: -1 if relation == ">" else 1]), "=" if relation == "=" else "<")
        for relation, pair in zip(relations, pairwise(sides), strict=True)
    ]


class _Parser:
    def __init__(self, text: str, graph: Graph, names: Collection[str], closed: bool) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"the formula is too long: {len(text):,} characters, and the limit is "
                f"{MAX_LENGTH:,}. Write it as a Python function."
            )
        self._text, self._graph, self._names, self._closed = text, graph, names, closed
        self._tokens = tokens(text, names)
        self._depth = 0
        self._end = Token("end", "", len(text))
        self.token = next(self._tokens, self._end)

    def fail(self, problem: str, token: Token | None = None) -> NoReturn:
        position = (token or self.token).position
        start = max(0, position - 50)
        excerpt = "".join(c if c.isprintable() else " " for c in self._text[start : position + 25])
        raise InputError(
            f"in the formula at column {position + 1}: {problem}\n"
            f"  {excerpt}\n  {' ' * (position - start)}^"
        )

    def accept(self, *symbols: str) -> str | None:
        return self._advance().text if self.token.text in symbols else None

    def expect_end(self) -> None:
        if self.token.kind != "end":
            self._unexpected("an operator or the end")

    def sum(self) -> int:
        node = self._product()
        while self.token.text in ("+", "-"):
            operator = self._advance()
            node = self._apply(operator, operator.text, node, self._product())
        return node

    def _product(self) -> int:
        node = self._signed()
        while self.token.text in ("*", "/"):
            operator = self._advance()
            node = self._apply(operator, operator.text, node, self._signed())
        return node

    def _signed(self) -> int:
        self._depth += 1
        if self._depth > MAX_NESTING:
            self.fail(f"nested too deeply; the limit is {MAX_NESTING} levels")
        negative = False
        while sign := self.accept("+", "-"):
            negative ^= sign == "-"
        node = self._atom()
        if self.token.text in ("^", "**"):
            node = self._apply(self._advance(), "**", node, self._signed())
        self._depth -= 1
        return self._graph.apply("negate", node) if negative else node

    def _atom(self) -> int:
        if self.accept("("):
            node = self.sum()
            self._close()
            return node
        if self.token.text == _ROOT:
            return self._root(self._advance())
        if self.token.kind == "number":
            token = self._advance()
            return self._finite(self._graph.number(float(token.text)), token)
        if self.token.kind != "name":
            self._unexpected("a number, a name or '('")
        token = self._advance()
        if self.accept("("):
            return self._call(token)
        return self._named(token)

    def _named(self, token: Token) -> int:
        text, names = token.text, self._names
        for spelling in (text, unicodedata.normalize("NFKC", text)):
            if spelling in names:
                return self._graph.variable(spelling)
        if (name := usual_name(text)) in CONSTANTS:
            return self._graph.number(CONSTANTS[name])
        if name in FUNCTIONS:
            power = f", and {text}(x)^2 for its square" * (self.token.text in ("^", "**"))
            self.fail(f"{text} is a function: write {text}(...){power}", token)
        if "\N{GREEK SMALL LETTER PI}" in name:
            self.fail(f"{text!r} is no variable with bounds; write * to multiply by pi", token)
        if "." in text:
            self.fail(f"unknown constant {text!r}. {suggest(name, CONSTANTS)}", token)
        if self._closed:
            self.fail(
                f"unknown variable {text!r}, which has no bounds. {suggest(text, names)}", token
            )
        return self._graph.variable(text)

    def _root(self, sign: Token) -> int:
        if self.token.text == _ROOT:
            self._unexpected("a number, a name or '('")
        node = self._atom()
        if self.token.text in ("^", "**"):
            self.fail("is this power under the root? Write sqrt(x^2) or sqrt(x)^2")
        return self._apply(sign, "sqrt", node)

    def _call(self, token: Token) -> int:
        name = usual_name(token.text).replace("arctan2", "atan2")
        if name in special.SIGNATURES:
            return self._special(token, name)
        if name not in (*FUNCTIONS, "pow", "power", "square"):
            if name in CONSTANTS or token.text in self._names:
                self.fail(f"{token.text} is not a function; write * to multiply", token)
            self.fail(
                f"unknown function {name!r}. {suggest(name, [*FUNCTIONS, *special.SIGNATURES])}",
                token,
            )
        arguments = [self.sum()]
        while self.accept(","):
            arguments.append(self.sum())
        self._close()
        if name in ("min", "max"):
            if len(arguments) < 2:
                self.fail(f"{name} takes two or more arguments", token)
            return reduce(lambda a, b: self._apply(token, name, a, b), arguments)
        if name in ("pow", "power"):
            if len(arguments) != 2:
                self.fail(f"{name} takes two arguments", token)
            return self._apply(token, "**", *arguments)
        if len(arguments) > 1:
            self.fail(f"{name} takes one argument, not {len(arguments)}", token)
        return self._apply(token, name, *arguments)

    def _special(self, token: Token, name: str) -> int:
        arguments = [self._any_test() if name == "where" else self.sum()]
        while self.accept(","):
            arguments.append(self.sum())
        self._close()
        if len(arguments) != len(signature := special.SIGNATURES[name]):
            self.fail(f"write {name}({', '.join(signature)})", token)
        if name not in special.PEAKS:
            return self._apply(token, name, *arguments)
        return self._finite(
            special.peak(name, self._graph.apply, self._graph.number, *arguments), token
        )

    def _any_test(self) -> int:
        node = self._all_tests()
        while self.accept("or"):
            node = self._graph.apply("max", node, self._all_tests())
        return node

    def _all_tests(self) -> int:
        node = self._chain()
        while self.accept("and"):
            node = self._graph.apply("min", node, self._chain())
        return node

    def _chain(self) -> int:
        left, tests, do = self.sum(), [], self._graph.apply
        while self.token.text in (*_RELATIONS, "!="):
            relation = self._advance()
            is_typeset = self._text[relation.position] in _OR_EQUAL
            sign, right = relation.text + "=" * (is_typeset or relation.text == "="), self.sum()
            sides = (right, left) if sign[0] == ">" else (left, right)
            test = do(sign.replace(">", "<").replace("!", "="), *sides)
            tests.append(do("-", self._graph.number(1.0), test) if sign == "!=" else test)
            left = right
        if not tests:
            self._unexpected("a comparison, as in where(x < c, 0, 1)")
        return reduce(lambda a, b: do("min", a, b), tests)

    def _apply(self, token: Token, operation: str, *operands: int) -> int:
        return self._finite(self._graph.apply(operation, *operands), token)

    def _finite(self, node: int, token: Token) -> int:
        if not math.isfinite(value := self._graph.constant_of(node) or 0.0):
            problem = "is undefined (NaN)" if math.isnan(value) else "is too large: it overflows"
            self.fail(f"this constant {problem}; every constant must be a finite number", token)
        return node

    def _close(self) -> None:
        if not self.accept(")"):
            self._unexpected("an operator or ')'")

    def _advance(self) -> Token:
        token, self.token = self.token, next(self._tokens, self._end)
        return token

    def _unexpected(self, wanted: str) -> NoReturn:
        found = "the end" if self.token.kind == "end" else repr(self.token.text[:30])
        juxtaposed = self.token.kind in ("name", "number") or self.token.text in ("(", _ROOT)
        hint = "write * to multiply" if juxtaposed else _HINTS.get(self.token.text)
        self.fail(f"syntax error: expected {wanted}, found {found}" + f"; {hint}" * bool(hint))
