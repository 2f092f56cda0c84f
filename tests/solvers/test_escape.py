import itertools

import numpy as np
import pytest

import cenote
from benchmarks import tunneling
from benchmarks.suites import PUBLISHED

FOUR_WELLS = "(x**2-4)**2 + (y**2-1)**2"
CORNERS = np.array(list(itertools.product([-2, 2], [-1, 1])))


@pytest.mark.slow
def test_tunneling_finds_the_papers_minima_in_fewer_evaluations_in_any_units():
    scaling = {"stretch": 1e3, "weight": 1e-6}
    names = list(PUBLISHED["tunneling"])[:12]
    figures = [tunneling.share_and_cost(name, early=True, **scaling) for name in names]
    shares, costs = np.array(figures).T
    assert shares.min() >= 0.95
    assert costs.sum() < 31_050


@pytest.mark.parametrize("variant", ["exponential", "classical", "original", "ellipsoidal"])
@pytest.mark.parametrize("options", [{}, {"hops": False}, {"hops": False, "strength": 0.48}])
@pytest.mark.slow
def test_each_variant_finds_exactly_four_wells(variant, options):
    options = {"variant": variant, "patience": 3000 if "strength" in options else 600, **options}
    result = cenote.minimize(FOUR_WELLS, [(-3, 3)] * 2, method="tunneling", options=options)
    assert result.optima == pytest.approx(CORNERS, abs=1e-6)


@pytest.mark.parametrize("method", ["tunneling", "filled-function", "auto", "multistart"])
def test_four_wells_of_a_black_box(method):
    result = cenote.minimize(
        lambda p: (p[0] ** 2 - 4) ** 2 + (p[1] ** 2 - 1) ** 2, [(-3, 3)] * 2, method=method
    )
    assert result.optima == pytest.approx(CORNERS, abs=1e-5)


def test_strict_descent_skips_minima_of_the_same_level():
    options = {"strict": True, "patience": 500}
    assert (
        len(cenote.minimize(FOUR_WELLS, [(-3, 3)] * 2, method="tunneling", options=options).optima)
        == 1
    )


@pytest.mark.parametrize("method", ["tunneling", "filled-function"])
def test_the_chain_of_local_minima_descends(method):
    result = cenote.minimize("barron5", method=method, x0=[7, 7], max_evals=4000)
    values = [link["fun"] for link in result.details["chain"]]
    assert len(values) > 2
    assert values == sorted(values, reverse=True)
    assert values[-1] == pytest.approx(-186.73090883)


def test_deflation_on_goldstein_and_prices_example():
    result = cenote.minimize("x^6/3 - 5*x^4/2 + 4*x^2 + 1/2", (-3, 3), method="deflation", x0=0.1)
    assert [link["fun"] for link in result.details["chain"]] == pytest.approx([0.5, -13 / 6])
    assert result.optima == pytest.approx([-2, 2], abs=1e-6)


@pytest.mark.parametrize("distribution", ["normal", "uniform"])
def test_solis_wets_needs_no_smoothness(distribution):
    options = {"distribution": distribution}
    result = cenote.minimize(
        "sqrt((x - 1)^2 + (y + 2)^2)", [(-5, 5)] * 2, method="solis-wets", options=options
    )
    assert result.fun < 1e-6


@pytest.mark.parametrize(
    ("start", "paper"), list(zip(tunneling.SEVEN_STARTS, [26_091, 33_939], strict=True))
)
@pytest.mark.slow
def test_seven_particles_in_a_tenth_of_the_papers_evaluations(start, paper):
    assert (
        np.median([tunneling.cluster("lj2d-7", start, -12.534866, seed) for seed in range(3)])
        < paper / 10
    )


def test_thirteen_particles_in_space():
    result = cenote.minimize("lj3d-13", method="tunneling", max_evals=2000)
    assert result.fun == pytest.approx(-44.326801, abs=1e-6)


def test_seventy_two_unequal_particles_get_below_the_papers_energy():
    start = tunneling.SEVENTY_TWO_START
    result = cenote.minimize(
        "lj2d-72-unequal", method="tunneling", x0=start, target=-201, max_evals=58_996
    )
    assert result.history.fun[0] == pytest.approx(-100.7439, abs=1e-4)
    assert result.status == "target"


@pytest.mark.parametrize("method", ["tunneling", "auto"])
def test_batch_widens_the_requests(method):
    stepper, sizes = (
        cenote.Stepper([(-5, 5)] * 2, method=method, options={"batch": 8}, max_evals=1500),
        [],
    )
    while not stepper.done:
        sizes.append(len(points := stepper.ask()))
        stepper.tell(np.sin(3 * points).sum(axis=1) + 0.1 * (points**2).sum(axis=1))
    assert np.median(sizes) >= 8
