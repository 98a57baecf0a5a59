"""Whether a source differs between epochs."""

import copy

import numpy as np
import pytest
from astropy.modeling.models import Const1D, Exponential1D, Gaussian1D
from astropy.time import Time
from matplotlib import pyplot
from pytest import approx
from scipy import special, stats
from sherpa.astro.utils import calc_energy_flux
from sherpa.data import DataSimulFit
from sherpa.fit import Fit
from sherpa.models import PowLaw1D, Scale1D, SimulFitModel
from sherpa.optmethods import NelderMead
from sherpa.stats import CStat

import sherpa_chigamma as cg
from harness import surveys
from sherpa_chigamma.core.times import start_times
from tests.helpers import needs_xspec

pytestmark = pytest.mark.filterwarnings("ignore:.*no error", "ignore:The fit may be unsuccessful")

X = np.arange(10.0)


def levels(totals, shared="amplitude"):
    """A joint fit of constants, whose epochs have these counts."""
    counts = [np.bincount(np.arange(each) % X.size, minlength=X.size) for each in totals]
    fitter = cg.PoissonFitter("lambda")
    fitter([Const1D()] * len(totals), [X] * len(totals), counts, shared=shared)
    return fitter


def delta_of(totals):
    return 2 * special.kl_div(totals, np.mean(totals, axis=-1, keepdims=True)).sum(axis=-1)


@pytest.mark.slow
def test_the_p_value_is_that_of_a_sum_over_all_counts():
    found = cg.variability("amplitude", levels([1, 7]), simulations=400)
    assert found.test.delta == approx(delta_of([1, 7]), abs=0.002)
    pairs = np.moveaxis(np.indices((30, 30)), 0, -1)
    exact = stats.poisson.pmf(pairs, 4).prod(axis=-1)[delta_of(pairs) >= delta_of([1, 7])].sum()
    assert found.test.pvalue == approx(exact, abs=3 * np.sqrt(exact / 400))
    assert [each.value for each in found.epochs] == approx([0.1, 0.7], abs=0.005)
    assert found.steady == approx(0.4, abs=0.005)


@pytest.mark.parametrize("shared", ["amplitude", None])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_an_epoch_with_no_counts_is_an_ordinary_one(place, shared):
    totals = np.roll([0, 12, 20], place)
    found = cg.variability("amplitude", levels(totals, shared), simulations=5)
    assert found.test.delta == approx(delta_of(totals), abs=0.002)
    assert np.isnan(found.epochs[place].lower)
    assert found.epochs[place].upper == approx(-np.log(0.05) / X.size, rel=0.01)


def test_a_shape_is_tested_with_each_epochs_own_normalisation():
    rng, fitter = np.random.default_rng(0), cg.PoissonFitter("lambda")
    counts = [rng.poisson(height * np.exp(X / tau)) for height, tau in ((50, -2), (10, -4))]
    fitter([Exponential1D(20, -3)] * 2, [X, X], counts, shared="tau")
    tied, before = fitter.fit_info.statval, fitter.predicted()
    found = cg.variability("tau", fitter, simulations=5)
    assert np.array_equal(fitter.predicted(), before)
    apart = [cg.PoissonFitter("lambda") for _ in counts]
    taus = [f(Exponential1D(20, -3), X, n).tau.value for f, n in zip(apart, counts, strict=True)]
    assert found.test.delta == approx(tied - sum(f.fit_info.statval for f in apart), abs=0.002)
    assert [each.value for each in found.epochs] == approx(taus, rel=0.005)

    counts[1] = rng.poisson(5 * np.exp(X / -2))
    fitter([Exponential1D(20, -3)] * 2, [X, X], counts, shared=["tau", "amplitude"])
    with pytest.warns(cg.ChiGammaWarning) as caught:
        cg.variability("tau", fitter, simulations=5)
    assert any("differ in brightness" in str(each.message) for each in caught)


@pytest.fixture(scope="module")
def epochs():
    """Three spectra, of which the first is empty, and the test of their flux."""
    rng = np.random.default_rng(0)
    spectra = [surveys.spectrum(rng, 0, 1.9, counts) for counts in (1e-9, 30, 60)]
    for day, each in zip((3, 1, 20), spectra, strict=True):
        each.header["DATE-OBS"] = f"2000-01-{day:02}T12:00:00"
    spectra[2].exposure *= 3
    fit = surveys.joint_fit(spectra, PowLaw1D())
    return spectra, cg.variability((0.5, 7), fit, simulations=5)


@needs_xspec
def test_the_fluxes_and_delta_are_those_of_sherpas_own_fits(epochs):
    spectra, found = epochs
    source = PowLaw1D()
    source.gamma, source.ampl = 1.9, 1e-5
    steady = surveys.joint_fit(spectra, source)
    least = Fit(steady.data, steady.model, CStat(), NelderMead()).fit().statval
    assert found.steady == approx(calc_energy_flux(spectra[0], source, 0.5, 7), rel=0.005)

    other = PowLaw1D("other")
    other.gamma, other.ampl = source.gamma, 1e-5
    apart = surveys.joint_fit(spectra[1:], source)
    apart.model.parts = apart.model.parts[0], spectra[2].get_full_response()(other)
    model = type(apart.model)("", apart.model.parts)
    lower = Fit(apart.data, model, CStat(), NelderMead()).fit().statval
    assert found.test.delta == approx(least - lower, abs=0.01)
    theirs = [calc_energy_flux(spectra[0], each, 0.5, 7) for each in (source, other)]
    assert [each.value for each in found.epochs] == approx([0, *theirs], rel=0.005, abs=1e-20)


@needs_xspec
def test_the_light_curve_is_against_time_with_a_mark_for_a_limit(epochs):
    found = epochs[1]
    assert [each.time for each in found.epochs] == [51546.5, 51544.5, 51563.5]
    _, axes = pyplot.subplots()
    found.plot(axes)
    (limit,) = (each for each in axes.lines if each.get_marker() == "v")
    assert limit.get_xydata().tolist() == [[51546.5, found.epochs[0].upper]]
    points, _, (bars,) = axes.containers[0]
    assert points.get_xdata().tolist() == [51544.5, 51563.5]
    assert bars.get_segments()[0][:, 1] == approx([found.epochs[1].lower, found.epochs[1].upper])
    assert not axes.get_legend().get_title().get_text()
    assert found.plot(times=[1, 2, 4]).axes[0].containers[0][0].get_xdata().tolist() == [2, 4]
    pyplot.close("all")


def test_a_time_comes_from_the_keywords_that_tell_the_epochs_apart():
    shared = {"DATE-OBS": "2000-01-01", "MJDREFI": 50814, "MJDREFF": 0.5}
    assert start_times([shared | {"TSTART": t} for t in (0, 43200)]) == [50814.5, 50815]
    shared = {"TSTART": 0, "MJDREF": 50814}
    assert start_times([shared | {"MJD-OBS": t} for t in ("51000", "51001.5")]) == [51000, 51001.5]
    assert np.isnan(start_times([{"DATE-OBS": "yesterday"}]))


def test_what_cannot_be_tested_is_refused_with_its_cause():
    alone = cg.PoissonFitter("lambda")
    alone(Const1D(), X, X)
    for of, fitter, cause in (
        ("amplitude", alone, "at least two epochs"),
        ((0.5, 7), levels([3, 4]), "give the name of its amplitude"),
        ("tau", levels([3, 4]), "is not in the fitted model"),
    ):
        with pytest.raises(ValueError, match=cause):
            cg.variability(of, fitter)


def test_a_line_that_has_moved_far_is_found():
    rng, x, fitter = np.random.default_rng(0), np.arange(60.0), cg.PoissonFitter("lambda")
    bounds = {"amplitude": (0, None), "mean": (0, 60), "stddev": (0.5, 10)}
    peaks = [Gaussian1D(30, mean, 2, bounds=bounds) + Const1D(2) for mean in (15, 15, 45)]
    counts = [rng.poisson(each(x)) for each in peaks]
    fitter(peaks[:1] * 3, [x] * 3, counts, shared=["stddev_0", "mean_0"])
    tied = fitter.fit_info.statval
    found = cg.variability("mean_0", fitter, simulations=3)
    fitter(peaks, [x] * 3, counts, shared="stddev_0")
    assert found.test.delta == approx(tied - fitter.fit_info.statval, abs=0.05)


@needs_xspec
def test_spectra_that_are_all_empty_have_the_poisson_limit_on_their_flux(epochs):
    empty, source = epochs[0][0], PowLaw1D()
    source.gamma.freeze()
    fit = surveys.joint_fit([empty, copy.deepcopy(empty)], source)
    per_count = (
        calc_energy_flux(empty, source, 0.5, 7) / empty.eval_model_to_fit(fit.model.parts[0]).sum()
    )
    with pytest.warns(cg.ChiGammaWarning, match="not detected"):
        found = cg.variability((0.5, 7), fit, simulations=1)
    assert found.epochs[1].upper == approx(-np.log(0.05) * per_count, rel=0.01)


@needs_xspec
def test_a_normalisation_takes_the_place_of_free_factors(epochs):
    spectra, of_the_flux = epochs
    source, factors = PowLaw1D(), [Scale1D(f"k{k}") for k in range(3)]
    factors[0].c0.freeze()
    models = [d.get_full_response()(k * source) for d, k in zip(spectra, factors, strict=True)]
    fit = Fit(DataSimulFit("", spectra), SimulFitModel("", models), cg.Chi2Lambda())
    found = cg.variability("ampl", fit, simulations=2)
    assert found.test.delta == approx(of_the_flux.test.delta, abs=0.01)


def test_epochs_that_are_all_empty_have_their_limits():
    with pytest.warns(cg.ChiGammaWarning, match="not detected"):
        found = cg.variability("amplitude", levels([0, 0]), simulations=2)
    assert [each.upper for each in found.epochs] == approx([-np.log(0.05) / X.size] * 2, rel=0.01)
    assert found.test.pvalue == 1


def test_times_may_be_dates():
    found = cg.variability("amplitude", levels([20, 30]), simulations=1)
    dates = ["2010-01-01", "2010-01-02T12:00"]
    for times in (dates, np.array(dates, "datetime64[s]"), Time([55197, 55198.5], format="mjd")):
        axes = found.plot(times=times).axes[0]
        assert axes.containers[0][0].get_xdata().tolist() == [55197, 55198.5]
    with pytest.raises(ValueError, match="a finite time for each"):
        found.plot(times=[1, np.nan])
    pyplot.close("all")
