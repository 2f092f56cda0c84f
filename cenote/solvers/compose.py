"""Ways to build a solver out of other solvers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, T


def values_at(points: Array) -> Search[Array]:
    answer = yield Request(points)
    return answer.values


def value_at(x: Array | float) -> Search[float]:
    answer = yield Request(np.array(x, dtype=float, ndmin=2))
    return float(answer.values[0])


def values_on_line(places: Sequence[float]) -> Search[list[float]]:
    """The values of a function of one variable."""
    answer = yield Request(np.array(places, dtype=float)[:, None])
    values: list[float] = answer.values.tolist()
    return values


def relay(search: Search[T], respond: Callable[[Request], Search[Answer]]) -> Search[T]:
    """Run `search` with each request answered by `respond`, which may make its own."""
    answer: Any = None
    while True:
        try:
            request = search.send(answer)
        except StopIteration as stop:
            outcome: T = stop.value
            return outcome
        answer = yield from respond(request)


def reporting(
    search: Search[T],
    findings: Callable[[], Findings],
    enough: Callable[[], str | None] = lambda: None,
) -> Search[T]:
    """Run `search`, speaking for it about what is found and whether that is enough."""

    def respond(request: Request) -> Search[Answer]:
        request.findings, request.enough = findings, enough()
        return (yield request)

    return relay(search, respond)


def until(search: Search[Findings], reason: Callable[[Request], str | None]) -> Search[Findings]:
    """Run a solver to its end, or to the first request at which there is a reason to stop."""
    answer: Any = None
    while True:
        try:
            request = search.send(answer)
        except StopIteration as stop:
            findings: Findings = stop.value
            return findings
        if message := reason(request):
            return replace(request.findings() if request.findings else Findings(), message=message)
        answer = yield request


def until_enough(search: Search[Findings]) -> Search[Findings]:
    """Run a solver as far as it would go without a budget."""
    return until(search, lambda request: request.enough)


def together(searches: Iterable[Search[T]], *, race: bool = False) -> Search[list[T]]:
    """Run searches in rounds, their requests joined into one batch.

    Returns their outcomes in order; in a race, those that end in the first round in which
    any does.
    """
    running = dict(enumerate(searches))
    if len(running) == 1:
        return [(yield from running[0])]
    answers: dict[int, Any] = dict.fromkeys(running)
    outcomes: dict[int, T] = {}
    while True:
        requests: dict[int, Request] = {}
        for index, answer in answers.items():
            try:
                requests[index] = running[index].send(answer)
            except StopIteration as stop:
                outcomes[index] = stop.value
        if not requests or (race and outcomes):
            return [outcomes[index] for index in sorted(outcomes)]
        joined = yield Request(
            np.concatenate([request.points for request in requests.values()]),
            any(request.gradients for request in requests.values()),
        )
        answers, row = {}, 0
        for index, request in requests.items():
            answers[index] = joined[row : row + len(request.points)]
            row += len(request.points)
