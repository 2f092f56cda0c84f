"""Digests that tell whether Python code, or the data that it reads, has changed."""

import ast
import dis
import functools
import gc
import hashlib
import inspect
import numbers
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

_DEPTH = 8
_MOST_ITEMS = 100_000  # of one container
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_KINDS = ("text", "number", "array")  # ever more likely to be data, and not a setting


def describe_code(function: Any) -> dict[str, Any]:
    """A function's name, and a digest of its code and of the user's code that it calls."""
    named = function.func if isinstance(function, functools.partial) else function
    return {
        "name": getattr(named, "__qualname__", type(named).__qualname__),
        "digest": _hashed(_Survey(function).code),
        # Bytecode differs between versions, so only digests of one version are compared.
        "python": list(sys.version_info[:2]),
    }


def describe_data(*functions: Any, args: Any = ()) -> dict[str, list[str]]:
    """The kind and digest of each variable that the functions read from outside, by its name."""
    leaves = _Survey(*functions, args=args).leaves
    return {
        name: [
            max((kind for kind, _ in found), key=_KINDS.index),
            _hashed([part for _, part in found]),
        ]
        for name, found in leaves.items()
    }


def digest(value: Any) -> str:
    survey = _Survey(args=value)
    return _hashed([*survey.code, *(part for found in survey.leaves.values() for _, part in found)])


def digest_source(path: Path) -> str:
    """Of a Python file, blind to comments and layout."""
    return digest(ast.unparse(ast.parse(path.read_bytes())))


class _Survey:
    """A walk from some functions through all that they refer to, short of libraries' code."""

    def __init__(self, *functions: Any, args: Any = ()) -> None:
        self.code: list[bytes] = []
        self.leaves: dict[str, list[tuple[str, bytes]]] = {}
        self._seen: dict[int, Any] = {}  # it keeps them alive, so that no id is used twice
        self._read: set[str] = {"__call__"}  # the attributes that the code so far mentions
        for function in functions:
            self._visit(function, "self", _DEPTH)
        self._visit(args, "args", _DEPTH)

    def _visit(self, value: Any, name: str, depth: int) -> None:
        if value is None or isinstance(value, bool | str | bytes | Path):
            self._note(name, "text", repr(value).encode(errors="replace"))
        elif isinstance(value, numbers.Number):
            self._note(name, "number", str(value).encode())
        elif depth and id(value) not in self._seen and not isinstance(value, types.ModuleType):
            self._seen[id(value)] = value
            for label, part in self._parts(value, name):
                self._visit(part, label, depth - 1)

    def _note(self, name: str, kind: str, content: bytes) -> None:
        self.leaves.setdefault(name, []).append((kind, content))

    def _parts(self, value: Any, name: str) -> Iterator[tuple[str, Any]]:
        if isinstance(value, Mapping):
            yield from (
                (name, part) for item in islice(value.items(), _MOST_ITEMS) for part in item
            )
        elif isinstance(value, list | tuple):
            yield from ((name, item) for item in value[:_MOST_ITEMS])
        elif hasattr(type(value), "__array__"):
            self._note(name, "array", _array_digest(value))
        elif isinstance(value, functools.partial):
            yield from ((name, value.func), ("args", value.args), ("args", value.keywords))
        elif inspect.ismethod(value):
            yield from ((name, value.__func__), (name, value.__self__))
        elif isinstance(value, types.FunctionType) and not _in_library(value.__code__.co_filename):
            yield from self._captured(value)
        else:
            self.code.append(str(getattr(value, "__name__", type(value).__qualname__)).encode())
            yield from self._attributes(value, name)

    def _captured(self, function: types.FunctionType) -> Iterator[tuple[str, Any]]:
        """What the function reads from outside, less the counters that it sets itself."""
        steps = [
            step for code in self._codes(function.__code__) for step in dis.get_instructions(code)
        ]
        self._read |= {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
        names = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
        outside = {
            name: function.__globals__[name] for name in names if name in function.__globals__
        }
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            try:
                outside[name] = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
        rebound = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
        yield from ((name, value) for name, value in outside.items() if name not in rebound)
        yield (
            f"a default of {function.__name__}",
            (function.__defaults__ or (), function.__kwdefaults__ or {}),
        )

    def _codes(self, code: types.CodeType) -> Iterator[types.CodeType]:
        self.code += [code.co_code, " ".join(code.co_names).encode()]
        yield code
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                yield from self._codes(constant)
            elif not isinstance(constant, frozenset):  # whose order varies
                self.code.append(ascii(constant).encode())

    def _attributes(self, value: Any, name: str) -> Iterator[tuple[str, Any]]:
        module = sys.modules.get(type(value).__module__)
        if _in_library(getattr(module, "__file__", None) or "") and callable(value):
            # Such as a spline: its arrays are data, and the rest is the library's business.
            yield from ((name, array) for array in _arrays_in(value, 4))
        elif isinstance(value, types.SimpleNamespace | type) or _is_users(module):
            visited: set[str] = set()
            # A method that is visited may mention further attributes.
            while waiting := sorted(self._read - visited):
                visited.update(waiting)
                for attribute in waiting:
                    found = inspect.getattr_static(value, attribute, self)
                    if isinstance(found, types.MemberDescriptorType):  # a slot
                        found = getattr(value, attribute, None)
                    if found is not self:
                        yield (
                            f"{name}.{attribute}",
                            found.fget if isinstance(found, property) else found,
                        )


def _in_library(file: str) -> bool:
    return file.startswith(_LIBRARIES)


def _is_users(module: types.ModuleType | None) -> bool:
    file = getattr(module, "__file__", None)
    return not _in_library(file) if file else module is None or module.__name__ == "__main__"


def _arrays_in(value: Any, depth: int) -> Iterator[Any]:
    for held in gc.get_referents(value)[:100]:
        if isinstance(held, np.ndarray):
            yield held
        elif depth and not isinstance(held, type | types.ModuleType | types.FunctionType):
            yield from _arrays_in(held, depth - 1)


def _array_digest(value: Any) -> bytes:
    try:
        array = np.asarray(value)
    except Exception:  # such as a tensor on another device
        return b""
    content = ascii(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
    return _hashed([f"{array.dtype}{array.shape}".encode(), content]).encode()


def _hashed(parts: list[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:32]
