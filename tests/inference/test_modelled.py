"""A modelled background, in arrays, astropy and Sherpa."""

import numpy as np
import pytest
from astropy.modeling.models import Const1D
from pytest import approx
from sherpa import models
from sherpa.astro.data import DataPHA
from sherpa.fit import Fit

import sherpa_chigamma as cg
from harness.simulation import Case, gamma_row, lambda_row, measure
from tests.helpers import FOUR, poisson_grid

LEVEL = [0.5, 0.25, 1, 1.5]


@pytest.mark.parametrize(
    ("error", "gamma", "lam"), [(0, 7.322917, 6.823029), (0.5, 6.056066, 5.446381)]
)
@pytest.mark.filterwarnings("ignore:If the modelled background scatters")
def test_values_by_hand(error, gamma, lam):
    options = {"background": LEVEL, "background_error": error}
    assert cg.chi2gamma(FOUR, 2, **options) == approx(gamma)
    values, sigma = cg.transform(
        FOUR, background=np.multiply(LEVEL, 4), scale=0.25, background_error=4 * error
    )
    assert np.sum(((values - 2) / sigma) ** 2) == approx(gamma)

    data, model = DataPHA("", [1, 2, 3, 4], FOUR), models.Const1D()
    data.set_background(DataPHA("", [1, 2, 3, 4], LEVEL, np.full(4, error)))
    data.subtract()
    for name, stat, expected in (("gamma", cg.Chi2Gamma, gamma), ("lambda", cg.Chi2Lambda, lam)):
        model.c0 = 2
        fit, fitter = Fit(data, model, stat()), cg.PoissonFitter(name)
        assert fit.calc_stat() == approx(expected)
        fitter(Const1D(), [1, 2, 3, 4], FOUR, **options)
        assert fitter.fit_info.statval == approx(fit.fit().statval, abs=1e-4)


@pytest.mark.parametrize(("m", "level", "error"), [(0.05, 0.3, 0), (0.4, 2.5, 0.7), (30, 200, 9)])
def test_the_scores_have_no_bias_by_exact_sums(m, level, error):
    n, p = poisson_grid(m + level)
    x, w = np.polynomial.hermite_e.hermegauss(9)
    total = 0.0
    for scatter, weight in zip(x, w, strict=True):
        d, sigma = cg.transform(n, background=level + error * scatter, background_error=error)
        total += weight * p @ ((d - m) / sigma**2)
    assert total == approx(0, abs=1e-12)

    fitter = cg.PoissonFitter("lambda")
    options = {"weights": np.sqrt(p), "background": level, "background_error": error / 10}
    assert fitter(Const1D(), n, n, **options).amplitude.value == approx(
        m, abs=2e-3 * (m + level) ** 0.5
    )


def test_a_noisy_estimate_biases_chi2lambda_and_draws_a_warning():
    rng, x = np.random.default_rng(0), np.arange(4000)
    counts, options = rng.poisson(25, x.size), {"background": rng.normal(20, 4, x.size)}
    fair = cg.Chi2GammaFitter()(Const1D(), x, counts, background_error=4, **options)
    with pytest.warns(cg.ChiGammaWarning, match="flux is high"):
        high = cg.PoissonFitter("lambda")(Const1D(), x, counts, background_error=4, **options)
    assert high.amplitude - fair.amplitude == approx(16 / (25 + 16), abs=0.06)


@pytest.mark.slow
def test_errors_and_p_values_hold():
    found = measure(Case(300, 300, 1, "sky", error=0.1), 60, gamma_row, lambda_row)
    for flags in (found["calibrated"], found["profile"] <= 1):
        assert flags.mean() == approx(0.683, abs=0.14)
    for name in ("gamma p", "lambda p"):
        assert found[name].mean() == approx(0.5, abs=0.11)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"background": LEVEL}, "give background_error"),
        ({"background_error": 1}, "without a background"),
        ({"background": LEVEL, "background_error": -1}, "0 or more"),
        ({"background": np.nan, "background_error": 0}, "finite"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        cg.chi2gamma(FOUR, 2, **options)
