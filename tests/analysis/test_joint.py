"""The analysis of several data sets. A spectrum that is split in two is still the same spectrum."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from pytest import approx

import sherpa_chigamma as cg
from tests.helpers import EXAMPLE


def split(ui, source):
    """Fit 3C 273's soft channels as data set 1, and its hard ones as data set 2."""
    ui.set_data(2, cg.read_spectrum(EXAMPLE))
    ui.ungroup(2), ui.notice_id(2, 0.5, 7), ui.subtract(2)
    ui.ignore_id(1, 2, None)
    ui.get_data(2).mask = ui.get_data(2).mask & ~ui.get_data(1).mask
    ui.set_source(1, source), ui.set_source(2, source)


def test_a_free_line_is_sought_over_the_band_of_both(session):
    split(session, "powlaw1d.pl + normgauss1d.line")
    session.set_par("line.fwhm", 0.1, frozen=True), session.set_par("line.ampl", min=0)
    result = cg.significance("line.ampl", simulations=1)
    assert result.delta == approx(7.67, abs=0.3)  # each half smooths its own background
    assert session.get_par("line.pos").val == approx(6.80, abs=0.02)
    with pytest.raises(ValueError, match=r"line\.fwhm is frozen"):
        cg.significance("line.fwhm")


def test_the_flux_of_a_part_or_of_the_other_source(session):
    split(session, "powlaw1d.soft")
    session.set_source(2, "powlaw1d.hard")
    cg.best_fit()
    ours = cg.flux(2, 7, model=session.get_source(2)).value
    assert ours == approx(session.calc_energy_flux(2, 7, 2), rel=1e-9, abs=0)


def test_one_id_gives_the_flux_in_the_joint_fit_and_leaves_that_fit(session):
    """Both halves have one source, so each has the flux of the spectrum that is not split."""
    session.set_source("powlaw1d.pl")
    cg.best_fit()
    unsplit = cg.flux(2, 7, percent=90)
    split(session, "powlaw1d.pl")
    joint = cg.best_fit().parvals
    found = cg.flux(2, 7, 2, percent=90)
    assert (found.lower, found.upper) == approx((unsplit.lower, unsplit.upper), rel=0.005, abs=0)
    assert cg.flux(2, 7, 2).error == approx(unsplit.error, rel=0.02, abs=0)
    assert "data set 2" in found.note
    cg.plot_unfolded(2)
    assert session.get_source().thawedpars == approx(joint, rel=1e-3)
    alone = cg.best_fit(2).parvals  # and now that is the last fit
    cg.flux(2, 7, 2, percent=90)
    assert session.get_source().thawedpars == approx(alone, rel=1e-3) != list(joint)


@pytest.mark.filterwarnings("ignore:A minimum that is lower")
@pytest.mark.parametrize("function", [cg.calibrated_errors, cg.goodness, cg.intervals])
def test_a_part_of_a_joint_fit_is_told_to_name_it_all(session, function):
    split(session, "powlaw1d.pl")
    cg.best_fit()
    with pytest.warns(cg.ChiGammaWarning, match="name them all"):
        function(2)


def test_a_thick_column_gets_its_start(session, xspec):
    split(session, "xstbabs.gal * powlaw1d.pl")
    truth = [40, 1.8, 10]  # bright, so that rounding the counts does not matter
    session.get_source().thawedpars = truth
    for key in (1, 2):
        session.unsubtract(key)
        session.get_data(key).counts = np.rint(
            session.get_data(key).eval_model(session.get_model(key))
        )
    session.get_source().thawedpars = [1e5, 1, 1]  # so opaque that no step shows the way
    assert cg.best_fit().parvals == approx(truth, rel=0.01)


@pytest.mark.slow
def test_the_abundances_go_to_a_fresh_process(absorbed):
    split(absorbed, absorbed.get_source())
    function = cg.log_likelihood()
    point = [0.5, 2, 2e-4]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(function, point).result() == approx(function(point))


def test_a_line_in_plain_data_beside_a_spectrum_is_sought_in_those_data(session):
    x = np.arange(100.0, 160.0)
    session.load_arrays(2, x, np.rint(5 + 20 * np.exp(-np.square(x - 140) / 4)))
    session.set_source(1, "powlaw1d.pl"), session.set_source(2, "const1d.level + gauss1d.peak")
    session.set_par("peak.fwhm", 3.3, frozen=True), session.set_par("peak.ampl", min=0)
    assert cg.significance("peak.ampl", simulations=3).is_bound
    assert session.get_par("peak.pos").val == approx(140, abs=0.1)
