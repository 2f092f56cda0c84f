"""A stand-in for a simulator: python reactor.py K1 K2 writes out.csv. A turns into B, B into C."""

import sys

k1, k2 = map(float, sys.argv[1:])
a, b, step = 1.0, 0.0, 0.001
with open("out.csv", "w") as out:
    out.write("t,A,B\n")
    for count in range(12_001):
        if count % 50 == 0:
            out.write(f"{count * step:.2f},{a:.10f},{b:.10f}\n")
        a, b = a - step * k1 * a, b + step * (k1 * a - k2 * b)
