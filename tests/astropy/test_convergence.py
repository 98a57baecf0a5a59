"""What "converged" promises, whatever the method, the start, the origin and the unit."""

import warnings

import numpy as np
import pytest
from astropy.modeling import fitting, models
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize

import sherpa_chigamma as cg

METHODS = ["trf", "lm", "simplex", "powell"]
X = np.arange(60.0)

# Each takes two heights, a centre and a width in units of x, a slope, and that unit.
PEAKS = {
    "Gaussian1D": lambda a, b, c, w, s, u: models.Gaussian1D(a, c, w) + models.Const1D(b),
    "Lorentz1D": lambda a, b, c, w, s, u: models.Lorentz1D(a, c, 2 * w) + models.Const1D(b),
    "Moffat1D": lambda a, b, c, w, s, u: (
        models.Moffat1D(a, c, w, 2, fixed={"alpha": True}) + models.Const1D(b)
    ),
}
STOCK = PEAKS | {
    "PowerLaw1D": lambda a, b, c, w, s, u: models.PowerLaw1D(a, 9 * u, s, fixed={"x_0": True}),
    "BrokenPowerLaw1D": lambda a, b, c, w, s, u: models.BrokenPowerLaw1D(a, c, s / 3, s + 1),
    "Exponential1D": lambda a, b, c, w, s, u: models.Exponential1D(a, -4 * w) + models.Const1D(b),
    "Trapezoid1D": lambda a, b, c, w, s, u: models.Trapezoid1D(a, c, w, a / w) + models.Const1D(b),
}
SEEDS = st.integers(0, 2**32)


def trial(kind, seed, roughness=1.0, origin=0.0, unit=1.0):
    """x, counts from a random model, and a start that is far from it."""
    rng, x = np.random.default_rng(seed), X + 1
    a = 10 ** rng.uniform(1.5, 3.5)
    truth = np.array([a, a * rng.uniform(0.02, 0.5), *rng.uniform([20, 3, 0.5], [40, 7, 2])])
    counts = rng.poisson(STOCK[kind](*truth, 1)(x))
    a, b, c, w, s = truth * 10 ** (roughness * rng.uniform(-1, 0.5, 5) * [3, 3, 0.08, 0.4, 0.3])
    return (x + origin) * unit, counts, STOCK[kind](a, b, (c + origin) * unit, w * unit, s, unit)


def heard(fitter, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = fitter(*arguments, **options)
    return fitted, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=10)
@given(st.sampled_from(list(STOCK)), SEEDS)
def test_success_means_a_minimum(method, kind, seed):
    x, counts, start = trial(kind, seed)
    fitter = cg.Chi2GammaFitter(method)
    fitted, said = heard(fitter, start, x, counts)
    if not fitter.fit_info.success:
        assert "did not converge" in said
    elif said:
        assert any(name in said for name in start.param_names)
    else:
        best, free = fitted.parameters, np.array([not f for f in fitted.fixed.values()])

        def statistic(z):
            model = fitted.evaluate(x, *(best * (1 + free * z)))
            return np.sum((counts + (counts > 0) - model) ** 2 / (counts + 1))

        assert statistic(0) == approx(fitter.fit_info.statval)
        near = [(-1e-3, 1e-3)] * best.size
        assert optimize.minimize(statistic, 0 * best, bounds=near).fun > statistic(0) - 0.02


@pytest.mark.parametrize(
    ("method", "theirs"), [("trf", fitting.TRFLSQFitter), ("lm", fitting.LMLSQFitter)]
)
@settings(max_examples=20)
@given(st.sampled_from(list(STOCK)), SEEDS)
def test_no_worse_than_astropys_own_fitter(method, theirs, kind, seed):
    x, counts, start = trial(kind, seed)
    values, sigma = cg.transform(counts)
    ours = heard(cg.Chi2GammaFitter(method), start, x, counts)[0]
    try:
        other = heard(theirs(), start, x, values, weights=1 / sigma)[0]
    except fitting.NonFiniteValueError:
        other = start
    assert cg.chi2gamma(counts, ours(x)) <= cg.chi2gamma(counts, other(x)) + 0.011


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=6)
@given(
    st.sampled_from(
        [(kind, 0, u) for kind in [*PEAKS, "PowerLaw1D", "Exponential1D"] for u in (1e-15, 1e15)]
        + [(kind, *frame) for kind in PEAKS for frame in ((2460000, 1), (7e12, 1e-4))]
    ),
    SEEDS,
)
def test_the_origin_and_the_unit_change_nothing(method, change, seed):
    kind, *frame = change
    found = []
    for origin, unit in ((0, 1), frame):
        x, counts, start = trial(kind, seed, 0.5, origin, unit)
        fitted = cg.Chi2GammaFitter(method, calc_uncertainties=True)(start, x, counts)
        names = fitted.stds.param_names
        in_x = np.array(
            [name.startswith(("mean", "x_", "std", "fwhm", "gam", "tau")) for name in names]
        )
        found.append((fitted(x), np.array(fitted.stds.stds) / np.where(in_x, unit, 1)))
    assert np.abs((found[1][0] - found[0][0]) / np.sqrt(counts + 1)).max() < 0.1
    assert found[1][1] == approx(found[0][1], rel=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("amplitude", [1, 1e-14])
def test_a_bright_line_is_not_lost_from_a_faint_start(method, amplitude):
    truth = models.Gaussian1D(1000, 30, 4) + models.Const1D(100)
    counts = np.random.default_rng(0).poisson(truth(X))
    values, sigma = cg.transform(counts)
    expected = fitting.TRFLSQFitter()(truth, X, values, weights=1 / sigma).parameters
    start = models.Gaussian1D(amplitude, 29, 3) + models.Const1D(1)
    assert cg.Chi2GammaFitter(method)(start, X, counts).parameters == approx(expected, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_parameters_with_no_effect_are_named(method):
    counts = np.random.default_rng(1).poisson(5 + 40 * (np.abs(X - 30) < 5))
    fitter = cg.Chi2GammaFitter(method)
    with pytest.warns(cg.ChiGammaWarning, match="amplitude_0, mean_0, stddev_0.* no effect"):
        fitter(models.Gaussian1D() + models.Const1D(), X + 1000, counts)
    assert not fitter.fit_info.success
    with pytest.warns(cg.ChiGammaWarning, match="x_0_0, width_0 have no effect"):
        fitter(models.Box1D(30, 30.2, 3) + models.Const1D(), X, counts)


@pytest.mark.parametrize("method", METHODS)
def test_pearson_from_a_line_that_is_too_narrow(method):
    truth = models.Gaussian1D(20, 30, 4)
    counts = np.random.default_rng(2).poisson(truth(X))
    expected = optimize.minimize(
        lambda p: np.sum((counts - truth.evaluate(X, *p)) ** 2 / truth.evaluate(X, *p)),
        truth.parameters,
        method="Nelder-Mead",
    )
    fitted = cg.PoissonFitter("pearson", method)(models.Gaussian1D(10, 25, 0.7), X, counts)
    assert fitted.parameters == approx(expected.x, rel=1e-3)


@pytest.mark.parametrize("method", [*METHODS, "linear"])
@pytest.mark.parametrize("origin", [2460000, 7e8])
def test_a_trend_in_julian_dates_or_mission_seconds(method, origin):
    t = np.linspace(0, 10, 60)
    counts = np.random.default_rng(3).poisson(5 + t)
    values, sigma = cg.transform(counts)
    fitter = cg.Chi2GammaFitter(method, calc_uncertainties=True)
    near, far = (fitter(models.Linear1D(0, 5), t + each, counts) for each in (0, origin))
    assert far.slope.value == approx(np.polyfit(t, values, 1, w=1 / sigma)[0], rel=2e-3)
    assert far.stds["slope"] == approx(near.stds["slope"], rel=1e-3)
    assert fitter.goodness().expected == approx(58, abs=4)


def test_lm_takes_the_bounds_that_a_model_gives_itself():
    y, x = np.mgrid[:20, :20]
    counts = np.rint(models.Gaussian2D(1e4, 9, 10, 2, 3, 0.3)(x, y))
    fitted = cg.Chi2GammaFitter("lm")(models.Gaussian2D(5e3, 8, 9, 1.5, 2.5), x, y, counts)
    assert fitted.parameters == approx([1e4, 9, 10, 2, 3, 0.3], rel=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("maxiter", [1, 4, 11, 40])
def test_maxiter_holds_for_the_whole_fit(method, refine, maxiter):
    x, counts, start = trial("Gaussian1D", 4)
    fitter = cg.Chi2GammaFitter(method, refine=refine)
    heard(fitter, start, x, counts, maxiter=maxiter)
    assert fitter.fit_info.nfev <= maxiter


def test_fit_info_is_of_the_whole_of_the_last_call():
    x, counts, start = trial("Gaussian1D", 5)
    plain, refined = cg.Chi2GammaFitter(), cg.Chi2GammaFitter(refine=True)
    plain(start, x, counts), refined(start, x, counts)
    assert refined.fit_info.nfev > plain.fit_info.nfev
    assert plain.fit_info.success
    with pytest.raises(ValueError, match="negative"):
        plain(start, x, -counts)
    assert not plain.fit_info.success


def test_an_error_over_which_the_model_is_not_linear_is_called_rough():
    x = np.geomspace(1e9, 1e10, 20)
    counts = np.random.default_rng(6).poisson(30 * (x / 1e9) ** -2.0)
    fitter = cg.Chi2GammaFitter(calc_uncertainties=True)
    fitter(models.PowerLaw1D(10, 1e9, 2, fixed={"x_0": True}), x, counts)
    with pytest.warns(cg.ChiGammaWarning, match="far from linear over the error of amplitude"):
        fitter(models.PowerLaw1D(1e19, 1, 2, fixed={"x_0": True}), x, counts)
