"""Telling the user's modules from libraries, and importing them from their present source."""

import contextlib
import importlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

_OURS = os.path.dirname(os.path.dirname(__file__)) + os.sep
_LIBRARIES = (sysconfig.get_path("stdlib") + os.sep, _OURS, "<frozen")


def in_library(file: str) -> bool:
    return file.startswith(_LIBRARIES) or "/site-packages/" in file or "/dist-packages/" in file


def is_users(module: ModuleType | None) -> bool:
    namespace = vars(module) if isinstance(module, ModuleType) else {}
    if module is None or namespace.get("__name__") == "__main__":
        return True
    place = namespace.get("__file__") or next(iter(namespace.get("__path__") or ()), None)
    return isinstance(place, str) and not in_library(place)


def users_files() -> dict[str, str]:
    """Of the user's modules that are loaded, by name."""
    modules = {name: each for name, each in sys.modules.copy().items() if type(each) is ModuleType}
    files = {name: vars(module).get("__file__") for name, module in modules.items()}
    return {
        name: file
        for name, file in files.items()
        if isinstance(file, str) and file.endswith(".py") and not in_library(file)
    }


def users_import(
    name: str, level: int, members: Sequence[str], namespace: dict[str, Any]
) -> list[ModuleType]:
    """Carry out an import statement if it is of the user's own, and give its package and module."""
    with contextlib.suppress(Exception):  # the function will report it, if it comes so far
        name = importlib.util.resolve_name("." * level + name, namespace.get("__package__"))
        if (top := name.partition(".")[0]) in sys.modules:
            is_own = is_users(sys.modules[top])
        else:
            spec = importlib.util.find_spec(top)
            is_own = bool(spec and spec.has_location and not in_library(spec.origin or ""))
        if is_own:
            __import__(name, fromlist=members)
            return [sys.modules[top], sys.modules[name]]
    return []


class SourceLoader(SourceFileLoader):
    """Cached bytecode can miss an edit that was made within the same second."""

    def __init__(self, name: str, path: str, source: bytes | None = None) -> None:
        super().__init__(name, path)
        self.source = self.get_data(path) if source is None else source

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.source, self.path, "exec", dont_inherit=True)

    def spec(self) -> ModuleSpec:
        spec = importlib.util.spec_from_file_location(self.name, self.path, loader=self)
        assert spec
        return spec


class _FromSource(MetaPathFinder):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = None if name in sys.builtin_module_names else PathFinder.find_spec(name, path)
        if spec and (file := spec.origin or "").endswith(".py") and not in_library(file):
            return SourceLoader(name, file).spec()
        return None


@contextlib.contextmanager
def importing_from_source() -> Iterator[None]:
    importlib.invalidate_caches()
    sys.meta_path.insert(0, finder := _FromSource())
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
