"""On a Sherpa that has its own XSPEC module. Only ``make test-xspec`` collects this file."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from sherpa.astro import xspec

import sherpa_chigamma as cg
from harness import atomdb
from sherpa_chigamma.jobs.building import build_model
from sherpa_chigamma.jobs.options import FitOptions
from sherpa_chigamma.spectra.makeup import without_absorbers
from sherpa_chigamma.xspec.offered import OFFERED
from tests.helpers import COMMAND, EXAMPLE, ROOT, python, values

pytestmark = pytest.mark.usefixtures("folder")
PI = "3c273.pi"
OF_THIS_SHERPA = "HEADAS", "LD_LIBRARY_PATH"


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_json_is_all_that_the_command_prints(jobs):
    options = "--energy", "0.5:7", "--model", "tbabs*powlaw1d", "--abund", "wilm", "--json"
    command = [COMMAND, "fit", PI, PI, *options, "--jobs", jobs]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    records = [json.loads(line) for line in done.stdout.splitlines()]
    assert [each["statval"] for each in records] == approx([37.1301] * 2, abs=1e-3)
    assert done.stderr == ""


def test_our_functions_print_nothing():
    done = python(f"""
        import logging, warnings
        logging.disable()
        warnings.simplefilter("ignore")
        from sherpa.astro import ui
        import sherpa_chigamma as cg
        print("start", flush=True)
        cg.add_xspec_models(abund="wilm")
        ui.set_data(cg.read_spectrum({str(EXAMPLE)!r})); ui.notice(0.5, 7); ui.subtract()
        ui.set_source("xstbabs.gal * xspowerlaw.pl"); ui.set_stat("chi2lambda")
        cg.best_fit(); cg.intervals(); cg.flux(2, 7); cg.significance("gal.nH", simulations=3)
        ui.copy_data(1, 2); ui.set_source(2, "xsphabs.other * pl"); cg.best_fit()
    """)
    assert done.stdout.endswith("start\n")


def test_abundances_are_taken_and_recorded_without_an_absorber(fit_json):
    options = "--model", "pexrav", "--redshift", 0, "--set", "rel_refl=5"
    options += "--freeze", "rel_refl", "--freeze", "foldE"
    wilm, angr = fit_json(PI, *options, "--abund", "wilm"), fit_json(PI, *options)
    assert (wilm["abund"], angr["abund"]) == ("wilm", "angr")
    assert abs(wilm["statval"] - angr["statval"]) > 0.01
    assert "unabsorbed_flux" not in wilm


def test_a_change_of_abundances_reaches_a_fit_that_sherpa_has_cached(quasar):
    quasar.set_source("xstbabs.gal * powlaw1d.pl")
    quasar.set_par("gal.nH", 0.1, frozen=True)
    slopes = []
    for abundances in ("wilm", "angr"):
        cg.add_xspec_models(abund=abundances)
        slopes.append(cg.best_fit().parvals[0])
    assert slopes[1] > slopes[0] + 0.03


@pytest.mark.parametrize("model", ["pwab*powlaw1d", "tbabs*pwab*powlaw1d"])
def test_an_absorber_whose_column_has_another_name(fit_json, model):
    held = "--set", "nHmin=0.01", "--set", "nHmax=0.1", "--freeze", "nHmin", "--freeze", "nHmax"
    record = fit_json(PI, "--model", model, *held)
    slope, amplitude = values(record)[-2:]
    own = amplitude * np.diff(np.power([0.5, 7], 2 - slope))[0] / (2 - slope) * 1.60218e-9
    assert record["unabsorbed_flux"]["value"] == approx(own, rel=1e-3)


def test_a_convolution(fit_json, refusal):
    options = "--model", "cflux*po", "--set", "Emin=2", "--set", "Emax=7", "--freeze", "norm"
    record = fit_json(PI, *options, "--flux-band", "2:7")
    assert 10 ** values(record)[0] == approx(record["flux"]["value"], rel=1e-3)
    assert record["statval"] == approx(38.456, abs=1e-2)
    for model in ("po*cflux", "cflux+po", "cflux"):
        assert "acts on another model" in refusal("fit", PI, "--model", model, status=2)


def test_a_model_that_may_depend_on_the_abundances(fit_json):
    record = fit_json(PI, "--model", "diskpbb", "--abund", "wilm")
    assert record["statval"] < 45
    assert xspec.get_xsabund() == record["abund"] == "wilm"


@pytest.mark.parametrize("share", range(4))
def test_each_model_of_the_extra_matches_sherpas_own(share, xspec_files, tmp_path):
    """At its defaults, at seeded values and at its limits; and in all that a parameter has."""
    for each in xspec_files.glob("mekal*.dat"):
        shutil.copyfile(each, tmp_path / each.name)
    kinds = [kind for kind in OFFERED if not kind.endswith("mekal")]
    kinds = [*kinds, "mekal:0", "mekal:2", "vmekal:0", "vmekal:2"][share::4]
    plain = {key: each for key, each in os.environ.items() if key not in OF_THIS_SHERPA}
    results = []
    for interpreter, variables in ((sys.executable, None), (ROOT / ".venv/bin/python", plain)):
        folder = tmp_path if results else atomdb.write(tmp_path)
        command = interpreter, "-m", "harness.xspec_trials", folder, *kinds
        done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, check=True)
        results.append(json.loads(done.stdout.splitlines()[-1]))
    theirs, ours = results
    for kind in kinds:
        assert "failed" not in theirs[kind] | ours[kind], kind
        assert ours[kind]["parameters"] == theirs[kind]["parameters"], kind
        for found, wanted in zip(ours[kind]["values"], theirs[kind]["values"], strict=True):
            floor = 1e-6 * np.abs(np.nan_to_num(wanted, posinf=0, neginf=0)).max() + 1e-30
            assert found == approx(wanted, rel=2e-4, abs=floor, nan_ok=True), kind


@pytest.fixture
def thick(ui):
    """3C 273 behind a column of 1, and the fluxes of that fit from the power law's formula."""
    ui.set_data(cg.read_spectrum(PI)), ui.ungroup(), ui.notice(0.5, 7), ui.subtract()
    ui.set_stat("chi2lambda"), cg.add_xspec_models(abund="angr")
    ui.set_source("xstbabs.gal * xspowerlaw.pl")
    ui.set_par("gal.nH", 1, frozen=True)
    slope, norm = cg.best_fit().parvals
    return lambda *band: norm * np.diff(np.power(band, 2 - slope))[0] / (2 - slope) * 1.60218e-9


@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
@pytest.mark.parametrize("last", [7, 100])
def test_an_absorber_inside_cflux(ui, thick, last):
    ui.set_source("xscflux.c(gal * pl)")
    ui.set_par("c.Emin", 0.5), ui.set_par("c.Emax", last), ui.freeze("pl.norm")
    ui.set_par("pl.norm", 1)
    cg.best_fit()
    bare = cg.flux(0.5, 7, unabsorbed=True)
    assert bare.value == approx(thick(0.5, 7), rel=5e-3)
    assert bare.note.endswith("Without xstbabs.gal.")
    assert cg.flux(0.5, 50, unabsorbed=True).value == approx(thick(0.5, 50), rel=5e-3)
    part = cg.flux(0.5, 7, model=ui.get_model_component("pl"))
    assert (part.value, part.error) == approx((bare.value, bare.error), rel=1e-3)


@pytest.mark.parametrize("kind", ["varabs", "zvarabs", "swind1"])
def test_an_absorber_whose_column_is_not_called_nh(kind):
    model = build_model(FitOptions(f"{kind}*zedge*po", redshift=0)).source
    assert without_absorbers(model) == f"Without {kind}. It still includes zedge."


@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_a_line_under_a_redshift_is_sought_in_its_frame(ui, thick):
    ui.set_source("xszashift.z(xspowerlaw.pl + xsgaussian.line)")
    ui.set_par("z.Redshift", 1), ui.set_par("line.Sigma", 0.08, frozen=True)
    defaults = ui.get_source().thawedpars
    ui.get_source().thawedpars = [2, 0.3, 9, 0.003]
    ui.unsubtract(), ui.ignore(5, None)
    ui.get_data().counts = np.rint(ui.get_data().eval_model(ui.get_model()))
    ui.get_source().thawedpars = defaults
    cg.best_fit()
    assert ui.get_par("line.LineE").val == approx(9, abs=0.01)
    width = cg.equivalent_width("line")
    seen = ui.eqwidth(ui.get_model_component("z")(ui.get_model_component("pl")), ui.get_source())
    assert width.value == approx(2 * seen, rel=0.01)


@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
def test_a_line_under_a_redshift_is_tested_as_one_with_its_own(ui, thick):
    ui.unsubtract(), ui.ignore(5, None)
    ui.set_source("xspowerlaw.pl + xszgauss.far")
    ui.set_par("far.Redshift", 1), ui.set_par("far.Sigma", 0.08, frozen=True)
    ui.get_source().thawedpars = [2, 2e-4, 6.4, 2e-5]
    means = ui.get_data().eval_model(ui.get_model())
    ui.get_data().counts = np.random.default_rng(0).poisson(means).astype(float)
    ui.set_par("far.LineE", 2)
    own = cg.significance("far.norm", simulations=1)
    ui.set_source("pl + xszashift.z(xsgaussian.line)")
    ui.set_par("z.Redshift", 1), ui.set_par("line.Sigma", 0.08, frozen=True)
    ui.set_par("line.LineE", 2)
    assert cg.significance("line.norm", simulations=1).delta == approx(own.delta, abs=0.05)
    assert (own.delta > 12, ui.get_par("line.LineE").val) == (True, approx(6.4, abs=0.1))
