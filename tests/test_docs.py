"""Every example in the manual runs, and prints what the manual says."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from cenote.problems.formula.graph import FUNCTIONS
from cenote.solvers.registry import METHODS
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = r"-?\d+(?:\.\d+)?"


def is_printed(line, output):
    """The last digits may differ from one processor to another."""
    pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, " ".join(line.split()))))
    expected = pytest.approx(list(map(float, re.findall(NUMBER, line))), rel=1e-5)
    matches = (re.fullmatch(pattern, " ".join(each.split())) for each in output.splitlines())
    return any(match and list(map(float, match.groups())) == expected for match in matches)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_examples_run_and_the_links_lead_somewhere(page):
    shutil.copytree(ROOT / "examples", "examples")
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    text, names, output = page.read_text("utf-8"), {}, ""
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "sh":
            command = ["sh", "-ec", code]
            output = subprocess.check_output(command, text=True, env=os.environ | {"PATH": path})
        elif language == "toml":
            assert code == (ROOT / "examples/jobs.toml").read_text()
        else:
            assert all(is_printed(line, output) for line in code.splitlines()), output
    for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", text):
        linked = (page.parent / target).read_bytes().lower()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n".encode() in linked


def test_every_method_and_function_is_in_the_manual():
    methods, optimizing = (
        (ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("methods", "optimizing")
    )
    assert set(METHODS) <= set(re.findall(r"`([\w-]+)`", methods))
    assert set(re.search(r"`(abs [^`]+)`", optimizing)[1].split()) == set(FUNCTIONS)
