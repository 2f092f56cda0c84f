"""Functions named in text, as `model.py:loss` or `package.module:name`."""

import importlib.util
import os
import re
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from cenote.errors import InputError, suggest
from cenote.problems.fingerprint import digest, digest_source, hashed
from cenote.problems.modules import SourceLoader, importing_from_source, in_library, users_files
from cenote.problems.reachable_code import Binding

_REFERENCE = re.compile(r"(?P<source>.+\.py|[^\W\d][\w.]*):(?P<name>[^\W\d][\w.]*)")


_loaded: set[str] = set()  # the modules that the latest file brought in
_has_process = False


def take_process() -> None:
    """Let a file be the module of its own name, as which a process that it spawns can import it."""
    global _has_process
    _has_process = True


class Reference:
    """A function that is named by its file or its module. A file is read anew each time."""

    def __init__(self, text: str, folder: str | None = None) -> None:
        match = _REFERENCE.fullmatch(text.strip())
        assert match
        self._folder = folder or os.getcwd()
        self._source, self._name = match["source"], match["name"]
        if self._source.endswith(".py"):
            self._source = os.path.abspath(Path(self._folder, self._source).expanduser())
            self._module = _import_file(Path(self._source))
        else:
            self._module = _import_module(self._source, self._folder)
        try:
            function: Any = reduce(getattr, self._name.split("."), self._module)
        except AttributeError:
            names = [name for name, value in vars(self._module).items() if callable(value)]
            raise InputError(
                f"{match['source']} has no function {self._name!r}. {suggest(self._name, names)}"
            ) from None
        if not callable(function):
            raise InputError(f"{text} is a {type(function).__name__}, not a function.")
        self.function: Callable[..., Any] = function
        self.binding = Binding(vars(self._module), self._name.partition(".")[0])
        # As they were read, since another file may bring modules of the same names.
        self.loaders = {
            name: loader
            for name in sorted(users_files())
            if isinstance(loader := sys.modules[name].__loader__, SourceLoader)
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return _imported, (self._module.__name__, self._name)

    def describe(self) -> dict[str, Any]:
        own, file = self._module.__name__, getattr(self._module, "__file__", None) or ""
        source = self.loaders[own].source if own in self.loaders else None
        if source is None and file.endswith(".py"):
            source = Path(file).read_bytes()
        return {
            "reference": f"{self._source}:{self._name}",
            "folder": self._folder,
            "source": "" if source is None else digest_source(source),
            "helpers": hashed(each.source for name, each in self.loaders.items() if name != own),
        }


def _imported(module: str, name: str) -> Any:
    return reduce(getattr, name.split("."), importlib.import_module(module))


def is_reference(text: str) -> bool:
    return len(text) < 4096 and bool(_REFERENCE.fullmatch(text.strip()))


def reference_to(function: Any) -> dict[str, str]:
    """How another process could import a function, if it could."""
    module = sys.modules.get(getattr(function, "__module__", None) or "__main__")
    name = getattr(function, "__qualname__", "")
    file = getattr(module, "__file__", None)
    if not (module and file) or module.__name__ == "__main__":
        return {}
    if getattr(module, name, None) is not function:
        return {}
    depth = module.__name__.count(".") + (Path(file).stem == "__init__")
    return {"reference": f"{module.__name__}:{name}", "folder": str(Path(file).parents[depth])}


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"there is no file {path}. Check the path before the colon.")
    held = [id(each) for each in vars(sys.modules["__main__"]).values()]  # and so its to keep
    for name in _loaded:
        if id(sys.modules.get(name)) not in held:
            sys.modules.pop(name, None)
    _make_importable(str(path.parent))
    is_free = _has_process and path.stem.isidentifier() and path.stem not in sys.modules
    is_free = is_free and path.stem not in sys.stdlib_module_names
    name = path.stem if is_free else f"_cenote_objective_{digest(str(path))}"
    before, loader = users_files().keys(), SourceLoader(name, str(path))
    module = sys.modules[name] = importlib.util.module_from_spec(loader.spec())
    try:
        with importing_from_source():
            loader.exec_module(module)
    finally:
        _loaded.clear()
        _loaded.update(users_files().keys() - before)
    return module


def _import_module(name: str, folder: str) -> ModuleType:
    _make_importable(folder)
    try:
        with importing_from_source():
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(
            f"there is no module {name!r} here or among the installed packages. "
            f"For a file, write its path: {name}.py:function"
        ) from None


def _make_importable(folder: str) -> None:
    if sys.path[:1] != [folder] and not in_library(folder + os.sep):
        if folder in sys.path:
            sys.path.remove(folder)
        sys.path.insert(0, folder)
