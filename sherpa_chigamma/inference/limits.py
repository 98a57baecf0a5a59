"""Upper limits that hold on few counts, from the area under the profile (our extension).

With few counts, a rise of 2.706 is too tight for a 95% limit: no counts give 1.35, where the
Poisson limit is 3.00. So the upper end u of an amplitude or a flux q ≥ 0 is taken from

    ∫₀ᵘ exp(−Δ(q)/2) dq = P ∫₀^∞ exp(−Δ(q)/2) dq

This is the flat prior of Helene (1983, Nucl. Instrum. Methods 212, 319) and of Kraft, Burrows &
Nousek (1991, ApJ 374, 344), with the other parameters profiled.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import integrate, interpolate

from ..core.types import BoolArray, FloatArray
from ..numerics.problem import Function, Parameters
from ..numerics.profile import Profile
from ..numerics.region import MANY_DECADES, Point, Region
from ..numerics.separable import Linear, linear_parameters
from .terms import Terms

#: Below this many counts, the area gives an upper end even to a source that is detected.
FEW_COUNTS = 10

_PROPORTIONAL = 1e-4  # relative: the most by which halving an amplitude may miss halving a flux
_BELOW_THE_END = (0.85, 0.7, 0.55, 0.4, 0.27, 0.15, 0.06, 0.002)  # of the profile's own end
_GROWTH = 1.4  # from one sample to the next, beyond that end
_FLAT = 0.3  # of Δ: after a sample that rose by less, the growth is squared
_NEGLIGIBLE = 0.02  # of the area beyond the limit, for the tail that is left out
_MOST_SAMPLES = 40
_HIGHEST = 60.0  # of Δ: anything higher adds nothing, and would only bend the interpolation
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


def amplitudes_of(
    function: Callable[[FloatArray], float], linear: Linear, at: Parameters
) -> list[list[int]]:
    """The sets of linear parameters, none of them negative, to which a quantity is proportional.

    A flux has one set, of its components' amplitudes. In a joint fit it may have a factor too.
    """
    value = function(at.values)
    if not value > 0:
        return []

    def halved(parameters: list[int]) -> float:
        return function(at.clip(_with(at.values, parameters, at.values[parameters] / 2)))

    raising = [k for k in linear.amplitudes if halved([k]) < value]
    return [
        parameters
        for parameters in (raising, *([k] for k in linear.factors))
        if parameters
        and (at.lower[parameters] >= 0).all()
        and math.isclose(halved(parameters), value / 2, rel_tol=_PROPORTIONAL)
    ]


def counts_scaled_by(
    parameters: list[int], terms: Terms, predict: Function, at: FloatArray
) -> float:
    """The counts in the data sets whose model these linear parameters scale."""
    changed: BoolArray = predict(_with(at, parameters, at[parameters] / 2)) != predict(at)
    shares = zip(terms.parts, terms.shares(changed), terms.shares(terms.weights), strict=True)
    return float(
        sum(bins.counts[weights > 0].sum() for bins, flags, weights in shares if flags.any())
    )


def _with(values: FloatArray, parameters: list[int], new: float | FloatArray) -> FloatArray:
    values = values.copy()
    values[parameters] = new
    return values


def area_limit(region: Region, profile: Profile, probability: float) -> float:
    """The value below which that share of the area lies. NaN if the area does not converge."""
    samples = _below_the_end(region, profile)
    if not _add_tail(samples, region, profile, probability):
        return math.nan
    values, areas = _areas(samples)
    return float(np.interp(probability * areas[-1], areas, values))


def _below_the_end(region: Region, profile: Profile) -> dict[float, float]:
    """Δ by the quantity's value, from 0 to the profile's own upper end."""
    last = profile.farthest(1)
    end = profile.value(last)
    best = profile.value(region.best)
    samples = {end: region.delta(last), best: 0.0}
    for share in _BELOW_THE_END:
        target = share * end
        # The lowest point beyond the target, as seen from the best fit, shows the right valley.
        side = 1 if target > best else -1
        beyond = [
            each
            for each in region.inside()
            if profile.value(each) > _BELOW_THE_END[-1] * end
            and side * (profile.value(each) - target) >= 0
        ]
        last = profile.point_at(target, min(beyond, key=region.delta, default=last))
        if not profile.value(last) > 0:
            break
        samples[profile.value(last)] = region.delta(last)
    return samples


def _add_tail(
    samples: dict[float, float], region: Region, profile: Profile, probability: float
) -> bool:
    """Add samples beyond the end until the rest is negligible. Says whether it ever is."""
    last: Point = profile.farthest(1)
    end = profile.value(last)
    growth = _GROWTH
    for _ in range(_MOST_SAMPLES):
        point = profile.point_at(growth * profile.value(last), last)
        value = profile.value(point)
        if value >= profile.most:  # the user's own bound ends the area
            samples[value] = region.delta(point)
            return True
        if not profile.value(last) < value < MANY_DECADES * end:
            return False
        samples[value] = region.delta(point)
        tail = value * math.exp(-region.delta(point) / 2)
        if tail < _NEGLIGIBLE * (1 - probability) * _areas(samples)[1][-1]:
            return True
        growth = growth**2 if region.delta(point) - region.delta(last) < _FLAT else _GROWTH
        last = point
    return False


def _areas(samples: dict[float, float]) -> tuple[FloatArray, FloatArray]:
    """Values from 0 on, and the area under exp(−Δ/2) up to each."""
    known, deltas = np.transpose(sorted(samples.items()))
    delta = interpolate.PchipInterpolator(known, np.minimum(deltas, _HIGHEST))
    edges = np.union1d(0.0, known)
    values = np.unique(np.linspace(edges[:-1], edges[1:], _SUBDIVISIONS))
    heights = np.exp(-delta(np.maximum(values, known[0])) / 2)
    return values, integrate.cumulative_trapezoid(heights, values, initial=0.0)
