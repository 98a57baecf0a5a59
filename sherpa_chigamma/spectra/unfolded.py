"""A spectrum as photons: its model, its data, and the band that the fit allows.

A point is a bin's net counts, times the model's flux over the model's counts there. So it leans
toward the model. Bins are added up until the model expects them to be significant. Adding until the
counts themselves were would favour those that came out high.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special
from sherpa.models import Model, PowLaw1D

from ..analysis.band import band_of
from ..core.statistics import sum_by_bin
from ..core.types import BoolArray, FloatArray, IntArray
from ..inference.estimators import LAMBDA
from ..numerics.problem import Function
from ..sherpa.datasets import bin_edges, bins_of, members, model_grid
from ..sherpa.parts import inside_response
from . import fitted
from .fitted import photon_edges
from .makeup import emitters, lines, term_of
from .photons import photon_function
from .subjects import Subject

#: The chance of a one-sided limit, in per cent.
LIMIT = 95

_SIGNIFICANT = 4.0  # σ that the model expects of a point, so that few fall below `_SHOWN`
_SHOWN = 2.0  # σ: a bin whose net counts are lower gets a limit
_MOST_POINTS = 70
_FEWEST_POINTS = 4
_NODES = 5  # energies at which the band's ends are sought, besides those of lines
_MOST_LINES = 3


@dataclass(frozen=True)
class Points:
    """The unfolded bins, with their edges in keV. Where one `is_limit`, its value is that limit."""

    lower: FloatArray
    upper: FloatArray
    values: FloatArray
    errors: FloatArray
    is_limit: BoolArray


class Unfolded:
    """One spectrum as E^power f(E), at the `energies` of its response inside the fitted band."""

    def __init__(self, subject: Subject, power: float) -> None:
        self._subject = subject
        self.power = power
        self._edges = edges = photon_edges(subject.data)
        self._values = np.array(subject.fit.model.thawedpars)
        low, high = fitted.band_of([subject.data])
        self._shown = (edges[1:] > low) & (edges[:-1] < high)
        middles = (edges[:-1] + edges[1:]) / 2
        self._weights = middles**power / np.diff(edges)
        self.energies = middles[self._shown]
        self._source = self._function_of(subject.source)
        self.model = self._source(self._values)

    def components(self) -> dict[str, FloatArray]:
        """Each additive one with its factors, by its name; or none if there is only one."""
        source = self._subject.source
        parts = emitters(source)
        if len(parts) < 2:
            return {}
        return {each.name: self._function_of(term_of(source, each))(self._values) for each in parts}

    def _function_of(self, model: Model) -> Function:
        photons = photon_function(self._subject, model, self._edges)
        return lambda values: (self._weights * photons(values))[self._shown]

    def points(self) -> Points:
        """The data."""
        data, bins = self._subject.data, bins_of(self._subject.data)
        lower, upper = bin_edges(data)
        order = np.argsort(lower, kind="stable")  # a grating's channels may fall in energy
        lower = np.maximum(lower[order], max(self._edges[0], 1e-3))
        upper = np.maximum(upper[order], 1.001 * lower)
        counts, others = (each[order] for each in self._predicted())
        bins = bins.take(order)
        pool = _pools(lower, upper, counts, np.maximum(counts, 0.0) + others + LAMBDA.floor(bins))
        add = partial(sum_by_bin, bin_of=pool)
        starts = np.flatnonzero(np.diff(pool, prepend=-1))
        lower, upper = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)

        per_count = self._per_count(self._subject.source, add(counts), lower, upper)
        if not (per_count > 0).all():  # the model has nothing there, so a plain one stands in
            flat = PowLaw1D()
            flat.gamma = 0.0 if data.units == "wavelength" else 2.0
            folded = data.eval_model_to_fit(data.get_full_response()(flat))[order]
            plain = self._per_count(flat, add(folded), lower, upper)
            per_count = np.where(per_count > 0, per_count, plain)

        seen, net = add(bins.counts), add(bins.net - others)
        off = add((bins.scale * bins.background).sum(axis=0) + np.square(bins.systematic))
        errors = np.sqrt(np.maximum(seen, 1.0) + off)
        is_limit = net < _SHOWN * errors
        above = special.gammaincinv(seen + 1, LIMIT / 100) - seen
        limits = np.maximum(net, 0.0) + np.hypot(above, special.ndtri(LIMIT / 100) * np.sqrt(off))
        values = per_count * np.where(is_limit, limits, net)
        keep = per_count > 0
        errors *= per_count
        return Points(lower[keep], upper[keep], values[keep], errors[keep], is_limit[keep])

    def _predicted(self) -> tuple[FloatArray, FloatArray]:
        """The source's counts in each bin, and those of a background that has a model."""
        fit, data, source, _ = self._subject
        model = next(model for each, model in members(fit.data, fit.model) if each is data)
        total = np.asarray(data.eval_model_to_fit(model))
        has_more = data.background_ids and inside_response(data, model) is None
        own = data.eval_model_to_fit(data.get_full_response()(source)) if has_more else total
        return own, np.maximum(total - own, 0.0)

    @np.errstate(all="ignore")
    def _per_count(
        self, model: Model, counts: FloatArray, lower: FloatArray, upper: FloatArray
    ) -> FloatArray:
        """A model's mean over each bin, for each of its counts there. It is 0 if it has none."""
        edges = self._edges
        photons = model(*model_grid(self._subject.data, edges[:-1], edges[1:]))
        overlaps = np.diff(np.clip(edges, lower[:, None], upper[:, None]), axis=1)
        ratios = overlaps @ (self._weights * photons) / (upper - lower) / counts
        return np.asarray(np.where(np.isfinite(ratios) & (counts > 0), ratios, 0.0))

    def band(self, percent: float) -> tuple[FloatArray, FloatArray]:
        """The interval of the model at each energy, by χ²_λ."""
        return band_of(self._subject.adapter, self._source, percent, self._nodes())

    def _nodes(self) -> list[int]:
        energies, source = self.energies, self._subject.source
        if self._values.size == 1:  # the witnesses are then the same at every energy
            return [int(np.argmax(self.model)) if self.model.any() else energies.size // 2]
        places = np.geomspace(energies[0], energies[-1], 4 * _NODES - 1)[1::4]
        nodes = np.searchsorted(energies, places).clip(max=energies.size - 1).tolist()
        for each in lines(source)[:_MOST_LINES]:
            own = self._function_of(each)(self._values)
            nodes.append(int(np.argmax(np.abs(own - np.median(own)))))
        return sorted(set(nodes))


def _pools(
    lower: FloatArray, upper: FloatArray, signal: FloatArray, variance: FloatArray
) -> IntArray:
    """The point that each bin falls in. No point reaches across a gap."""
    span = upper[-1] / lower[0]
    narrowest, widest = span ** (1 / _MOST_POINTS), span ** (1 / _FEWEST_POINTS)
    pool = np.zeros(lower.size, dtype=np.intp)
    first, sums = 0, np.zeros(2)
    for i in range(1, lower.size):
        sums += signal[i - 1], variance[i - 1]
        width = upper[i - 1] / lower[first]
        is_full = width >= narrowest and sums[0] > _SIGNIFICANT * np.sqrt(sums[1])
        starts_anew = is_full or width >= widest or lower[i] > narrowest * upper[i - 1]
        pool[i] = pool[i - 1] + starts_anew
        if starts_anew:
            first, sums = i, np.zeros(2)
    # A remnant at the end, of less than half the usual signal, would only give a poor limit.
    is_remnant = sums[0] + signal[-1] < _SIGNIFICANT / 2**0.5 * np.sqrt(sums[1] + variance[-1])
    is_narrow = upper[-1] / lower[first] < np.sqrt(widest)
    if first and is_remnant and is_narrow and lower[first] <= narrowest * upper[first - 1]:
        pool[first:] -= 1
    return pool
