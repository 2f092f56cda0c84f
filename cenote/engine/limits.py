"""When a launch stops, and how it treats workers and trouble. Each launch may have its own."""

from dataclasses import dataclass
from functools import partial

from cenote.checks import finite, flag, one_of, seconds, whole
from cenote.options import Options, option

# The environment variables by which numerical libraries limit their threads.
THREAD_VARIABLES = (
    *(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")),
    "VECLIB_MAXIMUM_THREADS",
)


@dataclass(frozen=True, kw_only=True)
class Limits(Options):
    max_evals: int | None = option(None, partial(whole, least=1))  # over all launches
    max_time: float | None = option(None, seconds)  # of this launch
    target: float | None = option(None, finite)
    on_error: str = option("raise", partial(one_of, choices=("raise", "skip")))
    timeout: float | None = option(None, seconds)
    retries: int = option(0, partial(whole, least=0, most=1000))
    asynchronous: bool = option(False, flag)  # a free worker gets a point at once
