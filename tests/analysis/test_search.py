"""The lowest minimum, from no starting values, in a session and from the command."""

import numpy as np
import pytest
from pytest import approx
from sherpa.data import Data1D
from sherpa.fit import Fit
from sherpa.models import Const1D, Gauss1D

import sherpa_chigamma as cg
from harness import steps, valleys
from tests.helpers import EXAMPLE, needs_xspec, values

pytestmark = pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
LAMBDA = "--ungroup", "--stat", "chi2lambda"
IRON = "--model", "powlaw1d.pl+normgauss1d.fe", "--set", "fwhm=0.1", "--freeze", "fwhm"


def without_noise(session, source, **truth):
    """Replace the counts by those of a model, and put that back to its defaults."""
    session.set_source(source)
    model, data = session.get_source(), session.get_data()
    defaults = model.thawedpars
    for name, value in truth.items():
        session.set_par(name.replace("_", "."), value)
    session.unsubtract()
    data.counts = np.rint(data.eval_model(session.get_model()))
    model.thawedpars = defaults


@pytest.mark.parametrize(
    ("text", "source", "most"),
    [
        ("bpl1d", "bpl1d.b", 479.06),
        ("tbabs*(po+diskbb)", "xstbabs.gal*(xspowerlaw.pl+xsdiskbb.disk)", 482.20),
        ("powlaw1d+gauss1d", "powlaw1d.pl+gauss1d.line", 481.72),
    ],
)
def test_the_session_and_the_command_reach_one_minimum(
    session, xspec, folder, fit_json, text, source, most
):
    session.set_source(source)
    results = cg.best_fit()
    assert results.succeeded
    assert session.calc_stat() < most + 0.005
    record = fit_json("3c273.pi", "--model", text, *LAMBDA)
    assert record["statval"] == approx(results.statval, abs=1e-3)  # a fit goes on to 1e-4
    errors = np.nan_to_num(np.sqrt(np.diag(results.covar)), nan=1e-9)
    assert (np.abs(np.subtract(values(record), results.parvals)) < 0.03 * errors).all()


@pytest.mark.slow
@needs_xspec
@pytest.mark.parametrize("text", valleys.MODELS)
def test_each_model_of_the_benchmark_fits_as_well_as_from_its_true_values(text):
    spectrum = valleys.Spectrum((text, 5000, 7, 0))
    found = cg.best_fit(spectrum.fit).statval
    spectrum.fit.model.thawedpars = spectrum.truth
    assert found < spectrum.fit.fit().statval + 0.05


def test_a_fit_repeats_exactly_and_changes_no_bound(session):
    session.set_source("powlaw1d.pl+gauss1d.line")
    model = session.get_source()
    start, bounds = model.thawedpars, (model.thawedparmins, model.thawedparmaxes)
    first = cg.best_fit().parvals
    assert (model.thawedparmins, model.thawedparmaxes) == bounds
    model.thawedpars = start
    assert cg.best_fit().parvals == first


def two_lines(session):
    """A strong line at 2 keV and a weak one at 5, for a model that has only one."""
    truth = {"pl_ampl": 0.03, "a_pos": 2, "a_ampl": 4e-3, "b_pos": 5, "b_ampl": 1e-3}
    source = "powlaw1d.pl + normgauss1d.a + normgauss1d.b"
    without_noise(session, source, a_fwhm=0.1, b_fwhm=0.1, **truth)
    session.set_source("pl + a")
    return session.get_model_component("a")


def test_a_line_that_the_user_placed_stays_there(session):
    line = two_lines(session)
    line.pos = 5.05
    cg.best_fit()
    assert line.pos.val == approx(5, abs=0.01)


def test_a_line_at_its_default_or_outside_the_band_is_sought(session):
    line = two_lines(session)
    for start in (0, 20):
        line.pos = start
        cg.best_fit()
        assert line.pos.val == approx(2, abs=0.01)


def test_leaving_the_users_minimum_is_told_with_the_bound_that_keeps_it(session):
    line = two_lines(session)
    line.pos = 5.05
    with pytest.warns(cg.ChiGammaWarning, match=r"a\.pos from 5.* to 2.*a\.pos a minimum of 3\.5"):
        cg.best_fit(search="all")
    assert line.pos.val == approx(2, abs=0.01)
    line.pos.set(val=5.05, min=3.5)
    cg.best_fit(search="all")
    assert line.pos.val == approx(5, abs=0.01)


def test_with_no_search_a_fit_only_goes_downhill():
    x, line, level = np.arange(100.0), Gauss1D(), Const1D()
    counts = np.rint(50 + 30 * np.exp(-((x - 10) ** 2) / 8) + 300 * np.exp(-((x - 70) ** 2) / 8))
    fit = Fit(Data1D("counts", x, counts), line + level, cg.Chi2Gamma())
    line.pos, line.fwhm, line.ampl, level.c0 = 11, 4, 20, 45
    assert cg.best_fit(fit, search="none").parvals[1] == approx(10, abs=0.1)
    line.pos, line.fwhm = 0, 10  # its defaults
    assert cg.best_fit(fit).parvals[1] == approx(70, abs=0.1)
    with pytest.raises(ValueError, match="search must be 'auto', 'all' or 'none'"):
        cg.best_fit(fit, search=True)


@pytest.mark.parametrize(("least", "place"), [(None, 5), (-1.0, 2)])
def test_a_line_is_sought_in_emission_unless_its_bounds_say_otherwise(session, least, place):
    truth = {"pl_ampl": 0.03, "a_pos": 2, "a_ampl": -1e-3, "b_pos": 5, "b_ampl": 2e-4}
    source = "powlaw1d.pl + normgauss1d.a + normgauss1d.b"
    without_noise(session, source, a_fwhm=0.1, b_fwhm=0.1, **truth)
    session.set_source("pl + a")
    session.set_par("a.fwhm", 0.1, frozen=True), session.set_par("a.ampl", min=least)
    cg.best_fit()
    assert session.get_par("a.pos").val == approx(place, abs=0.02)


@pytest.mark.parametrize(("starts", "found"), [((3, 3), [0.2, 1.5]), ((2, 0.5), [1.5, 0.2])])
def test_the_first_twin_is_the_cooler_unless_the_user_made_it_the_hotter(
    session, xspec, starts, found
):
    source = "xsbbodyrad.a + xsbbodyrad.b"
    without_noise(session, source, a_kT=1.5, a_norm=10, b_kT=0.2, b_norm=1e4)
    session.set_par("a.kT", starts[0]), session.set_par("b.kT", starts[1])
    assert cg.best_fit().parvals[::2] == approx(found, rel=0.01)


def test_a_users_own_model_is_searched(session):
    def bump(p, low, high, **_):
        return p[1] * np.exp(-(((low + high) / 2 - p[0]) ** 2) / 0.05) * (high - low)

    session.load_user_model(bump, "own")
    session.add_user_pars("own", ["centre", "height"], [1, 1], [0, 0], [10, 1e10])
    without_noise(session, "powlaw1d.pl + own", pl_ampl=0.03, own_centre=4.3, own_height=0.01)
    assert cg.best_fit().parvals == approx([1, 0.03, 4.3, 0.01], rel=0.01)


def test_a_joint_fit_is_searched_with_its_factor(session, xspec):
    source = "xstbabs.gal * (xsdiskbb.disk + xspowerlaw.pl)"
    truth = {"gal_nH": 0.3, "disk_Tin": 0.2, "disk_norm": 3e4, "pl_PhoIndex": 1.7, "pl_norm": 0.03}
    without_noise(session, source, **truth)
    session.copy_data(1, 2)
    session.get_data(2).counts = 20 * session.get_data().counts
    session.set_source(2, f"scale1d.k * {source}")
    assert cg.best_fit().parvals == approx([*truth.values(), 20], rel=0.03)


def test_a_ratio_between_two_normalisations_is_solved_for(session, xspec):
    truth = {"pl_PhoIndex": 1.7, "pl_norm": 0.03, "disk_Tin": 0.2, "disk_norm": 3e4}
    without_noise(session, "xspowerlaw.pl + xsdiskbb.disk", **truth)
    ratio = session.create_model_component("scale1d", "ratio")
    session.link("disk.norm", session.get_par("pl.norm") * ratio.c0)
    assert cg.best_fit().parvals == approx([1.7, 0.03, 0.2, 1e6], rel=0.02)


def test_a_weak_line_that_was_sought_is_said_to_be_doubtful(session, recwarn):
    two_lines(session)
    cg.best_fit()
    assert not [each for each in recwarn if "may be noise" in str(each.message)]
    session.set_data(cg.read_spectrum(EXAMPLE)), session.ungroup(), session.notice(0.5, 7)
    session.set_source("pl + gauss1d.weak")
    with pytest.warns(cg.ChiGammaWarning, match="weak.pos was searched for .* may be noise"):
        cg.best_fit()


def test_seeking_all_keeps_a_dip_that_the_user_placed_if_nothing_is_lower(session):
    truth = {"pl_ampl": 0.03, "a_pos": 3, "a_fwhm": 0.15, "a_ampl": -1e-3}
    without_noise(session, "powlaw1d.pl + normgauss1d.a", **truth)
    session.set_par("a.pos", 3.02)
    assert cg.best_fit(search="all").parvals[2:] == approx([0.15, 3, -1e-3], rel=0.02)


def test_a_start_that_is_far_too_cold_is_left(session, xspec):
    """Most counts lie where the start has none, and there the statistic has no slope."""
    without_noise(session, "xsbbody.hot", hot_kT=2, hot_norm=1e-4)
    session.set_par("hot.kT", 0.03)
    assert cg.best_fit().parvals == approx([2, 1e-4], rel=0.03)


class Named(Gauss1D):
    def __init__(self, name):
        super().__init__(name)


@pytest.mark.slow
@pytest.mark.parametrize("place", [1329, 3125])
def test_a_narrow_peak_among_many_bins_is_found(place):
    """Each lies midway between two of 256 even points."""
    x, line = np.arange(1.0, 4001), Named("line")
    counts = np.rint(50 + 50 * np.exp(-4 * np.log(2) * ((x - place) / 3) ** 2))
    line.fwhm.set(val=3, frozen=True)
    found = cg.best_fit(Fit(Data1D("counts", x, counts), line + Const1D(), cg.Chi2Lambda()))
    assert found.parvals[0] == approx(place, abs=0.1)


def test_a_position_of_any_name_is_sought_along_data_that_lie_far_from_0(ui):
    x = np.arange(5001.0, 5401)
    ui.load_arrays(1, x, np.rint(20 + 50 * np.exp(-(((x - 5310) / 20) ** 2))))
    ui.load_user_model(lambda p, x, **_: 20 + p[1] * np.exp(-(((x - p[0]) / 20) ** 2)), "own")
    ui.add_user_pars("own", ["centre", "height"], [0, 1], [0, 0], [1e9, 1e9])
    ui.set_source("own"), ui.set_stat("chi2lambda")
    assert cg.best_fit().parvals == approx([5310, 50], rel=0.01)


def test_a_start_that_narrowing_would_spoil_is_kept(session):
    session.set_source("powlaw1d.pl + gauss1d.a + gauss1d.b")
    session.set_par("a.pos", 3), session.set_par("b.pos", 5)
    session.link("b.fwhm", session.get_par("a.fwhm") - 0.2)
    assert cg.best_fit().statval < 485.03  # the power law's alone


@pytest.mark.usefixtures("folder")
class TestTheCommand:
    def test_search_all_names_the_flag_that_keeps_the_line(self, fit_json):
        options = *LAMBDA, *IRON, "--set", "pos=5.5", "--bound", "fe.ampl=0:"
        placed = fit_json("3c273.pi", *options)
        assert values(placed)[2:] == [None, 0]  # there is no line near, and none was sought
        moved = fit_json("3c273.pi", *options, "--search", "all")
        assert values(moved)[2] == approx(6.80, abs=0.02)
        (warning,) = (each for each in moved["warnings"] if "lower by" in each)
        flag = next(word for word in warning.split() if word.startswith("fe.pos=:"))
        kept = fit_json("3c273.pi", *options, "--search", "all", "--bound", flag.rstrip(","))
        assert values(kept)[2] < 6.2

    def test_a_bound_holds_in_the_fit_and_in_its_interval(self, fit_json, chigamma):
        options = *IRON, "--ungroup", "--bound", "pos=5:6", "--bound", "gamma=:1.8"
        record = fit_json("3c273.pi", *options, "--confidence", 90)
        gamma, _, place, _ = record["parameters"]
        assert (gamma["value"], gamma["upper"]) == (1.8, None)
        assert 5 <= place["value"] <= 6
        assert record["bounds"] == {"fe.pos": [5, 6], "pl.gamma": [None, 1.8]}
        text = chigamma("fit", "3c273.pi", "--energy", "0.5:7", *options).out
        assert "Bounds     fe.pos=5:6, pl.gamma=:1.8\n" in text

    def test_a_star_names_the_parameter_of_every_component(self, fit_json):
        options = "--model", "powlaw1d+gauss1d.a+gauss1d.b+gauss1d.c", "--set", "b.fwhm=0.3"
        options += "--set", "*.fwhm=0.1", "--freeze", "*.fwhm", "--link", "c.fwhm=2*b.fwhm"
        options += "--set", "*.pos=2", "--freeze", "*.pos", "--thaw", "c.pos", "--set", "a.pos=1"
        record = fit_json("3c273.pi", *options, "--bound", "*.ampl=0:", "--set", "c.pos=5.5")
        frozen = {"a.fwhm": 0.1, "b.fwhm": 0.3, "c.fwhm": 0.6, "a.pos": 1, "b.pos": 2}
        assert record["frozen"] == frozen | {"powlaw1d.ref": 1}
        assert list(record["bounds"]) == ["powlaw1d.ampl", "a.ampl", "b.ampl", "c.ampl"]
        assert not any("more than once" in each for each in record["warnings"])

    @pytest.mark.parametrize(
        ("arguments", "cause"),
        [
            (("--bound", "gamma=2:1"), "LO below HI"),
            (("--bound", "gamma=:"), "One end may be left out"),
            (("--bound", "gamma=1"), "PAR=LO:HI"),
            (("--bound", "gamma=nan:2"), "PAR=LO:HI"),
            (("--bound", "gamma=11:"), "11 to 10 is no range for powlaw1d.gamma"),
            (("--bound", "gamma=1:2", "--set", "gamma=3"), "has a maximum of 2"),
            (("--bound", "ref=2:3"), "frozen at 1, outside that range"),
            (("--bound", "*.Sigma=0:1"), "no parameter Sigma"),
            (("--link", "*.gamma=ampl"), "Name one here"),
            (("--search", "some"), "invalid choice"),
        ],
    )
    def test_wrong_usage(self, refusal, arguments, cause):
        assert cause in refusal("fit", "3c273.pi", *arguments, status=2)


@pytest.mark.slow
def test_a_weak_line_stays_in_the_band_in_a_session_as_in_the_command(session, folder, fit_json):
    """Outside the band it can have any strength, which made the upper end 380 times too high."""
    session.set_source("powlaw1d.pl + normgauss1d.fe")
    session.set_par("fe.fwhm", 0.1, frozen=True)
    session.set_par("fe.ampl", min=0)
    cg.best_fit()
    found = cg.intervals()
    record = fit_json("3c273.pi", *LAMBDA, *IRON, "--confidence", "90")
    (amplitude,) = (each for each in record["parameters"] if each["name"] == "fe.ampl")
    assert [found["fe.ampl"].upper, amplitude["upper"]] == pytest.approx([4.60e-6] * 2, rel=2e-3)
    assert "band" in found["fe.pos"].note
    assert session.get_par("fe.pos").max > 1e30


@pytest.mark.parametrize("is_frozen", [True, False])
def test_a_line_that_is_set_where_there_is_none_stays_there(session, xspec, pha, is_frozen):
    steps.load(1, "9774.pi", (0.5, 7)), session.subtract()
    session.set_source("powlaw1d.pl")
    without = cg.best_fit().statval
    session.set_source("pl + xsgaussian.line")
    session.set_par("line.LineE", 5.0), session.set_par("line.Sigma", frozen=is_frozen)
    assert cg.best_fit().statval == approx(without, abs=1e-3)
    assert [session.get_par(each).val for each in ("line.LineE", "line.norm")] == [5.0, 0.0]
    assert cg.best_fit(search="all").statval < without - 1
