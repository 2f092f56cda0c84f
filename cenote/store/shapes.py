"""The shapes of the plain data in a job file, checked as it is read.

A shape is a type, a tuple of alternatives, a list of one shape for any number of items, or a
dict of the keys that must be there. A key that ends in "?" may be absent or nil.
"""

from typing import Any

_NUMBER = (int, float)
FINDINGS = {
    "reason?": str,
    "message": str,
    "minima": [
        {"x": [_NUMBER], "value": _NUMBER, "tolerance": _NUMBER, "radius": _NUMBER, "count": int}
    ],
    "bound?": _NUMBER,
    "intervals?": [[_NUMBER]],
    "undecided?": [[_NUMBER]],
    "roots?": [_NUMBER],
    "multipliers?": [_NUMBER],
    "details": dict,
}
SNAPSHOT = {
    "proposer": str,
    **dict.fromkeys(("seed", "version", "seen", "recalled", "revisions", "batch"), int),
    "pending": [int],
    "is_side": bool,
    "handover": dict,
}


def fits(value: Any, shape: Any) -> bool:
    match shape:
        case tuple():
            return any(fits(value, each) for each in shape)
        case [item]:
            return isinstance(value, list) and all(fits(each, item) for each in value)
        case dict():
            return isinstance(value, dict) and all(
                fits(value.get(key.rstrip("?")), (part, type(None)) if key[-1] == "?" else part)
                for key, part in shape.items()
            )
    return isinstance(value, shape)
