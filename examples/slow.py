"""A costly objective: what one batch of a reactor earns, which takes a while to work out."""

import math
import time


def profit(heat: float, minutes: float) -> float:
    time.sleep(0.05)
    making, spoiling = math.exp(9 - 4000 / (heat + 273)), math.exp(16 - 8000 / (heat + 273))
    left = math.exp(-making * minutes / 60) - math.exp(-spoiling * minutes / 60)
    return 100 * making / (spoiling - making) * left - minutes / 3
