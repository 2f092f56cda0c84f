"""Running the examples of a manual's page. As a program, this draws the manual's pictures anew."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

NUMBER = r"-?\d+(?:\.\d+)?"


def is_printed(line, output, rel=1e-5):
    """The last digits may differ from one processor to another."""
    pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, " ".join(line.split()))))
    expected = pytest.approx(list(map(float, re.findall(NUMBER, line))), rel=rel)
    matches = (re.fullmatch(pattern, " ".join(each.split())) for each in output.splitlines())
    return any(match and list(map(float, match.groups())) == expected for match in matches)


def run_examples(page, examples):
    """A `text` block holds lines that the `sh` block before it must print."""
    shutil.copytree(examples, "examples")
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    text, names, output = page.read_text("utf-8"), {}, ""
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "sh":
            command = ["sh", "-ec", code]
            output = subprocess.check_output(command, text=True, env=os.environ | {"PATH": path})
        elif language == "toml":
            assert code == (examples / "jobs.toml").read_text()
        elif language == "text":
            assert all(is_printed(line, output) for line in code.splitlines()), output


if __name__ == "__main__":
    root = Path(__file__).parents[1]
    for page in root.glob("docs/*.md"):
        if f"]({(picture := page.with_suffix('.png')).name})" in page.read_text("utf-8"):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                run_examples(page, root / "examples")
                shutil.copy(picture.name, picture)
