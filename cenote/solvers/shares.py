"""Dividing evaluations among rival tactics: more go to those that have paid off lately."""

from collections.abc import Callable
from dataclasses import dataclass

from cenote.solvers.compose import relay, together
from cenote.solvers.protocol import Answer, Request, Search

_RECALL = 0.7  # of the history, which is kept at each gain


@dataclass(eq=False)
class Tactic:
    """`turn` searches for a while and returns its reward, from 0 to 1; None to retire."""

    turn: Callable[[], Search[float | None]]
    weight: float = 1.0
    spent: float = 0.0  # a head start for the others, at first
    fee: float = 1.0  # for each turn, which may cost time though it evaluates nothing
    exclusive: bool = False  # it has a state, so only one lane may run it at a time
    gains: float = 0.0
    lanes: int = 0

    @property
    def claim(self) -> float:
        return self.weight * (1 + self.gains) / (self.spent + 1) / (1 + self.lanes)


def take_turns(tactics: list[Tactic], lanes: int, done: Callable[[], bool]) -> Search[None]:
    """Run the tactic with the best claim, again and again, in each of some parallel lanes."""

    def lane() -> Search[None]:
        def charge(request: Request) -> Search[Answer]:
            tactic.spent += len(request.points)
            return (yield request)

        while not done():
            available = [each for each in tactics if not (each.exclusive and each.lanes)]
            if not available:
                return
            tactic = max(available, key=lambda each: each.claim)
            tactic.lanes += 1
            tactic.spent += tactic.fee
            reward = yield from relay(tactic.turn(), charge)
            tactic.lanes -= 1
            if reward is None:
                tactic.weight, tactic.exclusive, tactic.lanes = 0.0, True, 1
            elif reward:
                for each in tactics:
                    each.gains *= 1 - reward * (1 - _RECALL)
                tactic.gains += reward

    yield from together(lane() for _ in range(lanes))
