"""Evaluations on the source papers' own problems, beside the papers' counts."""

from collections.abc import Iterator

import cenote
from benchmarks.suites import PUBLISHED, black_box
from cenote.problems import catalogue

LINE_RTOL = {"fibonacci": 0, "golden": 0, "gill-murray": 0.02, "quadratic": 0.01, "cubic": 0.01}


def measure() -> Iterator[list[str]]:
    yield ["method and problems", "evaluations", "the paper"]
    for name in ("vega1", "vega3", "vega4"):
        paper = PUBLISHED["lipschitz"][name]["paper"]
        run = cenote.maximize if catalogue.find(name).sense == "max" else cenote.minimize
        for label, constant in (
            ("the paper's constant", paper["lipschitz"]),
            ("no constant", None),
        ):
            result = run(
                name, method="shubert", options={"lipschitz": constant, "rtol": paper["rtol"]}
            )
            yield [
                f"`shubert`, {name}, {label}",
                f"{result.nfev:,}",
                f"{2 * paper['iterations']:,}",
            ]

    counts = []
    for name, published in PUBLISHED["direct"].items():
        optimum = catalogue.find(name).optimum
        result = cenote.minimize(name, method="direct", target=optimum + 1e-4 * abs(optimum))
        counts.append((result.nfev, published["direct_evaluations"]))
    yield ["`direct`, Jones's nine", *(f"{sum(each):,}" for each in zip(*counts, strict=True))]

    for method, rtol in LINE_RTOL.items():
        problems, options = PUBLISHED["unimodal"], {"xtol": 0.01, "rtol": rtol}
        total = sum(cenote.minimize(name, method=method, options=options).nfev for name in problems)
        paper = sum(each["paper_evaluations"][method] for each in problems.values())
        yield [f"`{method}`, Juárez's eleven", f"{total}", f"{paper}"]

    for name, published in PUBLISHED["constrained"].items():
        problem = black_box(name)
        result = cenote.minimize(
            problem.value,
            problem.bounds,
            constraints=problem.constraints(),
            method="augmented-lagrangian",
        )
        ours = f"{result.nfev:,}" if problem.is_solved_by(result.x, result.fun) else "unsolved"
        yield [f"`augmented-lagrangian`, {name}", ours, f"{published['paper']['evaluations']:,}"]
