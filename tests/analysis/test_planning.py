"""`simulate`, `sensitivity` and `forecast`, in both frameworks."""

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D, Const2D, Linear1D
from pytest import approx
from scipy import special, stats
from sherpa.data import Data1D
from sherpa.fit import Fit
from sherpa.models import Const1D as Constant

import sherpa_chigamma as cg
from harness import plans
from harness.apertures import spectrum
from tests.helpers import EXAMPLE

THREE_SIGMA = special.ndtr(-3)


@pytest.fixture
def faint(ui, pha):
    """47 counts in the background's region, at a scale of 0.5. Nothing has been fitted."""
    ui.load_pha(str(pha / "obs4.pi"))
    ui.set_source("powlaw1d.pl")
    ui.set_par("pl.gamma", 1.9)
    return ui


@pytest.fixture
def flat(ui):
    """Gives a session two channels with a flat source of 10 counts in each, in 100 s."""

    def set_up(off=None, scale=1.0):
        ui.set_data(spectrum([0, 0], off, scale))
        ui.set_arf(ui.create_arf(np.array([1.0, 2]), np.array([2.0, 3]), np.ones(2)))
        ui.set_source("const1d.level")
        ui.set_par("level.c0", 0.1)
        return ui

    return set_up


def power_by_brute_force(source, background, scale):
    regions = stats.poisson(source + background), stats.poisson(background / scale)
    on, off = np.ix_(*(np.arange(each.ppf(1e-8), each.isf(1e-8) + 1) for each in regions))
    is_detected = stats.binom.sf(on - 1, on + off, scale / (1 + scale)) <= THREE_SIGMA
    return (regions[0].pmf(on) * regions[1].pmf(off) * is_detected).sum()


@pytest.mark.parametrize(
    ("power", "counts", "flux", "exposure"),
    [(0.5, 21.67, 3.218e-15, 94.9e3), (0.9, 32.85, 4.878e-15, 190.7e3)],
)
def test_what_a_real_observation_detects(faint, power, counts, flux, exposure):
    found = cg.sensitivity(0.5, 7, power=power)
    assert (found.counts, found.flux) == approx((counts, flux), rel=3e-4, abs=0)
    assert found.exposure == faint.get_exposure()
    assert cg.sensitivity(0.5, 7, power=power, flux=2e-15).exposure == approx(exposure, rel=1e-3)
    assert faint.get_par("pl.ampl").val == 1


@pytest.mark.parametrize(("off", "scale"), [(1, 0.5), (30, 2.0), (500, 0.1), (5000, 1.0)])
@pytest.mark.parametrize("power", [0.5, 0.9])
def test_the_power_is_the_sum_over_both_regions(flat, off, scale, power):
    flat([off, 0], scale)
    counts = cg.sensitivity(1, 2, power=power).counts
    assert power_by_brute_force(counts, off * scale, scale) == approx(power, abs=2e-3)


def test_exposures_and_fluxes_take_units(faint):
    found = cg.sensitivity(0.5, 7, exposure=100 * u.ks)
    assert found == cg.sensitivity(0.5, 7, exposure=1e5)
    in_watts = found.flux * 1e-3 * u.W / u.m**2
    assert cg.sensitivity(0.5, 7, flux=in_watts).exposure == approx(1e5, rel=1e-3)
    assert "In 100 ks" in repr(found)


def test_with_no_background_one_count_is_a_detection(flat):
    flat()
    with pytest.warns(cg.ChiGammaWarning, match="one count is a detection"):
        assert cg.sensitivity(1, 2).counts == approx(-np.log(0.1))


def test_a_background_of_no_counts_is_taken_at_its_upper_limit(flat):
    flat([0, 0], 0.5)
    with pytest.warns(cg.ChiGammaWarning, match="The background has no counts"):
        found = cg.sensitivity(1, 2)
    assert power_by_brute_force(found.counts, 0.5 * 2.9957, 0.5) == approx(0.9, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"power": 1}, "between 0 and 1"),
        ({"power": 1e-9}, "Noise alone"),
        ({"flux": 0}, "flux must be above 0"),
        ({"flux": 1e-40}, "No exposure"),
        ({"flux": 1e-14, "exposure": 5}, "not both"),
        ({"exposure": 5 * u.m}, "exposure must be"),
        ({"exposure": np.nan}, "exposure must be above 0"),
    ],
)
def test_an_aim_that_makes_no_sense_is_refused(faint, options, cause):
    with pytest.raises(ValueError, match=cause):
        cg.sensitivity(0.5, 7, **options)


def test_a_model_with_no_counts_in_the_band_is_refused(ui, flat):
    flat([5, 5])
    ui.set_source("box1d.box")
    ui.set_par("box.xlow", 2.2), ui.set_par("box.xhi", 2.8)
    with pytest.raises(ValueError, match="no counts in the band"):
        cg.sensitivity(1, 2)
    ui.set_par("box.ampl", 0)
    with pytest.raises(ValueError, match="no counts in the fitted bins"):
        cg.forecast(exposure=100)


def test_a_simulated_background_is_longer_too_and_the_session_stays(quasar):
    old, before = quasar.get_data(), quasar.calc_stat()
    background, source = old.get_background(), quasar.calc_model_sum(0.5, 7)
    new = cg.simulate(exposure=1000 * old.exposure * u.s, rng=0)
    assert quasar.get_data() is old
    assert quasar.calc_stat() == before
    assert (new.get_filter(), new.subtracted, new.grouped) == (old.get_filter(), True, True)
    assert new.get_background().exposure == approx(1000 * background.exposure)
    assert new.get_background().counts.sum() == approx(1000 * background.counts.sum(), rel=0.01)
    quasar.set_data(new)
    assert quasar.calc_data_sum(0.5, 7) == approx(1000 * source, rel=0.005)
    truth = quasar.get_source().thawedpars
    quasar.fit()
    errors = cg.calibrated_errors()
    assert (np.abs(np.subtract(errors.parvals, truth)) < 3 * np.array(errors.errors)).all()


def test_a_seed_gives_the_same_counts_and_none_gives_others(quasar):
    assert np.array_equal(cg.simulate(rng=3).counts, cg.simulate(rng=3).counts)
    assert not np.array_equal(cg.simulate().counts, cg.simulate().counts)


def test_a_response_and_a_background_are_enough(ui):
    rmf, arf = (EXAMPLE.with_suffix(each) for each in (".rmf", ".arf"))
    whole = cg.read_spectrum(EXAMPLE)
    whole.ungroup()
    bkg, scale = EXAMPLE.with_name("3c273_bg.pi"), whole.get_background_scale()
    found = []
    for data in (whole, cg.read_spectrum(rmf=rmf, arf=arf, bkg=bkg, scale=scale)):
        ui.set_data(data)
        ui.notice(0.5, 7)
        ui.set_source("powlaw1d.pl")
        ui.set_par("pl.ampl", 1e-4)
        flux, errors = cg.sensitivity(0.5, 7, exposure=1e5).flux, cg.forecast(exposure=1e5).errors
        found.append((flux, *errors))
    assert found[1] == approx(found[0], rel=1e-6, abs=0)


def test_the_forecast_of_a_flat_spectrum_has_its_backgrounds_noise(flat):
    """In 100 times the exposure, 2,000 counts lie on 4,000, which are half of those measured."""
    ui = flat([40, 40], 0.5)
    (error,) = cg.forecast(exposure=1e4).errors
    assert error == approx(0.1 * np.sqrt(2000 + 4000 + 0.25 * 8000) / 2000, rel=0.01)
    assert not ui.get_data().subtracted


def test_the_forecast_is_the_scatter_of_simulated_spectra():
    fit, source = plans.power_law(EXAMPLE)
    plans.set_counts(fit, source, 1000, 2e6)
    fitted = plans.fits_of_a_spectrum(fit, source, 2e6, np.random.default_rng(0), 60)
    assert cg.forecast(fit, exposure=2e6).errors == approx(fitted.std(axis=0), rel=0.25)


@pytest.mark.parametrize("statistic", ["lambda", "gamma"])
def test_the_forecast_is_the_scatter_of_a_fitters_simulations(statistic):
    peak = plans.Peak(statistic)
    fitted = peak.fits(2, np.random.default_rng(0), 100)
    assert cg.forecast(peak.fitter, exposure=2).errors == approx(fitted.std(axis=0), rel=0.2)


def test_a_forecast_of_few_counts_warns():
    with pytest.warns(cg.ChiGammaWarning, match="too few for a forecast"):
        cg.forecast(plans.Peak().fitter, exposure=0.05)


def test_both_frameworks_give_one_forecast_for_plain_counts():
    x, counts = np.arange(4.0), np.array([3.0, 1, 4, 0])
    fitter, level = cg.PoissonFitter("lambda"), Constant()
    fitter(Const1D(), x, counts)
    level.c0 = 2
    for fit in (fitter, Fit(Data1D("plain", x, counts), level)):
        assert cg.forecast(fit, exposure=50).errors == approx([0.1], rel=1e-3)
    assert cg.simulate(fit, exposure=1e6, rng=0).y == approx(2e6, rel=3e-3)


def test_a_fitters_background_is_among_its_counts_and_in_its_forecast():
    fitter = cg.PoissonFitter("lambda")
    fitter(Const1D(), range(10), [30] * 10, background=[40] * 10, scale=0.5)
    assert cg.simulate(fitter, exposure=1e5, rng=0) == approx(3e6, rel=3e-3)
    (error,) = cg.forecast(fitter, exposure=100).errors
    assert error == approx(np.sqrt((30 + 0.25 * 40) / 1000), rel=0.01)


def test_an_image_keeps_its_shape_its_sky_and_its_masked_pixels():
    y, x = np.mgrid[:3, :4]
    fitter = cg.PoissonFitter("lambda", sky=4)
    fitter(Const2D(), x, y, np.ma.masked_where(x == y, np.full((3, 4), 9)))
    assert cg.simulate(fitter, exposure=1e6, rng=0) == approx(np.full((3, 4), 9e6), rel=2e-3)
    assert cg.forecast(fitter, exposure=100).errors == approx([np.sqrt(9 / 900)], rel=1e-3)


def test_each_data_set_of_a_joint_fit_has_its_own_factor():
    fitter = cg.PoissonFitter("lambda")
    fitter([Const1D(), Const1D()], [range(2), range(3)], [[4, 4], [4, 4, 4]], shared=["amplitude"])
    first, second = cg.simulate(fitter, exposure=[1e6, 2e6], rng=0)
    assert [*first, *second] == approx([4e6] * 2 + [8e6] * 3, rel=3e-3)
    assert cg.forecast(fitter, exposure=[50, 100]).errors == approx([0.1], rel=1e-3)
    with pytest.raises(ValueError, match="3 entries, for 2 data sets"):
        cg.forecast(fitter, exposure=[1, 2, 3])
    with pytest.raises(ValueError, match="is a factor"):
        cg.simulate(fitter, exposure=5 * u.ks)


def test_a_negative_model_is_refused():
    fitter = cg.PoissonFitter("lambda")
    fitter(Linear1D(), range(4), [3, 4, 5, 6]).intercept = -10
    with pytest.raises(ValueError, match="cannot be negative"):
        cg.simulate(fitter)


def test_a_plan_is_of_the_values_that_the_user_has_given_the_fitted_model():
    fitter = cg.PoissonFitter("lambda")
    fitted = fitter(Linear1D(0, 1, fixed={"slope": True}), range(4), [3, 1, 4, 0])
    fitted.intercept = 8
    assert cg.simulate(fitter, exposure=1e6, rng=0) == approx(8e6, rel=2e-3)
    assert cg.forecast(fitter, exposure=50).errors == approx([0.2], rel=1e-3)
    assert fitted.intercept == 8
    assert fitter.predicted() == approx(2, rel=1e-4)
    fitted.slope = 1
    with pytest.raises(ValueError, match="fixed parameter is no longer"):
        cg.simulate(fitter)
