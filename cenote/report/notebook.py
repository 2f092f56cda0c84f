"""Finding out whether output goes to a notebook."""

import sys
from typing import Any


def kernel_shell() -> Any:
    """IPython's shell, if it runs in a kernel. IPython is never imported for the asking."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if getattr(shell, "kernel", None) else None


def display(content: Any, **keywords: Any) -> Any:
    return sys.modules["IPython.display"].display(content, **keywords)
