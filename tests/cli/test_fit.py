import subprocess

import numpy as np
import pytest
from pytest import approx

import sherpa_chigamma as cg
from tests.helpers import COMMAND, column, edit, has_drawn, needs_xspec, values

PI = "3c273.pi"

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.slow
def test_the_installed_command_prints_only_its_results():
    def run(*arguments):
        done = subprocess.run([COMMAND, *arguments], capture_output=True, text=True, check=True)
        assert done.stderr == ""
        return done.stdout

    assert run("--version") == f"sherpa-chigamma {cg.__version__}\n"
    assert run("fit", "--json").count("\n") == 1
    text = run("fit")
    assert text.startswith("Spectrum")
    assert all(each in text for each in ("powlaw1d.gamma", "1.9275", "38.456", "42 bins"))


def test_errors_flux_and_p_value_are_those_of_a_session(fit_json, quasar):
    record = fit_json(PI)
    assert [each["name"] for each in record["parameters"]] == ["powlaw1d.gamma", "powlaw1d.ampl"]
    found = cg.calibrated_errors()
    assert [each["error"] for each in record["parameters"]] == approx(found.errors, rel=1e-3)
    assert record["pvalue"] == approx(cg.goodness().pvalue, abs=1e-3)

    gamma, ampl = (
        np.random.default_rng(14).multivariate_normal(found.parvals, found.covariance, 9999).T
    )
    fluxes = 1.602176634e-9 * ampl * (7 ** (2 - gamma) - 0.5 ** (2 - gamma)) / (2 - gamma)
    assert record["flux"]["value"] == approx(np.median(fluxes), rel=0.003)
    assert record["flux"]["error"] == approx(fluxes.std(), rel=0.03)


def test_chi2lambda_is_suggested_only_where_it_pays(fit_json, pha):
    assert fit_json(PI)["advice"] is None
    swift = pha / "target_sr.pha", "--rmf", pha / "swxpc0to12s6_20130101v014.rmf.gz"
    swift += "--arf", pha / "target_sr.arf"
    plain = fit_json(*swift)
    assert "--stat chi2lambda" in plain["advice"]
    for flag in ("--refine", "--stat=chi2lambda"):
        tighter = fit_json(*swift, flag)
        assert tighter["advice"] is None
        assert tighter["parameters"][0]["error"] < 0.85 * plain["parameters"][0]["error"]


def test_chi2lambda(fit_json, chigamma):
    record = fit_json(PI, "--ungroup", "--stat", "chi2lambda", "--refine")
    assert (record["stat"], fit_json(PI)["stat"]) == ("chi2lambda", "chi2gamma")
    assert values(record) == approx([1.896, 1.823e-4], rel=2e-3)
    assert "not needed" in record["warnings"][0]
    assert "chi2lambda = " in chigamma("fit", "--stat", "chi2lambda").out


def test_a_file_grouped_to_one_count(fit_json, chigamma):
    counts = column(PI, "COUNTS") * (np.arange(1024) < 400)
    starts = np.r_[True, counts[:-1] > 0]
    tail = np.arange(1024) > np.flatnonzero(counts)[-1]
    edit(PI, columns={"COUNTS": counts, "GROUPING": 2 * starts - 1, "QUALITY": 2 * tail})
    record, single = fit_json(PI), fit_json(PI, "--ungroup")
    assert (record["used"]["channels"], record["used"]["bad_channels"]) == (446, 0)
    assert values(record) == values(single)
    assert "single channels are used" in record["warnings"][0]
    assert "single channels are used" in chigamma("transform", PI, "out.pha").out
    assert fit_json(PI, "--stat", "chi2lambda")["used"]["grouping"] == "the file's"
    obeyed = fit_json(PI, "--group", 2)
    assert (obeyed["used"]["grouping"], obeyed["used"]["channels"]) == ("2 counts", 446)
    assert "can bias" in obeyed["warnings"][0]


def test_dubious_channels_between_groups_stay_out_when_the_groups_are_dropped(fit_json):
    edit(PI, columns={"QUALITY": 2 * np.isin(np.arange(1024), [200, 201])})
    assert fit_json(PI, "--ungroup")["used"]["bad_channels"] == 2


@pytest.mark.parametrize("factor", ["1e-12", "1", "1e9"])
def test_it_finds_its_own_amplitude(fit_json, factor):
    record = fit_json(PI, "--model", f"{factor} * PowLaw1D.pl")
    assert values(record) == approx([1.9275, 1.848e-4 / float(factor)], rel=1e-4)
    assert record["parameters"][0]["name"] == "pl.gamma"


def test_a_model_at_the_limit_of_length(fit_json):
    assert values(fit_json(PI, "--model", "powlaw1d" + "*1" * 496))[0] == approx(1.9275, abs=1e-4)


def test_set_and_freeze(fit_json):
    line = ("--set", "pos=1.9", "--set", "gauss1d.fwhm=0.1", "--freeze", "pos", "--freeze", "fwhm")
    record = fit_json(PI, "--model", "powlaw1d + gauss1d", *line)
    assert [each["name"] for each in record["parameters"]][2:] == ["gauss1d.ampl"]
    assert record["statval"] < 38


def test_a_parameter_with_no_error_is_null_and_named(fit_json, chigamma):
    model = ("--model", "scale1d * powlaw1d")
    record = fit_json(PI, *model)
    assert [each["error"] is None for each in record["parameters"]] == [True, False, True]
    assert "scale1d.c0 and powlaw1d.ampl is not constrained" in record["warnings"][0]
    assert "not constrained by the data" in chigamma("fit", *model).out


def test_warnings_of_a_poor_or_ill_formed_model(fit_json):
    assert "may not describe" in fit_json(PI, "--model", "bbody")["warnings"][-1]
    record = fit_json(PI, "--model", "const1d * powlaw1d", "--freeze", "c0")
    assert "use scale1d" in record["warnings"][0]


def test_a_spectrum_with_no_counts(fit_json):
    edit(PI, columns={"COUNTS": np.zeros(1024)}, BACKFILE="none")
    assert [each["error"] for each in fit_json(PI)["parameters"]] == [None, None]


@pytest.mark.parametrize(
    "model",
    [
        "open('made', 'w')",
        "powlaw1d.__class__",
        "powlaw1d.pl.gamma",
        "[powlaw1d][0]",
        "powlaw1d if 1 else 2",
        "powlaw1d; 1",
        "'text' * powlaw1d",
        "1/0 * powlaw1d",
        "(-1) ** 0.5 * powlaw1d",
        "-" * 990 + "powlaw1d",
        "(" * 400 + "powlaw1d" + ")" * 400,
        "powlaw1d.a + gauss1d.a",
        "gauss2d",
        "3",
        "",
    ],
    ids=lambda model: model[:20],
)
def test_a_model_is_only_names_numbers_and_arithmetic(refusal, folder, model):
    refusal("fit", f"--model={model}", status=2)
    assert not (folder / "made").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--model", "powlaw"], "Did you mean powlaw1d?"),
        (["--set", "slope=2"], "no parameter slope"),
        (["--set", "gamma=50"], "maximum of 10"),
        (["--set", "gamma"], "PAR=VALUE"),
        (
            ["--model", "powlaw1d+powlaw1d", "--freeze", "gamma"],
            "powlaw1d.gamma or powlaw1d_2.gamma",
        ),
        (["--freeze", "gamma", "--freeze", "ampl"], "no free parameters"),
        (["--energy", "7:0.5"], "LO below HI"),
        (["--group", "0"], "whole number"),
        (["--group", "5", "--ungroup"], "not allowed"),
        (["--table", "out.txt"], ".ecsv"),
        ([PI, PI, "--plot", "a.png"], "one spectrum"),
    ],
)
def test_wrong_usage(refusal, arguments, cause):
    assert cause in refusal("fit", *arguments, status=2)


def test_a_default_band_that_reaches_past_the_good_data(fit_json):
    assert fit_json(PI, "--ungroup")["warnings"] == []
    edit(PI, columns={"QUALITY": 1 * (np.arange(1024) >= 137)})  # above 2 keV
    record = fit_json(PI, "--ungroup")
    assert record["flux"]["band"] == [0.5, 7]
    (warning,) = record["warnings"]
    assert warning == (
        "The flux at 0.5 to 7 keV is extrapolated from the model: only 0.496 to 2 keV was fitted. "
        "Say so when you quote it, or change --flux-band or --bands."
    )


def test_a_group_that_reaches_far_outside_the_range(chigamma):
    def fitted(*options):
        return chigamma("fit", PI, "--json", "--energy", *options).records[0]

    record = fitted("0.3:10")
    assert record["used"]["energy_hi"] == approx(14.95, abs=0.01)
    (warning,) = record["warnings"]
    assert "9.87 to 15 keV" in warning
    assert "--ungroup" in warning
    for options in (["0.3:10", "--ungroup"], ["0.3:10", "--group", 15], ["0.5:2,2.5:"]):
        assert fitted(*options)["warnings"] == []


@pytest.mark.parametrize(
    ("first", "last"),
    [
        (["--arf", "none"], ["--arf", "3c273.arf"]),
        (["--flux-band", "1:2"], ["--flux-band", "2:7"]),
        (["--model", "bbody"], ["--model", "powlaw1d"]),
        (["--stat", "chi2lambda"], ["--stat", "chi2gamma"]),
        (["--set", "ref=2"], ["--set", "powlaw1d.ref=3"]),
    ],
)
def test_the_last_of_an_option_counts_with_a_warning(fit_json, first, last):
    twice, once = fit_json(PI, *first, *last), fit_json(PI, *last, *last)
    (warning,) = twice["warnings"]
    assert warning.startswith(last[0])
    assert "only the last is used" in warning
    assert twice | {"warnings": []} == once


def test_a_plot_of_a_file_with_an_awkward_name(chigamma, refusal, folder, figures):
    (folder / PI).rename(r"$\no$ [bold].pi")
    result = chigamma("fit", r"$\no$ [bold].pi", "--energy", "0.5:7", "--plot", "fit.png")
    assert r"$\no$ [bold].pi" in result.out
    assert has_drawn(figures, "fit.png", r"$\no$ [bold].pi")
    assert "does not exist" in refusal("fit", "--plot", "nowhere/fit.png")


def test_a_failure_in_json(chigamma):
    result = chigamma("fit", "missing.pi", PI, "--json", "--jobs", 1)
    assert result.status == 1
    assert result.records[0] == {
        "file": "missing.pi",
        "error": "missing.pi: there is no such file.",
    }
    assert result.records[1]["file"] == PI


@needs_xspec
def test_the_units_of_the_parameters_are_printed(chigamma):
    assert "Units: tbabs.nH in 10^22 atoms / cm^2\n" in chigamma("fit", "--model", "tbabs*po").out
