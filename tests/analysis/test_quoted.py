"""What a paper quotes: fluxes that say what they are, luminosities, widths, AIC and tables."""

import io
import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from pytest import approx

import sherpa_chigamma as cg
from harness import steps
from tests.helpers import EXAMPLE

pytestmark = pytest.mark.filterwarnings("ignore:.* is at its bound", "ignore:The model is far from")
KEV = 1.60218e-9  # erg


def power_law_flux(slope, amplitude, low, high):
    return amplitude * (high ** (2 - slope) - low ** (2 - slope)) / (2 - slope) * KEV


def power_law_near(slope, amplitude, energy):
    """Its mean within 5% of an energy."""
    return (
        amplitude * energy**-slope * (1.05 ** (1 - slope) - 0.95 ** (1 - slope)) / (1 - slope) / 0.1
    )


def test_a_luminosity_at_a_distance(absorbed):
    found = cg.luminosity(2, 7, distance=3.9, percent=90)
    assert (found.value, found.lower, found.upper) == approx((7.585e38, 6.86e38, 8.36e38), rel=2e-3)
    assert found.name == "unabsorbed luminosity, 2-7 keV"
    assert found.note.startswith("At 3.9 Mpc. Of xstbabs.gal * powlaw1d.pl in data set 1. Without")
    assert cg.luminosity(2, 7, distance=3900 * u.kpc).value == approx(found.value)
    _, slope, amplitude = absorbed.get_source().thawedpars
    area = 4 * np.pi * (3.9 * u.Mpc).to_value(u.cm) ** 2
    shifted = cg.luminosity(2, 7, distance=3.9, redshift=1).value
    assert shifted == approx(area * power_law_flux(slope, amplitude, 1, 3.5), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "needs distance= or redshift="),
        ({"distance": 3 * u.kg}, "one length"),
        ({"distance": "3Mpc"}, "a Quantity or a number of Mpc"),
        ({"distance": 1.2e25}, "within 1e7 Mpc"),
        ({"distance": 0}, "above 0"),
        ({"distance": 3, "cosmology": "Planck18"}, "not both"),
    ],
)
def test_a_wrong_distance(quasar, arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        cg.luminosity(2, 7, **arguments)


def test_an_extrapolated_luminosity_is_called_one(absorbed):
    assert "It is extrapolated" in cg.luminosity(0.5, 7, redshift=1).note
    with pytest.warns(cg.ChiGammaWarning, match="luminosity that is observed at 10 to 20"):
        cg.luminosity(20, 40, redshift=1)  # none of which was fitted


def test_each_band_that_is_extrapolated_is_warned_of_from_one_line(absorbed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")  # Python's own, which hides a repeat
        for band in ((2, 10), (2000, 7000)):
            cg.flux(*band)
    assert [str(each.message).split(" is ")[0] for each in caught] == [
        "The flux at 2 to 10 keV",
        "The flux at 2000 to 7000 keV",
    ]


def test_the_note_names_each_factor_that_stays_in(absorbed):
    absorbed.load_user_model(lambda p, low, high, **_: np.exp(-p[0] / high**3), "mine")
    absorbed.add_user_pars("mine", ["depth"], [0.01], parfrozen=[True])
    absorbed.set_source("mine * pl")
    cg.best_fit()
    note = cg.luminosity(2, 7, distance=1).note
    assert note.endswith("No absorber was taken out. It still includes usermodel.mine.")
    absorbed.set_source("mine * gal * scale1d.k * pl")
    absorbed.freeze("k", "gal")
    cg.best_fit()
    note = cg.flux(2, 7, unabsorbed=True).note
    assert note.endswith("Without xstbabs.gal. It still includes usermodel.mine and scale1d.k.")


def test_a_part_is_named(absorbed):
    gal, pl = map(absorbed.get_model_component, ("gal", "pl"))
    assert cg.flux(2, 7, model=pl).name == "flux of powlaw1d.pl, 2-7 keV"
    assert cg.flux(2, 7, model=gal * pl).name == "flux of xstbabs.gal * powlaw1d.pl, 2-7 keV"
    with pytest.raises(ValueError, match="holds a response"):
        cg.flux(2, 7, model=absorbed.get_model())


def several(ui, ids):
    """A copy of 3C 273 for each id, which is that many times as bright, with its own power law."""
    for each in ids:
        ui.set_data(each, cg.read_spectrum(EXAMPLE, bkg="none"))
        ui.get_data(each).exposure /= each
        ui.ungroup(each), ui.notice_id(each, 0.5, 7), ui.set_source(each, f"powlaw1d.p{each}")
    ui.set_stat("chi2lambda")


def test_the_flux_is_of_the_lowest_id_or_the_first_that_is_named(ui):
    several(ui, [3, 4, 9, 10])
    cg.best_fit()
    for ids, first in (((), 3), ((9, 10, 3), 9)):
        found = cg.flux(2, 7, *ids)
        assert found.value == approx(ui.calc_energy_flux(2, 7, id=first), rel=1e-4)
        assert found.note == f"Of powlaw1d.p{first} in data set {first}."


def test_a_part_takes_the_units_of_its_own_data_set(ui):
    several(ui, [1, 2])
    ui.set_analysis(2, "wavelength")
    cg.best_fit()
    found = cg.flux(2, 7, model=ui.get_source(2))
    assert found.value == approx(ui.calc_energy_flux(2, 7, id=2), rel=1e-4)
    assert "Angstrom" in found.name


@pytest.mark.filterwarnings(
    "ignore:The model does not add up", "ignore:The flux at .* is extrapolated"
)
@pytest.mark.parametrize("source", ["const1d.k * powlaw1d.pl", "powlaw1d.pl"])
def test_a_model_that_does_not_add_up_has_no_flux_beyond_the_response(session, source):
    session.set_source(source)
    if "const1d" in source:
        session.freeze("k")
    else:
        session.get_source().integrate = False
    cg.best_fit()
    assert cg.flux(2, 7).value == approx(session.calc_energy_flux(2, 7), rel=1e-4)
    with pytest.raises(ValueError, match="depends on the width of its energy bins"):
        cg.flux(15, 50)


@pytest.mark.parametrize("energy", [10.99, 11.01])
def test_the_wing_of_gabs_reaches_in_from_above_the_grid(session, xspec, energy):
    session.set_source("xsgabs.dip * powlaw1d.pl")
    for name, value in (("LineE", energy), ("Sigma", 3), ("Strength", 8)):
        session.set_par(f"dip.{name}", value, frozen=True)
    with pytest.warns(cg.ChiGammaWarning, match="not at its minimum"):
        whole, bare = (cg.flux(6.95, 7, model=each) for each in (None, session.get_source().rhs))
    depth = 8 / 3 / np.sqrt(2 * np.pi) * np.exp(-(((6.975 - energy) / 3) ** 2) / 2)
    assert whole.value / bare.value == approx(np.exp(-depth), rel=1e-3)


def test_a_group_that_carries_the_fit_to_the_end_of_the_channels(quasar):
    cg.best_fit()  # in silence at 0.5-7 keV
    quasar.notice(), quasar.notice(0.3, 10)
    with pytest.warns(cg.ChiGammaWarning, match="groups spans 9.87 to 15 keV"):
        cg.best_fit()


def with_a_line(session, source, **values):
    session.set_source(source)
    for name, value in values.items():
        session.set_par(name.replace("_", "."), value, frozen=True)
    cg.best_fit()


def test_an_equivalent_width_is_in_the_rest_frame(session, xspec):
    held = {"fe_LineE": 6.8 * 1.6, "fe_Sigma": 0.05, "fe_Redshift": 0.6}
    with_a_line(session, "powlaw1d.pl + xszgauss.fe", **held)
    slope, amplitude, norm = session.get_source().thawedpars
    # XSPEC's zgauss has norm/(1 + z) photons, so its width at rest is norm over the continuum.
    expected = norm / power_law_near(slope, amplitude, 6.8)
    found = cg.equivalent_width("fe", percent=90)
    assert (found.value, found.unit) == (approx(expected, rel=2e-3), "keV")
    pl = session.get_model_component("pl")
    seen = cg.intervals(of={"w": lambda: session.eqwidth(pl, session.get_source())})["w"]
    for key in ("error", "lower", "upper"):
        assert getattr(found, key) == approx(1.6 * abs(getattr(seen, key)), rel=0.01)
    assert "for z = 0.6" in found.note
    assert cg.equivalent_width("fe", percent=90, redshift=0).value == approx(found.value / 1.6)


@pytest.mark.filterwarnings("ignore:.* is not detected")
def test_a_plain_line_takes_the_redshift_of_its_source(session, xspec):
    held = {"fe_pos": 6.8, "fe_fwhm": 0.1, "pl_Redshift": 0.5}
    with_a_line(session, "xszpowerlw.pl + normgauss1d.fe", **held)
    observed = cg.equivalent_width("fe", redshift=0)
    assert "As observed" in observed.note
    assert cg.equivalent_width("fe").value == approx(1.5 * observed.value)


def test_an_absorption_line_has_a_negative_width_however_it_is_written(session, xspec):
    session.unsubtract()
    session.set_source("xsgabs.dip * powlaw1d.pl")
    truth = {"dip.LineE": 3, "dip.Sigma": 0.1, "dip.Strength": 0.01, "pl.gamma": 0, "pl.ampl": 30}
    for each in truth.items():
        session.set_par(*each)
    session.get_data().counts = np.rint(session.get_data().eval_model(session.get_model()))
    cg.best_fit()
    # The first two terms of the integral of 1 − exp(−τ).
    expected = -0.01 * (1 - 0.01 / (4 * np.sqrt(np.pi) * 0.1))
    assert cg.equivalent_width("dip").value == approx(expected, rel=1e-3)
    session.set_source("pl - normgauss1d.notch")
    session.set_par("notch.pos", 3)
    cg.best_fit()
    assert cg.equivalent_width("notch").value == approx(expected, rel=0.01)


def test_an_undetected_line_gets_a_limit(session, xspec):
    with_a_line(session, "powlaw1d.pl + xsgaussian.fe", fe_LineE=5.53, fe_Sigma=0.05)
    with pytest.warns(cg.ChiGammaWarning, match="not detected.* give percent=90"):
        assert cg.equivalent_width("fe").value == 0
    found = cg.equivalent_width("fe", percent=90)
    slope, amplitude, _ = session.get_source().thawedpars
    limit = cg.intervals()["fe.norm"].upper / (amplitude * 5.53**-slope)
    assert np.isnan(found.lower)
    assert found.upper == approx(limit, rel=0.06)  # the continuum is a little lower at the limit


def test_what_has_no_equivalent_width(absorbed):
    with pytest.raises(ValueError, match="no continuum to measure"):
        cg.equivalent_width("pl")
    with pytest.raises(ValueError, match="no one component called fe"):
        cg.equivalent_width("fe")


def test_aic(absorbed):
    assert cg.goodness().aic == approx(absorbed.calc_stat() + 6)


def test_the_manuals_way_finds_a_cutoff(session, xspec):
    session.unsubtract(), session.set_source("xscutoffpl.true")
    session.get_source().thawedpars = [1.5, 3, 0.01]
    session.get_data().counts = np.rint(session.get_data().eval_model(session.get_model()))
    session.set_source("powlaw1d.pl * exp.cut")
    cut = session.get_model_component("cut")
    cut.integrate = False
    session.freeze(cut.offset, cut.ampl)
    cut.coeff.set(val=0, max=0)
    assert cg.significance(cut.coeff, simulations=19).pvalue == 0.05
    assert -1 / cut.coeff.val == approx(3, rel=0.02)


def test_intervals_make_a_table_whose_units_astropy_reads(absorbed):
    found = cg.intervals()
    table = Table(found)
    assert list(table["name"]) == ["gal.nH", "pl.gamma", "pl.ampl"]
    assert list(table["upper"]) == [each.upper for each in found.values()]
    assert list(table["lower"].mask) == [True, False, False]
    assert u.Unit(table["unit"][0]) == u.Unit("1e22 cm-2")
    text = io.StringIO()
    table.write(text, format="latex")
    assert "pl.gamma & 1.96" in text.getvalue()
    assert "^" not in text.getvalue()
    table.write(text := io.StringIO(), format="ascii.ecsv")
    assert Table.read(text.getvalue(), format="ascii.ecsv").meta["percent"] == 90


@pytest.mark.usefixtures("folder")
class TestTheCommand:
    MODEL = "tbabs.gal*(po.pl+zgauss.fe)+diskbb.near"

    def test_components(self, session, xspec, fit_json):
        held = {"fe.LineE": 7.87, "fe.Sigma": 0.05, "near.Tin": 0.3, "gal.nH": 0.1}
        options = [word for n, v in held.items() for word in ("--set", f"{n}={v}", "--freeze", n)]
        options += "--model", self.MODEL, "--redshift", 0.158, "--components", "--ungroup"
        record = fit_json("3c273.pi", *options, "--confidence", 90, "--table", "out.fits")
        pl, fe, near = record["components"]
        assert list(near) == ["name", "flux"]
        assert list(fe) == ["name", "flux", "unabsorbed_flux", "equivalent_width"]
        slope, amplitude, norm, _ = (each["value"] for each in record["parameters"])
        bare = power_law_flux(slope, amplitude, 0.5, 7)
        assert pl["unabsorbed_flux"]["value"] == approx(bare, rel=1e-3)
        total = sum(each["flux"]["value"] for each in record["components"])
        assert total == approx(record["flux"]["value"])
        width = fe["equivalent_width"]
        assert width["value"] == approx(
            norm / power_law_near(slope, amplitude, 7.87 / 1.158), rel=2e-3
        )
        assert width["lower"] < width["value"] < width["upper"]
        assert record["aic"] == approx(record["statval"] + 8)
        table = Table.read("out.fits")
        assert table["of_fe_equivalent_width_upper"].quantity[0] == width["upper"] * u.keV

    def test_a_distance(self, xspec, fit_json, chigamma, refusal):
        options = "--model", "tbabs*powlaw1d", "--abund", "wilm", "--ungroup", "--flux-band", "2:7"
        record = fit_json("3c273.pi", *options, "--distance", "3900 kpc", "--confidence", 90)
        found = [record["luminosity"][key] for key in ("value", "lower", "upper")]
        assert found == approx([7.585e38, 6.86e38, 8.36e38], rel=2e-3)
        assert (record["distance"], record["unabsorbed"]) == (approx(3.9), "Without tbabs.")
        assert "cosmology" not in record
        assert "Distance   3.9 Mpc\n" in chigamma("fit", *options, "--distance", 3.9).out
        for text in ("0", "3kg", "far", "1e25"):
            assert "as in 3.9Mpc" in refusal("fit", "--distance", text, status=2)

    def test_a_flux_that_the_model_does_not_have_costs_only_itself(self, pha, fit_json):
        options = "--model", "const1d*powlaw1d", "--freeze", "c0", "--flux-band", "15:50"
        record = fit_json(steps.path_of("9774.pi"), *options)
        assert record["flux"]["value"] is None
        assert record["parameters"][0]["value"] == approx(1.73, abs=0.03)
        assert any("no flux outside" in each for each in record["warnings"])
