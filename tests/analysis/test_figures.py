"""What a paper shows: the unfolded spectrum, the contours, and the command's files."""

import shutil

import numpy as np
import pytest
from matplotlib.path import Path
from pytest import approx
from scipy import optimize

import sherpa_chigamma as cg
from harness import steps
from harness.pictures import band_of
from sherpa_chigamma.sherpa.prediction import model_function
from sherpa_chigamma.sherpa.solution import terms_of

pytestmark = pytest.mark.filterwarnings("ignore:.* is at its bound", "ignore:The model is far from")
LEVELS = 9.2103, 4.6052, 2.2789  # of χ² with two degrees of freedom, for 99%, 90% and 68%


def points_of(figure):
    (data,) = (each for each in figure.axes[0].containers if each.get_label() == "Data")
    return data.lines[0].get_data()


def curve_of(figure, label):
    return next(each for each in figure.axes[0].lines if each.get_label() == label).get_data()


def regions_of(figure):
    """The filled part of each contour, from the outermost."""
    return [each.get_paths()[0] for each in figure.axes[0].collections if each.filled]


def holds(region, point):
    return sum(Path(each).contains_point(point) for each in region.to_polygons()) % 2 == 1


@pytest.mark.parametrize(("power", "analysis"), [(2, "energy"), (0, "energy"), (2, "wavelength")])
def test_the_points_of_a_spectrum_with_no_noise_lie_on_its_model(session, xspec, power, analysis):
    session.unsubtract(), session.set_analysis(analysis)
    session.set_source("xspowerlaw.pl + xsbbodyrad.bb")
    session.get_source().thawedpars = [1.5, 1.0, 0.5, 2000]
    session.get_data().counts = np.rint(session.get_data().eval_model(session.get_model()))
    figure = cg.plot_unfolded(power=power, percent=None)

    def parts(energy):
        blackbody = 2000 * 1.0344e-3 * energy**2 / np.expm1(energy / 0.5)
        return energy**power * np.array([energy**-1.5, blackbody])

    energy, values = points_of(figure)
    assert energy.size > 40
    assert values == approx(parts(energy).sum(axis=0), rel=5e-3)
    for k, label in enumerate(["xspowerlaw.pl", "xsbbodyrad.bb"]):
        energy, values = curve_of(figure, label)
        assert values == approx(parts(energy)[k], rel=5e-3)


def test_points_follow_the_counts_and_not_the_model(absorbed):
    before = points_of(cg.plot_unfolded(percent=None))
    absorbed.get_data().counts *= 2
    absorbed.get_bkg().counts *= 2
    after = points_of(cg.plot_unfolded(percent=None))
    assert np.median(after[1]) == approx(2 * np.median(before[1]), rel=0.05)


@pytest.mark.parametrize("stat", ["chi2lambda", "chi2gamma"])
def test_the_band_is_the_interval_at_each_energy(absorbed, stat):
    source, energies = absorbed.get_source(), (0.605, 1.505, 6.505)
    of = {str(e): lambda e=e: e**2 * source([e - 0.005], [e + 0.005])[0] / 0.01 for e in energies}
    expected = cg.intervals(percent=68, of=of)
    absorbed.set_stat(stat)
    best = cg.best_fit().parvals
    band = band_of(cg.plot_unfolded(), energies)
    for ends, name in zip(band.T, of, strict=True):
        each = expected[name]
        assert ends == approx((each.lower, each.upper), abs=0.03 * (each.upper - each.lower))
    assert tuple(source.thawedpars) == best


@pytest.mark.filterwarnings("ignore:.* is not constrained")
def test_no_counts_give_the_poisson_limit(session):
    session.unsubtract(), session.set_source("powlaw1d.pl")
    session.get_data().counts[:] = 0
    session.set_par("pl.gamma", 2, frozen=True)
    cg.best_fit()
    figure = cg.plot_unfolded(percent=90)
    session.set_par("pl.ampl", 1)
    for_one_count = 1 / session.get_data().eval_model_to_fit(session.get_model()).sum()
    assert band_of(figure, [1, 5])[1] == approx(2.996 * for_one_count, rel=0.02)
    (limits,) = figure.axes[0].containers
    assert (1 / limits.lines[0].get_ydata()).sum() == approx(1 / 2.996 / for_one_count, rel=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The contours are about a minimum")
@pytest.mark.parametrize("is_subtracted", [False, True])
def test_the_contours_of_a_faint_source_agree_with_a_grid(ui, xspec, pha, is_subtracted):
    steps.new_session(), steps.load(1, "obs4.pi", (0.5, 7))
    ui.get_data().subtracted = is_subtracted
    ui.set_source("xstbabs.gal * xspowerlaw.pl")
    cg.best_fit()
    regions = regions_of(cg.plot_region("gal.nH", "pl.PhoIndex"))
    fit = ui._session._get_fit(None)[1]
    terms, predict = terms_of(fit), model_function(fit)

    def least(column, slope):
        shape = predict(np.array([column, slope, 1.0]))
        along = optimize.minimize_scalar(
            lambda counts: terms.statval(counts * shape / shape.sum()), bounds=(0, 200)
        )
        return along.fun

    columns = np.geomspace(0.02, 300 if is_subtracted else 2, 24)
    nodes = [(column, slope) for column in columns for slope in np.linspace(-2.9, 9.9, 24)]
    statistics = np.array([least(*each) for each in nodes])
    sigmas = np.sqrt(statistics - min(statistics.min(), ui.calc_stat()))
    for region, level in zip(regions, np.sqrt(LEVELS), strict=True):
        drawn = np.array([holds(region, each) for each in nodes])
        assert (sigmas < level - 0.1).sum() > 10
        assert drawn[sigmas < level - 0.1].all()
        assert not drawn[sigmas > level + 0.1].any()


def test_the_contours_close_around_a_fit_that_is_at_a_bound(ui, xspec, pha):
    steps.new_session(), steps.load(1, "9774.pi", (0.5, 7)), ui.subtract()
    ui.set_source("xstbabs.gal * powlaw1d.pl")
    assert cg.best_fit().parvals[0] == 0
    least, regions = ui.calc_stat(), regions_of(cg.plot_region("gal.nH", "pl.gamma"))
    ui.freeze("gal.nH", "pl.gamma")
    for region, level in zip(regions, LEVELS, strict=True):
        for column, slope in region.vertices[region.vertices.argmax(axis=0)]:
            ui.set_par("gal.nH", column), ui.set_par("pl.gamma", slope), ui.fit()
            assert ui.calc_stat() - least == approx(level, abs=0.15)


def test_contours_of_two_amplitudes_are_the_ellipse_of_a_bright_source(session):
    session.unsubtract(), session.set_source("powlaw1d.a + powlaw1d.b")
    session.set_par("a.gamma", 1, frozen=True), session.set_par("b.gamma", 1.5, frozen=True)
    session.get_data().counts = np.rint(session.get_data().eval_model(session.get_model()))
    results = cg.best_fit()
    (region,) = regions_of(cg.plot_region("a.ampl", "b.ampl", percent=90))
    offsets = region.vertices - results.parvals
    deltas = np.einsum("ij,jk,ik->i", offsets, np.linalg.inv(results.covar), offsets)
    assert np.sqrt(deltas) == approx(np.sqrt(LEVELS[1]), abs=0.1)


@pytest.mark.filterwarnings("ignore:The model may not describe")
def test_both_parts_of_a_region_are_drawn(session, xspec):
    session.set_source("xsbbody.first + xsbbodyrad.second")
    cg.best_fit()
    cool, hot = sorted(session.get_source().thawedpars[::2])
    (region,) = regions_of(cg.plot_region("first.kT", "second.kT", percent=90))
    assert holds(region, (cool, hot))
    assert holds(region, (hot, cool))
    assert not holds(region, ((cool + hot) / 2,) * 2)


def test_what_cannot_be_drawn(quasar):
    with pytest.raises(ValueError, match="Contours need χ²_λ"):
        cg.plot_region("pl.gamma", "pl.ampl")
    quasar.set_stat("chi2lambda")
    for names, cause in ((("pl.gamma",) * 2, "both pl.gamma"), (("pl.ref", "pl.ampl"), "frozen")):
        with pytest.raises(ValueError, match=cause):
            cg.plot_region(*names)
    with pytest.raises(ValueError, match="power must be"):
        cg.plot_unfolded(power="2")


@pytest.mark.parametrize("plot", [cg.plot_residuals, cg.plot_unfolded])
def test_no_legend_covers_a_panel_or_leaves_the_figure(absorbed, plot):
    figure = plot()
    panel = figure.axes[0]
    legend = panel.get_legend().get_window_extent()
    assert panel.get_window_extent().y1 <= legend.y0 < legend.y1 <= figure.bbox.y1
    assert not (panel.get_title() and legend.overlaps(panel.title.get_window_extent()))


def test_residuals_have_error_bars_of_one(quasar):
    (residuals,) = cg.plot_residuals().axes[1].containers
    assert np.ptp(residuals.lines[2][1].get_segments(), axis=1)[:, 1] == approx(2)


@pytest.mark.slow
def test_the_command_writes_each_rows_figures_and_replaces_only_its_own(
    folder, chigamma, refusal, figures
):
    names = ["$a_$ b.pi", "..ü.pi", "gone.pi"]
    for name in names[:2]:
        shutil.copyfile("3c273.pi", name)
    options = "fit", *names, "--energy", "0.5:7", "--figures", "new/figures", "--jobs", 1, "--json"
    first, second, failed = chigamma(*options, "--confidence", 90).records
    kinds = "counts", "unfolded", "region"
    assert first["figures"] == [f"0001-a_-b-pi-{kind}.png" for kind in kinds]
    assert second["figures"] == [f"0002-pi-{kind}.png" for kind in kinds]
    assert (first["warnings"], "figures" in failed) == ([], False)
    counts, unfolded, region = (each.axes[0] for each in figures[:3])
    assert ("count" in counts.get_ylabel().lower(), "E^" in unfolded.get_ylabel()) == (True, True)
    best = [each["value"] for each in first["parameters"]]
    assert any(each.get_xydata().tolist() == [approx(best)] for each in region.lines)
    written = sorted((folder / "new/figures").iterdir())
    assert [each.name for each in written] == sorted(first["figures"] + second["figures"])

    assert chigamma(*options).records[0]["figures"] == first["figures"][:2]
    assert not list((folder / "new/figures").glob("*region*"))  # those are of the earlier fit
    written[0].write_bytes(b"a drawing of the user's")
    assert "no figure of ours" in refusal(*options)
    assert written[0].read_bytes() == b"a drawing of the user's"
