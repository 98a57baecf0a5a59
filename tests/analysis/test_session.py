"""The whole analysis in a user's session."""

import numpy as np
import pytest
from astropy import units as u
from astropy.cosmology import FlatLambdaCDM
from pytest import approx
from scipy import stats
from sherpa.astro.data import DataPHA
from sherpa.data import Data1D
from sherpa.fit import Fit
from sherpa.models import Const1D, Gauss1D

import sherpa_chigamma as cg
from tests.helpers import EXAMPLE, edit, needs_xspec, values

pytestmark = pytest.mark.filterwarnings("ignore:The flux at .* is extrapolated")


def numbers(estimate):
    return estimate.value, estimate.lower, estimate.upper


def close(*expected, rel=2e-3):
    return approx(expected, rel=rel, abs=0, nan_ok=True)


def state(ui):
    parameters = [(p.val, p.min, p.max, p.frozen) for p in ui.get_model().pars]
    return parameters, ui.get_stat_name(), ui.get_filter(), ui.get_data().counts.tolist()


def test_the_fit_and_the_intervals_of_3c273(absorbed):
    assert absorbed.get_fit_results().statval == approx(484.415, abs=1e-3)
    before = state(absorbed)

    def hardness():
        return absorbed.calc_energy_flux(2, 7) / absorbed.calc_energy_flux(0.5, 2)

    found = cg.intervals(of={"hardness": hardness})
    assert list(found) == ["gal.nH", "pl.gamma", "pl.ampl", "hardness"]
    assert numbers(found["gal.nH"]) == close(0.0383, np.nan, 0.1213, rel=0.01)
    assert numbers(found["pl.gamma"]) == close(1.9645, 1.8116, 2.1416)
    assert numbers(found["hardness"]) == close(1.032, 0.908, 1.172)
    assert found["pl.gamma"].error == approx(cg.calibrated_errors().errors[1])
    assert state(absorbed) == before
    assert "< 0.121" in repr(found)
    assert "(95% upper limit)  10^22 atoms / cm^2" in repr(found)
    assert "<td>&lt; 0.121" in found._repr_html_()


def test_the_fluxes_and_the_luminosity_of_3c273(absorbed):
    assert numbers(cg.flux(2, 7, percent=90)) == close(4.154e-13, 3.751e-13, 4.588e-13)
    clear = cg.flux(0.5, 7, percent=90, unabsorbed=True)
    assert numbers(clear) == close(8.568e-13, 7.786e-13, 9.536e-13)
    assert "xstbabs.gal" in clear.note
    power = cg.luminosity(2, 10, redshift=0.158, percent=90)
    assert "It is extrapolated" in power.note
    assert numbers(power) == close(3.902e43, 3.518e43, 4.320e43)
    assert "erg/s" in repr(power)
    assert cg.flux(2, 7).value == approx(absorbed.calc_energy_flux(2, 7), rel=1e-9, abs=0)
    part = cg.flux(0.5 * u.keV, 7000 * u.eV, model=absorbed.get_model_component("pl"))
    assert (part.value, part.lower) == close(clear.value, np.nan)

    # Nearby, the distance is c z / H0.
    near = cg.luminosity(0.5, 7, redshift=1e-5, cosmology=FlatLambdaCDM(50, 0.3))
    distance = 299792.458 * 1e-5 / 50 * 3.0856776e24
    assert near.value == approx(4 * np.pi * distance**2 * clear.value, rel=1e-3)


def test_the_commands_numbers_are_those_of_a_session(absorbed, fit_json):
    options = "--ungroup", "--model", "tbabs*powlaw1d", "--abund", "wilm", "--confidence", 90
    record = fit_json(EXAMPLE, *options)
    flux = cg.flux(0.5, 7, percent=90)
    keys = "value", "error", "lower", "upper"
    assert [record["flux"][key] for key in keys] == close(*(getattr(flux, key) for key in keys))


@pytest.mark.parametrize("form", ["{0}*(powlaw1d.pl + {1})", "{0}*powlaw1d.pl + {0}*{1}"])
def test_a_component_that_stands_twice(quasar, xspec, fit_json, form):
    text = form.format("xstbabs.gal", "xsdiskbb.disk")
    quasar.set_source(text)
    quasar.set_par("disk.Tin", 0.1, frozen=True)
    options = "--model", text, "--set", "Tin=0.1", "--freeze", "Tin"
    cg.best_fit()
    record = fit_json(EXAMPLE, *options)
    for unabsorbed, error in (
        (cg.flux(0.5, 7, unabsorbed=True).value, cg.flux(0.5, 7).error),
        (record["unabsorbed_flux"]["value"], record["flux"]["error"]),
    ):
        assert (unabsorbed, error) == close(4.595e-12, 3.55e-14, rel=0.01)
    held = fit_json(EXAMPLE, *options, "--set", "gal.nH=0.02", "--freeze", "gal.nH")
    assert [each["name"] for each in held["parameters"]] == ["pl.gamma", "pl.ampl", "disk.norm"]


def test_two_linked_power_laws_are_one(session):
    session.set_source("powlaw1d.one")
    cg.best_fit()
    single = cg.flux(2, 7, percent=90)
    session.set_source("powlaw1d.first + powlaw1d.second")
    session.link("second.gamma", "first.gamma"), session.link("second.ampl", "first.ampl")
    cg.best_fit()
    double = cg.flux(2, 7, percent=90)
    assert (*numbers(double), double.error) == close(*numbers(single), single.error)


@needs_xspec
def test_a_wavelength_analysis(session, xspec):
    session.set_source("xstbabs.gal * xspowerlaw.pl")
    cg.best_fit()
    in_energy = cg.flux(2, 7, percent=90)
    session.set_analysis("wavelength")
    session.reset()
    assert cg.best_fit().statval < 485
    in_wavelength = cg.flux(12.39842 / 7, 12.39842 / 2, percent=90)
    assert numbers(in_wavelength) == close(*numbers(in_energy))
    assert "Angstrom" in in_wavelength.name
    assert cg.flux(2 * u.keV, 7 * u.keV).value == approx(in_energy.value, rel=1e-3, abs=0)
    session.set_source("powlaw1d.of_wavelength")
    cg.best_fit()
    assert cg.flux(2, 6).value == approx(session.calc_energy_flux(2, 6), rel=1e-5, abs=0)


def test_a_users_own_model_and_two_data_sets(session):
    def own(p, lower, upper, **_):
        return p[0] * (upper ** (1 - p[1]) - lower ** (1 - p[1])) / (1 - p[1])

    session.load_user_model(own, "mine")
    session.add_user_pars("mine", ["brightness", "slope"], [50.0, 1.2])
    session.copy_data(1, "again")
    session.set_source("mine"), session.set_source("again", "mine * scale1d.factor")
    results = cg.best_fit()
    assert results.datasets == (1, "again")
    assert results.parvals == approx((1.823e-4, 1.896, 1), rel=2e-3)
    factor = cg.intervals(percent=68.27)["factor.c0"]
    assert (factor.upper - factor.lower) / 2 == approx(factor.error, rel=0.02)
    assert cg.flux(2, 7).value == approx(session.calc_energy_flux(2, 7), rel=1e-9, abs=0)


@pytest.mark.filterwarnings("ignore:The model may not describe")
def test_a_background_with_a_model_of_its_own(session):
    session.unsubtract()
    session.set_source("powlaw1d.pl"), session.set_bkg_model("powlaw1d.sky")
    assert cg.best_fit(bkg=True).parnames == ("sky.gamma", "sky.ampl")
    ours = cg.intervals(bkg=True, percent=68.27)["sky.gamma"]
    assert (ours.upper - ours.lower) / 2 == approx(ours.error, rel=0.05)
    assert len(cg.best_fit().parnames) == 4
    assert cg.flux(2, 7).value == approx(session.calc_energy_flux(2, 7), rel=1e-9, abs=0)


def test_an_image(ui):
    y, x = np.indices((15, 15)).reshape(2, -1)
    counts = np.random.default_rng(0).poisson(20 * np.exp(-((x - 7) ** 2 + (y - 7) ** 2) / 8))
    ui.load_arrays(1, x, y, counts, (15, 15), ui.DataIMG)
    ui.set_source("gauss2d.star"), ui.set_stat("chi2lambda")
    ui.set_par("star.xpos", 6), ui.set_par("star.ypos", 8), ui.set_par("star.ampl", 1e9)
    cg.best_fit()
    position = cg.intervals(percent=68.27)["star.xpos"]
    assert position.value == approx(np.average(x, weights=counts), abs=0.01)
    assert position.upper - position.lower == approx(4 / counts.sum() ** 0.5, rel=0.1)
    with pytest.raises(ValueError, match="needs a PHA spectrum"):
        cg.flux(2, 7)


def test_best_fit_keeps_the_minimum_that_the_user_started_in_if_it_is_lower():
    x, line, level = np.arange(100.0), Gauss1D(), Const1D()
    truth = 50 + 30 * np.exp(-((x - 80) ** 2) / 4)
    line.pos, line.fwhm, line.ampl, level.c0 = 79, 3, 20, 45
    data = Data1D("", x, np.random.default_rng(0).poisson(truth))
    assert cg.best_fit(Fit(data, line + level, cg.Chi2Gamma())).parvals[1] == approx(80, abs=1)


def test_a_fit_that_is_not_at_its_minimum_is_moved_there_with_a_warning(session):
    session.set_source("powlaw1d.pl")
    best = cg.best_fit().parvals
    session.set_par("pl.gamma", 2.1)
    with pytest.warns(cg.ChiGammaWarning, match="not at its minimum"):
        cg.flux(2, 7)
    with pytest.warns(cg.ChiGammaWarning, match="lower by"):
        found = cg.intervals()
    assert found["pl.gamma"].value == session.get_par("pl.gamma").val == approx(best[0], rel=1e-3)


def test_the_commands_warnings_come_without_its_flags(session):
    session.notice()
    session.get_data().quality[100] = 1
    session.get_data().get_background().backscal = 1e-7
    session.set_source("const1d.factor * powlaw1d.pl")
    with pytest.warns(cg.ChiGammaWarning) as caught:
        cg.best_fit()
    said = " ".join(str(each.message) for each in caught)
    for phrase in ("flagged as bad", "background is too high", "notice()"):
        assert phrase in said
    assert "--" not in said


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: cg.intervals(percent=0.9), ValueError, "percent must be"),
        (lambda: cg.flux(2, 7, percent="90"), ValueError, "percent must be"),
        (lambda: cg.intervals(of=[len]), TypeError, "must be a dict"),
        (lambda: cg.intervals(of={"x": 1.0}), TypeError, "names to functions"),
        (lambda: cg.intervals(of={"pl.gamma": float}), ValueError, "a parameter's"),
        (lambda: cg.intervals(of={"x": list}), ValueError, "one number"),
        (lambda: cg.intervals(of={"x": interrupt}), KeyboardInterrupt, None),
        (lambda: cg.flux(7, 2), ValueError, "lo < hi"),
        (lambda: cg.flux(np.nan, 2), ValueError, "lo < hi"),
        (lambda: cg.flux("2", 7), TypeError, "numbers in keV"),
        (lambda: cg.flux(2, 7, model="pl"), TypeError, "part of the source"),
        (lambda: cg.flux(2, 7, model=Gauss1D()), ValueError, "gauss1d is not"),
        (lambda: cg.luminosity(2, 7, redshift=0), ValueError, "above 0"),
        (lambda: cg.luminosity(2, 7, redshift=1, cosmology="WMAP"), TypeError, "astropy's"),
    ],
)
def test_a_bad_argument_leaves_the_session_as_it_was(session, call, error, cause):
    session.set_source("powlaw1d.pl")
    cg.best_fit()
    before = state(session)
    with pytest.raises(error, match=cause):
        call()
    assert state(session) == before


@pytest.mark.parametrize(
    "name",
    ["best_fit", "intervals", "flux", "calibrated_errors", "goodness", "log_likelihood", "draws"],
)
def test_a_model_that_is_all_frozen_is_refused_by_that_cause(session, name):
    session.set_source("powlaw1d.pl"), session.freeze("pl")
    band = (2, 7) if name == "flux" else ()
    with pytest.raises(ValueError, match="no free parameters"):
        getattr(cg, name)(*band)


def test_intervals_of_chi2gamma_give_the_line_to_type(quasar):
    for call in (cg.intervals, lambda: cg.flux(2, 7, percent=90)):
        with pytest.raises(ValueError, match=r"set_stat\('chi2lambda'\)"):
            call()


def test_no_public_name_is_one_of_sherpas(ui):
    assert not set(cg.__all__) & set(ui.__all__)


def test_read_spectrum_gives_what_the_command_fits(ui, folder, fit_json):
    edit("3c273_bg.pi", columns={"QUALITY": 1 * (np.arange(1024) == 200)})
    data = cg.read_spectrum(folder / "3c273.pi")
    assert isinstance(data, DataPHA)
    assert (data.mask, data.subtracted, data.grouped, data.units) == (True, False, True, "energy")
    ui.set_data(data), ui.ignore_bad(), ui.notice(0.5, 7), ui.subtract()
    ui.set_source("powlaw1d.pl"), ui.set_stat("chi2gamma")
    assert cg.best_fit().parvals == approx(values(fit_json("3c273.pi")), rel=1e-5)
    data.get_arf().specresp *= 2  # which must not reach the next reading
    assert cg.read_spectrum("3c273.pi").get_arf().specresp.max() < data.get_arf().specresp.max()


def test_read_spectrum_gives_a_background_its_own_response(folder):
    edit("3c273.arf", "sky.arf", columns={"SPECRESP": np.full(1090, 7.0)})
    edit("3c273_bg.pi", RESPFILE="none", ANCRFILE="sky.arf")
    assert (cg.read_spectrum("3c273.pi").get_background().get_arf().specresp == 7).all()
    edit("3c273_bg.pi", RESPFILE="gone.rmf")
    with pytest.warns(cg.ChiGammaWarning, match=r"takes the source's responses.*gone.rmf"):
        data = cg.read_spectrum("3c273.pi")
    assert data.get_background().get_arf() is data.get_arf()


def test_read_spectrum_names_its_own_arguments(folder):
    edit("3c273.pi", RESPFILE="gone.rmf")
    with pytest.raises(ValueError, match=r"^3c273.pi: its response gone.rmf is missing.*rmf=\.$"):
        cg.read_spectrum("3c273.pi")
    assert not cg.read_spectrum("3c273.pi", rmf=folder / "3c273.rmf", bkg="none").background_ids
    with pytest.raises(ValueError, match="row must be"):
        cg.read_spectrum("3c273.pi", row=0)
    with pytest.raises(TypeError, match="arf must be the name"):
        cg.read_spectrum("3c273.pi", arf=3)


@pytest.mark.filterwarnings("error")
def test_best_fit_has_no_q_value_where_that_would_mislead(session):
    session.set_source("powlaw1d.pl")
    assert cg.best_fit().qval is None
    session.group_counts(30)
    results = cg.best_fit()
    assert results.qval == approx(stats.chi2.sf(results.statval, results.dof))


def test_intervals_warn_of_unequal_weights_and_of_no_others():
    data = Data1D("", range(4), [20, 25, 30, 21])

    def interval(weights):
        fit = Fit(data, Const1D(), cg.Chi2Lambda(weights={data: weights}))
        cg.best_fit(fit)
        (found,) = cg.intervals(fit).values()
        return found.lower, found.upper

    assert interval([0.1, 0.1, 0, 0.1]) == approx(interval([1, 1, 0, 1]), rel=1e-3)
    with pytest.warns(cg.ChiGammaWarning, match="unequal weights"):
        interval([1, 0.1, 0.1, 0.1])


def test_a_flux_in_a_gap_of_the_filter_is_warned_of(session):
    session.ignore(2, 4), session.set_source("powlaw1d.pl")
    cg.best_fit()
    assert cg.flux(1, 5).value > 0  # in silence
    with pytest.warns(cg.ChiGammaWarning, match="no channel there was fitted"):
        cg.flux(2, 4)
