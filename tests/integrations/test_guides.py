import pytest

from tests.manual import OF_INTEGRATIONS, run_examples
from tests.support import ROOT


@pytest.mark.parametrize("name", [each for each in OF_INTEGRATIONS if each != "slurm"])
def test_the_examples_run(name):
    run_examples(ROOT / f"docs/{name}.md", ROOT / "examples")
