"""Joint fits of many spectra, and work that takes long."""

import io
import re
import sys

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats
from sherpa.data import Data1D, DataSimulFit
from sherpa.fit import Fit
from sherpa.models import Const1D, SimulFitModel

import sherpa_chigamma as cg
from harness.many_spectra import OPTIONS, load_session, write_spectra
from sherpa_chigamma.cli.main import main
from sherpa_chigamma.core import progress
from sherpa_chigamma.numerics.linear import linear_parameters
from sherpa_chigamma.numerics.problem import Parameters
from sherpa_chigamma.sherpa import folding
from sherpa_chigamma.sherpa.prediction import model_function, predicted, prepared
from sherpa_chigamma.sherpa.sessions import resolve
from tests.helpers import needs_xspec

# By chance, the first three spectra have a p-value of 0.011, which is next to the warning's.
BY_CHANCE = pytest.mark.filterwarnings("ignore:The model may not describe the data")
pytestmark = [needs_xspec, pytest.mark.usefixtures("xs"), BY_CHANCE]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    return [str(folder / each) for each in write_spectra(folder, 18)]


def test_eighteen_spectra_against_a_profile_of_their_shapes(ui, files):
    """With no background each factor has a closed form, which leaves SciPy only two shapes."""
    load_session(files)
    for each in ui.list_data_ids():
        ui.unsubtract(each)
    counts = np.array([ui.get_data(k).get_dep(True) for k in range(1, 19)])
    source = ui.get_source(1)

    def statistic(shapes):
        source.thawedpars = [*shapes, 1]
        shape = ui.get_data(1).eval_model_to_fit(ui.get_model(1))
        models = np.outer(counts.sum(axis=1), shape / shape.sum())
        return 2 * (counts * np.log(np.maximum(counts, 1) / models)).sum()

    best = optimize.minimize(statistic, [0.3, 1.8], method="Nelder-Mead")
    source.thawedpars = [1, 1, 1]
    results = cg.best_fit()
    found = dict(zip(results.parnames, results.parvals, strict=True))
    assert results.statval == approx(best.fun, abs=1e-3)
    assert (found["gal.nH"], found["pl.gamma"]) == approx(best.x, rel=2e-3)
    first, ninth = counts[[0, 8]].sum(axis=1)
    errors = dict(zip(results.parnames, np.sqrt(np.diag(results.covar)), strict=True))
    assert found["k9.c0"] == approx(ninth / first, rel=1e-3)
    assert errors["k9.c0"] == approx(ninth / first * (1 / first + 1 / ninth) ** 0.5, rel=0.01)


@pytest.mark.slow
def test_a_factors_interval_is_that_of_a_ratio_of_counts(ui, files):
    load_session(files[:9])
    for each in ui.list_data_ids():
        ui.unsubtract(each)
    cg.best_fit()
    found = cg.intervals()["k5.c0"]
    first, fifth = (ui.get_data(k).get_dep(True).sum() for k in (1, 5))

    def binomial(ratio):
        return -2 * (fifth * np.log(ratio) - (first + fifth) * np.log1p(ratio))

    rises = binomial(np.array([found.lower, found.upper])) - binomial(fifth / first)
    assert rises == approx([2.706] * 2, abs=0.02)


@pytest.mark.parametrize(
    "source",
    [
        "xsconstant.c{0} * xstbabs.gal * (powlaw1d.pl + xsbbody.bb)",
        "xstbabs.g{0} * powlaw1d.p{0}",
        "const1d.c{0} * powlaw1d.pl * 2",  # which Sherpa integrates over each bin
        "xsconstant.c{0}",
    ],
)
def test_the_quick_model_is_sherpas_whichever_parameters_change(ui, files, source):
    load_session(files[:4], source)
    ui.get_data(2).exposure *= 3
    ui.ignore_id(3, 2, 3)
    ui.get_arf(4).specresp = ui.get_arf(4).specresp * np.linspace(1, 2, 1090)
    fit, rng = resolve(None).fit, np.random.default_rng(0)
    values = np.array(fit.model.thawedpars)
    with prepared(fit):
        quick = model_function(fit)
    for _ in range(12):
        values = np.where(rng.random(values.size) < 0.3, rng.uniform(0.5, 2, values.size), values)
        fit.model.thawedpars = values
        assert quick(values) == approx(predicted(fit), rel=1e-9)


def test_the_expected_statistic_allows_for_a_level_in_each_sparse_data_set():
    """Each fitted level lowers a χ² by 1, but in sparse bins it lowers its expectation as much."""
    rng, possible = np.random.default_rng(0), np.arange(12)

    def terms(counts, level):
        return 2 * special.kl_div(counts, level)

    def baseline(counts):
        level = counts.mean(axis=-1, keepdims=True)
        return 200 * (stats.poisson.pmf(possible, level) * terms(possible, level)).sum(axis=-1)

    drawn = rng.poisson(0.1, (20_000, 200))
    excess = terms(drawn, drawn.mean(axis=1, keepdims=True)).sum(axis=1) - baseline(drawn)
    counts, levels = drawn[:30], [Const1D() for _ in range(30)]
    for level, each in zip(levels, counts, strict=True):
        level.c0 = each.mean()
    data = DataSimulFit("", [Data1D("", np.arange(200), each) for each in counts])
    test = cg.goodness(Fit(data, SimulFitModel("", levels), cg.Chi2Lambda()))
    assert test.expected - baseline(counts).sum() == approx(30 * excess.mean(), abs=2)


def test_the_folds_do_not_grow_with_the_spectra(ui, files, monkeypatch):
    real, calls = folding.Fold.__call__, []
    monkeypatch.setattr(folding.Fold, "__call__", lambda *a: calls.append(None) or real(*a))
    numbers = []
    for size in (3, 18):
        load_session(files[:size])
        calls.clear()
        cg.best_fit()
        numbers.append(len(calls))
    assert numbers[1] < 2 * numbers[0]


def scaled(values):
    """Four data sets of three bins, of which the last three have a factor each."""
    slope, amplitude, *factors = values
    return np.outer([1, *factors], amplitude * np.arange(1.0, 4) ** slope + 0.5).ravel()


def test_a_factor_of_0_is_still_found_to_multiply():
    at = Parameters(tuple("sabcd"), np.array([1, 2, 0, 0, 0.0]), np.zeros(5), np.full(5, np.inf))
    linear = linear_parameters(scaled, at)
    assert (linear.amplitudes, linear.factors) == ([1], [2, 3, 4])  # as they are anywhere else


def test_many_spectra_are_plotted_as_their_sum(ui, files):
    load_session(files[:8])
    ui.group_width(2, 3)
    cg.best_fit()
    top, bottom = cg.plot_residuals().axes
    assert top.get_title() == "The sum of 8 spectra"
    assert 10 < bottom.containers[0].lines[0].get_xdata().size < 60
    assert bottom.containers[0].lines[0].get_ydata().std() == approx(1, abs=0.35)

    ui.ungroup(2), ui.notice_id(2), ui.notice_id(2, 0.5, 7)
    top, _ = cg.plot_residuals().axes
    (model,) = (each for each in top.lines if each.get_label() == "Model")
    bars = [each for container in top.containers for each in container.lines[2][0].get_segments()]
    widths = [right[0] - left[0] for left, right in sorted(bars, key=lambda each: each[0][0])]
    exposure = 8 * ui.get_data().exposure
    assert model.get_ydata() @ widths * exposure == approx(predicted(resolve(None).fit).sum())


def test_a_fit_that_is_too_large_is_refused_at_its_first_file(files, refusal):
    told = refusal("fit", files[0], *["absent.pi"] * 499, *OPTIONS)
    assert "223,000 bins and 502 free parameters" in told


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_long_work_shows_a_line_that_is_then_erased(quasar, monkeypatch, stream):
    quasar.set_stat("chi2lambda")
    monkeypatch.setattr(sys, "stderr", shown := stream())
    cg.best_fit()
    assert shown.getvalue() == ""  # it was quick
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_REFRESH", 0.0)
    cg.intervals()
    *lines, last = filter(None, shown.getvalue().split("\r")) if stream is Terminal else [" "]
    assert any("Finding the intervals: 2 of 2, " in each for each in lines) == (stream is Terminal)
    assert (last.strip(), "\n" in shown.getvalue()) == ("", False)
    assert stream is Terminal or shown.getvalue() == ""


@pytest.mark.parametrize("ticks", [3, 40, 120])
@pytest.mark.parametrize("work", [cg.best_fit, cg.intervals, lambda: cg.significance("gal.nH")])
def test_ctrl_c_leaves_the_session_as_it_was(ui, files, monkeypatch, work, ticks):
    load_session(files[:4])
    ui.set_par("pl.ampl", 3e-5)
    model, left = resolve(None).fit.model, iter(range(ticks, -1, -1))
    before = model.thawedpars, ui.calc_stat()

    def interrupting(*_):
        if not next(left, 1):
            raise KeyboardInterrupt

    monkeypatch.setattr(progress, "tick", interrupting)
    with pytest.raises(KeyboardInterrupt):
        work()
    assert (model.thawedpars, ui.calc_stat()) == before


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_catalogue_counts_its_rows_on_that_line_and_prints_clear_of_it(folder, monkeypatch, jobs):
    monkeypatch.setattr(sys, "stderr", shown := Terminal())
    monkeypatch.setattr(sys, "stdout", shown)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_REFRESH", 0.0)
    assert main(["fit", *["3c273.pi"] * 3, "--energy", "0.5:7", "--json", f"--jobs={jobs}"]) == 0
    stages = set(re.findall(r"\r(\w[^\r]*), \d+ s", shown.getvalue()))
    assert {each[:15] for each in stages} == {f"Fitting: {k} of 3" for k in range(4)}
    assert len(re.findall(r'(?:\r +\r|\n){"file"', shown.getvalue())) == 3


def test_the_time_that_is_left(monkeypatch):
    monkeypatch.setattr(sys, "stderr", shown := Terminal())
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    with progress.watched():
        progress.share_done("Fitting", 10, 40, seconds=120)
    assert "Fitting: 10 of 40 (about 6 min left)" in shown.getvalue()
