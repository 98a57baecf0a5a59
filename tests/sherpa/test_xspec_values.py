"""XSPEC's models against their formulas, or else against Sherpa's own XSPEC module."""

import numpy as np
import pytest
from pytest import approx

from sherpa_chigamma.xspec import catalogue
from tests.helpers import needs_xspec, python

pytestmark = needs_xspec
EDGES = np.geomspace(0.25, 16, 601)
LO, HI = EDGES[:-1], EDGES[1:]
E = np.sqrt(LO * HI)


@pytest.fixture(autouse=True)
def abundances():
    catalogue.set_xsabund("wilm")
    yield
    catalogue.set_xsabund("angr")


def made(kind, values):
    model = catalogue.model_class(kind)()
    for name, value in values.items():
        setattr(model, name, value)
    return model


def gaussian(energy, centre, sigma):
    return np.exp(-0.5 * ((energy - centre) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


# A source's formula is in photons for each keV. A redshifted one is taken at (1 + z) E.
SOURCES = {
    "bknpower": ({"BreakE": 2}, np.where(E < 2, 1 / E, 2 / E**2)),
    "zcutoffpl": ({"PhoIndex": 1.5, "Redshift": 1}, (2 * E) ** -1.5 * np.exp(-2 * E / 15)),
    "pegpwrlw": ({"PhoIndex": 2}, 1e-12 / 1.60218e-9 / np.log(10 / 2) / E**2),
    "logpar": ({"pivotE": 2}, (E / 2) ** -(1.5 + 0.2 * np.log10(E / 2))),
    "grbm": (
        {"alpha": -0.8, "beta": -1.2, "tem": 10},
        np.where(
            E < 4, (E / 100) ** -0.8 * np.exp(-E / 10), 0.04**0.4 / np.e**0.4 * (E / 100) ** -1.2
        ),
    ),
    "zbbody": ({"kT": 1, "Redshift": 0.5}, 8.0525 * (1.5 * E) ** 2 / np.expm1(1.5 * E)),
    "zgauss": ({"Sigma": 1, "Redshift": 1}, gaussian(2 * E, 6.5, 1)),
}
FACTORS = {
    "constant": ({"factor": 0.7}, 0.7 + 0 * E),
    "edge": ({"edgeE": 2}, np.where(E < 2, 1, np.exp(-((E / 2) ** -3.0)))),
    "zedge": ({"edgeE": 4, "Redshift": 1}, np.where(E < 2, 1, np.exp(-((E / 2) ** -3.0)))),
    "highecut": ({"cutoffE": 4}, np.where(E < 4, 1, np.exp((4 - E) / 15))),
    "gabs": ({"LineE": 3, "Sigma": 0.4}, np.exp(-gaussian(E, 3, 0.4))),
}
# What Sherpa 4.19 gives with its own module on XSPEC 12.15, in four bins, with wilm.
BY_SHERPA = {
    "pexrav": ({"rel_refl": 1.5, "Redshift": 0.2}, [0.0139118, 0.00693487, 0.00348539, 0.00117826]),
    "comptt": (
        {"T0": 0.3, "kT": 20, "Redshift": 0.1},
        [0.0358933, 0.0628871, 0.0404667, 0.0078868],
    ),
    "pcfabs": ({"CvrFract": 0.7}, [0.301981, 0.430438, 0.827638, 0.992416]),
    "zpcfabs": ({"nH": 5, "Redshift": 0.6}, [0.500001, 0.542611, 0.83315, 0.984627]),
    "tbpcf": ({"pcf": 0.6}, [0.40118, 0.507277, 0.849293, 0.99339]),
    "tbfeo": (
        {"nH": 0.3, "O": 0.5, "Fe": 2, "redshift": 0.1},
        [0.16091, 0.680737, 0.93657, 0.992114],
    ),
    "cabs": ({"nH": 30}, [0.785903, 0.786273, 0.787007, 0.790229]),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_a_source_against_its_formula(kind):
    values, expected = SOURCES[kind]
    found = made(kind, values)(LO, HI) / (HI - LO)
    assert found == approx(expected, rel=5e-3, abs=1e-4 * expected.max())


@pytest.mark.parametrize("kind", FACTORS)
def test_a_factor_against_its_formula(kind):
    values, expected = FACTORS[kind]
    away_from_the_edge = np.abs(E - 2) > 0.02
    found = made(kind, values)(LO, HI)
    assert found[away_from_the_edge] == approx(expected[away_from_the_edge], rel=5e-3)


@pytest.mark.parametrize("kind", BY_SHERPA)
def test_against_sherpas_own_module(kind):
    values, expected = BY_SHERPA[kind]
    model = made(kind, values)
    assert model(LO, HI)[[100, 200, 300, 470]] == approx(expected, rel=2e-5)


def test_reddening_in_the_v_band_is_r_times_the_colour_excess():
    edges = 12.398 / np.array([5496, 5495, 5494])
    through = made("redden", {"E_BmV": 0.3})(edges[:-1], edges[1:])
    assert -2.5 * np.log10(through) == approx([3.1 * 0.3] * 2, rel=5e-3)


def test_partial_covering():
    energies = np.array([1.0, 2.0])
    model = made("tbpcf", {"pcf": 0.6})
    assert model(energies - 5e-5, energies + 5e-5) == approx([0.5056, 0.8480], abs=1e-4)


@pytest.mark.slow
def test_an_absorption_line_above_the_grid_does_not_end_the_process():
    code = """
        import numpy as np
        from sherpa_chigamma.sherpa.expressions import source_function
        from sherpa_chigamma.xspec.catalogue import model_class

        model, edges = model_class("gabs")(), np.linspace(0.3, 9, 300)
        function = source_function(model, (edges[:-1], edges[1:]), model)
        print({function(np.array([energy, 0.01, 1.0])).min().item() for energy in range(10, 300)})
    """
    assert python(code).stdout.endswith("{1.0}\n")
