"""A fit's summary, and the tables for a journal."""

import dataclasses
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D, Gaussian1D
from pytest import approx

import sherpa_chigamma as cg
from tests.helpers import needs_xspec

X = np.arange(40.0)
COUNTS = np.random.default_rng(0).poisson(Gaussian1D(30, 20, 3)(X) + 6)
ODD = r"[a]_b & 5% #1 ~^\{} <é α 中> -- $"


def peak(statistic="lambda"):
    fitter = cg.PoissonFitter(statistic)
    model = Gaussian1D(30 * u.ct, 20 * u.s, 3 * u.s, fixed={"stddev": True}) + Const1D(6 * u.ct)
    return fitter, fitter(model, X * u.s, COUNTS * u.ct)


def rows_of(table):
    rows = (line.removesuffix(r" \\").split(" & ") for line in table.splitlines() if " & " in line)
    return {label: cells for label, *cells in rows}


def compiled(tables, folder, centimetres=18):
    """The text of the pages. LaTeX must have had no error, and nothing may pass the margin."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex or pdftotext is not installed")
    page = rf"\documentclass{{article}}\textwidth={centimetres}cm\pdfpagewidth=40cm"
    (folder / "page.tex").write_text(rf"{page}\begin{{document}}{tables}\end{{document}}")
    options = {"cwd": folder, "capture_output": True, "text": True}
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "page.tex"], **options)
    assert (run.returncode, "Overfull" in run.stdout) == (0, False), run.stdout
    return subprocess.run(["pdftotext", "-layout", "page.pdf", "-"], **options).stdout


def test_a_summary_keeps_a_fit_when_the_session_goes_on(session):
    session.set_source("powlaw1d.pl")
    results = cg.best_fit()
    flux, theirs = cg.flux(2, 7, percent=90), cg.intervals()
    kept = cg.summary(also=[flux])
    session.set_source("bbody.bb"), session.set_par("pl.gamma", 5)
    assert kept.estimates["pl.gamma"].upper == approx(theirs["pl.gamma"].upper, rel=1e-4)
    assert kept.estimates["flux, 2-7 keV"] == flux
    assert (kept.statval, kept.aic) == approx((results.statval, results.statval + 4))
    assert (kept.dof, kept.frozen, kept.warnings) == (results.dof, {"pl.ref": 1}, ())
    assert "with 444 degrees of freedom" in repr(kept)
    with pytest.raises(dataclasses.FrozenInstanceError):
        kept.dof = 1


def test_models_stand_side_by_side_with_their_frozen_values_and_warnings():
    (fitter, fitted), flat = peak(), cg.PoissonFitter("lambda")
    flat(Const1D(1 * u.ct), X * u.s, COUNTS * u.ct)
    with pytest.warns(cg.ChiGammaWarning, match="may not describe"):
        poor = cg.summary(flat)
    area = fitter.intervals(68, of={"area": lambda m: m.amplitude_0 * m.stddev_0})["area"]
    both = {"Peak": cg.summary(fitter, also={"Area_1": area}), "Flat": poor}
    table = cg.latex_table(both, {"mean_0": "$t_0$"})
    rows = rows_of(table)
    assert rows["Quantity"] == ["Peak", r"Flat\,\textsuperscript{a}"]
    assert r"\textsuperscript{a}\,The model may not describe" in table
    assert rows[r"$\sigma$ ($\mathrm{s}$)"] == ["$3$ (frozen)", r"$\ldots$"]
    assert rows[r"$t_0$ ($\mathrm{s}$)"][0].startswith(f"${fitted.mean_0.value:.2f}^{{+")
    assert rows[r"$\chi^2_\lambda$/dof"][0] == f"${fitter.fit_info.statval:.1f}/37$"
    assert rows["$p$"][1] == "$<0.001$"
    assert re.search(r"Errors give 90\\% .*\{b\}\\,Here errors give 68\\%", table, re.S)
    assert rows[r"Area\_1 ($\mathrm{count}\,\mathrm{s}$)"][0].endswith("{b}")


def test_chi2gamma_has_one_sigma_errors_and_no_criterion():
    fitter, _ = peak("gamma")
    kept = cg.summary(fitter)
    table = cg.latex_table(kept)
    assert kept.estimates["mean_0"].error == approx(cg.calibrated_errors(fitter).errors[1])
    assert (r"Errors are $1\sigma$" in table, "AIC" in table, "^{+" in table) == (
        True,
        False,
        False,
    )


def test_estimates_from_before_the_fit_moved_are_warned_of(session):
    session.set_source("powlaw1d.pl")
    with pytest.warns(cg.ChiGammaWarning):
        kept = cg.summary(also={"early": cg.Estimate(1.0)})
    assert [each.kind for each in kept.warnings] == [
        "was no minimum",
        "estimates of another fit",
    ]


def test_what_cannot_go_into_a_table_is_refused():
    fitter, _ = peak("gamma")
    with pytest.raises(TypeError, match="also must hold estimates"):
        cg.summary(fitter, also=[1.0])
    with pytest.raises(ValueError, match="needs a name of its own"):
        cg.summary(fitter, also=[cg.Estimate(1.0)])
    with pytest.raises(TypeError, match="dict of summaries"):
        cg.latex_table({"fit": fitter})
    with pytest.raises(TypeError, match="labels must be a dict"):
        cg.latex_table(cg.summary(fitter), ["mean"])


def test_any_text_compiles(tmp_path):
    fitter, _ = peak()
    kept = cg.summary(fitter, also={ODD: cg.Estimate(1, 0.1, note=ODD, unit=ODD)})
    text = compiled(cg.latex_table({ODD: kept}, {"mean_0": ODD}) + kept[ODD].latex(), tmp_path, 30)
    assert text.count("& 5% #1") == 6


@needs_xspec
def test_a_catalogue_for_print(folder, chigamma, refusal):
    rows = ["3C_273,3c273.pi,0.158", "far & away,3c273.pi,3", *["none,gone.pi,1"] * 35]
    Path("sources.csv").write_text("\n".join(["name,file,redshift", *rows]))
    options = "fit", "--sources", "sources.csv", "--energy", "0.5:7", "--model", "ztbabs*zpowerlw"
    options += (
        "--ungroup",
        "--confidence",
        90,
        "--luminosity-band",
        "2:10",
        "--jobs",
        1,
        "--table",
        "all.tex",
    )
    result = chigamma(*options, "--json")
    table, (near, far, *_) = Path("all.tex").read_text(), result.records
    assert "for print only" in result.err
    assert "for print only" in table.splitlines()[0]
    assert rows_of(table)[r"3C\_273"][2].startswith(f"${near['parameters'][1]['value']:.2f}^")
    assert (near["warnings"], near["luminosity"]["band"]) == ([], [2, 10])
    assert "extrapolated" in near["luminosity"]["note"]
    assert far["luminosity"]["note"] is None
    assert table.count(r"\begin{tabular}") == 2  # for two pages

    Path("mine.tex").write_text("my paper")
    assert "left alone" in refusal("fit", "--table", "mine.tex")
    assert chigamma("fit", "--table", "all.tex").status == 0
    text = compiled(table, folder)
    assert all(each in text for each in ("far & away", "The fit failed", "one-sided at 95%"))


def test_the_luminosity_has_a_band_of_its_own(folder, fit_json, refusal):
    far = "3c273.pi", "--redshift", 1
    own = fit_json(*far, "--luminosity-band", "2:10")
    assert own["flux"]["band"] == [0.5, 7]
    same = fit_json(*far, "--flux-band", "2:10")["luminosity"]["value"]
    assert own["luminosity"]["value"] == approx(same)
    assert "needs --redshift" in refusal("fit", "--luminosity-band", "2:10", status=2)


@pytest.mark.filterwarnings("ignore:The model may not describe")
def test_a_flux_of_another_model_is_warned_of(session):
    session.set_source("powlaw1d.pl")
    cg.best_fit()
    flux = cg.flux(2, 7)
    session.set_source("bbody.bb")
    cg.best_fit()
    with pytest.warns(cg.ChiGammaWarning, match="are of another fit"):
        cg.summary(percent=None, also=[flux])
