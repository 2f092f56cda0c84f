"""The life of a worker process on this machine."""

import contextlib
import os
import pickle
import sys
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from cenote import posix
from cenote.engine.backends.pickled_problem import guarded
from cenote.problems.problem import Problem
from cenote.store.outputs import Outputs

# The driver's path comes first, since even cenote may be found only there.
START = f"""
import sys
from multiprocessing.connection import Connection
pipe = Connection(int(sys.argv[1]))
sys.path[:], sys.argv[:] = pipe.recv()
from {__name__} import serve
serve(pipe)
"""


def serve(pipe: Connection) -> None:
    """Load each problem that comes, and evaluate at each key and point."""
    problems: dict[str, Problem] = {}
    # After a crash, a child of the objective could otherwise keep the pipe open.
    os.set_inheritable(pipe.fileno(), False)
    posix.in_forked_children(pipe.close)

    def respond(pickled: Any, point: bytes | None, gradients: bool, cutoffs: Any) -> Outputs | None:
        if point is not None:
            return problems[pickled].evaluate(np.frombuffer(point)[None].copy(), gradients, cutoffs)
        problems[pickled.key] = pickled.open()
        return None

    with contextlib.suppress(EOFError, ConnectionError):
        pipe.send(None)
        while True:
            reply = guarded(partial(respond, *pipe.recv()))
            with contextlib.suppress(OSError, ValueError, AttributeError):
                sys.stdout.flush()  # this process will be killed
            pipe.send_bytes(pickle.dumps(reply))
