"""Ends that press on bounds, twins, separate parts, limits and links, in a session."""

import json

import numpy as np
import pytest
from astropy.table import Table
from pytest import approx
from scipy import optimize, special
from sherpa.data import Data1D
from sherpa.fit import Fit
from sherpa.models import ArithmeticModel, Const1D, Gauss1D, Parameter, Scale1D

import sherpa_chigamma as cg
from harness import steps
from tests.helpers import edit

LEVEL = 2.7055
NO_COUNTS = -np.log(0.05)  # the 95% limit on a Poisson mean

pytestmark = pytest.mark.filterwarnings(
    "ignore:.* is at its bound",
    "ignore:The model may not describe",
    "ignore:The model is far from linear",
)


def ends(estimate):
    return estimate.lower, estimate.upper


def near(*expected, rel=5e-3):
    return approx(expected, rel=rel, abs=0, nan_ok=True)


def rise_at(ui, name, value):
    """Δ with a parameter held, by Sherpa's own fit. The session is put back."""
    source, least = ui.get_source(), ui.calc_stat()
    best = source.thawedpars
    ui.set_par(name, value, frozen=True)
    ui.fit()
    rise = ui.calc_stat() - least
    ui.thaw(name)
    source.thawedpars = best
    return rise


def conf(ui):
    ui.set_conf_opt("sigma", LEVEL**0.5), ui.set_conf_opt("parallel", False)
    ui.set_conf_opt("max_rstat", 100)
    ui.conf()
    found = ui.get_conf_results()
    offsets = np.array([found.parmins, found.parmaxes], dtype=float)
    return dict(zip(found.parnames, (found.parvals + offsets).T, strict=True))


@pytest.mark.parametrize(
    ("file", "emitter", "limit"),
    [
        ("3c273.pi", "xsbbody", 0.003707),
        ("9774.pi", "xsdiskbb", 0.000796),
        ("9774.pi", "xsbremss", 0.001801),
    ],
)
def test_a_column_that_presses_on_0_has_a_limit(session, xspec, pha, file, emitter, limit):
    steps.load(1, file, (0.5, 7)), session.subtract()
    session.set_source(f"xstbabs.gal * {emitter}.source")
    cg.best_fit()
    column = session.get_par("gal.nH")
    found = cg.intervals(of={"in cm^-2": lambda: 1e22 * column.val})
    assert ends(found["gal.nH"]) == near(np.nan, limit)
    assert ends(found["in cm^-2"]) == near(np.nan, 1e22 * limit)
    assert rise_at(session, "gal.nH", found["gal.nH"].upper) == approx(LEVEL, abs=0.02)


@pytest.mark.parametrize("bound", [{"max": 1.2}, {"min": 2.6}])
def test_a_slope_that_presses_hard_on_a_bound_has_its_other_end(session, bound):
    session.set_source("powlaw1d.pl")
    session.set_par("pl.gamma", *bound.values(), **bound)
    cg.best_fit()
    found = cg.intervals()["pl.gamma"]
    closed, open_ = ends(found) if "max" in bound else ends(found)[::-1]
    assert np.isnan(open_)
    assert rise_at(session, "pl.gamma", closed) == approx(LEVEL, abs=0.02)


def simulated(ui, model, shapes, counts):
    ui.unsubtract()
    ui.set_source(model)
    for each in shapes.items():
        ui.set_par(*each)
    steps.share_counts(counts, 1)
    steps.simulate(1, 0, 1, seed=1)
    cg.best_fit(search="none")


@pytest.mark.slow
@pytest.mark.parametrize("temperatures", [(0.18, 0.89), (0.89, 0.18)])
def test_two_blackbodies_each_have_the_interval_that_conf_gives(session, xspec, temperatures):
    shapes = {"gal.nH": 0.3} | dict(zip(("a.kT", "b.kT"), temperatures, strict=True))
    simulated(session, "xstbabs.gal * (xsbbodyrad.a + xsbbodyrad.b)", shapes, 5000)
    found = cg.intervals()
    for name, expected in conf(session).items():
        assert ends(found[name]) == approx(expected, abs=0.01 * np.ptp(expected))
        assert found[name].parts == (ends(found[name]),)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A minimum that is lower")
def test_components_that_can_trade_places_give_parts_in_every_output(
    session, xspec, folder, chigamma
):
    shapes = {"gal.nH": 0.3, "hot.kT": 0.5, "pl.PhoIndex": 1.8}
    simulated(session, "xstbabs.gal * (xsbremss.hot + xspowerlaw.pl)", shapes, 2000)
    counts = {"COUNTS": session.get_data().counts}
    edit("3c273.pi", columns=counts, drop=["STAT_ERR"], BACKFILE="none", POISSERR=True)
    model = "--model", "tbabs.gal*(bremss.hot+po.pl)", "--set", "kT=0.5", "--set", "PhoIndex=1.8"
    options = "fit", "3c273.pi", "--energy", "0.5:7", "--ungroup", *model, "--confidence", 90

    (record,) = chigamma(*options, "--json", "--table", "out.ecsv").records
    column, _, _, slope, _ = record["parameters"]
    (first, below), (above, last) = slope["parts"]
    assert (first, last) == (slope["lower"], slope["upper"])
    assert column["parts"] == [[column["lower"], column["upper"]]]
    assert "separate parts" not in (column["note"] or "")
    row = Table.read("out.ecsv")[0]
    assert json.loads(row["pl_PhoIndex_parts"]) == slope["parts"]
    assert not row["gal_nH_parts"]
    text = chigamma(*options).out
    assert f"{below:.5g}, or {above:.5g} to" in text
    assert text.count("separate parts") == 1

    # The session is in the valley of the lower slope. Its edge is the gap's lower end.
    assert rise_at(session, "pl.PhoIndex", below) + session.calc_stat() == approx(
        record["statval"] + LEVEL, abs=0.02
    )
    with pytest.warns(cg.ChiGammaWarning, match=r"hot.kT from 0.3\d+ to 6.*hot.kT a maximum of 3"):
        found = cg.intervals()
    assert np.ravel(found["pl.PhoIndex"].parts) == approx(np.ravel(slope["parts"]), rel=2e-3)
    assert repr(found).count("separate parts") == 1


@pytest.fixture
def linked(session):
    """An unsubtracted power law, whose slope is twice a free constant."""
    session.unsubtract()
    session.set_source("powlaw1d.pl")
    knob = session.create_model_component("const1d", "knob")
    knob.c0 = 0.5
    session.link("pl.gamma", 2 * knob.c0)
    return session


def test_a_linked_slope_that_presses_on_its_own_maximum(linked):
    linked.get_par("pl.gamma").max = 1.75
    assert cg.best_fit().succeeded
    assert linked.get_par("pl.gamma").val == 1.75
    assert ends(cg.intervals()["knob.c0"]) == near(1.718 / 2, np.nan, rel=5e-4)
    assert cg.calibrated_errors().at_bound == ("knob.c0",)


def test_a_linked_slope_near_its_own_maximum_has_errors_and_a_likelihood(linked):
    linked.get_par("pl.gamma").max = 1.9
    cg.best_fit()
    assert cg.calibrated_errors().errors == near(9.6e-6, 0.0574 / 2)
    function = cg.log_likelihood()
    assert function.bounds[1].tolist() == [-5, 0.95]
    assert -np.inf < function([1.8e-4, 0.96]) < -1e99
    assert 0.94 < cg.draws(niter=300, rng=0)[2][1].max() <= 0.95


@pytest.mark.slow
def test_ultranest_runs_where_a_linked_parameter_can_leave_its_limits(linked):
    from ultranest import ReactiveNestedSampler

    linked.get_par("pl.gamma").max = 1.9
    cg.best_fit()
    function = cg.log_likelihood()
    np.random.seed(0)  # noqa: NPY002 (it draws from NumPy's global generator)
    sampler = ReactiveNestedSampler(
        list(function.names), function, lambda cube: [1e-4, 0.5] + cube * [2e-4, 1], vectorized=True
    )
    found = sampler.run(min_num_live_points=200, show_status=False, viz_callback=None)["samples"]
    cut = (1.9 - 1.874) / 0.0574  # the mean of a Gaussian that is cut there
    mean = 1.874 - 0.0574 * np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi) / special.ndtr(cut)
    assert 2 * found[:, 1].mean() == approx(mean, abs=0.008)


@pytest.mark.parametrize("most", [3.0, 1.5], ids=["far", "pressed"])
def test_the_limit_of_a_parameter_that_is_linked_to_two(most):
    counts = [40, 50, 45, 70, 90, 85]
    data = Data1D("", [0, 0, 0, 1, 1, 1], counts)

    class Step(ArithmeticModel):
        def __init__(self):
            self.first = Parameter("step", "first", 1.0, 0, 100)
            self.second = Parameter("step", "second", 1.0, 0, most)
            super().__init__("step", (self.first, self.second))

        def calc(self, p, x, **_):
            return 50 * np.where(x, p[1], p[0])

    step, rise = Step(), Const1D("rise")
    rise.c0 = 0
    step.second = step.first + rise.c0
    fit = Fit(data, step, cg.Chi2Lambda())
    second = min(245 / 150, most)
    assert cg.best_fit(fit).parvals == approx((0.9, second - 0.9), rel=1e-3)
    errors = cg.calibrated_errors(fit)
    variance = (135 + 245 * (second < most)) / 150**2
    assert errors.errors == near(135**0.5 / 150, variance**0.5)
    assert errors.at_bound == (("step.second",) if second == most else ())

    def statistic(first, second):
        return 2 * (150 * (first + second) - 135 * np.log(first) - 245 * np.log(second))

    def excess(difference):
        bounds = 0.3, most - difference
        refit = optimize.minimize_scalar(lambda x: statistic(x, x + difference), bounds=bounds)
        return refit.fun - statistic(0.9, second) - LEVEL

    exact = [optimize.brentq(excess, second - 0.9, far) for far in (0.1, 1.15)]
    assert ends(cg.intervals(fit)["rise.c0"]) == approx(exact, abs=1e-3)


@pytest.mark.parametrize("least", [0, 0.1, 0.2])
def test_no_counts_give_the_poisson_limit_from_any_minimum_with_any_offset_or_sign(least):
    level = Const1D("level")
    level.c0.min = least
    fit = Fit(Data1D("", range(5), [0] * 5), level, cg.Chi2Lambda())
    cg.best_fit(fit)
    of = {"offset": lambda: level.c0.val + 0.001, "negative": lambda: 3 - level.c0.val}
    found = cg.intervals(fit, of=of)
    limit = least + NO_COUNTS / 5
    assert ends(found["level.c0"]) == near(np.nan, limit, rel=1e-3)
    assert ends(found["offset"]) == near(np.nan, limit + 0.001, rel=1e-3)
    assert ends(found["negative"]) == near(3 - limit, np.nan, rel=1e-3)


def test_an_amplitude_that_cannot_be_positive_gets_the_mirror_image_of_the_limit():
    level = Const1D("level")
    level.c0.set(val=-1, max=0)
    fit = Fit(Data1D("", range(5), [0] * 5), 0.1 - level, cg.Chi2Lambda())
    cg.best_fit(fit)
    assert ends(cg.intervals(fit)["level.c0"]) == near(-NO_COUNTS / 5, np.nan, rel=1e-3)


def test_the_limit_on_a_flux_with_a_frozen_second_component(session):
    session.unsubtract()
    session.get_data().counts[:] = 0
    session.set_source("powlaw1d.pl + powlaw1d.known")
    session.set_par("known.ampl", 1e-7), session.freeze("known", "pl.gamma")
    cg.best_fit()
    found = cg.flux(0.5, 7, percent=90)
    session.set_par("pl.ampl", steps.worth("pl.ampl", NO_COUNTS, 1))
    assert ends(found) == near(np.nan, session.calc_energy_flux(0.5, 7))


def test_the_width_of_an_absorption_line_has_the_limit_of_minus_that(session):
    session.unsubtract()
    session.set_source("powlaw1d.pl - normgauss1d.line")
    session.set_par("line.pos", 6.8, frozen=True), session.set_par("line.fwhm", 0.1, frozen=True)
    session.set_par("line.ampl", 0, min=0)
    cg.best_fit()

    def width():
        return session.eqwidth(session.get_model_component("pl"), session.get_source())

    found = cg.intervals(of={"width": width, "minus": lambda: -width()})
    assert ends(found["width"]) == near(-0.067, np.nan, rel=0.01)
    assert ends(found["minus"]) == near(np.nan, -found["width"].lower)


def two_lines(counts):
    """Two bins, with the means 1 + a and 1 + b."""
    lines = Gauss1D("a"), Gauss1D("b")
    for place, line in enumerate(lines):
        line.pos.set(val=place, frozen=True), line.fwhm.set(val=0.01, frozen=True)
        line.ampl.min = 0
    return Fit(Data1D("", [0, 1], counts), 1 + lines[0] + lines[1], cg.Chi2Lambda()), *lines


def test_no_far_bound_sets_the_limit_on_a_ratio():
    limits = []
    for most in (100, 1000):
        fit, a, b = two_lines([7, 1])
        ratio = Scale1D("ratio")
        ratio.c0.set(min=0, max=most)
        b.ampl = a.ampl * ratio.c0
        cg.best_fit(fit)
        limits.append(cg.intervals(fit)["ratio.c0"].upper)
    fit, a, b = two_lines([7, 1])
    cg.best_fit(fit)
    limits.append(cg.intervals(fit, of={"r": lambda: np.divide(b.ampl.val, a.ampl.val)})["r"].upper)
    assert 0.536 < limits[0] < 3
    assert limits == approx([limits[0]] * 3, rel=0.01)


def test_an_end_that_the_framework_does_not_confirm_has_failed():
    class Notched(ArithmeticModel):
        """Linear wherever a search for amplitudes looks, but for a notch near the upper end."""

        def __init__(self):
            self.height = Parameter("notched", "height", 100.0, 0)
            super().__init__("notched", (self.height,))

        def calc(self, p, x, **_):
            return np.full(len(x), 100.0 if 113 < p[0] < 119 else p[0])

    fit = Fit(Data1D("", [0], [100]), Notched(), cg.Chi2Lambda())
    with pytest.warns(cg.ChiGammaWarning, match="upper end of notched.height failed"):
        found = cg.intervals(fit)["notched.height"]
    assert "upper end failed" in found.note
    assert "lower end failed" not in found.note


def test_one_folded_model_for_two_data_sets(ui, pha):
    for identifier, channels in ((1, (40, 239)), (2, (240, 439))):
        ui.load_pha(identifier, str(pha / "9774.pi")), ui.ungroup(identifier)
        ui.set_analysis(identifier, "channel"), ui.notice_id(identifier, *channels)
        ui.set_analysis(identifier, "energy")
    folded = ui.get_response(1)(ui.create_model_component("powlaw1d", "pl"))
    ui.set_full_model(1, folded), ui.set_full_model(2, folded), ui.set_stat("chi2lambda")
    results = cg.best_fit()
    assert results.parvals[0] == approx(1.720, abs=1e-3)
    assert results.statval == approx(ui.calc_stat())


def test_a_function_that_reads_the_session_is_sampled_rightly_and_never_copied(session):
    power_law = session.create_model_component("powlaw1d", "pl")
    session.load_user_model(lambda p, *grid, **_: p[0] * power_law(*grid), "again")
    session.add_user_pars("again", ["share"], [1.0], parfrozen=[True])
    session.set_source("pl + again")
    cg.best_fit()
    with pytest.raises(ValueError, match=r"reads a parameter or a component from the session"):
        cg.log_likelihood()
    stats, _, params = cg.draws(niter=400, rng=0)
    assert params[0].std() == approx(0.059, rel=0.3)
    session.get_source().thawedpars = params[:, -1]
    assert stats[-1] == approx(session.calc_stat())


def test_a_table_of_values_on_the_responses_grid(session):
    steps.table_model("hump", 1)
    session.set_source("hump + powlaw1d.pl")
    results = cg.best_fit()
    session.get_source().thawedpars = np.array(results.parvals) * 1.1
    assert -2 * cg.log_likelihood()(results.parvals) == approx(results.statval)
    assert session.calc_stat() > results.statval + 1


def assert_holds_a_point_inside(ui, point):
    """The point is inside the region by Sherpa's statistic, so every interval must hold it."""
    found = cg.intervals()
    least = ui.calc_stat()
    ui.get_source().thawedpars = point
    assert ui.calc_stat() - least < LEVEL - 0.3
    for each, value in zip(found.values(), point, strict=True):
        assert any(not (value < lower or value > upper) for lower, upper in each.parts), each


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* is not constrained by the data")
def test_an_end_that_needs_another_shape_of_a_weak_component(session, xspec, pha):
    steps.load(1, "obs1.pi", (0.5, 7))
    session.set_source("xsbbodyrad.body + xsdiskbb.disk")
    session.set_par("body.kT", 0.567), session.set_par("disk.Tin", 0.754)
    steps.share_counts(195, 1), steps.simulate(1, 3, 1, seed=198641), session.subtract()
    cg.best_fit()
    assert_holds_a_point_inside(session, [0.5655, 0.01747, 0.5703, 0.001853])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:plain.gamma is not constrained by the data")
def test_an_end_where_a_broken_power_law_and_a_plain_one_have_traded_places(session, xspec, pha):
    steps.load(1, "source.pi", (0.5, 7))
    steps.thin(1, 152, seed=320324)
    session.set_source("xstbabs.gal * (xsbknpower.bent + powlaw1d.plain)")
    steps.bound("bent.BreakE", 0.5, 7)
    ratio = session.create_model_component("scale1d", "ratio")
    steps.bound("ratio.c0", 0, 1e4)
    session.link("plain.ampl", session.get_par("bent.norm") * ratio.c0)
    session.set_par("gal.nH", 1.44, frozen=True)
    session.get_source().thawedpars = [10, 1.305, 2.284, 0.005772, -0.164, 0.003766]
    cg.best_fit(search="none")
    # The break is at the lowest fitted energy, and only the plain power law is hard.
    assert_holds_a_point_inside(session, [-1.79, 0.5, 10, 13.4, 1.251, 2.643e-5])


@pytest.mark.slow
def test_an_edge_at_another_energy_is_found_though_it_hardly_turns_the_spectrum(session, xspec):
    session.unsubtract()
    session.set_source("xstbabs.gal * xsedge.step * xsbremss.gas")
    session.set_par("step.edgeE", 1.18, min=0.5, max=7)
    cg.best_fit()
    assert_holds_a_point_inside(session, [0, 2.342, 0.4083, 4.92, 0.0002327])


@pytest.mark.slow
def test_the_survey_scans_again_through_a_best_fit_that_has_moved(session, xspec, pha, xspec_files):
    """The first fit has an edge of no depth, so a scan of its energy there shows nothing."""
    steps.load(1, "obs1.pi", (0.5, 7))
    steps.xspec_table("mtable", "cover")
    session.set_source("cover * (xsdiskbb.hot + xsdiskbb.cool)")
    session.set_par("cover.nh", 3.85), session.set_par("cover.fract", 0.417)
    session.set_par("hot.Tin", 1.15), session.set_par("cool.Tin", 0.675)
    steps.share_counts(630, 1), steps.simulate(1, 630, 0.2, seed=674749), session.subtract()
    session.set_source("xstbabs.gal * xsedge.step * xspowerlaw.pl")
    session.set_par("step.edgeE", 0.705, min=0.5, max=7), session.set_par("step.MaxTau", 0.717)
    cg.best_fit()
    with pytest.warns(cg.ChiGammaWarning, match="A minimum that is lower by 5.0"):
        assert_holds_a_point_inside(session, [0.1882, 0.9698, 0.3784, 1.975, 3.891e-05])


def test_two_kinds_of_blackbody_can_exchange_their_temperatures(session, xspec):
    session.set_source("xsbbody.first + xsbbodyrad.second")
    session.set_par("first.kT", 0.27), session.set_par("second.kT", 1.1)
    cg.best_fit()
    found = cg.intervals()
    first, second = (np.ravel(found[name].parts) for name in ("first.kT", "second.kT"))
    assert first.size == 4
    assert first == approx(second, rel=0.01)
