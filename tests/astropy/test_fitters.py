import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling import fitting, models
from astropy.modeling.optimizers import Simplex
from astropy.stats import sigma_clip
from astropy.utils.exceptions import AstropyUserWarning
from pytest import approx
from scipy import optimize, special
from sherpa.astro.data import DataPHA
from sherpa.data import Data1DInt
from sherpa.fit import Fit
from sherpa.models import Gauss1D, PowLaw1D
from sherpa.optmethods import NelderMead

import sherpa_chigamma as cg
from tests.helpers import EDGES, FOUR, paper_means, python

METHODS = ["trf", "lm", "simplex", "powell"]
X4 = np.arange(1.0, 5)
X = np.linspace(-5, 5, 60)
LINE = np.random.default_rng(9).poisson(2 + 12 * np.exp(-0.5 * (X - 0.5) ** 2))
COUNTS = np.random.default_rng(10).poisson(paper_means(100))


def line():
    return models.Gaussian1D(8, 0, 1.5) + models.Const1D(1)


def power_law():
    return models.PowerLaw1D(1, 1, 1, fixed={"x_0": True})


def by_scipy(function, start, counts=LINE):
    """The minimum of χ²_γ, with nothing of ours."""
    target, sigma = counts + (counts > 0), np.sqrt(counts + 1.0)
    found = optimize.least_squares(lambda p: (function(*p) - target) / sigma, start, ftol=1e-14)
    return found.x


def gauss(a, mean, width, level):
    return a * np.exp(-0.5 * ((X - mean) / width) ** 2) + level


@pytest.mark.slow
@pytest.mark.parametrize(
    "first",
    [
        "import astropy.modeling",
        "import sherpa_chigamma as cg; cg.Chi2GammaFitter",
        "import sherpa_chigamma as cg; cg.PowerLawCounts1D",
        "import sherpa_chigamma.astropy.fitters",
    ],
)
def test_astropy_lists_the_fitters_whichever_is_imported_first(first):
    done = python(f"""
        {first}
        from astropy.modeling.fitting import Chi2GammaFitter, Fitter, PoissonFitter
        import sherpa_chigamma as cg
        print(Chi2GammaFitter is cg.Chi2GammaFitter, issubclass(PoissonFitter, Fitter))
    """)
    assert (done.stdout, done.stderr) == ("True True\n", "")


@pytest.mark.parametrize("method", [*METHODS, "linear"])
def test_a_constant_is_the_weighted_mean_and_its_error_is_not_rescaled(method):
    fitter = cg.Chi2GammaFitter(method, calc_uncertainties=True, covariance="curvature")
    fitted = fitter(models.Const1D(0), X4, FOUR)
    assert (fitted.amplitude.value, fitted.stds["amplitude"]) == approx((1.5, 0.7071), abs=1e-4)
    info = fitter.fit_info
    assert (info["statval"], info.dof, info.success) == (approx(6.5), 3, True)
    assert info["param_cov"] == approx(fitted.cov_matrix.cov_matrix)


def test_the_default_covariance_is_calibrated():
    fitted = cg.Chi2GammaFitter(calc_uncertainties=True)(models.Const1D(), X4, FOUR)
    assert fitted.stds["amplitude"] == approx(cg.weighted_mean_error(FOUR), rel=1e-5)
    assert cg.Chi2GammaFitter()(fitted, X4, [1, 1, 1, 1]).stds is None  # no stale errors


@pytest.mark.parametrize("method", METHODS)
def test_a_compound_model(method):
    model = line()
    fitted = cg.Chi2GammaFitter(method)(model, X, LINE)
    assert fitted.parameters == approx(by_scipy(gauss, [8, 0, 1.5, 1]), rel=1e-4)
    assert model.parameters.tolist() == [8, 0, 1.5, 1]


@pytest.mark.parametrize("method", METHODS)
def test_fixed_and_tied_parameters(method):
    model = line()
    model.mean_0.fixed = True
    model.amplitude_1.tied = lambda m: m.amplitude_0 / 4
    a, width = by_scipy(lambda a, width: gauss(a, 0, width, a / 4), [8, 1.5])
    fitted = cg.Chi2GammaFitter(method, calc_uncertainties=True)(model, X, LINE)
    assert fitted.parameters == approx([a, 0, width, a / 4], rel=1e-4)
    assert fitted.stds.param_names == ["amplitude_0", "stddev_0"]


@pytest.mark.parametrize("method", ["trf", "simplex", "powell"])
def test_a_bound_holds_and_is_named(method):
    model = line()
    model.mean_0.bounds = (-1, 0.1)
    with pytest.warns(cg.ChiGammaWarning, match="mean_0 is at its bound"):
        fitted = cg.Chi2GammaFitter(method, calc_uncertainties=True)(model, X, LINE)
    a, width, level = by_scipy(lambda a, width, level: gauss(a, 0.1, width, level), [8, 1.5, 1])
    assert fitted.parameters == approx([a, 0.1, width, level], rel=2e-4)
    assert fitted.stds["mean_0"] is None


@pytest.mark.parametrize("method", ["lm", "linear"])
def test_a_method_that_cannot_hold_a_bound_says_so(method):
    with pytest.raises(fitting.UnsupportedConstraintError, match="bounds of amplitude"):
        cg.Chi2GammaFitter(method)(models.Const1D(3, bounds={"amplitude": (2, 9)}), X4, FOUR)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-10, 1e18])
def test_parameters_of_any_size(method, unit):
    model = models.Gaussian1D(8, 20 * unit, 1.5 * unit) + models.Const1D(1)
    fitted = cg.Chi2GammaFitter(method)(model, (X + 20) * unit, LINE)
    expected = (by_scipy(gauss, [8, 0, 1.5, 1]) + np.array([0, 20, 0, 0])) * [1, unit, unit, 1]
    assert fitted.parameters == approx(expected, rel=2e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("refine", [False, True])
def test_astropy_and_sherpa_agree(method, refine):
    fit = Fit(Data1DInt("", EDGES[:-1], EDGES[1:], COUNTS), PowLaw1D(), cg.Chi2Gamma())
    gamma, ampl = (cg.refine(fit) if refine else fit.fit()).parvals
    fitter = cg.Chi2GammaFitter(method, calc_uncertainties=True, refine=refine)
    fitted = fitter(power_law(), EDGES, COUNTS, binned=True)
    assert type(fitted) is models.PowerLaw1D
    assert fitted.parameters == approx([ampl, 1, gamma], rel=1e-4)
    assert fitted.stds.stds[::-1] == approx(cg.calibrated_errors(fit).errors, rel=1e-3)
    assert fitter.goodness().pvalue == approx(cg.goodness(fit).pvalue, abs=0.03)


TERMS = {
    "neyman": lambda n, m: (n - m) ** 2 / np.maximum(n, 1),
    "pearson": lambda n, m: (n - m) ** 2 / m,
    "lambda": lambda n, m: 2 * (m - n + special.xlogy(n, n / m)),
    "cash": lambda n, m: 2 * (m - n * np.log(m)),
}


@pytest.mark.parametrize(
    ("statistic", "method"),
    [(s, m) for s in TERMS for m in ("lm", "powell") if (s, m) != ("cash", "lm")],
)
def test_the_other_statistics(statistic, method):
    expected = optimize.minimize(
        lambda p: TERMS[statistic](COUNTS, paper_means(*p)).sum(),
        [100, 2.1],
        method="Nelder-Mead",
        tol=1e-9,
    )
    fitter = cg.PoissonFitter(statistic, method, calc_uncertainties=True)
    fitted = fitter(cg.PowerLawCounts1D(130, 0), EDGES, COUNTS)
    assert fitted.parameters == approx(expected.x, rel=1e-4)
    assert fitter.fit_info.statval == approx(expected.fun)
    if statistic in ("lambda", "cash"):
        assert fitted.stds["total"] == approx(np.sqrt(COUNTS.sum()), rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cg.PoissonFitter("cash", "lm"), "no residuals"),
        (lambda: cg.PoissonFitter("pearson", "linear"), "not linear"),
        (lambda: cg.PoissonFitter("neyman", refine=True), "need the statistic 'gamma'"),
        (lambda: cg.PoissonFitter("chi2"), "Unknown statistic"),
        (lambda: cg.Chi2GammaFitter("newton"), "Unknown method"),
        (lambda: cg.Chi2GammaFitter().goodness(), "no fit"),
        (lambda: cg.PoissonFitter("cash", "powell")(line(), X, LINE, background=LINE), "Only"),
        (lambda: cg.Chi2GammaFitter()(line(), X4, [1, 2, -3, 4]), "bin 2 .* negative"),
        (lambda: cg.Chi2GammaFitter()(line(), X4, [1, 2.5, 3, 4]), "bin 1 .* fractional"),
        (lambda: cg.Chi2GammaFitter()(line(), X4, FOUR, weights=[1, -1, 1, 1]), "negative"),
        (lambda: cg.Chi2GammaFitter()(line(), X, FOUR), "shapes differ"),
        (lambda: cg.Chi2GammaFitter()(line(), X4, FOUR, binned=True), "need 5 edges"),
        (lambda: cg.Chi2GammaFitter()(line(), X4, FOUR * u.ct / u.s), "raw counts"),
        (lambda: cg.Chi2GammaFitter()(models.Gaussian2D(), X4, FOUR), "2-D"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_that_did_not_converge_warns(method):
    fitter = cg.Chi2GammaFitter(method)
    with pytest.warns(AstropyUserWarning, match="did not converge"):
        fitter(line(), X, LINE, maxiter=2)
    assert not fitter.fit_info.success


@pytest.mark.parametrize("method", ["trf", "powell", "linear"])
def test_background_weights_and_masks(method):
    def level(counts=FOUR, x=X4, **arguments):
        return cg.Chi2GammaFitter(method)(models.Const1D(), x, counts, **arguments).amplitude.value

    d, v = np.array([-0.6, 1.8, 0.490385, 4.831104]), np.array([1.5, 2.25, 4.25, 6.75])
    assert level(background=[1, 0, 4, 2], scale=0.5) == approx(np.average(d, weights=1 / v), 1e-5)
    assert level(weights=[1, 1, 0.5, 0]) == approx((1 + 0.25) / (1 + 1 / 2 + 0.25 / 3))
    assert level(np.ma.masked_invalid([*FOUR, np.nan]), np.arange(5)) == approx(1.5)
    assert level([*FOUR, 70], np.ma.masked_equal(np.arange(5), 4)) == approx(1.5)
    with pytest.warns(cg.ChiGammaWarning, match="not finite"):
        assert level([*FOUR, np.nan], np.arange(5), filter_non_finite=True) == approx(1.5)


def test_a_model_may_be_infinite_in_a_masked_bin():
    counts = np.ma.array([0, 39, 19, 9], mask=[1, 0, 0, 0])
    fitted = cg.Chi2GammaFitter(calc_uncertainties=True)(power_law(), [0, 1, 2, 4], counts)
    assert fitted.parameters == approx([40, 1, 1], rel=1e-5)
    with pytest.raises(fitting.NonFiniteValueError, match="bin 0"):
        cg.Chi2GammaFitter()(power_law(), [0, 1, 2, 4], counts.data)


def test_inplace_and_a_later_change_to_the_model():
    model, fitter = line(), cg.Chi2GammaFitter()
    assert fitter(model, X, LINE, inplace=True) is model
    assert model.parameters == approx(by_scipy(gauss, [8, 0, 1.5, 1]), rel=1e-4)
    before = fitter.goodness()
    model.amplitude_0 = 500
    assert fitter.goodness() == before


@pytest.mark.parametrize("inplace", [False, True])
def test_units(inplace):
    model = models.Gaussian1D(8 * u.ct, 0 * u.eV, 1500 * u.eV) + models.Const1D(1 * u.ct)
    fitter = cg.Chi2GammaFitter(calc_uncertainties=True)
    plain = fitter(line(), X, LINE)
    fitted = fitter(model, X * u.keV, LINE * u.ct, inplace=inplace)
    assert (fitted is model) == inplace
    assert fitted(X * u.keV).to_value(u.ct) == approx(plain(X), rel=1e-4)
    error = fitted.stds["mean_0"] * fitted.mean_0.unit
    assert error.to_value(u.keV) == approx(plain.stds["mean_0"], rel=1e-3)


@pytest.mark.parametrize("x_0", [1 * u.keV, 1000 * u.eV])
def test_a_binned_model_is_a_density_in_its_units(x_0):
    plain = cg.Chi2GammaFitter()(power_law(), EDGES, COUNTS, binned=True)
    model = models.PowerLaw1D(1 * u.ct / u.keV, x_0, 1, fixed={"x_0": True})
    fitted = cg.Chi2GammaFitter()(model, EDGES * u.keV, COUNTS * u.ct, binned=True)
    assert fitted(0.3 * u.keV).to_value(u.ct / u.keV) == approx(plain(0.3), rel=1e-5)
    counted = cg.Chi2GammaFitter()(cg.PowerLawCounts1D(90 * u.ct, 1), EDGES * u.keV, COUNTS * u.ct)
    assert (counted.total.unit, counted.alpha.value) == (u.ct, approx(plain.alpha.value, rel=1e-5))


@pytest.mark.parametrize("method", ["trf", "lm", "powell"])
def test_a_star_on_an_image(method):
    y, x = np.mgrid[:15, :17]

    def star(a, x0, y0, level):
        return (a * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / 8) + level).ravel()

    image = np.random.default_rng(11).poisson(star(6, 8.3, 6.8, 0.5)).reshape(x.shape)
    fixed = dict.fromkeys(("x_stddev", "y_stddev", "theta"), True)
    model = models.Gaussian2D(3, 8, 7, 2, 2, fixed=fixed) + models.Const2D(1)
    fitted = cg.Chi2GammaFitter(method)(model, x, y, image)
    expected = by_scipy(star, [3, 8, 7, 1], image.ravel())
    assert fitted.parameters[[0, 1, 2, 6]] == approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: models.Polynomial1D(2, n_models=2),
        lambda: models.Chebyshev1D(2, n_models=2, model_set_axis=1),
        lambda: models.Polynomial1D(2, c1=[1, 1], fixed={"c1": True}, n_models=2),
    ],
)
def test_model_sets_match_astropys_linear_fitter(make):
    counts = np.stack([LINE, LINE[::-1] + 3], axis=make().model_set_axis)
    data, weights = counts + (counts > 0), 1 / np.sqrt(counts + 1)
    expected = fitting.LinearLSQFitter()(make(), X, data, weights=weights)
    fitter = cg.Chi2GammaFitter("linear", calc_uncertainties=True)
    fitted = fitter(make(), X, counts)
    assert fitted.parameters == approx(expected.parameters)
    assert len(fitted.stds) == len(fitter.goodness()) == 2


def test_a_2d_polynomial_matches_astropys_linear_fitter():
    y, x = np.mgrid[:6, :10]
    counts = LINE.reshape(x.shape)
    data, weights = counts + (counts > 0), 1 / np.sqrt(counts + 1)
    expected = fitting.LinearLSQFitter()(models.Legendre2D(1, 2), x, y, data, weights=weights)
    fitted = cg.Chi2GammaFitter("linear")(models.Legendre2D(1, 2), x, y, counts)
    assert fitted.parameters == approx(expected.parameters)


@pytest.mark.parametrize("sets", [1, 2])
def test_outlier_removal(sets):
    counts = np.random.default_rng(12).poisson(3.3, (sets, 60))
    counts[:, 7] = 400
    fitter = fitting.FittingWithOutlierRemoval(cg.Chi2GammaFitter("linear"), sigma_clip, sigma=5)
    model = models.Polynomial1D(0, n_models=2) if sets == 2 else models.Const1D()
    fitted, mask = fitter(model, X, counts.squeeze())
    assert np.argwhere(mask)[:, -1].tolist() == [7] * sets
    assert fitted.parameters == approx(cg.weighted_mean(np.delete(counts, 7, axis=1), axis=1))


@pytest.mark.parametrize(
    "scheduler", ["synchronous", "threads", pytest.param("processes", marks=pytest.mark.slow)]
)
def test_a_cube_with_parallel_fit_dask(scheduler):
    cube = np.random.default_rng(13).poisson(gauss(12, 0.5, 1, 2), (2, 2, 60))
    fitted = fitting.parallel_fit_dask(
        model=line(),
        fitter=cg.Chi2GammaFitter(),
        data=cube,
        fitting_axes=2,
        world=(X,),
        scheduler=scheduler,
        chunk_n_max=120,
    )
    expected = [by_scipy(gauss, [8, 0, 1.5, 1], each)[1] for each in cube.reshape(4, 60)]
    assert fitted.mean_0.value.ravel() == approx(expected, abs=2e-4)


def test_a_used_fitter_can_be_pickled():
    fitter = cg.Chi2GammaFitter()
    fitter(power_law(), EDGES, COUNTS, binned=True)
    assert pickle.loads(pickle.dumps(fitter)).goodness() == fitter.goodness()


def test_the_statistic_in_anyones_fitter():
    class Mine(fitting.Fitter):
        def __init__(self):
            super().__init__(Simplex, cg.chi2gamma_statistic)

        def __call__(self, model, x, y):
            return self._opt_method(self.objective_function, [1.0], (model, None, x, y))[0]

    assert Mine()(models.Const1D(), X4, FOUR) == approx([1.5], abs=1e-5)
    found = cg.chi2gamma_statistic(FOUR, models.Const1D(2), [1, 1, 0.5, 0], X4)
    assert found == approx(4.083333, abs=1e-6)


@pytest.mark.parametrize(("bounds", "width"), [((100, 2000), None), ((None, 600), 0.6)])
def test_bounds_are_converted_with_their_parameter(bounds, width):
    peak = models.Gaussian1D(8 * u.ct, 0 * u.keV, 500 * u.eV, bounds={"stddev": bounds})
    fitted = cg.Chi2GammaFitter()(peak + models.Const1D(1 * u.ct), X * u.keV, LINE * u.ct)
    expected = width or by_scipy(gauss, [8, 0, 1.5, 1])[2]
    assert fitted.stddev_0.quantity.to_value(u.keV) == approx(expected, rel=1e-4)
    assert peak.stddev.bounds[1] == bounds[1]


def test_a_start_outside_the_bounds_warns():
    with pytest.warns(cg.ChiGammaWarning, match="amplitude starts outside"):
        fitted = cg.Chi2GammaFitter()(models.Const1D(9, bounds={"amplitude": (0, 2)}), X4, FOUR)
    assert fitted.amplitude.value == approx(1.5)


def test_lambda_subtracts_a_background_as_in_sherpa():
    sky = np.random.default_rng(26).poisson(3, X.size)
    data = DataPHA("", np.arange(1, 61), LINE, backscal=1)
    data.set_background(DataPHA("", data.channel, sky, backscal=2))
    data.subtract()
    fit = Fit(data, Gauss1D(), cg.Chi2Lambda(), NelderMead())
    fit.model.thawedpars = [10, 30, 10]
    fwhm, pos, ampl = fit.fit().parvals
    fitter = cg.PoissonFitter("lambda", calc_uncertainties=True)
    fitted = fitter(models.Gaussian1D(1, 30, 3), data.channel, LINE, background=sky, scale=0.5)
    assert fitted.parameters == approx([ampl, pos, fwhm / 2.35482], rel=1e-3)
    assert fitted.stds["mean"] == approx(cg.calibrated_errors(fit).errors[1], rel=1e-2)
    assert fitter.goodness().statval == approx(fit.calc_stat(), abs=1e-3)


@pytest.mark.parametrize("statistic", ["gamma", "lambda"])
@pytest.mark.parametrize("repeats", [1, 4])
def test_the_order_of_the_rows_changes_nothing(statistic, repeats):
    rng, x, found = np.random.default_rng(27), np.arange(400) // repeats, []
    sky = np.linspace(1, 0.1, 400)
    counts, background = rng.poisson([0.5 + sky, sky])
    for order in (np.arange(400), rng.permutation(400)):
        fitter = cg.PoissonFitter(statistic, calc_uncertainties=True)
        fitted = fitter(models.Const1D(), x[order], counts[order], background=background[order])
        found.append((fitted.amplitude.value, fitted.stds["amplitude"], fitter.goodness().pvalue))
    assert found[1] == approx(found[0], rel=1e-4)
