"""Digests that tell whether Python code, or the data it was given, has changed."""

import ast
import dis
import functools
import hashlib
import inspect
import numbers
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

_DEPTH = 6


def describe_code(function: Any) -> dict[str, Any]:
    """A function's name, and a digest of its code and of the numbers and arrays it captures."""
    named = function.func if isinstance(function, functools.partial) else function
    return {
        "name": getattr(named, "__qualname__", type(named).__qualname__),
        "digest": digest(function),
        # Bytecode differs between versions, so only digests of one version are compared.
        "python": list(sys.version_info[:2]),
    }


def digest(value: Any) -> str:
    hasher = hashlib.sha256()
    for part in _parts(value, _DEPTH, set()):
        hasher.update(part if isinstance(part, bytes) else part.encode(errors="replace") + b"\0")
    return hasher.hexdigest()[:32]


def digest_source(path: Path) -> str:
    """Of a Python file, blind to comments and layout."""
    return digest(ast.unparse(ast.parse(path.read_bytes())))


def _parts(value: Any, depth: int, seen: set[int]) -> Iterator[str | bytes]:
    if value is None or isinstance(value, str | bytes | numbers.Number):
        yield repr(value)
    elif isinstance(value, types.CodeType):
        yield from (value.co_code, " ".join(value.co_names))
        for constant in value.co_consts:
            yield from _parts(constant, depth, seen)
    elif not depth or id(value) in seen:
        return
    elif isinstance(value, list | tuple | Mapping):
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _parts(item, depth - 1, seen)
    elif hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        yield f"{array.dtype}{array.shape}"
        yield repr(array.tolist()) if array.dtype.hasobject else array.tobytes()
    elif isinstance(value, functools.partial):
        yield from _parts((value.func, value.args, value.keywords), depth, seen)
    elif isinstance(value, types.FunctionType):
        seen.add(id(value))
        yield from _parts(value.__code__, depth, seen)
        for captured in _captured(value):
            yield from _parts(captured, depth - 1, seen)
    else:
        seen.add(id(value))
        yield from _object_parts(value, depth, seen)


def _object_parts(value: Any, depth: int, seen: set[int]) -> Iterator[str | bytes]:
    owner = value.__self__ if inspect.ismethod(value) else value
    method = value.__func__ if inspect.ismethod(value) else type(value).__call__
    yield str(getattr(value, "__name__", type(value).__qualname__))
    if not isinstance(method, types.FunctionType):
        return
    yield from _parts(method, depth, seen)
    # Other attributes are likely to be counters and logs, which change as the job runs.
    changed = _rebound(method.__code__)
    for name, attribute in getattr(owner, "__dict__", {}).items():
        if name not in changed and isinstance(attribute, np.ndarray | types.FunctionType):
            yield from _parts(attribute, depth - 1, seen)


def _captured(function: types.FunctionType) -> Iterator[Any]:
    """What the function reads from outside, less counters and logs, which it changes."""
    code = function.__code__
    outside: dict[str, Any] = {
        name: function.__globals__[name]
        for inner in _codes(code)
        for name in inner.co_names
        if name in function.__globals__
    }
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            outside[name] = cell.cell_contents
        except ValueError:
            continue
    changed = _rebound(code)
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for value in [*(value for name, value in outside.items() if name not in changed), *defaults]:
        if isinstance(value, types.FunctionType):
            library = "site-packages" in value.__code__.co_filename
            yield value.__qualname__ if library else value
        elif isinstance(value, numbers.Number | tuple) or hasattr(value, "__array__"):
            yield None if isinstance(value, bool | types.ModuleType) else value


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _rebound(code: types.CodeType) -> set[str]:
    return {
        step.argval
        for inner in _codes(code)
        for step in dis.get_instructions(inner)
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
    }
