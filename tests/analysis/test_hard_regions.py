"""Regions with far parts that are easily missed. Sherpa's statistic shows a point in each."""

import pytest

import sherpa_chigamma as cg
from harness import steps

LEVEL = 2.7055

pytestmark = [
    pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning"),
    pytest.mark.usefixtures("xspec", "pha"),
]


def set_up(ui, source, values):
    ui.set_source(source)
    for each in values.items():
        ui.set_par(*each)


def assert_reaches(ui, names, point):
    """The intervals of these parameters hold a point that is inside the region."""
    found = cg.intervals(only=names)
    least = ui.calc_stat()
    ui.get_source().thawedpars = point
    assert ui.calc_stat() - least < LEVEL
    for name, each in found.items():
        value = ui.get_par(name).val
        assert any(not (value < lower or value > upper) for lower, upper in each.parts), each


@pytest.mark.slow
def test_two_temperatures_on_a_strong_background(session):
    steps.load(1, "3c273.pi", (0.5, 7))
    model = "xstbabs.{0}gal * (xsbremss.{0}a + xsbremss.{0}b)"
    set_up(session, model.format("t"), {"tgal.nH": 0.662, "ta.kT": 1.03, "tb.kT": 0.369})
    steps.share_counts(1030, 1), steps.simulate(1, 1030, 0.2, seed=324028), session.subtract()
    session.set_source(model.format(""))
    steps.bound("gal.nH", high=1.35), steps.bound("a.norm", low=steps.worth("a.norm", 2.25, 1))
    cg.best_fit()
    assert_reaches(session, ["a.norm"], [0.549695, 0.4846, 0.0034537, 0.839356, 0.00207738])


@pytest.mark.slow
def test_a_plasma_behind_an_edge_on_few_counts(session, xspec_files):
    steps.load(1, "obs4.pi", (0.5, 7))
    steps.plasma("xsmekal", "tgas"), steps.plasma("xsmekal", "gas")
    truth = {"tgal.nH": 0.162, "tstep.edgeE": 1.95, "tstep.MaxTau": 0.35, "tgas.kT": 0.886}
    set_up(session, "xstbabs.tgal * xsedge.tstep * tgas", truth)
    steps.share_counts(39.1, 1), steps.simulate(1, 3, 1, seed=555534), session.subtract()
    set_up(session, "xstbabs.gal * xsedge.step * gas", {"step.edgeE": 1.95, "step.MaxTau": 0.35})
    steps.bound("step.edgeE", 0.5, 7)
    cg.best_fit(search="all")
    assert_reaches(
        session, ["gal.nH", "gas.norm"], [2.158523, 1.074357, 3.75, 0.1345019, 0.1066146]
    )


@pytest.mark.slow
def test_a_users_component_that_can_take_over_from_the_one_that_it_echoes(session):
    steps.load(1, "3c273.pi", (0.5, 7))
    session.create_model_component("xscutoffpl", "cut"), steps.echo_model("echo", "cut")
    set_up(session, "cut + echo", {"cut.PhoIndex": 0.505, "cut.HighECut": 1.68, "echo.tilt": 0.596})
    steps.share_counts(537, 1)
    cg.best_fit()
    assert_reaches(session, ["echo.tilt"], [-3, 23.298444, 1.190465e-8, 4.883413, 16471.32])


@pytest.mark.slow
def test_an_absorption_line_on_few_counts(session):
    steps.load(1, "3c273.pi", (0.5, 7)), steps.thin(1, 47.8, seed=271159), session.subtract()
    start = {"gal.nH": 0.0507, "body.kT": 1.67, "line.LineE": 1.96, "line.Sigma": 0.07}
    set_up(session, "xstbabs.gal * (xsbbodyrad.body - xsgaussian.line)", start)
    session.freeze("line.Sigma"), steps.bound("line.LineE", 0.5, 7), steps.share_counts(47.8, 1)
    cg.best_fit(search="all")
    assert_reaches(session, ["line.LineE"], [0, 0.769092, 0.230504, 4.06698, 4.09814e-6])


@pytest.mark.slow
def test_an_end_where_a_table_carries_the_continuum_and_the_column_follows(ui):
    steps.new_session()
    steps.load(1, "target_sr.pha", (0.5, 7))
    steps.subtract(1)
    steps.xspec_table("etable", "dust"), steps.xspec_table("atable", "gas")
    ui.set_source("dust * (gas + xspowerlaw.steep)")
    steps.bound("steep.PhoIndex", low=1.66)
    cg.best_fit()
    assert_reaches(ui, "steep.PhoIndex", [0.1395, 2.356, 6.856e-05, 4.2, 0.000114])


@pytest.mark.slow
def test_an_end_that_rests_on_the_rounding_of_a_covering_fraction_is_not_closed(session):
    """As the fraction goes to 1 behind a thick column, the normalisation grows without limit."""
    steps.load(1, "s0_mar24_bin.pha", (0.5, 7)), steps.xspec_table("mtable", "cover")
    set_up(
        session, "cover * powlaw1d.pl", {"cover.nh": 2.66, "cover.fract": 0.67, "pl.gamma": 2.19}
    )
    steps.share_counts(25, 1), steps.simulate(1, 3, 1, seed=43062), session.subtract()
    steps.bound("pl.gamma", high=1.11)
    cg.best_fit()
    with pytest.warns(cg.ChiGammaWarning, match="upper end.* failed"):
        cg.intervals(only="pl.ampl")


@pytest.mark.slow
def test_a_line_that_takes_the_model_below_zero_on_a_response_with_negative_elements(session):
    steps.load(1, "pn_pi_src_bin10.ds", (0.5, 7))
    truth = {"gal.nH": 1.95, "pl.gamma": 1.99, "line.LineE": 3.61, "line.Sigma": 0.0496}
    set_up(session, "xstbabs.gal * (powlaw1d.pl - xsgaussian.line)", truth)
    session.freeze("line.Sigma"), steps.bound("line.LineE", 0.5, 7)
    steps.share_counts(2900, 1), steps.simulate(1, 0, 1, seed=391564)
    cg.best_fit()
    found = cg.intervals(only="line.norm")["line.norm"]
    assert session.get_data().eval_model_to_fit(session.get_model()).min() < -1

    session.set_stat("cstat"), session.set_method("neldermead")
    ours = session.calc_stat()
    session.fit()
    least = session.calc_stat()
    assert ours == pytest.approx(least, abs=0.02)
    for end in (found.lower, found.upper):
        session.set_par("line.norm", end, frozen=True), session.fit()
        assert session.calc_stat() - least == pytest.approx(LEVEL, abs=0.1)


@pytest.mark.slow
def test_an_amplitude_that_a_factor_makes_up_for_has_no_end(session):
    """The gas can be too cool to be seen, and its normalisation then only scales the body's."""
    steps.load(1, "pn_pi_src_bin10.ds", (0.5, 7))
    model = "xstbabs.gal * (xsbremss.gas + xsbbody.body)"
    set_up(session, model, {"gal.nH": 0.108, "gas.kT": 1.07, "body.kT": 0.244})
    steps.share_counts(112, 1), steps.simulate(1, 0, 1, seed=444227)
    ratio = session.create_model_component("scale1d", "ratio")
    steps.bound("ratio.c0", 0, 1e4)
    session.link("body.norm", session.get_par("gas.norm") * ratio.c0)
    cg.best_fit()
    assert_reaches(session, ["gas.norm"], [0.026, 1e-4, 1.0, 0.2895, 3.48e-7])
