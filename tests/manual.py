"""Running the examples of a manual's page. As a program, this draws the manual's pictures anew."""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import pytest

from tests.support import cli

# These need other libraries, or Slurm. `make integrations` runs them.
OF_INTEGRATIONS = ("optuna", "scikit-learn", "gest", "lmfit", "slurm")
NUMBER = r"-?\d+(?:\.\d+)?"


def is_printed(line, output, rel=1e-5):
    """The last digits may differ from one processor to another."""
    pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, " ".join(line.split()))))
    expected = pytest.approx(list(map(float, re.findall(NUMBER, line))), rel=rel)
    matches = (re.fullmatch(pattern, " ".join(each.split())) for each in output.splitlines())
    return any(match and list(map(float, match.groups())) == expected for match in matches)


def run_script(code):
    """What it prints. Commands that need no shell are forked, which saves their imports."""
    lines = code.replace("\\\n", " ").splitlines()
    unquoted = re.sub(r"\"[^\"$`\\]*\"|'[^']*'", "", " ".join(lines))
    is_plain = all(line.startswith(("cenote ", "python ")) for line in lines)
    if is_plain and not set(unquoted) & set("|&;<>$*`#"):
        return "".join(
            cli(*words[1:]).stdout
            if words[0] == "cenote"
            else subprocess.check_output(words, text=True)
            for words in map(shlex.split, lines)
        )
    return subprocess.check_output(["sh", "-ec", code], text=True)


def run_examples(page, examples):
    """A `text` block holds lines that the code before it must print."""
    shutil.copytree(examples, "examples")
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    text, names, output = page.read_text("utf-8"), {}, ""
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            output = printed.getvalue()
        elif language == "sh":
            with mock.patch.dict(os.environ, PATH=path):
                output = run_script(code)
        elif language == "toml":
            assert code == (examples / "jobs.toml").read_text()
        elif language == "text":
            assert all(is_printed(line, output) for line in code.splitlines()), output


def pictures_in(page):
    return re.findall(r"!\[.*\]\((.*)\)", page.read_text("utf-8"))


if __name__ == "__main__":
    root = Path(__file__).parents[1]
    for page in filter(pictures_in, [root / "README.md", *root.glob("docs/*.md")]):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_examples(page, root / "examples")
            for picture in pictures_in(page):
                shutil.copy(Path(picture).name, page.parent / picture)
