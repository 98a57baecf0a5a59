"""The ends of regions whose shapes are known."""

import numpy as np
import pytest
from pytest import approx

from sherpa_chigamma.numerics.problem import Misfit, Parameters
from sherpa_chigamma.numerics.profile import Profile
from sherpa_chigamma.numerics.region import Region
from sherpa_chigamma.numerics.survey import Survey

LEVEL = 2.706


def surveyed(model, best, lower=-np.inf, upper=np.inf):
    """The region of the sum of squares of `model` itself."""
    best, lower, upper = np.array(np.broadcast_arrays(best, lower, upper), dtype=float)
    at = Parameters(tuple("abcde"[: best.size]), best, lower, upper)
    scale = np.ones(len(model(best)))
    squares = Misfit.of_least_squares(0 * scale, scale)
    region = Region(lambda x: np.array(model(x), dtype=float), squares, scale, at, LEVEL)
    with np.errstate(all="ignore"):
        return region, Survey(region)


def ends(region, function, *bounds):
    profile = Profile(region, function, *bounds)
    with np.errstate(all="ignore"):
        found = profile.end(-1), profile.end(1)
    assert not any(each.failed for each in found)
    return [each.value for each in found]


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (0, 1e-15), (0, 1e15), (7e8, 1e-2)])
def test_any_function_of_a_linear_problem(origin, unit):
    rng = np.random.default_rng(0)
    design = rng.standard_normal((9, 3)) + 3 * rng.standard_normal((9, 1))
    region, survey = surveyed(lambda x: design @ (x - origin) / unit, [origin] * 3)
    for weights in (*np.eye(3), np.array([1.0, -2.0, 0.5])):
        reach = np.sqrt(LEVEL * weights @ np.linalg.inv(design.T @ design) @ weights)
        found = ends(region, lambda x, weights=weights: weights @ (x - origin) / unit)
        assert found == approx([-reach, reach], rel=2e-3)
    assert not survey.has_separate_parts()


def test_a_curved_valley():
    region, _ = surveyed(lambda x: [30 * (x[1] - x[0] ** 2), x[0] - 1], [1, 1])
    assert ends(region, lambda x: x[0]) == approx(1 + LEVEL**0.5 * np.array([-1, 1]), abs=3e-3)
    angle = np.linspace(0, 2 * np.pi, 20_000)
    edge = (1 + LEVEL**0.5 * np.cos(angle)) ** 2 + LEVEL**0.5 * np.sin(angle) / 30
    assert ends(region, lambda x: x[1]) == approx([edge.min(), edge.max()], rel=3e-3)


def two_valleys(x):
    return [2 * (x[0] ** 2 - 1), 0.5 * (x[0] - 1)]


@pytest.mark.parametrize("start", [1, -0.96], ids=["the lower", "the higher"])
def test_an_interval_spans_both_valleys_from_either(start):
    region, survey = surveyed(two_valleys, [start])
    x = np.linspace(-2, 2, 40_001)
    inside = x[np.square(two_valleys([x])).sum(axis=0) <= LEVEL]
    assert region.best.values == approx([1], abs=0.01)
    assert ends(region, lambda x: x[0]) == approx([inside.min(), inside.max()], abs=2e-3)
    assert survey.has_separate_parts()


def test_an_end_is_open_at_a_bound_that_is_inside_but_not_at_one_just_outside():
    for bound, lower in ((-1.6, np.nan), (-1.7, -(LEVEL**0.5))):
        region, _ = surveyed(lambda x: [np.sinh(np.arcsinh(x[0]))], [0], lower=bound)
        assert ends(region, lambda x: x[0], bound)[0] == approx(lower, abs=3e-3, nan_ok=True)


@pytest.mark.parametrize(("plateau", "is_open"), [(1.6, True), (1.7, False)])
def test_an_end_is_open_on_a_plateau_that_is_inside(plateau, is_open):
    region, _ = surveyed(lambda x: [plateau * (1 - 1 / x[0])], [1], lower=0)
    exact = np.nan if is_open else 1 / (1 - LEVEL**0.5 / plateau)
    assert ends(region, lambda x: x[0], 0)[1] == approx(exact, rel=0.04, nan_ok=True)


def test_ends_that_lie_decades_away():
    region, _ = surveyed(lambda x: [np.log10(x[0]) / 4], [1], lower=0)
    assert np.log10(ends(region, lambda x: x[0], 0)) == approx([-6.58, 6.58], abs=0.01)


def test_a_function_whose_extreme_lies_inside_has_that_for_its_end():
    region, _ = surveyed(lambda x: [x[0] - 1], [1])
    assert ends(region, lambda x: np.cos(x[0]))[1] == approx(1, abs=1e-3)


def test_a_bound_opens_an_end_only_if_the_quantity_depends_on_it():
    region, _ = surveyed(lambda x: [x[0] - 1, x[1] + 1], [1, 0], lower=[-np.inf, 0])
    assert ends(region, lambda x: np.sin(x[0]))[1] == approx(1, abs=1e-3)
    assert np.isnan(ends(region, lambda x: 2 * x[1] + 1)[0])


def test_an_offset_that_happens_to_be_0_at_the_fit():
    region, _ = surveyed(lambda x: [x[0], x[1] ** 2], [0, 0], lower=[-np.inf, 0])
    assert ends(region, lambda x: x[1], 0)[1] == approx(LEVEL**0.25, rel=1e-3)


def test_a_search_that_cannot_reach_the_edge_says_so():
    region, _ = surveyed(lambda x: [x[0]], [0])
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        assert Profile(region, lambda x: 1e3 * rng.random()).end(1).failed
