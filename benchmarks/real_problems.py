"""Real problems that others published, in one form. docs/benchmarks.md gives their sources."""

import csv
import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass
class Problem:
    name: str
    # Each is ("real", low, high), ("int", low, high), ("ordered", numbers) or ("names", count).
    variables: list[tuple]
    # A point, with names as their indices, to its objectives (minimized) and constraints (<= 0).
    evaluate: Callable[[list], tuple[list[float], list[float]]]

    def sample(self, random):
        def one(kind, *rest):
            if kind == "real":
                return random.uniform(*rest)
            if kind == "int":
                return int(random.integers(rest[0], rest[1] + 1))
            return (
                int(random.integers(rest[0]))
                if kind == "names"
                else rest[0][random.integers(len(rest[0]))]
            )

        return [one(*variable) for variable in self.variables]


def from_bocode(name, unordered=False):
    import bocode
    import torch

    torch.set_num_threads(1)
    problem, variables = bocode.get_problem(name)(), []
    for kind, (low, high) in zip(
        problem.resolved_variable_types(), map(sorted, problem.torch_bounds.tolist()), strict=False
    ):
        if kind == "continuous":
            variables.append(("real", low, high))
        elif kind == "integer":
            variables.append(("int", int(np.ceil(low)), int(high)))
        else:
            variables.append(
                ("names", len(kind)) if unordered else ("ordered", sorted(set(map(float, kind))))
            )

    def evaluate(x):
        values, constraints = problem.evaluate(torch.tensor([x], dtype=torch.float64))
        return (-values[0]).tolist(), [] if constraints is None else constraints[0].tolist()

    return Problem(name, variables, evaluate)


def from_networks(suite, data, *metrics):
    """A table of trained networks. The value is the mean over the table's seeds."""
    import hpo_benchmarks

    table = getattr(hpo_benchmarks, suite)(data)
    space, metrics = table.search_space, metrics or [table._main_metric_name]
    variables = [
        ("names", len(v)) if isinstance(v[0], str) else ("ordered", v) for v in space.values()
    ]

    def evaluate(x):
        key = "".join(
            str(at if kind == "names" else int(np.argmin(np.abs(np.subtract(v, at)))))
            for at, (kind, v) in zip(x, variables, strict=False)
        )
        row = table._dataset[key]
        return [float(np.mean(row[m])) * (-1 if m == "val_acc" else 1) for m in metrics], []

    return Problem("-".join([suite, data, *metrics[1:]]), variables, evaluate)


def from_screen(path, factors, *goals):
    """A full factorial screen of reactions. A goal with a minus sign is maximized."""
    with open(path) as file:
        rows = list(csv.DictReader(file))

    def levels(factor):
        found = sorted({row[factor] for row in rows})
        return sorted(found, key=float) if found[0][0].isdigit() else found

    known = [levels(factor) for factor in factors]
    variables = [
        ("ordered", [float(v) for v in each]) if each[0][0].isdigit() else ("names", len(each))
        for each in known
    ]
    table = {
        tuple(
            float(row[f]) if v[0] == "ordered" else each.index(row[f])
            for f, each, v in zip(factors, known, variables, strict=False)
        ): [-float(row[g[1:]]) if g[0] == "-" else float(row[g]) for g in goals]
        for row in rows
    }
    return Problem("-".join(["arylation", *goals[1:]]), variables, lambda x: (table[tuple(x)], []))


def with_idle_variables(problem, size, seed=0):
    """The same problem among variables that do nothing, as when nobody knows which matter."""
    places = np.random.default_rng(seed).permutation(size)[: len(problem.variables)]
    variables = [("real", 0.0, 1.0)] * size
    for place, variable in zip(places, problem.variables, strict=False):
        variables[place] = variable
    return Problem(
        f"{problem.name}-in-{size}", variables, lambda x: problem.evaluate([x[i] for i in places])
    )


def hartmann():
    import torch
    from botorch.test_functions import Hartmann

    function = Hartmann(6)
    return Problem(
        "Hartmann6",
        [("real", 0.0, 1.0)] * 6,
        lambda x: ([float(function(torch.tensor([x], dtype=torch.float64)))], []),
    )


def arylation(*goals):
    return from_screen(
        os.environ["REACTIONS"],
        ["ligand", "base", "solvent", "concentration", "temperature"],
        *goals,
    )


def each_of(make, names):
    return [make(name) for name in names.split()]


BUDGETS = {"tuning": 60, "lab": 48, "design": 120, "wide": 180, "fronts": 90}
FAMILIES = {
    "tuning": lambda: [
        *(from_networks("HPOLib", data) for data in ("naval_propulsion", "protein_structure")),
        *(from_networks("HPOBench", data) for data in ("car", "vehicle", "kc1")),
        from_networks("NASBench201", "cifar10"),
        *each_of(from_bocode, "LCBenchAdult HPOB_5965_49"),
    ],
    "lab": lambda: [
        *([arylation("-yield")] if "REACTIONS" in os.environ else []),
        from_bocode("HOIP", True),
        *each_of(from_bocode, "AgNP P3HT"),
    ],
    "design": lambda: each_of(
        from_bocode,
        "Car SpeedReducer HelicalSpring CantileverBeam CEC2020_p19 CEC2020_p24 CEC2020_p27",
    ),
    "wide": lambda: [
        from_bocode("PestControl", True),
        from_bocode("Truss25D"),
        with_idle_variables(hartmann(), 50),
    ],
}


def with_several_objectives():
    return [
        *each_of(from_bocode, "RE21 RE24 RE34 DiscBrake CRE22"),
        from_networks("HPOLib", "naval_propulsion", "val_loss", "model_size"),
        *([arylation("-yield", "cost")] if "REACTIONS" in os.environ else []),
    ]
