"""The raw generators, and the protocol that they speak.

Examples:
    >>> search = golden(Task([0], [4]), xtol=0.01)
    >>> request = next(search)
    >>> try:
    ...     while True:
    ...         request = search.send(Answer((request.points[:, 0] - 1) ** 2))
    ... except StopIteration as stop:
    ...     print(stop.value.minima[0].x.round(2))
    [1.]
"""

from cenote.solvers.branching.covering import covering
from cenote.solvers.constrained.lagrangian import augmented_lagrangian
from cenote.solvers.escape.deflation import deflation
from cenote.solvers.escape.filled import filled_function
from cenote.solvers.escape.tunneling import tunneling
from cenote.solvers.fronts.nsga import nsga_ii
from cenote.solvers.hybrid.auto import auto
from cenote.solvers.hybrid.surrogate import surrogate
from cenote.solvers.line.unimodal import (
    bisection,
    brent,
    cubic,
    fibonacci,
    gill_murray,
    golden,
    quadratic,
)
from cenote.solvers.lipschitz.direct import direct
from cenote.solvers.lipschitz.roots import roots
from cenote.solvers.lipschitz.shubert import shubert
from cenote.solvers.local.coordinate_descent import coordinate
from cenote.solvers.local.gradient_methods import bfgs, dfp, fletcher_reeves, newton
from cenote.solvers.local.grid import grid
from cenote.solvers.models.model_methods import trust_region
from cenote.solvers.protocol import Answer, Findings, Minimum, Reason, Request, Task
from cenote.solvers.squares.least_squares import levenberg_marquardt
from cenote.solvers.stochastic.cma_restarts import cma_es
from cenote.solvers.stochastic.solis_wets import solis_wets

__all__ = [
    "Answer",
    "Findings",
    "Minimum",
    "Reason",
    "Request",
    "Task",
    "augmented_lagrangian",
    "auto",
    "bfgs",
    "bisection",
    "brent",
    "cma_es",
    "coordinate",
    "covering",
    "cubic",
    "deflation",
    "dfp",
    "direct",
    "fibonacci",
    "filled_function",
    "fletcher_reeves",
    "gill_murray",
    "golden",
    "grid",
    "levenberg_marquardt",
    "newton",
    "nsga_ii",
    "quadratic",
    "roots",
    "shubert",
    "solis_wets",
    "surrogate",
    "trust_region",
    "tunneling",
]
