"""The pages that MkDocs makes from the README, the docstrings, the commands and the registry."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files
from typer.main import get_command
from typer.testing import CliRunner

import cenote
from cenote.cli import app
from cenote.solvers.registry import METHODS

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    pages = {
        "index.md": _moved("README.md"),
        "examples.md": _moved("examples/README.md"),
        "python.md": _python(),
        "commands.md": _printed(
            "Commands", {name: [name, "--help"] for name in get_command(app).commands}
        ),
        "method-options.md": _printed(
            "Options of the methods", {name: ["methods", name] for name in METHODS}
        ),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def _moved(name: str) -> str:
    text = (ROOT / name).read_text("utf-8").replace("(examples/README.md)", "(examples.md)")
    return re.sub(r"\]\((\.\./)?docs/", "](", text)


def _python() -> str:
    names = [name for name in cenote.__all__ if name != "solvers"]
    names.sort(key=lambda name: (name[0].isupper(), name != "minimize"))
    names += [f"solvers.{name}" for name in cenote.solvers.__all__]
    names += [
        f"integrations.{name}"
        for name in ("optuna.CenoteSampler", "sklearn.CenoteSearchCV", "gest.CenoteGenerator")
    ]
    return "# Python\n\n" + "\n\n".join(f"::: cenote.{name}" for name in names)


def _printed(title: str, calls: dict[str, list[str]]) -> str:
    parts = [f"# {title}"]
    for name, words in calls.items():
        printed = CliRunner().invoke(app, words, prog_name="cenote", catch_exceptions=False).output
        parts.append(f"## {name}\n\n```text\n{printed}```")
    return "\n\n".join(parts)
