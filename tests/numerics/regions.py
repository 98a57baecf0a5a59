"""The regions of plain sums of squares, and their ends."""

import numpy as np

from sherpa_chigamma.numerics.ends import Kind, Side
from sherpa_chigamma.numerics.problem import Misfit, Parameters, Surface
from sherpa_chigamma.numerics.profile import Profile
from sherpa_chigamma.numerics.region import Region
from sherpa_chigamma.numerics.survey import survey

LEVEL = 2.706


@np.errstate(all="ignore")
def surveyed(model, best, lower=-np.inf, upper=np.inf, data=0.0, alike=()):
    """The region of the sum of squares of `model` less `data`, and its traces."""
    best, lower, upper = np.array(np.broadcast_arrays(best, lower, upper), dtype=float)
    at = Parameters(tuple("abcde"[: best.size]), best, lower, upper)
    scale = np.ones(len(model(best)))
    squares = Misfit.of_least_squares(data * scale, scale)
    surface = Surface(
        lambda x: np.array(model(x), float), squares, scale, data * scale, lambda _: scale
    )
    region = Region(surface.model, squares, scale, at, LEVEL, alike)
    return region, survey(region, surface)


def profile_of(region, k):
    return Profile(region, lambda x: x[k], parameter=k)


@np.errstate(all="ignore")
def end(profile, traces, side):
    search = Side(profile, side, traces)
    search.seek()
    return search.end()


def ends(profile, traces):
    found = [end(profile, traces, side) for side in (-1, 1)]
    assert not any(each.kind is Kind.FAILED for each in found)
    return [each.value for each in found]
