import numpy as np
import pytest
from pytest import approx

from sherpa_chigamma.core.bins import make_bins
from sherpa_chigamma.core.statistics import Background
from sherpa_chigamma.inference.background import background_runs, smooth, smooth_from_neighbours
from sherpa_chigamma.inference.moments import Expectation, moments
from sherpa_chigamma.inference.terms import GAMMA
from tests.helpers import poisson_grid


def summed(m, beta, a):
    (s, ps), (b, pb) = poisson_grid(m + a * beta), poisson_grid(beta)
    s = s[:, None]
    v = s + 1 + a * a * (b + 1)
    d = s * v / (v - 1) - a * b * v / (v - a * a)
    return np.array([ps @ each @ pb for each in (1 / v, ((d - m) / v) ** 2, (d - m) ** 2 / v)])


@pytest.mark.parametrize(
    ("m", "beta", "a"), [(0.02, 0.1, 5), (1, 1, 1), (12, 40, 0.1), (31, 3, 2), (2000, 500, 0.5)]
)
def test_moments_and_their_derivatives_against_direct_sums(m, beta, a):
    fields = (m + a * beta, 1 + a * a, 0.0, 1.0, [beta], [a], [0])
    found = moments(Expectation(GAMMA, *(np.array([each]) for each in fields)))
    expected = summed(m, beta, a)
    assert [found.weight[0], found.score_variance[0], found.term[0]] == approx(expected, rel=2e-4)
    h = 1e-4
    by_model = (summed(m + h, beta, a) - summed(m - h, beta, a))[2] / (2 * h)
    by_background = (summed(m, beta + h, a) - summed(m, beta - h, a))[2] / (2 * h)
    assert found.term_by_model[0] == approx(by_model, rel=1e-3, abs=1e-4)
    assert found.term_by_background[0, 0] == approx(by_background, rel=1e-3, abs=1e-4)


def test_moments_of_plain_counts_have_their_closed_forms():
    m = np.geomspace(1e-4, 1e6, 20_000)  # several blocks
    found = moments(Expectation.of_counts(m))
    assert found.weight == approx(-np.expm1(-m) / m, rel=1e-5)
    assert found.term == approx(1 + np.exp(-m) * (m - 1), rel=1e-4)


def test_a_group_whose_scale_varies_is_unbiased_with_a_systematic_error():
    m, betas, scales = 0.8, (0.7, 0.2), np.array([0.4, 3.0])
    grids = [poisson_grid(mu) for mu in (m + scales @ betas, *betas)]
    s, *b = (each.ravel() for each in np.meshgrid(*(n[:22] for n, _ in grids), indexing="ij"))
    p = np.einsum("i,j,k->ijk", *(p[:22] for _, p in grids)).ravel()
    bins = make_bins(
        np.column_stack([s, 0 * s]).ravel(),
        [Background(np.column_stack(b).ravel(), np.tile(scales, s.size))],
        np.full(s.size, 0.6),
        np.repeat(np.arange(s.size), 2),
    )
    assert p @ ((bins.values - m) / bins.variance) == approx(0, abs=1e-12)


def test_smoothing_keeps_the_total_and_follows_a_step():
    counts = np.random.default_rng(3).poisson(np.repeat([0.2, 5.0], 500)).astype(float)
    level = smooth(counts, np.ones(1000), background_runs(counts))
    assert level.sum() == approx(counts.sum())
    assert (level[:350].mean(), level[550:].mean()) == approx((0.2, 5), rel=0.25)


def test_the_estimate_for_weights_leaves_the_bin_itself_out():
    found = smooth_from_neighbours(np.array([2.0, 90, 4]), np.array([1.0, 2, 1]), np.arange(3))
    assert found[1] == approx(6)
