"""One fit has one p-value, whatever its start and the last digits of its parameters."""

import numpy as np
import pytest
from pytest import approx
from sherpa.data import Data1D
from sherpa.fit import Fit
from sherpa.models import Const1D

import sherpa_chigamma as cg


def pvalues_around_the_fit(counts, stat, shift):
    level = Const1D()
    fit = Fit(Data1D("", np.arange(len(counts)), counts), level, stat())
    (best,) = fit.fit().parvals
    found = []
    for factor in (1 - shift, 1, 1 + shift):
        level.c0 = best * factor
        found.append(cg.goodness(fit).pvalue)
    return found


def test_a_real_spectrum_from_five_starts(pha, fit_json):
    options = pha / "9774.pi", "--ungroup", "--stat", "chi2lambda", "--set"
    found = [fit_json(*options, f"gamma={start}")["pvalue"] for start in (0.5, 1, 1.3, 2, 2.6)]
    assert found == approx([found[0]] * 5, rel=0.02)


@pytest.mark.parametrize(
    ("total", "bins"),
    [(300, 200), (1600, 400), (750, 100), (3, 3), (40, 4)],
    ids=["whole pools", "most pools", "just sparse", "tied draws", "mean of 10"],
)
def test_a_constant_that_lies_on_a_threshold(total, bins):
    for seed in range(4):
        counts = np.random.default_rng(seed).multinomial(total, np.full(bins, 1 / bins))
        found = pvalues_around_the_fit(counts, cg.Chi2Lambda, 1e-6)
        assert found == approx([found[0]] * 3, rel=2e-3)


@pytest.mark.parametrize("stat", [cg.Chi2Gamma, cg.Chi2Lambda])
def test_the_simulated_counts_do_not_change_with_the_fits_tolerance(stat):
    counts = np.random.default_rng(1).poisson(4, 20)
    found = pvalues_around_the_fit(counts, stat, 3e-4)  # 0.003σ
    assert found == approx([found[0]] * 3, abs=0.003)
