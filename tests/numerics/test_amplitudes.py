"""Amplitudes, factors and spans, on models whose answers are known."""

import numpy as np
import pytest
from pytest import approx

from sherpa_chigamma.numerics.amplitudes import Amplitudes
from sherpa_chigamma.numerics.problem import Misfit, Parameters, Surface
from sherpa_chigamma.numerics.search import Plan, Starts
from sherpa_chigamma.numerics.separable import Separable
from sherpa_chigamma.numerics.spans import Span, span_of

X = np.linspace(1, 10, 40)


def solved(model, truth, lower, upper):
    data, ones = model(np.array(truth, dtype=float)), np.ones(X.size)
    at = Parameters(tuple("abc"[: len(truth)]), np.ones(len(truth)), *np.array([lower, upper]))
    surface = Surface(model, Misfit.of_least_squares(data, ones), ones, data, lambda _: ones)
    return Amplitudes(surface, Separable(model, ones, at)).solved(at.values)


@pytest.mark.parametrize(("least", "found"), [(-np.inf, [-3, 500]), (0.0, [0, None])])
def test_an_amplitude_goes_negative_only_if_it_may(least, found):
    values, _ = solved(lambda p: p[0] * X + p[1], [-3, 500], [least, 0], [np.inf, np.inf])
    assert values == approx([found[0], found[1] or 500 - 3 * X.mean()])


def test_a_ratio_is_solved_with_its_amplitude():
    values, statistic = solved(lambda p: p[0] * (X + p[1] / X), [0.01, 4e4], [0, 0], [np.inf] * 2)
    assert values == approx([0.01, 4e4])
    assert statistic < 1e-12


def test_a_scale_gives_its_bins_their_share():
    def model(p):
        return p[0] * X * np.where(X > 5, p[1], 1.0)

    assert solved(model, [200, 0.03], [0, 0], [np.inf] * 2)[0] == approx([200, 0.03])


@np.errstate(all="ignore")
def test_a_weak_line_is_found_in_a_joint_fit_whose_continuum_is_still_off():
    """The slope has to move from 0.95 to 1, in the half with a factor of 0.5 too."""
    x, is_second = np.tile(X, 2), np.repeat([False, True], X.size)

    def model(p):
        line = p[2] * np.exp(-(((x - p[3]) / 0.3) ** 2))
        return (p[0] * x ** -p[1] + line) * np.where(is_second, p[4], 1.0)

    data = model(np.array([100, 1.0, 0.2, 7.0, 0.5]))
    ones, lower = np.ones(x.size), np.array([0, -3, 0, 1, 0.0])
    at = Parameters(tuple("abcde"), np.array([100, 0.95, 0.2, 2, 0.5]), lower, np.full(5, 1e4))
    surface = Surface(model, Misfit.of_least_squares(data, ones), ones, data, lambda _: ones)
    plan = Plan(at, {3: Span(np.array([1.0, 10.0]))}, features=[[2, 3]])
    starts = Starts(surface, Separable(model, ones, at), plan)
    (point,) = starts.of_a_feature(at.values, [2, 3], 1)
    assert point[3] == approx(7, abs=0.1)


@np.errstate(all="ignore")
def test_a_span_lies_where_the_counts_move_however_wide_the_bounds():
    at = Parameters(("scale",), np.array([500.0]), np.array([1e-4]), np.array([1e6]))
    span = span_of(0, at, lambda p: np.exp(-X / p[0])[None], np.ones(X.size))
    first, middle, last = span.at(np.array([0.1, 0.5, 0.9]))
    # The mean of a cut exponential is halfway to that of a flat one at a scale of about 2.5.
    assert middle == approx(2.5, rel=0.15)
    assert 0.3 < first < last < 30
    assert span_of(0, at, lambda p: p[0] * X[None], np.ones(X.size)) is None
