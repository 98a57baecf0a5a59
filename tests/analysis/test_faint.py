"""Intervals and limits on the faintest sources."""

import zlib

import numpy as np
import pytest
from astropy.modeling import models
from pytest import approx
from scipy import optimize, special, stats
from sherpa.data import Data1D
from sherpa.fit import Fit
from sherpa.models import Const1D

import sherpa_chigamma as cg
from harness import faint as study
from sherpa_chigamma.inference import intervals
from sherpa_chigamma.inference.detection import Detection
from tests.helpers import EXAMPLE, edit, needs_xspec

OPTIONS = "--ungroup", "--confidence", 90
KNOWN_SLOPE = "--set", "gamma=2", "--freeze", "gamma"


def ends(entry):
    return [np.nan if entry[key] is None else entry[key] for key in ("lower", "upper")]


def near(*expected, rel=0.03):
    return approx(expected, rel=rel, abs=0, nan_ok=True)


@pytest.fixture
def empty(pha, tmp_path):
    responses = {"RESPFILE": str(pha / "obs1.rmf"), "ANCRFILE": str(pha / "obs1.arf")}
    counts = {"COUNTS": np.zeros(1024)}
    return edit(pha / "obs1.pi", tmp_path / "empty.pi", counts, BACKFILE="none", **responses)


@pytest.mark.slow
@needs_xspec
def test_a_disk_that_gains_no_more_than_noise_would_has_only_limits(pha, fit_json):
    found = fit_json(pha / "obs4.pi", *OPTIONS, "--model", "tbabs*diskbb")
    assert found["detected"] is False
    assert np.isnan([ends(each) for each in found["parameters"][:2]]).all()
    assert np.isnan(ends(found["flux"])[0])
    assert 6.0e-15 < found["flux"]["upper"] < 8e-15  # by the area, and so beyond Δ = 2.706


@pytest.mark.slow
@needs_xspec
def test_a_disk_with_three_valleys(pha, fit_json, monkeypatch):
    """The same, taken as detected, so that every end is sought."""
    monkeypatch.setattr(intervals, "detection", lambda *_: Detection(is_detected=True))
    found = fit_json(pha / "obs4.pi", *OPTIONS, "--model", "tbabs*diskbb")
    column, temperature, _ = found["parameters"]
    assert (column["lower"], temperature["upper"]) == (None, None)
    assert 60 < column["upper"] < 70
    assert 0.023 < temperature["lower"] <= 0.025
    assert ends(found["flux"]) == near(1.87e-16, 6.0e-15)
    assert found["unabsorbed_flux"]["lower"] > found["flux"]["lower"]
    assert "separate parts" in column["note"]
    assert not any("failed" in each for each in found["warnings"])


@pytest.mark.slow
@needs_xspec
def test_faint_absorbed_power_laws(pha, fit_json, chigamma):
    found = fit_json(pha / "obs4.pi", *OPTIONS, "--model", "tbabs*powlaw1d")
    assert ends(found["parameters"][0]) == near(np.nan, 3.7)
    assert ends(found["flux"]) == near(2.7e-16, 6.5e-15)
    assert "far from symmetric" in found["flux"]["note"]

    options = pha / "obs1.pi", "--ungroup", "--model", "tbabs*powlaw1d"
    found = fit_json(*options, "--confidence", 90)
    assert ends(found["parameters"][0]) == near(np.nan, 0.153, rel=0.01)
    assert ends(found["parameters"][1]) == near(0.58, 2.33, rel=0.01)
    assert ends(found["flux"]) == near(2.92e-15, 9.36e-15, rel=0.01)
    assert found["unabsorbed_flux"]["upper"] >= found["flux"]["upper"]
    said = fit_json(*options, "--stat", "chi2lambda")["warnings"]
    assert said == [
        "tbabs.nH is at its bound, so it has no error. Give --confidence 90 for intervals instead."
    ]


@pytest.mark.slow
def test_an_empty_spectrum_alone_and_in_a_joint_fit(pha, empty, fit_json, chigamma):
    assert ends(fit_json(empty, *OPTIONS, *KNOWN_SLOPE)["flux"]) == near(
        np.nan, 4.037e-16, rel=2e-3
    )
    text = chigamma("fit", empty, *OPTIONS, *KNOWN_SLOPE, "--energy", "0.5:7").out
    assert "Note on powlaw1d.ampl, flux: The upper end is from the area" in text

    found = fit_json(pha / "9774.pi", empty, "--joint", *OPTIONS)
    assert ends(found["parameters"][2]) == near(np.nan, 1.258e-3, rel=0.01)
    assert found["flux"]["note"] is None

    found = fit_json(empty, pha / "9774.pi", "--joint", *OPTIONS)
    assert (found["parameters"][1]["lower"], found["flux"]["lower"]) == (None, None)
    assert found["flux"]["upper"] == approx(4.037e-16, rel=0.15, abs=0)  # the slope is 1.7, not 2
    assert "detected first" in found["advice"]


@needs_xspec
def test_the_limit_on_a_line(fit_json):
    line = "--set", "LineE=5.53", "--set", "Sigma=0.05", "--freeze", "LineE", "--freeze", "Sigma"
    model = "--model", "tbabs*(powlaw1d+gaussian)", "--abund", "wilm"
    found = fit_json(EXAMPLE, *OPTIONS, *model, *line)
    assert ends(found["parameters"][3]) == near(np.nan, 1.285e-6, rel=0.01)
    assert found["warnings"] == []


@pytest.mark.parametrize("counts", [0, 1, 4, 9])
@pytest.mark.parametrize("percent", [68.27, 90, 99.73])
def test_few_counts_have_the_exact_poisson_limit_in_both_frameworks(counts, percent):
    exact = special.gammaincinv(counts + 1, 0.5 + percent / 200) / 5
    x, n = np.arange(5), np.bincount(np.arange(counts) % 5, minlength=5)
    level = Const1D()
    level.c0 = counts / 5
    in_sherpa = cg.intervals(Fit(Data1D("", x, n), level, cg.Chi2Lambda()), percent=percent)
    fitter = cg.PoissonFitter("lambda")
    fitter(models.Const1D(1, bounds={"amplitude": (0, None)}), x, n)
    for (found,) in (in_sherpa.values(), fitter.intervals(percent).values()):
        assert found.upper == approx(exact, rel=5e-3)
        assert np.isnan(found.lower) == (counts == 0)


def test_a_known_background_gives_the_limit_of_kraft_burrows_and_nousek():
    def beyond(limit):
        return stats.poisson.cdf(14, 12 + limit) / stats.poisson.cdf(14, 12) - 0.05

    fitter = cg.PoissonFitter("lambda", sky=6)
    fitter(models.Const1D(1, bounds={"amplitude": (0, None)}), [1, 2], [9, 5])
    found = fitter.intervals(of={"total": lambda model: 2 * model.amplitude.value})["total"]
    assert (found.lower, found.upper) == near(np.nan, optimize.brentq(beyond, 0, 50), rel=5e-3)


@pytest.mark.parametrize("percent", [68.27, 99])
def test_the_statistic_at_each_end_is_at_its_level_and_conf_agrees(absorbed, percent):
    absorbed.set_par("gal.nH", 0.02, frozen=True)
    least = cg.best_fit().statval
    found = cg.intervals(percent=percent)
    sigma = special.ndtri(0.5 + percent / 200)
    absorbed.set_conf_opt("sigma", sigma), absorbed.set_conf_opt("parallel", False), absorbed.conf()
    conf = absorbed.get_conf_results()
    for name, *offsets in zip(conf.parnames, conf.parmins, conf.parmaxes, strict=True):
        each = found[name]
        assert (each.lower - each.value, each.upper - each.value) == approx(offsets, rel=0.015)
        for end in (each.lower, each.upper):
            absorbed.set_par(name, end, frozen=True)
            assert cg.best_fit().statval - least == approx(sigma**2, abs=0.02)
        absorbed.thaw(name)


@pytest.mark.slow
@needs_xspec
@pytest.mark.parametrize("model", study.SINGLE)
def test_ends_against_a_dense_grid(model):
    found = study.simulate(study.against_grid, (study.Case(model, 20), 0, 2))
    assert found["right"].tolist() == [10, 10]


@pytest.mark.slow
@needs_xspec
def test_ninety_per_cent_intervals_cover_and_are_no_wider_than_they_need_be():
    source, rng = study.Source(study.Case("power law", 1000)), np.random.default_rng(0)
    names, spectra, found = ["tbabs.nH", "flux", "unabsorbed_flux"], 300, []
    for _ in range(spectra):
        source.draw(rng)
        found.append([(each.lower, each.upper) for each in source.intervals(names).values()])
    lower, upper = np.transpose(found, (2, 0, 1))
    truth = np.array([source.truth[name] for name in names])
    assert np.isfinite(found).all()
    covered = ((lower < truth) & (truth < upper)).mean(axis=0)
    assert covered == approx([0.9] * 3, abs=3 * 0.3 / spectra**0.5)
    scatter = ((lower + upper) / 2).std(axis=0)
    assert (upper - lower).mean(axis=0) / scatter == approx([2 * 1.645] * 3, rel=0.15)


@pytest.mark.slow
def test_a_trial_that_fell_into_another_valley_does_not_end_the_search(xspec):
    case = study.Case("power law", 15)
    source, rng = study.Source(case), np.random.default_rng([zlib.crc32(str(case).encode()), 0])
    for _ in range(8):
        source.draw(rng)
    with np.errstate(all="ignore"):
        verdicts = study.against_grid(source)
    assert (verdicts["warned of"], verdicts["short"]) == (0, 0)


@pytest.mark.slow
def test_the_errors_of_chi2gamma_on_a_few_counts_are_warned_of(session):
    session.unsubtract(), session.set_stat("chi2gamma"), session.set_source("powlaw1d.pl")
    rng, data, source = np.random.default_rng(0), session.get_data(), session.get_source()
    source.thawedpars = 1.9, 1.0
    shape = data.eval_model(session.get_model()) / session.calc_model_sum(0.5, 7)

    def simulate_and_fit(counts):
        data.counts, source.thawedpars = rng.poisson(counts * shape), (1.9, counts * 3e-7)
        return cg.best_fit(search="none")

    covered = []
    for _ in range(500):
        with pytest.warns(cg.ChiGammaWarning) as caught:
            results = simulate_and_fit(10)
        assert any("do not hold on only" in str(each.message) for each in caught)
        covered.append((results.parvals[0] - 1.9) ** 2 < results.extra_output["covar"][0, 0])
    assert np.mean(covered) < 0.6  # where 0.68 is due
    with pytest.warns(cg.ChiGammaWarning, match="do not hold on only"):
        cg.calibrated_errors()
    simulate_and_fit(60)  # and no warning


def test_few_net_counts_among_many_are_not_too_few():
    fitter = cg.Chi2GammaFitter(calc_uncertainties=True)
    line = fitter(models.Linear1D(), [-1, 0, 1], [400, 400, 400], background=[400.0] * 3)
    assert line.stds["intercept"] == approx(np.sqrt((400 + 400) / 3), rel=0.02)


@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
@pytest.mark.parametrize("source", ["xsbbody.a", "xsbbodyrad.a", "powlaw1d.a", "xsbremss.a"])
def test_the_flux_of_no_counts_has_poissons_limit_when_it_is_asked_for_alone(
    session, xspec, source
):
    session.unsubtract()
    session.get_data().counts = np.zeros(1024)
    session.set_source(f"xstbabs.gal * {source}")
    *shapes, amplitude = session.get_source().get_thawed_pars()
    session.freeze(*shapes)
    amplitude.val = 1e-6
    flux_of_a_count = session.calc_energy_flux(0.5, 7) / session.calc_model_sum(0.5, 7)
    cg.best_fit()
    found = cg.flux(0.5, 7, percent=90)
    assert np.isnan(found.lower)
    assert found.upper / flux_of_a_count == approx(-np.log(0.05), rel=0.01)
