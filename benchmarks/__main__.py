"""Print every benchmark, or those named, as Markdown tables: python -m benchmarks [NAME ...]"""

import contextlib
import importlib
import os
import sys
import tempfile

TABLES = {
    "evaluations": "evaluations.measure",
    "losses": "evaluations.measure_losses",
    "costly": "costly.measure",
    "costly-constrained": "costly.measure_constrained",
    "tuning": "tuning.measure",
    "kernels": "tuning.measure_kernels",
    "unbounded": "variables.measure_unbounded",
    "vessel": "variables.measure_vessel",
    "rounds": "rounds.measure",
    "wells": "wells.measure",
    "proofs": "proofs.measure",
    "papers": "papers.measure",
    "tunneling": "tunneling.measure",
    "clusters": "tunneling.measure_clusters",
    "points": "points.measure",
    "overhead": "overhead.measure",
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
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"no benchmark {', '.join(unknown)}. Choose from: {', '.join(TABLES)}")
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):  # one core, before numpy is imported
        os.environ[f"{library}_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for chosen in sys.argv[1:] or TABLES:
            print_table(chosen)
