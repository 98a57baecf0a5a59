"""A printed number shows as many digits as its error calls for."""

import numpy as np
import pytest

import sherpa_chigamma as cg

DATE = 2459000.12345


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (
            cg.Estimate(DATE, 0.012, DATE - 0.02, DATE + 0.021, percent=90),
            "2459000.123 ± 0.012 (1σ); 2459000.103 to 2459000.144 (90%)",
        ),
        (cg.Estimate(DATE, upper=DATE + 0.5, percent=90), "2459000.12; < 2459000.62 (95% upper"),
        (cg.Estimate(6.404123456, 2e-5), "6.404123 ± 2e-05"),
        (cg.Estimate(1.23456789, 0.3), "1.2346 ± 0.3"),
        (cg.Estimate(0.0, upper=1.23456e-6, percent=90), "0; < 1.235e-06"),
    ],
)
def test_an_estimate(estimate, text):
    assert repr(estimate).startswith(text)


def test_parameter_errors():
    errors = cg.ParameterErrors(("mean",), (DATE,), (0.012,), np.array([[0.012**2]]), (), ())
    assert "2459000.123  ± 0.012" in repr(errors)
