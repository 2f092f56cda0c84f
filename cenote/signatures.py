"""A function's signature, whether or not its annotations can be evaluated."""

import inspect
import sys
from typing import Any


def signature_of(function: Any, *, follow_wrapped: bool = True) -> inspect.Signature:
    if sys.version_info >= (3, 14):  # which evaluates them late, so that they may name anything
        from annotationlib import Format

        return inspect.signature(
            function, follow_wrapped=follow_wrapped, annotation_format=Format.FORWARDREF
        )
    return inspect.signature(function, follow_wrapped=follow_wrapped)
