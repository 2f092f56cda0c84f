"""Finding out, in one to four evaluations, whether values are smooth, rough or noisy."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cenote.solvers.common.roughness import FLAT, errors_in, is_doubtful, probe_points
from cenote.solvers.models.samples import Samples
from cenote.solvers.protocol import Array, Request, Search

_JUMP = 1e-4  # derived: of the values' range; a thousand times a smooth rise over a probe's step
_UNSEEN = 1e-8  # chosen: of the spread; the error that is assumed where none can be measured
_SLIGHT = 1e-7  # derived: of the spread; differences then still give slopes to three digits


class Probe:
    def __init__(self, samples: Samples) -> None:
        self._samples, self._task = samples, samples.task
        self.errors: Array | None = None  # of each output, once measured
        self.noisy = samples.task.noisy  # as told, or as seen
        self.allows_differences = False
        self._probed: tuple[Array, Array] | None = None  # a point, and its outputs

    @property
    def smooth(self) -> bool:
        return self.errors is not None and not self.errors.any()

    @property
    def roughness(self) -> float:
        return 0.0 if self.errors is None else float(self.errors[0])

    @property
    def remark(self) -> str:
        """What the user should hear of the values."""
        advice = "for an honest estimate, use noisy=True or --noisy"
        if self.noisy and not self._task.noisy:
            size = self._samples.scatter()[0][0] or self.roughness
            seen = f"the values are noisy (s.d. about {size:.1g})"
            seen = seen if size > _SLIGHT * self._samples.spread else "the constraints are noisy"
            return f"{seen}, so the best point is partly luck: {advice}"
        # With integers a point is never evaluated twice, so noise looks like roughness.
        is_cached = self._samples.integers.any() or self._task.region is not None
        if is_cached and self.roughness > _JUMP * self._samples.spread > 0:
            return f"the values are rough, and may be noisy; if they are, then {advice}"
        return ""

    def state(self) -> dict[str, Any]:
        return {
            "errors": None if self.errors is None else self.errors.tolist(),
            "noisy": self.noisy,
            "allows_differences": bool(self.allows_differences),
            "probed": self._probed and [each.tolist() for each in self._probed],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.errors = None if state["errors"] is None else np.array(state["errors"])
        self.noisy, self.allows_differences = state["noisy"], state["allows_differences"]
        if probed := state["probed"]:
            self._probed = np.array(probed[0]), np.array(probed[1])

    def measure(self) -> Search[None]:
        """Find the roughness at a sample that is not the best, where a kink would be likely."""
        samples, spread = self._samples, self._samples.spread
        if self.errors is not None:
            return
        self.errors = unseen = np.full(samples.outputs.shape[1], _UNSEEN * (spread or 1.0))
        if self.noisy or samples.integers.all():
            return
        row = samples.ranking[np.count_nonzero(samples.valid) // 2]
        known, points = samples.outputs[row].copy(), probe_points(self._task, samples.points[row])
        probed = samples.outputs_of((yield Request(points[: self._task.batch])))
        self._probed, change = (points[0], probed[0]), abs(probed[0, 0] - known[0])
        extent = np.ptp(samples.values[samples.without_outliers(np.flatnonzero(samples.valid))])
        if not change or _JUMP * (extent or math.inf) < change < math.inf:  # one point tells
            self.errors[0] += change
            return
        table = np.vstack([known, probed])
        while len(table) < 3 or is_doubtful(table):
            table = np.vstack(
                [table, samples.outputs_of((yield Request(points[[len(table) - 1]])))]
            )
        errors = errors_in(table)
        self.errors = np.where(errors < FLAT, errors, unseen)
        self.allows_differences = errors[0] <= _SLIGHT * spread and not errors[1:].any()

    def look_for_noise(self) -> Search[None]:
        """Where values are rough, evaluate one point again."""
        if self._probed and not self.allows_differences:
            (x, before), self._probed = self._probed, None
            again = self._samples.outputs_of((yield Request(x[None])))[0]
            self.noisy = bool((again != before).any() and max(again[0], before[0]) < math.inf)
