"""A source at a redshift: the model as it is written, held, linked and shown."""

import numpy as np
import pytest
from astropy.cosmology import Planck18
from pytest import approx

import sherpa_chigamma as cg
from sherpa_chigamma.jobs.expression import parse
from sherpa_chigamma.xspec.catalogue import set_xsabund
from tests.helpers import edit, needs_xspec, values

pytestmark = [pytest.mark.usefixtures("folder"), needs_xspec]
PI = "3c273.pi"
OBSCURED = "--model", "tbabs.gal*ztbabs.host*zpowerlw", "--set", "gal.nH=0.02", "--freeze", "gal.nH"


def simulate(model, **settings):
    """Write far.pi: a model on 3C 273's response, with no noise but rounding."""
    set_xsabund("angr")
    data, source = cg.read_spectrum(PI), parse(model)
    for each in source.pars:
        each.val = settings.get(each.fullname.replace(".", "_"), settings.get(each.name, each.val))
    counts = np.rint(data.eval_model(data.get_full_response()(source))).astype(int)
    edit(
        PI, "far.pi", {"COUNTS": counts}, drop=("GROUPING", "QUALITY", "STAT_ERR"), BACKFILE="none"
    )
    return counts


def test_a_redshift_sets_the_model_and_adds_the_luminosity(fit_json):
    counts = simulate(OBSCURED[1], gal_nH=0.02, host_nH=3, Redshift=0.6, PhoIndex=2, norm=0.5)
    record = fit_json(
        "far.pi", *OBSCURED, "--redshift", 0.6, "--flux-band", "2:7", "--confidence", 90
    )
    assert values(record) == approx([3, 2, 0.5], rel=0.01)
    assert record["model"] == OBSCURED[1]
    assert record["frozen"] == {"gal.nH": 0.02, "host.Redshift": 0.6, "zpowerlw.Redshift": 0.6}
    assert (record["redshift"], record["cosmology"], record["warnings"]) == (0.6, "Planck18", [])
    # XSPEC's zpowerlw is norm × (E (1 + z))⁻², so its flux is norm × ln(hi/lo) / (1 + z)² keV.
    area = 4 * np.pi * Planck18.luminosity_distance(0.6).to_value("cm") ** 2
    luminosity = record["luminosity"]
    assert luminosity["value"] == approx(area * 0.5 * np.log(3.5) / 1.6**2 * 1.60218e-9, rel=0.01)
    assert luminosity.keys() == record["flux"].keys()
    assert luminosity["lower"] < luminosity["value"] < luminosity["upper"]
    used = record["used"]
    assert (used["counts"], used["net_counts"]) == (counts[34:480].sum(),) * 2
    assert used["exposure"] == approx(38564.6, abs=0.1)

    unshifted = fit_json("far.pi", *OBSCURED)
    assert "--redshift" in unshifted["warnings"][0]
    assert "luminosity" not in unshifted
    nearby = fit_json(PI, *OBSCURED, "--redshift", 0, "--set", "host.Redshift=0.1")
    assert [nearby["frozen"][f"{each}.Redshift"] for each in ("host", "zpowerlw")] == [0.1, 0]


def test_a_redshifted_line_is_sought_in_the_band_as_observed(fit_json):
    simulate("zpowerlw+zgauss", Redshift=2, zpowerlw_norm=0.05, LineE=12.0, zgauss_norm=0.01)
    record = fit_json("far.pi", "--model", "zpowerlw+zgauss", "--redshift", 2, "--flux-band", "2:7")
    assert values(record)[2:] == approx([12.0, 0.1, 0.01], rel=0.05)
    assert not any("not inside" in each for each in record["warnings"])


def test_thaw_and_link(fit_json, chigamma):
    model = "zpowerlw+zgauss"
    simulate(model, Redshift=0.6, PhoIndex=2, zpowerlw_norm=0.5, LineE=6.4, zgauss_norm=0.01)
    options = "--model", model, "--redshift", 0.58, "--set", "LineE=6.4", "--freeze", "LineE"
    options += "--thaw", "zgauss.Redshift", "--link", "zpowerlw.Redshift=zgauss.Redshift"
    record = fit_json("far.pi", *options)
    assert values(record) == approx([2, 0.5, 0.1, 0.6, 0.01], rel=0.02)
    assert record["frozen"]["zpowerlw.Redshift"] == values(record)[3]
    out = chigamma("fit", "far.pi", "--energy", "0.5:7", *options).out
    for line in (f"Model      {model}", "Frozen     zgauss.LineE = 6.4\n", " net, in 38564.6 s"):
        assert line in out
    assert "Linked     zpowerlw.Redshift = zgauss.Redshift = 0." in out


def test_a_link_with_arithmetic(fit_json):
    record = fit_json(
        PI, "--model", "po.a+po.b", "--link", "b.norm=a.norm/4", "--link", "b.PhoIndex=a.PhoIndex"
    )
    alone = values(fit_json(PI, "--model", "pow"))
    assert values(record) == approx([alone[0], alone[1] / 1.25], rel=1e-3)
    assert alone[0] == approx(1.9275, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--link", "a.norm=__import__('os').mkdir('made')"), "only names of parameters"),
        (("--link", "a.norm=b.norm.val"), "only names of parameters"),
        (("--link", "a.norm=3"), "must name a parameter"),
        (("--link", "a.norm=2*b.norm", "--link", "b.norm=a.norm"), "would depend on itself"),
        (("--link", "a.PhoIndex=100*b.PhoIndex"), "maximum of 10"),
        (("--link", "a.norm=b.norm", "--freeze", "a.norm"), "has a --link"),
        (("--thaw", "a.norm", "--freeze", "a.norm"), "both --freeze and --thaw"),
        (("--model", "tbabs(powerlaw)"), "Write *"),
        (("--model", "tbabs+powlaw1d"), "Write *"),
        (("--model", "const*powlaw1d"), "Did you mean constant?"),
        (("--model", "tbabs*po", "--set", "nH=3e20"), "cm2, so for that column density give 0.03"),
        (("--model", "zpowerlw", "--redshift", 11), "maximum of 10"),
        (("--redshift", "nan"), "from 0 to 100"),
    ],
)
def test_wrong_usage(refusal, folder, arguments, cause):
    assert cause in refusal("fit", PI, "--model", "po.a+po.b", *arguments, status=2)
    assert not (folder / "made").exists()


@pytest.mark.parametrize(("name", "other"), [("bbody", "xsbbody"), ("powerlaw", "po ")])
def test_sherpas_namesakes_are_told_of_before_any_file_is_read(chigamma, name, other):
    first, second = chigamma("fit", "gone.pi", "--model", f"tbabs*{name}").err.splitlines()
    assert first.startswith("Warning")
    assert other in first
    assert "no such file" in second


def test_the_optical_power_law_is_told_of_once(chigamma):
    result = chigamma("fit", "3c273.pi", "--energy", "0.5:7", "--ungroup", "--model", "powerlaw")
    assert "optical model" in result.err
    assert "Warning" not in result.out


@pytest.mark.slow
@pytest.mark.parametrize("model", ["tbpcf*bknpower", "constant*pcfabs*logpar", "zedge*pegpwrlw"])
def test_more_of_xspecs_models_fit_from_their_defaults(fit_json, model):
    frozen = ("--freeze", "factor") if "constant" in model else ()
    record = fit_json(PI, "--model", model, "--redshift", 0, *frozen)
    assert record["statval"] < 38.46  # each holds the plain power law


@pytest.mark.parametrize(
    ("kind", "fraction", "truth"),
    [("pcfabs", "CvrFract", [15, 0.4, 1.9, 0.5]), ("tbpcf", "pcf", [3, 0.8, 1.9, 0.5])],
)
def test_a_partial_coverer_is_found_from_its_defaults(fit_json, kind, fraction, truth):
    model = f"{kind}*po"
    simulate(model, **dict(zip(("nH", fraction, "PhoIndex", "norm"), truth, strict=True)))
    record = fit_json("far.pi", "--model", model, "--redshift", 0, "--stat", "chi2lambda")
    assert values(record) == approx(truth, rel=0.02)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("zedge*po", {"edgeE": 1.2, "MaxTau": 1, "PhoIndex": 2, "norm": 0.5}),
        ("xsedge*po", {"edgeE": 4, "MaxTau": 0.3, "PhoIndex": 2, "norm": 0.5}),
        ("gabs*po", {"LineE": 3.5, "Sigma": 0.1, "Strength": 0.3, "PhoIndex": 2, "norm": 0.5}),
    ],
)
def test_an_edge_or_an_absorption_line_is_sought_over_the_band(fit_json, model, truth):
    simulate(model, Redshift=0.3, **truth)
    record = fit_json("far.pi", "--model", model, "--redshift", 0.3, "--stat", "chi2lambda")
    assert values(record) == approx(list(truth.values()), rel=0.02)


def test_the_longest_model_that_is_allowed_is_read():
    assert len(parse("*".join(["po"] * 333)).pars) == 666
