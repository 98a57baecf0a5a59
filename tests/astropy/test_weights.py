"""Errors that are passed as weights never weight the counts twice in silence."""

import warnings

import numpy as np
import pytest
from astropy.modeling import models
from astropy.stats import poisson_conf_interval
from astropy.table import Table
from photutils.psf import CircularGaussianPRF, PSFPhotometry
from pytest import approx

import sherpa_chigamma as cg
from sherpa_chigamma.astropy.weights import Kind, kind_of

COUNTS = np.array([0, 1, 4, 2, 0, 3, 1, 6, 2, 0, 1, 5])
STEEP = np.array([9000, 4100, 1950, 1020, 480, 260, 110])
ERRORS = {
    "interval": lambda n: np.diff(poisson_conf_interval(n, "frequentist-confidence").T)[:, 0] / 2,
    "rounded": lambda n: np.sqrt(n + 1).round(2),
    "whole numbers": lambda n: np.sqrt(n + 1).round(),
    "systematic": lambda n: np.sqrt(n + 1 + (0.05 * n) ** 2),
    "nearly 0": lambda n: np.sqrt(n) + 0.001,
}


def level(counts, weights, **options):
    fitter = cg.Chi2GammaFitter(**options)
    return fitter(models.Const1D(), np.arange(len(counts)), counts, weights=weights).amplitude.value


def by_hand(counts, weights=1.0):
    return np.average(counts + (counts > 0), weights=weights**2 / (counts + 1))


@pytest.mark.parametrize("kind", ERRORS)
def test_errors_of_any_formula_are_left_out(kind):
    with pytest.warns(cg.ChiGammaWarning, match="left out"):
        assert level(COUNTS, 1 / ERRORS[kind](COUNTS)) == approx(1.519, abs=5e-4)


@pytest.mark.parametrize("counts", [STEEP, np.array([1, 4, 9])], ids=["a trend", "three bins"])
@pytest.mark.parametrize("gain", [1, 2.7])
def test_errors_are_known_where_their_order_proves_nothing(counts, gain):
    with pytest.warns(cg.ChiGammaWarning, match="left out"):
        assert level(counts, np.sqrt(gain / counts)) == approx(by_hand(counts))


def test_weights_that_follow_a_trend_in_the_counts_are_applied_with_a_warning():
    weights = np.linspace(1, 1.5, STEEP.size)
    with pytest.warns(cg.ChiGammaWarning, match=r"they are applied.*weights_are"):
        assert level(STEEP, weights) == approx(by_hand(STEEP, weights))


def test_a_lower_weight_for_a_brighter_detector_is_applied_in_silence():
    counts = np.random.default_rng(0).poisson(np.repeat([20, 300], 30))
    weights = np.repeat([1.0, 0.5], 30)
    assert level(counts, weights) == approx(by_hand(counts, weights))


@pytest.mark.parametrize("size", [9, 30, 300])
def test_unrelated_weights_are_seldom_doubted_and_never_left_out(size):
    rng = np.random.default_rng(size)
    kinds = [kind_of(rng.uniform(0.5, 2, size), 1.0 * rng.poisson(3, size)) for _ in range(500)]
    assert Kind.ERRORS not in kinds
    assert kinds.count(Kind.DOUBTFUL) <= 10


def test_the_user_can_say_and_nothing_is_then_warned_of():
    errors = np.where(COUNTS > 0, 1 / np.sqrt(COUNTS + 1), 0)
    unrelated = np.linspace(1, 2, COUNTS.size)
    assert level(COUNTS, errors, weights_are="factors") == approx(by_hand(COUNTS, errors))
    assert level(COUNTS, errors, weights_are="errors") == approx(by_hand(COUNTS[COUNTS > 0]))
    assert level(COUNTS, unrelated, weights_are="errors") == approx(by_hand(COUNTS))
    with pytest.raises(ValueError, match="negative"):
        level(COUNTS, -unrelated, weights_are="errors")
    with pytest.raises(ValueError, match=r"weights_are 'sigma'.*errors"):
        cg.PoissonFitter("lambda", weights_are="sigma")


@pytest.mark.parametrize("map_varies", [False, True])
def test_a_photutils_fit_of_nine_pixels(map_varies):
    rows, columns = np.indices((11, 11))
    star = CircularGaussianPRF(flux=60, x_0=5, y_0=5, fwhm=3, fixed={"x_0": True, "y_0": True})
    rng = np.random.default_rng(0)

    def flux(image, error):
        run = PSFPhotometry(star, 3, fitter=cg.Chi2GammaFitter())
        start = Table({"x": [5], "y": [5], "flux": [50.0]})
        return run(image, error=error, init_params=start)["flux_fit"][0]

    for _ in range(10):
        image = rng.poisson(star(columns, rows)).astype(float)
        variance = image + 1 + (0.05 * image) ** 2 + map_varies * rng.uniform(0, 0.5, image.shape)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = flux(image, np.sqrt(variance))
        (warning,) = caught
        if "left out" in str(warning.message):
            assert found == approx(flux(image, None))
        else:
            assert map_varies
            assert "weights_are" in str(warning.message)
