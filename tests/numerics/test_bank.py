"""The bank's nodes, amplitudes and factors, on models whose answers are known."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

from sherpa_chigamma.numerics.bank import Bank
from sherpa_chigamma.numerics.plan import Plan, Span
from sherpa_chigamma.numerics.problem import Misfit, Parameters, Surface, by_rows
from sherpa_chigamma.numerics.separable import Separable
from sherpa_chigamma.numerics.slopes import Slopes

X = np.linspace(1, 10, 40)


@pytest.fixture(autouse=True)
def _as_in_a_search():
    with np.errstate(all="ignore"):
        yield


def bank_of(model, truth, start, lower, upper, **plan):
    data = model(np.array(truth, dtype=float))
    ones, bounds = np.ones(data.size), np.array(np.broadcast_arrays(start, lower, upper), float)
    at = Parameters(tuple("abcde"[: len(truth)]), *bounds)
    misfit = Misfit.of_least_squares(data, ones)
    surface = Surface(by_rows(model), misfit, ones, data, lambda _: ones)
    return Bank(surface, Slopes(Separable(surface.model, ones, at)), Plan(at, **plan))


def solved(model, truth, lower, upper):
    bank = bank_of(model, truth, np.ones(len(truth)), lower, upper)
    (values,), (statistic,) = bank.amplitudes.solved(np.ones((1, len(truth))))
    return values, statistic


@pytest.mark.parametrize(("least", "found"), [(-np.inf, [-3, 500]), (0.0, [0, None])])
def test_an_amplitude_goes_negative_only_if_it_may(least, found):
    values, _ = solved(lambda p: p[0] * X + p[1], [-3, 500], [least, 0], np.inf)
    assert values == approx([found[0], found[1] or 500 - 3 * X.mean()])


def test_a_ratio_is_solved_with_its_amplitude():
    values, statistic = solved(lambda p: p[0] * (X + p[1] / X), [0.01, 4e4], 0, np.inf)
    assert values == approx([0.01, 4e4])
    assert statistic < 1e-12


def test_a_scale_gives_its_bins_their_share():
    def model(p):
        return p[0] * X * np.where(X > 5, p[1], 1.0)

    assert solved(model, [200, 0.03], 0, np.inf)[0] == approx([200, 0.03])


def two_decays(p):
    return p[0] * np.exp(-X / p[1]) + p[2] * np.exp(-X / p[3])


def test_every_point_has_the_amplitudes_that_scipy_finds_for_it_alone():
    truth = [200, 1, 30, 8]
    values, statistics = bank_of(two_decays, truth, truth, 0, 1e6).everywhere(np.ones(4)).solved
    assert len(values) > 100
    for (_, first, _, second), statistic in zip(values, statistics, strict=True):
        columns = np.exp(-X[:, None] / [first, second])
        theirs = optimize.lsq_linear(columns, two_decays(truth), (0, 1e6), method="bvls")
        assert statistic == approx(2 * theirs.cost, rel=1e-6, abs=1e-6)


def test_a_component_is_evaluated_once_for_each_set_of_its_own_shapes():
    calls = Counter()

    def model(p):
        calls[p[1] if p[0] else -p[3]] += 1
        return two_decays(p)

    spans = {k: Span.by_decades(0.3, 30) for k in (1, 3)}
    bank = bank_of(model, [200, 1, 30, 8], [200, 1, 30, 8], 0, 1e6, spans=spans)
    assert bank.separable.owners.any()
    calls.clear()
    values, _ = bank.everywhere(np.ones(4)).solved
    assert set(calls.values()) == {1}
    assert calls.total() <= len(values) / 4


def test_a_weak_line_is_found_in_a_joint_fit_whose_continuum_is_still_off():
    """The slope has to move from 0.95 to 1, in the half with a factor of 0.5 too."""
    x, is_second = np.tile(X, 2), np.repeat([False, True], X.size)

    def model(p):
        line = p[2] * np.exp(-(((x - p[3]) / 0.3) ** 2))
        return (p[0] * x ** -p[1] + line) * np.where(is_second, p[4], 1.0)

    start, plan = np.array([100, 0.95, 0.2, 2, 0.5]), {"spans": {3: Span(np.array([1.0, 10.0]))}}
    bank = bank_of(model, [100, 1, 0.2, 7, 0.5], start, [0, -3, 0, 1, 0], 1e4, **plan)
    (point,) = bank.of_a_feature(start, [2, 3]).lowest(1)
    assert point[3] == approx(7, abs=0.1)


def test_the_nodes_lie_where_the_template_turns_however_wide_the_bounds():
    nodes = bank_of(lambda p: p[0] * np.exp(-X / p[1]), [1, 1], [1, 500], 1e-4, 1e6).nodes(1)
    assert nodes[[0, -1]].tolist() == [1e-4, 1e6]
    assert ((nodes > 0.05) & (nodes < 50)).sum() > 0.7 * nodes.size
    units = np.exp(-(X - 1) / nodes[:, None])
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    for scale in np.geomspace(0.01, 1e5, 200):
        wanted = np.exp(-(X - 1) / scale)
        assert (units @ wanted).max() > 0.99 * np.linalg.norm(wanted)


def test_a_narrow_line_has_a_node_near_every_place():
    def line(p):
        return p[0] * np.exp(-0.5 * ((X - p[1]) / 0.25) ** 2)

    nodes = bank_of(line, [1, 3], [1, 3], [0, 1], [9, 10]).nodes(1)
    assert np.diff(nodes).max() < 0.4
    assert nodes.size < 90


def test_a_ratio_may_be_negative_if_its_bound_is():
    def dipped(p):
        return p[0] * (1 + p[1] * np.exp(-((X - 5) ** 2)))

    assert solved(dipped, [20, -0.8], [0, -1], [np.inf, 1])[0] == approx([20, -0.8])


def test_a_scale_that_cannot_be_near_1_still_gives_its_bins_their_share():
    def model(p):
        return p[0] * X * np.where(X > 5, p[1], 1.0)

    bank = bank_of(model, [50, 4], [1, 5], [0, 3], [np.inf, 10])
    assert bank.amplitudes.solved(np.array([[1, 5.0]])).values[0] == approx([50, 4])
