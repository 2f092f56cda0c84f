"""A portfolio of searches, as the arms of a bandit: those that have gained lately get more.

The arm that runs next has the highest priority, weight (1 + gains) / (1 + evaluations), so each
gets evaluations in proportion to weight (1 + gains). The rule is our own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from cenote.solvers.common.compose import in_batches, relay
from cenote.solvers.protocol import Answer, Request, Search

# Tuned by hand on Barron's 13 problems and on BBOB instances 3 to 7.
_DISCOUNT = 0.7  # of every arm's past gains, at each new one


@dataclass(eq=False)
class Arm:
    """`turn` searches for a while and returns its reward, from 0 to 1.

    An exclusive arm may return None, to retire.
    """

    turn: Callable[[], Search[float | None]]
    weight: float = 1.0
    evaluations: float = 0.0  # a head start for the others, at first
    overhead: float = 1.0  # for each turn, which may cost time though it evaluates nothing
    exclusive: bool = False  # it has a state, so only one slot may run it at a time
    gains: float = 0.0
    slots: int = 0

    @property
    def priority(self) -> float:
        return self.weight * (1 + self.gains) / (self.evaluations + 1) / (1 + self.slots)


def run_portfolio(
    arms: list[Arm], width: int, done: Callable[[], bool], first: Search[Any] | None = None
) -> Search[None]:
    """Run `first`, and then the arm with the highest priority, as many at once as fill `width`."""

    def turn(arm: Arm) -> Search[None]:
        def charge(request: Request) -> Search[Answer]:
            arm.evaluations += len(request.points)
            return (yield request)

        arm.slots += 1
        arm.evaluations += arm.overhead
        reward = yield from relay(arm.turn(), charge)
        arm.slots -= 1
        if reward is None:
            arms.remove(arm)
        elif reward:
            for each in arms:
                each.gains *= 1 - reward * (1 - _DISCOUNT)
            arm.gains += reward

    def turns() -> Iterator[Search[Any]]:
        if first:
            yield first
        while not done():
            available = (each for each in arms if not (each.exclusive and each.slots))
            yield turn(max(available, key=lambda each: each.priority))

    return in_batches(turns(), width)
