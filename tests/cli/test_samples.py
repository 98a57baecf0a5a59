"""`chigamma population`, `chigamma variability`, and `--stack`."""

import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from pytest import approx
from scipy import stats

import sherpa_chigamma as cg
from harness.many_spectra import load_session, write_spectra
from tests.helpers import has_drawn, needs_xspec

pytestmark = needs_xspec
DATA = "--energy", "0.5:7", "--json"
DISTANT = "--model", "tbabs.gal*zpowerlw", "--freeze", "gal.nH"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    return folder, write_spectra(folder, 4)


@pytest.fixture
def files(written, tmp_path, monkeypatch):
    for each in written[0].iterdir():
        os.symlink(each, tmp_path / each.name)
    monkeypatch.chdir(tmp_path)
    return written[1]


def table_of(files, **columns):
    Table({"file": files, **columns}).write("sources.csv", overwrite=True)
    return "--sources", "sources.csv"


def session_of(ui, files, redshifts, columns):
    """Each spectrum has its own redshift and frozen column, and all share the power law."""
    load_session(files, "xstbabs.g{0} * xszpowerlw.p{0}")
    for k, (redshift, column) in enumerate(zip(redshifts, columns, strict=True), start=1):
        ui.set_par(f"p{k}.Redshift", redshift)
        ui.set_par(f"g{k}.nH", column, frozen=True)


def test_a_population_is_the_sessions_and_a_bad_file_costs_its_row(files, chigamma, ui, figures):
    Path("bad.pi").write_text("no spectrum")
    own = {"redshift": [0.1, 0.5, 1, 2, 0], "gal.nH": [0.1, 0.2, 0.3, 0.4, 0]}
    sources = table_of([*files, "bad.pi"], name=list("abcde"), **own)
    options = "--of", "phoindex", "--fraction", "PhoIndex=:1.7", "--plot", "p.png", "--jobs", 1
    result = chigamma("population", *sources, *DATA, *DISTANT, *options, "--table", "p.fits")
    (record,) = result.records
    assert (result.status, record["sources"]) == (1, 4)
    assert "not a FITS file" in record["members"][4]["error"]

    session_of(ui, files, own["redshift"][:4], own["gal.nH"][:4])
    theirs = cg.population("PhoIndex", [1, 2, 3, 4])
    for key in ("value", "lower", "upper"):
        assert record["mean"][key] == approx(getattr(theirs.mean, key), abs=0.01)
    assert record["spread"]["upper"] == approx(theirs.spread.upper, rel=0.02)
    assert record["fractions"][0]["value"] == approx(
        theirs.fraction("PhoIndex", hi=1.7).value, abs=0.03
    )
    table = Table.read("p.fits")
    assert list(table["status"]) == ["ok"] * 4 + ["failed"]
    assert list(table["name"]) == list("abcde")
    assert list(table["zpowerlw_PhoIndex"][:4]) == approx(
        [x.value for x in theirs.members], abs=0.01
    )
    assert has_drawn(figures, "p.png", "In the sample")


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments", [("population", "--of", "gamma"), ("variability", "--of", "flux", "--sims", 25)]
)
def test_workers_give_the_same_numbers(files, chigamma, cluster, arguments):
    ways = ("--jobs", 1), ("--jobs", 2), ("--scheduler", cluster)
    alone, *others = (chigamma(*arguments, *files[:3], *DATA, *way).records for way in ways)
    assert alone
    assert others == [alone, alone]


def test_a_mistake_in_a_populations_options_is_refused_at_once(files, refusal):
    many = "--model", "tbabs*(cutoffpl+diskbb)"
    for options, cause in (
        (("--of", "ref"), "powlaw1d.ref is frozen"),
        (("--of", "kT"), "has no parameter kT"),
        (("--of", "gamma", "--fraction", "ampl=1:"), "is a normalisation"),
        (("--of", "PhoIndex", *many), "at most three free shapes"),
        ((files[0], "--of", "gamma"), "is given 2 times"),
    ):
        assert cause in refusal("population", *files, *options, status=2)
    for times in ({"date": [40180]}, {"time": [2459000.5]}):
        sources = table_of(files[:1], **times)
        assert "in a column MJD" in refusal("variability", *sources, "--of", "flux")
    assert "Too few sources" in refusal("population", *files[:2], "--of", "gamma")
    assert "at least two epochs" in refusal("variability", files[0], "--of", "flux")


def test_a_light_curve_takes_its_times_from_the_table_or_the_header(files, chigamma, figures):
    sources = table_of(files[:3], MJD=["55000.5", "2010-01-02", ""])
    options = "--of", "flux", "--sims", 3, "--jobs", 1, "--table", "v.ecsv", "--plot", "v.png"
    (record,) = chigamma("variability", *sources, *DATA, *options).records
    header = fits.getheader(files[2], 1)
    times = [55000.5, 55198, header["MJDREF"] + header["TSTART"] / 86400]
    assert [each["time"] for each in record["epochs"]] == approx(times, abs=1e-6)
    table = Table.read("v.ecsv")
    assert list(table["flux"]) == [each["value"] for each in record["epochs"]]
    assert has_drawn(figures, "v.png", "Steady")

    joint, stack = (
        chigamma("fit", *files[:3], *DATA, "--stat", "chi2lambda", way).records[0]
        for way in ("--joint", "--stack")
    )
    assert record["test"]["delta"] == approx(stack["statval"] - joint["statval"], abs=0.01)
    assert record["epochs"][0]["value"] == approx(joint["flux"]["value"], rel=0.005)


@pytest.mark.slow
def test_a_shape_is_tested_whichever_epoch_is_empty(files, chigamma):
    with fits.open(files[0]) as hdus:
        hdus[1].data["COUNTS"] = 0
        hdus[1].header["BACKFILE"] = "none"
        hdus.writeto("empty.pi")
    options = *DATA, "--of", "gamma", "--sims", 2, "--jobs", 1
    (without,) = chigamma("variability", *files[1:3], *options).records
    (record,) = chigamma("variability", "empty.pi", *files[1:3], *options).records
    assert record["test"]["delta"] == approx(without["test"]["delta"], abs=0.01)
    assert list(record["epochs"][0].values())[2:] == [None] * 4


def test_a_stack_has_no_factors_and_sums_its_counts(files, chigamma):
    (record,) = chigamma("fit", *files, *DATA, "--stack", "--bands", "6:7").records
    assert [each["name"] for each in record["parameters"]] == ["powlaw1d.gamma", "powlaw1d.ampl"]
    spectra = [cg.read_spectrum(each) for each in files]
    rmf, scale = spectra[0].get_rmf(), spectra[0].get_background_scale()
    inside = np.abs((rmf.e_min + rmf.e_max) / 2 - 6.5) < 0.5
    on = sum(each.counts[inside].sum() for each in spectra)
    off = sum(each.get_background().counts[inside].sum() for each in spectra)
    (band,) = record["bands"]
    assert band["counts"] == on
    assert band["pvalue"] == approx(stats.binom.sf(on - 1, on + off, scale / (1 + scale)))
    assert band["rate"]["value"] == approx((on - scale * off) / (4 * spectra[0].exposure))
    assert record["stack"]["counts"] == record["used"]["counts"]
    assert record["stack"]["net"]["value"] == approx(record["used"]["net_counts"])


@pytest.mark.parametrize("way", ["--stack", "--joint"])
def test_rows_may_differ_in_their_redshifts_and_frozen_values(files, chigamma, ui, way):
    own = {"redshift": [0.1, 0.4, 0.1], "gal.nH": [0.2, 0.4, 0.2]}
    sources, options = table_of(files[:3], **own), ("--stat", "chi2lambda", "--table", "t.tex")
    (record,) = chigamma("fit", *sources, *DATA, *DISTANT, way, *options).records
    table = Path("t.tex").read_text()
    assert ("gal.nH = 0.2, 0.4, 0.2" in table, "Frozen" in table) == (True, False)
    assert record["by_spectrum"] == own

    session_of(ui, files[:3], *own.values())
    for k in (2, 3):
        for name in ("PhoIndex", "norm")[: 1 + (way == "--stack")]:
            ui.link(f"p{k}.{name}", ui.get_par(f"p1.{name}"))
    ui.set_par("p1.norm", 2e-5)
    ui.fit()
    assert record["statval"] == approx(ui.calc_stat(), abs=0.01)
    assert record["parameters"][0]["value"] == approx(ui.get_par("p1.PhoIndex").val, abs=0.005)


def test_rows_that_differ_in_a_free_parameter_or_lack_a_value_are_refused(files, refusal):
    free = table_of(files[:2], gamma=[1, 2])
    assert "--freeze it" in refusal("fit", *free, "--stack")
    assert "given twice" in refusal("fit", files[0], files[0], "--stack")
    lacking = table_of(files[:3], redshift=["1", "2", ""])
    assert "line 4, column redshift" in refusal("fit", *lacking, *DISTANT, "--stack")
