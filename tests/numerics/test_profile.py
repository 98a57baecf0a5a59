"""The ends of regions whose shapes are known."""

import numpy as np
import pytest
from pytest import approx

from sherpa_chigamma.numerics.ends import Kind
from sherpa_chigamma.numerics.parts import find_gaps, is_real, separate_parts
from sherpa_chigamma.numerics.profile import Profile
from tests.numerics import regions
from tests.numerics.regions import LEVEL, end, profile_of, surveyed


def ends(region, survey, function, *bounds):
    return regions.ends(Profile(region, function, *bounds), survey)


@pytest.fixture(params=["held", "drawn"])
def of_first(request):
    """The ends of the first parameter: as that, and as a function of the parameters."""

    def found(region, survey):
        if request.param == "held":
            return regions.ends(profile_of(region, 0), survey)
        return ends(region, survey, lambda x: x[0], region.parameters.lower[0])

    return found


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (0, 1e-15), (0, 1e15), (7e8, 1e-2)])
def test_any_function_of_a_linear_problem(origin, unit):
    rng = np.random.default_rng(0)
    design = rng.standard_normal((9, 3)) + 3 * rng.standard_normal((9, 1))
    region, survey = surveyed(lambda x: design @ (x - origin) / unit, [origin] * 3)
    for weights in (*np.eye(3), np.array([1.0, -2.0, 0.5])):
        reach = np.sqrt(LEVEL * weights @ np.linalg.inv(design.T @ design) @ weights)
        found = ends(region, survey, lambda x, weights=weights: weights @ (x - origin) / unit)
        assert found == approx([-reach, reach], rel=2e-3)
    assert len(separate_parts(survey)) == 1


def test_a_curved_valley(of_first):
    region, survey = surveyed(lambda x: [30 * (x[1] - x[0] ** 2), x[0] - 1], [1, 1])
    assert of_first(region, survey) == approx(1 + LEVEL**0.5 * np.array([-1, 1]), abs=3e-3)
    angle = np.linspace(0, 2 * np.pi, 20_000)
    edge = (1 + LEVEL**0.5 * np.cos(angle)) ** 2 + LEVEL**0.5 * np.sin(angle) / 30
    assert ends(region, survey, lambda x: x[1]) == approx([edge.min(), edge.max()], rel=3e-3)


def two_valleys(x):
    return [2 * (x[0] ** 2 - 1), 0.5 * (x[0] - 1)]


@pytest.mark.parametrize("start", [1, -0.96], ids=["the lower", "the higher"])
def test_an_interval_spans_both_valleys_from_either(start, of_first):
    region, survey = surveyed(two_valleys, [start])
    x = np.linspace(-2, 2, 40_001)
    inside = x[np.square(two_valleys([x])).sum(axis=0) <= LEVEL]
    assert region.best.values == approx([1], abs=0.01)
    assert of_first(region, survey) == approx([inside.min(), inside.max()], abs=2e-3)
    parts = separate_parts(survey)
    jump = np.diff(inside).argmax()
    for profile in (profile_of(region, 0), Profile(region, lambda x: x[0])):
        (gap,) = region.run(find_gaps(profile, parts))
        assert is_real(gap, profile)
        assert [each.value for each in gap] == approx(inside[jump : jump + 2], abs=2e-3)
    assert region.run(find_gaps(Profile(region, lambda x: x[0] ** 2), parts)) == []


def test_an_end_is_open_at_a_bound_that_is_inside_but_not_at_one_just_outside(of_first):
    for bound, lower in ((-1.6, np.nan), (-1.7, -(LEVEL**0.5))):
        region, survey = surveyed(lambda x: [np.sinh(np.arcsinh(x[0]))], [0], lower=bound)
        assert of_first(region, survey)[0] == approx(lower, abs=3e-3, nan_ok=True)


@pytest.mark.parametrize(("plateau", "is_open"), [(1.6, True), (1.7, False)])
def test_an_end_is_open_on_a_plateau_that_is_inside(plateau, is_open, of_first):
    region, survey = surveyed(lambda x: [plateau * (1 - 1 / x[0])], [1], lower=0)
    exact = np.nan if is_open else 1 / (1 - LEVEL**0.5 / plateau)
    assert of_first(region, survey)[1] == approx(exact, rel=0.04, nan_ok=True)


def test_ends_that_lie_decades_away(of_first):
    region, survey = surveyed(lambda x: [np.log10(x[0]) / 4], [1], lower=0)
    assert np.log10(of_first(region, survey)) == approx([-6.58, 6.58], abs=0.01)


def test_a_function_whose_extreme_lies_inside_has_that_for_its_end():
    region, survey = surveyed(lambda x: [x[0] - 1], [1])
    assert ends(region, survey, lambda x: np.cos(x[0]))[1] == approx(1, abs=1e-3)


def test_a_bound_opens_an_end_only_if_the_quantity_depends_on_it():
    region, survey = surveyed(lambda x: [x[0] - 1, x[1] + 1], [1, 0], lower=[-np.inf, 0])
    assert ends(region, survey, lambda x: np.sin(x[0]))[1] == approx(1, abs=1e-3)
    assert np.isnan(ends(region, survey, lambda x: 2 * x[1] + 1)[0])


def test_an_offset_that_happens_to_be_0_at_the_fit():
    region, survey = surveyed(lambda x: [x[0], x[1] ** 2], [0, 0], lower=[-np.inf, 0])
    assert ends(region, survey, lambda x: x[1], 0)[1] == approx(LEVEL**0.25, rel=1e-3)


def test_a_search_that_cannot_reach_the_edge_says_so():
    region, survey = surveyed(lambda x: [x[0]], [0])
    rng = np.random.default_rng(0)
    assert end(Profile(region, lambda x: 1e3 * rng.random()), survey, 1).kind is Kind.FAILED


def test_a_profile_that_jumps_over_its_level_has_no_witness():
    region, survey = surveyed(lambda x: [np.sinh(x[0]) + 5 * (x[0] > 0.5)], [0])
    found = end(profile_of(region, 0), survey, 1)
    assert (found.kind, found.value) == (Kind.FAILED, approx(0.5, abs=1e-3))


@pytest.mark.parametrize("pressure", [3, 300, 30_000])
def test_a_function_of_a_parameter_that_presses_on_a_bound(pressure, of_first):
    region, survey = surveyed(lambda x: [np.sinh(x[0]) + pressure, x[1] - x[0]], [0, 0], [0, -9])
    exact = np.arcsinh(np.sqrt(pressure**2 + LEVEL) - pressure)
    assert of_first(region, survey) == approx([np.nan, exact], rel=3e-3, nan_ok=True)
    found = ends(region, survey, lambda x: 5 - 2 * x[0])
    assert 5 - np.array(found) == approx([2 * exact, np.nan], rel=3e-3, nan_ok=True)


def test_an_amplitude_is_held_along_a_valley_that_crosses_decades():
    region, survey = surveyed(
        lambda x: [x[0] * np.exp(-x[1]), x[1] / 8], [30, 0], [0, -np.inf], data=np.array([30, 0])
    )
    angle = np.linspace(0, 2 * np.pi, 20_000)
    edge = (30 + LEVEL**0.5 * np.cos(angle)) * np.exp(8 * LEVEL**0.5 * np.sin(angle))
    found = regions.ends(profile_of(region, 0), survey)
    assert found == approx([edge.min(), edge.max()], rel=0.02)


X = np.linspace(0, 10, 101)


def two_peaks(x):
    return x[0] * np.exp(-((X - x[1]) ** 2)) + x[2] * np.exp(-((X - x[3]) ** 2))


@pytest.mark.parametrize("best", [[9, 3, 5, 7], [5, 7, 9, 3]], ids=["rising", "falling"])
def test_twins_keep_their_places(best):
    region, survey = surveyed(two_peaks, best, 0, data=two_peaks(best), alike=[[[0, 1], [2, 3]]])
    jacobian = [two_peaks(best + 1e-6 * step) - two_peaks(best) for step in np.eye(4)]
    errors = 1e-6 * np.sqrt(LEVEL * np.diag(np.linalg.inv(np.inner(jacobian, jacobian))))
    for k, error in enumerate(errors):
        found = regions.ends(profile_of(region, k), survey)
        assert found == approx([best[k] - error, best[k] + error], abs=0.02 * error)
    assert len(separate_parts(survey)) == 1


def test_components_that_do_not_stand_alike_are_no_twins():
    def model(x):
        return two_peaks([x[0], x[1], 2 * x[2], x[3]])

    best = [9, 3, 2, 7]
    region, survey = surveyed(model, best, 0, data=model(best), alike=[[[0, 1], [2, 3]]])
    assert regions.ends(profile_of(region, 1), survey) == approx([3, 7], abs=0.15)
    assert len(separate_parts(survey)) == 2


def test_a_gap_is_found_between_two_points_that_are_inside():
    """A narrow bump rises just past the level, within what a bare ellipsoid would hold."""

    def bumpy(x):
        return [np.sinh(x[0]), 1.6 * np.exp(-(((x[0] - 0.7) / 0.15) ** 2))]

    region, survey = surveyed(bumpy, [0])
    x = np.linspace(0.3, 1.1, 8001)
    outside = x[np.square(bumpy([x])).sum(axis=0) > LEVEL]
    (gap,) = region.run(find_gaps(profile_of(region, 0), separate_parts(survey)))
    assert [each.value for each in gap] == approx(outside[[0, -1]], abs=2e-3)
