"""One episode of a search by models: what it takes from the one before, and hands to the next."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cenote.solvers.episodes import FOUND, PROPOSER
from cenote.solvers.escape.archive import Archive
from cenote.solvers.models.search import ModelSearch
from cenote.solvers.protocol import Findings, Task

DESIGN, GLOBAL_MODEL, TRUST_REGION = "design", "global-model", "trust-region"  # the proposers
MODELS = "models"  # the handover's key for the state of the models
Successor = tuple[str, Mapping[str, Any]]  # the next proposer, and the arguments of its episode


class ModelEpisode:
    def __init__(self, task: Task, patience: int, *, strict: bool = False) -> None:
        found = task.handover.get(FOUND, {})
        self.arguments: Mapping[str, Any] = found.get("arguments", {})
        self.random = np.random.default_rng(task.seed)
        self.models = ModelSearch(task, self.random, state=task.handover.get(MODELS))
        self.archive = Archive(replace(task, known=None), patience, strict=strict)
        if found:
            self.archive.restore(found["archive"])

    def findings(self) -> Findings:
        return self.archive.findings(self.models.probe.remark)

    def followed_by(self, successor: Successor) -> Findings:
        found = {
            "arguments": dict(successor[1]),
            "archive": self.archive.state(),
        }
        handover = {PROPOSER: successor[0], MODELS: self.models.state(), FOUND: found}
        return replace(self.findings(), handover=handover)
