"""``chigamma fit --test``."""

import re

import pytest
from astropy.table import Table
from matplotlib.image import imread
from pytest import approx

from tests.helpers import needs_xspec

pytestmark = [pytest.mark.usefixtures("folder"), needs_xspec]

# A Gaussian of σ 0.0425 keV has the FWHM of 0.1 that the session's tests use.
LINE = "--ungroup", "--model", "powlaw1d+gaussian", "--set", "Sigma=0.04247", "--freeze", "Sigma"
TEST = *LINE, "--test", "norm", "--sims", 40


@pytest.mark.slow
def test_the_numbers_are_the_same_however_the_work_is_spread(fit_json, cluster):
    ways = ("--jobs", 1), ("--jobs", 2), ("--scheduler", cluster)
    first, *others = (fit_json("3c273.pi", *TEST, *way) for way in ways)
    assert (first["stat"], first["test"]["name"]) == ("chi2lambda", "gaussian.norm")
    assert first["test"]["delta"] == approx(7.67, abs=0.1)
    assert first["test"]["pvalue"] == approx(0.21, abs=0.15)
    assert first["parameters"][2]["value"] == approx(6.80, abs=0.02)
    assert [each["test"] for each in others] == [first["test"]] * 2
    assert (
        fit_json("3c273.pi", *LINE, "--test", "norm", "--sims", 1, "--seed", 3)["test"]["seed"] == 3
    )


@pytest.mark.slow
def test_every_kind_of_output_has_it(chigamma, figures):
    line = *LINE, "--set", "LineE=6.8", "--freeze", "LineE"
    options = "--energy", "0.5:7", *line, "--test", "norm", "--sims", 9, "--jobs", 1
    out = chigamma("fit", "3c273.pi", *options, "--plot", "fit.png").out
    delta = re.search(r"Test of gaussian.norm: Delta = ([\d.]+)", out)[1]
    assert float(delta) == approx(7.7, abs=0.1)
    height, width, _ = imread("fit.png").shape
    assert width > 2 * height
    (histogram,) = (each for each in figures[-1].axes if "Delta" in each.get_xlabel())
    assert histogram.lines[-1].get_xdata()[0] == approx(float(delta), abs=0.01)
    for _ in range(2):  # such a table is ours, and may be replaced
        assert "2 of 2" in chigamma("fit", "3c273.pi", "gone.pi", *options, "--table", "t.csv").err
    table = Table.read("t.csv")
    assert (table["test_delta"][0], table["test_simulations"][0]) == (approx(7.7, abs=0.1), 9)
    assert table["test_pvalue"].mask.tolist() == [False, True]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--test", "Sigma"), "gaussian.Sigma is frozen"),
        (("--test", "depth"), "has no parameter depth"),
        (("--sims", 10), "--sims is for --test"),
    ],
)
def test_wrong_usage(refusal, arguments, cause):
    assert cause in refusal("fit", "3c273.pi", *LINE, *arguments, status=2)


def test_the_warnings_are_of_the_fit_that_is_reported(fit_json):
    options = "--ungroup", "--model", "xsedge*powlaw1d", "--test", "MaxTau", "--sims", 2
    record = fit_json("3c273.pi", *options, "--jobs", 1)
    assert record["test"]["delta"] == approx(6.85, abs=0.05)
    assert not any("not inside" in each for each in record["warnings"])
