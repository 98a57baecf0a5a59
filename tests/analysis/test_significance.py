"""Tests for a component."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from sherpa.astro.data import DataPHA
from sherpa.data import Data1D, Data2D
from sherpa.fit import Fit
from sherpa.models import Const1D, Const2D, Delta2D, Gauss1D

import sherpa_chigamma as cg
from harness import nulls as study
from sherpa_chigamma.inference.nested import without_effect
from sherpa_chigamma.inference.simulation import Means, Simulator
from sherpa_chigamma.numerics.refit import Refits
from sherpa_chigamma.sherpa.bounds import free_parameters
from sherpa_chigamma.sherpa.prediction import model_function
from sherpa_chigamma.sherpa.solution import terms_of
from tests.helpers import EXAMPLE


@pytest.fixture
def line(session):
    session.set_source("powlaw1d.pl + normgauss1d.line")
    line = session.get_model_component("line")
    line.fwhm.set(val=0.1, frozen=True)
    line.pos.set(val=6.7, frozen=True)
    line.ampl.min = 0
    return line


def plant(ui, line, energy, amplitude, seed=0):
    """Put counts of a power law and this line in the session, and forget the line."""
    ui.set_par("pl.gamma", 1.9), ui.set_par("pl.ampl", 6e-4)
    line.pos.val, line.ampl.val = energy, amplitude
    mean = ui.get_data().eval_model(ui.get_model())
    ui.get_data().counts = np.random.default_rng(seed).poisson(np.maximum(mean, 0))
    line.pos.val, line.ampl.val = 6.0, 0.0


@pytest.mark.slow
def test_a_line_at_a_known_energy(session, line):
    before = copy.deepcopy(session.get_data())
    result = cg.significance(line.ampl, simulations=600)
    assert result.delta == approx(2.04, abs=0.01)
    assert result.pvalue == approx(0.07, abs=0.03)
    assert result.error == approx((0.07 * 0.93 / 600) ** 0.5, rel=0.25)
    assert result.sigma == approx(stats.norm.isf(result.pvalue))
    assert (result.simulations, result.failed, result.is_bound) == (600, 0, False)
    assert np.mean(result.deltas > 2.71) == approx(0.05, abs=0.025)
    left_at = session.calc_stat()
    assert cg.best_fit().statval == approx(left_at, abs=0.01)
    assert (session.get_data().counts == before.counts).all()
    assert (session.get_bkg().counts == before.get_background().counts).all()


@pytest.mark.slow
def test_a_free_energy_is_searched_in_every_simulation(line):
    line.pos.set(val=2.0, frozen=False)
    result = cg.significance("line.ampl", simulations=300)
    assert (result.delta, line.pos.val) == (approx(7.67, abs=0.05), approx(6.80, abs=0.02))
    assert result.pvalue == approx(0.21, abs=0.07)
    assert np.mean(result.deltas > 2.71) > 0.95
    assert np.mean(result.deltas > 9) == approx(0.11, abs=0.055)
    assert line.pos.max > 1e30  # the band bounds the search, and not the user's parameter


@pytest.mark.parametrize("stat", ["chi2lambda", "chi2gamma"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_planted_line_is_found_and_printed_as_a_bound(session, line, sign, stat):
    line.ampl.set(val=0, min=min(sign, 0), max=max(sign, 0))
    plant(session, line, 1.3, sign * 3.5e-5)
    line.pos.thaw()
    session.set_stat(stat)
    result = cg.significance(line.ampl, simulations=39)
    assert (line.pos.val, line.ampl.val) == (approx(1.3, abs=0.04), approx(sign * 3.5e-5, rel=0.4))
    assert (result.pvalue, result.is_bound) == (1 / 40, True)
    assert "p < 0.025 (over 1.9σ)" in repr(result)
    assert ("would take about" if sign > 0 else "only tighten the bound") in result._repr_html_()
    assert f"{result.delta:.2f}" in result.plot().axes[0].lines[0].get_label()


def test_the_seed_decides(line):
    generator = np.random.default_rng(5)
    first = cg.significance(line.ampl, simulations=30, rng=generator)
    again = cg.significance(line.ampl, simulations=30, rng=first.seed)
    other = cg.significance(line.ampl, simulations=30, rng=generator)
    assert again.deltas == approx(first.deltas, abs=0.01)
    assert (again.pvalue, again.sigma) == (first.pvalue, first.sigma)
    assert other.deltas != approx(first.deltas, abs=0.01)


@pytest.mark.slow
def test_a_detection_on_a_known_background_is_poissons_tail(ui):
    """9 counts where 4 are expected: Δ rises with the total, so p is that of 9 or more."""
    known, source = Const1D("known"), Const1D("source")
    known.c0.set(val=0.4, frozen=True)
    source.c0.min = 0
    fit = Fit(Data1D("", range(10), [1] * 9 + [0]), known + source, cg.Chi2Lambda())
    result = cg.significance(source.c0, fit, simulations=1500)
    assert result.delta == approx(2 * (9 * np.log(9 / 4) - 5), abs=0.01)
    assert result.pvalue == approx(stats.poisson.sf(8, 4), abs=0.01)
    assert source.c0.val == approx(0.5, abs=0.01)


@pytest.mark.slow
def test_a_column_against_two_fits_of_sherpas(absorbed):
    with_column = absorbed.calc_stat()
    result = cg.significance("gal.nH", simulations=200)
    absorbed.set_par("gal.nH", 0, frozen=True)
    absorbed.fit()
    assert result.delta == approx(absorbed.calc_stat() - with_column, abs=0.01)
    assert result.pvalue == approx(stats.chi2.sf(result.delta, 1) / 2, abs=0.09)


def test_a_joint_fit_and_a_background_with_a_model(session, line):
    alone = cg.significance(line.ampl, simulations=1).delta
    session.set_data(2, cg.read_spectrum(EXAMPLE))
    session.ungroup(2), session.notice_id(2, 0.5, 7), session.subtract(2)
    session.set_source(2, session.get_source(1))
    assert cg.significance(line.ampl, simulations=5).delta == approx(2 * alone, abs=0.02)
    session.unsubtract(1)
    session.set_bkg_source(1, "powlaw1d.sky")
    result = cg.significance(line.ampl, 1, simulations=40)
    assert 0.5 < result.delta < 4
    assert (result.failed, np.mean(result.deltas > 0)) == (0, approx(0.45, abs=0.25))


@pytest.mark.parametrize("modelled", [False, True])
def test_simulated_counts_have_the_right_moments(session, modelled):
    session.set_source("powlaw1d.pl")
    background = session.get_bkg()
    scale, level = session.get_bkg_scale(), 30.0
    background.counts = np.full(1024, level + 0.5 * modelled)
    session.get_data().counts = np.full(1024, 7.0)  # as the model and that level give, nearly
    if modelled:
        background.staterror = np.full(1024, 2.0)
    fit = Fit(session.get_data(), session.get_model(), cg.Chi2Lambda())
    simulator = Simulator(terms_of(fit), np.full(446, 3.0))
    rng = np.random.default_rng(0)
    net = np.array([simulator.draw(rng).parts[0].net for _ in range(100)])
    variance = 3 + scale * background.counts[0] + scale**2 * (4 if modelled else level)
    assert (net.mean(), net.var()) == (approx(3, abs=0.04), approx(variance, rel=0.02))


@pytest.mark.slow
def test_false_alarms_of_a_detection():
    """The data's rank among its simulations is even, so half of the p-values are 0.5 or less."""
    source, rng = study.Source(study.Case("detection", 100, "strong")), np.random.default_rng(0)
    pvalues = []
    with pytest.warns(cg.ChiGammaWarning):  # noqa: PT031
        for _ in range(50):
            source.draw(rng)
            pvalues.append(
                cg.significance(source.tested, source.fit, simulations=9, rng=rng).pvalue
            )
    assert np.mean(np.array(pvalues) <= 0.5) == approx(0.5, abs=0.18)


def one_bin(on, *offs):
    """A fit of one channel. Each background is its counts and its region's size."""
    data = DataPHA("on", [1], [on], exposure=1, backscal=1)
    for key, (off, size) in enumerate(offs, start=1):
        data.set_background(DataPHA("off", [1], [off], exposure=1, backscal=size), key)
    data.subtract()
    source = Const1D("source")
    source.c0.min = 0
    return source.c0, Fit(data, source, cg.Chi2Lambda())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("on", "offs", "exact"),
    [
        (7, [(1, 1)], 9 / 256),
        (2, [(0, 1)], 1 / 4),
        (3, [(1, 10)], stats.binom.sf(2, 4, 1 / 11)),
        (3, [(0, 1), (0, 1)], 1 / 27),
        (2, [(0, 0.5), (0, 3)], (1 / 4.5) ** 2),
    ],
)
def test_a_detection_is_the_binomial_split_of_the_total(on, offs, exact):
    result = cg.significance(*one_bin(on, *offs), simulations=1500)
    assert result.pvalue == approx(exact, abs=3 * (exact / 1500) ** 0.5 + 1 / 1500)


@pytest.mark.slow
def test_three_photons_are_no_detection(session):
    data, background = session.get_data(), session.get_bkg()
    data.counts = np.isin(data.channel, [70, 100, 200]).astype(float)
    background.counts = np.zeros(1024)
    background.backscal, background.exposure = 2 * data.backscal, data.exposure
    session.set_source("powlaw1d.pl")
    result = cg.significance("pl.ampl", simulations=800)
    assert (result.pvalue, result.is_bound) == (approx(1 / 27, abs=0.017), False)


def test_with_a_continuum_the_level_is_of_both_regions():
    """One bin, a known source of 2, a scale of 1: the likelihood's level β solves a quadratic."""
    (bins,) = terms_of(one_bin(12, (1, 1))[1]).parts
    level = Means.of(bins, np.array([2.0]), from_both_regions=True).background.item()
    assert level == approx(max(np.roots([2, 2 * 2 - 13, -2 * 1])), rel=0.01)


def test_two_lines_at_once(session, line):
    session.set_source("pl + line + normgauss1d.other")
    other = session.get_model_component("other")
    other.fwhm.set(val=0.1, frozen=True)
    other.ampl.set(val=2e-5, min=0)
    other.pos = 3.0
    plant(session, line, 1.3, 3.5e-5)
    line.pos.set(val=1.3, frozen=False)
    session.fit()
    with_both, source = session.calc_stat(), session.get_source()
    session.set_source("pl"), session.fit()
    direct = session.calc_stat() - with_both
    session.set_source(source)
    line.pos, other.pos, line.ampl, other.ampl = 6, 6, 0, 0
    result = cg.significance([other.ampl, "line.ampl"], simulations=39)
    assert result.delta == approx(direct, abs=0.1)
    assert sorted([line.pos.val, other.pos.val]) == approx([1.3, 3.0], abs=0.05)
    assert (result.name, result.is_bound) == ("line.ampl, other.ampl", True)
    # The best two of many places gain more than the best one, whose mean is near 6.
    assert result.deltas.mean() > 8
    with pytest.raises(ValueError, match="give them in a list"):
        cg.significance("line.ampl", "other.ampl")


@pytest.mark.slow
def test_two_lines_at_known_energies_have_the_tail_of_two_bounded_parameters(session, line):
    session.set_source("pl + line + normgauss1d.other")
    other = session.get_model_component("other")
    other.fwhm.set(val=0.1, frozen=True)
    other.pos.set(val=2.5, frozen=True)
    other.ampl.min, line.pos.val = 0, 1.2
    deltas = cg.significance(["line.ampl", "other.ampl"], simulations=400).deltas
    for level in (1, 4):
        mixture = stats.chi2.sf(level, 1) / 2 + stats.chi2.sf(level, 2) / 4
        assert np.mean(deltas > level) == approx(mixture, abs=3 * (mixture / 400) ** 0.5)


def test_a_point_that_lies_only_on_exact_pixels_is_refused():
    y, x = np.mgrid[:21, :21].reshape(2, -1)
    counts = np.random.default_rng(0).poisson(1 + 12 * ((x == 7) & (y == 13)))
    point = Delta2D("point")
    point.ampl.min = 0
    fit = Fit(Data2D("", x, y, counts), Const2D() + point, cg.Chi2Lambda())
    with pytest.raises(ValueError, match=r"point\..pos cannot be searched"):
        cg.significance(point.ampl, fit, simulations=1)


@pytest.mark.slow
def test_a_line_far_narrower_than_the_data_is_found():
    x = np.arange(1500.0)
    line = Gauss1D()
    line.fwhm.set(val=0.5, frozen=True)
    line.ampl.min = 0
    for place in (333, 1000, 1207):
        counts = np.full(x.size, 5) + 30 * (x == place)
        fit = Fit(Data1D("", x, counts), Const1D() + line, cg.Chi2Lambda())
        line.pos = 0
        delta = cg.significance(line.ampl, fit, simulations=1).delta
        assert delta == approx(2 * (35 * np.log(7) - 30), abs=0.5)


def test_a_failed_full_fit_that_gains_nothing_counts_as_reaching(line, monkeypatch):
    real, calls = Refits.__call__, []

    def failing(self, trials):
        calls.append(None)
        ends = real(self, trials)
        for i, (start, _) in enumerate(trials):
            if len(calls) > 4 and start[-1] > 0:  # after the data's fits, and with the line
                (far,) = self.points(np.append(start[:-1], 1.0)[None])
                ends[i] = replace(far, has_arrived=False)
        return ends

    sound = cg.significance(line.ampl, simulations=40)
    monkeypatch.setattr(Refits, "__call__", failing)
    with pytest.warns(cg.ChiGammaWarning, match="could not be fitted"):
        result = cg.significance(line.ampl, simulations=40)
    assert result.failed >= np.count_nonzero(sound.deltas) > 10
    assert (result.pvalue, result.is_bound) == (approx((result.failed + 1) / 41), False)


def test_failed_fits_count_against_the_component(line, monkeypatch):
    sound = cg.significance(line.ampl, simulations=40)
    real, calls = Refits.__call__, []

    def failing(self, trials):
        calls.append(None)
        return [replace(each, has_arrived=len(calls) < 40) for each in real(self, trials)]

    monkeypatch.setattr(Refits, "__call__", failing)
    with pytest.warns(cg.ChiGammaWarning, match="could not be fitted"):
        result = cg.significance(line.ampl, simulations=40)
    assert result.failed > 10
    assert result.pvalue >= max(sound.pvalue, (result.failed + 1) / 41)
    assert "count as reaching" in repr(result)


def test_what_cannot_be_tested_is_refused_and_nothing_moves(session, line):
    start = session.get_source().thawedpars
    session.set_par("pl.gamma", min=1)
    for parameter, cause in (
        (line.fwhm, "line.fwhm is frozen"),
        (Gauss1D("other").ampl, "other.ampl is not in the model, whose free parameters are pl"),
        ("line.norm", "line.norm is not in the model"),
        ("pl.gamma", "pl.gamma cannot be 0: it lies between 1 and 10"),
    ):
        with pytest.raises(ValueError, match=cause):
            cg.significance(parameter)
    with pytest.raises(TypeError, match="Give a parameter"):
        cg.significance(line)
    with pytest.raises(ValueError, match="simulations must be a whole number"):
        cg.significance(line.ampl, simulations=0)
    line.pos = 50
    with pytest.raises(ValueError, match="no effect on the fitted bins"):
        cg.significance(line.ampl)
    assert session.get_source().thawedpars == start


def test_the_plot_marks_the_data_among_the_simulations(line):
    result = cg.significance(line.ampl, simulations=50)
    (axes,) = result.plot().axes
    assert sum(bar.get_height() for bar in axes.patches) == 50
    assert axes.lines[0].get_xdata()[0] == result.delta


def test_a_break_of_the_continuum_is_no_part_of_the_component(session, line):
    session.set_source("bpl1d.broken + line")
    session.get_model_component("broken").thawedpars = 2, 3, 100, 1e-4  # it lies above the band
    line.pos.thaw()
    line.ampl = 0
    fit = Fit(session.get_data(), session.get_model(), cg.Chi2Lambda())
    at = free_parameters(fit.model)
    searched = without_effect(terms_of(fit), model_function(fit), at, [at.names.index("line.ampl")])
    assert "line.pos" in [at.names[k] for k in searched]
    assert "broken.eb" not in [at.names[k] for k in searched]


def test_no_interval_takes_a_line_out_of_the_band(line):
    line.pos.set(val=6.8, frozen=False)
    line.ampl = 2e-6
    cg.best_fit()
    found = cg.intervals()
    assert "kept inside the fitted band" in found["line.pos"].note
    assert found["line.ampl"].upper < 1e-5  # outside the band it could be anything


@pytest.mark.slow
@pytest.mark.parametrize(
    ("absorber", "truth", "tested"),
    [("xstbpcf", [10, 0.8, 1.9, 1e-3], "nH"), ("xsedge", [3.2, 0.6, 1.9, 3e-3], "MaxTau")],
)
def test_a_thick_absorber_is_found_from_its_defaults(session, xspec, absorber, truth, tested):
    session.unsubtract()
    session.set_source(f"{absorber}.gas * powlaw1d.pl")
    source, data = session.get_source(), session.get_data()
    defaults, source.thawedpars = source.thawedpars, truth
    data.counts = np.random.default_rng(1).poisson(data.eval_model(session.get_model()))
    session.fit()
    with_it = session.calc_stat()
    session.set_source("powlaw1d.pl")
    session.fit()
    direct = session.calc_stat() - with_it
    session.set_source(source)
    source.thawedpars = defaults
    assert direct > 20
    assert cg.significance(f"gas.{tested}", simulations=2).delta == approx(direct, abs=0.5)


@pytest.mark.parametrize("origin", [0, 5000, -2000])
def test_a_line_in_plain_data_is_sought_in_every_noticed_range(origin):
    x = np.arange(1000.0)
    counts = np.random.default_rng(0).poisson(5 + 15 * np.exp(-(((x - 300) / 1.5) ** 2) / 2))
    data, line = Data1D("", x + origin, counts), Gauss1D()
    for low, high in ((0, 100), (285, 315), (950, 999)):
        data.notice(low + origin, high + origin)
    line.fwhm.set(val=3.5, frozen=True)
    line.ampl.min = 0
    result = cg.significance(line.ampl, Fit(data, Const1D() + line, cg.Chi2Lambda()), simulations=5)
    assert (line.pos.val - origin, result.is_bound) == (approx(300, abs=1), True)
