"""The regions of plain sums of squares, and their ends."""

import numpy as np

from sherpa_chigamma.numerics.ends import Kind, Side
from sherpa_chigamma.numerics.plan import Plan
from sherpa_chigamma.numerics.problem import Misfit, Parameters, Surface, by_rows
from sherpa_chigamma.numerics.profile import Profile
from sherpa_chigamma.numerics.region import Region
from sherpa_chigamma.numerics.survey import Survey

LEVEL = 2.706


@np.errstate(all="ignore")
def surveyed(model, best, lower=-np.inf, upper=np.inf, data=0.0, alike=()):
    """The region of the sum of squares of `model` less `data`, and its survey."""
    best, lower, upper = np.array(np.broadcast_arrays(best, lower, upper), dtype=float)
    at = Parameters(tuple("abcde"[: best.size]), best, lower, upper)
    scale = np.ones(len(model(best)))
    squares = Misfit.of_least_squares(data * scale, scale)
    surface = Surface(by_rows(model), squares, scale, data * scale, lambda _: scale)
    region = Region(surface.model, squares, scale, at, LEVEL, alike)
    return region, Survey(region, surface, Plan(at))


def profile_of(region, k):
    return Profile(region, lambda x: x[k], parameter=k)


@np.errstate(all="ignore")
def end(profile, survey, side):
    search = Side(profile, side, survey)
    profile.region.run(search.seek())
    return search.end()


def ends(profile, survey):
    found = [end(profile, survey, side) for side in (-1, 1)]
    assert not any(each.kind is Kind.FAILED for each in found)
    return [each.value for each in found]
