"""Absorption, joint fits, intervals, limits and fluxes, from the command."""

import shutil

import numpy as np
import pytest
from astropy.table import Table
from pytest import approx
from scipy import optimize

from harness import absorbed
from sherpa_chigamma.jobs.best import best_fit_of
from sherpa_chigamma.jobs.options import FitOptions
from sherpa_chigamma.jobs.quiet import collected_warnings
from tests.helpers import edit, needs_xspec, of_the_extra, python, values

KEV = 1.602176e-9  # erg
ABSORBED = "--model", "tbabs*powlaw1d"


def ends(estimate):
    return estimate["lower"], estimate["upper"]


@needs_xspec
@pytest.mark.parametrize(
    ("model", "abund", "expected"),
    [
        ("xstbabs", "wilm", (37.1301, 0.04870, 2.0190, 8.1307e-13, 8.6369e-13)),
        ("tbabs", None, (37.4225, 0.03554, 2.0169, 8.1336e-13, 8.6438e-13)),
        ("xsphabs", None, (37.3333, 0.03805, 2.0211, 8.1294e-13, 8.6669e-13)),
    ],
)
def test_absorbed_3c273(folder, fit_json, model, abund, expected):
    found = fit_json("3c273.pi", "--model", f"{model}*powlaw1d", *["--abund", abund] * bool(abund))
    fluxes = found["flux"]["value"], found["unabsorbed_flux"]["value"]
    assert (found["statval"], *values(found)[:2], *fluxes) == approx(expected, rel=5e-4, abs=0)
    assert found["parameters"][0]["name"] == f"{model}.nH"
    assert (found["abund"], found["xsect"]) == (abund or "angr", "vern")


def fitted(source, model, stat):
    with best_fit_of([source.data], FitOptions(model, stat=stat)) as best:
        return best.adapter.fit


@needs_xspec
@pytest.mark.parametrize("stat", ["chi2gamma", "chi2lambda"])
@pytest.mark.parametrize("column", [0.01, 0.3, 3, 30])
def test_an_absorbed_power_law_fits_from_its_own_start(column, stat):
    with collected_warnings():
        source = absorbed.Source(absorbed.Case(10**6, column))
        source.draw(np.random.default_rng(0))
        fit = fitted(source, "tbabs*powlaw1d", stat)
    assert fit.model.thawedpars[:2] == approx([column, 1.8], rel=0.04, abs=0.003)


@needs_xspec
@pytest.mark.parametrize("stat", ["chi2gamma", "chi2lambda"])
def test_a_column_that_would_be_negative_ends_at_0_with_the_unabsorbed_fit(stat):
    with collected_warnings():
        source = absorbed.Source(absorbed.Case(10**4, 0))
        source.mean[:60] *= 1.3  # a soft excess
        source.draw(np.random.default_rng(0))
        fit, plain = (fitted(source, model, stat) for model in ("tbabs*powlaw1d", "powlaw1d"))
    assert fit.model.thawedpars[0] == 0
    assert fit.model.thawedpars[1:] == approx(plain.model.thawedpars, rel=1e-3)
    assert fit.calc_stat() == approx(plain.calc_stat(), abs=1e-3)


@pytest.mark.slow
@needs_xspec
@pytest.mark.parametrize("model", ["diskbb", "xsbbody", "bremss", "cutoffpl", "zpowerlw"])
def test_models_in_single_precision_reach_a_minimum_and_have_errors(folder, fit_json, ui, model):
    found = fit_json("3c273.pi", "--model", model, "--confidence", 68.27)
    shape = found["parameters"][0]
    assert shape["upper"] - shape["lower"] == approx(2 * shape["error"], rel=0.25)


@needs_xspec
@of_the_extra
def test_a_model_that_needs_data_files_and_a_stray_abund_are_refused(folder, refusal):
    assert "CIAO" in refusal("fit", "--model", "tbabs*laor", status=2)
    assert "with an absorber" in refusal("fit", "--abund", "wilm", status=2)


@pytest.mark.slow
@of_the_extra
def test_without_the_extra_one_line_says_how_to_get_it():
    done = python("""
        import sys
        sys.modules["xspectrampoline"] = None
        from sherpa_chigamma.cli.main import main
        assert main(["fit", "--model", "tbabs*powlaw1d"]) == 2
        assert main(["fit"]) == 0
    """)
    (line,) = done.stderr.splitlines()
    assert "pip install xspectrampoline" in line


def test_a_joint_fit(folder, pha, fit_json):
    files = [str(pha / "9774.pi"), "3c273.pi"]
    found = fit_json(*files, "--joint", "--ungroup")
    assert (found["files"], found["file"], found["dof"]) == (files, files[0], 889)
    assert found["parameters"][2]["name"] == "scale2.c0"
    assert (*values(found)[::2], found["statval"]) == approx((1.7611, 2.3763, 810.561), rel=1e-4)
    held = fit_json(*files, "--joint", "--set", "scale2.c0=2", "--freeze", "scale2.c0")
    assert len(held["parameters"]) == 2


def test_a_free_line_in_a_joint_fit_starts_and_stays_in_the_band(folder, pha, fit_json):
    options = "--joint", "--model", "powlaw1d+gauss1d", "--stat", "chi2lambda"
    found = fit_json("3c273.pi", pha / "9774.pi", *options)
    # The largest excess leads to a line at 2.689 keV, where the statistic is 486.628.
    assert (values(found)[3], found["statval"]) == approx((2.4730, 483.157), rel=1e-4)


def test_a_joint_fit_names_the_file_at_fault(folder, refusal, fit_json):
    assert refusal("fit", "3c273.pi", "no.pi", "--joint").startswith("no.pi: there is no such")
    assert "twice" in refusal("fit", "3c273.pi", "./3c273.pi", "--joint")
    shutil.copyfile("3c273.pi", "copy.pi")
    found = fit_json("3c273.pi", "copy.pi", "--joint")
    assert values(found)[2] == approx(1, abs=1e-4)
    assert found["warnings"][0].startswith("copy.pi: It shares its background")


def test_the_intervals_of_54_counts(pha, fit_json):
    found = fit_json(pha / "obs1.pi", "--ungroup", "--confidence", 90)
    assert found["stat"] == "chi2lambda"
    assert ends(found["parameters"][0]) == approx((0.58, 2.33), abs=0.05)


def test_the_intervals_are_those_of_sherpas_own_conf(folder, fit_json, ui):
    found = fit_json("3c273.pi", "--ungroup", "--no-subtract", "--confidence", 68.27)
    ui.load_pha("3c273.pi"), ui.ungroup(), ui.notice(0.5, 7), ui.set_stat("cstat")
    ui.set_source("powlaw1d.pl"), ui.set_method("simplex"), ui.fit(), ui.conf()
    theirs = ui.get_conf_results()
    for each, *offsets in zip(found["parameters"], theirs.parmins, theirs.parmaxes, strict=True):
        assert np.subtract(ends(each), each["value"]) == approx(offsets, rel=0.015)


def test_the_flux_interval_is_the_profile_of_cstat(folder, fit_json, ui):
    options = "--ungroup", "--no-subtract", "--confidence", 99, "--flux-band", "2:7"
    found = fit_json("3c273.pi", *options)
    ui.load_pha("3c273.pi"), ui.ungroup(), ui.notice(0.5, 7), ui.set_stat("cstat")
    ui.set_source("powlaw1d.pl")

    def cstat(gamma, flux):
        per_unit = KEV * (7 ** (2 - gamma) - 2 ** (2 - gamma)) / (2 - gamma)
        ui.get_source().thawedpars = [gamma, flux / per_unit]
        return ui.calc_stat()

    for flux in ends(found["flux"]):
        least = optimize.minimize_scalar(cstat, (1.7, 1.9), args=(flux,)).fun
        assert least - found["statval"] == approx(6.635, abs=0.03)


@needs_xspec
def test_the_flux_interval_does_not_depend_on_how_far_a_norm_may_go(folder, fit_json):
    stock, xspec = (
        fit_json("3c273.pi", "--model", each, "--confidence", 90)
        for each in ("powlaw1d", "xspowerlaw")
    )
    assert ends(xspec["flux"]) == approx(ends(stock["flux"]), rel=1e-3, abs=0)


def test_a_background_less_itself_gives_an_upper_limit(folder, chigamma, fit_json):
    edit("3c273_bg.pi", "blank.pi", RESPFILE="3c273.rmf", ANCRFILE="3c273.arf")
    options = "blank.pi", "--bkg", "3c273_bg.pi", "--set", "gamma=2", "--freeze", "gamma"
    assert "--confidence 90" in fit_json(*options)["advice"]
    found = fit_json(*options, "--confidence", 90)
    (amplitude,), flux = found["parameters"], found["flux"]
    assert (amplitude["lower"], flux["lower"]) == (None, None)
    assert flux["upper"] == approx(amplitude["upper"] * KEV * np.log(14), rel=0.01, abs=0)
    assert "(95% upper limit)" in chigamma("fit", *options, "--confidence", 90).out


def test_an_empty_spectrum_gets_the_exact_poisson_limit(folder, fit_json, ui):
    edit("3c273.pi", columns={"COUNTS": np.zeros(1024)}, drop=["GROUPING"])
    options = "--set", "gamma=2", "--freeze", "gamma", "--confidence", 90
    found = fit_json("3c273.pi", *options, "--no-subtract")
    ui.load_pha("3c273.pi"), ui.notice(0.5, 7), ui.set_source("powlaw1d.pl")
    ui.get_source().thawedpars = [2, found["parameters"][0]["upper"]]
    assert ui.calc_model_sum(0.5, 7) == approx(-np.log(0.05), rel=2e-3)
    assert "area under the profile" in found["flux"]["note"]
    assert found["warnings"] == []


def test_a_background_that_is_too_high_draws_a_warning(folder, fit_json):
    edit("3c273_bg.pi", BACKSCAL=1e-7)
    assert any("background is too high" in each for each in fit_json("3c273.pi")["warnings"])


def test_confidence_needs_chi2lambda(refusal):
    for options in (["--stat", "chi2gamma"], ["--refine"]):
        assert "needs chi2lambda" in refusal("fit", "--confidence", 90, *options, status=2)
    assert "percentage" in refusal("fit", "--confidence", 0.9, status=2)


def test_a_flux_beyond_the_response(folder, fit_json):
    found = fit_json("3c273.pi", "--flux-band", "0.01:100")
    gamma, ampl = values(found)
    exact = KEV * ampl * (100 ** (2 - gamma) - 0.01 ** (2 - gamma)) / (2 - gamma)
    assert found["flux"]["value"] == approx(exact, rel=1e-4, abs=0)
    assert "extrapolated" in found["warnings"][0]


@pytest.mark.slow
@needs_xspec
@pytest.mark.parametrize("suffix", ["ecsv", "fits", "csv"])
def test_a_catalogue_holds_all_that_the_json_does(folder, chigamma, suffix):
    options = *ABSORBED, "--abund", "wilm", "--confidence", 90, "--energy", "0.5:7", "--jobs", 2
    found = chigamma("fit", "3c273.pi", "no.pi", *options, "--json", "--table", f"t.{suffix}")
    table, record = Table.read(f"t.{suffix}"), found.records[0]
    assert table["unabsorbed_flux_upper"][0] == record["unabsorbed_flux"]["upper"]
    assert table["powlaw1d_gamma_lower"][0] == record["parameters"][1]["lower"]
    assert table["tbabs_nH_lower"].mask.all()
    assert [table[name][0] for name in ("stat", "abund")] == ["chi2lambda", "wilm"]


@pytest.mark.parametrize("model", ["powlaw1d+gauss1d", "powlaw1d+lorentz1d", "bpl1d"])
def test_a_line_or_a_break_lies_inside_the_band(pha, fit_json, model):
    found = fit_json(pha / "9774.pi", "--model", model)
    (energy,) = (p["value"] for p in found["parameters"] if p["name"].endswith((".pos", ".eb")))
    assert 0.49 < energy < 7.01


def test_sherpas_optical_powerlaw_is_named(folder, fit_json):
    assert "Use powlaw1d" in fit_json("3c273.pi", "--model", "powerlaw")["warnings"][0]


@pytest.mark.parametrize("text", ["0.5-7", "0.5:7keV", "500:7000 eV", "5e-1-7", "3:7,0.5:4"])
def test_ways_to_write_a_range(folder, chigamma, text):
    (found,) = chigamma("fit", "3c273.pi", "--energy", text, "--json").records
    assert found["statval"] == approx(38.456, abs=1e-3)


def test_several_ranges_and_open_ends(folder, chigamma, refusal):
    def fitted(*options):
        return chigamma("fit", "3c273.pi", "--ungroup", "--json", *options).records[0]

    low, high = fitted("--energy", "0.5:2"), fitted("--energy", "0.5:2", "--energy", "3:7")
    assert "--energy 0.5:2,3:7" in high["warnings"][0]
    both = fitted("--energy", "0.5:2,3:7")
    assert both["used"]["bins"] == low["used"]["bins"] + high["used"]["bins"]
    assert both["flux"]["band"] == [0.5, 7]
    assert fitted("--energy", ":7")["used"]["channels"] == 480  # of 14.6 eV
    for text in ("0,5:7", ":", "-7", "7:0.5"):
        assert "LO:HI" in refusal("fit", f"--energy={text}", status=2)


def test_a_far_pivot_gets_a_hint(folder, fit_json):
    advice = fit_json("3c273.pi", "--set", "ref=1e-3")["advice"]
    assert 0.5 < float(advice.partition("powlaw1d.ref=")[2].rstrip(".")) < 7
