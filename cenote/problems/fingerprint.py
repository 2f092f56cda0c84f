"""Digests that tell whether Python code, or the data that it reads, has changed."""

import ast
import functools
import hashlib
import os
import sys
from collections.abc import Collection, Iterable
from typing import Any

from cenote.problems.reachable_code import ReachableCode

KINDS = ("setting", "text", "number", "array", "code")  # ever more likely to decide the values
UNSEEN = "unseen"  # the kind of what cannot be read in full, so that only an evaluation can tell
# Bytecode differs between versions of Python, and the last number is that of our reading of it.
DIALECT = [*sys.version_info[:2], 3]


def describe_code(function: Any) -> dict[str, Any]:
    """A function's name, and a digest of its own code; what it calls is among its data."""
    named = function.func if isinstance(function, functools.partial) else function
    own = [found for name, found in ReachableCode(function).leaves.items() if _is_own_code(name)]
    return {
        "name": getattr(named, "__qualname__", type(named).__qualname__),
        "digest": hashed(part for found in own for _, part in found),
        "python": DIALECT,
    }


def describe_data(reachable: ReachableCode) -> dict[str, list[str]]:
    """The kind and digest of all that the functions read or call, by its name."""
    data = {
        name: [max((kind for kind, _ in found), key=KINDS.index), hashed(p for _, p in found)]
        for name, found in reachable.leaves.items()
        if not _is_own_code(name)
    }
    for name, (kind, found) in reachable.layouts.items():
        data[name] = [kind, hashed(found)]
    data |= {f"all of {name}": [UNSEEN, ""] for name in sorted(reachable.unseen)}
    for name, text in reachable.environment().items():
        data[f"${name}"] = ["text", hashed([os.fsencode(text)])]
    return data


def digest(value: Any) -> str:
    return digest_of(ReachableCode(args=value))


def digest_of(reachable: ReachableCode, kinds: Collection[str] = KINDS) -> str:
    return hashed(
        part for found in reachable.leaves.values() for kind, part in found if kind in kinds
    )


def digest_source(source: bytes) -> str:
    """Of a Python file, blind to comments and layout."""
    return digest(ast.unparse(ast.parse(source)))


def hashed(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:32]


def _is_own_code(name: str) -> bool:
    return name == "self()"
