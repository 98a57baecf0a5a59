"""What the figures of a fitter draw."""

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D, Const2D, Gaussian1D, Gaussian2D, Linear1D
from matplotlib import pyplot
from scipy import special

import sherpa_chigamma as cg

X = np.linspace(0, 10, 30)
COUNTS = np.random.default_rng(0).poisson(20 + Gaussian1D(40, 4, 1)(X))


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def deviates(counts, model):
    return np.sign(counts - model) * np.sqrt(2 * special.kl_div(counts, model))


def line(axes, label):
    (found,) = (each for each in axes.lines if each.get_label() == label)
    return found.get_ydata()


def test_a_curve_has_its_counts_its_components_its_residuals_and_its_unit():
    fitter = cg.PoissonFitter("lambda")
    start = Gaussian1D(30 * u.ct, 4 * u.s, 1 * u.s, name="$flare") + Const1D(20 * u.ct)
    fitted = fitter(start, X * u.s, COUNTS * u.ct)
    top, bottom = cg.plot_residuals(fitter).axes
    model = fitted(X * u.s).value
    assert top.containers[0][0].get_ydata() == pytest.approx(COUNTS)
    assert line(top, "Model") == pytest.approx(model)
    assert line(top, r"\$flare 0") == pytest.approx(model - fitted.amplitude_1.value)
    assert bottom.containers[0][0].get_ydata() == pytest.approx(deviates(COUNTS, model))
    assert bottom.get_xlabel() == "x (s)"


def test_rows_in_any_order_are_drawn_in_the_order_of_x():
    order = np.random.default_rng(0).permutation(X.size)
    fitter = cg.PoissonFitter("lambda")
    fitted = fitter(Gaussian1D(30, 4, 1) + Const1D(20), X[order], COUNTS[order])
    assert line(cg.plot_residuals(fitter).axes[0], "Model") == pytest.approx(fitted(X))


def test_an_image_has_its_residuals_and_a_hole_where_it_is_masked():
    y, x = np.indices((9, 12))
    counts = np.random.default_rng(0).poisson(20 + Gaussian2D(90, 7, 4, 2, 2)(x, y))
    mask = (x == 2) & (y == 3)
    fitter = cg.PoissonFitter("lambda")
    start = Gaussian2D(90, 7, 4, 2, 2, fixed={"theta": True}) + Const2D(20)
    model = fitter(start, x, y, np.ma.masked_array(counts, mask))(x, y)
    panels = [each for each in cg.plot_residuals(fitter).axes if each.get_aspect() == 1]
    for axes, right in zip(panels, (counts, model, deviates(counts, model)), strict=True):
        drawn = axes.collections[0].get_array().reshape(mask.shape)
        assert (drawn.mask == mask).all()
        assert drawn.data[~mask] == pytest.approx(right[~mask])


def test_a_joint_fit_has_a_column_for_each_data_set():
    fitter = cg.Chi2GammaFitter()
    fitted = fitter([Linear1D()] * 2, [X, X[:9]], [COUNTS, COUNTS[:9]], shared=["intercept"])
    first, _, second, _ = cg.plot_residuals(fitter).axes
    assert (first.get_title(), second.get_title()) == ("Data set 0", "Data set 1")
    assert line(second, "Model") == pytest.approx(fitted[1](X[:9]))


def test_a_contour_lies_at_the_level_for_two_parameters():
    fitter = cg.PoissonFitter("lambda")
    fitted = fitter(Linear1D(1, 20), X, COUNTS)
    (axes,) = cg.plot_region(fitted.slope, "intercept", fitter, percent=90).axes
    slopes, intercepts = axes.collections[-1].get_paths()[0].vertices.T
    models = np.outer(slopes, X) + intercepts[:, None]
    rises = 2 * special.kl_div(COUNTS, models).sum(axis=1) - fitter.fit_info.statval
    assert rises == pytest.approx(4.605, abs=0.15)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Slope", "Intercept")
