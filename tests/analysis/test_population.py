"""What a sample is like."""

import numpy as np
import pytest
from astropy import units
from astropy.modeling.models import Const1D, Exponential1D, Gaussian1D
from matplotlib import pyplot
from pytest import approx
from scipy import integrate, optimize, special, stats
from sherpa import models
from sherpa.data import Data1D
from sherpa.fit import Fit

import sherpa_chigamma as cg
from harness import surveys
from sherpa_chigamma.analysis.population import marginal_in
from sherpa_chigamma.api.adapters import adapter_of
from tests.helpers import needs_xspec

pytestmark = pytest.mark.filterwarnings("ignore:The fit may be unsuccessful", "ignore:.*no error")

X = np.arange(0.5, 30)


def fitted(model, counts, x=X):
    fitter = cg.PoissonFitter("lambda")
    fitter(model, x, counts)
    return fitter


def decay_in_sherpa(counts, name="decay"):
    model = models.Exp(name)
    model.offset.freeze()
    model.coeff.set(-0.3, min=-3, max=1)
    return Fit(Data1D("counts", X, counts), model, cg.Chi2Gamma())


def shapes_of(rates):
    shapes = np.exp(np.multiply.outer(rates, X))
    return shapes / shapes.sum(axis=-1, keepdims=True)


@pytest.fixture(scope="module")
def decays():
    """The counts of 25 faint decays, and their sample in Sherpa."""
    rng = np.random.default_rng(1)
    counts = rng.poisson(40 * shapes_of(rng.normal(-0.2, 0.05, 25)))
    fits = [decay_in_sherpa(each, f"decay{k}") for k, each in enumerate(counts)]
    return counts, fits, cg.population("coeff", fits)


def test_the_mean_and_the_spread_are_those_of_a_sum_over_a_grid(decays):
    """With no background, the integral over a normalisation leaves the multinomial likelihood."""
    counts, _, found = decays
    rates = np.linspace(-0.7, 0.1, 1601)
    logarithms = counts @ np.log(shapes_of(rates)).T

    def statistic(mean, spread):
        return -2 * special.logsumexp(logarithms + stats.norm.logpdf(rates, mean, spread), 1).sum()

    best = optimize.minimize(lambda p: statistic(*p), [-0.2, 0.05], method="Nelder-Mead")
    assert found.mean.value == approx(best.x[0], abs=0.001)
    assert found.spread.value == approx(best.x[1], rel=0.03)
    for end in (found.mean.lower, found.mean.upper):
        there = optimize.minimize_scalar(lambda s, end=end: statistic(end, s), bounds=(0.005, 0.2))
        assert there.fun - best.fun == approx(2.9, abs=0.2)  # Student's level for 25 sources

    # A member's interval is over all the means and spreads that the sample allows. Ours takes a
    # wider prior than that, since a fitted spread is too low on average.
    grid = [(m, s) for m in np.linspace(-0.24, -0.16, 17) for s in np.linspace(0.002, 0.08, 20)]
    weights = special.softmax([-statistic(*each) / 2 for each in grid])
    prior = weights @ [stats.norm.pdf(rates, *each) for each in grid]
    posterior = np.exp(logarithms[0]) * prior
    below = integrate.cumulative_trapezoid(posterior, initial=0)
    median, lower, upper = np.interp(np.array([0.5, 0.05, 0.95]) * below[-1], below, rates)
    first = found.members[0]
    assert (first.value, first.lower, first.upper) == approx((median, lower, upper), abs=0.009)
    assert first.upper - first.lower > upper - lower


def test_the_fits_are_left_as_they_were(decays):
    assert all(each.model.thawedpars == [-0.3, 1] for each in decays[1])


def test_sources_with_no_errors_get_students_and_chi_squares_intervals():
    rng, places = np.random.default_rng(0), np.array([12.0, 13.5, 15.0, 15.5, 18.0])
    peak = Gaussian1D(1e5, 15, 2, fixed={"stddev": True})
    fitters = [fitted(peak, rng.poisson(Gaussian1D(1e5, x, 2)(X))) for x in places]
    found = cg.population("mean", fitters)
    ends = stats.t.interval(0.9, 4, places.mean(), stats.sem(places))
    assert (found.mean.lower, found.mean.upper) == approx(ends, abs=0.03)
    ends = np.sqrt(5 * places.var() / stats.chi2.ppf([0.95, 0.05], 4))
    assert (found.spread.lower, found.spread.upper) == approx(ends, rel=0.02)
    assert [each.value for each in found.members] == approx(places, abs=0.01)

    few = cg.population("mean", fitters[:3], percent=99)
    ends = stats.t.interval(0.99, 2, places[:3].mean(), stats.sem(places[:3]))
    assert (few.mean.lower, few.mean.upper) == approx(ends, abs=0.2)

    share = found.fraction("mean", 14)  # three of five, whose profile is the binomial's
    assert share.value == approx(0.6, abs=0.01)
    rises = 2 * (
        stats.binom.logpmf(3, 5, 0.6) - stats.binom.logpmf(3, 5, [share.lower, share.upper])
    )
    assert rises == approx([2.706] * 2, abs=0.1)

    in_decades = cg.population("mean", fitters, log=True)
    assert in_decades.mean.value == approx(np.log10(places).mean(), abs=0.001)
    assert in_decades.members[0].value == approx(12, abs=0.01)


def test_a_normalisation_can_be_the_parameter():
    levels = [2000, 2300, 2500, 3100]
    found = cg.population("amplitude", [fitted(Const1D(), np.full(X.size, x)) for x in levels])
    assert found.mean.value == approx(np.mean(levels), abs=2)
    assert found.spread.value == approx(np.std(levels), rel=0.01)


def test_a_floor_is_refitted_at_each_shape():
    counts = np.random.default_rng(2).poisson(300 * shapes_of(-0.3) + 2)
    fitter = fitted(Exponential1D(50, -3) + Const1D(1), counts)
    marginal, theirs = marginal_in(adapter_of(fitter), "tau_0"), fitter.intervals()["tau_0"]
    heights = marginal.whole().sum(axis=1)
    ends = np.interp([theirs.lower, theirs.upper], marginal.nodes[0], heights)
    assert -2 * np.log(ends / heights.max()) == approx([2.706] * 2, abs=0.3)


@pytest.mark.slow
@needs_xspec
def test_faint_absorbed_sources_give_their_true_mean_and_absorbed_share():
    rng, survey = np.random.default_rng(3), surveys.Survey(2, 5, counts=(20, 100))
    fits, truths = zip(*(survey.draw(rng) for _ in range(24)), strict=True)
    blank, _ = surveys.Survey(2, 5, counts=(1e-6, 1e-6)).draw(rng)
    found = cg.population("gamma", [blank, *fits])
    assert found.mean.lower < np.mean(truths) < found.mean.upper < found.mean.lower + 0.7
    absorbed = found.fraction("nH", 1)
    assert 0.1 < absorbed.lower < survey.absorbed < absorbed.upper < 0.8
    assert found.fraction("tbabs.nH", None, 1).value == approx(1 - absorbed.value, abs=0.01)
    assert found.members[0].value == approx(found.mean.value, abs=0.15)  # it has only the prior


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit does not vary", "ignore:Small changes")
@pytest.mark.parametrize("background", [0, 20])
def test_sources_that_say_nothing_give_open_intervals(background):
    rng, fitters = np.random.default_rng(4), []
    for _ in range(12):
        fitters.append(cg.PoissonFitter("lambda"))
        on, off = rng.poisson(background / X.size, (2, X.size))
        options = {"background": off, "scale": 1} if background else {}
        fitters[-1](Exponential1D(1, -3), X, on, **options)
    with pytest.warns(cg.ChiGammaWarning, match="say nothing of tau"):
        found = cg.population("tau", fitters)
    for each in (found.mean, found.spread, found.members[0], found.fraction("tau", -5, 0)):
        assert np.isnan([each.value, each.lower, each.upper]).all()
    pyplot.close(found.plot())


def test_the_figure_has_each_member_and_the_mean(decays):
    found = decays[2]
    figure = found.plot(labels={"coeff": "Rate_1 $k$"})
    (axes,) = figure.axes
    lines = {each.get_label(): each.get_ydata() for each in axes.lines}
    assert lines["In the sample"] == approx(sorted(each.value for each in found.members))
    assert lines["Mean"][0] == found.mean.value
    assert np.std(lines["Alone"]) > np.std(lines["In the sample"])
    assert axes.get_ylabel() == "Rate_1 $k$"
    pyplot.close(figure)


@pytest.mark.slow
def test_what_cannot_be_done_is_refused_with_its_cause(decays):
    counts, fits, found = decays
    decay = Exponential1D(5, -3)
    one, two, three = (fitted(decay, each) for each in counts[:3])
    peaks = Gaussian1D(5, 1, 3) + Gaussian1D(1, 9, 3)
    with_units = cg.PoissonFitter("lambda")
    with_units(Exponential1D(5 * units.ct, -3 * units.s), X * units.s, counts[3] * units.ct)
    other = fitted(decay + Gaussian1D(1, 9, 3, fixed={"stddev": True}), counts[3])
    floored = [fitted(decay + Const1D(0.1), each) for each in counts[:2]]
    for of, sample, cause in (
        ("tau", [one, two], "Too few sources to tell a spread"),
        ("tau", [one, two, one], r"fits\[0\] and fits\[2\] are the same source"),
        ("offset", fits, r"fits\[0\]: decay0.offset is frozen"),
        ("decay0.coeff", fits, r"fits\[1\]: decay0.coeff is not in the model"),
        ("mean_0", [fitted(peaks, counts[0]), two, three], "at most three free shapes"),
        ("tau", [one, two, with_units], "same units"),
        ("tau_0", [*floored, other], "Give every source the same model"),
    ):
        with pytest.raises(ValueError, match=cause):
            cg.population(of, sample)
    with pytest.raises(ValueError, match="has no logarithm"):
        cg.population("tau", [one, two, three], log=True)
    with pytest.raises(ValueError, match="ampl is not one of the free shapes: coeff"):
        found.fraction("ampl", 1)
    with pytest.raises(ValueError, match="lo below hi"):
        found.fraction("coeff", 2, 1)


def test_sources_that_the_model_does_not_describe_are_named(decays):
    peak = np.random.default_rng(0).poisson(Gaussian1D(30, 15, 2)(X))
    with pytest.warns(cg.ChiGammaWarning, match=r"may not describe 1 of the .*: fits\[3\]"):
        cg.population("coeff", [*decays[1][:3], decay_in_sherpa(peak)])
