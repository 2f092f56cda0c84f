"""A sampler for Optuna. The study's storage is the only record; see `study_search.py`."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler, RandomSampler, TPESampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from cenote.checks import flag
from cenote.integrations.optuna.parameters import value_at
from cenote.integrations.optuna.study_search import StudySearch, derived_seed
from cenote.jobs.seeds import checked_seed

__all__ = ["CenoteSampler"]


class CenoteSampler(BaseSampler):
    """Choose a study's trials with cenote's default method.

    Args:
        seed: fixes everything random. None draws one.
        noisy: the same parameters may give another value, so some are tried again.
        constraints_func: as for Optuna's samplers. `trial.set_constraint` needs none.

    Examples:
        >>> import optuna
        >>> study = optuna.create_study(sampler=CenoteSampler())
        >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=15)
        >>> round(study.best_params["x"], 2)
        2.0
    """

    def __init__(
        self,
        *,
        seed: int | None = 0,
        noisy: bool = False,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        self._seed, self._noisy = checked_seed("seed", seed, checkpoint=None), flag("noisy", noisy)
        # Optuna has no public call that stores such constraints, but its own sampler does so.
        self._recorder = constraints_func and TPESampler(constraints_func=constraints_func)
        self._searches: dict[str, StudySearch] = {}
        self._lock = threading.Lock()  # the threads of n_jobs share one sampler

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_searches": {}, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """None is declared, since Optuna would fail a trial whose choices differ from those."""
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Choose the whole point. Optuna calls this once, at the trial's first suggestion."""
        # Hyperband shows a sampler only the trials of one bracket, and has no public way to all.
        trials = getattr(study, "_study", study).get_trials(deepcopy=False)
        with self._lock:
            search = self._searches.get(study.study_name)
            if not (search and search.is_of(trials)):
                search = StudySearch(study.directions, self._seed, noisy=self._noisy)
                self._searches[study.study_name] = search
            search.propose(trial, trials)
        return {n: self.sample_independent(study, trial, n, e) for n, e in search_space.items()}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """The point's value for one parameter; at random, if it has none."""
        with self._lock:
            if search := self._searches.get(study.study_name):
                for value in search.proposed(trial.number, param_name, param_distribution):
                    return value
        if trial.number == 0 and not isinstance(param_distribution, CategoricalDistribution):
            return value_at(0.5, param_distribution)  # where a search of cenote's own begins
        seed = derived_seed(self._seed, trial.number, param_name)
        return RandomSampler(seed).sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._recorder:
            self._recorder.after_trial(study, trial, state, values)
