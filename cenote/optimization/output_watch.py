"""Watching a job's named outputs: showing the first, and holding them to one unit and a limit."""

import logging

import numpy as np

from cenote.errors import printable
from cenote.problems.output_formulas import NO_NUMBER, VALUE
from cenote.problems.problem import Problem
from cenote.problems.programs import Program
from cenote.problems.return_values import MAX_OUTPUTS, SUMMARIES, summary_name
from cenote.report.text import listed, shown
from cenote.store.blocks import WARM
from cenote.store.journal import Journal
from cenote.store.outputs import Outputs, Reading, failure


class OutputWatch:
    def __init__(self, problem: Problem, journal: Journal) -> None:
        self._problem, self._journal, record = problem, journal, journal.record
        self._is_first = not any(blocks for run, blocks in record.blocks.items() if run != WARM)
        blocks = record.in_order() if record.has_names else []
        self._names = {name for block in blocks for name in block.outputs.shown_names}
        self._has_dropped = False

    def __call__(self, outputs: Outputs) -> Outputs:
        """As they are to be recorded."""
        reading = outputs.reading
        if self._is_first:
            self._is_first = False
            self._show(outputs, reading or Reading({}, {}, {}))
        if not outputs.names:
            return outputs._replace(reading=None) if reading else outputs
        outputs = self._within_limit(outputs)._replace(reading=None)
        if reading and (note := self._changed_unit(reading)):
            return failure(note)._replace(folder=outputs.folder, times=outputs.times)
        return outputs

    def _show(self, outputs: Outputs, reading: Reading) -> None:
        problem, lengths = self._problem, {k: v.shape[1] for k, v in reading.series.items()}
        plain = [name for each in problem.output_formulas for name in each.plain_needs]
        lasts = [name for name in dict.fromkeys(plain) if lengths.get(name, 1) > 1]

        def stated(name: str, value: float) -> str:
            count = f" (the last of {lengths[name]:,})" if lengths.get(name, 1) > 1 else ""
            return f"{name} = {shown(value)} {reading.units.get(name, '')}".strip() + count

        if outputs.note and isinstance(problem.objective, Program):
            _say(f"The first evaluation failed: {outputs.note.rstrip('.')}.")
            if NO_NUMBER in outputs.note:
                _say(
                    "If its line has an unusual form, start a new job that says where the number "
                    'stands, as in --pattern "Total mass ..... {mass}".'
                )
        elif isinstance(problem.objective, Program):
            values = outputs.by_name()
            names = sorted(outputs.shown_names, key=lambda name: name not in problem.needed_outputs)
            own = [stated(VALUE, float(outputs.values[0]))] * (not problem.formulas)
            own = [f"{outputs.residual_count:,} residuals"] if problem.has_residuals else own
            said = [*own, *(stated(name, values[name]) for name in names)]
            _say(f"The first evaluation gave {listed(dict.fromkeys(said), ', ')}.")
        for name in lasts:
            _say(
                f"{name} has {lengths[name]:,} values, and a plain {name} is the last. For "
                f"another, write min({name}), max({name}), mean({name}) or sum({name})."
            )

    def _within_limit(self, outputs: Outputs) -> Outputs:
        if self._names.issuperset(names := outputs.shown_names):
            return outputs
        needed = {*self._problem.needed_outputs, *(r.name for r in self._problem.reductions)}
        new = [name for name in names if name not in self._names]
        dropped = [
            name for name in new[max(MAX_OUTPUTS - len(self._names), 0) :] if name not in needed
        ]
        self._names.update({*new} - {*dropped})
        if not dropped or outputs.named is None:
            return outputs
        if not self._has_dropped:
            self._has_dropped = True
            _say(
                f"A job keeps up to {MAX_OUTPUTS:,} names of outputs, so {dropped[0]!r} and later "
                "new ones are not recorded. Use the same names in every evaluation."
            )
        gone = {*dropped, *(summary_name(key, name) for name in dropped for key in SUMMARIES)}
        kept = np.array([name not in gone for name in outputs.names])
        names = [name for name in outputs.names if name not in gone]
        return outputs._replace(named=outputs.named[:, kept] if names else None, names=(*names,))

    def _changed_unit(self, reading: Reading) -> str | None:
        """A program may print 900 ps and then 1.2 ns, which must not be compared as they are."""
        known = self._journal.record.header["job"].get("units", {})
        units = {
            name: unit for name in self._problem.needed_outputs if (unit := reading.units.get(name))
        }
        for name, unit in units.items():
            if known.get(name, unit).rstrip("s") != unit.rstrip("s"):
                return f"{name} is in {unit}, but was in {known[name]}. Print it in one unit"
        if units.keys() - known.keys():
            self._journal.add_event("amendment", job={"units": units | known}, accepted=[])
        return None


def _say(message: str) -> None:
    # No warning, which a program that ran before might have turned into an error.
    logging.getLogger("cenote").warning(printable(message))
