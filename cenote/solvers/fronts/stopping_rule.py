"""When a search for a front has had enough, if nobody set a budget."""

import math

import numpy as np

from cenote.solvers.common.compose import relay
from cenote.solvers.common.dominance import (
    REFERENCE_MARGIN,
    hypervolume,
    is_nondominated,
    ranges_of,
)
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, T, Task, scores_in

_RECENT = 1 / 3  # chosen: of all evaluations, whose gain is judged
_LEAST_RECENT = 100  # chosen: evaluations
_GAIN = 1e-3  # chosen: of the hypervolume; less is not worth going on for
_GAIN_PER_EVALUATION = 1e-6  # chosen: the least in a long search, so that every search ends
_GROWTH = 1.1  # chosen: of the evaluations between two tests, which bounds their cost


class StoppingRule:
    """Of the task's known evaluations, and of those that a search makes under `watch`."""

    def __init__(self, task: Task, patience: int | None) -> None:
        self._task, self._patience = task, patience
        self._tables: list[Array] = []  # the scores and the excess of each evaluation
        self._count = self._tested_at = 0
        self.enough: str | None = None
        self.has_asked = False
        if task.known:
            self._add(task.known[1][task.holds(task.known[0])])

    def watch(self, search: Search[T]) -> Search[T]:
        def respond(request: Request) -> Search[Answer]:
            answer = yield Request(request.points, findings=Findings, enough=self.enough)
            self.has_asked = True
            self._add(answer)
            return answer

        return relay(search, respond)

    def _add(self, answer: Answer) -> None:
        self._tables.append(np.column_stack([scores_in(answer, self._task), answer.excesses]))
        self._count += len(answer.values)
        recent = self._patience or max(_LEAST_RECENT, int(_RECENT * self._count))
        if self._count >= max(_GROWTH * self._tested_at, 2 * recent):
            self._tables, self._tested_at = [np.vstack(self._tables)], self._count
            self.enough = _stall(self._tables[0], recent)


def _stall(table: Array, recent: int) -> str | None:
    least, last = max(_GAIN, _GAIN_PER_EVALUATION * len(table)), f"the last {recent:,} evaluations"
    scores, excesses = table[:, :-1], table[:, -1]
    if (earlier := excesses[:-recent].min()) > 0:
        has_gained = excesses.min() < (1 - least) * earlier or earlier == math.inf > excesses.min()
        return None if has_gained else f"{last} came no nearer to a feasible point"
    before, now = scores[:-recent][excesses[:-recent] == 0], scores[excesses == 0]
    before, front = before[is_nondominated(before)], now[is_nondominated(now)]
    ranges, worst = ranges_of(front, now), front.max(axis=0)
    reference = np.full(len(worst), REFERENCE_MARGIN)
    volumes = [hypervolume((each - worst) / ranges, reference) for each in (before, front)]
    if volumes[0] < (1 - least) * volumes[1]:
        return None
    return f"{last} added less than {100 * least:.2g}% to the hypervolume"
