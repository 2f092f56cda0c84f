"""The files that an evaluation's own folder begins with."""

import codecs
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cenote.errors import InputError
from cenote.problems.fingerprint import hashed
from cenote.problems.programs.placeholders import Text
from cenote.problems.space import Space

MAX_TEMPLATE_BYTES = 64 * 2**20
_TEMPLATE_SUFFIXES = (".template", ".tmpl", ".tpl")
_WIDE = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class Template:
    """Every byte but the placeholders' is written back as it was."""

    def __init__(self, path: Path, space: Space) -> None:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"the template {path} is not a file. For a folder, use --copy.")
            with path.open("rb") as file:
                data = file.read(MAX_TEMPLATE_BYTES + 1)
            self.mode = path.stat().st_mode | 0o200
        except OSError as error:
            raise InputError(f"cannot read the template {path}: {error.strerror}.") from None
        if len(data) > MAX_TEMPLATE_BYTES:
            raise InputError(
                f"the template {path} is over {MAX_TEMPLATE_BYTES // 2**20} MiB. Move what never "
                "changes to another file, and bring that with --copy."
            )
        self.digest = hashed([data])
        wide = None if len(data) % 2 else _WIDE.get(data[:2])
        self._codec = (wide, "surrogatepass") if wide else ("utf-8", "surrogateescape")
        self.text = Text(data.decode(*self._codec), space, str(path))

    def filled(self, params: Mapping[str, Any]) -> bytes:
        return self.text.filled(params).encode(*self._codec)


class Files:
    """Each keeps its path from the job's folder, and is linked under its bare name too."""

    def __init__(
        self, home: Path, templates: Sequence[str], copies: Sequence[str], space: Space
    ) -> None:
        self._copies = {self._inside(home, each): home / each for each in copies}
        for source in self._copies.values():
            if not source.exists():
                raise InputError(f"there is no file or folder {source} to copy. Check its path.")
        self.templates = {
            self._place(home, each): Template(home / each, space) for each in templates
        }
        if len(self._copies) < len(set(copies)) or len(self.templates) < len(set(templates)):
            raise InputError("two of the files to bring have the same name. Rename one.")
        self._links = {
            name: path
            for path in (*self._copies, *self.templates)
            for name in _names_for(path, is_template=path in self.templates)
        }

    def holds(self, word: str) -> bool:
        """Whether a word of the command names something that is brought."""
        path = Path(os.path.normpath(word))
        brought = (*self._copies, *self.templates, *self._links)
        return any(path.is_relative_to(each) for each in brought)

    def copy_to(self, folder: Path, params: Mapping[str, Any]) -> None:
        def is_ours(parent: str, names: list[str]) -> list[str]:
            """Not the job's files, nor the folders that are kept."""
            return [
                name
                for name in names
                if name.endswith(".cenote") or folder.is_relative_to(Path(parent, name).resolve())
            ]

        for path, source in self._copies.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, folder / path, ignore=is_ours, dirs_exist_ok=True)
            else:
                shutil.copy2(source, folder / path)
        for path, template in self.templates.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).unlink(missing_ok=True)
            (folder / path).write_bytes(template.filled(params))
            (folder / path).chmod(template.mode)
        for name, path in self._links.items():
            if not os.path.lexists(folder / name):
                (folder / name).symlink_to(os.path.relpath(path, name.parent))

    def _place(self, home: Path, given: str) -> Path:
        """A template takes its own place in a folder that is copied."""
        for path, source in self._copies.items():
            if (whole := (home / given).resolve()).is_relative_to(source.resolve()):
                return path / whole.relative_to(source.resolve())
        return self._inside(home, given)

    @staticmethod
    def _inside(home: Path, given: str) -> Path:
        whole = Path(os.path.normpath(home / given))
        return whole.relative_to(home) if whole.is_relative_to(home) else Path(whole.name)


def _names_for(path: Path, *, is_template: bool) -> set[Path]:
    names = {path, Path(path.name)}
    if is_template and path.suffix in _TEMPLATE_SUFFIXES:
        names |= {each.with_suffix("") for each in names}
    return names - {path}
