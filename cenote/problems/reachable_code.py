"""A walk from some functions through all that they can reach of the user's code and data.

It follows globals, closures, defaults, and those attributes of the user's modules and objects that
the code mentions. Of a library's objects it takes the arrays, the public settings and any of the
user's functions that they wrap. What it finds is filed under the name by which the code knows it.
What it cannot read in full is listed as unseen.
"""

import argparse
import contextlib
import datetime
import enum
import functools
import gc
import hashlib
import inspect
import io
import itertools
import numbers
import os
import sys
import types
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from cenote.problems.bytecode import Bytecode
from cenote.problems.modules import in_library, is_users, users_import

_DEPTH, _LIBRARY_DEPTH = 8, 12  # of containers and attributes, from the nearest function
_MOST_ITEMS, _MOST_LIBRARY_ITEMS = 100_000, 1000  # of one container
_MOST_LIBRARY_OBJECTS = 5000
_TEXTS = (bool, str, bytes, PurePath, range, enum.Enum, datetime.date, datetime.timedelta)
_REFLECTIVE = {"vars", "getattr", "globals", "eval", "asdict", "astuple", "__dict__"}
_DYNAMIC = {"globals", "eval", "exec", "__import__", "import_module"}  # these reach any name
_IS_NEWER = sys.version_info >= (3, 15)  # than any Python whose bytecode is known here
_PLAIN_ARRAYS = ("numpy", "pandas", "torch")
# Locks, loggers, pools and random generators hold nothing but passing state.
_PASSING = {"thread", "threading", "logging", "random", "queue", "asyncio", "concurrent", "typing"}
_PASSING |= {"multiprocessing", "abc", "dataclasses", "contextvars", "signal", "__future__"}
_INERT = (
    itertools.count,
    types.GetSetDescriptorType,
    types.WrapperDescriptorType,
    types.EllipsisType,
)
_IDLE_CALLS = ("append", "extend", "add", "write")
# An instance has been made already, and a dataclass's comparisons mention every field.
_IDLE_METHODS = {"__init__", "__new__", "__post_init__", "__repr__", "__eq__", "__hash__"}
_IDLE_METHODS |= {"__replace__", "__annotate__", "__annotate_func__"}


class Binding(NamedTuple):
    """A global variable of one of the user's modules."""

    namespace: dict[str, Any]
    name: str
    is_rebound: bool = False  # the code sets it itself, as a counter or a cache


class _Place(NamedTuple):
    name: str
    depth: int = _DEPTH
    is_inside_library: bool = False
    is_private: bool = False


class ReachableCode:
    """`alone` takes one value with all its attributes, and stops short of any globals."""

    def __init__(self, *functions: Any, args: Any = (), alone: bool = False) -> None:
        self.leaves: dict[str, list[tuple[str, bytes]]] = {}  # kinds and contents, by name
        self.layouts: dict[str, tuple[str, list[bytes]]] = {}  # lengths, masks and labels
        self.unseen: set[str] = set()
        self.bindings: dict[tuple[str, str], Binding] = {}  # by module and name
        self.late_imports: set[str] = set()  # the user's modules that a function imports
        self.mentioned: set[str] = set()  # globals and attributes
        self.texts: set[str] = set()
        self.folder: str | None = None  # of the first of the user's functions
        self.has_state = False  # a call may change what outlasts it
        self._alone, self._has_mutable, self._mutates = alone, False, False
        self._seen: dict[int, Any] = {}  # it keeps them alive, so that no id is used twice
        self._library_objects = 0
        self._holders: list[tuple[Any, _Place, set[str]]] = []
        self._waiting = deque((each, _Place("self")) for each in functions)
        self._waiting.append((args, _Place("args")))
        while self._waiting:
            while self._waiting:
                value, place = self._waiting.popleft()
                try:
                    self._visit(value, place)
                except Exception:  # such as a proxy whose server is gone
                    self.unseen.add(place.name)
            for holder in self._holders:  # the code just visited may mention further attributes
                self._waiting += self._attributes(*holder)
        self.has_state |= self._has_mutable and self._mutates

    def environment(self) -> dict[str, str]:
        """The variables that the code may read."""
        names = self.texts & os.environ.keys() if self.mentioned & {"environ", "getenv"} else ()
        return {name: os.environ[name] for name in sorted(names)}

    def _visit(self, value: Any, place: _Place) -> None:
        if isinstance(value, bytes | bytearray) and place.is_inside_library:  # a stored model
            self._note_scalar(
                place._replace(is_private=False), "", hashlib.sha256(value).hexdigest()
            )
        elif value is None or isinstance(value, _TEXTS):
            self._note_scalar(place, "text", self._spelled(value))
        elif isinstance(value, numbers.Number):
            self._note_scalar(place, "number", str(value))
        elif place.depth and id(value) not in self._seen and value is not os.environ:
            self._seen[id(value)] = value
            self._waiting += self._parts(value, place._replace(depth=place.depth - 1))
        elif id(value) not in self._seen and value is not os.environ:
            self.unseen.add(place.name)

    def _spelled(self, value: Any) -> str:
        if not isinstance(value, str | PurePath):
            return repr(value)
        self.texts.add(str(value))
        return repr(value).replace(self.folder, "") if self.folder else repr(value)  # it may move

    def _note(self, name: str, kind: str, content: bytes) -> None:
        self.leaves.setdefault(name, []).append((kind, content))

    def _note_scalar(self, place: _Place, kind: str, content: str) -> None:
        if not place.is_inside_library:
            self._note(place.name, kind, content.encode(errors="replace"))
        elif not place.is_private:
            self._note(f"a setting of {place.name}", "setting", content.encode(errors="replace"))

    def _note_code(self, place: _Place, content: bytes) -> None:
        self._note(f"{place.name}()", "code", content)

    def _note_layout(self, name: str, kind: str, content: bytes) -> None:
        self.layouts.setdefault(name, (kind, []))[1].append(content)

    def _note_array(self, name: str, value: Any) -> None:
        self._note(name, "array", content := _array_digest(value))
        origin = type(value).__module__.partition(".")[0]
        if isinstance(value, np.ma.MaskedArray):
            self._note_layout(f"the mask of {name}", "array", _array_digest(np.ma.getmask(value)))
        for labels in getattr(value, "axes", ()) if origin == "pandas" else ():
            self._note_layout(f"the labels of {name}", "setting", _array_digest(labels))
        if not content or origin not in _PLAIN_ARRAYS:  # it may have a unit, or other attributes
            self.unseen.add(name)

    def _parts(self, value: Any, place: _Place) -> Iterator[tuple[Any, _Place]]:
        most = _MOST_LIBRARY_ITEMS if place.is_inside_library else _MOST_ITEMS
        self._has_mutable |= isinstance(value, list | dict | set | deque) and place.name != "args"
        if isinstance(value, Mapping | list | tuple | deque | set | frozenset):
            self.unseen |= {place.name} if len(value) > most else set()
        if isinstance(value, Mapping | list | tuple) and not place.is_inside_library:
            items = islice(value.values() if isinstance(value, Mapping) else value, most)
            lengths = [len(each) for each in items if isinstance(each, list | tuple | dict)]
            if len(lengths) > 1 and any(lengths):  # which the run of their items does not show
                self._note_layout(f"the layout of {place.name}", "setting", str(lengths).encode())
        if isinstance(value, Mapping):
            yield from ((part, place) for item in islice(value.items(), most) for part in item)
        elif isinstance(value, list | tuple | deque):
            yield from ((item, place) for item in islice(value, most))
        elif isinstance(value, set | frozenset):
            yield from ((item, place) for item in sorted(value, key=repr)[:most])
        elif hasattr(type(value), "__array__"):
            self._note_array(place.name, value)
        elif isinstance(value, functools.partial):
            yield from ((value.func, place), ((value.args, value.keywords), _Place("args")))
        elif inspect.ismethod(value):
            yield from ((value.__func__, place), (value.__self__, place))
        elif isinstance(value, types.FunctionType) and not in_library(value.__code__.co_filename):
            yield from self._captured(value, place)
        elif _is_own(value):
            self._hold(value, place._replace(is_inside_library=False))
        else:
            yield from self._of_library(value, place)

    def _hold(self, value: Any, place: _Place) -> None:
        if isinstance(value, types.ModuleType):
            if self._alone:
                return
            self._bind(Binding(vars(value), "__name__"))  # so that a worker imports it anew
        else:
            self._has_mutable |= not isinstance(value, type)
            for kind in _own_classes(value):
                self._bind_definition(vars(sys.modules.get(kind.__module__, kind)), kind)
        self._holders.append((value, place, set()))

    def _bind_definition(self, namespace: Any, defined: Any) -> None:
        if (name := defined.__qualname__.partition(".")[0]) in namespace:
            self._bind(Binding(namespace, name))

    def _bind(self, binding: Binding) -> None:
        key = str(binding.namespace.get("__name__")), binding.name
        if binding.is_rebound or key not in self.bindings:
            self.bindings[key] = binding

    def _captured(self, function: Any, place: _Place) -> Iterator[tuple[Any, _Place]]:
        """What the function reads from outside, less the counters that it sets itself."""
        code, namespace = Bytecode(function.__code__), function.__globals__
        self._note_code(place, code.normalized)
        self._bind_definition(namespace, function)
        if self.folder is None and (file := namespace.get("__file__")):
            self.folder = os.path.dirname(os.path.abspath(file))
        self.mentioned |= code.globals | code.attributes
        self.texts |= code.texts
        self.has_state |= bool(code.rebound)
        self._mutates |= code.mutates
        if (
            _DYNAMIC & (code.globals | code.attributes) - {"eval"}
            or "eval" in code.globals
            or _IS_NEWER
        ):
            self.unseen.add(function.__name__)
        outside = _closure(function)
        if not self._alone:
            names = code.globals | (code.texts if code.globals & _REFLECTIVE else set())
            for name in sorted(names & namespace.keys()):
                self._bind(Binding(namespace, name, name in code.rebound))
                outside[name] = namespace[name]
            for name, level, members in code.imports:
                for module in users_import(name, level, members, namespace):
                    self.late_imports.add(module.__name__)
                    outside[module.__name__] = module
        yield from ((v, _Place(name)) for name, v in outside.items() if name not in code.rebound)
        defaults = (*(function.__defaults__ or ()), *_flat(function.__kwdefaults__ or {}))
        yield defaults, _Place(f"a default of {function.__name__}")
        if vars(function):
            self._holders.append((function, place, {"__wrapped__"}))

    def _attributes(
        self, value: Any, place: _Place, visited: set[str]
    ) -> Iterator[tuple[Any, _Place]]:
        state, classes = getattr(value, "__dict__", {}), _own_classes(value)
        members = {name for kind in classes for name in vars(kind)}
        plain = {name for name in (*state, *members) if not str(name).startswith("__")}
        special = {name for name in members - plain if callable(_member(classes, name))}
        if isinstance(value, types.ModuleType):
            wanted = self.mentioned | self.texts
            self.unseen |= {place.name} if self.mentioned & _REFLECTIVE else set()
        elif self._alone or self.mentioned & _REFLECTIVE or _extends_library(value):
            wanted = plain
        else:
            wanted = self.mentioned
        unused = set() if isinstance(value, type) else _IDLE_METHODS
        for name in sorted((wanted & plain | special - unused) - visited):
            visited.add(name)
            inner = place._replace(name=f"{place.name}.{name}")
            if isinstance(value, types.ModuleType):
                self._bind(Binding(vars(value), name))
                inner = _Place(inner.name)
            if name in state and not isinstance(value, type):
                yield state[name], inner
            for found in (vars(kind)[name] for kind in classes if name in vars(kind)):
                yield _unwrapped(found, value, name), inner

    def _of_library(self, value: Any, place: _Place) -> Iterator[tuple[Any, _Place]]:
        depth = place.depth if place.is_inside_library else _LIBRARY_DEPTH
        inner = place._replace(depth=depth, is_inside_library=True)
        hidden, origin = inner._replace(is_private=True), type(value).__module__
        is_named = isinstance(value, type | types.ModuleType)
        if not place.is_inside_library and (is_named or callable(value)):
            self._note_code(place, str(getattr(value, "__name__", type(value).__name__)).encode())
        state = {} if is_named else getattr(value, "__dict__", {})
        if "__wrapped__" in state:
            yield state["__wrapped__"], place
        elif isinstance(value, types.FunctionType):
            yield from ((each, hidden) for each in _closure(value).values())
        elif _is_standard(origin) and not (is_named or place.is_inside_library):
            self.unseen |= {place.name} if _may_hold_data(value) else set()
        elif not (is_named or _is_standard(origin) or origin.startswith("numpy.random")):
            self._library_objects += 1
            if self._library_objects > _MOST_LIBRARY_OBJECTS or len(state) > _MOST_LIBRARY_ITEMS:
                self.unseen.add(place.name)
            if self._library_objects > _MOST_LIBRARY_OBJECTS:
                return
            for name, part in islice(state.items(), _MOST_LIBRARY_ITEMS):
                yield part, hidden if name.startswith("_") else inner
            if not state or any(type(each).__module__ == "ctypes" for each in state.values()):
                yield _compiled_state(value), hidden


def _may_hold_data(value: Any) -> bool:
    """Of the standard library's objects, which are not looked into."""
    if isinstance(value, io.IOBase):
        return not value.closed and value.readable()
    if isinstance(value, types.BuiltinFunctionType):  # such as a dictionary's `get`
        owner = value.__self__
        is_plain = owner is None or isinstance(owner, types.ModuleType | type)
        return not (is_plain or value.__name__ in _IDLE_CALLS) and _may_hold_data(owner)
    origin = type(value).__module__.lstrip("_").partition(".")[0]
    return origin not in _PASSING and not isinstance(value, _INERT)


def _compiled_state(value: Any) -> Any:
    """What it would give a pickle, such as a tree's nodes; or else what it refers to."""
    try:
        return value.__reduce_ex__(2)[1:3]
    except Exception:
        return gc.get_referents(value)


def _is_standard(module: str) -> bool:
    return module.partition(".")[0] in sys.stdlib_module_names - {"__main__"}


def _own_classes(value: Any) -> list[type]:
    kinds = (value if isinstance(value, type) else type(value)).__mro__
    return [each for each in kinds if is_users(sys.modules.get(each.__module__))]


def _is_own(value: Any) -> bool:
    if isinstance(value, types.ModuleType):
        return is_users(value)
    return isinstance(value, types.SimpleNamespace | argparse.Namespace) or bool(
        _own_classes(value)
    )


def _extends_library(value: Any) -> bool:
    """A base class's code, which is not read, may use any attribute."""
    kinds, own = (value if isinstance(value, type) else type(value)).__mro__, _own_classes(value)
    return any(each not in own and not _is_standard(each.__module__) for each in kinds)


def _member(classes: list[type], name: str) -> Any:
    return next(vars(kind)[name] for kind in classes if name in vars(kind))


def _unwrapped(found: Any, owner: Any, name: str) -> Any:
    if isinstance(found, types.MemberDescriptorType):  # a slot
        return None if isinstance(owner, type) else getattr(owner, name, None)
    if isinstance(found, staticmethod | classmethod):
        return found.__func__
    if isinstance(found, functools.cached_property):
        return found.func
    return found.fget if isinstance(found, property) else found


def _closure(function: types.FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    return found


def _flat(mapping: Mapping[str, Any]) -> list[Any]:
    return [part for item in mapping.items() for part in item]


def _array_digest(value: Any) -> bytes:
    try:
        array = np.asarray(value.detach() if hasattr(type(value), "detach") else value)
    except Exception:  # such as a tensor on another device
        return b""
    content = hashlib.sha256(f"{array.dtype}{array.shape}\0".encode())
    if array.dtype.hasobject:
        content.update(ascii(array.tolist()).encode())
    elif array.dtype.names:  # the gaps between its fields hold anything
        content.update(b"".join(_array_digest(array[name]) for name in array.dtype.names))
    elif array.nbytes:
        content.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return content.hexdigest()[:32].encode()
