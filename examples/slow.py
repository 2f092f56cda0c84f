"""A costly objective: the yield of a reactor, which takes a while to work out."""

import math
import time


def product(heat: float, minutes: float) -> float:
    time.sleep(0.15)
    making, spoiling = math.exp(9 - 4000 / (heat + 273)), math.exp(16 - 8000 / (heat + 273))
    hours = minutes / 60
    return (
        100
        * making
        / (spoiling - making)
        * (math.exp(-making * hours) - math.exp(-spoiling * hours))
    )
