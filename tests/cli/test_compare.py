import numpy as np
import pytest
from astropy.table import Table
from pytest import approx

from sherpa_chigamma.jobs import trials
from sherpa_chigamma.jobs.compare import _score, _verdict
from tests.helpers import has_drawn

pytestmark = pytest.mark.usefixtures("folder")

RESAMPLES = np.random.default_rng(0).integers(4000, size=(200, 4000))


def gamma_scores(record):
    return {
        row["statistic"]: row for row in record["scores"] if row["quantity"] == "powlaw1d.gamma"
    }


@pytest.mark.slow
def test_it_finds_the_known_faults_and_says_when_cstat_wins(chigamma, figures):
    flags = ("--ungroup", "--no-subtract", "--counts", 300, "--sims", 80, "--jobs", 2)
    result = chigamma("compare", *flags, "--json", "--plot", "c.png", "--table", "c.ecsv")
    (record,) = result.records
    scores = gamma_scores(record)
    assert list(scores) == [
        "chi2gamma",
        "chi2gamma refined",
        "chi2lambda",
        "chi2gehrels",
        "chi2xspecvar",
        "chi2modvar",
        "cstat",
    ]
    assert scores["cstat"]["truth"] == approx(1.9293, abs=1e-4)
    for name in ("chi2gamma", "chi2gamma refined", "cstat"):
        assert abs(scores[name]["bias"]) < 3 * scores[name]["bias_error"]
        assert scores[name]["coverage"] == approx(0.68, abs=0.16)
    assert abs(scores["chi2gehrels"]["bias"]) > 5 * scores["chi2gehrels"]["bias_error"]
    assert scores["cstat"]["scatter"] < scores["chi2gamma"]["scatter"]
    assert any(verdict.startswith("cstat") for verdict in record["verdicts"].values())
    assert len(Table.read("c.ecsv")) == 21
    assert has_drawn(figures, "c.png", "chi2gehrels")


@pytest.mark.slow
def test_the_seed_alone_decides_the_numbers(chigamma, cluster):
    def scores(sims, *flags):
        (record,) = chigamma("compare", "--sims", sims, "--group", 15, "--json", *flags).records
        return record["scores"]

    first = scores(11, "--jobs", 1)  # which are two tasks
    assert "wstat grouped" in str(first)
    assert scores(11, "--scheduler", cluster) == first
    assert scores(2, "--jobs", 1) != scores(2, "--jobs", 1, "--seed", 1)


def test_a_bad_file_is_one_line(refusal):
    assert refusal("compare", "3c273.arf").startswith("3c273.arf: this is an ARF")


def test_scores_of_a_known_distribution():
    misses = np.random.default_rng(16).normal(0.5, 2, 4000)
    bias, scatter, coverage = _score(misses, np.full(4000, 2.0), RESAMPLES)
    assert (bias.value, scatter.value) == approx((0.5, 2), abs=0.1)
    assert bias.error == approx(1.2533 * 2 / np.sqrt(4000), rel=0.3)
    assert coverage.value == approx(0.668, abs=3 * coverage.error)


@pytest.mark.parametrize(
    ("width", "verdict"), [(0.8, "cstat wins"), (1.3, "chi2gamma wins"), (1.0, "tie")]
)
def test_verdicts(width, verdict):
    ours, theirs = np.random.default_rng(17).normal(0, [[1], [width]], (2, 4000))
    assert verdict in _verdict({"chi2gamma": ours, "cstat": theirs}, RESAMPLES)


@pytest.mark.slow
def test_the_doubts_of_the_fit_are_passed_on(chigamma):
    flags = ("--sims", 3, "--jobs", 1, "--json")
    (record,) = chigamma("compare", "--model", "scale1d * bbody", *flags).records
    assert list(record["verdicts"]) == ["bbody.kT", "flux"]
    for doubt in ("may not describe the data", "not scored: scale1d.c0, bbody.ampl"):
        assert doubt in " ".join(record["warnings"])


def test_a_bug_is_not_counted_as_a_failed_fit(chigamma, monkeypatch):
    monkeypatch.setattr(trials, "propagated_error", lambda *_: 1 / 0)
    result = chigamma("compare", "--sims", 2, "--jobs", 1)
    assert (result.status, "ZeroDivisionError" in result.err) == (1, True)


@pytest.mark.slow
def test_a_link_to_two_parameters_has_the_truth_of_the_same_model_unlinked(chigamma):
    def truth(*model):
        options = "--energy", "0.5:7", "--sims", 2, "--jobs", 1, "--json"
        (record,) = chigamma("compare", "3c273.pi", *options, *model).records
        return {row["quantity"]: row["truth"] for row in record["scores"]}

    plain = truth("--model", "powlaw1d")
    link = "--set", "k.c0=1.7", "--link", "gamma=k.c0+1000*ampl"
    linked = truth("--model", "powlaw1d+0*const1d.k", *link, "--set", "ampl=2e-4")
    assert linked["k.c0"] + 1000 * linked["powlaw1d.ampl"] == approx(plain["powlaw1d.gamma"], 1e-3)
    assert linked["flux"] == approx(plain["flux"], rel=1e-3, abs=0)
