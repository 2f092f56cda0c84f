"""A fit's parameters with their errors, and how closely it meets the data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from cenote.checks import finite
from cenote.errors import InputError
from cenote.fitting.uncertainty import Spread
from cenote.problems.space import Space
from cenote.solvers.protocol import Array
from cenote.store.outputs import Scatter

COVERAGE = 0.95
_UNDETERMINED = 1e6  # chosen: times the estimate; such an error says that the data do not fix it
_TINY = 1e-9  # chosen: of the largest estimate; one so small may simply be zero


def quantile(freedom: Any, coverage: float = COVERAGE) -> Any:
    """Student's, for both sides. With infinite `freedom` it is the normal one."""
    from scipy.special import ndtri, stdtrit  # importing them takes a while

    if not 0 < finite("coverage", coverage) < 1:
        raise InputError(f"coverage is {coverage}, but must lie between 0 and 1, as in 0.95.")
    share = 0.5 + coverage / 2
    return np.where(np.isinf(freedom), ndtri(share), stdtrit(freedom, share))[()]


@dataclass(frozen=True)
class Misfit:
    fun: float
    scatter: Scatter
    rank: int  # the parameters that the data determine
    objective: Mapping[str, Any]  # as the job describes it
    at_bounds: int = 0  # the parameters that ended at a bound, and so are not in the rank

    @property
    def parameters(self) -> int:
        """For comparing models. One that ended at a bound was fitted all the same."""
        return self.rank + self.at_bounds

    @property
    def loss(self) -> str:
        return str(self.objective.get("loss", "linear"))

    @property
    def is_absolute(self) -> bool:
        """Whether the size of the errors is known beforehand."""
        return bool(self.objective.get("absolute_sigma")) or self.loss == "poisson"

    @property
    def rows(self) -> int:
        return int(self.scatter.rows)

    @property
    def dof(self) -> int:
        return max(self.rows - self.rank, 0)

    @property
    def variance(self) -> float:
        """As the residuals show it."""
        if not math.isnan(self.scatter.robust_sd):
            return self.scatter.robust_sd**2
        return self.fun / self.dof if self.dof else math.nan

    @property
    def scale(self) -> float:
        """The variance that the errors assume."""
        return 1.0 if self.is_absolute else self.variance

    @property
    def freedom(self) -> float:
        """The degrees of freedom of `scale`."""
        return math.inf if self.is_absolute else self.dof

    @property
    def rise(self) -> float:
        """Of the value, at a limit of a parameter's interval (Bates and Watts 1988, chapter 6)."""
        return float(quantile(self.freedom) ** 2 * self.scale)

    @property
    def r_squared(self) -> float | None:
        total = self.objective.get("derived", {}).get("total")
        return None if total is None else 1 - self.variance * self.dof / (total or math.nan)

    def criteria(self) -> dict[str, float]:
        """Akaike's (1974), its correction by Hurvich and Tsai (1989), and Schwarz's (1978)."""
        rows, count = self.rows, self.parameters
        if self.loss == "huber" or not (rows and self.fun >= 0):  # which has no likelihood
            return dict.fromkeys(("aic", "aicc", "bic"), math.nan)
        if self.is_absolute:
            misfit = self.fun + self.objective.get("derived", {}).get("saturated", 0.0)
        else:
            misfit = rows * math.log(self.fun / rows) if self.fun else -math.inf
        estimated = count + (not self.is_absolute)  # the variance counts too
        spare = rows - estimated - 1
        correction = 2 * estimated * (estimated + 1) / spare if spare > 0 else math.nan
        aic = misfit + 2 * count
        return {"aic": aic, "aicc": aic + correction, "bic": misfit + count * math.log(rows)}


@dataclass(frozen=True, eq=False)
class Estimates:
    space: Space
    x: Array
    whole: Array  # the covariance, with nothing marked as unknown
    is_undetermined: Array
    freedom: Array  # of each one's error
    profile: Array  # (n, 2): limits by the profile likelihood, or NaN

    @classmethod
    def of(cls, space: Space, x: Array, spread: Spread, misfit: Misfit, limits: Any) -> Self:
        """`limits` are the profile's for the free parameters, if there are any."""
        profile = np.full((space.dimension, 2), np.nan)
        profile[space.is_free] = np.nan if limits is None else limits
        with np.errstate(all="ignore"):
            whole, sizes = spread.covariance * (misfit.scatter.inflation * misfit.scale), np.abs(x)
            is_vast = np.sqrt(np.diag(whole)) > _UNDETERMINED * sizes
            is_undetermined = spread.is_undetermined | (is_vast & (sizes > _TINY * np.max(sizes)))
        return cls(space, x, whole, is_undetermined, np.full(len(x), misfit.freedom), profile)

    def part(self, indices: Array, space: Space) -> "Estimates":
        whole = self.whole[np.ix_(indices, indices)]
        others = (each[indices] for each in (self.is_undetermined, self.freedom, self.profile))
        return Estimates(space, self.x[indices], whole, *others)

    @property
    def is_at_bound(self) -> Array:
        return at_bound(self.space, self.x)

    def named(self, marks: Array) -> list[str]:
        return [self.space.names[index] for index in np.flatnonzero(marks)]

    @cached_property
    def covariance(self) -> Array:
        is_unknown, is_fixed = self.is_at_bound | self.is_undetermined, ~self.space.is_free
        covariance = np.where(is_unknown | is_unknown[:, None], np.nan, self.whole)
        covariance[self.is_undetermined, self.is_undetermined] = np.inf
        covariance[is_fixed] = covariance[:, is_fixed] = 0.0
        return covariance

    @cached_property
    def stderr(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)))

    @property
    def correlation(self) -> Array:
        with np.errstate(all="ignore"):
            return np.clip(self.covariance / self.stderr / self.stderr[:, None], -1, 1)

    @cached_property
    def reach(self) -> Array:
        """Half the width of each interval by the tangent."""
        return np.asarray(self.stderr * quantile(self.freedom))

    @cached_property
    def limits(self) -> Array:
        """(n, 2): the profile's where there are any, and never beyond a bound."""
        ends = np.clip(self.x + [[-1], [1]] * self.reach, self.space.lower, self.space.upper)
        return np.where(np.isnan(self.profile), ends.T, self.profile)


def at_bound(space: Space, x: Array) -> Array:
    return np.asarray(space.is_free & ~space.discrete & ((x <= space.lower) | (x >= space.upper)))
