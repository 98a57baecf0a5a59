import functools
import os
import re
import signal
import time

import numpy as np
import pytest
from astropy.table import Table
from pytest import approx

from sherpa_chigamma.numerics.convergence import plainly_converged
from sherpa_chigamma.paper import checkpoints, verdicts
from sherpa_chigamma.paper.claims import experiment_claims
from sherpa_chigamma.paper.design import TABLES, TOTALS, Part, Settings, parts
from sherpa_chigamma.paper.fitting import fit_part, fit_spectrum
from sherpa_chigamma.paper.results import Results
from tests.helpers import start

COLUMNS = "table method free statistic total slope_ratio slope_sd total_ratio total_sd fits failed"


def run(settings):
    return Results.of_parts(settings, {part: fit_part(part) for part in parts(settings)})


@pytest.mark.slow
def test_the_whole_report(chigamma, tmp_path, figures):
    result = chigamma("reproduce", "--out", tmp_path, "--quick", "--spectra", 6, "--jobs", 2)
    assert result.status == 0
    assert "verdicts are weak" in result.out
    table = Table.read(tmp_path / "results.ecsv")
    assert (table.colnames, len(table), set(table["fits"])) == (COLUMNS.split(), 17 * 12, {6})
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(links) == 25
    assert all((tmp_path / link).stat().st_size for link in links)
    slopes, totals = figures[8].axes  # of Figure 5, since each is saved twice
    rows = table[(table["table"] == 1) & (table["statistic"] == "gamma")]
    for axes, name in ((slopes, "slope_ratio"), (totals, "total_ratio")):
        (circles,) = (each for each in axes.lines if each.get_marker() == "o")
        assert circles.get_xydata() == approx(np.column_stack([rows["total"], rows[name]]))
    assert all(each in page for each in ("verdicts are weak", "1.002(11)", "2.570", "Table 6."))
    assert (
        page.index("The main result")
        < page.index("figure05.png")
        < page.index("The paper's claims")
    )
    theory, _, experiment = page.partition("<h3>Bias")
    assert "<td>≤ 0.1</td><td>0.105</td><td>none</td><td>differs</td>" in theory
    assert {*re.findall(r"<td>∼1</td>.*<td>(.*)</td></tr>", theory)} == {"no verdict"}
    assert {*re.findall(r'<tr class="(.+?)">', experiment)} <= {"undecided", "no verdict"}

    # A second run with fewer tables reuses its parts, and leaves no figure of the first's.
    result = chigamma("reproduce", "--out", tmp_path, "--spectra", 6, "--tables", "6", "--jobs", 1)
    assert "12 of 12 parts" in result.out
    assert len(list(tmp_path.glob("*.png"))) == 5


@pytest.mark.slow
def test_the_numbers_agree_with_an_independent_minimiser(pha):
    path = pha.parent / "paper" / "reference.csv"
    if not path.exists():
        pytest.skip("there is no paper/reference.csv beside CHIGAMMA_TEST_DATA")
    results = run(Settings(spectra=100, tables=(2, 6)))
    for row in Table.read(path):
        name = row["statistic"]
        table = 2 if row["free"] == 2 else 6
        if table == 2 or name == "lambda":
            name = "pearson_reweighted" if (table, name) == (2, "lambda") else name
            cell = results.cell(table, str(name), row["total"])
            assert cell.slope_ratio == approx(row["slope_ratio"], abs=0.4 * row["slope_sd"])
            assert cell.total_ratio == approx(row["total_ratio"], abs=0.4 * row["total_sd"])


@functools.cache
def rows_of_a_whole_run():
    return run(Settings(spectra=260, tables=(6,))).as_table().as_array().tolist()


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["command", "worker"])
def test_a_stopped_run_goes_on_to_the_same_numbers(chigamma, tmp_path, request, victim):
    # The first run is long, so that it cannot finish before it is stopped. It shares its first
    # parts with the second.
    with start("reproduce", "--out", tmp_path, "--tables", 6, "--jobs", 2) as process:
        while len(list(tmp_path.glob("parts/*/table*"))) < 2:
            assert process.poll() is None
            time.sleep(0.01)
        if victim == "command":
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.children(recursive=True)[-1].kill()
        err = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in err) == (130 if victim == "command" else 1, False)
    assert victim == "command" or "A worker was killed" in err

    kept = len(list(tmp_path.glob("parts/*/table*-from0-*")))
    flags = ("--spectra", 260, "--tables", 6)
    way = (
        ("--scheduler", request.getfixturevalue("cluster")) if victim == "worker" else ("--jobs", 2)
    )
    assert f"{kept} of 24 parts" in chigamma("reproduce", "--out", tmp_path, *flags, *way).out
    assert Table.read(tmp_path / "results.ecsv").as_array().tolist() == rows_of_a_whole_run()


def test_parts_of_other_settings_and_damaged_parts_are_not_used(tmp_path):
    part = parts(Settings(spectra=2, tables=(6,)))[0]
    checkpoints.save(tmp_path, part, fit_part(part))
    assert checkpoints.load(tmp_path, part) == approx(fit_part(part))
    for other in ({"seed": 1}, {"framework": "astropy"}, {"spectra": 3}):
        assert (
            checkpoints.load(tmp_path, parts(Settings(**{"spectra": 2, "tables": (6,)} | other))[0])
            is None
        )

    (path,) = tmp_path.glob("parts/*/*")
    moved = path.parent.rename(path.parent.with_name("sherpa-seed1"))
    assert checkpoints.load(tmp_path, parts(Settings(2, seed=1, tables=(6,)))[0]) is None
    moved.rename(path.parent)
    path.write_bytes(path.read_bytes()[:200])
    assert checkpoints.load(tmp_path, part) is None


def made_up(bias):
    """A run of Table 3 in which each statistic's slope has a known bias at each total."""
    noise = np.tile([-0.002, 0.002], 50)
    fits = {
        (3, name, total): np.column_stack(
            [2 * (1 + bias(name, total)) + noise, total + 0 * noise, noise]
        )
        for name in ("neyman", "pearson", "gamma")
        for total in TOTALS
    }
    return Results(Settings(spectra=100, tables=(3,)), fits, {})


def test_verdicts_follow_the_data():
    limits = {"gamma": 25, "pearson": 250, "neyman": 100}
    claims = experiment_claims(made_up(lambda name, total: 0.1 * (total < limits[name])))
    found = claims["The fewest counts for 5% accuracy"]
    assert [(claim.paper, claim.ours, claim.verdict) for claim in found] == [
        ("≳ 25", "25", "agrees"),
        ("≳ 250", "250", "agrees"),
        ("≳ 750", "100", "differs"),
    ]
    assert verdicts.equal("", "1.002", 1.0024, 1e-5, 10_000).verdict == "agrees"
    assert verdicts.equal("", "1.002", 1.004, 1e-4, 10_000).verdict == "differs"
    assert verdicts.at_most("", "", 5.1, 5, 0.1).verdict == "undecided"
    assert verdicts.equal("", "1.67", -9, 52, 5).verdict == "undecided"


def test_our_own_reweighting_stays_out_of_the_tally():
    claims = experiment_claims(run(Settings(spectra=30, tables=(4,))))
    ours = claims.popitem()[1]
    assert {each.verdict for each in ours} == {"no verdict"}
    assert not any("reweighted" in each.text for topic in claims.values() for each in topic)


@pytest.mark.parametrize("table", TABLES)
def test_fits_that_are_judged_together_reach_the_same_minima(table):
    part, how = Part("sherpa", 0, table, 50, 0, 8), TABLES[table]
    for name, found in zip(how.statistics, fit_part(part), strict=True):
        alone = [fit_spectrum(n, name, how.method, how.free, "sherpa") for n in part.spectra()]
        assert found[:, :2] == approx(np.array(alone)[:, :2], rel=2e-3)


def test_a_fit_that_stopped_short_is_not_passed():
    def residuals(x):
        return np.exp(x) - [[1.0, 2.0, 3.0]]

    x = np.log([[2.0], [2.1], [np.nan]])
    assert plainly_converged(residuals, x, np.full((3, 1), 1e-5)).tolist() == [True, False, False]


def test_failed_fits_are_counted():
    results = made_up(lambda name, total: 0)
    results.fits[3, "gamma", 25][:4] = np.nan
    assert results.failures() == (4, 3600)
    assert results.cell(3, "gamma", 25) == approx((1, 0.00155, 1, 0, 100, 4))
