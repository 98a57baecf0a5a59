"""χ²_λ, and the warnings that keep χ²_γ from misleading."""

import gc
import pickle
import warnings
import weakref

import numpy as np
import pytest
from pytest import approx
from scipy import special
from sherpa.astro.data import DataPHA
from sherpa.data import Data1D
from sherpa.fit import Fit
from sherpa.models import Const1D
from sherpa.stats import CStat

import sherpa_chigamma as cg
from sherpa_chigamma.core.statistics import Shifted
from sherpa_chigamma.inference.estimators import LAMBDA
from tests.helpers import EXAMPLE, FOUR, poisson_grid

X = np.arange(1, 5)


def load(ui, path, key=1):
    ui.load_pha(key, str(path))
    ui.ungroup(key)
    ui.notice_id(key, 0.5, 7)
    ui.subtract(key)
    ui.set_source(key, "powlaw1d.pl")
    ui.set_stat("chi2lambda")


def value_at(level, data, stat):
    model = Const1D()
    model.c0 = level
    return Fit(data, model, stat).calc_stat()


def test_with_no_background_it_is_cstat():
    data = Data1D("", X, FOUR)
    assert value_at(2, data, cg.Chi2Lambda()) == approx(7.776613, abs=1e-6)
    assert value_at(0.3, data, cg.Chi2Lambda()) == approx(value_at(0.3, data, CStat()))
    weighted = pickle.loads(pickle.dumps((data, cg.Chi2Lambda({data: [0.5, 0, 0, 0]}))))
    assert value_at(2, *weighted) == approx(2)


def test_the_terms_of_a_subtracted_spectrum_by_hand():
    data = DataPHA("", X, [0, 30, 12, 9], backscal=1, syserror=[0, 0, 2, 0])
    data.set_background(DataPHA("", X, [30, 20, 24, 16], backscal=2))
    data.subtract()
    c = 0.5 * 1.5 * np.array([20, 27, 18, 24]) + [0, 0, 4, 0]  # each from its neighbours
    z, t = np.array([-15, 20, 0, 1]) + c, 3 + c
    assert value_at(3, data, cg.Chi2Lambda()) == approx(2 * np.sum(t - z + special.xlogy(z, z / t)))


@pytest.mark.parametrize(
    ("m", "beta", "a", "c"), [(0.1, 0.05, 5, 0.3), (2, 3, 1, 9), (1, 9, 0.2, 0.1)]
)
def test_the_score_is_unbiased_whatever_c_is(m, beta, a, c):
    (s, ps), (b, pb) = poisson_grid(m + a * beta), poisson_grid(beta)
    y = s[:, None] - a * b
    mean = [ps @ LAMBDA.terms(Shifted(y, c + 0 * y), 0 * y + m + h) @ pb for h in (-1e-5, 1e-5)]
    assert (mean[1] - mean[0]) / 2e-5 == approx(0, abs=1e-6)


def test_a_model_below_zero_costs_more_the_lower_it_goes():
    values = [value_at(level, Data1D("", X, FOUR), cg.Chi2Lambda()) for level in (0, -1, -3)]
    assert np.diff(values) == approx([4 * (2 + 1e8), 4 * (4 + 8e8)], rel=1e-12)


def test_a_bin_of_weight_zero_has_no_say_in_its_neighbours_background():
    data, found = DataPHA("", X, FOUR), []
    for junk in (3, 9):
        data.set_background(DataPHA("", X, [1, junk, 4, 2]))
        data.subtract()
        found.append(value_at(2, data, cg.Chi2Lambda({data: [1, 0, 1, 1]})))
    assert found[0] == found[1]


@pytest.mark.parametrize("method", ["levmar", "neldermead", "powell"])
def test_3c273_from_sherpas_defaults(ui, method):
    load(ui, EXAMPLE)
    ui.set_method(method)
    ui.fit()
    assert ui.get_fit_results().parvals == approx((1.896, 1.823e-4), rel=2e-3)


def test_errors_grouping_and_the_rest_of_a_session(ui):
    load(ui, EXAMPLE)
    ui.fit(), ui.covar(), ui.conf()
    errors = [ui.get_covar_results().parmaxes, ui.get_conf_results().parmaxes]
    assert np.array([*errors, cg.calibrated_errors().errors])[:, 0] == approx(0.059, abs=1e-3)
    assert repr(cg.goodness()).startswith("χ²_λ = ")
    assert cg.plot_residuals().axes
    with pytest.warns(cg.ChiGammaWarning, match="not needed"):
        assert cg.refine().parvals[0] == approx(1.896, abs=0.01)
    assert ui.get_stat_name() == "chi2lambda"
    ui.group_counts(1), ui.fit()
    assert ui.get_par("pl.gamma").val == approx(1.896, abs=0.01)
    ui.ungroup(), ui.notice(), ui.notice(0.5, 7), ui.unsubtract(), ui.fit()
    assert (ui.get_par("pl.gamma").val, ui.calc_stat()) == approx((1.8737, 497.145), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "interval", "margin"),
    [("9774.pi", (1.734, -0.027, 0.027), 0.01), ("obs1.pi", (1.40, -0.49, 0.52), 0.05)],
)
def test_real_spectra(ui, pha, name, interval, margin):
    load(ui, pha / name)
    ui.fit(), ui.conf()
    found = ui.get_conf_results()
    assert (found.parvals[0], found.parmins[0], found.parmaxes[0]) == approx(interval, abs=margin)


def test_a_free_factor_in_a_joint_fit_stays_above_zero(ui, pha):
    load(ui, pha / "9774.pi"), load(ui, EXAMPLE, 2)
    ui.set_source(2, "scale1d.k * pl")
    ui.set_par("pl.ampl", 1e-6)
    ui.fit()
    assert ui.get_par("k.c0").val == approx(2.4, abs=0.1)
    assert cg.goodness(1, 2) == cg.goodness([1, 2])
    assert cg.goodness(1, 2).statval == approx(ui.calc_stat())


def test_a_line_is_tested_with_chi2lambda_and_not_by_refining(ui):
    load(ui, EXAMPLE)
    ui.fit()
    without = ui.calc_stat()
    ui.set_source("pl + gauss1d.line")
    ui.set_par("line.pos", 6.7, frozen=True), ui.set_par("line.fwhm", 0.1, frozen=True)
    ui.fit()
    assert without - ui.calc_stat() == approx(2, abs=0.3)
    ui.set_stat("chi2gamma"), ui.set_source("pl"), cg.refine(), ui.set_source("pl + line")
    with pytest.warns(cg.ChiGammaWarning) as caught:
        cg.refine()
    assert "cannot be compared" in str(caught[0].message)


def faint(ui, seed=22):
    load(ui, EXAMPLE)
    ui.unsubtract(), ui.set_stat("chi2gamma")
    data = ui.get_data()
    data.counts = np.random.default_rng(seed).binomial(data.counts.astype(int), 0.15)
    return data


@pytest.mark.parametrize("size", [1, 3, 5])
def test_groups_of_few_counts_draw_one_warning(ui, size):
    faint(ui)
    ui.group_counts(size)
    with pytest.warns(cg.ChiGammaWarning, match=r"ungroup\(\).*χ²_λ|Q-value") as caught:
        ui.fit(), cg.refine()
    assert sum("ungroup()" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize("seed", range(5))
def test_other_groups_draw_none(ui, seed):
    faint(ui, seed)
    for group, size in ((ui.group_width, 3), (ui.group_width, 20), (ui.group_counts, 10)):
        group(size)
        assert ui.calc_stat() > 0
    ui.group_counts(1), ui.set_stat("chi2lambda")
    assert ui.calc_stat() > 0


def test_refining_a_few_counts_in_an_image_warns(ui, pha):
    ui.load_image(str(pha / "acisf08478_000N001_r0043_regevt3_srcimg.fits"))
    ui.set_coord("physical")
    ui.notice2d("Ellipse(3144.52,4518.81,25.2979,19.1119,42.9872)")
    ui.set_source("gauss2d.g + const2d.c")
    ui.guess("g"), ui.set_stat("chi2gamma")
    with pytest.warns(cg.ChiGammaWarning) as caught:
        cg.refine()
    assert any("chi2lambda" in str(each.message) for each in caught)
    ui.set_par("g.fwhm", 3), ui.set_par("g.ampl", 1), ui.set_stat("chi2lambda")
    ui.set_method("powell"), ui.fit()
    assert ui.get_par("g.fwhm").val == approx(5.23, abs=0.02)


def test_a_refined_statistic_keeps_no_spectrum_that_the_session_has_dropped(quasar):
    spectra = []
    for _ in range(4):
        quasar.load_pha(str(EXAMPLE)), quasar.notice(0.5, 7), cg.refine()
        spectra.append(weakref.ref(quasar.get_data()))
    gc.collect()
    assert [each() is None for each in spectra] == [True, True, True, False]


def test_each_sparse_data_set_has_its_q_value_questioned(ui):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cg.ChiGammaWarning)
        for key in (1, 2):
            load(ui, EXAMPLE, key)
            ui.fit(key), ui.fit(key)
    assert sum("Q-value" in str(each.message) for each in caught) == 2


def test_what_fit_bkg_fits(ui):
    ui.load_pha(str(EXAMPLE)), ui.ungroup(), ui.notice(0.5, 7)
    ui.set_bkg_source("powlaw1d.sky"), ui.set_stat("chi2gamma"), ui.fit_bkg()
    found = cg.calibrated_errors(bkg=True)
    assert (found.parvals[0], found.errors[0]) == approx((0.793, 0.193), abs=1e-3)
    assert cg.goodness(bkg=True).statval == approx(ui.get_fit_results().statval)
    assert cg.plot_residuals(1, bkg=True).axes
    assert cg.refine(bkg=True).succeeded
    for function in (cg.calibrated_errors, cg.goodness, cg.refine, cg.plot_residuals):
        with pytest.raises(ValueError, match="bkg=True"):
            function()


def test_the_printed_result_says_when_the_pooled_test_decided():
    x = np.arange(3000)
    counts = np.random.default_rng(23).poisson(np.where(np.abs(x - 900) < 200, 0.5, 0.2))
    fit = Fit(Data1D("", x, counts), Const1D(), cg.Chi2Gamma())
    fit.fit()
    found = cg.goodness(fit)
    assert isinstance(found, cg.Goodness)
    assert (found.pvalue < 1e-3, found.pooled, "pooled bins" in repr(found)) == (True,) * 3
    order = np.random.default_rng(24).permutation(x.size)
    shuffled = Fit(Data1D("", x[order], counts[order]), fit.model, fit.stat)
    assert cg.goodness(shuffled).pvalue == approx(found.pvalue, rel=1e-6)
