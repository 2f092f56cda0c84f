"""Answers kept so that no point is evaluated twice."""

from collections.abc import Collection, Sequence

import numpy as np

from cenote.solvers.protocol import Answer, Array, Request, Search


def gather(rows: Sequence[tuple[Answer, int]]) -> Answer:
    """One answer made of rows of others. What a row lacks is filled with NaN."""

    def column(name: str) -> Array | None:
        parts = [(getattr(answer, name), row) for answer, row in rows]
        shapes = [part.shape[1:] for part, _ in parts if part is not None]
        if not shapes:
            return None
        missing = np.full(shapes[0], np.nan)
        return np.array([missing if part is None else part[row] for part, row in parts])

    return Answer(
        np.array([answer.values[row] for answer, row in rows]),
        column("gradients"),
        constraints=column("constraints"),
        equalities=next((a.equalities for a, _ in rows if a.equalities is not None), None),
        jacobians=column("jacobians"),
        residuals=column("residuals"),
        residual_count=max(answer.residual_count for answer, _ in rows),
        factors=column("factors"),
        scores=column("scores"),
    )


def as_known(seen: Collection[tuple[Array, Answer]]) -> tuple[Array, Answer]:
    """The points and answers of some requests, as one `Task.known`."""
    rows = [(answer, row) for _, answer in seen for row in range(len(answer.values))]
    return np.concatenate([points for points, _ in seen]), gather(rows)


def rows_of(known: tuple[Array, Answer], is_kept: Array) -> tuple[Array, Answer] | None:
    """Some of a `Task.known`."""
    return (known[0][is_kept], known[1][is_kept]) if is_kept.any() else None


class Cache:
    """Known evaluations, by exact point. `respond` is meant for `compose.relay`."""

    def __init__(self) -> None:
        self._rows: dict[bytes, tuple[Answer, int]] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, x: Array) -> bool:
        return keys_of(x[None])[0] in self._rows

    def add(self, points: Array, answer: Answer) -> None:
        for row, key in enumerate(keys_of(points)):
            self._rows[key] = answer, row

    def respond(self, request: Request, *, learn: bool = True) -> Search[Answer]:
        keys = keys_of(request.points)
        unknown = {
            key: row for row, key in enumerate(keys) if not self._knows(key, request.gradients)
        }
        fresh: dict[bytes, tuple[Answer, int]] = {}
        if unknown:
            points = np.asarray(request.points)[list(unknown.values())]
            answer = yield Request(
                points, request.gradients, findings=request.findings, enough=request.enough
            )
            fresh = {key: (answer, row) for row, key in enumerate(unknown)}
            if learn:
                self._rows.update(fresh)
            if len(unknown) == len(keys):
                return answer
        return gather([fresh.get(key) or self._rows[key] for key in keys])

    def recall(self, request: Request) -> Search[Answer]:
        """Like `respond`, but the cache does not grow."""
        return self.respond(request, learn=False)

    def _knows(self, key: bytes, with_gradient: bool) -> bool:
        if key not in self._rows:
            return False
        answer, row = self._rows[key]
        return not with_gradient or answer.gradients is not None or answer.values[row] == np.inf


def keys_of(points: Array) -> list[bytes]:
    return [point.tobytes() for point in np.add(points, 0.0)]  # adding zero turns -0.0 into 0.0
