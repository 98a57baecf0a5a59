"""The area rule, against integrals that are known."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from sherpa_chigamma.inference import limits
from sherpa_chigamma.numerics.linear import Linear
from sherpa_chigamma.numerics.problem import Parameters
from tests.numerics.regions import ends, profile_of, surveyed


def limit(residual, best, lower, upper, side=1):
    region, survey = surveyed(lambda x: [residual(x[0])], [best], lower, upper)
    profile = profile_of(region, 0)
    ends(profile, survey)
    with np.errstate(all="ignore"):
        return region.run(limits.area_limit(profile, side, lower if side > 0 else upper, 0.95))


@pytest.mark.parametrize("measured", [-4, -1, 0, 1, 3])
@pytest.mark.parametrize(("floor", "side"), [(0, 1), (5, 1), (-5, -1)])
def test_a_gaussian_that_is_cut_at_the_floor(measured, floor, side):
    centre = floor + side * measured
    bounds = sorted([floor, side * np.inf])
    found = limit(lambda x: x - centre, floor + side * max(measured, 0), *bounds, side)
    exact = stats.truncnorm(-measured, np.inf, loc=measured).ppf(0.95)
    assert side * (found - floor) == approx(exact, rel=3e-3)


def test_a_near_bound_cuts_off_the_tail():
    exact = special.ndtri(0.5 + 0.95 * (special.ndtr(2.2) - 0.5))
    assert limit(lambda x: x, 0, 0, 2.2) == approx(exact, rel=3e-3)


def levelling_off(plateau):
    return lambda x: plateau**0.5 * np.tanh(x / plateau**0.5)


@pytest.mark.parametrize("bound", [30, 1e4, np.inf])
def test_a_high_plateau_is_left_out_and_a_low_one_has_no_limit_whatever_the_bound(bound):
    x = np.linspace(0, 12, 12_001)
    areas = np.cumsum(np.exp(-(levelling_off(16)(x) ** 2) / 2) - np.exp(-8))
    without_the_plateau = np.interp(0.95 * areas[-1], areas, x)
    assert limit(levelling_off(16), 0, 0, bound) == approx(without_the_plateau, rel=0.03)
    assert np.isnan(limit(levelling_off(6), 0, 0, bound))


@pytest.mark.parametrize(
    ("function", "side", "expected"),
    [
        (lambda x: x[0] * np.exp(x[3]) + x[1], 1, [([0, 1], 0.5)]),
        (lambda x: x[0] + 7, -1, []),
        (lambda x: 7 - x[0] / x[1], -1, [([0], 7)]),
        (lambda x: 7 - x[0] / x[1], 1, []),
        (lambda x: x[0] ** 2, 1, []),
        (lambda x: x[2], 1, []),
    ],
    ids=["a flux", "inward", "minus a ratio", "its denominator", "a square", "either sign"],
)
def test_which_quantities_grow_linearly_and_from_what_floor(function, side, expected):
    lower = np.array([0, 0.5, -np.inf, -np.inf])
    at = Parameters(tuple("abcd"), np.array([2.0, 3, 4, 1]), lower, np.full(4, np.inf))
    found = limits.growths(function, Linear([0, 1, 2], [], [1, 1, 1], []), at, side)
    assert [(each.parameters, each.floor) for each in found] == expected
