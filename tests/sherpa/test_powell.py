import numpy as np
import pytest
from pytest import approx
from sherpa.data import Data1D
from sherpa.fit import Fit
from sherpa.models import Const1D, Gauss1D
from sherpa.stats import Cash, CStat

import sherpa_chigamma as cg
from tests.helpers import FOUR


@pytest.mark.parametrize("gamma", [-9, 0, 5, 10])
@pytest.mark.parametrize("ampl", [0, 1e-12, 1, 1e4])
def test_it_finds_the_minimum_from_far_away(quasar, gamma, ampl):
    quasar.set_par("pl.gamma", gamma)
    quasar.set_par("pl.ampl", ampl)
    quasar.set_method("powell")
    quasar.fit()
    results = quasar.get_fit_results()
    assert (results.succeeded, results.statval) == (True, approx(38.456, abs=1e-3))


@pytest.mark.parametrize(("low", "high", "best"), [(2, 9, 2), (-5, 1, 1), (1, 1.6, 1.5)])
def test_bounds_hold(low, high, best):
    model = Const1D()
    model.c0.set(val=(low + high) / 2, min=low, max=high)
    results = Fit(Data1D("", [1, 2, 3, 4], FOUR), model, cg.Chi2Gamma(), cg.Powell()).fit()
    assert (results.succeeded, results.parvals[0]) == (True, approx(best, abs=1e-5))


def test_running_out_of_evaluations_is_a_failure(quasar):
    quasar.reset()
    quasar.set_method("powell")
    quasar.set_method_opt("maxfev", 20)
    quasar.fit()
    assert not quasar.get_fit_results().succeeded


def test_flat_ground_is_a_failure():
    line = Gauss1D()
    line.pos, line.fwhm = 1e6, 1
    results = Fit(Data1D("", [1, 2, 3, 4], FOUR), line, cg.Chi2Gamma(), cg.Powell()).fit()
    assert not results.succeeded
    assert "does not vary" in results.message


def test_a_narrow_curved_valley():
    def rosenbrock(x):
        return 1e4 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, None

    success, x, *_ = cg.Powell().fit(rosenbrock, [-1.2, 1], [-3e38] * 2, [3e38] * 2)
    assert (success, x) == (True, approx([1, 1], abs=1e-3))


def test_a_statistic_that_is_never_finite():
    assert not cg.Powell().fit(lambda x: (np.nan, None), [1.0], [0.0], [5.0])[0]


@pytest.mark.parametrize("stat", [cg.Chi2Gamma, CStat, Cash])
def test_a_burst_in_mission_seconds(stat):
    t, found = 1e-4 * np.arange(60), []
    counts = np.random.default_rng(21).poisson(40 * np.exp(-0.5 * ((t - 3e-3) / 4e-4) ** 2))
    for origin in (0, 7e8):
        burst = Gauss1D()
        burst.pos, burst.fwhm, burst.ampl = origin + 2.7e-3, 1.5e-3, 10
        results = Fit(Data1D("", origin + t, counts), burst, stat(), cg.Powell()).fit()
        assert results.succeeded
        found.append(np.subtract(results.parvals, [0, origin, 0]))
    assert found[1] == approx(found[0], rel=2e-3)
