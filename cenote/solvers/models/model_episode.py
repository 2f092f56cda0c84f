"""One episode of a search by models: what it takes from the one before, and hands to the next."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cenote.solvers.common.archive import Archive
from cenote.solvers.common.compose import relay
from cenote.solvers.common.ranking import WORST, Incumbent
from cenote.solvers.handover import FOUND, NO_NEW_POINT, PROPOSER
from cenote.solvers.models.model_search import ModelSearch
from cenote.solvers.models.proposer_choice import Evidence, reward_for
from cenote.solvers.protocol import Answer, Findings, Request, Search, Task

MODELS = "models"  # the handover's key for the state of the models


class Proposer(NamedTuple):
    run: Callable[["ModelEpisode"], Search[Any]]
    # The reward that is expected of one evaluation before any evidence; zero if it cannot serve.
    prior: Callable[["ModelEpisode"], float]


class ModelEpisode:
    """`notes` is plain data that the proposers keep from one episode to the next."""

    def __init__(self, task: Task, patience: int, *, strict: bool = False) -> None:
        found = task.handover.get(FOUND, {})
        self.task, self.proposer = task, str(task.handover[PROPOSER])
        self.notes: dict[str, Any] = dict(found.get("notes", {}))
        self.evidence = Evidence(found.get("evidence"))
        self.models = ModelSearch(task, np.random.default_rng(task.seed), task.handover.get(MODELS))
        self.archive = Archive(replace(task, known=None), patience, strict=strict)
        if found:
            self.archive.restore(found["archive"])
        samples = self.models.samples
        best = samples.ranking[:1]
        ranks = zip(samples.excesses[best], samples.values[best], strict=True)
        self._best = Incumbent(task.centre, min(ranks, default=WORST))

    def findings(self) -> Findings:
        found = self.archive.findings(self.models.probe.remark)
        return replace(found, multipliers=self.notes.get("multipliers"))

    def run(self, table: Mapping[str, Proposer]) -> Search[Findings]:
        """Run this episode's proposer, and hand over to the one that the evidence favours."""
        before = self.archive.evaluations
        search = self.crediting_gains(self.models.batched(table[self.proposer].run(self)))
        yield from self.archive.monitor(search, self.findings)
        if self.archive.evaluations == before:  # which took time all the same
            self.evidence.add(self.proposer, 0.0, self.task.batch, self.task.batch)
        return self.handed_over(table)

    def handed_over(self, table: Mapping[str, Proposer]) -> Findings:
        successor = self.evidence.choose({name: each.prior(self) for name, each in table.items()})
        if successor is None:
            return replace(self.findings(), message=self.models.probe.remark or NO_NEW_POINT)
        found = {
            "notes": self.notes,
            "evidence": self.evidence.state,
            "archive": self.archive.state(),
        }
        handover = {PROPOSER: successor, MODELS: self.models.state(), FOUND: found}
        return replace(self.findings(), handover=handover)

    def crediting_gains(self, search: Search[Any]) -> Search[Any]:
        """Credit this episode's proposer with the gain of each request."""

        def respond(request: Request) -> Search[Answer]:
            answer = yield request
            before, count = self._best.rank, len(request.points)
            self._best.take(self.task, request.points, answer)
            reward = reward_for(before, self._best.rank, self.models.samples.spread)
            self.evidence.add(self.proposer, reward, count, self.task.batch)
            if reward and not self.models.noisy:
                self.archive.improved_at = self.archive.evaluations + count
            return answer

        return relay(search, respond)
