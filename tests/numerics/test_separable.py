"""A model taken apart into amplitudes and shapes, and the bank of a component's templates."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from sherpa_chigamma.numerics.bank import Bank, TooManyTemplates
from sherpa_chigamma.numerics.problem import Parameters
from sherpa_chigamma.numerics.separable import Separable, linear_parameters

X = np.linspace(1, 5, 41)


def parameters(values, lower=-np.inf, upper=np.inf):
    values, lower, upper = np.array(np.broadcast_arrays(values, lower, upper), dtype=float)
    return Parameters(tuple("abcdef"[: values.size]), values, lower, upper)


def peak(place, width=0.2):
    return np.exp(-0.5 * ((X - place) / width) ** 2)


def spectrum(p):
    return 3 + p[0] * X ** -p[1] + p[2] * peak(p[3])


@pytest.fixture
def separable():
    return Separable(spectrum, np.full(X.size, 2.0), parameters([10, 1, 4, 3], lower=0))


def test_amplitudes_factors_and_shapes_are_told_apart():
    def joint(p):
        source = p[0] * (X ** -p[1] + p[2] * peak(3))
        return np.concatenate([source, p[3] * source])

    found = linear_parameters(joint, parameters([10, 1, 0.5, 2]))
    assert (found.amplitudes, found.factors, found.scales) == ([0], [2, 3], [3])


def test_a_size_is_the_length_of_its_component_in_sigma(separable):
    sized = separable.sized(np.array([7.0, 2, 5, 4]))
    lengths = 2 * np.linalg.norm([7 * X**-2, 5 * peak(4)], axis=1)
    assert [sized[k] for k in range(4)] == approx([lengths[0], 2, lengths[1], 4])
    assert separable.values_of(sized) == approx([7, 2, 5, 4])


def test_a_component_keeps_its_size_when_its_shape_moves(separable):
    moved = separable.sized(np.array([7.0, 2, 5, 4])).moved(1, 9.0)
    amplitude = 7 * np.linalg.norm(X**-2) / np.linalg.norm(X**-9)
    assert separable.values_of(moved) == approx([amplitude, 9, 5, 4])
    assert separable.model_of_sizes(moved) == approx(spectrum([amplitude, 9, 5, 4]))


def test_a_plain_amplitude_keeps_its_value_when_its_shape_moves(separable):
    plain = separable.with_a_plain_amplitude(0)
    moved = plain.sized(np.array([7.0, 2, 5, 4])).moved(1, 9.0)
    assert plain.values_of(moved) == approx([7, 9, 5, 4])
    assert plain.model_of_sizes(moved) == approx(spectrum([7, 9, 5, 4]))


def test_the_sizes_of_amplitudes_that_cancel_are_at_right_angles():
    days = 2_460_000 + X
    trend = Separable(lambda p: p[0] * days + p[1], np.ones(X.size), parameters([0.5, -1.2e6]))
    start = trend.sized(trend.parameters.values)
    first, second = (
        trend.model_of_sizes(start.moved(k, start[k] + 1)) - trend.model_of_sizes(start)
        for k in (0, 1)
    )
    assert [first @ first, second @ second, first @ second] == approx([1, 1, 0], abs=0.01)


def test_a_faint_template_is_kept_beside_an_offset():
    def model(p):
        return 3 + p[0] * np.exp(-p[1] * X)

    separable = Separable(model, np.ones(X.size), parameters([1, 1], lower=0))
    far = np.array([1e18, 40])
    assert separable.model_at(far) == approx(model(far))


def test_a_bank_has_a_template_like_that_of_any_place():
    nodes = Bank(lambda p: peak(p[0], 0.15), parameters([3], 1, 5)).nodes([0])
    templates = np.array([each.template for each in nodes])
    for place in np.linspace(1, 5, 333):
        wanted = peak(place, 0.15)
        assert (templates @ wanted).max() > 0.96 * np.linalg.norm(wanted)
    assert len(nodes) < 80


def test_a_bank_crosses_idle_decades_in_few_nodes():
    nodes = Bank(lambda p: np.exp(-X / p[0]), parameters([1], 0.05, 1e30)).nodes([0])
    assert len(nodes) < 12
    assert nodes[0].values[0] < 0.1 < 1e3 < nodes[-1].values[0]
    assert all(first.template @ second.template > 0.85 for first, second in pairwise(nodes))


def test_a_bank_with_no_end_is_refused():
    with pytest.raises(TooManyTemplates):
        Bank(
            lambda p: peak(p[0], 0.02) * np.cos(p[1] * X), parameters([3, 1e3], 1, [5, 9e5])
        ).nodes([0, 1])
