"""The Gaussian process and its acquisition function, against independent calculations."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import cenote
from cenote.solvers.models.acquisition import Acquisition, log_improvement
from cenote.solvers.models.gaussian_process import (
    EXACT_NOISE,
    Observations,
    Posterior,
    fit,
    log_likelihood,
    prior_of,
)
from cenote.solvers.models.proposer_choice import Evidence, reward_for

OWNERS = np.array([0, 1, 1])  # two features share a length, as those of a choice do
PARAMETERS = np.array([0.4, 0.9, 1.7, 0.02])


def sample(seed=0, count=12):
    random = np.random.default_rng(seed)
    features = random.random((count, 3))
    return Observations(
        features, OWNERS, np.sin(5 * features).sum(axis=1), random.integers(1, 4, count)
    )


def kernel(first, second, parameters=PARAMETERS):
    """The general Matern form, by Bessel's function."""
    offsets = (first[:, None] - second) / parameters[OWNERS]
    s = np.maximum(np.sqrt(5) * np.linalg.norm(offsets, axis=2), 1e-9)
    return parameters[-2] * 2**-1.5 / special.gamma(2.5) * s**2.5 * special.kv(2.5, s)


def covariance_and_mean(data, parameters=PARAMETERS):
    matrix = kernel(data.features, data.features, parameters) + np.diag(
        parameters[-1] / data.repeats
    )
    weights = np.linalg.solve(matrix, np.ones(len(matrix)))
    return matrix, weights @ data.values / weights.sum()


def test_the_likelihood_is_the_normal_density_and_has_its_gradient():
    def density(logarithms):
        matrix, mean = covariance_and_mean(data, np.exp(logarithms))
        return stats.multivariate_normal(np.full(12, mean), matrix).logpdf(data.values)

    data, at = sample(), np.log(PARAMETERS)
    value, gradient = log_likelihood(at, data)
    assert value - 6 * np.log(2 * np.pi) == pytest.approx(density(at))
    assert gradient == pytest.approx(optimize.approx_fprime(at, density, 1e-6), abs=1e-3)


def test_repeats_add_their_own_density_to_the_likelihood():
    def gain(logarithms):
        return log_likelihood(logarithms, repeated)[0] - log_likelihood(logarithms, sample())[0]

    repeated, at = sample()._replace(scatter=(0.3, 7)), np.log(PARAMETERS)
    density = stats.norm(scale=PARAMETERS[-1] ** 0.5).logpdf(np.full(7, (0.3 / 7) ** 0.5)).sum()
    assert gain(at) - 3.5 * np.log(2 * np.pi) == pytest.approx(density)
    slopes = log_likelihood(at, repeated)[1] - log_likelihood(at, sample())[1]
    assert slopes == pytest.approx(optimize.approx_fprime(at, gain, 1e-6), abs=1e-3)


def test_a_fit_ends_where_the_prior_balances_the_likelihood():
    centres, variances = prior = prior_of(2, (0.03, 4.0))
    found = fit(sample(), prior, None, 200)
    pull = (found - centres) / variances
    assert np.abs(pull).max() > 0.2
    assert log_likelihood(found, sample())[1] == pytest.approx(pull, abs=0.03)


def test_the_posterior_is_the_conditional_normal():
    data, places = sample(), sample(1, 5).features
    (matrix, mean), across = covariance_and_mean(data), kernel(places, data.features)
    means, variances = Posterior([data], [np.log(PARAMETERS)]).predict(places)
    assert means[0] == pytest.approx(mean + across @ np.linalg.solve(matrix, data.values - mean))
    explained = np.diag(across @ np.linalg.solve(matrix, across.T))
    assert variances[0] == pytest.approx(PARAMETERS[-2] - explained)


def test_the_residuals_are_those_under_a_flat_prior_on_the_mean():
    data = sample()
    signal, noise = kernel(data.features, data.features) + 1e6, PARAMETERS[-1] / data.repeats
    gain = np.linalg.solve(signal + np.diag(noise), np.diag(noise)).T
    residuals, variances = Posterior([data], [np.log(PARAMETERS)]).residuals()
    assert residuals[0] == pytest.approx(gain @ data.values, rel=1e-3)
    assert variances[0] == pytest.approx(noise * (1 - gain.diagonal()), rel=1e-6)


def test_a_pending_point_lowers_the_variances_as_an_evaluation_would():
    data, places = sample()._replace(repeats=np.ones(12)), sample(1, 5).features
    whole, part = (
        Posterior([each], [np.log(PARAMETERS)]) for each in (data, data.rows(np.arange(11)))
    )
    means = part.predict(places)[0]
    part.believe(data.features[11])
    assert part.predict(places)[0] == pytest.approx(means)
    assert part.predict(places)[1] == pytest.approx(whole.predict(places)[1])


def test_a_fit_learns_which_variable_matters():
    places, unseen = np.split(np.random.default_rng(0).random((240, 2)), [40])
    data = Observations(places, np.arange(2), np.sin(7 * places[:, 0]), np.ones(40))
    logarithms = fit(data, prior_of(2, EXACT_NOISE), None, 60)
    means = Posterior([data], [logarithms]).predict(unseen)[0][0]
    assert logarithms[1] > logarithms[0] + np.log(5)
    assert np.std(means - np.sin(7 * unseen[:, 0])) < 0.01


@pytest.mark.parametrize("z", [3.0, 0.0, -0.99, -1.01, -8.0, -60.0, -2e4])
def test_the_improvement_is_its_integral_far_into_the_tail(z):
    unit = max(-z, 1.0)
    integral = integrate.quad(lambda t: t * np.exp(z * t / unit - (t / unit) ** 2 / 2), 0, 60)[0]
    expected = np.log(integral / unit**2) + stats.norm.logpdf(z)
    assert log_improvement(np.array(z))[0] == pytest.approx(expected, abs=1e-6, rel=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_acquisition_is_the_expected_feasible_gain_and_has_its_gradient(sign):
    first, places = sample(), sample(2, 4).features
    second = first._replace(values=first.features[:, 0] - 0.5)
    posterior = Posterior([first, second], [np.log(PARAMETERS)] * 2)
    acquisition = Acquisition(
        posterior, 0.8, np.array([1]), np.full((1, 1), sign), np.full((1, 1), 0.1)
    )
    means, variances = posterior.predict(places)
    draws = means + np.sqrt(variances) * np.random.default_rng(0).normal(size=(200_000, 2, 4))
    gains = (np.maximum(0.8 - draws[:, 0], 0) * (sign * (draws[:, 1] - 0.1) <= 0)).mean(axis=0)
    scores, gradients = acquisition.with_gradient(places)
    assert np.exp(scores) == pytest.approx(gains, abs=4e-3)
    for x, gradient in zip(places, gradients, strict=True):
        slopes = optimize.approx_fprime(x, lambda at: acquisition(at[None])[0], 1e-7)
        assert gradient == pytest.approx(slopes, rel=1e-3, abs=1e-3)


def test_a_pending_point_that_is_predicted_to_be_best_sets_the_level():
    posterior, place = Posterior([sample()], [np.log(PARAMETERS)]), sample(2, 1).features
    mean, nothing = posterior.predict(place)[0].item(), np.empty((0, 1))
    acquisition = Acquisition(posterior, mean + 1, np.empty(0, int), nothing, nothing)
    acquisition.believe(place[0])
    assert acquisition.best == pytest.approx(mean)


def test_only_a_working_model_finds_the_best_of_a_million_combinations():
    effects = np.random.default_rng(0).random((9, 5))
    bounds = [cenote.Choice(*"abcde")] * 9

    def fun(x):
        return sum(row["abcde".index(name)] for row, name in zip(effects, x, strict=True))

    assert cenote.minimize(fun, bounds, max_evals=120).fun < effects.min(axis=1).sum() + 0.05


def test_three_variables_that_matter_are_found_among_fifty():
    result = cenote.minimize(lambda x: np.sum((x[3::20] - 0.2) ** 2), [(0, 1)] * 50, max_evals=100)
    assert result.fun < 1e-3


def test_the_first_plates_try_every_choice_and_fill_the_space():
    bounds = {"ligand": cenote.Choice(*"abcdefghijkl"), "heat": (0, 80)}
    stepper = cenote.Stepper(bounds, batch=8, noisy=True)
    plate = stepper.ask()
    assert len(set(plate[:, 0])) == 8
    assert set(plate[:, 1] // 20) >= {0, 1, 2, 3}
    stepper.tell(range(8))
    assert len({*plate[:, 0], *stepper.ask()[:, 0]}) == 12


def test_the_proposer_that_gains_is_chosen_and_one_that_failed_comes_back():
    evidence, priors, chosen = Evidence(), {"a": 0.3, "b": 0.2}, []
    for step in range(60):
        chosen.append(name := evidence.choose(priors))
        evidence.add(name, reward_for((0, 1), (0, 1 - (name == "b" and step < 15)), 1.0), 1)
    assert chosen[:15] == ["a"] * 2 + ["b"] * 13
    assert "a" in chosen[15:]
