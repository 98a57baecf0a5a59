"""χ²_λ in other people's samplers."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from pytest import approx

import sherpa_chigamma as cg


@pytest.fixture
def fitted(session):
    session.set_source("powlaw1d.pl")
    cg.best_fit()
    return session


def test_the_likelihood_is_the_statistic_of_a_copy(fitted):
    function = cg.log_likelihood()
    best = fitted.get_source().thawedpars
    assert (function.names, list(function.values)) == (("pl.gamma", "pl.ampl"), best)
    assert function.bounds.tolist() == [[-10, 10], [0, np.inf]]
    found = function([[2.2, 1e-4], [11, 1e-4], [2, -1e-9], [np.nan, 1], best])
    assert fitted.get_source().thawedpars == best
    assert found[4] == approx(-fitted.calc_stat() / 2)
    fitted.get_source().thawedpars = 2.2, 1e-4
    assert list(found[:4]) == [approx(-fitted.calc_stat() / 2), -np.inf, -np.inf, -np.inf]
    fitted.get_arf().specresp[:] *= 2
    fitted.ignore(1, 2)
    assert function([2.2, 1e-4]) == approx(found[0])
    with pytest.raises(ValueError, match=r"2 values of pl\.gamma, pl\.ampl"):
        function([1, 2, 3])


@pytest.mark.slow
def test_it_goes_to_a_fresh_process_with_its_abundances(absorbed):
    function = cg.log_likelihood()
    point = [0.5, 2, 2e-4]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(function, point).result() == approx(function(point))
    assert pickle.loads(pickle.dumps(function)).names == function.names


@pytest.mark.parametrize("function", [cg.log_likelihood, cg.draws])
def test_they_need_chi2lambda(quasar, function):
    with pytest.raises(ValueError, match=r"set_stat\('chi2lambda'\)"):
        function()


@pytest.mark.slow
def test_draws_are_what_sherpas_plots_take(fitted, slope_posterior):
    best = fitted.get_source().thawedpars
    stats, accept, params = cg.draws(niter=3000, rng=0)
    assert [params[0].mean(), params[0].std()] == approx(slope_posterior, abs=0.01)
    assert (params.shape, accept.dtype, stats[0]) == ((2, 3001), bool, approx(fitted.calc_stat()))
    assert (cg.draws(niter=20, rng=0)[2] == params[:, :21]).all()
    assert (fitted.get_source().thawedpars, fitted.get_stat_name()) == (best, "chi2lambda")
    fitted.plot_trace(stats), fitted.plot_pdf(params[0])
    assert fitted.get_pdf_plot().points.size == 3001


@pytest.mark.slow
def test_draws_keep_to_bounds_and_to_priors(fitted, slope_posterior):
    slope = fitted.get_par("pl.gamma")
    slope.max = 1.92
    assert cg.draws(niter=300, rng=0)[2][0].max() <= 1.92
    slope.max = 10
    mean, sd = slope_posterior
    fitted.set_prior(slope, lambda value: np.exp(-0.5 * ((value - 2.0) / sd) ** 2))
    with pytest.warns(cg.ChiGammaWarning, match="passes over the prior of pl.gamma"):
        cg.draws(niter=5)
    options = {"defaultprior": False, "priorshape": [True, False], "originalscale": [True, True]}
    for option in options.items():
        fitted.set_sampler_opt(*option)
    assert cg.draws(niter=3000, rng=0)[2][0].mean() == approx((mean + 2.0) / 2, abs=0.01)


@pytest.mark.slow
def test_ultranest(fitted, slope_posterior):
    from ultranest import ReactiveNestedSampler

    function = cg.log_likelihood()
    np.random.seed(0)  # noqa: NPY002 (it draws from NumPy's global generator)
    sampler = ReactiveNestedSampler(
        list(function.names), function, lambda cube: [1, 1e-4] + cube * [2, 2e-4], vectorized=True
    )
    slopes = sampler.run(min_num_live_points=200, show_status=False, viz_callback=None)["samples"]
    assert [slopes[:, 0].mean(), slopes[:, 0].std()] == approx(slope_posterior, abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_bxa(fitted, slope_posterior, tmp_path):
    import bxa.sherpa as bxa

    parameters = fitted.get_source().get_thawed_pars()
    for each, (low, high) in zip(parameters, [(1, 3), (1e-4, 3e-4)], strict=True):
        each.set(min=low, max=high)
    prior = bxa.create_prior_function(list(map(bxa.create_uniform_prior_for, parameters)))
    solver = bxa.BXASolver(prior=prior, parameters=parameters, outputfiles_basename=str(tmp_path))
    np.random.seed(0)  # noqa: NPY002
    slopes = solver.run(n_live_points=200, frac_remain=0.1)["samples"]
    assert [slopes[:, 0].mean(), slopes[:, 0].std()] == approx(slope_posterior, abs=0.01)
