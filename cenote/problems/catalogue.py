"""Test problems with known optima, by name."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

from cenote.errors import InputError, suggest
from cenote.problems.lennard_jones import LennardJones
from cenote.problems.space import Space, parse_bounds
from cenote.solvers.protocol import Array

MAX_PARTICLES = 1000
_CLUSTER = re.compile(r"lj([23])d-([0-9]{1,9})(-unequal)?")
_BEST_KNOWN = {
    "lj2d-7": -12.534867,
    "lj2d-7-unequal": None,
    "lj2d-72-unequal": None,
    "lj3d-13": -44.326801,
    "lj3d-19": -72.659782,
    "lj3d-38": -173.928427,
}


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    objective: str | LennardJones
    bounds: Mapping[str, Sequence[float]]
    source: str
    sense: str = "min"
    optimum: float | None = None
    constraints: Sequence[str] = ()
    start: Array | None = None

    def with_bounds(self, given: Any) -> Space:
        """The entry's own bounds, with any that the user gave in their place."""
        if isinstance(given, Space):
            return given
        if given is None or isinstance(given, Mapping):
            for name in given or {}:
                if name not in self.bounds:
                    advice = suggest(str(name), self.bounds)
                    raise InputError(f"{self.name} has no variable {name!r}. {advice}")
            return parse_bounds({**self.bounds, **(given or {})})
        return parse_bounds(given, list(self.bounds))


def find(name: str) -> Entry | None:
    if match := _CLUSTER.fullmatch(name):
        return _cluster(name, int(match[2]), int(match[1]), bool(match[3]))
    return _formulas().get(name)


def entries() -> list[Entry]:
    return [*_formulas().values(), *filter(None, map(find, _BEST_KNOWN))]


@cache
def _formulas() -> dict[str, Entry]:
    listing = json.loads(resources.files(__package__).joinpath("catalogue.json").read_bytes())
    return {fields["name"]: Entry(**fields) for fields in listing}


def _cluster(name: str, count: int, axes: int, unequal: bool) -> Entry:
    if not 2 <= count <= MAX_PARTICLES:
        raise InputError(f"a cluster has 2 to {MAX_PARTICLES:,} particles, not {count:,}.")
    energy = LennardJones(count, axes, unequal)
    names = [f"{axis}{index}" for index in range(1, count + 1) for axis in "xyz"[:axes]]
    bounds = dict.fromkeys(names, (-energy.reach, energy.reach))
    best = _BEST_KNOWN.get(name)
    return Entry(name, energy, bounds, "Lennard-Jones", optimum=best, start=energy.lattice())
