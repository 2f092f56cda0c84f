"""Print every benchmark, or those named, as Markdown tables.

python -m benchmarks [NAME ...] [FOLDER of NIST's or SciPy's problems] [FILE.csv of reactions]
"""

import contextlib
import importlib
import os
import sys
import tempfile

TABLES = {
    "evaluations": "evaluations.measure",
    "scipy-suite": "scipy_suite.measure",
    "losses": "evaluations.measure_losses",
    "real": "real.measure",
    "real-fronts": "real.measure_fronts",
    "real-parts": "ablation.measure_models",
    "portfolio-parts": "ablation.measure_portfolio",
    "special-parts": "special_cases.measure",
    "costly": "costly.measure",
    "costly-constrained": "costly.measure_constrained",
    "fronts": "fronts.measure",
    "tuning": "tuning.measure",
    "kernels": "tuning.measure_kernels",
    "conditions": "spaces.measure_conditions",
    "mixtures": "spaces.measure_mixtures",
    "candidates": "spaces.measure_candidates",
    "pruning": "pruning.measure",
    "real-predictions": "predictions.measure",
    "unbounded": "variables.measure_unbounded",
    "vessel": "variables.measure_vessel",
    "nist": "fitting.measure_nist",
    "nist-formulas": "fitting.measure_formulas",
    "predators": "fitting.measure_predators",
    "coverage": "fitting.measure_coverage",
    "small-samples": "intervals.measure_small",
    "plate": "intervals.measure_plate",
    "fit-size": "fitting.measure_size",
    "rounds": "rounds.measure",
    "asynchronous": "campaigns.measure_workers",
    "resuming": "campaigns.measure_resuming",
    "wells": "wells.measure",
    "proofs": "proofs.measure",
    "papers": "papers.measure",
    "tunneling": "tunneling.measure",
    "clusters": "tunneling.measure_clusters",
    "points": "points.measure",
    "overhead": "overhead.measure",
    "width": "width.measure",
    "workers": "workers.measure",
    "forecasting": "forecasting.measure",
    "forecast-scaling": "forecasting.measure_scaling",
}


def print_table(name: str) -> None:
    module, function = TABLES[name].split(".")
    rows = getattr(importlib.import_module(f"benchmarks.{module}"), function)()
    header = next(rows)
    print(f"\n## {name}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    names = [word for word in sys.argv[1:] if word in TABLES or not os.path.exists(word)]
    for path in set(sys.argv[1:]) - set(names):
        folder = "SCIPY_SUITE" if "go_benchmark_functions" in path else "NIST"
        os.environ[folder if os.path.isdir(path) else "REACTIONS"] = os.path.abspath(path)
    if unknown := set(names) - set(TABLES):
        sys.exit(f"no benchmark {', '.join(unknown)}. Choose from: {', '.join(TABLES)}")
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):  # one core, before numpy is imported
        os.environ[f"{library}_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for chosen in names or [name for name in TABLES if "real" not in name]:  # those need more
            if chosen.startswith("nist") and "NIST" not in os.environ:
                print(f"\n## {chosen}\n\nThis needs the folder of NIST's files as an argument.")
            elif chosen == "scipy-suite" and "SCIPY_SUITE" not in os.environ:
                print(f"\n## {chosen}\n\nThis needs SciPy's folder go_benchmark_functions.")
            else:
                print_table(chosen)
