"""Every example runs, and what it prints agrees with a truth or with another program."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from pytest import approx
from scipy import optimize

import sherpa_chigamma as cg
from tests.helpers import ROOT, column, has_drawn, needs_xspec, reference_terms

# The paper's experiment by a grid search over 100,000 spectra: Neyman's χ² and χ²_γ, at 100 and
# at 1,000 counts. Each row has the slope's ratio and its deviation, and then the total's.
REFERENCE = np.array(
    [
        [1.1046, 0.1302, 0.9077, 0.1247],
        [0.9952, 0.1289, 1.021, 0.1326],
        [1.0184, 0.0375, 0.9858, 0.0387],
        [0.9987, 0.0355, 1.0019, 0.0385],
    ]
)


@pytest.fixture
def run_example(tmp_path, ui, monkeypatch, capsys):
    """Run one in an empty folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(example, *arguments):
        monkeypatch.setattr(sys, "argv", [example, *map(str, arguments)])
        runpy.run_path(str(ROOT / "examples" / example), run_name="__main__")
        return capsys.readouterr().out

    return run


def interval(name, out):
    return [float(each) for each in re.search(rf"(?m)^{name} .* (\S+) to (\S+)", out).groups()]


def test_every_example_is_tested_here():
    tests = Path(__file__).read_text(encoding="utf-8")
    assert [each for each in ROOT.glob("examples/*.py") if f'"{each.name}"' not in tests] == []


def test_the_demo_fits_single_channels_and_reaches_the_minimum_of_the_formula(
    run_example, ui, figures
):
    out = run_example("fit_3c273.py")
    slope, least = map(float, re.search(r"gamma (\S+), χ²_γ (\S+) on 446 bins", out).groups())

    def statistic(values):
        ui.get_source().thawedpars = values * [1, 1e-4]
        return reference_terms(ui.get_data(), ui.get_model()).sum()

    found = optimize.minimize(statistic, [2.0, 2.0], tol=1e-3)
    assert (slope, least) == approx((found.x[0], found.fun), abs=1e-3)
    assert has_drawn(figures, "3c273.png", "Model")


@pytest.mark.slow
def test_the_posterior(run_example, slope_posterior, figures):
    slope = re.search(r"pl.gamma = (\S+) ± (\S+)", run_example("posterior.py")).groups()
    assert list(map(float, slope)) == approx(slope_posterior, abs=0.008)
    assert has_drawn(figures, "posterior.png", "Photon index")


@pytest.mark.slow
def test_the_papers_experiment(run_example):
    rows = [line.split() for line in run_example("paper_experiment.py", 12).splitlines()[1:]]
    assert len(rows) == 16
    ratios = np.array([row[4:] for row in rows], dtype=float).reshape(4, 4, 2)
    assert np.ptp(ratios, axis=1).max() < 2e-3  # the four ways agree
    assert (np.abs(ratios[:, 0] - REFERENCE[:, ::2]) < 4 * REFERENCE[:, 1::2] / 12**0.5).all()
    lost = (ratios[1::2, 0, 1] - ratios[::2, 0, 1]) * [100, 1000]  # on the same spectra
    assert lost == approx(np.diff(REFERENCE[:, 2])[::2] * [100, 1000], abs=2.5)


def test_the_readmes_table_of_that_experiment():
    rows = re.findall(
        r"(?m)^\| (?:Powell|Lev\S+) \|(.*)\|$", (ROOT / "README.md").read_text("utf-8")
    )
    shown = np.array([row.split("|") for row in rows], dtype=float)
    assert shown == approx(np.tile(REFERENCE[:2, ::2].T.ravel(), (2, 1)), abs=0.01)


@pytest.mark.parametrize(
    "example", ["faint_star.py", "paper_spectrum.py", "photometry.py", "specutils_line.py"]
)
def test_an_example_with_a_known_truth(run_example, example):
    found = re.findall(r"(\S+) ± (\S+) \(truth (\S+)\)", run_example(example))
    value, error, truth = np.array(found, dtype=float).T
    assert (np.abs(value - truth) < 3 * error).all()
    assert (error < 0.3 * truth).all()


@pytest.mark.slow
@needs_xspec
def test_two_components(run_example, ui, figures):
    out = run_example("two_components.py")
    assert r"$kT_\mathrm{in}$" in Path("fit.tex").read_text()
    assert has_drawn(figures, "region.png", "90%")
    delta, pvalue = map(float, re.search(r"Δ = (\S+), p = (\S+)", out).groups())
    assert pvalue > 0.1

    least, best = ui.calc_stat(), ui.get_source().thawedpars

    def rise(name, value):
        ui.set_par(name, value, frozen=True), ui.fit()
        found = ui.calc_stat() - least
        ui.thaw(name)
        ui.get_source().thawedpars = best
        return found

    for name in ("disk.Tin", "disk.norm", "tail.PhoIndex", "tail.norm"):
        assert [rise(name, end) for end in interval(name, out)] == approx([2.706] * 2, abs=0.05)
    assert rise("disk.norm", 0) == approx(delta, abs=0.02)


@pytest.mark.slow
def test_faint_sources(run_example, ui):
    out = run_example("faint_sources.py")
    for name, truth in {"visit2.c0": 0.3, "visit3.c0": 0.08, "pl.gamma": 1.9}.items():
        lower, upper = interval(name, out)
        assert truth / 10 < lower < truth < upper < 2 * truth
    lower, upper = interval("flux,", out)
    assert lower < ui.calc_energy_flux(0.5, 7, 3) < upper

    catalogue, energies = Table.read("faint.ecsv"), ui.get_rmf()
    soft = np.abs((energies.e_min + energies.e_max) / 2 - 1.25) < 0.75
    for number, row in enumerate(catalogue, start=1):
        on, off = (column(f"faint{number}.{end}", "COUNTS")[soft].sum() for end in ("pi", "bkg"))
        assert row["band1_net"] == approx(on - ui.get_bkg_scale() * off)
    assert catalogue["flux_lower"].mask.tolist() == [False, False, False, True]
    assert catalogue["hardness1_2_lower"].mask.tolist() == [False, False, True, True]


@pytest.mark.slow
def test_the_germanium_example(counts_files, run_example, figures):
    with pytest.warns(cg.ChiGammaWarning, match="best_fit"):
        out = run_example("germanium_peak.py", *counts_files.glob("*.Spe"))
    assert "The peak at 661.66 keV holds 530 counts (442 to 622, at 90%)" in out
    assert has_drawn(figures, "germanium.png", "Gaussian1D 0")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit may be unsuccessful", "ignore:.* error of amplitude_2")
def test_the_fluorescence_example(counts_files, run_example, figures):
    files = counts_files / "Atto550_DNA.txt", counts_files / "irf.txt"
    with pytest.warns(cg.ChiGammaWarning, match="may not describe the data"):
        out = run_example("fluorescence_decay.py", *files)
    found = np.array(re.findall(r"lifetime_\d = (\S+) ± (\S+)", out), dtype=float)
    (short, error), (long, _) = sorted(found.tolist())
    assert (short, long) == approx((1.547, 4.205), abs=0.002)
    assert error == approx(0.025, rel=0.2)
    assert has_drawn(figures, "decay.png", "Decay 1")
