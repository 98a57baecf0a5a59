"""Challenge an end: refit at its value from other starts, which may lie in a lower valley.

- The starts are the bottom of each valley, and the witness itself, in case it stopped short.
- A refit that starts high up can leap out of its valley, or be given up. So the best fit's own
  shapes are tried too, with only the amplitudes and factors refitted:
  test_an_amplitude_that_a_factor_makes_up_for_has_no_end.
- A refit cannot find a weak component's best shape: with an amplitude of 0 the shape has no slope
  to follow. Yet at the end's value that component may be needed. So each *loose* shape, whose trace
  stayed inside for long, is tried there at the values of that trace:
  test_an_end_that_needs_another_shape_of_a_weak_component. The other shapes are as at the witness,
  and again as at the best fit, since the witness's may suit its own valley alone:
  test_an_end_where_a_table_carries_the_continuum_and_the_column_follows.
- If many shapes are loose, the end may lie where all of them differ, on ground that has no minimum
  of its own, so that no free refit stays there. Then the bank's lowest points are starts too:
  test_an_end_where_a_broken_power_law_and_a_plain_one_have_traded_places.
"""

from operator import attrgetter

import numpy as np

from ..core.types import FloatArray
from .nodes import with_each
from .profile import Profile
from .refit import Point, Restraint, Trial
from .region import EDGE, Work, together
from .survey import Survey
from .traces import dips_of

_MOST_DIPS = 2  # along each shape
_MANY_LOOSE = 3
_FAR_RIVALS = 6
_SOFTNESS = 0.01  # of the way to the end
_CLEARLY_LOWER = 4 * EDGE  # of Δ: two points on one edge can differ by half of this


def lowest_rival(profile: Profile, side: int, witness: Point, survey: Survey) -> Work[Point | None]:
    """A point that is as far out as a witness, and lower; or None."""
    region = profile.region
    axis = profile.axis(region.best, witness, side)
    aim = axis.place(profile.value(witness))
    if not (aim > 0 and survey.traces):
        return None
    softness = _SOFTNESS * aim
    restraint = region.roughly(profile.restraint(axis, aim, softness, may_hold_amplitude=False))

    starts = [each.values for each in dict.fromkeys([witness, region.best, *survey.bottoms])]
    loose = {k: each for k, each in survey.loose().items() if k != profile.parameter}
    origins = [witness]
    if _shapes_but_factors(profile) - {*loose, profile.parameter}:
        origins.append(region.best)
    scans = [
        _dips(profile, x, restraint, k, values) for x in origins for k, values in loose.items()
    ]
    if len(loose) >= _MANY_LOOSE:
        scans.append(_lowest(profile, restraint, survey.far_starts))
    for dips in (yield from together(scans)):
        starts += dips

    trials = [Trial(each, restraint) for each in starts]
    firmly = region.roughly(profile.restraint(axis, aim, softness))
    other_shapes = _shapes_but_factors(profile) - {profile.parameter}
    trials.append(Trial(region.best.values, firmly.holding(other_shapes, region.best.values)))

    rivals = []
    for point in map(region.in_order, (yield trials)):
        is_as_far = axis.place(profile.value(point)) > aim - softness
        if is_as_far and region.delta(point) < region.delta(witness) - _CLEARLY_LOWER:
            rivals.append(point)
    return min(rivals, key=attrgetter("statistic"), default=None)


def _dips(
    profile: Profile, origin: Point, restraint: Restraint, k: int, values: FloatArray
) -> Work[list[FloatArray]]:
    """The lowest dips but the origin's own, with one shape at these values and no other free."""
    values, held = np.union1d(values, origin.values[k]), {k, *_shapes_but_factors(profile)}
    rows = with_each(origin.values, k, values)
    ends = yield [Trial(origin.values, restraint.holding(held, each)) for each in rows]
    dips = [ends[i] for i in dips_of([x.statistic for x in ends]) if values[i] != origin.values[k]]
    return [each.values for each in sorted(dips, key=attrgetter("statistic"))[:_MOST_DIPS]]


def _lowest(
    profile: Profile, restraint: Restraint, starts: list[FloatArray]
) -> Work[list[FloatArray]]:
    """The starts that are lowest when only their amplitudes are fitted."""
    held = _shapes_but_factors(profile)
    ends = yield [Trial(each, restraint.holding(held, each)) for each in starts]
    return [each.values for each in sorted(ends, key=attrgetter("statistic"))[:_FAR_RIVALS]]


def _shapes_but_factors(profile: Profile) -> set[int]:
    separable = profile.region.separable
    return set(separable.shapes.tolist()) - set(separable.linear.factors)
