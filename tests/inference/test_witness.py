import numpy as np
import pytest
from astropy.modeling.models import custom_model

import sherpa_chigamma as cg


@custom_model
def kinked(x, a=1.0):
    return 100 + 0 * x + np.where(a > 2, 30 * (a - 2), 20 * (2 - a))


@pytest.mark.filterwarnings("ignore")  # the model cannot reach these counts
def test_an_error_at_a_kink_is_checked_as_at_any_minimum():
    """The statistic rises by 4 for each count over 100, and so by 1 at a quarter of a count."""
    fitter = cg.PoissonFitter("lambda")
    fitter(kinked(), np.arange(20), np.full(20, 90))
    assert fitter.intervals()["a"].error == pytest.approx((0.25 / 30 + 0.25 / 20) / 2, rel=0.1)


@custom_model
def lopsided(x, a=1.0):
    return 100 + 0 * x + np.where(a > 2, 2 * (a - 2), 20 * (2 - a))


@pytest.mark.filterwarnings("ignore")
def test_an_error_is_the_longer_side_if_that_is_several_times_the_other():
    fitter = cg.PoissonFitter("lambda")
    fitter(lopsided(), np.arange(20), np.full(20, 90))
    assert fitter.intervals()["a"].error == pytest.approx(0.25 / 2, rel=0.1)
