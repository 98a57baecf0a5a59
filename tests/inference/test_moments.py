import numpy as np
import pytest
from pytest import approx

from sherpa_chigamma.core.bins import make_bins
from sherpa_chigamma.core.statistics import Background
from sherpa_chigamma.inference.background import background_level
from sherpa_chigamma.inference.estimators import GAMMA
from sherpa_chigamma.inference.moments import Expectation, moments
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
    fields = (m + a * beta, 1 + a * a, 0.0, 0.0, 1.0, [beta], [a], [0])
    found = moments(Expectation(GAMMA, *(np.array([each]) for each in fields)))
    expected = summed(m, beta, a)
    assert [found.weight[0], found.score_variance[0], found.term[0]] == approx(expected, rel=2e-4)
    h = 1e-4
    by_model = (summed(m + h, beta, a) - summed(m - h, beta, a))[2] / (2 * h)
    by_background = (summed(m, beta + h, a) - summed(m, beta - h, a))[2] / (2 * h)
    bend = (summed(m, 1.01 * beta, a) + summed(m, 0.99 * beta, a) - 2 * expected)[2] / 2
    assert found.term_bend[0, 0] == approx(bend / (0.01 * beta) ** 2, rel=0.02, abs=1e-5)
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


def level(counts, width=None):
    counts = np.array(counts, dtype=float)
    ones = np.ones(counts.size)
    return background_level(counts / 2, ones / 2, ones if width is None else np.array(width)) * 2


def test_the_level_follows_a_step():
    found = level(np.random.default_rng(3).poisson(np.repeat([0.2, 5.0], 500)))
    assert (found[:350].mean(), found[550:].mean()) == approx((0.2, 5), rel=0.15)


def test_a_window_is_centred_leaves_its_bin_out_and_widens_to_eight_counts():
    assert level([9, 3, 1, 2, 7, 2, 3, 9])[[0, 4]] == approx([13 / 4, 8 / 4])
    assert level([9, 20, 15], [1.0, 2, 1])[1] == approx(24)


def test_a_sparse_background_gets_one_more_count():
    assert level([0, 0, 0, 0, 0]) == approx([1 / 4] * 5)
    assert level([1, 0, 1, 0, 0, 0, 0, 1, 0, 1])[[1, 4]] == approx([3 / 2, 3 / 6])


def test_a_background_line_or_a_single_bin_keeps_its_own_level():
    assert level([50, 50, 50, 900, 50, 50, 50])[[0, 3]] == approx([50, 900])
    assert level([7]) == approx([7])
