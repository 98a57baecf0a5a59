"""An easy fit takes one route, and any doubt brings back the others."""

import numpy as np
import pytest
from astropy.modeling import models
from pytest import approx

import sherpa_chigamma as cg
from sherpa_chigamma.inference.moments import plain_score_moments
from tests.helpers import poisson_grid

X = np.linspace(1, 5, 100)
COUNTS = np.random.default_rng(0).poisson(5 + 20 * np.exp(-((X - 3) ** 2) / 0.18))


def counted(slope_error=1.0):
    """A line on a constant from a fair start, and the list in which it notes its evaluations."""
    calls = []

    class Line(models.Gaussian1D):
        @staticmethod
        def evaluate(x, amplitude, mean, stddev):
            calls.append((amplitude, mean, stddev))
            return models.Gaussian1D.evaluate(x, amplitude, mean, stddev)

        @staticmethod
        def fit_deriv(x, amplitude, mean, stddev):
            return models.Gaussian1D.fit_deriv(x, amplitude, mean, slope_error * stddev)

    return Line(15, 2.9, 0.4) + models.Const1D(3), calls


@pytest.mark.parametrize("statistic", ["gamma", "lambda"])
def test_an_easy_fit_evaluates_its_model_a_few_dozen_times(statistic):
    model, calls = counted()
    fitter = cg.PoissonFitter(statistic)
    fitted = fitter(model, X, COUNTS)
    assert len(calls) < 35
    other = cg.PoissonFitter(statistic, "powell")
    assert fitted.parameters == approx(other(model, X, COUNTS).parameters, rel=1e-3)
    assert fitter.fit_info.param_cov == approx(other.fit_info.param_cov, rel=0.01, abs=1e-5)


def test_wrong_derivatives_of_the_models_own_change_nothing():
    right, wrong = (cg.Chi2GammaFitter(calc_uncertainties=True) for _ in range(2))
    expected = right(counted()[0], X, COUNTS)
    found = wrong(counted(slope_error=1.5)[0], X, COUNTS)
    assert found.parameters == approx(expected.parameters, rel=1e-3)
    assert found.stds.stds == approx(expected.stds.stds, rel=1e-2)


def test_a_fit_that_leaves_a_line_unexplained_tries_the_other_routes():
    model, calls = counted()
    cg.Chi2GammaFitter()(model, X, COUNTS + np.rint(15 * np.exp(-((X - 4.5) ** 2) / 0.02)))
    assert len(calls) > 100


@pytest.mark.parametrize("mu", [1e-6, 0.03, 0.9, 4.2, 31.0, 700.0, 2e5, 1e8])
def test_tabulated_moments(mu):
    n, p = poisson_grid(mu)
    expected = p @ (1 / (n + 1)), p @ ((n + np.minimum(n, 1) - mu) / (n + 1)) ** 2
    assert np.ravel(plain_score_moments(np.array([mu]))) == approx(expected, rel=1e-4)
