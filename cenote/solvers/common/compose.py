"""Ways to build a solver out of other solvers."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from cenote.solvers.common.cache import as_known, gather
from cenote.solvers.handover import MOST_EMPTY, NO_NEW_POINT
from cenote.solvers.protocol import Answer, Array, Findings, Request, Search, Solver, T, Task

MOST_COORDINATES = 400_000  # chosen: of one request, 3 MB; each of a multistart's runs holds one


def values_at(points: Array) -> Search[Array]:
    answer = yield Request(points)
    return answer.values


def value_at(x: Array | float) -> Search[float]:
    answer = yield Request(np.array(x, dtype=float, ndmin=2))
    return float(answer.values[0])


def in_parts(points: Callable[[slice], Array], count: int, task: Task) -> Search[Array]:
    """The values at `count` points, which are made and asked for so many at a time as fit."""
    values = []
    for part in parts_of(count, task):
        values.append((yield from values_at(points(part))))
    return values[0] if len(values) == 1 else np.concatenate(values)


def parts_of(count: int, task: Task) -> list[slice]:
    most = max(MOST_COORDINATES // task.dimension, task.batch)
    return [slice(first, first + most) for first in range(0, count, most)]


def values_on_line(places: Sequence[float]) -> Search[list[float]]:
    """The values of a function of one variable."""
    answer = yield Request(np.array(places, dtype=float)[:, None])
    values: list[float] = answer.values.tolist()
    return values


def in_requests_of(width: int, search: Search[T]) -> Search[T]:
    """Run a search, with each request cut into such parts."""

    def respond(request: Request) -> Search[Answer]:
        rows: list[tuple[Answer, int]] = []
        for first in range(0, len(request.points), width):
            answer = yield replace(request, points=request.points[first : first + width])
            rows += [(answer, row) for row in range(len(answer.values))]
        return gather(rows)

    return relay(search, respond)


def unchanged(request: Request) -> Search[Answer]:
    return (yield request)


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


def answered(search: Search[T], answer_to: Callable[[Request], Answer]) -> T:
    """Run a search to its end on a function that is at hand, and no job's objective."""
    try:
        request = next(search)
        while True:
            request = search.send(answer_to(request))
    except StopIteration as stop:
        outcome: T = stop.value
        return outcome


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


def findings_at(request: Request) -> Findings:
    return request.findings() if request.findings else Findings()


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
            return replace(findings_at(request), message=message)
        answer = yield request


def until_enough(search: Search[Findings]) -> Search[Findings]:
    """Run a solver as far as it would go without a budget."""
    return until(search, lambda request: request.enough)


def recording(search: Search[T], seen: list[tuple[Array, Answer]]) -> Search[T]:
    """Run a search, and add the points and the answer of each request to `seen`."""

    def respond(request: Request) -> Search[Answer]:
        answer = yield request
        seen.append((request.points, answer))
        return answer

    return relay(search, respond)


def chained(episode: Solver, task: Task) -> Search[Findings]:
    """All of a method's episodes as one generator, for a caller that keeps no record."""
    seen, empty = [task.known] if task.known else [], 0
    task = replace(task, handover={})
    while empty <= MOST_EMPTY:
        count = len(seen)
        findings = yield from recording(episode(task), seen)
        if findings.handover is None:
            return findings
        if empty := (empty + 1) * (len(seen) == count):
            task = replace(task, handover=findings.handover)
        else:
            seen[:] = [as_known(seen)]
            task = replace(task, known=seen[0], handover=findings.handover, seed=task.seed + 1)
    return replace(findings, message=NO_NEW_POINT, handover=None)


def together(searches: Iterable[Search[T]]) -> Search[list[T]]:
    """Run searches in rounds, their requests joined into one batch. Outcomes are in order."""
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
        if not requests:
            return [outcomes[index] for index in sorted(outcomes)]
        answers = dict(zip(requests, (yield from _joined(list(requests.values()))), strict=True))


def in_batches(searches: Iterator[Search[Any]], width: int) -> Search[None]:
    """Run as many searches at once as fill each request with `width` points.

    Short requests go first, and a long one takes what room is left, over several rounds. With a
    width of 1 they run in turn, and their requests stay whole.
    """
    if width == 1:
        for alone in searches:
            yield from alone
        return
    waiting: list[tuple[Search[Any], Request, list[tuple[Answer, int]]]] = []

    def advance(search: Search[Any], answer: Any) -> None:
        with contextlib.suppress(StopIteration):
            waiting.append((search, search.send(answer), []))

    while True:
        while sum(len(request.points) - len(rows) for _, request, rows in waiting) < width:
            if (search := next(searches, None)) is None:
                break
            advance(search, None)
        if not waiting:
            return
        waiting.sort(key=lambda each: len(each[1].points) - len(each[2]))
        parts, room = [], width
        for _, request, rows in waiting:
            if len(points := request.points[len(rows) :][:room]):
                parts.append(Request(points, request.gradients))
                room -= len(points)
        served, waiting[:] = waiting[: len(parts)], waiting[len(parts) :]
        for (search, request, rows), answer in zip(
            served, (yield from _joined(parts)), strict=True
        ):
            rows += [(answer, row) for row in range(len(answer.values))]
            if len(rows) < len(request.points):
                waiting.append((search, request, rows))
            else:
                advance(search, answer if len(rows) == len(answer.values) else gather(rows))


def _joined(requests: Sequence[Request]) -> Search[list[Answer]]:
    joined = yield Request(
        np.concatenate([request.points for request in requests]),
        any(request.gradients for request in requests),
    )
    ends = [0, *accumulate(len(request.points) for request in requests)]
    return [joined[first:end] for first, end in pairwise(ends)]
