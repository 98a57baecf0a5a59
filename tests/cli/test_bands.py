"""Counts in bands from the command, and rows that say no more than they know."""

import numpy as np
import pytest
from astropy.table import Table
from pytest import approx

from tests.helpers import column, edit

BANDS = "--bands", "0.5:2,2:7,0.5:7"


def test_bands_of_a_faint_source(pha, fit_json):
    record = fit_json(pha / "obs1.pi", *BANDS, "--group", 15, "--confidence", 90)
    soft, hard, whole = record["bands"]
    assert (soft["band"], soft["counts"], whole["counts"]) == ([0.5, 2], 33, 49)
    assert (hard["net"]["lower"], hard["net"]["upper"]) == approx((5.80, 20.15), abs=0.006)
    assert (soft["pvalue"], soft["rate"]["value"]) == approx((1.22e-4, 21 / 43933.4), rel=0.004)
    assert soft["flux"]["value"] + hard["flux"]["value"] == approx(
        record["flux"]["value"], rel=1e-9, abs=0
    )
    assert whole["flux"]["upper"] == approx(record["flux"]["upper"], rel=0.01, abs=0)
    (ratio,) = record["hardness"]  # the whole band overlaps its neighbour
    assert (ratio["hard"], ratio["value"]) == ([2, 7], approx(-0.268, abs=0.001))


@pytest.mark.parametrize("suffix", [".ecsv", ".fits", ".csv"])
def test_a_row_whose_fit_fails_keeps_its_counts(folder, chigamma, suffix):
    options = *BANDS, "--energy", "2.003:2.005", "--ungroup"  # fewer bins than parameters
    for _ in range(2):  # the second run replaces the table of the first
        result = chigamma("fit", "3c273.pi", "missing.pi", *options, "--table", f"t{suffix}")
        assert "Wrote 2 of 2 rows" in result.err
    table = Table.read(f"t{suffix}")
    expected = column("3c273.pi", "COUNTS")[34:137].sum()
    assert (list(table["status"]), table["band1_counts"][0]) == (["failed"] * 2, expected)
    assert -1 < table["hardness1_2_lower"][0] < table["hardness1_2_upper"][0] < 0
    assert np.ma.is_masked(table["band1_flux"][0])
    assert np.ma.is_masked(table["band1_counts"][1])
    (record,) = chigamma("fit", "3c273.pi", *options, "--json").records
    assert (record["bands"][0]["counts"], "fewer bins" in record["error"]) == (expected, True)
    assert f" {expected} " in chigamma("fit", "3c273.pi", *options).out


def test_bad_bands_are_refused(folder, refusal):
    assert "give both ends" in refusal("fit", "3c273.pi", "--bands", "0.5:2,2:", status=2)
    assert "at most 30" in refusal("fit", "3c273.pi", "--bands", "1:2," * 30 + "2:3", status=2)


@pytest.mark.parametrize("options", [(), ("--confidence", 90)])
def test_an_empty_spectrum_has_no_slope(folder, fit_json, options):
    edit("3c273.pi", columns={"COUNTS": np.zeros(1024, dtype=int)})
    record = fit_json("3c273.pi", "--ungroup", *BANDS, *options)
    assert [each["value"] for each in record["parameters"]] == [None, approx(0, abs=1e-12)]
    assert record["bands"][0]["net"]["upper"] == approx(2.996, abs=0.001)


def test_on_few_counts_the_statistic_is_blamed_before_the_model(pha, chigamma, tmp_path):
    chigamma("fit", pha / "obs1.pi", "--energy", "0.5:7", "--table", tmp_path / "t.ecsv")
    (row,) = Table.read(tmp_path / "t.ecsv")
    assert "33 net counts" in row["warnings"]
    assert "Fit again with --stat chi2lambda before you doubt the model" in row["warnings"]
    assert "--stat chi2lambda would shrink" in row["advice"]


def test_two_lines_are_tested_at_once(folder, fit_json):
    lines = "--model", "powlaw1d+gauss1d.a+gauss1d.b", "--set", "*.fwhm=0.1", "--freeze", "*.fwhm"
    places = "--set", "a.pos=6.8", "--set", "b.pos=1.2", "--freeze", "*.pos", "--ungroup"
    both = fit_json(
        "3c273.pi", *lines, *places, "--test", "a.ampl, b.ampl", "--sims", 9, "--jobs", 1
    )
    without = fit_json("3c273.pi", "--ungroup", "--stat", "chi2lambda")
    assert both["test"]["name"] == "a.ampl, b.ampl"
    assert both["test"]["delta"] == approx(without["statval"] - both["statval"], abs=0.02)


def test_a_band_with_no_channels_costs_only_itself(folder, fit_json, chigamma):
    record = fit_json("3c273.pi", "--bands", "0.5:2,20:30")
    sound, empty = record["bands"]
    assert sound["counts"] == fit_json("3c273.pi", "--bands", "0.5:2")["bands"][0]["counts"]
    assert (empty["counts"], record["hardness"][0]["value"]) == (None, None)
    assert (
        "No good channel has its middle in the band 20-30 keV. The channels span" in empty["note"]
    )
    shown = chigamma("fit", "3c273.pi", "--bands", "20:30,0.5:2", "--table", "t.ecsv")
    assert shown.status == 0
    assert Table.read("t.ecsv")["band2_counts"][0] == sound["counts"]
    assert "0.5-2 keV" in chigamma("fit", "3c273.pi", "--bands", "20:30,0.5:2").out
