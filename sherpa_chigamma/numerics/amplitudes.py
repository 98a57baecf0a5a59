"""The amplitudes that suit the data at any shapes, however wrong their own values are.

They come from non-negative least squares (Lawson & Hanson 1974, Solving Least Squares Problems,
chapter 23), which is repeated with the weights that each answer implies. A factor that
scales some of the bins, as in a joint fit, is set to give those bins their share of the data.

Any other factor is a *ratio* between two parts of a component, as a covering fraction is. The
component is then a mixture of two forms: with the ratio as near 0 as it may be, and at its upper
bound. Least squares finds how much there is of each.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from ..core.types import BoolArray, FloatArray, IntArray
from .problem import Surface, norm
from .separable import Parts, Separable

_SAME_COLUMN = 1e-10  # relative
_FAR = 1e12  # the end of a ratio that has no bound


class Amplitudes:
    """Solves for a model's amplitudes and factors, in so many `rounds`. Two can rank points.

    Attributes
    ----------
    scales : dict
        The bins that each scaling factor reaches.
    ratios : dict
        The two ends of each other factor.
    """

    def __init__(self, surface: Surface, separable: Separable, rounds: int = 2) -> None:
        self._rounds = rounds
        self._surface = surface
        self._separable = separable
        self._at = at = separable.parameters
        self._base = at.clip(np.zeros(at.values.size))
        can_rise = (at.upper > self._base)[separable.amplitudes]
        can_fall = (at.lower < self._base)[separable.amplitudes]
        self._signs = np.where(can_rise, 1.0, -1.0)  # of each template, for least squares
        self._has_either_sign = can_rise & can_fall
        self.scales = separable.bins_of_scales
        self.ratios: dict[int, tuple[float, float]] = {}
        for k in set(separable.linear.factors) - set(separable.linear.scales):
            ends = float(self._base[k]), float(min(at.upper[k], _FAR))
            if ends[0] < ends[1] and self._signs.size:
                self.ratios[k] = ends
        self._unscaled = np.ones(surface.data.size, dtype=bool)
        for bins in self.scales.values():
            self._unscaled[bins] = False

    def solved(
        self, values: FloatArray, slopes: Sequence[FloatArray] = ()
    ) -> tuple[FloatArray, float]:
        """The parameters, and the statistic there if the model could also move along `slopes`.

        Those are of the `unscaled` model. They are left out if an amplitude would pass a bound.
        """
        values = self.unscaled(values)
        for k in self.ratios:
            values[k] = self._ratio(values, k, slopes)
        parts = self._separable.parts(values)
        (multiples,), model = self._fit([parts], slopes, values)
        amplitudes = self._separable.amplitudes
        values[amplitudes] = self._base[amplitudes] + multiples * parts.per_size
        inside = self._at.clip(values)
        if not np.array_equal(inside, values):
            model = self._separable.model_at(inside)
        if self._surface.misfit.counted is not None:
            model = np.abs(model)  # a refit will lift it, for far less than the price below 0
        return inside, norm(self._surface.misfit.residuals(model)) ** 2

    def unscaled(self, values: FloatArray) -> FloatArray:
        """The same parameters, with each scale at 1."""
        values = values.copy()
        values[list(self.scales)] = 1.0
        return self._at.clip(values)

    def components(self, values: FloatArray) -> FloatArray:
        """A row for the offset, for each template, and for each part that a ratio adds to one."""
        least = values.copy()
        least[list(self.ratios)] = [low for low, _ in self.ratios.values()]
        parts = self._separable.parts(least)
        rows = [parts.offset, parts.templates]
        for k in self.ratios:
            low, high = (each.templates / each.per_size[:, None] for each in self._forms(least, k))
            rows.append(high - np.nan_to_num(low))
        return np.vstack(rows)

    def _forms(self, values: FloatArray, k: int) -> list[Parts]:
        """The parts of the model at both ends of ratio number `k`."""
        ends = np.tile(values, (2, 1))
        ends[:, k] = self.ratios[k]
        return [self._separable.parts(each) for each in ends]

    def _ratio(self, values: FloatArray, k: int, slopes: Sequence[FloatArray]) -> float:
        """It is taken from the component that its two ends change most."""
        low, high = forms = self._forms(values, k)
        sizes = np.abs(self._fit(forms, slopes, values.copy())[0])
        turns = np.linalg.norm(self._surface.scale * (high.templates - low.templates), axis=1)
        row = int(np.argmax(turns * sizes.sum(axis=0)))
        at_low, at_high = sizes[0, row] * low.per_size[row], sizes[1, row] * high.per_size[row]
        if not 0 < at_low + at_high < math.inf:
            return float(values[k])
        return float(np.average(self.ratios[k], weights=[at_low, at_high]))

    def _fit(
        self, forms: Sequence[Parts], slopes: Sequence[FloatArray], values: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """How many times each form's templates are added, and the model.

        It changes the scales among the `values` in place.
        """
        surface = self._surface
        offset = forms[0].offset
        columns = np.vstack([*(self._signs[:, None] * each.templates for each in forms), *slopes])
        is_free = np.append(np.tile(self._has_either_sign, len(forms)), np.ones(len(slopes), bool))
        total = sum(np.abs(each.templates).sum(axis=0) for each in forms)
        expected = offset + total * max(surface.data.sum(), 1.0) / (np.sum(total) or 1.0)
        stretch = np.ones(offset.size)  # by which the scales have changed each bin
        for _ in range(self._rounds):
            stretch *= self._rescale(values, stretch * expected)
            factors = surface.factors(stretch * expected)
            wanted = factors * (surface.data - stretch * offset)
            sizes = _least_squares((factors * stretch * columns).T, wanted, is_free)
            model = offset + sizes @ columns
            expected = (expected + model) / 2  # a model that went to 0 would give wild weights
        by_form = sizes[: len(forms) * len(self._signs)].reshape(len(forms), len(self._signs))
        return by_form * self._signs, stretch * model

    def _rescale(self, values: FloatArray, model: FloatArray) -> FloatArray:
        """Change the scales among the `values`. Returns the factor by which each bin changes."""

        def shortfall(bins: BoolArray | IntArray) -> float:
            data = max(float(self._surface.data[bins].sum()), 1.0)  # 0 would hide the shapes
            return float(data / model[bins].sum())

        changes = np.ones(model.size)
        is_left_to_amplitudes = self.scales and self._unscaled.any() and self._signs.size
        common = shortfall(self._unscaled) if is_left_to_amplitudes else 1.0
        for k, bins in self.scales.items():
            wanted = values[k] * shortfall(bins) / common
            value = np.clip(wanted, self._at.lower[k], self._at.upper[k])
            if 0 < value / values[k] < math.inf:
                changes[bins] *= value / values[k]
                values[k] = value
        return changes


def _least_squares(matrix: FloatArray, wanted: FloatArray, is_free: BoolArray) -> FloatArray:
    """No size is negative unless it `is_free`. All are 0 if the model is not finite."""
    sizes = np.zeros(is_free.size)
    if not (np.isfinite(matrix).all() and np.isfinite(wanted).all()):
        return sizes
    if not is_free.any():
        return _non_negative(matrix, wanted)
    # What the free columns can take up is taken out of the others, and out of what is wanted.
    free, rest = matrix[:, is_free], np.column_stack([matrix[:, ~is_free], wanted])
    taken = np.linalg.lstsq(free, rest, rcond=_SAME_COLUMN)[0]
    left = rest - free @ taken
    sizes[~is_free] = _non_negative(left[:, :-1], left[:, -1])
    sizes[is_free] = taken[:, -1] - taken[:, :-1] @ sizes[~is_free]
    return sizes


def _non_negative(matrix: FloatArray, wanted: FloatArray) -> FloatArray:
    if not matrix.size:
        return np.zeros(matrix.shape[1])
    try:
        return np.asarray(optimize.nnls(matrix, wanted)[0])
    except (RuntimeError, ValueError):  # an older SciPy, on columns that are alike
        return np.asarray(optimize.lsq_linear(matrix, wanted, (0, np.inf), method="bvls").x)
