import numpy as np
import pytest
from pytest import approx
from sherpa.astro.data import DataIMG
from sherpa.data import Data1D, Data1DInt, DataSimulFit
from sherpa.fit import Fit
from sherpa.models import Const1D, Const2D, SimulFitModel

import sherpa_chigamma as cg
from tests.helpers import FOUR

RESIDUALS = [-1, 1 / np.sqrt(2), 2 / np.sqrt(3), 5 / np.sqrt(6)]  # from a model of 1


def points(axes):
    return axes.containers[0].lines[0].get_xydata().T


@pytest.mark.parametrize(
    ("units", "label", "span"),
    [("energy", "keV", (0.5, 9)), ("wavelength", "Å", (1, 25)), ("channel", "Channel", (30, 600))],
)
def test_the_residuals_are_those_that_are_summed(quasar, units, label, span):
    quasar.set_analysis(units)
    _, bottom = cg.plot_residuals().axes
    x, residuals = points(bottom)
    assert residuals**2 == approx(quasar.calc_chisqr())
    assert label in bottom.get_xlabel()
    assert span[0] < x.min() < x.max() < span[1]


def test_each_data_set_gets_a_column_and_names_stay_text(ui):
    x = np.arange(4)
    sets = Data1D(r"$\oops$", x, FOUR), Data1DInt("b", x, x + 1, FOUR)
    models = SimulFitModel("", (Const1D(), Const1D()))
    figure = cg.plot_residuals(Fit(DataSimulFit("", sets), models, cg.Chi2Gamma()))
    figure.canvas.draw()  # a title that was read as mathematics would fail here
    assert figure.axes[0].get_title() == r"$\oops$"
    assert points(figure.axes[0])[1].tolist() == FOUR
    assert points(figure.axes[3]) == approx(np.array([x + 0.5, RESIDUALS]))


def test_an_image(ui):
    image = DataIMG("", [1, 2, 1, 2], [1, 1, 2, 2], FOUR, shape=(2, 2))
    figure = cg.plot_residuals(Fit(image, Const2D(), cg.Chi2Gamma()))
    assert figure.axes[4].collections[0].get_array().ravel().tolist() == approx(RESIDUALS)


@pytest.mark.filterwarnings("error:.*layout engine")
def test_sherpa_can_plot_afterwards(quasar):
    figure = cg.plot_residuals()
    quasar.plot_fit_resid()
    assert figure.axes[0].get_ylabel() == "Counts/sec/keV"


def test_sparse_bins_are_rebinned_for_display_alone(quasar):
    quasar.ungroup()
    quasar.notice(), quasar.notice(0.5, 7)
    before = cg.refine().statval
    top, bottom = cg.plot_residuals().axes
    assert "Rebinned for display" in top.get_legend().get_title().get_text()
    residuals = points(bottom)[1]
    assert 20 < residuals.size < 80
    assert np.abs(residuals).max() < 3.5
    assert residuals.std() == approx(1, abs=0.25)
    assert (top.get_xscale(), top.get_yscale()) == ("log", "log")
    assert quasar.calc_stat() == approx(before)


def test_negative_bins_stay_on_a_logarithmic_axis_as_limits(quasar):
    quasar.get_bkg().counts[300:340] += 20
    top, _ = cg.plot_residuals().axes
    assert top.get_yscale() == "log"
    assert sum(len(each.lines[0].get_xdata()) for each in top.containers) == 42
    assert r"$2\sigma$ limit" in top.containers[1].get_label()


def test_an_image_is_cropped_to_its_region(ui):
    y, x = np.mgrid[1:41, 1:41]
    image = DataIMG("", x.ravel(), y.ravel(), np.ones(1600), shape=(40, 40))
    image.notice(10, 14, 20, 29)
    axes = cg.plot_residuals(Fit(image, Const2D(), cg.Chi2Gamma())).axes[0]
    assert (*axes.get_xlim(), *axes.get_ylim()) == (9.5, 14.5, 19.5, 29.5)


def test_a_backgrounds_scale_is_rounded_in_the_legend(quasar):
    quasar.unsubtract(), quasar.set_bkg_source("powlaw1d.sky")
    labels = [each.get_label() for each in cg.plot_residuals().axes[0].lines]
    assert "0.134921 * powlaw1d.sky" in labels


def test_a_spectrum_is_shown_as_rates_with_each_additive_component(quasar):
    quasar.set_source("scale1d.c * (powlaw1d.pl + gauss1d.line)")
    line = quasar.get_model_component("line")
    line.pos, line.fwhm, line.ampl = 2, 1, 1e-5
    top = cg.plot_residuals().axes[0]
    curves = {each.get_label(): each.get_ydata() for each in top.lines}
    parts = [curves[f"scale1d.c * {name}"] for name in ("powlaw1d.pl", "gauss1d.line")]
    assert top.get_ylabel() == "Net counts / s / keV"
    assert curves["Model"] == approx(quasar.get_fit_plot().modelplot.y)
    assert sum(parts) == approx(curves["Model"])
    assert parts[1].max() > 1e-3


@pytest.mark.slow
def test_a_notebook_shows_the_plot_once(tmp_path, monkeypatch):
    from jupyter_client.manager import start_new_kernel

    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    start = """%matplotlib inline
import sherpa_chigamma as cg
from sherpa import data, fit, models
made = fit.Fit(data.Data1D("", [1, 2], [3, 4]), models.Const1D(), cg.Chi2Gamma())"""
    manager, client = start_new_kernel()
    pictures = []
    try:
        for cell in (start, "cg.plot_residuals(made)", "kept = cg.plot_residuals(made)", "kept"):
            shown = []
            client.execute_interactive(cell, output_hook=shown.append, timeout=120)
            pictures.append(sum("image/png" in each["content"].get("data", {}) for each in shown))
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert pictures == [0, 1, 1, 1]
