import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sherpa_chigamma.inference.linear import Parameters, jacobian, possible_gain
from sherpa_chigamma.inference.search import reflect

FREE = np.array([-np.inf]), np.array([np.inf])


@pytest.mark.parametrize(
    ("centre", "width"), [(0, 1), (1e-17, 1), (6563, 0.01), (5e-7, 1e-10), (0, 1e-9), (1e18, 1e17)]
)
def test_derivatives_find_their_own_step(centre, width):
    z = np.linspace(-3, 3, 20)

    def line(p):
        return 10 + np.exp(-0.5 * (z + (centre - p[0]) / width) ** 2)

    (found,) = jacobian(line, np.array([float(centre)]), *FREE).T
    assert found * width == approx(z * np.exp(-0.5 * z**2), abs=1e-4)


def test_derivatives_stay_inside_the_bounds():
    found = jacobian(lambda p: np.sqrt(p) ** 2 * [1, 2], np.zeros(1), np.zeros(1), np.ones(1))
    assert found[:, 0] == approx([1, 2])


@pytest.mark.parametrize(("upper", "gain"), [(np.inf, 18), (1, 10), (0, 0)])
def test_the_possible_gain_stops_at_a_bound(upper, gain):
    # Two residuals of x − 3, at x = 0.
    parameters = Parameters(("x",), np.zeros(1), FREE[0], np.array([float(upper)]))
    assert possible_gain(parameters, np.full(2, -3.0), np.ones((2, 1))) == approx(gain)


@given(st.floats(-1e3, 1e3))
def test_reflection_is_a_triangle_wave(x):
    (found,) = reflect(np.array([x]), np.array([0.0]), np.array([np.pi]))
    assert found == approx(np.arccos(np.cos(x)), abs=1e-6)
