"""Limits that hold on few counts, from the area under the profile (our extension).

With few counts, a rise of 2.706 is too tight for a 95% limit: no counts give 1.35, where the
Poisson limit is 3.00. So take a quantity that grows linearly with amplitudes of one sign, as a flux
does, and let t be its distance from its *floor*, where those are as small as their bounds allow.
Its limit u is then given by

    ∫₀ᵘ exp(−Δ(t)/2) dt = P ∫₀^∞ exp(−Δ(t)/2) dt

This is the flat prior of Helene (1983, Nucl. Instrum. Methods 212, 319) and of Kraft, Burrows &
Nousek (1991, ApJ 374, 344), with the other parameters profiled.

The profile is sampled up to Δ = 9, and taken to go on along its tangent from there. That is exact
for no counts, and leaves out any higher plateau, whose area would be as large as some far bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import integrate, interpolate

from ..core.types import BoolArray, FloatArray
from ..numerics.linear import Linear, linear_parameters
from ..numerics.problem import Function, Parameters
from ..numerics.profile import Profile
from ..numerics.refit import Point, Restraint, Trial
from ..numerics.region import MANY_DECADES, Work
from .terms import Terms

#: Below this many counts, the area gives a limit even to a source that is detected.
FEW_COUNTS = 10

_ROUNDING = 1e-10  # relative: a quantity that changes less does not depend on an amplitude
_LINEAR = 1e-4  # relative: the most by which half the amplitudes may miss half the distance
_LEAST_CUT = 9.0  # of Δ, from which on the tangent is taken
_CUT_ABOVE_LEVEL = 6.0  # for a high level: the tangent then has a twentieth of the tail
_BELOW_THE_END = (0.85, 0.7, 0.55, 0.4, 0.27, 0.15, 0.06, 0.002)  # of the profile's own end
_GROWTH = 1.4  # from one sample to the next, beyond that end
_LEAST_GROWTH = 1.1
_LEAP = 3.0  # times the cut: a sample that is higher is taken again, nearer
_FLAT = 0.3  # of Δ: after a sample that rose by less, the growth is squared
_SOFTNESS = 0.01  # of t, for the penalty that draws a sample to its place
_MOST_SAMPLES = 40
_HIGHEST = 60.0  # of Δ: anything higher would only bend the interpolation
_SUBDIVISIONS = 100  # of each stretch between samples, for the integral


def without_negative_sources(terms: Terms, predict: Function, at: Parameters) -> Parameters:
    """Bound at 0 each amplitude that gives all the counts of the bins that it scales.

    Below 0 the model would be negative. Sherpa's const1d and astropy's models do not forbid that.
    """
    linear = linear_parameters(terms.in_sigma(predict), at)
    lower = at.lower.copy()
    for k in linear.amplitudes + linear.factors:
        if at.lower[k] < 0 < at.upper[k]:
            without = predict(_with(at.values, [k], 0.0))
            change = (
                predict(_with(at.values, [k], min(abs(at.values[k]) or 1.0, at.upper[k]))) - without
            )
            if change.min() >= 0 and not without[change > 0].any():
                lower[k] = 0.0
    return replace(at, lower=lower).at(at.values)


@dataclass(frozen=True)
class Growth:
    """A quantity is linear in these `parameters` together. They are `without` at its `floor`."""

    parameters: list[int]
    without: FloatArray
    floor: float


def growths(
    function: Callable[[FloatArray], float], linear: Linear, at: Parameters, side: int
) -> list[Growth]:
    """The ways in which a quantity grows linearly to a `side`, as parameters of one sign grow.

    A flux has one, in its components' amplitudes. In a joint fit it may have a factor too.
    """
    value = function(at.values)
    least = at.clip(np.zeros(at.values.size))
    has_one_sign = (at.lower >= 0) | (at.upper <= 0)

    def shrunk(parameters: list[int], share: float) -> FloatArray:
        between = least + share * (at.values - least)
        return _with(at.values, parameters, between[parameters])

    def drives(k: int) -> bool:
        return side * (value - function(shrunk([k], 0.5))) > _ROUNDING * abs(value)

    found = []
    for candidates in (linear.amplitudes, *([k] for k in linear.factors)):
        parameters = list(filter(drives, candidates))
        if not parameters or not has_one_sign[parameters].all():
            continue
        without = shrunk(parameters, 0.0)
        floor = function(without)
        halved = function(shrunk(parameters, 0.5))
        if math.isclose(halved - floor, (value - floor) / 2, rel_tol=_LINEAR):
            found.append(Growth(parameters, without, floor))
    return found


def counts_scaled_by(growth: Growth, terms: Terms, predict: Function, at: FloatArray) -> float:
    """The counts in the data sets whose model the parameters of a growth scale."""
    changed: BoolArray = predict((growth.without + at) / 2) != predict(at)
    shares = zip(terms.parts, terms.shares(changed), terms.shares(terms.weights), strict=True)
    return float(
        sum(bins.counts[weights > 0].sum() for bins, flags, weights in shares if flags.any())
    )


def _with(values: FloatArray, parameters: list[int], new: float | FloatArray) -> FloatArray:
    values = values.copy()
    values[parameters] = new
    return values


def area_limit(profile: Profile, side: int, floor: float, probability: float) -> Work[float]:
    """The value within which that share of the area lies. NaN if the area does not converge."""
    # Shapes can take a quantity below the floor that it has at any one point.
    floor = side * min(side * floor, side * profile.value(profile.farthest(-side)))
    area = _Area(profile, side, floor)
    yield from area.sample_inside()
    is_stopped = yield from area.sample_outside()
    return floor + side * area.quantile(probability, is_stopped)


class _Area:
    """Samples of Δ by the distance t from the floor, and the area under them."""

    def __init__(self, profile: Profile, side: int, floor: float) -> None:
        self._profile = profile
        self._region = profile.region
        self._side = side
        self._floor = floor
        self._end = profile.farthest(side)
        self._cut = max(_LEAST_CUT, self._region.level + _CUT_ABOVE_LEVEL)
        self._samples = {
            self._distance(each): self._region.delta(each)
            for each in (self._end, self._region.best)
        }

    def sample_inside(self) -> Work[None]:
        """From the profile's own end down to the floor."""
        region, end = self._region, self._distance(self._end)
        points = [
            each for each in region.inside() if self._distance(each) > _BELOW_THE_END[-1] * end
        ]
        trials = []
        for target in (share * end for share in _BELOW_THE_END):
            # The lowest point beyond the target, as seen from the best fit, shows the right valley.
            way = 1 if target > self._distance(region.best) else -1
            beyond = [each for each in points if way * (self._distance(each) - target) >= 0]
            nearest = min(points, key=self._distance, default=self._end)
            trials.append(self._trial(target, min(beyond, key=region.delta, default=nearest)))
        for point in map(region.in_order, (yield trials)):
            if self._distance(point) > 0:
                self._samples[self._distance(point)] = region.delta(point)

    def sample_outside(self) -> Work[bool]:
        """From that end up to the cut. Says whether a bound stopped the quantity before it."""
        region = self._region
        last = self._end
        growth = _GROWTH
        for _ in range(_MOST_SAMPLES):
            (point,) = map(
                region.in_order, (yield [self._trial(growth * self._distance(last), last)])
            )
            if region.delta(point) > _LEAP * self._cut and growth > _LEAST_GROWTH:
                growth = math.sqrt(growth)  # it went too far, or its refit lost the valley
                continue
            if not self._distance(point) > (1 + _SOFTNESS) * self._distance(last):
                return region.delta(point) < self._cut
            self._samples[self._distance(point)] = region.delta(point)
            is_far = self._distance(point) > MANY_DECADES * self._distance(self._end)
            if is_far or region.delta(point) >= self._cut:
                break
            growth = growth**2 if region.delta(point) - region.delta(last) < _FLAT else _GROWTH
            last = point
        return False

    def quantile(self, probability: float, is_stopped: bool) -> float:
        """The distance within which this share of the area lies, or NaN."""
        known, deltas = np.transpose(sorted(self._samples.items()))
        if deltas[-1] < self._cut and not is_stopped:
            return math.nan
        profile = interpolate.PchipInterpolator(known, np.minimum(deltas, _HIGHEST))
        edges = np.union1d(0.0, known)
        distances = np.unique(np.linspace(edges[:-1], edges[1:], _SUBDIVISIONS))
        rises = profile(np.maximum(distances, known[0]))
        size = np.flatnonzero(rises < self._cut)[-1] + 1
        distances, rises = distances[:size], rises[:size]

        heights = np.exp(-rises / 2)
        areas = integrate.cumulative_trapezoid(heights, distances, initial=0.0)
        slope = float(profile(distances[-1], nu=1))
        tail = 2 * heights[-1] / slope if slope > 0 else math.inf
        if tail > areas[-1] and (is_stopped or tail == math.inf):
            return math.nan  # a bound may cut off a tail, but not a plateau
        if is_stopped:
            tail = 0.0
        wanted = probability * (areas[-1] + tail)
        if wanted <= areas[-1]:
            return float(np.interp(wanted, areas, distances))
        return float(distances[-1] - 2 / slope * math.log1p((areas[-1] - wanted) / tail))

    def _distance(self, point: Point) -> float:
        return self._side * (self._profile.value(point) - self._floor)

    def _trial(self, target: float, start: Point) -> Trial:
        def penalty(values: FloatArray) -> float:
            distance = self._side * (self._profile.function(values) - self._floor)
            return (distance / target - 1) / _SOFTNESS

        return Trial(start.values, Restraint(penalty=penalty))
