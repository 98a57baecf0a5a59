"""A model that touches 0, and the check of each error."""

import numpy as np
import pytest
from astropy.modeling import custom_model
from astropy.modeling.models import (
    Const1D,
    Const2D,
    Exponential1D,
    Gaussian1D,
    Gaussian2D,
    Linear1D,
)
from pytest import approx
from scipy import optimize, signal, special
from sherpa import models, optmethods
from sherpa.astro import ui
from sherpa.data import Data1DInt
from sherpa.fit import Fit

import sherpa_chigamma as cg
from harness import steps
from sherpa_chigamma.inference.solution import weighted_inverse
from sherpa_chigamma.numerics.gauss_newton import gauss_newton_step
from sherpa_chigamma.numerics.problem import Parameters

pytestmark = pytest.mark.filterwarnings("ignore:.* is at its bound")

DECAY = np.array([11, 17, 5, 9, 4, 7, 3, 3, 4, 5, 2, 0, 1, 1] + [0] * 36)
EDGES = 2.0 * np.arange(51)
X = np.arange(60.0)


def round_star_on(floor):
    model = Gaussian2D(theta=0.0, fixed={"theta": True}) + floor
    model.y_stddev_0.tied = lambda model: model.x_stddev_0
    return model


def decay_in_astropy(counts=DECAY, statistic="lambda", method="trf"):
    fitter = cg.PoissonFitter(statistic, method, calc_uncertainties=True)
    return fitter, fitter(Exponential1D(10, -8) + Const1D(0.1), EDGES, counts, binned=True)


def decay_in_sherpa(method=None):
    decay, floor = models.Exp(), models.Const1D()
    decay.offset.freeze()
    decay.ampl, decay.coeff, floor.c0 = 10, -1 / 8, 0.1
    data = Data1DInt("", EDGES[:-1], EDGES[1:], DECAY)
    return Fit(data, decay + floor, cg.Chi2Lambda(), method or optmethods.LevMar()), decay.coeff


@pytest.mark.parametrize(
    ("statistic", "method"),
    [("lambda", each) for each in ("trf", "lm", "simplex", "powell")]
    + [("cash", "simplex"), ("cash", "powell")],
)
def test_a_decay_with_an_empty_tail(statistic, method):
    with pytest.warns(cg.ChiGammaWarning, match="amplitude_1 is at its bound"):
        fitter, fitted = decay_in_astropy(statistic=statistic, method=method)
    model = fitter.predicted()
    assert fitter.fit_info.success
    assert model.min() > -1e-10
    assert 2 * special.kl_div(DECAY, model.clip(0)).sum() == approx(20.471, abs=1e-3)
    assert fitted.tau_0.value == approx(-8.355, abs=0.01)
    assert fitted.tau_0.std == approx(1.0, abs=0.03)


@pytest.mark.parametrize("method", [optmethods.LevMar, optmethods.NelderMead, cg.Powell])
def test_the_same_by_each_of_sherpas_methods(method):
    fit, rate = decay_in_sherpa(method())
    assert fit.fit().statval == approx(20.471, abs=1e-3)
    assert fit.data.eval_model(fit.model).min() > -1e-6
    errors = cg.calibrated_errors(fit)
    assert errors.at_bound == ("const1d.c0",)
    assert (-1 / rate.val, errors.errors[0] / rate.val**2) == approx((8.355, 1.0), abs=0.03)


def test_its_interval_in_both_frameworks():
    fit, rate = decay_in_sherpa()
    cg.best_fit(fit)
    assert fit.data.eval_model(fit.model).min() > -1e-10
    in_sherpa = cg.intervals(fit, percent=68.27, of={"tau": lambda: 1 / rate.val})["tau"]
    for found in (in_sherpa, decay_in_astropy()[0].intervals(68.27)["tau_0"]):
        assert (found.lower, found.upper) == approx((-9.432, -7.438), abs=0.005)
        assert found.error == approx(1.0, abs=0.03)


@pytest.mark.parametrize("floor", [Const1D(1), Linear1D(0, 1)], ids=["constant", "line"])
def test_a_peak_with_empty_wings(floor):
    counts = np.random.default_rng(0).poisson(Gaussian1D(100, 30, 4)(X))
    fitter = cg.PoissonFitter("lambda", calc_uncertainties=True)
    fitted = fitter(Gaussian1D(100, 30, 4) + floor, X, counts)
    assert fitter.fit_info.statval == approx(37.869, abs=1e-3)
    assert (fitted.mean_0.value, fitted.mean_0.std) == approx((30.234, 0.130), abs=1e-3)
    assert (fitted.amplitude_0.value, fitted.amplitude_0.std) == approx((97.7, 3.8), abs=0.05)
    assert fitter.goodness().pvalue > 0.01


def test_a_floor_that_cannot_sink_has_an_upper_limit():
    counts = np.random.default_rng(0).poisson(Gaussian1D(100, 30, 4)(X))
    peak = Gaussian1D(100, 30, 4, fixed={"mean": True, "stddev": True})
    fitter = cg.PoissonFitter("lambda")
    fitter(peak + Const1D(1), X, counts)
    found = fitter.intervals()["amplitude_1"]
    assert np.isnan(found.lower)
    assert "the model would first go below 0" in found.note

    def profile(level):
        def statistic(height):
            return 2 * special.kl_div(counts, height * peak(X) + level).sum()

        return optimize.minimize_scalar(statistic, (0.9, 1.1)).fun

    assert profile(found.upper) - profile(0) == approx(2.706, abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model is far from linear")
@pytest.mark.parametrize("floor", [0, 0.02, 0.05])
def test_the_error_of_a_lifetime_covers(floor):
    rng = np.random.default_rng(1)
    mean = -80 * np.diff(np.exp(-EDGES / 8)) + floor
    lifetimes = [decay_in_astropy(rng.poisson(mean))[1].tau_0 for _ in range(40)]
    assert 22 <= sum(abs(each.value + 8) < each.std for each in lifetimes) <= 33


def test_a_floor_under_a_background_does_not_sink():
    rng = np.random.default_rng(3)
    on, off = rng.poisson(Gaussian1D(20, 30, 4)(X) + 1), rng.poisson(6, X.size)
    fitter = cg.PoissonFitter("lambda")
    fitter(Gaussian1D(20, 30, 4) + Const1D(1), X, on, background=off, scale=0.25)
    assert fitter.predicted().min() == approx(0, abs=1e-9)
    assert cg.calibrated_errors(fitter).at_bound == ("amplitude_1",)


@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_real_lifetimes_with_their_dead_channels_left_in(counts_files):
    files = counts_files / "Atto550_DNA.txt", counts_files / "irf.txt"
    counts, response = (np.loadtxt(each, skiprows=10)[:, 1] for each in files)
    times = 0.02743484 * np.arange(counts.size)

    @custom_model
    def Decay(t, height=1.0, lifetime=1.0):
        blurred = signal.fftconvolve(response / response.sum(), np.exp(-times / lifetime))
        return height * blurred[: times.size]

    fitter = cg.PoissonFitter("lambda", calc_uncertainties=True)
    fitted = fitter(Decay(3000, 1.5) + Decay(8000, 4.2) + Const1D(1), times, counts)
    assert fitter.predicted().min() > -1e-9
    assert 0.01 < fitted.lifetime_0.std < 0.05


def test_a_step_keeps_to_its_room():
    rng = np.random.default_rng(0)
    jacobian, residuals, room = rng.normal(size=(30, 3)), rng.normal(2, size=30), rng.random(30) / 9
    at = Parameters(tuple("abc"), np.zeros(3), np.array([-0.01, -9, -9]), np.full(3, 9.0))
    step = gauss_newton_step(at, residuals, jacobian, np.full(3, 1e-9), room)
    best = optimize.minimize(
        lambda s: np.square(residuals + jacobian @ s).sum(),
        np.zeros(3),
        bounds=list(zip(at.lower, at.upper, strict=True)),
        constraints={"type": "ineq", "fun": lambda s: jacobian @ s + room},
        tol=1e-12,
    )
    assert step.limited_by_room
    assert step.change == approx(best.x, abs=1e-6)


class TestTheCheckOfAnError:
    @staticmethod
    def fitted(formula, counts):
        fitter = cg.PoissonFitter("lambda", calc_uncertainties=True)
        return fitter(custom_model(formula)(), np.arange(len(counts)), counts)

    @pytest.mark.parametrize(
        "level",
        [lambda a: 0.1 * a + a**3, lambda a: 3.5 * np.tanh(3 * a) + a],
        ids=["too large", "too small"],
    )
    def test_one_that_misleads_comes_from_the_profile(self, level):
        """Only a slight difference between two halves tells a from b, and it is not linear."""

        def formula(x, a=0.0, b=0.0):
            return 100 + b + np.where(x < 8, level(a), 0) + 99 * a

        with pytest.warns(cg.ChiGammaWarning, match="far from linear over the error of a"):
            fitted = self.fitted(formula, [100] * 16)

        def excess(a):
            means = formula(np.arange(16), a)
            return 2 * special.kl_div(100, means + 100 - means.mean()).sum() - 1

        ends = optimize.brentq(excess, -9, 0), optimize.brentq(excess, 0, 9)
        assert fitted.a.std == approx((ends[1] - ends[0]) / 2, rel=0.1)

    def test_one_whose_profile_never_rises_is_withheld(self):
        with pytest.warns(cg.ChiGammaWarning, match="a is not constrained by the data"):
            fitted = self.fitted(lambda x, a=0.2: 100 + 4 * np.tanh(a) + 0 * x, [101] * 2)
        assert fitted.a.std is None

    def test_one_that_rests_on_two_counts_is_rough(self):
        counts = np.rint(Gaussian1D(30, 30, 2)(X))
        counts[[3, 50]] = 1
        fitter = cg.PoissonFitter("lambda")
        fitter(Gaussian1D(30, 30, 2) + Const1D(0.1), X, counts)
        with pytest.warns(cg.ChiGammaWarning, match="a few counts decide it"):
            assert cg.calibrated_errors(fitter).nonlinear == ("amplitude_1",)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*TLMIN", "ignore:.*background")
@pytest.mark.parametrize(("temperature", "counts"), [(0.1, 1e4), (0.3, 100), (0.3, 1e4)])
def test_a_response_with_negative_elements_does_not_hold_a_soft_source(
    pha, xspec, temperature, counts
):
    steps.new_session()
    steps.load(1, "pn_pi_src_bin10.ds", (0.5, 7))
    ui.set_source("xsbbody.soft")
    ui.set_par("soft.kT", temperature)
    steps.share_counts(counts, 1)
    assert ui.get_data().eval_model_to_fit(ui.get_model()).min() < -5e-6
    ui.set_data(cg.simulate(rng=1))
    ui.set_stat("cstat")
    ui.set_method("simplex")
    ui.fit()
    ui.set_conf_opt("sigma", 1.645)
    ui.set_conf_opt("numcores", 1)
    ui.conf()
    theirs, least = ui.get_conf_results(), ui.calc_stat()

    ui.set_stat("chi2lambda")
    assert cg.best_fit().statval == approx(least, abs=0.01)
    ours = cg.intervals()["soft.kT"]
    width = theirs.parmaxes[0] - theirs.parmins[0]
    assert ours.lower == approx(theirs.parvals[0] + theirs.parmins[0], abs=0.02 * width)
    assert ours.upper == approx(theirs.parvals[0] + theirs.parmaxes[0], abs=0.02 * width)
    assert ours.error == approx(width / 3.29, rel=0.1)
    assert cg.goodness().pvalue > 0.001


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_an_image_whose_first_fit_rests_on_an_empty_pixel_can_be_fitted_on():
    """From the default start, that pixel's weight is 10²⁵ times those of the others."""
    y, x = np.indices((20, 20), float)
    truth = Gaussian2D(6.43, 14.32, 16.16, 1.13, 1.13, 0.0) + Const2D(0.0551)
    counts = np.random.default_rng(842280).poisson(truth(x, y))
    start = round_star_on(Const2D(bounds={"amplitude": (0, None)}))
    fitter = cg.PoissonFitter("lambda")
    fitter(start, x, y, counts)
    fitted = cg.best_fit(fitter)
    assert [fitted.x_mean_0.value, fitted.y_mean_0.value] == approx([14.32, 16.16], abs=0.4)


def test_a_weight_that_dwarfs_the_others_leaves_the_variance_across_it():
    """The first bin holds a + b, so only a − b is free, which the second gives to ±1."""
    columns = np.array([[1.0, 1.0], [1.0, -1.0]])
    covariance = weighted_inverse(columns, np.array([1e25, 1.0]))
    assert covariance == approx(np.array([[0.25, -0.25], [-0.25, 0.25]]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_a_floor_that_is_0_but_for_rounding_has_an_upper_limit():
    """It ends near 10⁻¹⁸, so that even a floor of 10⁻⁵ is many decades out."""
    y, x = np.indices((20, 20), float)
    truth = Gaussian2D(7.01, 14.14, 16.88, 1.38, 1.38, 0.0) + Const2D(0.0397)
    counts = np.random.default_rng(182880).poisson(truth(x, y) + 0.272)
    start = round_star_on(Const2D())
    fitter = cg.PoissonFitter("lambda")
    fitter(start, x, y, counts, background=0.272, background_error=0)
    cg.best_fit(fitter)
    found = cg.intervals(fitter, of={"total": lambda model: 400 * model.amplitude_1.value})

    def least(floor):
        def cash(star):
            mean = Gaussian2D.evaluate(x, y, *star, star[-1], 0.0) + floor + 0.272
            return 2 * (mean - counts * np.log(mean)).sum()

        return optimize.minimize(cash, [10, 14, 17, 1.1], method="Nelder-Mead").fun

    limit = found["amplitude_1"].upper
    assert least(limit) - least(0.0) == approx(2.706, abs=0.02)
    assert found["total"].upper == approx(400 * limit, rel=0.01)
