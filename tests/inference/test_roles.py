"""A parameter's role is found by what it does, and not by its name."""

import numpy as np
import pytest
from astropy.modeling import models

from sherpa_chigamma.inference.roles import roles_of


def named_roles(model):
    found = roles_of(
        lambda values, points: model.evaluate(*points, *values), model.parameters, model.n_inputs
    )
    return [" ".join(model.param_names[k] for k in each) for each in found[:3]]


@pytest.mark.parametrize(
    ("model", "amplitudes", "places", "scales"),
    [
        (models.Gaussian1D(), "amplitude", "mean", "stddev"),
        (models.Gaussian1D(3e4, 6563, 1e-3), "amplitude", "mean", "stddev"),
        (models.Lorentz1D(), "amplitude", "x_0", "fwhm"),
        (models.Moffat1D(), "amplitude", "x_0", "gamma"),
        (models.Box1D(), "amplitude", "x_0", "width"),
        (models.Voigt1D(), "amplitude_L", "x_0", "fwhm_L fwhm_G"),
        (models.Exponential1D(), "amplitude", "", "tau"),
        (models.PowerLaw1D(1, 2, 2), "amplitude", "", ""),  # whose x_0 is no place
        (models.Gaussian2D(), "amplitude", "x_mean y_mean", "x_stddev y_stddev"),
        (models.Moffat2D(), "amplitude", "x_0 y_0", "gamma"),
    ],
    ids=lambda each: type(each).__name__,
)
def test_astropys_models(model, amplitudes, places, scales):
    assert named_roles(model) == [amplitudes, places, scales]


def test_a_function_that_needs_its_own_grid_has_no_roles():
    table = np.arange(1000.0)
    roles = roles_of(lambda values, points: values[0] * table + points[0], np.ones(2), 1)
    assert not any(roles)
