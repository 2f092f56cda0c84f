"""A search's `cv_results_`, from one row of figures for each candidate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

Row = dict[str, float]
MEAN_TEST = "mean_test_"


def rows_in(results: Mapping[str, Any]) -> list[Row]:
    """The figures of scikit-learn's own `cv_results_` that concern one candidate alone."""
    keys = [key for key in results if not key.startswith(("param", "rank_"))]
    return [{key: float(results[key][n]) for key in keys} for n in range(len(results["params"]))]


def scores_in(rows: Sequence[Row]) -> list[str]:
    keys = dict.fromkeys(key for row in rows for key in row if key.startswith(MEAN_TEST))
    return [key.removeprefix(MEAN_TEST) for key in keys]


def cv_results(
    candidates: Sequence[Mapping[str, Any]], rows: Sequence[Row], error_score: float
) -> dict[str, Any]:
    """A candidate whose fits have all failed has an empty row."""
    results: dict[str, Any] = {"params": list(candidates)}
    for name in dict.fromkeys(name for each in candidates for name in each):
        results[f"param_{name}"] = _masked([each.get(name, np.ma.masked) for each in candidates])
    for key in dict.fromkeys(key for row in rows for key in row):
        lacking = 0 * error_score if key.startswith("std_") else error_score
        lacking = np.nan if key.endswith(("_fit_time", "_score_time")) else lacking
        results[key] = np.array([row.get(key, np.nan if row else lacking) for row in rows])
    for name in scores_in(rows):
        losses = np.nan_to_num(-results[MEAN_TEST + name], nan=np.inf, posinf=np.inf)
        results[f"rank_test_{name}"] = rankdata(losses, method="min").astype(np.int32)
    return results


def _masked(values: Sequence[Any]) -> Any:
    given = [each for each in values if each is not np.ma.masked]
    are_numbers = all(isinstance(each, int | float) for each in given)
    cells = np.zeros(len(values), np.array(given).dtype if are_numbers else object)
    column = np.ma.MaskedArray(cells, mask=True)
    for index, each in enumerate(values):
        column[index] = each
    return column
