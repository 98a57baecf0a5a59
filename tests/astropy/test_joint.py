"""Joint fits, and the counts that a fit predicts."""

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D, Exponential1D, Gaussian1D, Linear1D
from scipy import optimize, special

import sherpa_chigamma as cg

TIMES = [np.arange(40.0), np.linspace(0, 60, 25)]
EXPOSURES = [1.0, np.linspace(2, 3, 25)]
LEVELS = [0.0, 4.0]  # known backgrounds
NAMES = "amplitude[0]", "tau", "amplitude[1]"


def expected(first, tau, second):
    rows = zip((first, second), TIMES, EXPOSURES, LEVELS, strict=True)
    return [height * np.exp(t / tau) * exposure + level for height, t, exposure, level in rows]


COUNTS = [np.random.default_rng(k).poisson(each) for k, each in enumerate(expected(80, -12, 15))]


def cstat(values):
    return 2 * special.kl_div(np.concatenate(COUNTS), np.concatenate(expected(*values))).sum()


def least(function, start):
    return optimize.minimize(function, start, method="Nelder-Mead", options={"fatol": 1e-9})


def joint_fit(start, **options):
    fitter = cg.PoissonFitter("lambda", **options)
    known = {"background": [None, 4.0], "background_error": [None, 0]}
    return fitter, fitter([start] * 2, TIMES, COUNTS, shared=["tau"], exposure=EXPOSURES, **known)


def test_a_joint_fit_minimises_the_sum_with_each_sets_own_background_and_exposure():
    start = Exponential1D(50, -10)
    fitter, (first, second) = joint_fit(start, calc_uncertainties=True)
    right = least(cstat, [80, -12, 15])
    assert [*first.parameters, second.amplitude.value] == pytest.approx(right.x, rel=1e-4)
    assert first.tau == second.tau
    assert fitter.fit_info.statval == pytest.approx(right.fun, abs=1e-5)
    assert fitter.fit_info.dof == 65 - 3
    assert start.parameters.tolist() == [50, -10]
    for ours, theirs, level in zip(fitter.predicted(), expected(*right.x), LEVELS, strict=True):
        assert ours + level == pytest.approx(theirs, rel=1e-3)

    slopes = optimize.approx_fprime(right.x, lambda values: np.concatenate(expected(*values)))
    covariance = np.linalg.inv(slopes.T / np.concatenate(expected(*right.x)) @ slopes)
    errors = [first.stds["amplitude"], second.stds["tau"], second.stds["amplitude"]]
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.01)


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_the_analyses_take_a_joint_fit_from_default_values():
    fitter, _ = joint_fit(Exponential1D())
    right = least(cstat, [80, -12, 15])
    assert cg.best_fit(fitter)[1].tau.value == pytest.approx(right.x[1], rel=1e-4)
    found = cg.intervals(fitter, of={"ratio": lambda each: each[1].amplitude / each[0].amplitude})
    assert tuple(found) == (*NAMES, "ratio")
    for tau in (found["tau"].lower, found["tau"].upper):
        held = least(lambda heights, tau=tau: cstat([heights[0], tau, heights[1]]), [80, 15])
        assert held.fun - right.fun == pytest.approx(2.706, abs=0.02)
    for ratio in (found["ratio"].lower, found["ratio"].upper):
        held = least(lambda two, ratio=ratio: cstat([*two, ratio * two[0]]), [80, -12])
        assert held.fun - right.fun == pytest.approx(2.706, abs=0.02)
    assert -2 * cg.log_likelihood(fitter)([70, -10, 20]) == pytest.approx(cstat([70, -10, 20]))
    without = least(lambda two: cstat([*two, 0]), [80, -12]).fun - right.fun
    test = cg.significance("amplitude[1]", fitter, simulations=2)
    assert test.delta == pytest.approx(without, abs=0.01)


def test_each_set_may_have_its_own_counted_background():
    rng = np.random.default_rng(0)
    on, off = rng.poisson([[12], [30]], (2, 50)), rng.poisson([[8], [40]], (2, 50))
    fitter = cg.Chi2GammaFitter()
    x = np.arange(50)
    options = {"background": list(off), "scale": [0.25, 0.5], "shared": ["amplitude"]}
    fitted = fitter([Const1D(5)] * 2, [x, x], list(on), **options)

    def total(level):
        rows = zip(on, off, options["scale"], strict=True)
        return sum(cg.chi2gamma(n, level, background=b, scale=scale) for n, b, scale in rows)

    right = optimize.minimize_scalar(total, (5, 15))
    assert fitted[1].amplitude.value == pytest.approx(right.x, rel=1e-5)


def test_the_models_may_differ_and_a_shared_parameter_keeps_all_its_bounds():
    x = np.arange(4.0)
    wide, narrow = Linear1D(0, 1), Linear1D(0, 1, bounds={"slope": (None, 0.5)})
    counts = [[2, 4, 6, 8], [1, 3, 5, 7], [3, 3, 3, 3]]
    fitter = cg.PoissonFitter("lambda")
    fitted = fitter([wide, narrow, Const1D()], [x] * 3, counts, shared=["slope"])
    assert [fitted[0].slope.value, fitted[2].amplitude.value] == pytest.approx([0.5, 3], 1e-4)


ONE = Linear1D(1, 1)
X, N = [0, 1, 2], [2, 3, 5]


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (([ONE, ONE], [X], [N, N]), {}, "2 models, but x has 1"),
        (([ONE, ONE], [X, X], [N, N, N]), {}, "2 models, but counts has 3"),
        (([ONE, ONE], [X, X], [N, N]), {"exposure": [1, 2, 3]}, "exposure has 3"),
        (([ONE, ONE], [X, X], [N, [2, -3, 5]]), {}, "data set 1"),
        (([ONE, ONE], [X, X], [N, N]), {"shared": ["tau"]}, "none of the models.*slope"),
        (([ONE, Const1D()], [X, X], [N, N]), {"shared": ["slope"]}, "only one of the models"),
        (
            ([ONE, Linear1D(fixed={"slope": True})], [X, X], [N, N]),
            {"shared": "slope"},
            "cannot be fixed",
        ),
        (([ONE, ONE], [X * u.s, X * u.h], [N * u.ct] * 2), {"shared": "slope"}, "same units"),
        (([ONE, ONE], [X, X], [N, N]), {"inplace": True}, "a model of its own"),
        (([Linear1D([1, 1], [1, 1], n_models=2)], [X], [[N, N]]), {}, "model set"),
        ((ONE, X, N), {"shared": ["slope"]}, "for a joint fit"),
    ],
)
def test_a_wrong_joint_call_names_its_cause(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        cg.PoissonFitter("lambda")(*arguments, **options)


def test_predicted_counts_have_the_integral_the_exposure_the_sky_and_the_masked_bins():
    edges, exposure = np.linspace(-4, 4, 9), np.array([1, 2, 0, 1, 2, 1, 2, 1])
    counts = np.ma.masked_array([1, 3, 9, 25, 48, 11, 4, 1], np.arange(8) == 5)
    fitter = cg.PoissonFitter("lambda", sky=1.0)
    height, centre, sigma = fitter(
        Gaussian1D(20), edges, counts, binned=True, exposure=exposure
    ).parameters
    areas = height * sigma * np.sqrt(2 * np.pi) * np.diff(special.ndtr((edges - centre) / sigma))
    assert fitter.predicted() == pytest.approx(areas * exposure + 1)


def test_predicted_counts_of_a_model_set_and_of_no_fit():
    fitter = cg.Chi2GammaFitter("linear")
    with pytest.raises(ValueError, match="has not fitted"):
        fitter.predicted()
    fitter(Linear1D([0, 0], [0, 0], n_models=2), np.arange(3), [[1, 2, 3], [7, 5, 3]])
    assert fitter.predicted() == pytest.approx(np.array([[2, 3, 4], [8, 6, 4]]))
