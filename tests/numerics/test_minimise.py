"""The solver alone, on problems whose answers are known."""

import itertools
import warnings

import numpy as np
import pytest
from pytest import approx

from sherpa_chigamma.numerics.convergence import better, check_convergence
from sherpa_chigamma.numerics.minimise import minimise
from sherpa_chigamma.numerics.optimisers import powell, trust_region
from sherpa_chigamma.numerics.problem import Objective, Parameters

OPTIMISERS = {"trust region": trust_region, "Powell": powell()}
# The origin and the unit in which the solver sees each parameter.
FRAMES = [(0, 1), (0, 1e-15), (0, 1e15), (2460000, 1), (7e8, 1e-3)]

each_optimiser = pytest.mark.parametrize("optimiser", OPTIMISERS.values(), ids=OPTIMISERS)
each_frame = pytest.mark.parametrize(("origin", "unit"), FRAMES)


def parameters(values, lower=-np.inf, upper=np.inf):
    names = tuple("abcdef"[: len(values)])
    return Parameters(names, *np.array(np.broadcast_arrays(values, lower, upper), dtype=float))


def solved(residuals, start, optimiser, origin=0, unit=1, lower=-np.inf, upper=np.inf, **options):
    """The outcome, and the parameters in the problem's own frame."""
    framed = (origin + unit * np.asarray(each, dtype=float) for each in (start, lower, upper))
    objective = Objective(lambda x: np.asarray(residuals((x - origin) / unit), dtype=float))
    result = minimise(objective, parameters(*framed), [optimiser], **options)
    return result, (result.parameters.values - origin) / unit


def linear_problem(seed):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((12, 3)) + 2 * rng.standard_normal((12, 1))  # correlated columns
    return design, design @ [3, -2, 1] + rng.standard_normal(12)


def rosenbrock(x):
    return [100 * (x[1] - x[0] ** 2), 10 * (1 - x[0])]


def helical_valley(x):
    turn = np.arctan2(x[1], x[0]) / (2 * np.pi)
    return [100 * (x[2] - 10 * turn), 100 * (np.hypot(x[0], x[1]) - 1), 10 * x[2]]


def beale(x):
    return 30 * (np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4)))


def two_decays(x):
    t = np.linspace(0, 5, 30)
    model = x[0] * np.exp(-x[1] * t) + x[2] * np.exp(-x[3] * t)
    return 1e3 * (model - 2 * np.exp(-0.5 * t) - np.exp(-3 * t))


HARD = {
    "Rosenbrock": (rosenbrock, [-1.2, 1], [1, 1]),
    "helical valley": (helical_valley, [-1, 0.5, 0], [1, 0, 0]),
    "Beale": (beale, [1, 0.9], [3, 0.5]),
    "two decays": (two_decays, [1, 0.2, 2, 5], [2, 0.5, 1, 3]),
}


@each_optimiser
@each_frame
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_problem_reaches_its_closed_form(optimiser, origin, unit, seed):
    design, data = linear_problem(seed)
    exact = np.linalg.solve(design.T @ design, design.T @ data)
    result, x = solved(lambda x: design @ x - data, [40, 0, -7], optimiser, origin, unit)
    assert result.converged
    assert np.linalg.norm(design @ (x - exact)) < 0.02  # σ
    assert result.statistic == approx(np.sum((design @ exact - data) ** 2), abs=1e-3)


@each_optimiser
@each_frame
def test_a_linear_problem_inside_bounds(optimiser, origin, unit):
    design, data = linear_problem(5)
    least = np.inf
    for held in itertools.product([False, True], repeat=3):  # at the lower bound of 0, or free
        x, free = np.zeros(3), ~np.array(held)
        x[free] = np.linalg.lstsq(design[:, free], data, rcond=None)[0]
        if x.min() >= 0:
            least = min(least, np.sum((design @ x - data) ** 2))
    result, x = solved(lambda x: design @ x - data, [5, 5, 0], optimiser, origin, unit, lower=0)
    assert result.converged
    assert (result.statistic, x[1]) == approx((least, 0), abs=1e-3)


@each_optimiser
@each_frame
@pytest.mark.parametrize("name", HARD)
def test_a_hard_problem(optimiser, origin, unit, name):
    residuals, start, answer = HARD[name]
    result, x = solved(residuals, start, optimiser, origin, unit)
    assert result.converged
    assert result.statistic < 0.01
    assert x == approx(answer, abs=0.03)


@each_optimiser
def test_a_bound_across_rosenbrocks_valley(optimiser):
    result, x = solved(rosenbrock, [-1.2, 1], optimiser, upper=[0.5, np.inf])
    assert result.converged
    assert (*x, result.statistic) == approx((0.5, 0.25, 25), abs=2e-3)


@each_optimiser
def test_a_parameter_with_no_effect_is_named_and_the_others_are_fitted(optimiser):
    result, x = solved(lambda x: [*rosenbrock(x), 1], [-1.2, 1, 7], optimiser)
    assert (result.converged, result.failure, result.insensitive) == (False, None, ("c",))
    assert x == approx([1, 1, 7], abs=0.03)


@each_optimiser
def test_a_shape_whose_amplitude_is_at_its_bound_is_no_failure(optimiser):
    t = np.linspace(0, 1, 9)
    result, x = solved(lambda x: x[0] * np.exp(-x[1] * t) + 1, [2, 1], optimiser, 0, 1, 0, [9, 3])
    assert result.converged
    assert (x[0], result.statistic) == approx((0, 9), abs=1e-3)


@each_optimiser
def test_parameters_that_act_only_together(optimiser):
    result, x = solved(lambda x: [10 * (x[0] * x[1] - 6), 1], [1, 1], optimiser)
    assert result.converged
    assert x[0] * x[1] == approx(6, abs=2e-3)


@each_optimiser
def test_a_region_where_the_model_is_not_finite_is_stepped_around(optimiser):
    result, x = solved(lambda x: 30 * np.log(x / 1e-3), [5], optimiser)
    assert result.converged
    assert x == approx([1e-3], rel=1e-3)


@each_optimiser
def test_running_out_of_evaluations_is_a_failure(optimiser):
    result, _ = solved(rosenbrock, [-1.2, 1], optimiser, budget=3)
    assert not result.converged
    assert "ran out" in result.message
    assert result.evaluations <= 3


def test_an_optimisers_own_word_is_not_taken():
    def lazy(objective, start, budget):
        return start.values, 1

    def wayward(objective, start, budget):
        return start.values + 1e3, 1

    objective, start = Objective(lambda x: np.array(two_decays(x))), parameters([9, 4, 0.1, 0.01])
    assert not minimise(objective, start, [lazy], budget=2).converged
    assert minimise(objective, start, [lazy, wayward, trust_region]).statistic < 0.01


@pytest.mark.parametrize(("distance", "converged"), [(0.09, True), (0.11, False)])
def test_a_minimum_is_within_a_tenth_of_sigma_even_along_a_narrow_valley(distance, converged):
    objective = Objective(lambda x: np.array([1e3 * (x[0] - x[1]), x[0] + x[1], 2.0]))
    assert check_convergence(objective, parameters([distance / 2] * 2)).converged == converged


def test_a_kink_is_a_minimum_only_if_the_other_parameters_are_fitted():
    def kinked(x):
        return np.array([3 + x[0] + 2 * abs(x[0]), 30 * (x[1] - x[2]), x[1] + x[2]])

    assert check_convergence(Objective(kinked), parameters([0, 0, 0])).converged
    assert not check_convergence(Objective(kinked), parameters([0, 0.1, 0.1])).converged


def test_of_two_fits_the_lower_is_better_or_else_the_one_that_converged():
    def at(height, slope):
        return check_convergence(
            Objective(lambda x: np.array([height, slope * x[0]])), parameters([0])
        )

    low, level, high = at(1, 0), at(1.001, 1), at(2, 1)
    assert (low.converged, level.converged) == (False, True)
    assert better(high, low) is better(low, high) is low
    assert better(low, level) is better(level, low) is level


def test_a_tolerance_below_rounding_draws_no_warning_from_scipy():
    """A refit asks for one when it starts at a huge statistic."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        end, _ = trust_region(Objective(lambda x: x - 3), parameters([1.0]), 100, tolerance=1e-20)
    assert end == approx([3])
