"""Functions named in text, as `model.py:loss` or `package.module:name`."""

import importlib
import os
import re
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from cenote.errors import InputError, suggest
from cenote.problems.fingerprint import digest, digest_source

_REFERENCE = re.compile(r"(?P<source>.+\.py|[^\W\d][\w.]*):(?P<name>[^\W\d][\w.]*)")


class Reference:
    """A function that a worker process imports for itself."""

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

    def __reduce__(self) -> tuple[Any, ...]:
        return Reference, (f"{self._source}:{self._name}", self._folder)

    def describe(self) -> dict[str, Any]:
        file = getattr(self._module, "__file__", None) or ""
        return {
            "reference": f"{self._source}:{self._name}",
            "folder": self._folder,
            "source": digest_source(Path(file)) if file.endswith(".py") else "",
        }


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
    source = path.read_bytes()
    name = f"_cenote_objective_{digest((str(path), source))}"
    if name not in sys.modules:
        _make_importable(str(path.parent))
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            # Cached bytecode can miss an edit made within the same second.
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _import_module(name: str, folder: str) -> ModuleType:
    _make_importable(folder)
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(
            f"there is no module {name!r} here or among the installed packages. "
            f"For a file, write its path: {name}.py:function"
        ) from None


def _make_importable(folder: str) -> None:
    if folder not in sys.path:
        sys.path.insert(0, folder)
