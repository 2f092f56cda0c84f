"""A stand-in for a simulator: a ball thrown through air. It prints the range in metres.

cenote maximize --command "python examples/simulator.py {angle}" -b angle=10:80 --max-evals 20
"""

import math
import sys

SPEED, GRAVITY, DRAG, STEP = 40.0, 9.81, 0.01, 1e-3

angle = math.radians(float(sys.argv[1]))
x, y = 0.0, 1.8
forward, upward = SPEED * math.cos(angle), SPEED * math.sin(angle)
while y > 0:
    slowing = DRAG * math.hypot(forward, upward) * STEP
    forward, upward = forward * (1 - slowing), upward * (1 - slowing) - GRAVITY * STEP
    x, y = x + forward * STEP, y + upward * STEP
print(x - y * forward / upward)  # back along the last step, to the ground
