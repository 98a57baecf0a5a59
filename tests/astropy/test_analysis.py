"""A fitter is taken wherever a Sherpa fit is, and gives the same answers."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.convolution import convolve_models
from astropy.modeling import custom_model
from astropy.modeling.fitting import NonFiniteValueError
from astropy.modeling.models import (
    Const1D,
    Const2D,
    Exponential1D,
    Gaussian1D,
    Gaussian2D,
    Linear1D,
    Moffat1D,
)
from scipy import optimize, special, stats
from sherpa import models
from sherpa.data import Data1D
from sherpa.fit import Fit

import sherpa_chigamma as cg

X = np.linspace(0, 100, 200)
FWHM = np.sqrt(8 * np.log(2))


def cstat(counts, model):
    return 2 * special.kl_div(counts, model).sum()


def peak(x, height, centre, sigma, level):
    return level + height * np.exp(-0.5 * ((x - centre) / sigma) ** 2)


def least_near(counts, formula, start):
    """SciPy's minimum, from the truth."""
    options = {"xatol": 1e-7, "fatol": 1e-8, "maxfev": 20_000, "maxiter": 20_000}
    return optimize.minimize(
        lambda values: cstat(counts, formula(*values)), start, method="Nelder-Mead", options=options
    )


def displaced(seed):
    rng = np.random.default_rng(seed)
    truth = 8, rng.uniform(5, 95), 2, 2
    return rng.poisson(peak(X, *truth)), truth


def local_fit(model, *arrays, statistic="lambda", **options):
    """A fitter after its own fit, whose warnings are not the subject."""
    fitter = cg.PoissonFitter(statistic)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ChiGammaWarning)
        fitter(model, *arrays, **options)
    return fitter


@pytest.fixture
def strong():
    """A fitter at a clear peak, and its counts."""
    counts, truth = displaced(0)
    fitter = cg.PoissonFitter("lambda")
    fitter(Gaussian1D(*truth[:3]) + Const1D(2), X, counts)
    return fitter, counts


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(A minimum that is lower|may not describe)")
@pytest.mark.parametrize("seed", range(12))
def test_a_peak_is_found_wherever_it_lies(seed):
    counts, truth = displaced(seed)
    start = Gaussian1D(8, 50, 2) + Const1D(2)
    fitter = local_fit(start, X, counts)
    fitted = cg.best_fit(fitter)
    right = least_near(counts, lambda *values: peak(X, *values), truth)
    assert fitted.parameters == pytest.approx(right.x, rel=2e-3)
    assert fitter.fit_info.statval == pytest.approx(right.fun, abs=1e-3)
    assert fitter.fit_info.success
    assert start.parameters.tolist() == [8, 50, 2, 2]


@pytest.fixture
def germanium(counts_files):
    (path,) = counts_files.glob("Mendocino*.Spe")
    channels = np.arange(1722, 1773)
    return channels, np.loadtxt(path, skiprows=12, max_rows=8192)[channels]


def area(model):
    return np.sqrt(2 * np.pi) * model.amplitude_0 * model.stddev_0


def test_the_germanium_peak_from_default_values(germanium):
    fitter = local_fit(Gaussian1D() + Linear1D(), *germanium)
    fitted = cg.best_fit(fitter)
    assert fitter.fit_info.statval == pytest.approx(48.180, abs=1e-3)
    assert fitted.mean_0.value == pytest.approx(1748.38, abs=0.005)
    found = cg.intervals(fitter, of={"area": area})["area"]
    assert (found.value, found.lower, found.upper) == pytest.approx((529.8, 442.3, 622.3), abs=0.3)
    test = cg.significance("amplitude_0", fitter, simulations=9)
    assert (test.delta, test.pvalue) == pytest.approx((145.46, 0.1), abs=0.01)


def test_intervals_after_a_failed_fit_are_those_of_the_lowest_minimum(germanium):
    fitter = local_fit(Gaussian1D() + Linear1D(), *germanium)
    assert not fitter.fit_info.success
    with pytest.warns(cg.ChiGammaWarning, match="lower by 145"):
        found = fitter.intervals(of={"area": area})["area"]
    assert (found.lower, found.upper) == pytest.approx((442.3, 622.3), abs=0.3)
    assert fitter.fit_info.statval == pytest.approx(48.180, abs=1e-3)


def test_a_decay_is_found_after_its_default_values_overflow():
    t = np.linspace(0, 2000, 80)
    counts = np.random.default_rng(0).poisson(90 * np.exp(-t / 300) + 3)
    fitter = cg.PoissonFitter("lambda")
    with pytest.raises(NonFiniteValueError, match="best_fit"):
        fitter(Exponential1D() + Const1D(), t, counts)
    with pytest.raises(ValueError, match="best_fit"):
        cg.goodness(fitter)
    right = least_near(counts, lambda a, tau, c: a * np.exp(t / tau) + c, [90, -300, 3])
    assert cg.best_fit(fitter).parameters == pytest.approx(right.x, rel=1e-3)


def test_a_source_is_found_anywhere_in_an_image():
    y, x = np.indices((30, 30))
    counts = np.random.default_rng(0).poisson(0.5 + Gaussian2D(9, 22, 8, 1.5, 1.5)(x, y))
    fixed = dict.fromkeys(["x_stddev", "y_stddev", "theta"], True)
    fitter = local_fit(Gaussian2D(1, 0, 0, 1.5, 1.5, fixed=fixed) + Const2D(), x, y, counts)
    fitted = cg.best_fit(fitter)

    def formula(height, across, along, sky):
        return sky + height * np.exp(-((x - across) ** 2 + (y - along) ** 2) / 4.5)

    right = least_near(counts, formula, [9, 22, 8, 0.5])
    assert fitted.parameters[[0, 1, 2, 6]] == pytest.approx(right.x, rel=1e-3)
    assert fitter.predicted() == pytest.approx(formula(*right.x), rel=5e-3)


def test_the_place_of_a_users_own_model_is_found_by_what_it_does():
    @custom_model
    def flare(t, quiet=1.0, when=0.0, lasts=1.0, rise=1.0):
        return quiet + rise / np.cosh((t - when) / lasts)

    t, truth = np.linspace(5000, 9000, 150), [3, 8100, 60, 20]
    counts = np.random.default_rng(0).poisson(flare(*truth)(t))
    right = least_near(counts, lambda *values: flare(*values)(t), truth)
    assert cg.best_fit(local_fit(flare(), t, counts)).parameters == pytest.approx(right.x, rel=1e-3)


def test_a_fit_with_units_keeps_them():
    counts, truth = displaced(1)
    start = Gaussian1D(1 * u.ct, 0 * u.min, 1 * u.min) + Const1D(1 * u.ct)
    fitter = local_fit(start, X * u.s, counts * u.ct)
    fitted = cg.best_fit(fitter)
    right = least_near(counts, lambda *values: peak(X, *values), truth)
    assert fitted.mean_0.quantity.to_value(u.s) == pytest.approx(right.x[1], rel=1e-4)
    assert cg.calibrated_errors(fitter).parvals[1] == fitted.mean_0.value


def test_search_none_only_goes_downhill():
    counts, _ = displaced(2)
    fitter = local_fit(Gaussian1D(1, 70, 2) + Const1D(2), X, counts)
    before = fitter.fit_info.statval
    with pytest.warns(cg.ChiGammaWarning, match="may not describe|far from linear"):
        cg.best_fit(fitter, search="none")
    assert fitter.fit_info.statval == pytest.approx(before, abs=0.01)


def test_every_result_is_sherpas(strong):
    fitter, counts = strong
    line, level = models.Gauss1D("line"), models.Const1D("level")
    twin = Fit(Data1D("", X, counts), line + level, cg.Chi2Lambda())
    assert cg.best_fit(twin).statval == pytest.approx(fitter.fit_info.statval, abs=1e-3)
    names = {"amplitude_0": "line.ampl", "mean_0": "line.pos", "amplitude_1": "level.c0"}
    ours, theirs = cg.intervals(fitter), cg.intervals(twin)
    for name, other in names.items():
        for key in ("value", "error", "lower", "upper"):
            assert getattr(ours[name], key) == pytest.approx(getattr(theirs[other], key), rel=2e-3)
    assert FWHM * ours["stddev_0"].upper == pytest.approx(theirs["line.fwhm"].upper, rel=2e-3)
    assert cg.goodness(fitter).pvalue == pytest.approx(cg.goodness(twin).pvalue, rel=0.01)
    assert cg.goodness(fitter).pvalue == pytest.approx(fitter.goodness().pvalue, rel=0.01)


def test_errors_are_those_of_the_poisson_information(strong):
    fitter, _ = strong
    errors = cg.calibrated_errors(fitter)
    slopes = optimize.approx_fprime(fitter.fit_info.x, lambda values: peak(X, *values))
    information = slopes.T / peak(X, *fitter.fit_info.x) @ slopes
    assert errors.errors == pytest.approx(np.sqrt(np.diag(np.linalg.inv(information))), rel=1e-3)


def test_a_tests_delta_is_the_gain_over_a_constant(strong):
    fitter, counts = strong
    gain = cstat(counts, np.full(X.size, counts.mean())) - fitter.fit_info.statval
    assert cg.significance("amplitude_0", fitter, simulations=3).delta == pytest.approx(gain, 1e-4)


def test_the_likelihood_is_poissons_and_outlives_the_fit(strong):
    fitter, counts = strong
    function = pickle.loads(pickle.dumps(cg.log_likelihood(fitter)))
    fitter(Const1D(), [0, 1], [1, 2])
    points = np.array([[8, 60, 2, 2], [5, 30, 4, 1.5]])
    right = [stats.poisson.logpmf(counts, peak(X, *each)).sum() for each in points]
    assert np.diff(function(points)) == pytest.approx(np.diff(right))
    assert function.names == ("amplitude_0", "mean_0", "stddev_0", "amplitude_1")
    assert function([8, 60, -2, 2]) == -np.inf


def test_draws_of_a_mean_follow_its_gamma_posterior():
    fitter = local_fit(Const1D(), range(10), [3] * 10)
    _, _, (chain,) = cg.draws(fitter, niter=3000, rng=0)
    assert chain.mean() == pytest.approx(3.1, abs=0.06)
    assert chain.std() == pytest.approx(31**0.5 / 10, rel=0.08)


@pytest.mark.parametrize("analysis", [cg.best_fit, cg.intervals, cg.calibrated_errors])
def test_a_constant_through_a_flare_draws_one_warning_in_both_frameworks(analysis):
    counts, _ = displaced(0)
    level = models.Const1D()
    level.c0 = counts.mean()
    twin = Fit(Data1D("", X, counts), level, cg.Chi2Lambda())
    for fit in (local_fit(Const1D(), X, counts), twin):
        with pytest.warns(cg.ChiGammaWarning, match="may not describe the data"):
            analysis(fit)
        cg.intervals(fit)  # and it is not said again


@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_the_width_of_a_peak_of_no_height_has_no_value_in_either_framework():
    x = np.arange(-10.0, 11)
    counts = np.where(np.abs(x) < 4, 2, 5)
    bounds = {"amplitude": (0, None), "stddev": (0.5, 3)}
    fitter = local_fit(
        Gaussian1D(1, 0, 1, bounds=bounds, fixed={"mean": True}) + Const1D(), x, counts
    )
    line = models.Gauss1D("line")
    line.pos.freeze()
    line.ampl.min = 0
    line.fwhm.set(2, min=0.5 * FWHM, max=3 * FWHM)
    twin = Fit(Data1D("", x, counts), line + models.Const1D(), cg.Chi2Lambda())
    cg.best_fit(twin)
    ours, theirs = fitter.intervals(), cg.intervals(twin)
    assert np.isnan([ours["stddev_0"].value, theirs["line.fwhm"].value]).all()
    assert ours["amplitude_0"].upper == pytest.approx(theirs["line.ampl"].upper, rel=0.01)


def test_a_sky_and_a_known_background_give_one_limit():
    x, counts = np.arange(-10, 11), np.random.default_rng(1).poisson(0.5, 21)
    star = Gaussian1D(1, 0, 1.5, fixed={"mean": True, "stddev": True})
    on_sky = cg.PoissonFitter("lambda", sky=0.5)
    fitted = on_sky(star, x, counts)
    subtracted = local_fit(star, x, counts, background=0.5, background_error=0)
    for fitter in (on_sky, subtracted):
        found = fitter.intervals()["amplitude"]
        assert np.isnan(found.lower)
        assert found.upper == pytest.approx(1.07, abs=0.005)
    assert fitted.amplitude.value == pytest.approx(-0.33, abs=0.005)


def test_one_background_count_for_a_profile_is_refused_with_a_way_that_works():
    radii = np.arange(20) + 0.5
    areas, far_area, far_count = 2 * np.pi * radii, 5000.0, 240
    fixed = {"x_0": True, "alpha": True}
    star = Moffat1D(4, 0, 3, 2.5, fixed=fixed)
    counts = np.random.default_rng(0).poisson((star(radii) + 0.05) * areas)
    fitter = cg.PoissonFitter("lambda")
    with pytest.raises(ValueError, match="one more bin, far from the source"):
        fitter(star, radii, counts, exposure=areas, background=far_count, scale=areas / far_area)

    exposure, all_counts = np.append(areas, far_area), np.append(counts, far_count)
    fitted = fitter(star + Const1D(0.1), np.append(radii, 1e6), all_counts, exposure=exposure)

    def formula(height, core, sky):
        return np.append((height / (1 + (radii / core) ** 2) ** 2.5 + sky) * areas, sky * far_area)

    right = least_near(all_counts, formula, [4, 3, 0.05])
    assert fitted.parameters[[0, 2, 4]] == pytest.approx(right.x, rel=1e-3)


def test_a_convolution_is_not_integrated_over_bins():
    kernel = Gaussian1D(1, 0, 2, fixed=dict.fromkeys(Gaussian1D.param_names, True))
    model = convolve_models(Gaussian1D(10, 0, 3), kernel) + Const1D(1)
    with pytest.raises(ValueError, match=r"convol.*binned"):
        cg.PoissonFitter("lambda")(model, np.arange(-100.5, 101), np.ones(201), binned=True)


ANALYSES = [
    cg.best_fit,
    cg.intervals,
    cg.goodness,
    cg.calibrated_errors,
    cg.log_likelihood,
    cg.draws,
    cg.plot_residuals,
    lambda fitter: cg.significance("slope", fitter),
    lambda fitter: cg.plot_region("slope", "intercept", fitter),
]


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_fitter_without_one_fitted_model_is_refused(analysis):
    with pytest.raises(ValueError, match="has not fitted anything"):
        analysis(cg.PoissonFitter("lambda"))
    fitter = cg.Chi2GammaFitter("linear")
    fitter(Linear1D([1, 1], [0, 0], n_models=2), np.arange(4), [[3, 4, 6, 7], [9, 7, 4, 3]])
    with pytest.raises(ValueError, match="model set"):
        analysis(fitter)
    with pytest.raises(ValueError, match="pickled or copied"):
        analysis(pickle.loads(pickle.dumps(fitter)))


def test_other_mistakes_name_their_cause(strong):
    fitter, counts = strong
    with pytest.raises(ValueError, match="free parameters are amplitude_0, mean_0"):
        cg.significance("amplitude", fitter)
    with pytest.raises(TypeError, match="give no ids"):
        cg.goodness(fitter, 2)
    with pytest.raises(ValueError, match="needs a spectrum"):
        cg.flux(1, 2, fitter)
    with pytest.raises(ValueError, match=r"PoissonFitter\('lambda'\)"):
        cg.intervals(local_fit(Const1D(), X, counts, statistic="gamma"))
    with pytest.raises(ValueError, match="not the statistic 'neyman'"):
        cg.best_fit(local_fit(Const1D(), X, counts, statistic="neyman"))


def test_an_error_in_an_analysis_leaves_the_fit_as_it_was():
    counts, _ = displaced(2)
    counts[:20] += 4  # which no one peak describes
    fitter = local_fit(Gaussian1D(1, 70, 2) + Const1D(2), X, counts)
    before, model = fitter.fit_info.statval, fitter.predicted()
    with pytest.raises(cg.ChiGammaWarning):  # which the tests turn into an error
        cg.best_fit(fitter)
    assert fitter.fit_info.statval == before
    assert (fitter.predicted() == model).all()


@pytest.mark.slow
def test_no_session_of_sherpas_is_imported():
    script = """if True:
        import sys
        from astropy.modeling.models import Linear1D
        import sherpa_chigamma as cg
        fitter = cg.PoissonFitter("lambda")
        fitter(Linear1D(), range(6), [5, 9, 6, 8, 7, 8])
        for each in "best_fit intervals goodness log_likelihood draws plot_residuals".split():
            getattr(cg, each)(fitter)
        cg.significance("slope", fitter, simulations=2)
        cg.plot_region("slope", "intercept", fitter)
        print([each for each in sys.modules if each.startswith(("sherpa.ui", "sherpa.astro.ui"))])
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")


def test_a_model_that_was_changed_after_the_fit_is_never_overwritten():
    counts, truth = displaced(0)
    fitter = cg.PoissonFitter("lambda")
    fitted = fitter(Gaussian1D(*truth[:3]) + Const1D(2), X, counts)
    width = fitted.stddev_0.value
    fitted.stddev_0 = 3
    fitted.stddev_0.fixed = True
    with pytest.warns(cg.ChiGammaWarning, match="have changed since the fit"):
        again = cg.best_fit(fitter)
    assert fitted.stddev_0.value == 3
    assert again.stddev_0.value == pytest.approx(width, abs=0.01)

    fitter(fitted, X, counts)  # as the warning says
    assert cg.best_fit(fitter).stddev_0.value == 3


def test_a_poor_fit_is_refused_each_time_if_warnings_are_errors():
    fitter = cg.PoissonFitter("lambda")
    fitter(Const1D(), X, displaced(0)[0])
    for _ in range(2):
        with pytest.raises(cg.ChiGammaWarning, match="not describe"):  # as the tests have them
            cg.calibrated_errors(fitter)
