"""Proofs of the constrained problems as formulas, beside SCIP."""

import functools
import operator
import time
from collections.abc import Iterator

import cenote
from benchmarks.suites import PUBLISHED
from cenote.problems import catalogue
from cenote.problems.formula.graph import Graph, Routine
from cenote.problems.formula.parser import parse_constraint, parse_expression

SECONDS = 30


def by_scip(name: str) -> tuple[float, float]:
    """Its best value and its bound."""
    import pyscipopt

    entry, model, graph = catalogue.find(name), pyscipopt.Model(), Graph()
    operations = {
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "negate": operator.neg,
        "square": lambda a: a * a,
        "power": operator.pow,
        "sin": pyscipopt.sin,
        "min": functools.partial(_smaller, model),
    }
    names = list(entry.bounds)
    nodes = [(parse_expression(entry.objective, graph, names), "")]
    nodes += [part for text in entry.constraints for part in parse_constraint(text, graph, names)]
    routine = Routine(graph, [node for node, _ in nodes], names, operations, float)
    objective, *limits = routine([model.addVar(lb=a, ub=b) for a, b in entry.bounds.values()])
    for limit, (_, kind) in zip(limits, nodes[1:], strict=True):
        model.addCons(limit == 0 if kind == "=" else limit <= 0)
    model.addCons(objective <= (level := model.addVar(lb=None)))
    model.setObjective(level)
    model.setParams({"limits/time": SECONDS, "limits/gap": 1e-6, "display/verblevel": 0})
    model.optimize()
    return model.getPrimalbound(), model.getDualbound()


def _smaller(model, first, second):
    """SCIP has no min. A variable for each keeps the expression from doubling."""
    model.addCons((least := model.addVar(lb=None)) == (first + second - abs(first - second)) / 2)
    return least


def by_cenote(method: str, name: str) -> tuple[float, float]:
    result = cenote.minimize(name, method=method, max_time=SECONDS)
    return result.fun, result.bound


def measure() -> Iterator[list[str]]:
    provers = {
        f"cenote {each}": functools.partial(by_cenote, each) for each in ("auto", "covering")
    }
    provers["SCIP"] = by_scip
    yield ["problem", *provers]
    for name in PUBLISHED["constrained"]:
        cells = []
        for prove in provers.values():
            began = time.perf_counter()
            value, bound = prove(name)
            cells.append(f"{abs(1 - bound / value):.0e} in {time.perf_counter() - began:.2g} s")
        yield [name, *cells]
