"""Quick, seeded versions of benchmarks/calibration.py. The margins are 3 Monte Carlo errors."""

import numpy as np
import pytest
from pytest import approx
from sherpa.stats import CStat

import sherpa_chigamma as cg
from harness.problems import solution_of
from harness.simulation import (
    NINETY,
    Case,
    Simulator,
    drop_with_a_line,
    gamma_row,
    half_range,
    lambda_row,
    measure,
    rival_row,
)
from sherpa_chigamma.inference.goodness import goodness


def assert_rate(flags, rate):
    margin = 3 * np.sqrt(rate * (1 - rate) / len(flags))
    assert margin < min(rate, 1 - rate), "so few simulations would pass a rate of 0, or of 1"
    assert np.mean(flags, axis=0) == approx(rate, abs=margin)


def assert_unbiased(ratios):
    error = 1.25 * half_range(ratios) / np.sqrt(len(ratios))
    assert (np.abs(np.median(ratios, axis=0) - 1) < 3 * error).all()


GAMMA_CASES = {
    Case(50, groups="paper"): 250,
    Case(300): 100,
    Case(1000, 300, 5, "steep"): 100,
    Case(300, 100, 0.1, groups="fixed"): 100,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "stat"),
    [(case, cg.Chi2Gamma) for case in GAMMA_CASES]
    + [(Case(100, 30, 1, "sky", groups), cg.Chi2Lambda) for groups in ("none", 1)],
    ids=lambda each: getattr(each, "label", str(each)),
)
def test_false_alarms_of_the_p_value(case, stat):
    def row(simulator):
        return {"p": goodness(solution_of(simulator.fit(stat())[0])).pvalue}

    assert_rate(measure(case, 400, row)["p"] < 0.05, 0.05)


@pytest.mark.slow
@pytest.mark.usefixtures("pha")
def test_refining_brings_the_scatter_near_that_of_cstat():
    def row(simulator):
        fit, plain = simulator.fit(cg.Chi2Gamma())
        fits = {"plain": plain, "refined": cg.refine(fit), "cstat": simulator.fit(CStat())[1]}
        return {name: each.parvals[0] for name, each in fits.items()}

    found = measure(Case(300, response="9774"), 250, row)
    scatter = {name: slopes.std() for name, slopes in found.items()}
    assert scatter["refined"] < 0.85 * scatter["plain"]
    assert scatter["refined"] < 1.35 * scatter["cstat"]


@pytest.mark.slow
@pytest.mark.parametrize(("case", "sims"), GAMMA_CASES.items(), ids=str)
def test_chi2gamma(case, sims):
    found = measure(case, sims, gamma_row)
    assert_rate(found["calibrated"], 0.683)
    assert_rate(found["refined covar"], 0.683)
    assert_rate(found["gamma p"] < 0.5, 0.5)
    if case.groups != "paper":
        assert_unbiased(found["gamma"])
        assert_unbiased(found["refined"])
    if case.scale == 5:
        assert found["curvature"].mean() > 0.683 + 3 * 0.033  # the fault that calibration mends


@pytest.mark.slow
@pytest.mark.parametrize("groups", ["none", 1])
def test_chi2lambda_on_a_sparse_background_like_the_skys(groups):
    found = measure(Case(100, 30, 1, "sky", groups), 130, lambda_row, rival_row)
    assert_unbiased(found["lambda"])
    assert_rate(found["profile"] <= 1, 0.683)
    assert_rate(found["profile"] <= NINETY, 0.9)
    assert_rate(found["lambda p"] < 0.5, 0.5)
    assert found["lambda"].std(axis=0) / found["careful"].std(axis=0) == approx(0.95, abs=0.12)


@pytest.mark.slow
def test_false_detections_of_a_line():
    def row(simulator):
        return {"drop": drop_with_a_line(simulator, *simulator.fit(cg.Chi2Lambda()))}

    assert_rate(measure(Case(100, 30, 1, "sky"), 400, row)["drop"] > NINETY, 0.05)


@pytest.mark.slow
def test_limits_and_false_detections():
    empty, faint = (measure(Case(n, 10, 1, "sky", limit=True), 700) for n in (0, 30))
    assert_rate(empty["rise"] > NINETY, 0.05)
    assert_rate(faint["covered"], 0.95)


def test_conf_ends_where_the_profile_that_is_measured_reaches_its_level():
    from sherpa.estmethods import Confidence

    simulator = Simulator(Case(100, 30, 1, "sky"))
    simulator.draw(np.random.default_rng(25))
    fit, best = simulator.fit(cg.Chi2Lambda())
    fit.estmethod = Confidence()
    found = fit.est_errors(parlist=[simulator.source.gamma])
    for offset in (found.parmins[0], found.parmaxes[0]):
        simulator.source.gamma.set(val=best.parvals[0] + offset, frozen=True)
        assert fit.fit().statval - best.statval == approx(1, abs=0.03)


@pytest.mark.parametrize("energy", [1, 6.4])
def test_a_missing_line_is_found_more_often_than_by_the_q_value(energy):
    found = measure(Case(500, line=energy), 25, gamma_row, lambda_row)
    assert min(np.mean(found[name] < 0.05) for name in ("gamma p", "lambda p")) >= 0.9
    assert np.mean(found["Q"] < 0.05) < 0.9
