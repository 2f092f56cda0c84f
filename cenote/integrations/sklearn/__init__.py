"""A search for scikit-learn.

Each batch of candidates is scored by a `GridSearchCV`, so fitting, scoring and their errors are
scikit-learn's own. Its hook `_run_search` would not do: it cannot take in a checkpoint's results,
and it gives up when the only candidate of a batch fails.
"""

import math
import re
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self

from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import GridSearchCV, check_cv
from sklearn.model_selection._search import BaseSearchCV  # the base of all its searches
from sklearn.utils import indexable
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

from cenote.api.optimize import FilePath
from cenote.api.stepper import Stepper
from cenote.checks import whole
from cenote.errors import InputError, JobFileError, brief
from cenote.integrations.sklearn.bounds import Grids, integer_hint
from cenote.integrations.sklearn.cv_results import MEAN_TEST, Row, cv_results, rows_in, scores_in
from cenote.integrations.sklearn.digests import short_digest
from cenote.problems.variables import is_real

__all__ = ["CenoteSearchCV"]

_DIGEST = "digest of the data"  # an output of each evaluation in a checkpoint
_FIGURE = re.compile(r"(mean|std|split\d+)_")  # begins each key of a row


class CenoteSearchCV(BaseSearchCV):  # type: ignore[misc]
    """`RandomizedSearchCV`, but each candidate is chosen from the scores of the earlier ones.

    The other arguments, and the attributes after `fit`, are those of `RandomizedSearchCV`.

    Args:
        bounds: for each parameter a list, one of SciPy's distributions, or cenote's bounds such
            as `(1e-3, 1e3, "log")`; or a list of such mappings.
        n_iter: the most candidates, counting those in the checkpoint.
        batch: candidates to score at once. Raise it if `n_jobs` exceeds the number of folds.
        checkpoint: a job file. Fitting again resumes from it.

    Examples:
        >>> from sklearn.datasets import load_iris
        >>> from sklearn.svm import SVC
        >>> search = CenoteSearchCV(SVC(), {"C": (1e-2, 1e2, "log")}, n_iter=8)
        >>> bool(search.fit(*load_iris(return_X_y=True)).best_score_ > 0.95)
        True
    """

    def __init__(
        self,
        estimator: Any,
        bounds: Any,
        *,
        n_iter: int = 30,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = 0,
        error_score: float | str = math.nan,
        return_train_score: bool = False,
        batch: int = 1,
        checkpoint: FilePath | None = None,
    ) -> None:
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.bounds, self.n_iter, self.random_state = bounds, n_iter, random_state
        self.batch, self.checkpoint = batch, checkpoint

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:  # noqa: N803
        """Search, and then fit the best candidate to all the data."""
        data, groups = indexable(X, y), {"groups": params.get("groups")}
        own = {name: each for name, each in params.items() if name != "groups"}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            own, groups = routed.estimator.fit, routed.splitter.split
        splitter = check_cv(self.cv, data[1], classifier=is_classifier(self.estimator))
        folds = _FixedFolds(splitter, splits := list(splitter.split(*data, **groups)))
        settings = self.estimator, self.scoring, self.return_train_score, self._wanted_scores()
        digest = short_digest(data, splits, params, settings) if self.checkpoint else None
        candidates, rows = self._search(partial(self._scored, data, folds, params), digest)
        lacking = math.nan if self.error_score == "raise" else self.error_score
        self.cv_results_, self.n_splits_ = cv_results(candidates, rows, lacking), len(splits)
        self.multimetric_ = scores_in(rows) != ["score"] or bool(self._scorers())
        self.scorer_ = self._scorers() or check_scoring(self.estimator, self.scoring)
        if self.refit or not self.multimetric_:
            self._choose_best()
        if self.refit:
            self._fit_best(data, own)
        return self

    def _search(
        self, scored: Callable[[list[dict[str, Any]]], list[Row]], digest: int | None
    ) -> tuple[list[dict[str, Any]], list[Row]]:
        grids, wanted = Grids(self.bounds), self._wanted_scores()
        objectives = [f"score_{n}" for n in range(len(wanted))] if wanted[1:] else ["score"]
        # A generator has moved on since it gave the checkpoint's seed, which None stands for.
        is_drawn = self.checkpoint and Path(self.checkpoint).exists()
        seed = None if is_drawn and not is_real(self.random_state) else self.random_state
        job: dict[str, Any] = {"max_evals": whole("n_iter", self.n_iter, 1), "seed": seed}
        job |= {"batch": self.batch, "checkpoint": self.checkpoint}
        with Stepper(grids.bounds, objective=objectives, maximize=True, **job) as stepper:
            told, points = stepper._recorded()
            candidates = list(map(grids.params, told))
            expected = [short_digest(digest, each) for each in candidates]
            if [each.get(_DIGEST) for each in told] != expected:
                raise JobFileError(
                    f"{self.checkpoint} holds a search with other data, folds, scores, estimator "
                    "or distributions. Give another checkpoint. If the folds are shuffled, fix "
                    "their seed."
                )
            figures = (each.items() for each in told)
            rows = [
                {k: v for k, v in e if _FIGURE.match(k) and k not in grids.bounds} for e in figures
            ]
            while points := points or stepper.suggest(self.batch):
                candidates += (batch := list(map(grids.params, points)))
                rows += (new := scored(batch))
                stepper.ingest(
                    point
                    | dict(zip(objectives, self._goals(row, wanted), strict=True))
                    | (row | {_DIGEST: short_digest(digest, each)} if self.checkpoint else {})
                    for point, each, row in zip(points, batch, new, strict=True)
                )
                points = []
        if not any(rows):
            raise InputError(
                f"all {len(rows)} candidates failed to fit. The warnings give the causes; "
                f"error_score='raise' stops at the first.{integer_hint(self.bounds)}"
            )
        return candidates, rows

    def _scored(
        self, data: Any, folds: Any, params: Mapping[str, Any], candidates: list[dict[str, Any]]
    ) -> list[Row]:
        names = (
            "scoring",
            "n_jobs",
            "verbose",
            "pre_dispatch",
            "error_score",
            "return_train_score",
        )
        grids = [{name: [value] for name, value in each.items()} for each in candidates]
        search = GridSearchCV(
            self.estimator, grids, cv=folds, refit=False, **{n: getattr(self, n) for n in names}
        )
        try:
            return rows_in(search.fit(*data, **params).cv_results_)
        except ValueError as error:
            if not re.search(r"All the \d+ fits failed", str(error)):
                raise
            warnings.warn(f"With {candidates}:{error}", FitFailedWarning, stacklevel=2)
            return [{} for _ in candidates]

    def _scorers(self) -> dict[str, Any]:
        """By name, if several scores are listed."""
        given = self.scoring
        named = dict(zip(given, given, strict=True)) if isinstance(given, list | tuple) else given
        pairs = named.items() if isinstance(named, dict) else ()
        return {name: check_scoring(self.estimator, each) for name, each in pairs}

    def _wanted_scores(self) -> list[str]:
        """The one that `refit` names. With none named, the search seeks the trade-off of all."""
        names = list(self._scorers())
        if isinstance(self.refit, str) and (self.refit in names or callable(self.scoring)):
            return [self.refit]
        if names and self.refit and not callable(self.refit):
            raise self._unnamed(names)
        return names or ["score"]

    def _goals(self, row: Row, wanted: list[str]) -> list[float]:
        if row and not set(wanted) <= set(names := scores_in([row])):
            if names != ["score"] and self.refit and not callable(self.refit):
                raise self._unnamed(names)
            wanted = names[:1]  # a function's scores have no names until it has been called
        values = [row.get(MEAN_TEST + name, math.nan) for name in wanted]
        return [at if math.isfinite(at) else math.nan for at in values]

    def _unnamed(self, names: list[str]) -> InputError:
        return InputError(
            f"refit is {brief(self.refit)}, but there are several scores. Let it name the one to "
            f"maximize: {', '.join(names)}."
        )

    def _choose_best(self) -> None:
        results = self.cv_results_
        if callable(self.refit):
            self.best_index_ = whole(
                "refit's index", self.refit(results), 0, len(results["params"]) - 1
            )
        else:
            name = self.refit if self.multimetric_ else "score"
            self.best_index_ = int(results[f"rank_test_{name}"].argmin())
            self.best_score_ = results[MEAN_TEST + name][self.best_index_]
        self.best_params_ = results["params"][self.best_index_]

    def _fit_best(self, data: Any, params: Mapping[str, Any]) -> None:
        best = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
        began = time.perf_counter()
        best.fit(*data[: 1 if data[1] is None else 2], **params)
        self.best_estimator_, self.refit_time_ = best, time.perf_counter() - began
        if hasattr(best, "feature_names_in_"):
            self.feature_names_in_ = best.feature_names_in_


class _FixedFolds:
    """Made once, so that a splitter that shuffles gives each candidate the same ones."""

    def __init__(self, splitter: Any, splits: list[Any]) -> None:
        self._splitter, self._splits = splitter, splits

    def split(self, *_: Any, **__: Any) -> list[Any]:
        return self._splits

    def get_n_splits(self, *_: Any, **__: Any) -> int:
        return len(self._splits)

    def get_metadata_routing(self) -> Any:
        return get_routing_for_object(self._splitter)
