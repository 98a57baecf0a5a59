"""Figures in the user's axes, style and words."""

import numpy as np
import pytest
from astropy.modeling.models import Const1D, Const2D, Gaussian1D
from matplotlib import pyplot
from matplotlib.colors import to_hex
from pytest import approx

import sherpa_chigamma as cg
from harness.pictures import band_of

X = np.arange(60.0)
STYLE = {"axes.prop_cycle": pyplot.cycler(color=["#008000", "#800080"]), "lines.linewidth": 4}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def fitted(session):
    session.set_source("powlaw1d.pl")
    cg.best_fit()
    return session


@pytest.fixture(scope="module")
def flare():
    fitter = cg.PoissonFitter("lambda")
    model = Gaussian1D(20, 30, 4) + Const1D(8)
    fitter(model, X, np.random.default_rng(0).poisson(model(X)))
    return fitter


def line(axes, label):
    (found,) = (each for each in axes.lines if each.get_label() == label)
    return found


@pytest.mark.parametrize(
    "plot",
    [
        cg.plot_residuals,
        cg.plot_unfolded,
        lambda **options: cg.plot_region("pl.gamma", "pl.ampl", **options),
    ],
)
def test_the_users_axes_get_no_title_or_remark_and_keep_their_figure(fitted, plot):
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(5, 2))
    before = pyplot.get_fignums()
    assert plot(ax=right) is figure
    assert (pyplot.get_fignums(), figure.get_size_inches().tolist()) == (before, [5, 2])
    assert (bool(right.lines), bool(left.lines), figure.legends) == (True, False, [])
    assert not any(each.get_title() for each in figure.axes)
    assert not right.get_legend().get_title().get_text()
    with pytest.raises(TypeError, match="ax must be"):
        plot(ax=figure)


@pytest.mark.parametrize("plot", [cg.plot_residuals, cg.plot_unfolded])
def test_a_figure_follows_the_style_and_takes_labels(fitted, plot):
    with pyplot.rc_context(STYLE | {"figure.figsize": (3.4, 3), "text.color": "#0000ff"}):
        figure = plot(labels={"model": "Costs $5", "y": "$F_E$"})
    axes = figure.axes[0]
    model = line(axes, r"Costs \$5")
    assert (to_hex(model.get_color()), model.get_linewidth()) == ("#008000", 4)
    assert to_hex(axes.containers[0][0].get_color()) == "#0000ff"
    assert (figure.get_figwidth(), axes.get_ylabel()) == (3.4, "$F_E$")


def test_contours_have_the_tables_symbols_and_keep_off_the_frame(absorbed):
    (axes,) = cg.plot_region("gal.nH", "pl.gamma").axes
    assert axes.get_xlabel() == r"$N_\mathrm{H}$ ($10^{22}\,\mathrm{cm}^{-2}$)"
    assert axes.get_ylabel() == r"$\Gamma$"
    outer = axes.collections[0].get_paths()[0].vertices
    assert outer[:, 0].min() == 0  # the bound
    shares = axes.transLimits.transform(outer)
    assert [*shares.min(axis=0), *shares.max(axis=0)] == approx([0.05, 0.05, 0.95, 0.95], abs=0.02)


@pytest.mark.parametrize("analysis", ["energy", "wavelength"])
def test_a_folded_model_steps_at_the_edges_of_its_bins_and_the_axes_fit(quasar, analysis):
    quasar.set_analysis(analysis)
    top, theirs = cg.plot_residuals().axes[0], quasar.get_model_plot()
    model = line(top, "Model")
    edges = np.union1d(theirs.xlo, theirs.xhi)
    assert model.get_drawstyle() == "steps-post"
    assert np.abs(model.get_xdata()[:, None] / edges - 1).min(axis=1).max() < 1e-6
    drawn = np.concatenate(
        [each.get_xdata() for each in top.lines if "steps" in each.get_drawstyle()]
    )
    assert top.get_xlim() == approx((drawn.min(), drawn.max()))
    heights = top.containers[0][0].get_ydata()
    assert (
        heights.min() / 3
        < top.get_ylim()[0]
        < heights.max()
        < top.get_ylim()[1]
        < 3 * heights.max()
    )


def test_the_spectra_of_a_joint_fit_differ_in_more_than_colour(fitted):
    fitted.copy_data(1, 2), fitted.set_source(2, "powlaw1d.pl")
    _, (top, bottom) = pyplot.subplots(2)
    cg.plot_residuals(ax=(top, bottom))
    for axes in (top, bottom, cg.plot_unfolded(percent=None).axes[0]):
        assert {each[0].get_marker() for each in axes.containers} - {"v"} == {"o", "s"}
    assert {"-", "--"} <= {each.get_linestyle() for each in top.lines}


@pytest.mark.slow
def test_the_band_of_a_curve_is_its_interval_at_each_point(flare):
    places = [3.0, 24.0, 29.0, 33.0, 41.0]
    theirs = flare.intervals(90, of={str(x): lambda m, x=x: m(x) for x in places})
    figure = cg.plot_residuals(flare, percent=90)
    for ends, x in zip(band_of(figure, places).T, places, strict=True):
        each = theirs[str(x)]
        assert ends == approx((each.lower, each.upper), abs=0.03 * (each.upper - each.lower))


def test_the_band_of_a_rebinned_spectrum_scales_with_a_lone_normalisation(fitted):
    fitted.freeze("pl.gamma")
    theirs = cg.intervals(percent=68)["pl.ampl"]
    figure = cg.plot_residuals(percent=68)
    model = line(figure.axes[0], "Model").get_ydata()
    (band,) = (each for each in figure.axes[0].collections if "band" in each.get_label())
    heights = band.get_paths()[0].vertices[:, 1]
    assert heights.max() / model.max() == approx(theirs.upper / theirs.value, rel=1e-3)
    assert heights.min() / model.min() == approx(theirs.lower / theirs.value, rel=1e-3)


def test_components_can_be_named_or_left_out(flare):
    axes = cg.plot_residuals(flare, labels={"Gaussian1D": "Flare"}).axes[0]
    assert line(axes, "Flare").get_ydata().max() == approx(20, rel=0.25)
    legend = cg.plot_residuals(flare, components=False).axes[0].get_legend()
    assert [each.get_text() for each in legend.get_texts()] == ["Model", "Data"]


def test_sparse_pixels_are_pooled_and_every_tick_label_is_inside_the_figure():
    y, x = np.indices((37, 40))
    counts, fitter = np.random.default_rng(0).poisson(0.3, x.shape), cg.PoissonFitter("lambda")
    fitter(Const2D(1), x, y, counts)
    figure = cg.plot_residuals(fitter)
    drawn = figure.axes[0].collections[0].get_array().reshape(10, 10)
    assert (drawn.sum(), drawn[1, 2]) == (counts.sum(), counts[4:8, 8:12].sum())
    assert figure.axes[0].get_xlim() == (-0.5, 39.5)
    for axes in figure.axes:
        assert figure.bbox.padded(1).contains(*axes.get_tightbbox().min)
    with pytest.raises(ValueError, match="A band is for a curve"):
        cg.plot_residuals(fitter, percent=68)
