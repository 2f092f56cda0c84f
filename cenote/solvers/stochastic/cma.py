"""CMA-ES: sample from N(m, sigma^2 C), and move m, sigma and C towards the better samples.

    C = (1 - c1 - cmu sum(w)) C + c1 p p' + cmu sum(w y y')

for the evolution path p and the ranked steps y. Equation numbers, and the constants in those
equations, are from Hansen's tutorial (2016).
"""

import math

import numpy as np

from cenote.solvers.common.compose import values_at
from cenote.solvers.common.ranking import Incumbent
from cenote.solvers.protocol import Array, Search, Task

# Tuned by hand on Barron's 13 problems and on BBOB instances 3 to 7.
_WIDEST = 0.5  # the largest s.d., as a share of the box
_NARROWEST = 1e-14  # at which a run has converged
_LEAST_VARIANCE = 1e-15  # of the greatest one; below it the matrix has lost its digits
_CLOSING = 0.01  # a run with so small an s.d. stays in its basin
_RECENT = 10  # generations over which its range of values is taken
_GAIN_FACTOR = 30  # times that range, it may yet gain
_FTOL = 1e-13  # of the value, over the window of generations of the tutorial's TolFun


def default_population(dimension: int) -> int:
    return 4 + int(3 * math.log(dimension))  # (48)


class Cma:
    """A normal distribution over fractions of the box, which is mirrored at its bounds."""

    def __init__(
        self, task: Task, random: np.random.Generator, mean: Array, sigma: float, population: int
    ) -> None:
        n = task.dimension
        self._task, self._random, self.population = task, random, population
        self._mean, self.sigma = task.fractions(mean), sigma
        self.best = Incumbent(mean)
        self.has_stopped = False  # it has converged or stalled
        self._generation = 0
        self._bests: list[float] = []
        self._medians: list[float] = []

        raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))  # (49)
        self._parents = population // 2
        good, bad = raw[: self._parents], raw[self._parents :]
        self._mu_eff = mu_eff = float(good.sum() ** 2 / (good @ good))
        self._c_sigma = (mu_eff + 2) / (n + mu_eff + 5)  # (55)
        self._damping = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + self._c_sigma
        self._c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # (56)
        self._c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)  # (57)
        c_mu = 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)  # (58)
        self._c_mu = c_mu = min(1 - self._c_1, c_mu)
        negative_scale = min(  # (50) to (52)
            1 + self._c_1 / c_mu,
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mu_eff + 2),
            (1 - self._c_1 - c_mu) / (n * c_mu),
        )
        self._weights = np.concatenate(
            [good / good.sum(), -negative_scale * bad / bad.sum()]
        )  # (53)
        self._kept = 1 - self._c_1 - c_mu * float(self._weights.sum())
        self._expected_norm = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self._refresh_every = max(1, int(1 / (5 * n * (self._c_1 + c_mu))))

        self.covariance, self._axes, self._lengths = np.eye(n), np.eye(n), np.ones(n)
        self._sigma_path, self._path = np.zeros(n), np.zeros(n)

    @property
    def spread(self) -> float:
        """The longest standard deviation, as a fraction of the sides."""
        return self.sigma * float(self._lengths[-1])

    @property
    def mean(self) -> Array:
        return self._mirrored(self._mean)

    def generation(self) -> Search[None]:
        normal = self._random.standard_normal((self.population, self._task.dimension))
        normal = normal @ self._axes  # so that no step depends on which eigenvectors were chosen
        moves = (normal * self._lengths) @ self._axes.T  # (39)
        points = self._mirrored(self._mean + self.sigma * moves)
        values = yield from values_at(points)
        order = values.argsort(kind="stable")
        self.best.offer(points[order[0]], (0.0, float(values[order[0]])))
        self.update(normal[order], moves[order])
        self._bests.append(float(values[order[0]]))
        self._medians.append(float(values[order[self._parents]]))
        self.has_stopped = self.has_stopped or self._has_stalled()

    def has_ended(self, cutoff: float) -> bool:
        """Whether it has stopped, or is closing in on something above the `cutoff`."""
        if self.has_stopped or not self._bests:
            return self.has_stopped
        variation = max(self._medians[-_RECENT:]) - min(self._bests[-_RECENT:])
        return self.spread < _CLOSING and self.best.value - _GAIN_FACTOR * variation > cutoff

    def update(self, normal: Array, moves: Array) -> None:
        n, parents = self._task.dimension, self._parents
        self._generation += 1
        shift = self._weights[:parents] @ moves[:parents]
        self._mean = self._mean + self.sigma * shift  # (42)

        rate = self._c_sigma
        whitened = self._axes @ (self._weights[:parents] @ normal[:parents])
        self._sigma_path *= 1 - rate
        self._sigma_path += math.sqrt(rate * (2 - rate) * self._mu_eff) * whitened  # (43)
        length = math.sqrt(self._sigma_path @ self._sigma_path) / self._expected_norm
        self.sigma *= math.exp(min(1.0, rate / self._damping * (length - 1)))  # (44)
        self.sigma = min(self.sigma, _WIDEST / float(self._lengths[-1]))

        h_sigma = length < (1.4 + 2 / (n + 1)) * math.sqrt(1 - (1 - rate) ** (2 * self._generation))
        rate = self._c_c
        self._path *= 1 - rate
        self._path += h_sigma * math.sqrt(rate * (2 - rate) * self._mu_eff) * shift  # (45)
        weights = self._c_mu * self._weights
        weights[parents:] *= n / np.einsum("ij,ij->i", normal[parents:], normal[parents:])  # (46)
        self.covariance *= self._kept + (not h_sigma) * self._c_1 * rate * (2 - rate)
        self.covariance += (self._c_1 * self._path)[:, None] * self._path
        self.covariance += (moves.T * weights) @ moves  # (47)

        if self._generation % self._refresh_every == 0:
            variances, axes = np.linalg.eigh(self.covariance)
            if variances[0] > _LEAST_VARIANCE * variances[-1]:
                self._axes, self._lengths = axes, np.sqrt(variances)
            else:
                self.has_stopped = True

    def _mirrored(self, places: Array) -> Array:
        return self._task.at(1 - np.abs(places % 2 - 1))

    def _has_stalled(self) -> bool:
        bests, medians = self._bests, self._medians
        window = 10 + 30 * self._task.dimension // self.population  # appendix B.3
        if self.spread < _NARROWEST or (len(bests) > 2 and medians[-3:] == [bests[-1]] * 3):
            return True
        if len(bests) < window or self._generation % 5:
            return False
        if max(bests[-window:]) - min(bests[-window:]) <= _FTOL * abs(bests[-1]):
            return True
        window *= 2
        return len(bests) > 2 * window and all(
            sorted(record[-window:])[window // 2]
            >= sorted(record[-2 * window : -window])[window // 2]
            for record in (bests, medians)
        )
