"""Our fitters inside photutils, specutils and astropy's own tools."""

import inspect
import pickle
import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling import fitting, models
from astropy.nddata import NDData, StdDevUncertainty
from astropy.table import Column, Table
from photutils.psf import CircularGaussianPRF, PSFPhotometry, SourceGrouper
from photutils.utils import calc_total_error
from pytest import approx

import sherpa_chigamma as cg
from harness import stars

X = np.arange(60.0)
RNG = np.random.default_rng(14)
LINE = RNG.poisson(models.Gaussian1D(12, 30, 4)(X) + 1.5)
FAINT = RNG.poisson(0.15, 60).clip(0, 1)
ROWS, COLUMNS = np.indices((21, 21))
STAR = CircularGaussianPRF(flux=100, fwhm=3)(COLUMNS - 10.2, ROWS - 9.9)
LEFT_OUT = {"expected_warning": cg.ChiGammaWarning, "match": "left out"}


def line():
    return models.Gaussian1D(5, 28, 3) + models.Const1D(1)


def level(counts, fitter=None, **options):
    return (fitter or cg.Chi2GammaFitter())(models.Const1D(), X, counts, **options).amplitude.value


def measure(image, fitter, error=None, start=None, **options):
    run = PSFPhotometry(CircularGaussianPRF(fwhm=3), 9, fitter=fitter, aperture_radius=4, **options)
    return run(image, error=error, init_params=Table({"x": [10], "y": [10]} | (start or {})))[0]


ERRORS = {
    "root": lambda n: np.sqrt(n),
    "floor": lambda n: np.sqrt(np.maximum(n, 1)),
    "offset": lambda n: np.sqrt(n + 0.5),
    "gain": lambda n: np.sqrt(n / 2.7 + 9).astype(np.float32),
    "less a sky": lambda n: calc_total_error(n - 2.0, np.full(n.shape, 1.4), 1.0),
    "Gehrels": lambda n: 1 + np.sqrt(n + 0.75),
}


@pytest.mark.parametrize("kind", ERRORS)
@pytest.mark.parametrize("counts", [LINE, FAINT], ids=["line", "zeros and ones"])
def test_the_counts_own_errors_are_left_out_with_one_warning(kind, counts):
    with np.errstate(divide="ignore"):
        weights = 1 / ERRORS[kind](counts)
    weights[:5], fitter = 0, cg.Chi2GammaFitter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = [level(counts, fitter, weights=weights) for _ in range(2)]
    assert found == approx([cg.weighted_mean(counts[5:])] * 2, rel=1e-5)
    assert len(caught) == (np.ptp(weights[5:]) != 0)


def test_the_errors_of_net_counts_are_left_out_too():
    options = {"background": LINE[::-1] // 2, "scale": 0.5}
    with pytest.warns(**LEFT_OUT):
        found = level(LINE, weights=(LINE + 0.25 * options["background"] + 1) ** -0.5, **options)
    assert found == approx(level(LINE, **options))


def test_weights_that_only_look_like_errors_are_applied_with_a_warning():
    weights = (LINE + 1 + X / 30) ** -0.5
    with pytest.warns(cg.ChiGammaWarning, match="they are applied"):
        assert level(LINE, weights=weights) == approx(cg.weighted_mean(LINE, weights=weights**2))


@pytest.mark.parametrize(
    "weights", [np.where(abs(X - 30) < 6, 0.5, 1), 1 + np.sin(X) ** 2, 0 * X + 3]
)
def test_real_weights_are_applied_in_silence(weights):
    assert level(LINE, weights=weights) == approx(cg.weighted_mean(LINE, weights=weights**2))


def test_photutils_with_an_error_image():
    image = np.random.default_rng(3).poisson(STAR + 2).astype(float)
    error = calc_total_error(image, np.full(image.shape, 0.5), 1.0)
    plain = measure(image, cg.Chi2GammaFitter(sky=2))
    with pytest.warns(**LEFT_OUT):
        row = measure(image, cg.Chi2GammaFitter(sky=2), error)
    assert (row["flux_fit"], row["flux_err"]) == approx((plain["flux_fit"], plain["flux_err"]))
    assert (row["flux_fit"], row["flux_err"]) == approx((100, 14), abs=25, rel=0)
    fitted = CircularGaussianPRF(flux=row["flux_fit"], fwhm=3)(
        COLUMNS - row["x_fit"], ROWS - row["y_fit"]
    )
    residuals = (image - 2 - fitted)[6:15, 6:15] / row["flux_fit"]
    for each in (row, plain):
        assert (each["qfit"], each["cfit"]) == approx(
            (np.abs(residuals).sum(), residuals[4, 4]), rel=1e-4
        )
        assert each["flags"] == 0
    with pytest.raises(ValueError, match="sky="):
        measure(image, cg.Chi2GammaFitter(), start={"local_bkg": [2.0]})


def test_the_pixels_that_grouped_stars_share_count_once():
    psf, stars = (
        CircularGaussianPRF(fwhm=3),
        Table({"x": [8, 12], "y": [10, 10], "flux": [200, 400]}),
    )
    both = CircularGaussianPRF(flux=200, x_0=8, y_0=10, fwhm=3) + CircularGaussianPRF(
        flux=400, x_0=12, y_0=10, fwhm=3
    )
    image, fitter = (
        np.random.default_rng(0).poisson(both(COLUMNS, ROWS) + 2),
        cg.Chi2GammaFitter(sky=2),
    )
    rows = PSFPhotometry(psf, 9, fitter=fitter, grouper=SourceGrouper(8))(image, init_params=stars)
    assert fitter.fit_info.fun.size == 2 * 81
    region = np.s_[6:15, 4:17]
    direct = fitter(both, COLUMNS[region], ROWS[region], image[region])
    assert list(rows["flux_fit"]) == approx([direct.flux_0.value, direct.flux_1.value], rel=1e-3)
    assert list(rows["flux_err"]) == approx(
        np.diag(fitter.fit_info.param_cov)[::3] ** 0.5, rel=1e-3
    )


@pytest.mark.filterwarnings("ignore:One or more fit")
def test_photutils_limits_the_evaluations_and_flags_a_fit_that_ran_out():
    fitter, image = cg.Chi2GammaFitter(), np.rint(STAR * 100)
    assert measure(image, fitter, start={"flux": [1.0]}, fitter_maxiters=2)["flags"] & 8
    assert (fitter.fit_info.status, fitter.fit_info.nfev <= 2) == (0, True)


def test_photometry_has_no_bias_where_the_default_fitter_has():
    found = stars.simulate((stars.Case(200, 1), 0, 50), ["χ²_γ", "Default"])
    flux, error, _ = found["χ²_γ"].T
    assert np.median(flux) == approx(200, abs=10)
    assert np.mean(np.abs(flux - 200) <= error) == approx(0.68, abs=0.2)
    assert np.median(found["Default"][:, 0]) < 190


@pytest.mark.filterwarnings("ignore:Model is linear")
def test_specutils_with_uncertainties():
    import specutils
    from specutils.fitting import fit_lines

    kind = getattr(specutils, "Spectrum", None) or specutils.Spectrum1D
    errors = StdDevUncertainty(np.sqrt(LINE + 0.5))
    spectrum = kind(flux=LINE * u.ct, spectral_axis=(X + 1) * u.AA, uncertainty=errors)
    with pytest.warns(**LEFT_OUT):
        fitted = fit_lines(spectrum, models.Const1D(), cg.Chi2GammaFitter(), weights="unc")
    assert fitted(1 * u.AA).value == approx(cg.weighted_mean(LINE), rel=1e-5)


def test_parallel_fit_dask_with_an_nddata():
    counts = np.random.default_rng(0).poisson(2, (60, 3))
    fitted = fitting.parallel_fit_dask(
        model=models.Const1D(),
        fitter=cg.Chi2GammaFitter(),
        data=NDData(counts, StdDevUncertainty(np.sqrt(counts + 1))),
        fitting_axes=0,
        scheduler="synchronous",
    )
    assert fitted.amplitude.value == approx(cg.weighted_mean(counts, axis=0), rel=1e-5)


@pytest.mark.parametrize("method", ["trf", "powell", "linear"])
def test_exposure_and_sky(method):
    exposure = np.r_[0, 1 + np.arange(59) % 4]
    d, v = (LINE + (LINE > 0))[1:], LINE[1:] + 1
    best = np.sum((d - 0.5) * exposure[1:] / v) / np.sum(exposure[1:] ** 2 / v)
    fitter = cg.Chi2GammaFitter(method, sky=0.5)
    assert level(LINE, fitter, exposure=exposure) == approx(best, rel=1e-4)
    binned = fitter(models.Const1D(), 2 * np.arange(61), LINE, exposure=exposure, binned=True)
    assert binned.amplitude.value == approx(best / 2, rel=1e-4)


def test_an_exposure_with_a_unit_makes_the_model_a_rate():
    start, fitter = (
        models.Const1D(1 * u.ct / u.ks),
        cg.PoissonFitter("lambda", calc_uncertainties=True),
    )
    fitted = fitter(start, X * u.s, LINE * u.ct, exposure=(X + 1) * u.s, inplace=True)
    rate = 1000 * LINE.sum() / (X + 1).sum()
    assert (fitted.amplitude.value, fitted.amplitude.std) == approx(
        (rate, rate / LINE.sum() ** 0.5), rel=1e-4
    )
    for options in ({"exposure": -X}, {"exposure": X[1:]}):
        with pytest.raises(ValueError, match="exposure"):
            level(LINE, **options)
    for sky in (-1, np.nan, [1, 2], 1 * u.ct / u.s):
        with pytest.raises(ValueError, match="sky"):
            cg.Chi2GammaFitter(sky=sky)


def test_the_signature_and_fit_info_are_astropys():
    ours, theirs = cg.Chi2GammaFitter(), fitting.TRFLSQFitter()
    names = [list(inspect.signature(each.__call__).parameters) for each in (ours, theirs)]
    assert names[0][:10] == names[1][:10]
    start = line()
    start.stddev_0.max = 3.5
    fitted = ours(start, X, LINE, epsilon=1e-7)
    values, sigma = cg.transform(LINE)
    theirs(start, X, values, weights=1 / sigma, acc=1e-12)
    info, expected = ours.fit_info, theirs.fit_info
    assert set(expected) <= set(info)
    assert info.fun == approx(fitted(X) - LINE)
    assert info.status in (1, 2, 3, 4)
    assert (info.cost, *info.x) == approx((expected.cost, *expected.x), rel=1e-3)
    assert info.jac == approx(expected.jac, abs=2e-3)
    assert info.active_mask.tolist() == [0, 0, 1, 0]
    assert info.grad[2] == approx(expected.grad[2], rel=1e-2)
    assert info.optimality < 0.02 < abs(info.grad[2])
    assert (fitted.stds, info.param_cov.shape) == (None, (4, 4))


def test_errors_sit_on_their_own_parameters():
    fitter, start = cg.Chi2GammaFitter(calc_uncertainties=True), models.Gaussian1D(5, 28, 3)
    expected = fitter(start, X, LINE).stds.stds
    start.amplitude.tied = None
    fitted = fitter(start, X, LINE)
    assert [fitted.amplitude.std, fitted.mean.std, fitted.stddev.std] == approx(expected)
    fitted.amplitude.fixed = True
    again = fitter(fitted, X, LINE)
    assert (again.amplitude.std, again.mean.std) == (None, again.stds["mean"])


def test_a_product_with_units_has_errors():
    def product(ct, nm):
        flat = models.Const1D(1 * ct, fixed={"amplitude": True})
        return models.Gaussian1D(5 * ct / ct, 28 * nm, 3 * nm) * flat

    fitter = cg.Chi2GammaFitter(calc_uncertainties=True)
    plain, fitted = (
        fitter(product(1, 1), X, LINE),
        fitter(product(u.ct, u.nm), X * u.nm, LINE * u.ct),
    )
    assert fitted.stds.stds == approx(plain.stds.stds, rel=1e-3)
    assert fitted.mean_0.std == fitted.stds["mean_0"]


def test_shapes():
    fitter, axis, image = cg.Chi2GammaFitter(), np.arange(21), np.rint(10 * STAR)
    start = models.Gaussian2D(20, 9, 9, 2, 2, fixed={"theta": True})
    for coordinates in ((axis, axis), (axis[None], axis[None]), (COLUMNS, 1.0)):
        with pytest.raises(ValueError, match="shapes differ"):
            fitter(start, *coordinates, image)
    sparse = fitter(start, axis[None], axis[:, None], image)
    assert sparse.parameters == approx(fitter(start, COLUMNS, ROWS, image).parameters, rel=1e-4)
    with pytest.raises(ValueError, match="binned=True"):
        fitter(models.Const1D(), np.arange(61), LINE)


def test_nddata_and_spellings_of_counts():
    spelt = [Column(LINE, unit=each) for each in ("Counts", "COUNTS", "cts", "count / pix")]
    for counts in (*spelt, NDData(LINE), NDData(LINE, unit="ct")):
        assert level(counts) == approx(cg.weighted_mean(LINE), rel=1e-5)
    assert level(NDData(LINE, mask=X < 9)) == approx(cg.weighted_mean(LINE[9:]), rel=1e-5)
    for counts in (NDData(LINE, unit="ct/s"), Column(LINE, unit="s")):
        with pytest.raises(ValueError, match="raw counts"):
            level(counts)


def test_a_fitter_is_pickled_after_a_fit_with_a_tie():
    fitter, start = cg.Chi2GammaFitter(), line()
    start.stddev_0.tied = lambda model: model.mean_0 / 7.5
    fitter(start, X, LINE)
    assert pickle.loads(pickle.dumps(fitter)).goodness() == fitter.goodness()
