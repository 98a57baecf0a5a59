"""A model taken apart into amplitudes and shapes, and one component's templates."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from sherpa_chigamma.numerics.linear import linear_parameters
from sherpa_chigamma.numerics.problem import Parameters, by_rows
from sherpa_chigamma.numerics.separable import Separable
from sherpa_chigamma.numerics.templates import TooManyTemplates, templates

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
    return Separable(by_rows(spectrum), np.full(X.size, 2.0), parameters([10, 1, 4, 3], lower=0))


def test_amplitudes_factors_and_shapes_are_told_apart():
    def joint(p):
        source = p[0] * (X ** -p[1] + p[2] * peak(3))
        return np.concatenate([source, p[3] * source])

    found = linear_parameters(joint, parameters([10, 1, 0.5, 2]))
    assert (found.amplitudes, found.factors, found.scales) == ([0], [2, 3], [3])


def test_a_size_is_the_length_of_its_component_in_sigma(separable):
    lengths = 2 * np.linalg.norm([7 * X**-2, 5 * peak(4)], axis=1)
    assert separable.sizes(np.array([7.0, 2, 5, 4])) == approx(lengths)


def test_a_component_keeps_its_size_when_its_shape_moves(separable):
    moved = separable.keeping_sizes(np.array([7.0, 2, 5, 4]), np.array([[7.0, 9, 5, 4]]))
    amplitude = 7 * np.linalg.norm(X**-2) / np.linalg.norm(X**-9)
    assert moved[0] == approx([amplitude, 9, 5, 4])
    assert separable.sum_of(separable.parts(moved), moved)[0] == approx(
        spectrum([amplitude, 9, 5, 4])
    )


def test_each_shape_owns_only_the_components_that_it_changes(separable):
    assert separable.owners[[1, 3]].tolist() == [[True, False, False], [False, True, False]]


def test_a_faint_template_is_kept_beside_an_offset():
    def model(p):
        return 3 + p[0] * np.exp(-p[1] * X)

    separable = Separable(by_rows(model), np.ones(X.size), parameters([1, 1], lower=0))
    far = np.array([[1e18, 40]])
    assert separable.sum_of(separable.parts(far), far)[0] == approx(model(far[0]))


def test_a_bank_has_a_template_like_that_of_any_place():
    nodes = templates(lambda p: peak(p[0], 0.15), parameters([3], 1, 5), [0])
    units = np.array([each.unit for each in nodes])
    for place in np.linspace(1, 5, 333):
        wanted = peak(place, 0.15)
        assert (units @ wanted).max() > 0.96 * np.linalg.norm(wanted)
    assert len(nodes) < 80


def test_a_bank_crosses_idle_decades_in_few_nodes():
    nodes = templates(lambda p: np.exp(-X / p[0]), parameters([1], 0.05, 1e30), [0])
    assert len(nodes) < 12
    assert nodes[0].values[0] < 0.1 < 1e3 < nodes[-1].values[0]
    assert all(first.unit @ second.unit > 0.85 for first, second in pairwise(nodes))


def test_a_bank_with_no_end_is_refused():
    with pytest.raises(TooManyTemplates):
        templates(
            lambda p: peak(p[0], 0.02) * np.cos(p[1] * X), parameters([3, 1e3], 1, [5, 9e5]), [0, 1]
        )
