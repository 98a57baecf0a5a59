"""Equivalent widths of lines with wings and of factors; and fluxes that have no meaning."""

import numpy as np
import pytest
from pytest import approx

import sherpa_chigamma as cg

pytestmark = pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")


def with_values(session, source, **values):
    session.set_source(source)
    for name, value in values.items():
        session.set_par(name.replace("_", "."), value, frozen=True)


def mean_near(model, energy):
    """Photons for each keV, within 5% of an energy."""
    edges = np.linspace(0.95, 1.05, 200) * energy
    return model(edges[:-1], edges[1:]).sum() / (0.1 * energy)


@pytest.mark.parametrize(("kind", "temperature"), [("xsdiskbb", "Tin"), ("xsbbody", "kT")])
def test_the_wings_of_a_line_do_not_dominate(session, xspec, kind, temperature):
    source = f"xstbabs.gal * ({kind}.hot + xslorentz.line)"
    values = {"line_LineE": 1, "line_Width": 0.1, "line_norm": 1e-4, f"hot_{temperature}": 0.3}
    with_values(session, source, **values)
    expected = 1e-4 / mean_near(session.get_model_component("hot"), 1)
    assert cg.equivalent_width("line").value == approx(expected, rel=0.02)


def test_a_factor_on_the_continuum_alone_stays_in_it(session, xspec):
    values = {"gal_nH": 10, "fe_LineE": 6, "fe_Sigma": 1, "fe_norm": 0.01}
    with_values(session, "xstbabs.gal * xspowerlaw.po + xsgaussian.fe", **values)
    gal, po, fe = map(session.get_model_component, ("gal", "po", "fe"))
    assert cg.equivalent_width(fe).value == approx(0.01 / mean_near(gal * po, 6), rel=2e-3)
    for source in (gal * (po + fe), gal * po + gal * fe):
        session.set_source(source)
        assert cg.equivalent_width(fe).value == approx(0.01 / mean_near(po, 6), rel=2e-3)


@pytest.mark.parametrize("energy", [1.0, 2.37, 6.4])
def test_a_factor_is_known_by_its_place_at_any_energy(session, energy):
    with_values(session, "powlaw1d.pl + gauss1d.a", a_fwhm=0.1, a_pos=energy)
    pl, a = map(session.get_model_component, ("pl", "a"))
    a.integrate = False
    x = np.linspace(-1, 1, 20_001)
    line = np.exp(-4 * np.log(2) * (x / 0.1) ** 2)
    for source, height, factor in (
        (pl * np.exp(-a), 1, np.exp(-line)),
        (pl * (1 + a), 0.3, 1 + 0.3 * line),
        (pl * (1 - a), 0.3, 1 - 0.3 * line),
    ):
        a.ampl = height
        session.set_source(source)
        assert cg.equivalent_width(a).value == approx((factor - 1).sum() * 1e-4, rel=2e-3)


def test_a_factor_and_an_added_line_both_count(session, xspec):
    values = {"dip_LineE": 3, "dip_Sigma": 0.1, "dip_Strength": 0.01, "fe_Sigma": 0.05}
    with_values(session, "xsgabs.dip * xspowerlaw.po + xsgaussian.fe", fe_norm=0.01, **values)
    dip, po, fe = map(session.get_model_component, ("dip", "po", "fe"))
    expected = 0.01 / mean_near(po, fe.LineE.val) - 0.01 * (1 - 0.01 / (0.4 * np.sqrt(np.pi)))
    assert cg.equivalent_width(dip + fe).value == approx(expected, rel=2e-3)


def test_an_absorber_has_no_flux(absorbed):
    with pytest.raises(ValueError, match=r"xstbabs\.gal emits nothing"):
        cg.flux(2, 7, model=absorbed.get_model_component("gal"))


def test_a_steep_source_behind_sharp_edges_has_a_luminosity(session, xspec):
    values = {"z_nH": 0.178, "z_Redshift": 1.174, "pl_Redshift": 1.174, "pl_PhoIndex": 10}
    session.set_source("xstbabs.gal * xsztbabs.z * xszpowerlw.pl")
    session.get_par("pl.PhoIndex").max = 10
    with_values(session, session.get_source(), gal_nH=0.02, **values)
    found = cg.luminosity(0.1, 7, redshift=1.174, distance=1).value
    low, high = 0.1 / 2.174, 7 / 2.174
    flux = 2.174**-10 * (low**-8 - high**-8) / 8 * 1.60218e-9
    assert found == approx(4 * np.pi * 3.08568e24**2 * flux, rel=5e-3)


def test_a_source_that_absorbs_itself_says_so(session, xspec):
    session.set_source("xstbabs.gal * xsplcabs.torus")
    note = cg.luminosity(2, 7, distance=10).note
    assert "The absorption by torus.nH stays in" in note


def test_the_redshift_of_grbcomp_is_set(xspec, folder, fit_json):
    options = "--model", "grbcomp", "--redshift", 1, "--search", "none"
    held = [word for name in ("kTs", "gamma", "kTe", "beta", "tau") for word in ("--freeze", name)]
    assert fit_json("3c273.pi", *options, *held)["frozen"]["grbcomp.z"] == 1
