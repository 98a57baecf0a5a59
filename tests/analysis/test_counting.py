"""Counts in bands, and hardness ratios."""

import math
from itertools import product

import numpy as np
import pytest
from astropy import units as u
from pytest import approx
from scipy import integrate, special, stats
from sherpa.astro.data import DataPHA

import sherpa_chigamma as cg
from harness.apertures import false_detections, net_coverage, spectrum
from tests.helpers import EXAMPLE


def ends(estimate):
    return estimate.lower, estimate.upper


def posterior(on, off, scale, nets):
    """The density of the net counts, with the background integrated out by brute force."""
    levels = np.linspace(0, 4 * (off + 10), 4000)
    joint = stats.poisson.pmf(on, nets[:, None] + scale * levels) * stats.poisson.pmf(off, levels)
    return integrate.trapezoid(joint, axis=1)


def test_a_faint_real_source(pha):
    data = cg.read_spectrum(pha / "obs1.pi")
    soft, hard = cg.band_counts(0.5, 2, data), cg.band_counts(2, 7, data)
    assert (soft.counts, hard.counts) == (33, 16)
    assert (soft.net.value, hard.net.value) == approx((21, 12))
    assert ends(soft.net) + ends(hard.net) == approx((11.53, 32.35, 5.80, 20.15), abs=0.006)
    assert (soft.pvalue, hard.pvalue) == approx((1.22e-4, 8.59e-4), rel=0.004)
    assert soft.sigma == approx(stats.norm.isf(soft.pvalue))
    assert soft.net.error == approx((33 + 24 / 4) ** 0.5)
    assert (soft.rate.value, soft.rate.upper) == approx(np.array([21, 32.348]) / 43933.4, rel=1e-4)
    ratio = cg.hardness((0.5, 2), (2, 7), data)
    assert (ratio.value, *ends(ratio)) == approx((-0.268, -0.606, 0.118), abs=0.001)
    assert "33 counts, p = 0.000122 (3.7σ)" in repr(soft)


@pytest.mark.parametrize(("on", "off", "scale"), [(9, 2, 0.3), (40, 3, 5), (2, 30, 1), (0, 4, 1)])
def test_the_ends_are_percentiles_of_the_posterior(on, off, scale):
    nets = np.linspace(0, 90, 1801)
    below = integrate.cumulative_trapezoid(posterior(on, off, scale, nets), initial=0)
    lower, upper = np.interp([0.16, 0.84], below / below[-1], nets)
    pvalue = stats.binom.sf(on - 1, on + off, scale / (1 + scale))
    result = cg.band_counts(1, 2, spectrum([on, 5], [off, 1], scale), percent=68)
    expected = lower if pvalue <= 0.16 else math.nan, upper
    assert ends(result.net) == approx(expected, abs=0.01, nan_ok=True)
    assert (result.pvalue, result.net.value) == approx((pvalue, on - scale * off))


def test_with_no_background():
    empty = cg.band_counts(1, 2, spectrum([0, 4]))
    assert (empty.pvalue, empty.sigma, empty.net.upper) == (1, 0, approx(-math.log(0.05)))
    assert math.isnan(empty.net.lower)
    four = cg.band_counts(2, 3, spectrum([0, 4]))
    assert ends(four.net) == approx(stats.gamma(5).interval(0.9))
    assert (four.pvalue, "no background" in four.net.note) == (0, True)
    # With no background the hard share has a beta distribution.
    ratio = cg.hardness((1, 2), (2, 3), spectrum([7, 3]), percent=99.9)
    expected = 2 * stats.beta(4, 8).ppf([0.5, 0.0005, 0.9995]) - 1
    assert (ratio.value, *ends(ratio)) == approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    ("on", "is_open"), [([30, 2], [1, 0]), ([2, 30], [0, 1]), ([2, 2], [1, 1])]
)
def test_hardness_is_open_toward_a_band_that_is_not_detected(on, is_open):
    ratio = cg.hardness((1, 2), (2, 3), spectrum(on, [2, 2]))
    assert np.isnan(ends(ratio)).tolist() == is_open
    assert ("neither band" in ratio.note) == all(is_open)


def test_a_million_counts_are_gaussian_and_the_far_tail_is_exact():
    data = spectrum([10**6, 10**6], [1_900_000, 1_980_000], 0.5)
    result = cg.band_counts(1, 2, data)
    error = (10**6 + 1_900_000 / 4) ** 0.5
    assert ends(result.net) == approx(stats.norm(50_000, error).interval(0.9), abs=0.01 * error)
    beyond = stats.binom.logpmf(np.arange(10**6, 10**6 + 2000), 2_900_000, 1 / 3)
    assert result.sigma == approx(-special.ndtri_exp(special.logsumexp(beyond)), abs=1e-4)
    assert result.sigma > 40
    ratio = cg.hardness((1, 2), (2, 3), data)
    propagated = 2 * math.hypot(50_000 * 1_495_000**0.5, 10_000 * error) / 60_000**2
    assert (ratio.value, ratio.error) == (approx(-2 / 3, abs=1e-3), approx(propagated, rel=0.01))


def test_a_scale_that_varies_by_channel_has_the_exact_pvalue():
    on, off, scale = np.array([4, 1, 3]), np.array([1, 2, 0]), np.array([0.1, 2.0, 0.5])
    splits = [stats.binom(n, a / (1 + a)) for n, a in zip(on + off, scale, strict=True)]
    outcomes = (each for each in product(range(6), repeat=3) if sum(each) >= 8)
    exact = sum(math.prod(s.pmf(n) for s, n in zip(splits, each, strict=True)) for each in outcomes)
    result = cg.band_counts(1, 4, spectrum(on, off, scale))
    assert (result.pvalue, result.net.value) == approx((exact, 8 - 4.1))


@pytest.mark.parametrize("size", [1.0, 6.0])
def test_several_backgrounds(size):
    data = spectrum([20, 0], [4, 0])
    data.set_background(DataPHA("b", data.channel, [7, 0], exposure=100, backscal=size), 2)
    result = cg.band_counts(1, 2, data)
    assert result.pvalue == approx(stats.binom.sf(19, 31, 1 / (2 + size)))
    data.subtract()
    assert result.net.value == approx(data.get_dep()[0])  # as Sherpa averages them
    if size == 1:
        assert ends(result.net) == approx(ends(cg.band_counts(1, 2, spectrum([20], [11], 0.5)).net))


@pytest.mark.parametrize(("on", "error"), [(12, 0.0), (12, 1.5), (400, 0.0), (900, 0.1)])
def test_a_modelled_background(on, error):
    data = spectrum([on, 0], [4.5, 1.25])
    data.get_background().staterror = np.array([error, error])
    result = cg.band_counts(1, 2, data)
    counts = np.arange(on, on + 300)
    chances = stats.poisson.logpmf(counts, 4.5)
    if error:  # as good as (4.5/σ)² counts would be
        chances = stats.nbinom.logpmf(counts, (4.5 / error) ** 2 + 1, 1 / (1 + error**2 / 4.5))
    assert result.sigma == approx(-special.ndtri_exp(special.logsumexp(chances)), abs=1e-4)
    assert (result.net.value, result.net.error) == approx((on - 4.5, (on + error**2) ** 0.5))


def test_filters_groups_and_units_change_nothing(ui):
    ui.load_pha("core", str(EXAMPLE))
    data = ui.get_data("core")
    middles = (data.get_rmf().e_min + data.get_rmf().e_max) / 2
    inside = (middles >= 0.5) & (middles < 2)
    net = (
        data.counts[inside].sum()
        - ui.get_bkg_scale("core") * ui.get_bkg("core").counts[inside].sum()
    )
    assert cg.band_counts(0.5, 2, "core").net.value == approx(net)
    ui.notice_id("core", 3, 5), ui.group_counts("core", 40), ui.subtract("core")
    ui.set_analysis("core", "wavelength")
    assert cg.band_counts(500 * u.eV, 2 * u.keV, "core").net.value == approx(net)
    assert cg.band_counts(12.3984 / 2, 12.3984 / 0.5, data).net.value == approx(net)


def test_bad_channels_are_left_out_and_bad_input_is_refused():
    data = spectrum([5, 6, 7], [1, 1, 1])
    data.quality = np.array([0, 5, 0])
    result = cg.band_counts(1, 4, data)
    assert (result.counts, "1 are left out as bad" in result.net.note) == (12, True)
    for call, cause in (
        (lambda: cg.band_counts(2, 3, data), "No good channel .* 2-3 keV. All of them are flagged"),
        (lambda: cg.band_counts(5, 9, data), "The channels span 1 to 4 keV"),
        (lambda: cg.band_counts(1, 2, DataPHA("bare", [1], [1])), "bare has no response"),
        (lambda: cg.band_counts(1, 2, spectrum([0.5])), "counts"),
        (lambda: cg.band_counts(1, 2, data, percent=0.9), "percent must be"),
        (lambda: cg.hardness((1, 4), (3, 4), data), "share channels"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()
    with pytest.raises(TypeError, match="a pair"):
        cg.hardness(1, 2, data)


def test_false_detections_and_coverage_by_a_sum_over_the_outcomes():
    assert (np.array(false_detections(3, 1)) <= [0.05, 0.01, 0.0027]).all()
    assert 0.87 < net_coverage(10, 3, 1)[0] < 0.96


def test_the_files_flags_outlive_a_new_grouping(pha, ui):
    ui.load_pha(str(pha / "s0_mar24_bin.pha"))
    assert cg.band_counts(0.1, 1).counts == 326
    ui.group_counts(20)
    assert cg.band_counts(0.1, 1).counts == 326


@pytest.mark.parametrize("areas", [0.5, np.linspace(0.3, 0.9, 1024)], ids=["one", "each"])
def test_a_rate_is_over_areascal_as_sherpas_is(areas):
    data = cg.read_spectrum(EXAMPLE)
    data.delete_background(), data.ungroup()
    data.areascal = areas
    rmf = data.get_rmf()
    middles = (rmf.e_min + rmf.e_max) / 2
    rates = data.get_y() * (rmf.e_max - rmf.e_min)
    expected = rates[(middles >= 0.5) & (middles < 7)].sum()
    assert cg.band_counts(0.5, 7, data).rate.value == approx(expected, rel=1e-5)
