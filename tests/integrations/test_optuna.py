import contextlib
import math
import pickle
import subprocess
import sys

import numpy as np
import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.testing import pytest_samplers as theirs

from cenote.integrations.optuna import CenoteSampler
from tests.support import write

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestOptunasOwn(
    theirs.BasicSamplerTestCase,
    theirs.RelativeSamplerTestCase,
    theirs.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return CenoteSampler


def run(objective, count, n_jobs=1, **keywords):
    study = optuna.create_study(**{"sampler": CenoteSampler()} | keywords)
    study.optimize(objective, count, n_jobs=n_jobs, catch=ZeroDivisionError)
    return study


def bowl(trial):
    rate, share = trial.suggest_float("fun", 1e-5, 1, log=True), trial.suggest_float("_id", 0, 5)
    return (math.log10(rate) + 3) ** 2 + (share - 1) ** 2


def test_every_kind_of_parameter_is_searched_and_the_seed_fixes_the_trials():
    def objective(trial):
        size = trial.suggest_categorical("size", [128, 16, 64, 32])
        kind = trial.suggest_categorical("kind", [None, "a", True])
        units, drop = (
            trial.suggest_int("n", 1, 99, log=True),
            trial.suggest_float("d", 0, 0.5, step=0.1),
        )
        return (
            -abs(math.log2(size) - 6)
            - (kind is not None)
            - math.log(units / 9) ** 2
            - abs(drop - 0.3)
        )

    first, again = (run(objective, 45, direction="maximize") for _ in range(2))
    assert first.best_params == {"size": 64, "kind": None, "n": 9, "d": pytest.approx(0.3)}
    assert [e.params for e in first.trials] == [e.params for e in again.trials]
    assert len({tuple(each.params.values()) for each in first.trials}) == 45


def test_branches_and_loops_are_learnt():
    def objective(trial):
        if trial.suggest_categorical("model", ["linear", "tree", "net"]) != "net":
            return 1.5 + trial.suggest_float("alpha", 0, 1)
        layers = trial.suggest_int("layers", 1, 3)
        misses = [(trial.suggest_float(f"w{n}", 0, 1) - 0.2 - 0.3 * n) ** 2 for n in range(layers)]
        return 0.3 * (3 - layers) + sum(misses)

    assert run(objective, 60).best_value < 1e-3


def test_a_range_may_depend_on_another_parameter():
    def objective(trial):
        outer = trial.suggest_float("outer", 1, 10)
        return (outer - 6) ** 2 + (trial.suggest_float("inner", 0, outer) - 5) ** 2

    assert run(objective, 40).best_value < 1e-2


def test_a_range_may_be_moved():
    study = run(lambda trial: -math.sin(trial.suggest_float("x", 5, 10)), 8)
    study.optimize(lambda trial: -math.sin(trial.suggest_float("x", 0, 4)), 15)
    assert min(each.value for each in study.trials[8:]) < -0.999


def test_several_objectives():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", -1, 3)
        return x + y**2, math.sqrt(x) - y**2

    front = run(objective, 35, directions=["minimize", "maximize"]).best_trials
    assert sum(abs(each.params["y"]) < 0.1 for each in front) >= 12


@pytest.mark.filterwarnings("ignore:.*constraints_func")
@pytest.mark.parametrize("by_function", [False, True])
def test_constraints(by_function):
    def objective(trial):
        x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
        if not by_function:
            trial.set_constraint("sum", 2 - x - y)
        return x**2 + y**2

    function = (lambda trial: [2 - sum(trial.params.values())]) if by_function else None
    best = run(objective, 40, sampler=CenoteSampler(constraints_func=function)).best_trial
    assert 2 <= best.value < 2.01


@pytest.mark.parametrize("pruner", ["MedianPruner", "HyperbandPruner"])
def test_pruned_trials_inform_the_search(pruner):
    def objective(trial):
        final = bowl(trial)
        for step in range(9):
            trial.report(final + 0.5**step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return final

    study = run(objective, 40, pruner=getattr(optuna.pruners, pruner)(), study_name="a")
    assert any(each.state.name == "PRUNED" for each in study.trials)
    assert study.best_value < 1e-2


def test_failed_trials_are_avoided():
    def objective(trial):
        x = trial.suggest_float("x", 0, 10)
        return (
            1 / (x < 4) + (x - 3) ** 2 + (math.inf if trial.suggest_float("y", 0, 1) > 0.9 else 0)
        )

    study = run(objective, 35)
    assert study.best_value < 1.01
    assert sum(each.value is None for each in study.trials) < 17


def test_enqueued_trials_are_used_and_completed():
    study = run(bowl, 20)
    study.enqueue_trial({"fun": 0.5, "_id": 4})
    study.enqueue_trial({"_id": 1.01})
    study.optimize(bowl, 2)
    assert study.trials[-2].params == {"fun": 0.5, "_id": 4}
    assert study.trials[-1].params["_id"] == 1.01


def test_threads_get_different_points():
    study = run(bowl, 40, n_jobs=4)
    assert len({tuple(each.params.values()) for each in study.trials}) == 40
    assert study.best_value < 0.1


def test_a_study_is_reopened_and_shared_by_processes():
    script = """
        import optuna, time
        from cenote.integrations.optuna import CenoteSampler

        def objective(trial):
            x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
            time.sleep(0.05)
            return (x - 1) ** 2 + (y + 2) ** 2

        study = optuna.load_study(study_name="a", storage="sqlite:///a.db", sampler=CenoteSampler())
        study.optimize(objective, 12)
    """
    study = optuna.create_study(study_name="a", storage="sqlite:///a.db")
    command = [sys.executable, write("worker.py", script)]
    with contextlib.ExitStack() as stack:
        both = [stack.enter_context(subprocess.Popen(command)) for _ in range(2)]
    assert [each.returncode for each in both] == [0, 0]
    subprocess.run(command, check=True)
    assert len({tuple(each.params.values()) for each in study.trials}) >= 34
    assert study.best_value < 1e-2
    assert np.median([each.value for each in study.trials[24:]]) < 1  # with no new first design


def test_a_sampler_is_pickled_and_serves_a_new_study_of_the_same_name():
    sampler = run(bowl, 5, study_name="a").sampler
    for each in (pickle.loads(pickle.dumps(sampler)), sampler):
        study = run(lambda t: abs(t.suggest_int("n", 0, 9) - 7), 14, sampler=each, study_name="a")
        assert {each.params["n"] for each in study.trials} == set(range(10))


def repeats(study):
    return len(study.trials) - len({tuple(each.params.items()) for each in study.trials})


def test_dependent_integers_and_early_refusals_are_seldom_repeated():
    def objective(trial):
        if (least := trial.suggest_int("least", 1, 15)) < 4:
            raise optuna.TrialPruned
        return abs(least - 9) + abs(trial.suggest_int("most", least, 20) - 13)

    study = run(objective, 30)
    assert (study.best_value, repeats(study) <= 3) == (0, True)


def test_samplers_see_each_others_trials_across_hyperbands_brackets():
    def objective(trial):
        value = abs(trial.suggest_int("a", 0, 30) - 9) + abs(trial.suggest_int("b", 0, 30) - 20)
        trial.report(value, 0)
        trial.should_prune()
        return value

    study = optuna.create_study(pruner=optuna.pruners.HyperbandPruner(1, 27), study_name="a")
    for study.sampler in [CenoteSampler() for _ in range(3)] * 8:
        study.optimize(objective, 1)
    assert repeats(study) == 0


def test_pruned_trials_lead_to_the_first_complete_one():
    def objective(trial):
        trial.report(value := bowl(trial), 0)
        if value > 0.01:
            raise optuna.TrialPruned
        return value

    assert run(objective, 25).best_value <= 0.01


def test_added_trials_may_have_other_choices_and_a_constraint_may_be_infinite():
    def objective(trial, kinds):
        trial.set_constraint("c", -math.inf if (n := trial.suggest_int("n", 0, 30)) > 9 else 1)
        return n + (trial.suggest_categorical("kind", kinds) != "new")

    study = optuna.create_study(sampler=CenoteSampler())
    study.add_trials(run(lambda trial: objective(trial, ["a", "b"]), 4).trials)
    study.optimize(lambda trial: objective(trial, ["new", "a", "b"]), 30)
    assert study.best_value <= 11


_ENDS = st.lists(st.integers(1, 10**6), min_size=2, max_size=2).map(sorted)
_DISTRIBUTIONS = st.one_of(
    st.builds(lambda ends, log: IntDistribution(*ends, log=log), _ENDS, st.booleans()),
    st.builds(lambda ends, log: FloatDistribution(*ends, log=log), _ENDS, st.booleans()),
    st.builds(lambda count: FloatDistribution(-0.5, count / 4, step=0.25), st.integers(0, 9)),
    st.builds(lambda count: IntDistribution(10**15, 10**15 + 3 * count, step=3), st.integers(0, 9)),
    st.lists(st.sampled_from([None, "a", 0.5, 2, 7]), min_size=1, unique=True).map(
        CategoricalDistribution
    ),
)


@settings(max_examples=25)
@given(st.lists(_DISTRIBUTIONS, min_size=1, max_size=3), st.lists(st.integers(0, 7), max_size=9))
def test_any_parameters_in_any_trials_get_values_that_optuna_accepts(distributions, masks):
    study = optuna.create_study(sampler=CenoteSampler())
    for mask in masks:
        asked = {f"p{n}": each for n, each in enumerate(distributions) if mask >> n & 1}
        trial = study.ask(asked)
        optuna.create_trial(params=trial.params, distributions=asked, value=0)  # which checks them
        study.tell(trial, float(mask) if mask % 5 else math.nan)
