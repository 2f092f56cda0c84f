"""Every method: its name, its typed options, and what it needs and can do."""

import math
import typing
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any, Literal

from cenote.signatures import signature_of
from cenote.solvers.branching.covering import covering
from cenote.solvers.constrained.lagrangian import augmented_lagrangian
from cenote.solvers.escape.deflation import deflation
from cenote.solvers.escape.filled import filled_function
from cenote.solvers.escape.tunneling import tunneling
from cenote.solvers.fronts.nsga import nsga_ii
from cenote.solvers.handover import SideRule
from cenote.solvers.hybrid.auto import auto, auto_episode, descends_by_residuals
from cenote.solvers.hybrid.portfolio import seeks_proof
from cenote.solvers.hybrid.side_episodes import (
    by_models,
    by_models_then_starts,
    by_new_starts,
    by_offspring,
)
from cenote.solvers.hybrid.surrogate import surrogate, surrogate_episode
from cenote.solvers.line import unimodal
from cenote.solvers.lipschitz.direct import direct
from cenote.solvers.lipschitz.roots import roots
from cenote.solvers.lipschitz.shubert import shubert
from cenote.solvers.local import gradient_methods
from cenote.solvers.local.coordinate_descent import coordinate
from cenote.solvers.local.grid import grid
from cenote.solvers.models.model_methods import (
    MOST_FOR_TRUST_REGION,
    MOST_VARIABLES,
    trust_region,
)
from cenote.solvers.protocol import Findings, Search, Solver, Task
from cenote.solvers.squares.least_squares import levenberg_marquardt
from cenote.solvers.stochastic.cma_restarts import cma_es
from cenote.solvers.stochastic.solis_wets import solis_wets


@dataclass(frozen=True)
class Option:
    """The type and default come from the solver's signature."""

    help: str
    least: float = 0
    most: float = math.inf
    positive: bool = False
    kind: type = float
    default: Any = None
    choices: tuple[str, ...] = ()


# An option's name means the same in every method that has it.
_OPTIONS = {
    "atol": Option("absolute tolerance on values; by default it follows their spread"),
    "batch": Option("the same as the job's batch", 1, 1024),
    "depth": Option("how many times the function may be deflated", 1, 8),
    "distribution": Option("of the random steps"),
    "epsilon": Option("the relative gain that a rectangle must promise"),
    "finish": Option("finish each round with SQP"),
    "growth": Option("the penalty's factor; 4, or 2 without scale", 1.01, 1e6),
    "hops": Option("let jumps with descents compete with the tunnels"),
    "inner": Option("the method that minimizes the Lagrangian"),
    "inner_evals": Option("DIRECT's evaluations in each round; 50 for each variable", 1),
    "intervals": Option("parts of the line that are searched at once", 1, 4096),
    "lipschitz": Option("a bound on the slope; a formula needs none", positive=True),
    "local": Option("the method that descends from each start"),
    "memory": Option("steps that limited-memory BFGS keeps", 1, 1000),
    "patience": Option(
        "evaluations (rounds, for a fit of a formula) without a gain that end a search", 1
    ),
    "penalty": Option("the first penalty; 10, or 1 without scale", most=1e10, positive=True),
    "points": Option("values of each variable; by default 5,000 points in all", 2, 10**6),
    "population": Option("points in a generation; in CMA-ES at first 4 + 3 ln n", 4, 100_000),
    "radius": Option("of the filled function, as a share of the box", 1e-6, 1e6),
    "reuse": Option("remember evaluations from round to round"),
    "rounds": Option("the most updates of the multipliers", 1, 10_000),
    "rtol": Option("relative tolerance", most=1),
    "scale": Option("divide the objective and each constraint by its spread"),
    "selection": Option("which rectangles are divided"),
    "step": Option("the first step, as a share of the box", 1e-6, 1),
    "steps": Option("the most Newton steps in one tunnel", 1, 10_000),
    "strength": Option("of the poles, in the variables' units; learnt if left out", positive=True),
    "strict": Option("look only for lower minima, and skip those at the same level"),
    "trace": Option("keep the heap's statistics and every step in details"),
    "variant": Option("the shape of the poles"),
    "xtol": Option("tolerance on x: in its units for a line search, else a share", positive=True),
    "zooms": Option("finer grids around the best point; 24 if points is left out", 0, 60),
}


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    solve: Callable[..., Search[Findings]]
    summary: str
    _: KW_ONLY
    episode: Callable[..., Search[Findings]] | None = None  # of `solve`, if that has several
    sides: SideRule | None = None  # if not new starts
    # "wrapped" goes inside the augmented Lagrangian; None refuses them.
    constraints: Literal["own", "wrapped", "formulas"] | None = None
    integers: bool = False
    start: bool = False
    batches: bool = False  # it fills each request to the task's batch
    noise: bool = False  # its search, or the estimate from its samples, stands up to noise
    fronts: bool = False  # it serves several objectives
    regions: bool = False  # it can keep to conditions, to what is allowed and to candidates
    prunes: bool = False  # it can do with an estimate in place of a trial's final value
    most_variables: float = math.inf
    one_variable: bool = False
    proves: bool = False
    keeps_box: bool = False  # it must see the whole box, however generous that is
    zeros: bool = False  # it finds roots, not optima
    needs_residuals: bool = False
    needs_fronts: bool = False
    needs_slopes: bool = False  # a bound on them: from a formula, or the option lipschitz

    @cached_property
    def options(self) -> dict[str, Option]:
        options = {}
        for name, parameter in list(signature_of(self.solve).parameters.items())[1:]:
            kinds = _flattened(parameter.annotation)
            choices = tuple(kind for kind in kinds if isinstance(kind, str))
            facts = {"kind": str if choices else kinds[0], "default": parameter.default}
            options[name] = Option(**{**vars(_OPTIONS[name]), **facts, "choices": choices})
        return options

    @property
    def side_rule(self) -> SideRule | None:
        """None if it cannot give a point while its own are pending."""
        return self.sides or (by_new_starts if self.start else None)

    def solver(self, options: Mapping[str, Any]) -> Solver:
        """Each call of it is one episode."""
        return partial(self.episode or self.solve, **options)

    def is_proving(self, task: Task) -> bool:
        can_prove = (self.proves and not self.zeros) or (self.solve is auto and seeks_proof(task))
        return can_prove and task.is_enclosed

    def uses_residuals(self, task: Task) -> bool:
        """It then finds its own scales, with or without bounds."""
        return self.needs_residuals or (self.solve is auto and descends_by_residuals(task))

    def default_runs(self, dimension: int) -> int:
        return min(8 + 4 * dimension, 64) if self.solve is gradient_methods.multistart else 1


def _flattened(annotation: Any) -> list[Any]:
    parts = typing.get_args(annotation)
    return [leaf for part in parts for leaf in _flattened(part)] if parts else [annotation]


_local = partial(Method, constraints="wrapped", start=True)
_by_models = partial(Method, constraints="own", integers=True, start=True, batches=True, noise=True)
_line = partial(Method, one_variable=True)

METHODS = {
    method.name: method
    for method in (
        _by_models(
            "auto",
            auto,
            "the default: a portfolio of the others",
            episode=auto_episode,
            sides=by_models_then_starts,
            prunes=True,
            regions=True,
            fronts=True,
        ),
        _by_models(
            "surrogate",
            surrogate,
            "a Gaussian process, for few evaluations",
            episode=surrogate_episode,
            sides=by_models,
            prunes=True,
            regions=True,
            fronts=True,
            most_variables=MOST_VARIABLES,
        ),
        _by_models(
            "trust-region",
            trust_region,
            "local: quadratic models, for rough or costly values",
            most_variables=MOST_FOR_TRUST_REGION,
        ),
        Method(
            "levenberg-marquardt",
            levenberg_marquardt,
            "local: linear models of each residual, for least squares",
            constraints="own",
            start=True,
            needs_residuals=True,
        ),
        _local(
            "cma-es",
            cma_es,
            "an evolution strategy, for rugged functions",
            batches=True,
            noise=True,
            most_variables=1000,  # its matrices grow as the square
        ),
        Method(
            "nsga-ii",
            nsga_ii,
            "a genetic algorithm, for several cheap objectives",
            sides=by_offspring,
            regions=True,
            constraints="own",
            integers=True,
            start=True,
            batches=True,
            noise=True,
            fronts=True,
            needs_fronts=True,
        ),
        _line("shubert", shubert, "every global optimum on a line, with a proof", proves=True),
        _line("roots", roots, "every zero on a line", proves=True, zeros=True, keeps_box=True),
        Method(
            "covering",
            covering,
            "branch and bound, with a proof",
            constraints="formulas",
            integers=True,
            proves=True,
            needs_slopes=True,
        ),
        Method(
            "direct",
            direct,
            "dividing rectangles: even and deterministic",
            integers=True,
            noise=True,
        ),
        Method(
            "augmented-lagrangian",
            augmented_lagrangian,
            "constraints, with DIRECT or a descent inside",
            constraints="own",
            start=True,
        ),
        Method(
            "tunneling",
            tunneling,
            "every global optimum of a smooth function",
            start=True,
            batches=True,
        ),
        Method("filled-function", filled_function, "Ge's way out of a basin", start=True),
        Method("deflation", deflation, "Goldstein and Price's way out of a basin", start=True),
        _local("solis-wets", solis_wets, "adaptive random steps"),
        _local("multistart", gradient_methods.multistart, "descents from many starts at once"),
        Method(
            "grid",
            grid,
            "every combination of evenly spaced values",
            keeps_box=True,
            integers=True,
            noise=True,
        ),
        _local(
            "dfp", gradient_methods.dfp, "local: Davidon, Fletcher and Powell's variable metric"
        ),
        _local("bfgs", gradient_methods.bfgs, "local: the usual choice for a smooth function"),
        _local("fletcher-reeves", gradient_methods.fletcher_reeves, "local: conjugate gradients"),
        _local("newton", gradient_methods.newton, "local: damped Newton steps"),
        _local("coordinate", coordinate, "local: one variable at a time"),
        _line("bisection", unimodal.bisection, "unimodal: halving"),
        _line("fibonacci", unimodal.fibonacci, "unimodal: the fewest comparisons"),
        _line("golden", unimodal.golden, "unimodal: golden section"),
        _line("gill-murray", unimodal.gill_murray, "unimodal: comparisons with adaptive steps"),
        _line("quadratic", unimodal.quadratic, "unimodal: safeguarded parabolas"),
        _line("cubic", unimodal.cubic, "unimodal: safeguarded cubics, with slopes"),
        _line("brent", unimodal.brent, "unimodal: parabolas and golden section"),
    )
}
