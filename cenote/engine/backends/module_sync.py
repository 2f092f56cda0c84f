"""Giving a worker the function that the driver has, whatever has become of its files.

Pickles name a module's functions, and carry neither their code nor the module's state. So the
worker runs the driver's copy of each source, compares every global that the objective can reach
with the driver's, and asks for those that differ.
"""

import contextlib
import importlib
import os
import pickle
import re
import sys
import time
from collections.abc import Collection, Iterator
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import PurePath
from types import FunctionType
from typing import Any, NamedTuple, cast

import cloudpickle

from cenote.errors import InputError
from cenote.problems.fingerprint import KINDS, digest_of
from cenote.problems.functions import Function
from cenote.problems.modules import SourceLoader, in_library, users_files
from cenote.problems.problem import Problem
from cenote.problems.reachable_code import Binding, ReachableCode

Key = tuple[str, str]  # a module and a name in it
_CLOCK_SLACK = 0.02  # seconds; files are stamped by a coarser clock


class LackingError(Exception):
    """A worker needs the whole `ModuleState`, and the driver's values of the globals in `args`."""


class ModuleState(NamedTuple):
    problem: bytes
    sources: dict[str, tuple[str, bytes]]  # file and text, by module
    path: list[str]
    folder: str  # the working one
    environment: dict[str, str]
    late_imports: list[str]
    digests: dict[Key, tuple[str, str]]  # with and without the settings of libraries' objects
    values: list[bytes]  # of the globals that some worker has asked for
    settled: dict[Key, bool]  # those globals, and whether each could be sent


class ModuleSender:
    def __init__(self, problem: Problem) -> None:
        reachable, objective = problem.reachable(), problem.objective
        self._bindings, loaders = dict(reachable.bindings), {}
        if reference := isinstance(objective, Function) and objective.reference:
            own, loaders = reference.binding, reference.loaders
            self._bindings[own.namespace["__name__"], own.name] = own
        # A process pool inside the objective looks a script's functions up by their names.
        script = {
            name: _value(each)
            for (module, name), each in self._bindings.items()
            if module == "__main__" and isinstance(_value(each), FunctionType | type)
        }
        try:
            packed = cloudpickle.dumps((problem, script))
        except Exception as error:
            raise _unsendable("the objective", error) from None
        files = users_files() if self._bindings else {}
        sources = {name: (file, text) for name, file in files.items() if (text := _text(file))}
        sources |= {name: (each.path, each.source) for name, each in loaders.items()}
        sources.pop("__main__", None)
        digests = {
            k: _digests(_value(each)) for k, each in self._bindings.items() if k[0] in sources
        }
        path = [os.path.abspath(each) for each in sys.path if not in_library(f"{each}{os.sep}")]
        self.state = ModuleState(
            packed,
            sources,
            path,
            os.getcwd(),
            reachable.environment(),
            sorted(reachable.late_imports),
            digests,
            [],
            {},
        )

    def add(self, keys: Collection[Key]) -> None:
        """Put in the driver's values of these globals, and refuse if a worker cannot do without."""
        settled = self.state.settled
        values = {key: _value(self._bindings[key]) for key in keys if key not in settled}
        has_code = any(isinstance(each, FunctionType | type) for each in values.values())
        with _by_value({module for module, _ in values} if has_code else ()):
            for key in list(values):
                try:
                    cloudpickle.dumps(values[key])
                except Exception:
                    del values[key]
                settled[key] = key in values
                if self._bindings[key].is_rebound and not settled[key]:  # a worker makes its own
                    del self.state.digests[key]
            if values:
                self.state.values.append(cloudpickle.dumps(values))


class _Sources(MetaPathFinder):
    """In a worker: the sources of the latest problem."""

    def __init__(self) -> None:
        self.sources: dict[str, tuple[str, bytes]] = {}
        self._key, self.began, self._added = "", 0.0, list[str]()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return SourceLoader(name, *self.sources[name]).spec() if name in self.sources else None

    def install(self, key: str, state: ModuleState) -> None:
        if key == self._key:
            return
        reached = {module for module, _ in state.digests}
        edited = {name for name, each in state.sources.items() if self.sources.get(name) != each}
        for name in reached | edited:
            sys.modules.pop(name, None)
        self.sources, self._key, self.began = self.sources | state.sources, key, time.time()
        sys.path[:] = dict.fromkeys([*state.path, *sys.path])
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        importlib.invalidate_caches()
        with contextlib.suppress(OSError):  # another machine may not have it
            os.chdir(state.folder)
        for name in self._added:
            os.environ.pop(name, None)
        # A variable that the worker has of its own may name its node or its GPU.
        self._added = [name for name in state.environment if name not in os.environ]
        os.environ.update({name: state.environment[name] for name in self._added})


_sources = _Sources()


def unpacked(key: str, state: ModuleState) -> Problem:
    """In a worker."""
    _sources.install(key, state)
    for name in state.late_imports:
        importlib.import_module(name)
    problem, script = pickle.loads(state.problem)
    differing = _differing(state)
    if lacking := [each for each in differing if each not in state.settled]:
        raise LackingError(*lacking)
    for (module, name), is_firm in differing.items():
        if is_firm and not state.settled[module, name]:
            raise _unsendable(f"{name}, which a worker finds otherwise in {module},", "no pickle")
    if differing:
        for values in state.values:
            for (module, name), value in pickle.loads(values).items():
                if (module, name) in differing:
                    setattr(sys.modules[module], name, value)
        problem, script = pickle.loads(state.problem)
    vars(sys.modules["__main__"]).update(script)
    return cast(Problem, problem)


def _differing(state: ModuleState) -> dict[Key, bool]:
    """The globals that are not the driver's, and whether by more than a library's settings."""
    found = {}
    for (module, name), (whole, firm) in state.digests.items():
        if module in sys.modules:  # else its functions came by value, with their globals
            value = vars(sys.modules[module]).get(name, _differing)
            if (own := _digests(value))[0] != whole and not _is_this_process(value):
                found[module, name] = own[1] != firm
    return found


def _is_this_process(value: Any) -> bool:
    """Such as a scratch folder that the import has made, which workers must not share."""
    if not isinstance(value, int | str | PurePath):
        return False
    with contextlib.suppress(OSError, ValueError):
        is_absolute = not isinstance(value, int) and os.path.isabs(value)
        if is_absolute and not os.listdir(value):
            return os.stat(value).st_ctime > _sources.began - _CLOCK_SLACK
    return str(os.getpid()) in re.findall(r"\d+", str(value))


def _value(binding: Binding) -> Any:
    return binding.namespace[binding.name]


def _digests(value: Any) -> tuple[str, str]:
    reachable = ReachableCode(args=value, alone=True)
    return digest_of(reachable), digest_of(reachable, KINDS[1:])


def _text(file: str) -> bytes | None:
    with contextlib.suppress(OSError), open(file, "rb") as source:
        return source.read() or b"\n"
    return None


@contextlib.contextmanager
def _by_value(names: Collection[str]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name in {*names} & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield


def _unsendable(what: str, reason: object) -> InputError:
    return InputError(
        f"{what} cannot be sent to a worker process ({reason}). Open files and connections inside "
        "the function, or pass a ThreadPoolExecutor as workers."
    )
