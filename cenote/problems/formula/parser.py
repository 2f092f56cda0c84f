"""Formula text to a graph. Only what this grammar names can be written; nothing is `eval`ed.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom [("^" | "**") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Collection
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, NoReturn

from cenote.errors import InputError, suggest
from cenote.problems.formula.graph import FUNCTIONS, Graph

MAX_LENGTH = 20_000
MAX_NESTING = 100
CONSTANTS = {"pi": math.pi, "e": math.e}

_ALIASES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "ln": "log"}
_RELATIONS = ("<=", ">=", "==", "<", ">", "=")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<symbol>\*\*|[<>=]=|\S)"
)
# As pasted from a typeset page.
_TYPESET = str.maketrans({"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*"})


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse_expression(text: str, graph: Graph, names: Collection[str] | None) -> int:
    """The formula's node. With `names` None, any name that is not a constant is a variable."""
    parser = _Parser(text, graph, names)
    node = parser.sum()
    parser.expect_end()
    return node


def parse_constraint(
    text: str, graph: Graph, names: Collection[str] | None
) -> list[tuple[int, str]]:
    """For each comparison, a node that must be <= 0 ("<") or 0 ("=")."""
    parser = _Parser(text, graph, names)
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
    def __init__(self, text: str, graph: Graph, names: Collection[str] | None) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"the formula is too long: {len(text):,} characters, and the limit is "
                f"{MAX_LENGTH:,}. Write it as a Python function."
            )
        self._text, self._graph, self._names = text, graph, names
        self._tokens = (
            _Token(match.lastgroup or "", match.group(), match.start())
            for match in _TOKEN.finditer(text.translate(_TYPESET))
        )
        self._depth = 0
        self._end = _Token("end", "", len(text))
        self.token = next(self._tokens, self._end)

    def fail(self, problem: str, token: _Token | None = None) -> NoReturn:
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
        if self.token.kind == "number":
            token = self._advance()
            return self._finite(self._graph.number(float(token.text)), token)
        if self.token.kind != "name":
            self._unexpected("a number, a name or '('")
        token = self._advance()
        if self.accept("("):
            return self._call(token)
        declared = self._names is not None and token.text in self._names
        if token.text in CONSTANTS and not declared:
            return self._graph.number(CONSTANTS[token.text])
        if token.text in FUNCTIONS and not declared:
            self.fail(f"{token.text} is a function: write {token.text}(...)", token)
        if self._names is not None and not declared:
            advice = suggest(token.text, self._names)
            self.fail(f"unknown variable {token.text!r}, which has no bounds. {advice}", token)
        return self._graph.variable(token.text)

    def _call(self, token: _Token) -> int:
        name = _ALIASES.get(token.text, token.text)
        if name not in FUNCTIONS:
            self.fail(f"unknown function {name!r}. {suggest(name, FUNCTIONS)}", token)
        arguments = [self.sum()]
        while self.accept(","):
            arguments.append(self.sum())
        self._close()
        if name in ("min", "max"):
            if len(arguments) < 2:
                self.fail(f"{name} takes two or more arguments", token)
            return reduce(lambda a, b: self._apply(token, name, a, b), arguments)
        if len(arguments) > 1:
            self.fail(f"{name} takes one argument, not {len(arguments)}", token)
        return self._apply(token, name, *arguments)

    def _apply(self, token: _Token, operation: str, *operands: int) -> int:
        return self._finite(self._graph.apply(operation, *operands), token)

    def _finite(self, node: int, token: _Token) -> int:
        if not math.isfinite(value := self._graph.constant_of(node) or 0.0):
            problem = "is undefined (NaN)" if math.isnan(value) else "is too large: it overflows"
            self.fail(f"this constant {problem}; every constant must be a finite number", token)
        return node

    def _close(self) -> None:
        if not self.accept(")"):
            self._unexpected("an operator or ')'")

    def _advance(self) -> _Token:
        token, self.token = self.token, next(self._tokens, self._end)
        return token

    def _unexpected(self, wanted: str) -> NoReturn:
        found = "the end" if self.token.kind == "end" else repr(self.token.text[:30])
        juxtaposed = self.token.kind in ("name", "number") or self.token.text == "("
        hint = "; write * to multiply" if juxtaposed else ""
        self.fail(f"syntax error: expected {wanted}, found {found}{hint}")
