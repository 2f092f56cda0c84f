import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse, stats
from sklearn.base import clone, is_classifier
from sklearn.datasets import load_wine, make_regression
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import cenote
from cenote.integrations.sklearn import CenoteSearchCV

WINE = load_wine(return_X_y=True, as_frame=True)
LINE = make_regression(40, 25, noise=40, random_state=0)
PIPELINE = Pipeline([("scale", StandardScaler()), ("model", SVC())])
ALPHA = {"alpha": (1e-3, 1e3, "log")}


def assert_as_a_grid_search(search, *data, **params):
    grids = [{name: [at] for name, at in each.items()} for each in search.cv_results_["params"]]
    names = ("scoring", "cv", "refit", "return_train_score", "error_score")
    grid = GridSearchCV(search.estimator, grids, **{n: getattr(search, n) for n in names})
    theirs, ours = (pd.DataFrame(e.cv_results_) for e in (grid.fit(*data, **params), search))
    assert set(ours) == set(theirs)
    same = [key for key in theirs if not key.endswith("_time")]
    pd.testing.assert_frame_equal(ours[same], theirs[same])
    for name in ("best_index_", "best_score_", "best_params_", "n_splits_", "multimetric_"):
        assert getattr(search, name, None) == getattr(grid, name, None)
    return grid


def test_a_pipeline_with_distributions_and_lists():
    bounds = {
        "scale": [StandardScaler(), "passthrough"],
        "model__C": stats.loguniform(1e-3, 1e3),
        "model__gamma": stats.expon(scale=0.1),
        "model__degree": stats.randint(2, 4),
        "model__kernel": ("rbf", "poly"),
        "model__class_weight": [None, {0: 2}],
    }
    search = clone(CenoteSearchCV(PIPELINE, bounds, n_iter=16, cv=3, return_train_score=True))
    grid = assert_as_a_grid_search(search.fit(*WINE), *WINE)
    assert search.best_score_ > 0.96
    assert {each["model__degree"] for each in search.cv_results_["params"]} == {2, 3}
    restored = pickle.loads(pickle.dumps(search))
    assert is_classifier(restored) and restored.score(*WINE) == grid.score(*WINE)
    assert list(restored.feature_names_in_) == list(WINE[0])


def test_a_list_of_grids():
    bounds = [
        {"model": [SVC()], "model__C": (0.01, 10, "log")},
        {"model": [LogisticRegression()], "model__C": [0.1, 1], "model__max_iter": range(200, 300)},
    ]
    search = CenoteSearchCV(PIPELINE, bounds, n_iter=8, cv=3).fit(*WINE)
    assert_as_a_grid_search(search, *WINE)
    assert {len(each) for each in search.cv_results_["params"]} == {2, 3}


@pytest.mark.parametrize("refit", ["r2", False, lambda results: 2])
def test_several_scores(refit):
    scoring = ["r2", "neg_mean_absolute_error"]
    search = CenoteSearchCV(Ridge(), ALPHA, n_iter=7, cv=3, scoring=scoring, refit=refit)
    assert_as_a_grid_search(search.fit(*LINE), *LINE)
    assert hasattr(search, "predict") == bool(refit)


def test_it_finds_the_best_of_a_fine_grid_on_any_number_of_jobs():
    one, two = (CenoteSearchCV(Ridge(), ALPHA, n_iter=12, batch=2, n_jobs=n) for n in (1, 2))
    fine = GridSearchCV(Ridge(), {"alpha": np.geomspace(1e-3, 1e3, 50)}).fit(*LINE)
    assert one.fit(*LINE).best_score_ > fine.best_score_ - 1e-3
    assert one.cv_results_["params"] == two.fit(*LINE).cv_results_["params"]


@pytest.mark.parametrize("routes", [False, True])
def test_groups_and_weights(routes):
    params = {"groups": np.arange(40) % 4, "sample_weight": np.linspace(1, 3, 40)}
    with sklearn.config_context(enable_metadata_routing=routes):
        model = Ridge()
        if routes:
            model.set_fit_request(sample_weight="own").set_score_request(sample_weight=True)
            params["own"] = np.linspace(9, 0, 40)
        search = CenoteSearchCV(model, ALPHA, n_iter=4, cv=GroupKFold(4)).fit(*LINE, **params)
        grid = assert_as_a_grid_search(search, *LINE, **params)
    assert search.best_estimator_.coef_ == pytest.approx(grid.best_estimator_.coef_)


@pytest.mark.filterwarnings("ignore:One or more")
@pytest.mark.parametrize("error_score", [np.nan, 0])
def test_failing_fits(error_score):
    bounds = {"max_depth": [-1, 1, 2], "criterion": ["gini", "none"]}
    tree = DecisionTreeClassifier(random_state=0)
    with pytest.warns(FitFailedWarning):
        search = CenoteSearchCV(tree, bounds, error_score=error_score, cv=2, checkpoint="a")
        for _ in range(2):  # the second time from the checkpoint
            assert_as_a_grid_search(search.fit(*WINE), *WINE)
        with pytest.raises(ValueError, match="all 2 candidates failed"):
            CenoteSearchCV(tree, {"max_depth": [-1, -2]}).fit(*WINE)
    assert len(search.cv_results_["params"]) == 6
    with pytest.raises(ValueError, match="parameter of DecisionTreeClassifier"):
        CenoteSearchCV(tree, bounds, error_score="raise").fit(*WINE)


class Counted(Ridge):
    fits, stop_at = 0, None

    def fit(self, x, y):
        Counted.fits += 1
        if Counted.fits == Counted.stop_at:
            raise KeyboardInterrupt
        return super().fit(x, y)


def test_a_checkpoint_resumes_and_refuses_other_data():
    whole = CenoteSearchCV(Ridge(), ALPHA, n_iter=9, cv=2).fit(*LINE)
    search, Counted.stop_at = CenoteSearchCV(Counted(), ALPHA, n_iter=6, cv=2, checkpoint="a"), 8
    with pytest.raises(KeyboardInterrupt):
        search.fit(*LINE)
    search.set_params(n_iter=9).fit(*LINE)
    assert Counted.fits == 2 * 9 + 2 + 1  # the candidate that was cut short, and the refit
    assert search.cv_results_["params"] == whole.cv_results_["params"]
    assert_as_a_grid_search(search.fit(*LINE), *LINE)
    assert cenote.load("a").fun == whole.best_score_
    with pytest.raises(cenote.JobFileError, match="other data"):
        search.fit(LINE[0], -LINE[1])


@pytest.mark.parametrize(
    "change",
    [
        {"bounds": {"alpha": stats.expon(scale=1e-4)}},
        {"scoring": lambda model, x, y: -model.score(x, y)},
        {"estimator": Ridge(tol=0.1)},
    ],
)
def test_a_checkpoint_refuses_another_search_and_takes_the_same(change):
    data = sparse.csr_matrix(LINE[0]), LINE[1]
    search = CenoteSearchCV(Ridge(), {"alpha": stats.expon()}, n_iter=2, cv=2, checkpoint="a")
    search.set_params(scoring=lambda m, x, y: m.score(x, y), random_state=np.random.RandomState(0))
    assert len(search.fit(*data).set_params(n_iter=3).fit(*data).cv_results_["params"]) == 3
    with pytest.raises(cenote.JobFileError, match="other data"):
        search.set_params(**change).fit(*data)


@pytest.mark.parametrize(
    ("given", "tried"),
    [
        ([1, 1.0, 1], "1 1.0"),
        ([np.inf, 2], "2 inf"),
        ([np.nan, "a", "a"], "'a' nan"),
        (stats.rv_discrete(values=([0.1, 1.5], [0.5, 0.5])), "0.1 1.5"),
        (stats.bernoulli(0.5), "0 1"),
    ],
)
def test_each_value_is_tried_once_as_it_is(given, tried):
    model = FunctionTransformer()
    bounds = {"validate": [False], "feature_names_out": given}
    search = CenoteSearchCV(model, bounds, scoring=lambda *_: {"a": 1, "b": 2}, refit=False, cv=2)
    with sklearn.config_context(skip_parameter_validation=True):
        candidates = search.fit(*LINE).cv_results_["params"]
    assert sorted(repr(each["feature_names_out"]) for each in candidates) == tried.split()


def test_within_cross_validation():
    search = CenoteSearchCV(Ridge(), ALPHA, n_iter=4, cv=KFold(3, shuffle=True))
    assert cross_val_score(search, *make_regression(60, 3, random_state=0), cv=2).min() > 0.99


@pytest.mark.parametrize(
    ("keywords", "complaint"),
    [
        ({"bounds": {"alpha": 3}}, "must be a list, a range"),
        ({"bounds": {}}, "must map parameters"),
        ({"bounds": {"alfa": [1, 2]}}, "Invalid parameter 'alfa'"),
        ({"scoring": ["r2", "explained_variance"]}, "name the one to maximize"),
        ({"scoring": lambda *_: {"a": 1, "b": 2}}, "maximize: a, b"),
        ({"bounds": {"max_iter": (3, 5)}}, r"write \(3, 5, 'int'\)"),
        ({"n_iter": 0}, "n_iter is 0"),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_what_cannot_be_used_is_named(keywords, complaint):
    with pytest.raises(ValueError, match=complaint):
        CenoteSearchCV(Ridge(), **{"bounds": ALPHA} | keywords).fit(*LINE)
