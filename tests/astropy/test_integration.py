import numpy as np
import pytest
from astropy.modeling import custom_model, models
from pytest import approx
from scipy import integrate

import sherpa_chigamma as cg
from sherpa_chigamma.astropy.integration import BinIntegral
from tests.helpers import EDGES, paper_means

LOWER, UPPER = np.arange(1.0, 7), np.arange(2.0, 8)


@custom_model
def own_line(x, height=50.0, centre=3.3, spread=0.1 / 2.355):
    return 1 + height * np.exp(-0.5 * ((x - centre) / spread) ** 2)


def by_quad(model, lower=LOWER, upper=UPPER):
    options = {"points": [3.25, 3.3, 3.35], "epsabs": 0, "epsrel": 1e-10, "limit": 200}
    return [integrate.quad(model, a, b, **options)[0] for a, b in zip(lower, upper, strict=True)]


@pytest.mark.parametrize(
    "model",
    [
        *(models.PowerLaw1D(3, 2, alpha) for alpha in (-2, 1, 1 + 1e-12, 2.5)),
        models.Gaussian1D(50, 3.3, 0.1 / 2.355) + models.Const1D(1e-3),
        models.Gaussian1D(5, 3.3, 0.5),
        models.Lorentz1D(5, 3.3, 0.1) - models.Box1D(2, 3.3, 0.1),
        models.Const1D(3) * models.Gaussian1D(5, 3.3, 1) * models.Const1D(2),
        (models.Gaussian1D(50, 3.3, 0.1) + models.Const1D(1)) * models.PowerLaw1D(1, 1, 2),
        models.Shift(1) | models.ExponentialCutoffPowerLaw1D(5, 1, 2, 3),
        own_line(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_integrals_against_adaptive_quadrature(model):
    integral = BinIntegral(model, LOWER, UPPER)
    assert integral.sharpen(model.parameters)[1]
    assert integral(model.parameters) == approx(by_quad(model), rel=1e-6, abs=0)


@pytest.mark.parametrize("alpha", [0, 1, 2.3])
def test_the_counts_model_is_the_integrated_stock_power_law(alpha):
    expected = by_quad(models.PowerLaw1D(3, 1, alpha))
    model = cg.PowerLawCounts1D(sum(expected), alpha)
    assert model(np.arange(1, 8)) == approx(expected)
    assert model((LOWER, UPPER)) == approx(expected)


@pytest.mark.parametrize("method", ["trf", "linear"])
def test_a_polynomial_is_recovered_from_its_integrals(method):
    truth = models.Polynomial1D(2, c0=30, c1=2, c2=3)
    counts = np.rint(by_quad(truth)) - 1  # so that the shifted counts are the integrals
    fitted = cg.Chi2GammaFitter(method)(
        models.Polynomial1D(2), np.arange(1, 8), counts, binned=True
    )
    assert fitted.parameters == approx(truth.parameters, rel=1e-5)


def test_the_rule_sharpens_as_a_line_narrows():
    truth = own_line(1e7, 3.97)
    counts = np.rint(by_quad(truth, np.linspace(3.5, 4.5, 3)[:-1], np.linspace(3.5, 4.5, 3)[1:]))
    start = own_line(1e6, 3.97, 0.3, fixed={"centre": True})
    fitted = cg.Chi2GammaFitter()(start, [3.5, 4, 4.5], counts - 1, binned=True)
    assert np.abs(fitted.parameters) == approx(truth.parameters, rel=1e-4)


@pytest.mark.parametrize("form", ["pair", "columns", "falling"])
def test_forms_of_edges(form):
    keep = np.arange(15) % 4 != 1 if form != "falling" else slice(None, None, -1)
    lower, upper, counts = EDGES[:-1][keep], EDGES[1:][keep], np.rint(paper_means(1e9))[keep]
    x = {"pair": (lower, upper), "columns": np.column_stack([lower, upper]), "falling": EDGES[::-1]}
    model = models.PowerLaw1D(1e8, 1, 1, fixed={"x_0": True})
    assert cg.Chi2GammaFitter()(model, x[form], counts, binned=True).alpha == approx(2, abs=1e-6)


@pytest.mark.parametrize(
    "sharp",
    [
        models.Gaussian1D(1e7, 3.3, 1e-7) * models.Linear1D(0, 1),
        custom_model(lambda x, edge=3.3: 5.0 * (x > edge))(),
    ],
    ids=["a line between all the nodes", "a step"],
)
def test_what_cannot_be_integrated_warns(sharp):
    for name in sharp.param_names:
        getattr(sharp, name).fixed = True
    with pytest.warns(cg.ChiGammaWarning, match="could not be integrated"):
        cg.Chi2GammaFitter()(sharp + models.Const1D(), np.arange(1, 8), [9] * 6, binned=True)


@pytest.mark.parametrize(
    ("edges", "message"),
    [([1, 3, 2], "bin 1"), ([1, np.nan, 3], "finite"), ([0, 1, 2], "positive"), ([1], "shape")],
)
def test_bad_edges(edges, message):
    with pytest.raises(ValueError, match=message):
        cg.PowerLawCounts1D()(edges)


@pytest.mark.parametrize("tau", [-1e-5, -3.0, 3.0, 1e12])
def test_an_exponential_is_exact_however_steep(tau):
    edges = np.array([0.0, 0.3, 0.6, 2.0])
    ours = BinIntegral(models.Exponential1D(), edges[:-1], edges[1:])(np.array([5.0, tau]))
    assert ours == approx(np.diff(5 * tau * np.expm1(edges / tau)), rel=1e-12)
