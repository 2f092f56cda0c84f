"""Problems with no bounds, and with steps."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize, rosen

import cenote
from benchmarks.suites import PUBLISHED, black_box, geometric_mean

THICKNESS = cenote.Range(0.0625, 6.1875, step=0.0625)
VESSEL = {"shell": THICKNESS, "head": THICKNESS, "r": (10, 200), "l": (10, 200)}
COST = "0.6224*shell*r*l + 1.7781*head*r^2 + 3.1661*shell^2*l + 19.84*shell^2*r"
WALLS = ["shell >= 0.0193*r", "head >= 0.00954*r"]


def measure_unbounded() -> Iterator[list[str]]:
    yield ["problem", "starts solved", "evaluations", "SciPy `minimize`", "below the box's optimum"]
    peer = minimize(rosen, [-1.2, 1])
    ours = cenote.minimize(rosen, x0=[-1.2, 1], target=peer.fun)
    yield ["Rosenbrock", f"{ours.status == 'target':d} of 1", str(ours.nfev), str(peer.nfev), ""]
    counts, solved, by_peer, lower = [], 0, 0, []
    for name, published in PUBLISHED["tunneling"].items():
        box = black_box(name)
        slack = 1e-4 * max(1, abs(box.optimum))
        for start in published["starts"]:
            result = cenote.minimize(box.value, x0=start)
            is_met = result.history.fun <= box.optimum + slack
            counts.append(1 + is_met.argmax() if is_met.any() else result.nfev)
            solved += is_met.any()
            by_peer += minimize(box.value, np.array(start, float)).fun <= box.optimum + slack
            lower += [name] * (result.fun < box.optimum - slack)
    mean, names = f"{geometric_mean(counts):.0f}", ", ".join(sorted(set(lower))) or "none"
    yield ["Barrón's 13", f"{solved} of {len(counts)}", mean, f"solves {by_peer}", names]


def vessel(shell: float, head: float, r: float, l: float) -> dict[str, float]:  # noqa: E741
    cost = 0.6224 * shell * r * l + 1.7781 * head * r**2 + (3.1661 * l + 19.84 * r) * shell**2
    return {"cost": cost, "volume": math.pi * r * r * (l + 4 / 3 * r)}


def measure_vessel() -> Iterator[list[str]]:
    yield ["given as", "seeds that reach 6059.714", "median evaluations to reach it"]
    forms = {
        "formulas": (COST, None, "pi*r^2*(l + 4/3*r) >= 1296000"),
        "a black box with outputs": (vessel, "cost", "volume >= 1296000"),
    }
    for label, (fun, objective, volume) in forms.items():
        job = {"objective": objective, "constraints": [*WALLS, volume], "target": 6059.7145}
        results = [cenote.minimize(fun, VESSEL, seed=seed, **job) for seed in range(20)]
        solved = sum(each.status == "target" for each in results)
        yield [label, f"{solved} of 20", f"{np.median([each.nfev for each in results]):.0f}"]
