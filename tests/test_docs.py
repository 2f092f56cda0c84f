"""Every example in the manual runs, and prints what the manual says."""

import re
from pathlib import Path

import pytest

from cenote.problems.formula.graph import FUNCTIONS
from cenote.solvers.registry import METHODS
from tests.manual import OF_INTEGRATIONS, pictures_in, run_examples
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in PAGES if page.stem not in OF_INTEGRATIONS]
PAGES[1:] = [pytest.param(page, marks=pytest.mark.slow) for page in PAGES[1:]]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_examples_run_and_draw_the_pictures(page):
    run_examples(page, ROOT / "examples")
    for picture in pictures_in(page):
        assert Path(Path(picture).name).exists()
        assert (page.parent / picture).exists()


def test_every_method_and_function_is_in_the_manual():
    methods, formulas = (
        (ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("sources", "problem-reference")
    )
    assert set(METHODS) <= set(re.findall(r"`([\w-]+)`", methods))
    assert set(re.search(r"`(abs [^`]+)`", formulas)[1].split()) == set(FUNCTIONS)
