"""Each remedy that a warning gives is followed, and must cure what was warned of."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from astropy.modeling.models import Const1D, Gaussian1D
from pytest import approx

import sherpa_chigamma as cg
from tests.helpers import EXAMPLE


@contextmanager
def advised(words):
    """Some warning in the block has these words. Any warning after it fails the test."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert words in " ".join(str(each.message) for each in caught)


@pytest.fixture
def plain(session):
    session.set_source("powlaw1d.pl")
    return session


@pytest.mark.parametrize("is_grouped", [False, True])
def test_bad_channels(plain, is_grouped):
    data = plain.get_data()
    sound = cg.best_fit().parvals[0]
    data.counts[100:130], data.quality[100:130] = 0, 1
    if is_grouped:
        plain.notice(), plain.group(), plain.notice(0.5, 7)
    with advised("and then choose the range" if is_grouped else "after you have chosen the range"):
        cg.best_fit()
    if is_grouped:
        plain.notice(), plain.ignore_bad(), plain.notice(0.5, 7)
    else:
        plain.notice(), plain.notice(0.5, 7), plain.ignore_bad()
    found = cg.best_fit()
    assert found.parvals[0] == approx(sound, abs=0.05)
    assert is_grouped or found.numpoints == 416


def test_groups_of_few_counts(plain):
    plain.set_stat("chi2gamma"), plain.group_counts(3)
    with advised("Use ungroup()"):
        cg.best_fit()
    plain.ungroup()
    assert cg.best_fit().parvals[0] == approx(1.9, abs=0.15)


def test_all_energies(ui):
    ui.set_data(cg.read_spectrum(EXAMPLE))
    ui.ungroup(), ui.set_stat("chi2lambda"), ui.set_source("powlaw1d.pl")
    with advised("choose a range with notice()"):
        cg.best_fit()
    ui.notice(0.5, 5)
    cg.best_fit()


def test_a_fit_that_is_at_no_minimum(plain):
    with advised("Fit first"):
        cg.goodness()
    cg.best_fit()
    assert cg.goodness().pvalue > 0.01


def test_an_optical_power_law(plain):
    plain.set_source("powerlaw.optical")
    with advised("Use powlaw1d"):
        cg.best_fit()
    plain.set_source("pl")
    assert cg.best_fit().parvals[0] == approx(1.9, abs=0.1)


def test_a_constant_that_is_integrated(plain):
    plain.set_source("const1d.c * pl"), plain.freeze("c")
    with advised("use scale1d"):
        cg.best_fit()
    plain.set_source("scale1d.s * pl"), plain.freeze("s")
    assert cg.best_fit().parvals[0] == approx(1.9, abs=0.1)


def test_a_band_that_was_not_fitted(plain):
    cg.best_fit()
    with advised("choose a band that was fitted"):
        cg.flux(0.5, 20)
    assert cg.flux(0.5, 7).error > 0


def test_a_line_outside_the_band_and_then_at_its_bound(plain):
    plain.set_source("pl + normgauss1d.line")
    plain.set_par("line.fwhm", 0.1, frozen=True), plain.set_par("line.pos", 9)
    plain.set_par("line.ampl", 0, min=0)
    with advised("Start it inside the band"):
        cg.best_fit(search="none")
    plain.set_par("line.pos", 5.53, frozen=True)
    with advised("Take intervals()"):
        cg.best_fit()
    assert cg.intervals()["line.ampl"].upper > 0
    with advised("give percent=90"):
        cg.equivalent_width("line")
    assert cg.equivalent_width("line", percent=90).upper > 0


def test_too_few_counts_for_chi2gamma(plain):
    data = plain.get_data()
    data.counts = np.diff(np.cumsum(data.counts) // 35, prepend=0)  # every 35th photon
    plain.unsubtract(), plain.set_stat("chi2gamma")
    with advised("Take intervals() with χ²_λ"):
        cg.best_fit()
    plain.set_stat("chi2lambda")
    cg.best_fit()
    slope = cg.intervals()["pl.gamma"]
    assert slope.lower < 1.9 < slope.upper


def test_a_fitter_that_did_not_converge():
    x = np.linspace(0, 100, 200)
    counts = np.random.default_rng(0).poisson(2 + Gaussian1D(8, 71, 2)(x))
    fitter = cg.PoissonFitter("lambda")
    with advised("best_fit(fitter)"):
        fitter(Gaussian1D(1, 60, 5) + Const1D(), x, counts, maxiter=2)
    assert cg.best_fit(fitter).mean_0.value == approx(71, abs=1)
