"""The objective of the stored jobs that name a Python function. Its code must not change."""

import math
import os
import signal

OFFSET = 0.7


def loss(x):
    if os.path.exists("fate"):  # how the jobs were cut short
        with open("calls", "a+") as calls:
            calls.write(".")
            if calls.tell() == 45:
                with open("fate") as fate:
                    os.kill(os.getpid(), getattr(signal, fate.read()))
    return sum((each - OFFSET) ** 2 - math.cos(5 * (each - OFFSET)) for each in x)
