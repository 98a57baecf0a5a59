import copy
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from sherpa.astro.data import DataPHA
from sherpa.data import Data1D, Data1DInt, DataSimulFit
from sherpa.fit import Fit
from sherpa.models import Const1D, Gauss1D, NormGauss1D, Polynom1D, PowLaw1D, Scale1D, SimulFitModel

import sherpa_chigamma as cg
from tests.helpers import EDGES, EXAMPLE, FOUR, paper_means, reference_terms

X = np.arange(1, 5)


def fitted(data, model, **arguments):
    fit = Fit(data, model, cg.Chi2Gamma(**arguments))
    fit.fit()
    return fit


def paper_fit(total=100, seed=0):
    counts = np.random.default_rng(seed).poisson(paper_means(total))
    return fitted(Data1DInt("", EDGES[:-1], EDGES[1:], counts), PowLaw1D())


def test_a_constants_error_is_that_of_the_weighted_mean():
    data, weights = Data1D("", X, FOUR), [1, 0.5, 2, 0]
    found = cg.calibrated_errors(fitted(data, Const1D(), weights={data: weights}))
    assert found.parnames == ("const1d.c0",)
    assert found.errors[0] == approx(cg.weighted_mean_error(FOUR, weights=weights), rel=1e-5)
    assert f"± {found.errors[0]:.3g}" in repr(found)
    assert "const1d.c0" in found._repr_html_()


@pytest.mark.parametrize("systematic", [0, 2000])
def test_a_million_counts_give_the_textbook_errors_and_p_value(systematic):
    rng, x = np.random.default_rng(7), np.linspace(-1, 1, 60)
    counts = rng.poisson(1e6 + systematic * rng.standard_normal(60))
    line = Polynom1D()
    line.c1.thaw()
    fit = fitted(Data1D("", x, counts, syserror=np.full(60, systematic)), line)
    sigma = np.sqrt(1e6 + systematic**2)
    assert cg.calibrated_errors(fit).errors == approx(sigma / np.sqrt([60, x @ x]), rel=1e-3)
    test = cg.goodness(fit)
    assert (test.expected, test.sd) == approx((58, np.sqrt(116)), rel=1e-3)
    assert test.pvalue == approx(stats.chi2.sf(fit.calc_stat(), 58), abs=1e-3)


def test_few_bright_bins_are_simulated_to_the_textbook_p_value():
    fit = paper_fit(1e6)
    found = [cg.goodness(fit, rng=rng).pvalue for rng in (None, None, np.random.default_rng(1))]
    assert found[0] == found[1] != found[2]
    assert found == approx([stats.chi2.sf(fit.calc_stat(), 13)] * 3, abs=0.04)


def test_a_hopeless_fit_gets_a_p_value_below_the_reach_of_simulation():
    assert cg.goodness(fitted(Data1D("", X, [100, 900, 100, 900]), Const1D())).pvalue < 1e-20


def test_nothing_is_changed(quasar):
    model, data = quasar.get_source(), quasar.get_data()

    def state():
        pars = [(p.val, p.default_val, p.min, p.max, p.frozen) for p in model.pars]
        return pars, data.counts.tolist(), data.mask.tolist(), data.get_background().counts.tolist()

    before = state()
    cg.calibrated_errors(), cg.goodness(1), cg.plot_residuals()
    assert state() == before


def test_frozen_and_linked_parameters_in_a_simultaneous_fit(quasar):
    alone = cg.calibrated_errors()
    quasar.load_pha("two", str(EXAMPLE))
    quasar.notice_id("two", 0.5, 7)
    quasar.subtract("two")
    quasar.set_source("two", "powlaw1d.twin")
    quasar.link("twin.gamma", "pl.gamma")
    quasar.link("twin.ampl", "pl.ampl")
    both = cg.calibrated_errors()
    assert both.parnames == ("pl.gamma", "pl.ampl")
    assert both.covariance == approx(alone.covariance / 2, rel=1e-5)
    assert cg.calibrated_errors("two").errors == approx(alone.errors)
    assert cg.goodness([1, "two"]).statval == approx(2 * 38.456, abs=2e-3)
    quasar.freeze("pl.gamma")
    assert cg.calibrated_errors(1).parnames == ("pl.ampl",)


def test_a_parameter_at_its_bound_gets_no_error():
    fit = paper_fit()
    fit.model.gamma.set(val=1, max=1.2)
    fit.fit()
    with pytest.warns(cg.ChiGammaWarning) as caught:
        found = cg.calibrated_errors(fit)
    assert "powlaw1d.gamma is at its bound" in str(caught[0].message)
    assert "the fit is poor" in str(caught[1].message)  # the true slope is 2
    assert found.at_bound == ("powlaw1d.gamma",)
    assert np.isnan(found.errors).tolist() == [True, False]


def test_parameters_that_the_data_do_not_constrain_get_no_error():
    fit, far = paper_fit(), Gauss1D("far")
    alone = cg.calibrated_errors(fit).errors[0]
    far.pos, far.fwhm = 50, 0.1
    factor = Scale1D()
    with pytest.warns(cg.ChiGammaWarning, match="not constrained"):
        found = cg.calibrated_errors(Fit(fit.data, factor * fit.model + far, cg.Chi2Gamma()))
    assert set(found.parnames) - set(found.unconstrained) == {"powlaw1d.gamma"}
    assert found.errors[found.parnames.index("powlaw1d.gamma")] == approx(alone, rel=1e-5)


def test_no_counts_at_all():
    fit = fitted(Data1DInt("", EDGES[:-1], EDGES[1:], np.zeros(15)), PowLaw1D())
    assert cg.refine(fit).statval == approx(0, abs=1e-6)
    with pytest.warns(cg.ChiGammaWarning, match="no error"):
        assert np.isnan(cg.calibrated_errors(fit).errors).all()
    assert cg.goodness(fit).pvalue == 1


def test_no_degrees_of_freedom():
    with pytest.warns(cg.ChiGammaWarning, match="no degrees of freedom"):
        assert np.isnan(cg.goodness(fitted(Data1D("", [1], [30]), Const1D())).pvalue)


def test_parameters_away_from_the_minimum_are_noticed(quasar):
    quasar.set_par("pl.gamma", 1.5)
    with pytest.warns(cg.ChiGammaWarning, match="Fit first"):
        cg.goodness()


def test_other_statistics_and_empty_sessions_are_refused(ui):
    with pytest.raises(ValueError, match="No Sherpa session has any data"):
        cg.goodness()
    with pytest.raises(TypeError, match="Fit"):
        cg.goodness(1.5)
    with pytest.raises(ValueError, match="chi2gehrels, not chi2gamma"):
        cg.refine(Fit(Data1D("", X, FOUR), Const1D()))


def test_the_plain_ui_is_found_too(ui):
    from sherpa import ui as plain

    plain.load_arrays(1, X, FOUR)
    try:
        plain.set_source("const1d.c")
        plain.set_stat("chi2gamma")
        assert cg.refine().parvals[0] == approx(1.5)
    finally:
        plain.clean()


def test_after_refining_covar_and_conf_are_calibrated(quasar):
    quasar.ungroup()
    quasar.fit()
    plain, results = cg.calibrated_errors(), cg.refine()
    assert quasar.get_fit_results() is results
    assert (quasar.calc_stat(), results.qval) == (approx(results.statval), None)
    refined = cg.calibrated_errors()
    assert refined.errors[0] < plain.errors[0]
    quasar.covar()
    quasar.conf()
    assert quasar.get_covar_results().parmaxes == approx(refined.errors, rel=0.07)
    assert quasar.get_conf_results().parmaxes == approx(refined.errors, rel=0.07)
    assert cg.refine().parvals == approx(results.parvals, rel=1e-4)  # it does not pile up
    quasar.set_stat("chi2gamma")
    quasar.fit()
    assert quasar.get_fit_results().parvals == approx(plain.parvals, rel=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        lambda ui: ui.ignore(6, None),
        lambda ui: ui.group_counts(20),
        lambda ui: ui.unsubtract(),
        lambda ui: np.add.at(ui.get_data().counts, 100, 1),
    ],
    ids=["filter", "grouping", "subtraction", "counts"],
)
def test_refined_weights_are_never_used_on_other_bins(quasar, change):
    cg.refine()
    change(quasar)
    with pytest.raises(ValueError, match="changed since the fit was refined"):
        quasar.fit()
    assert cg.refine().succeeded


def test_refined_weights_do_not_pass_to_reloaded_data_in_silence(quasar):
    cg.refine()
    quasar.set_data(copy.deepcopy(quasar.get_data()))
    with pytest.warns(cg.ChiGammaWarning, match="not part of the refined fit"):
        assert quasar.calc_chisqr() == approx(
            reference_terms(quasar.get_data(), quasar.get_model())
        )


def test_refining_keeps_the_users_weights():
    good, broken, level = Data1D("a", X, FOUR), Data1D("b", X, [90] * 4), Const1D()
    both = DataSimulFit("", (good, broken)), SimulFitModel("", (level, level))
    assert cg.refine(fitted(*both, weights={broken: 0})).parvals[0] == approx(1.5)


@pytest.mark.slow
def test_two_unequal_backgrounds_that_vary_by_channel():
    rng, channels = np.random.default_rng(8), np.arange(1, 51)
    misses, errors, sigmas = [], [], []
    data, level = DataPHA("", channels, np.zeros(50)), Const1D()
    sky = np.linspace(2, 0.3, 50)
    areas = {1: rng.uniform(0.2, 0.6, 50), 2: np.full(50, 4.0)}
    for k in range(400):
        data.counts = rng.poisson(0.8 + sky)
        for key, area in areas.items():
            data.set_background(DataPHA("", channels, rng.poisson(sky * area), backscal=area), key)
        data.subtract()
        fit = fitted(data, level)
        misses.append(level.c0.val - 0.8)
        errors.append(cg.calibrated_errors(fit).errors[0])
        if k < 100:  # the p-value is slow, and its mean and spread need fewer fits than its tail
            sigmas.append(stats.norm.isf(cg.goodness(fit).pvalue))
    assert abs(np.mean(misses)) < 3 * np.std(misses) / np.sqrt(400)
    assert np.mean(errors) == approx(np.std(misses), rel=0.1)
    assert np.mean(sigmas) == approx(0, abs=3 / np.sqrt(100))
    assert np.std(sigmas) == approx(1, abs=3 / np.sqrt(200))


@pytest.mark.slow
def test_the_p_value_holds_on_very_many_sparse_subtracted_bins():
    rng, channels, excess = np.random.default_rng(19), np.arange(1, 20_001), []
    for _ in range(12):
        data = DataPHA("", channels, rng.poisson(1.0, channels.size))
        data.set_background(DataPHA("", channels, rng.poisson(0.7, channels.size)))
        data.subtract()
        test = cg.goodness(fitted(data, Const1D()))
        excess.append((test.statval - test.expected) / test.sd)
    assert abs(np.mean(excess)) < 3 / np.sqrt(12)


@pytest.mark.parametrize("counts", [200, 2000])
def test_a_line_narrower_than_the_responses_grid_gets_a_true_error_or_a_warning(ui, counts):
    ui.load_pha(str(EXAMPLE))
    data, line, rng = ui.get_data(), NormGauss1D("line"), np.random.default_rng(20)
    data.ungroup()
    data.notice(5.5, 7.5)
    model, errors = data.get_full_response()(line), {}
    line.fwhm.freeze()
    for fwhm in (0.01, 0.001):
        for _ in range(12):
            line.fwhm, line.pos, line.ampl = fwhm, 6.4, 1
            line.ampl = counts / data.eval_model_to_fit(model).sum()
            data.counts = rng.poisson(data.eval_model(model))
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                error = cg.calibrated_errors(fitted(data, model)).errors[0]
            named = any("line.pos" in str(each.message) for each in caught)
            errors.setdefault(fwhm, []).append((error, named))
    resolved = np.median([error for error, _ in errors[0.01]])
    # A centroid is good to the detector's width, which is 0.06 keV here, over √counts.
    assert 0.5 < resolved / (0.06 / np.sqrt(counts)) < 2
    assert not any(named for _, named in errors[0.01])
    assert all(named or 0.5 < error / resolved < 2 for error, named in errors[0.001])


def test_probing_past_the_limit_of_a_linked_parameter():
    level, twin = Const1D("a"), Const1D("b")
    twin.c0.set(min=0, max=2)
    twin.c0 = 1 * level.c0
    found = cg.calibrated_errors(fitted(Data1D("", X, FOUR), level + twin))
    assert found.errors[0] == approx(cg.weighted_mean_error(FOUR) / 2, rel=1e-4)
