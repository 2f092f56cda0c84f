"""What each proposer has gained for its cost, and the rule that picks the next.

    rate = (gains + prior * PRIOR_WEIGHT) / (evaluations + PRIOR_WEIGHT)

The highest rate wins. Both sums fade with every evaluation, as in the discounted bandit of Garivier
and Moulines (2011). So a proposer that has failed returns to its prior, and gets another try.
"""

import math
from collections.abc import Mapping

PRIOR_WEIGHT = 3.0  # chosen: in evaluations
_MEMORY = 30.0  # tuned on BBOB: evaluations over which the sums fade by the factor e
_DIGITS = 6.0  # chosen: a gain so many digits below the values' spread is worth nothing
_CLEAR = 0.4  # chosen: a reward that counts as a real gain


def reward_for(before: tuple[float, float], after: tuple[float, float], spread: float) -> float:
    """From 0 to 1, for a change in the best point's violation and value."""
    if not after < before:
        return 0.0
    share = 1 - after[0] / before[0] if before[0] else (before[1] - after[1]) / (spread or math.inf)
    return min(max(1 + math.log10(share) / _DIGITS, 0.0), 1.0) if share > 0 else 0.0


class Evidence:
    def __init__(self, state: Mapping[str, list[float]] | None = None) -> None:
        # By proposer: its gains, its evaluations, and those since its last real gain.
        self.state = {name: list(sums) for name, sums in (state or {}).items()}

    def add(self, proposer: str, reward: float, evaluations: int, batch: int = 1) -> None:
        """A batch counts as one step in time, since its points cannot learn from each other."""
        steps = evaluations / batch
        for sums in self.state.values():
            sums[:2] = (each * math.exp(-steps / _MEMORY) for each in sums[:2])
        gains, cost, idle = self.state.get(proposer, [0.0, 0.0, 0])
        idle = 0 if reward > _CLEAR else idle + evaluations
        self.state[proposer] = [gains + reward, cost + min(steps, _MEMORY), idle]

    def idle(self, proposer: str) -> float:
        return self.state.get(proposer, [0, 0, 0])[2]

    def rate(self, proposer: str, prior: float) -> float:
        gains, cost, _ = self.state.get(proposer, [0, 0, 0])
        return (gains + prior * PRIOR_WEIGHT) / (cost + PRIOR_WEIGHT)

    def choose(self, priors: Mapping[str, float]) -> str | None:
        """A proposer whose prior is zero cannot serve now."""
        able = [name for name, prior in priors.items() if prior > 0]
        return max(able, key=lambda name: self.rate(name, priors[name]), default=None)
