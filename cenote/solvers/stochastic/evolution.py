"""The evolution strategy CMA-ES. Equation numbers are those of Hansen's tutorial (2016)."""

import math

import numpy as np

from cenote.solvers.compose import values_at
from cenote.solvers.protocol import Array, Search, Task


def usual_population(dimension: int) -> int:
    return 4 + int(3 * math.log(dimension))


class Evolution:
    """A normal distribution over fractions of the box, which is mirrored at its walls."""

    def __init__(
        self, task: Task, random: np.random.Generator, mean: Array, step: float, population: int
    ) -> None:
        n = task.dimension
        self._task, self._random, self.population = task, random, population
        self._mean, self.step = task.fractions(mean), step
        self.best, self.best_value = mean, math.inf
        self.spent = False  # it has converged or stalled
        self._generation = 0
        self._leaders: list[float] = []
        self._medians: list[float] = []

        raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))  # (49)
        self._parents = population // 2
        good, bad = raw[: self._parents], raw[self._parents :]
        self._mass = mass = float(good.sum() ** 2 / (good @ good))
        self._step_rate = (mass + 2) / (n + mass + 3)  # (55)
        self._damping = 1 + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1) + self._step_rate
        self._path_rate = (4 + mass / n) / (n + 4 + 2 * mass / n)  # (56)
        self._rank_one = 2 / ((n + 1.3) ** 2 + mass)  # (57)
        many = 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass)  # (58)
        self._rank_many = many = min(1 - self._rank_one, many)
        penalty = min(  # (50) to (52)
            1 + self._rank_one / many,
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mass + 2),
            (1 - self._rank_one - many) / (n * many),
        )
        self._weights = np.concatenate([good / good.sum(), -penalty * bad / bad.sum()])  # (53)
        self._kept = 1 - self._rank_one - many * float(self._weights.sum())
        self._typical_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self._refresh_every = max(1, int(1 / (5 * n * (self._rank_one + many))))

        self._covariance, self._axes, self._lengths = np.eye(n), np.eye(n), np.ones(n)
        self._step_path, self._path = np.zeros(n), np.zeros(n)

    @property
    def spread(self) -> float:
        """The longest standard deviation, as a share of the sides."""
        return self.step * float(self._lengths[-1])

    def generation(self) -> Search[None]:
        normal = self._random.standard_normal((self.population, self._task.dimension))
        moves = (normal * self._lengths) @ self._axes.T  # (39)
        points = self._task.at(1 - np.abs((self._mean + self.step * moves) % 2 - 1))
        values = yield from values_at(points)
        order = values.argsort(kind="stable")
        if values[order[0]] < self.best_value:
            self.best, self.best_value = points[order[0]], float(values[order[0]])
        self._generation += 1
        self._adapt(normal[order], moves[order])
        self._leaders.append(float(values[order[0]]))
        self._medians.append(float(values[order[self._parents]]))
        self.spent = self.spent or self._has_stalled()

    def cannot_reach(self, value: float) -> bool:
        """Whether it is closing in on something higher."""
        variation = max(self._medians[-10:]) - min(self._leaders[-10:])
        return self.spread < 0.01 and self.best_value - 30 * variation > value

    def _adapt(self, normal: Array, moves: Array) -> None:
        n, parents = self._task.dimension, self._parents
        shift = self._weights[:parents] @ moves[:parents]
        self._mean = self._mean + self.step * shift  # (42)

        rate = self._step_rate
        whitened = self._axes @ (self._weights[:parents] @ normal[:parents])
        self._step_path *= 1 - rate
        self._step_path += math.sqrt(rate * (2 - rate) * self._mass) * whitened  # (43)
        length = math.sqrt(self._step_path @ self._step_path) / self._typical_length
        self.step *= math.exp(min(1.0, rate / self._damping * (length - 1)))  # (44)
        self.step = min(self.step, 0.5 / float(self._lengths[-1]))

        steady = length < (1.4 + 2 / (n + 1)) * math.sqrt(1 - (1 - rate) ** (2 * self._generation))
        rate = self._path_rate
        self._path *= 1 - rate
        self._path += steady * math.sqrt(rate * (2 - rate) * self._mass) * shift  # (45)
        weights = self._rank_many * self._weights
        weights[parents:] *= n / np.einsum("ij,ij->i", normal[parents:], normal[parents:])  # (46)
        self._covariance *= self._kept + (not steady) * self._rank_one * rate * (2 - rate)
        self._covariance += (self._rank_one * self._path)[:, None] * self._path
        self._covariance += (moves.T * weights) @ moves  # (47)

        if self._generation % self._refresh_every == 0:
            variances, axes = np.linalg.eigh(self._covariance)
            if variances[0] > 1e-15 * variances[-1]:
                self._axes, self._lengths = axes, np.sqrt(variances)
            else:
                self.spent = True

    def _has_stalled(self) -> bool:
        leaders, medians = self._leaders, self._medians
        window = 10 + 30 * self._task.dimension // self.population
        if self.spread < 1e-14 or (len(leaders) > 2 and medians[-3:] == [leaders[-1]] * 3):
            return True
        if len(leaders) < window or self._generation % 5:
            return False
        if max(leaders[-window:]) - min(leaders[-window:]) <= 1e-13 * abs(leaders[-1]):
            return True
        window *= 2
        return len(leaders) > 2 * window and all(
            sorted(record[-window:])[window // 2]
            >= sorted(record[-2 * window : -window])[window // 2]
            for record in (leaders, medians)
        )
