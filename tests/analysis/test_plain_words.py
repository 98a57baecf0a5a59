"""Output that a new user could misread."""

import re

import numpy as np
import pytest
from astropy.modeling.models import Const1D, Gaussian1D
from pytest import approx

import sherpa_chigamma as cg
from sherpa_chigamma.inference.results import pvalue_in_words


def test_a_p_value_of_two_tests_says_so_and_is_no_alarm(session):
    session.set_source("powlaw1d.pl")
    cg.best_fit()
    test = cg.goodness()
    both = map(float, re.search(r"bins give (\S+), wider ones (\S+)\.", repr(test)).groups())
    assert test.pvalue == approx(1 - (1 - min(both)) ** 2, rel=0.01)
    assert pvalue_in_words(0.99, pooled=True) == "p-value = 0.99"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_a_failed_fit_expects_nothing_negative_and_no_p_value_is_0():
    x, fitter = np.arange(1722.0, 1773), cg.PoissonFitter("lambda")
    fitter(Gaussian1D(1e-6, 1750, 9, bounds={"amplitude": (0, 1e-6)}), x, np.full(x.size, 300))
    test = fitter.goodness()
    assert not test.expected < 0
    assert "p-value < 1e-300" in repr(test)
    assert "expected -" not in repr(test)


def test_a_bright_band_has_a_bound_on_its_p_value(session):
    assert "p < 1e-300 (" in repr(cg.band_counts(0.5, 7))


def test_a_width_that_nothing_changes_has_no_error(session):
    session.set_source("powlaw1d.pl + normgauss1d.line")
    for name, value in (("pl.gamma", 1.9), ("line.pos", 3), ("line.fwhm", 0.1)):
        session.set_par(name, value, frozen=True)
    session.link("line.ampl", 0.003 * session.get_par("pl.ampl"))
    cg.best_fit()
    width = cg.equivalent_width("line")
    assert np.isnan(width.error)
    assert "no free parameter changes it" in width.note


def test_no_bound_is_offered_that_would_shut_out_a_clear_flare():
    x, fitter = np.arange(200.0), cg.PoissonFitter("lambda")
    truth = Gaussian1D(40, 150, 3) + Gaussian1D(2, 50, 3) + Const1D(5)
    fitter(Gaussian1D(6, 50, 3) + Const1D(5), x, np.random.default_rng(0).poisson(truth(x)))
    with pytest.warns(cg.ChiGammaWarning) as caught:
        assert fitter.intervals()["mean_0"].value == approx(150, abs=1)
    assert "rule the first values out" in str(caught[0].message)
    assert "unphysical" not in str(caught[0].message)


def test_intervals_are_advised_without_a_change_of_statistic():
    fitter = cg.PoissonFitter("lambda")
    fitter(Const1D(3, bounds={"amplitude": (3, None)}), range(9), [2] * 9)
    with pytest.warns(cg.ChiGammaWarning, match=r"Take intervals\(\) in place"):
        cg.best_fit(fitter)


def test_an_unfolded_plot_of_chi2gamma_warns_of_a_fit_that_is_no_minimum(quasar):
    quasar.set_par("pl.gamma", 0.5)
    with pytest.warns(cg.ChiGammaWarning, match="not at its minimum"):
        cg.plot_unfolded(percent=None)


def test_the_commands_slips_get_their_own_advice(chigamma, refusal):
    assert "write 500:7000eV" in refusal("fit", "--energy", "500:7000")
    assert "Did you mean powlaw1d" in refusal("fit", "--model", "powerlw", status=2)
    assert chigamma("fit", "--bands", "0.5:7").out.count("flux, 0.5-7 keV") == 1
