"""No source on blank sky, whatever shapes are free."""

import warnings

import numpy as np
import pytest
from astropy.modeling.models import Gaussian1D
from astropy.table import Table
from pytest import approx

import sherpa_chigamma as cg
from harness import truths
from harness.problems import adapter_of
from sherpa_chigamma.inference.detection import detection
from tests.helpers import column, edit


def draw(session, seed, source=0.0):
    """24 background counts in the band, and `source` counts in each channel."""
    data, rng = session.get_data(), np.random.default_rng(seed)
    level = np.full(data.size, 24 / data.mask.sum())
    data.counts = rng.poisson(level + source)
    data.get_background().counts = rng.poisson(level / data.get_background_scale(group=False))


def gain(session):
    """Δ without the source, after a fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ChiGammaWarning)
        least = cg.best_fit().statval
    amplitude = session.get_par("pl.ampl")
    before, amplitude.val = amplitude.val, 0
    without = session.calc_stat()
    amplitude.val = before
    return without - least


@pytest.fixture
def noise(session, xspec):
    """A blank field in which an absorbed power law gains more than a 90% interval's 2.706."""
    for seed in range(30):
        draw(session, seed)
        session.set_source("xstbabs.gal * powlaw1d.pl")
        if 3 < gain(session) < 4.5:
            return session
    pytest.fail("no field had such a gain")


@pytest.mark.slow
def test_noise_has_limits_and_open_shapes_and_one_warning(noise):
    best = noise.get_source().thawedpars
    with pytest.warns(cg.ChiGammaWarning, match="not detected") as caught:
        found = cg.intervals()
    assert len(caught) == 1
    assert [each.value for each in found.values()] == approx(best)
    assert np.isnan([each.lower for each in found.values()]).all()
    assert np.isnan([found["gal.nH"].upper, found["pl.gamma"].upper]).all()
    for ask in (cg.flux, lambda *band, **level: cg.luminosity(*band, distance=10, **level)):
        with pytest.warns(cg.ChiGammaWarning, match="not detected") as caught:
            limit = ask(0.5, 7, percent=90)
        assert len(caught) == 1
        assert np.isnan(limit.lower)
        assert not limit.upper < limit.value


def test_its_remedy_gives_a_limit_with_no_warning(noise):
    noise.set_par("gal.nH", 0.02, frozen=True), noise.set_par("pl.gamma", 1.8, frozen=True)
    noise.get_data().counts = np.zeros(noise.get_data().size)
    noise.get_data().counts[50:450:20] = 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is at its bound")
        cg.best_fit()
    limit = cg.flux(0.5, 7, percent=90)
    assert np.isnan(limit.lower)
    assert limit.upper > limit.value


@pytest.mark.slow
def test_the_command_says_whether_a_source_is_detected(noise, folder, fit_json, chigamma):
    data = noise.get_data()
    edit("3c273_bg.pi", "off.pi", {"COUNTS": data.get_background().counts})
    edit("3c273.pi", "on.pi", {"COUNTS": data.counts}, BACKFILE="off.pi")
    options = "--model", "tbabs*powlaw1d", "--stat", "chi2lambda", "--ungroup", "--distance", 10
    assert fit_json("on.pi", *options)["detected"] is False
    record = fit_json("on.pi", *options, "--confidence", 90)
    assert (record["detected"], record["luminosity"]["lower"]) == (False, None)
    assert sum("not detected" in each for each in record["warnings"]) == 1
    chigamma("fit", "on.pi", "3c273.pi", "--energy", "0.5:7", *options, "--table", "t.ecsv")
    assert list(Table.read("t.ecsv")["detected"]) == [0, 1]
    assert column("on.pi", "COUNTS").sum() == data.counts.sum()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_blank_fields_are_detected_as_seldom_as_the_level_says(session):
    session.set_source("powlaw1d.pl")
    by_the_gain = by_the_test = 0
    for seed in range(100):
        draw(session, seed)
        session.get_source().thawedpars = [1, 1]
        by_the_gain += gain(session) > 2.706
        with (adapter := adapter_of(session._session._get_fit(None)[1])).working():
            problem = adapter.problem().for_far_searches()
            by_the_test += detection(problem, 0.05).is_detected
    assert by_the_gain > 11
    assert 1 <= by_the_test <= 9


@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
@pytest.mark.parametrize("band", [(0.5, 7), (0.5, 1), (5, 7)])
def test_a_source_that_a_band_finds_keeps_its_lower_end(session, xspec, band):
    session.set_source("xstbabs.gal * powlaw1d.pl")
    energies = session.get_data().get_rmf().e_min
    inside = (band[0] < energies) & (energies < band[1])
    for counts in range(4, 60):  # the faintest that it finds
        draw(session, 0, counts * inside / inside.sum())
        if cg.band_counts(*band).pvalue < 1e-3:
            break
    cg.best_fit()
    assert cg.flux(0.5, 7, percent=90).lower > 0


@pytest.mark.slow
def test_a_peak_of_free_place_on_a_known_background():
    found = [truths.repeat((truths.OnTheSky(0), 0, number)) for number in range(4)]
    assert not any(each.has_lower_end for each in found)
    assert truths.repeat((truths.OnTheSky(25), 0, 0)).has_lower_end


@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_a_sky_is_a_known_background_too():
    x, limits = np.arange(60.0), []
    counts = np.random.default_rng(4).poisson(0.4, x.size)
    peak = Gaussian1D(1, 30, 2, bounds={"amplitude": (0, None), "mean": (0, 59)})
    peak.stddev.fixed = True
    for sky, options in ((0.4, {}), (0, {"background": 0.4, "background_error": 0})):
        fitter = cg.PoissonFitter("lambda", sky=sky)
        fitter(peak, x, counts, **options)
        cg.best_fit(fitter)
        found = fitter.intervals()
        assert np.isnan([found["amplitude"].lower, found["mean"].lower, found["mean"].upper]).all()
        limits.append(found["amplitude"].upper)
    assert limits[0] == approx(limits[1], rel=0.02)
