import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sherpa_chigamma.numerics.convergence import check_convergence
from sherpa_chigamma.numerics.derivatives import sensitivities
from sherpa_chigamma.numerics.problem import Objective, Parameters
from sherpa_chigamma.numerics.scaling import reflect


def one(value, lower=-np.inf, upper=np.inf):
    return Parameters(("x",), *np.array([[value], [lower], [upper]], dtype=float))


def effect(function, at):
    (found,) = sensitivities(function, at, function(at.values))
    return found


@pytest.mark.parametrize("height", [0.05, 1, 1e4])
@pytest.mark.parametrize(
    ("centre", "width"),
    [(0, 1), (1e-17, 1), (6563, 0.01), (5e-7, 1e-10), (0, 1e-9), (1e18, 1e17), (7e8, 4e-4)],
)
def test_derivatives_find_their_own_step(centre, width, height):
    z = np.linspace(-3, 3, 20)

    def line(p):
        return 10 + height * np.exp(-0.5 * (z + (centre - p[0]) / width) ** 2)

    found = effect(line, one(centre)).local.slope * width / height
    assert found == approx(z * np.exp(-0.5 * z**2), abs=1e-4)


def test_a_weak_parameter_of_a_model_in_single_precision_has_a_derivative():
    x = np.linspace(0.5, 7, 50)

    def weak(p):
        return 3.0 * np.exp(-0.1 * x / (x + p[0])).astype(np.float32).astype(float)

    for value in (7.5, 30, 130):
        exact = 0.3 * x / (x + value) ** 2 * np.exp(-0.1 * x / (x + value))
        assert effect(weak, one(value, 0, 1000)).local.slope == approx(exact, rel=0.05)


def test_derivatives_stay_inside_the_bounds():
    found = effect(lambda p: np.sqrt(p) ** 2 * [1, 2], one(0, 0, 1))
    assert found.local.slope == approx([1, 2])


def test_a_staircase_has_an_effect_but_no_derivative():
    found = effect(lambda p: 5 * np.floor(p), one(3.4))
    assert (found.local, found.one_sigma.step) == (None, approx(0.4, rel=0.03))
    assert effect(lambda p: np.ones(3), one(3.4)).one_sigma is None


@pytest.mark.parametrize(("upper", "gain"), [(np.inf, 18), (1, 10), (0, 0)])
def test_the_possible_gain_stops_at_a_bound(upper, gain):
    minimum = check_convergence(Objective(lambda p: np.repeat(p - 3, 2)), one(0, upper=upper))
    assert (minimum.decrease, minimum.converged) == (approx(gain), gain == 0)


def test_a_maximum_is_not_a_minimum():
    assert not check_convergence(Objective(lambda p: 3 * np.cos(p)), one(0)).converged


@given(st.floats(-1e3, -1e-9) | st.floats(3.2, 1e3))
def test_reflection_is_a_triangle_wave(x):
    assert reflect(x, 0, np.pi) == approx(np.arccos(np.cos(x)), abs=1e-6)


@pytest.mark.parametrize("value", [0.5, 7.0, 50.0])
def test_a_table_that_is_straight_from_the_value_to_one_bound_is_not_linear(value):
    def table(p):
        return 10 * np.interp(p, [0, 4, 64], [0, 8, 20])

    assert not effect(table, one(value, 0, 64)).is_linear
    assert effect(table, one(value + 4, 4, 64)).is_linear
