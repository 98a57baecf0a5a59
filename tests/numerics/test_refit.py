"""Stacked least squares and refits, against SciPy's solution of each problem alone."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

from sherpa_chigamma.numerics.problem import Misfit, Parameters, by_rows
from sherpa_chigamma.numerics.refit import FREE, Refits, Restraint, Trial
from sherpa_chigamma.numerics.separable import Separable
from sherpa_chigamma.numerics.slopes import Slopes
from sherpa_chigamma.numerics.stacked import least_squares

X = np.linspace(1, 5, 41)


@pytest.mark.parametrize("size", [1, 3, 12])
def test_stacked_problems_have_the_solutions_that_each_has_alone(size):
    rng = np.random.default_rng(size)
    columns = rng.normal(size=(60, size, 30)) + 3 * rng.normal(size=(60, 1, 30))
    columns *= 10 ** rng.uniform(-9, 9, (60, size, 1))
    residuals, lengths = 5 * rng.normal(size=(60, 30)), np.linalg.norm(columns, axis=2)
    least, most = rng.choice([0, 1, np.inf], (60, size)), rng.choice([0.5, np.inf], (60, size))
    found = least_squares(columns, residuals, -least / lengths, most / lengths) * lengths
    for i, own in enumerate(found):
        units = columns[i].T / lengths[i]
        theirs = optimize.lsq_linear(units, -residuals[i], (-least[i], most[i]), "bvls", 1e-14)
        assert own == approx(theirs.x, abs=1e-6)


def test_a_column_that_is_0_or_not_finite_does_not_move():
    columns = np.array([[[1.0, 1], [0, 0], [np.nan, 1]]])
    room = np.full((1, 3), np.inf)
    assert least_squares(columns, np.array([[-1.0, -3]]), -room, room)[0] == approx([2, 0, 0])


def refits_of(model, start, data, lower=-np.inf, upper=np.inf):
    at = Parameters(("",) * len(start), *np.array(np.broadcast_arrays(start, lower, upper), float))
    ones = np.ones(data.size)
    return Refits(Slopes(Separable(by_rows(model), ones, at)), Misfit.of_least_squares(data, ones))


def absorbed(p):
    return p[0] * X ** -p[1] * np.exp(-p[2] / X**3)


def test_each_refit_keeps_to_its_own_restraint():
    truth = np.array([300, 2, 4.0])
    data = absorbed(truth) + np.random.default_rng(0).normal(size=X.size)
    holds = [FREE, *(Restraint(((k, 1.5 * truth[k], 1.5 * truth[k]),)) for k in range(3))]
    ends = refits_of(absorbed, truth, data, 0)([Trial(truth, each) for each in holds])
    for k, end in enumerate(ends, start=-1):
        is_free = np.arange(3) != k

        def residuals(free, is_free=is_free):
            values = 1.5 * truth
            values[is_free] = free
            return absorbed(values) - data

        theirs = optimize.least_squares(residuals, truth[is_free], x_scale="jac")
        assert end.has_arrived
        assert end.statistic == approx(2 * theirs.cost, abs=2e-3)
        assert end.values[~is_free].tolist() == (1.5 * truth[~is_free]).tolist()


@pytest.mark.parametrize("start", [[1e-6, -5, 0], [1e20, 9, 300], [1, 0, 0]])
def test_a_refit_crosses_decades_of_an_amplitude(start):
    truth = [300, 2, 4]
    refits = refits_of(absorbed, truth, absorbed(truth), [0, -10, 0], [np.inf, 10, 1e5])
    (end,) = refits([Trial(np.array(start, float))])
    assert end.values == approx(truth, rel=5e-3)


def test_amplitudes_that_cancel_are_fitted():
    days = 2_460_000 + X
    refits = refits_of(lambda p: p[0] * days + p[1], [0.5, -1.2e6], 3 * X + 1)
    (end,) = refits([Trial(np.array([0.5, -1.2e6]))])
    assert end.values == approx([3, 1 - 3 * 2_460_000], rel=1e-3)
    assert end.statistic < 1e-3


def test_a_start_at_which_the_model_is_not_finite_spoils_no_other():
    refits = refits_of(lambda p: p[0] * np.sqrt(X - p[1]), [1, 0], 2 * np.sqrt(X + 1))
    lost, found = refits([Trial(np.array([1.0, 3])), Trial(np.array([1.0, 0]))])
    assert (lost.statistic, lost.has_arrived) == (np.inf, False)
    assert found.values == approx([2, -1], abs=0.01)


def test_a_component_that_is_0_at_the_first_values_counts_where_it_is_not():
    def model(p):
        peak = np.exp(-(((X - p[2]) / 0.2) ** 2))
        return p[0] * peak * (X < 3) + p[1] * peak * (X >= 3) * (np.abs(X - p[2]) < 0.5)

    data = model([10, 30, 4])
    (end,) = refits_of(model, [10, 10, 1.5], data, 0)([Trial(np.array([10, 20, 4.05]))])
    assert end.statistic == approx(np.square(model(end.values) - data).sum(), abs=1e-6)
    assert end.values[1:] == approx([30, 4], rel=1e-2)
