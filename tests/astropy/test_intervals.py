import copy
import math
import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling import models
from pytest import approx
from scipy import special

import sherpa_chigamma as cg

X = np.arange(10.0)
THIRTY = [3, 1, 4, 1, 5, 2, 6, 5, 3, 0]


def test_a_constant_has_the_profile_interval_of_its_total():
    fitter = cg.PoissonFitter("lambda")
    fitted = fitter(models.Const1D(), X, THIRTY)
    found = fitter.intervals(of={"total": lambda model: model(X).sum()})
    for name, factor in (("amplitude", 1), ("total", 10)):
        each = found[name]
        expected = factor * np.array([3, 0.3**0.5, 2.1869, 3.9933])
        assert [each.value, each.error, each.lower, each.upper] == approx(expected, rel=1e-3)
    assert fitted.amplitude.value == approx(3, rel=1e-4)


@pytest.mark.parametrize("inplace", [False, True])
def test_intervals_are_in_the_units_of_the_fitted_model(inplace):
    fitter = cg.PoissonFitter("lambda")
    start = models.Const1D(1 * u.ct / u.ks)
    fitted = fitter(start, X * u.s, THIRTY * u.ct, exposure=2 * u.s, inplace=inplace)
    found = fitter.intervals(of={"rate": lambda model: model.amplitude.quantity.to(u.ct / u.s)})
    amplitude = found["amplitude"]
    assert amplitude.value == approx(fitted.amplitude.value)
    assert amplitude.upper * u.Unit(amplitude.unit).to(u.ct / u.s) == approx(3.9933 / 2, rel=1e-3)
    assert (found["rate"].upper, found["rate"].unit) == (approx(3.9933 / 2, rel=1e-3), "ct / s")


def test_a_tied_parameter_follows_in_a_function():
    start = models.Const1D(1) + models.Const1D(1)
    start.amplitude_1.tied = lambda model: 2 * model.amplitude_0
    fitter = cg.PoissonFitter("lambda")
    fitter(start, X, THIRTY)
    found = fitter.intervals(of={"second": lambda model: model.amplitude_1.value})
    assert list(found) == ["amplitude_0", "second"]
    assert found["second"].lower == approx(2.1869 * 2 / 3, rel=1e-3)


def test_a_trend_in_julian_dates_has_the_interval_that_it_has_near_0():
    days, fitter, slopes = np.linspace(0, 10, 60), cg.PoissonFitter("lambda"), []
    counts = np.random.default_rng(1).poisson(5 + days)
    for origin in (0, 2460000):
        fitter(models.Linear1D(0, 5), origin + days, counts)
        slopes.append(fitter.intervals()["slope"])
    near, far = slopes
    assert (far.lower, far.upper) == approx((near.lower, near.upper), rel=1e-3)
    assert near.upper - near.lower == approx(2 * 1.645 * near.error, rel=0.02)


@pytest.mark.filterwarnings("ignore:The fitted model is negative", "ignore:Small changes")
def test_an_absorption_line_goes_no_deeper_than_the_counts_allow():
    start = models.Gaussian1D(-1, 9, 0.05, fixed={"mean": True, "stddev": True}) + models.Const1D(3)
    fitter = cg.PoissonFitter("lambda")
    fitter(start, X, THIRTY)  # whose last bin is empty
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A minimum that is lower")
        assert -6 < fitter.intervals()["amplitude_0"].lower < -3


def test_intervals_need_a_fit_of_chi2lambda():
    gamma, fitter = cg.Chi2GammaFitter(), cg.PoissonFitter("lambda")
    gamma(models.Const1D(), X, THIRTY), fitter(models.Const1D(), X, THIRTY)
    with pytest.raises(ValueError, match=r"PoissonFitter\('lambda'\)"):
        gamma.intervals()
    for unfitted in (cg.PoissonFitter("lambda"), copy.deepcopy(fitter)):
        with pytest.raises(ValueError, match="Call the fitter first"):
            unfitted.intervals()


def test_two_peaks_keep_their_places():
    x = np.arange(60.0)
    start = models.Gaussian1D(40, 40, 3) + models.Gaussian1D(60, 20, 3) + models.Const1D(5)
    fitter = cg.PoissonFitter("lambda")
    fitter(start, x, np.random.default_rng(0).poisson(start(x)))
    for each in fitter.intervals().values():
        assert each.upper - each.lower == approx(2 * 1.645 * each.error, rel=0.05)


def test_peaks_that_their_bounds_tell_apart_may_pass_each_other():
    x = np.linspace(-6, 6, 81)

    def lower_end(narrow, broad):
        start = models.Gaussian1D(3000, 0, 0.3, bounds={"amplitude": (0, None), "stddev": narrow})
        start += models.Gaussian1D(8, 0.15, 2, bounds={"amplitude": (0, None), "stddev": broad})
        fitter = cg.PoissonFitter("lambda")
        fitter(start, x, np.round(start(x)))
        return fitter.intervals()["mean_1"].lower

    # SciPy's own profile gives this.
    assert lower_end((0.28, 0.32), (1, 4)) == approx(-0.0449, abs=1e-3)


def test_a_function_that_changes_sign_and_one_that_has_no_value_at_0():
    x = np.arange(11.0)
    start = models.Gaussian1D(400, 5, 2)
    fitter = cg.PoissonFitter("lambda")
    fitted = fitter(start, x, np.round(start(x)))
    zero = fitted.mean.value - 1.4 * fitter.fit_info.param_cov[1, 1] ** 0.5
    of = {
        "product": lambda model: model.amplitude.value * (model.mean.value - zero),
        "logarithm": lambda model: math.log10(model.amplitude.value),
    }
    found = fitter.intervals(of=of)
    assert found["product"].lower == approx(400 * (found["mean"].lower - zero), rel=0.03)
    assert found["product"].lower < 0
    assert found["logarithm"].upper == approx(math.log10(found["amplitude"].upper), abs=1e-4)


@pytest.mark.slow
def test_overlapping_peaks_have_open_ends():
    """As their places meet, one can grow without end and the other turn into a dip."""
    x = np.linspace(0, 10, 25)
    start = models.Gaussian1D(2000, 4.3, 1.2) + models.Gaussian1D(2000, 5.7, 1.2)
    start += models.Const1D(20)
    fitter = cg.PoissonFitter("lambda")
    fitter(start, x, np.random.default_rng(0).poisson(start(x)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The search for the .* end of (mean|stddev)")
        found = fitter.intervals()
    for name in ("amplitude_0", "amplitude_1"):
        assert np.isnan([found[name].lower, found[name].upper]).all()


def test_the_model_follows_its_table_to_a_lower_minimum():
    x = np.arange(60.0)
    truth = models.Gaussian1D(12, 15, 2) + models.Gaussian1D(-30, 45, 2) + models.Const1D(50)
    counts = np.round(truth(x))
    start = models.Gaussian1D(12, 15, 2, fixed={"stddev": True}) + models.Const1D(50)
    fitter = cg.PoissonFitter("lambda", calc_uncertainties=True)
    fitted = fitter(start, x, counts)
    assert fitted.mean_0.value == approx(15, abs=0.1)

    with pytest.warns(cg.ChiGammaWarning, match="mean_0 from 15 to 45") as caught:
        found = fitter.intervals()
    assert "mean_0 a maximum of 30, amplitude_0 a minimum of 0" in str(caught[0].message)
    for name, each in found.items():
        assert (getattr(fitted, name).value, fitted.stds[name]) == approx((each.value, each.error))
    statistic = 2 * special.kl_div(counts, fitted(x)).sum()
    assert [fitter.goodness().statval, fitter.fit_info.statval] == approx([statistic] * 2)
    assert start.mean_0.value == 15

    start.mean_0.max, start.amplitude_0.min = 30, 0
    fitter(start, x, counts)
    assert fitter.intervals()["mean_0"].value == approx(15, abs=0.1)


@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_parts_of_a_weak_lines_place_are_those_of_a_dense_scan(seed):
    """300 counts on a known level. At each place the best amplitude is one of a fine grid."""
    x, places = np.linspace(0.5, 7, 130), np.linspace(0.5, 7, 1301)
    lines = np.exp(-0.5 * ((x - places[:, None]) / 0.12) ** 2)
    counts = np.random.default_rng(seed).poisson(2.2 + lines[700])
    amplitudes = np.linspace(0, 6, 121)
    profile = np.min([2 * special.kl_div(counts, 2.2 + a * lines).sum(1) for a in amplitudes], 0)

    line = models.Gaussian1D(1, 4, 0.12, bounds={"amplitude": (0, None), "mean": (0.5, 7)})
    line.stddev.fixed = True
    fitter = cg.PoissonFitter("lambda")
    fitter(line + models.Const1D(2.2, fixed={"amplitude": True}), x, counts)
    parts = np.nan_to_num(fitter.intervals(only="mean_0")["mean_0"].parts, nan=np.inf)
    parts[0, 0] = 0.0 if np.isinf(parts[0, 0]) else parts[0, 0]
    is_covered = ((parts[:, :1] <= places) & (places <= parts[:, 1:])).any(axis=0)
    rises = profile - profile.min()
    assert is_covered[rises < 2.706 - 0.1].all()
    assert not is_covered[rises > 2.706 + 0.1].any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_decay_that_fits_inside_the_first_bin_can_have_any_height():
    """Its counts are the height times the lifetime, which can be as short as it likes."""
    edges = np.linspace(0, 42.3, 31)
    truth = (
        models.Exponential1D(1723.4, -0.334)
        + models.Exponential1D(574.5, -1.67)
        + models.Const1D(3.46)
    )
    mean = truth((edges[1:] + edges[:-1]) / 2) * np.diff(edges)
    fitter = cg.PoissonFitter("lambda")
    start = (
        models.Exponential1D()
        + models.Exponential1D()
        + models.Const1D(bounds={"amplitude": (0, None)})
    )
    fitter(start, edges, np.random.default_rng(831976).poisson(mean), binned=True)
    fitted = cg.best_fit(fitter)
    quick = 0 if fitted.tau_0 > fitted.tau_1 else 1
    assert np.isnan(fitter.intervals()[f"amplitude_{quick}"].upper)


@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_a_moffat_that_may_be_a_gaussian_does_not_fit_its_own_rounding():
    """At α = 10¹⁶ the model is a staircase, whose steps fit the noise in these counts."""
    x, rng = np.arange(15) + 0.5, np.random.default_rng(948403)
    off = rng.poisson(7.76, x.size)
    counts = rng.poisson((models.Moffat1D(12.5, 0, 2.79, 2.47)(x) + 0.387) * 2 * x + 1.94)
    options = {"exposure": 2 * x, "background": off, "scale": 0.25}
    floor = models.Const1D(0.4, bounds={"amplitude": (0, None)})
    gaussian = cg.PoissonFitter("lambda")
    gaussian(models.Gaussian1D(10, 0, 2, fixed={"mean": True}) + floor, x, counts, **options)

    fitter = cg.PoissonFitter("lambda")
    moffat = models.Moffat1D(x_0=0, fixed={"x_0": True}, bounds={"gamma": (0, None)})
    fitter(moffat + floor, x, counts, **options)
    cg.best_fit(fitter)
    with pytest.warns(cg.ChiGammaWarning, match="upper end of gamma_0 failed"):
        found = fitter.intervals()
    assert cg.goodness(fitter).statval == approx(cg.goodness(gaussian).statval, abs=0.02)
    assert math.isnan(found["alpha_0"].upper)
