"""The steps in what a program has written so far."""

import contextlib
from collections.abc import Iterator, Sequence

from cenote.problems.output_formulas import VALUE
from cenote.problems.programs import Program, last_lines
from cenote.problems.programs.named_outputs import read_outputs, without_colours
from cenote.problems.return_values import EvaluationError, as_named
from cenote.solvers.protocol import Array
from cenote.store.outputs import Outputs


def steps_in(
    program: Program, texts: Sequence[str], needs: Sequence[str], first: int
) -> Iterator[Outputs]:
    """From the one with index `first` on. Each step gives every output that the objective `needs`.

    With no objective, a step is a line that would do as the last one: a number, or JSON.
    """
    texts = list(map(without_colours, texts))
    if not needs and (stated := _stated(program, texts[-1])):
        yield from stated[first:]
        return
    series, needs = dict[str, Array](), needs or [VALUE]
    for text in texts:
        series |= read_outputs(text, [*needs, *program.needed], program.patterns).series
    wanted = {name: series[name] for name in (*needs, *program.needed) if name in series}
    # A name such as val/loss is one output, though a formula also needs val and loss.
    lengths = [wanted[name].shape[1] if name in wanted else 0 for name in needs]
    whole = [each.shape[1] for name, each in wanted.items() if not name.isidentifier()]
    for step in range(first, min(lengths) or min(whole, default=0)):
        yield as_named({name: each[:, : step + 1] for name, each in wanted.items()})


def _stated(program: Program, text: str) -> list[Outputs]:
    found = []
    for line in text.splitlines():
        with contextlib.suppress(EvaluationError):
            found.append(last_lines.stated_outputs(line.strip(), program.dimension))
    return [each for each in found if each]
