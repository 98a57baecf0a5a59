"""The amplitudes that suit the data at many sets of shapes, however wrong their own values are.

They come from least squares within their bounds, which is repeated with the weights that each
answer implies. A factor that scales some of the bins, as in a joint fit, is set to give those bins
their share of the data.

Any other factor is a *ratio* between two parts of a component, as a covering fraction is. The
component is then a mixture of two forms: with the ratio at each of its bounds, or at 0 if it has
no lower one. Least squares finds how much there is of each.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.types import BoolArray, FloatArray, IntArray
from .problem import Surface
from .separable import Parts, Separable
from .stacked import combined, least_squares

_ROUNDS = 3
_FAR = 1e12  # the end of a ratio that has no bound


class Solved(NamedTuple):
    """Rows of the parameters, and about the statistic at each."""

    values: FloatArray
    statistics: FloatArray


class Amplitudes:
    """Solves for a model's amplitudes and factors.

    Attributes
    ----------
    scales : dict
        The bins that each scaling factor reaches.
    ratios : dict
        The two ends of each other factor.
    """

    def __init__(self, surface: Surface, separable: Separable) -> None:
        self._surface = surface
        self._separable = separable
        self._at = at = separable.parameters
        self.scales: dict[int, IntArray] = {}
        self._unscaled = np.ones(surface.data.size, dtype=bool)
        for k in separable.linear.scales:
            ends = np.tile(at.values, (2, 1))
            ends[:, k] = np.clip(1.0, at.lower[k], at.upper[k]) * np.array([0.5, 2.0])
            self.scales[k] = np.flatnonzero(np.diff(separable.model(at.clip(ends)), axis=0))
            self._unscaled[self.scales[k]] = False
        self.ratios: dict[int, tuple[float, float]] = {}
        for k in set(separable.linear.factors) - set(separable.linear.scales):
            low, high = at.lower[k] if at.lower[k] > -_FAR else 0.0, min(at.upper[k], _FAR)
            if low < high and separable.amplitudes.size:
                self.ratios[k] = low, high

    def solved(self, rows: FloatArray, slopes: Sequence[FloatArray] = ()) -> Solved:
        """Each statistic is what it would be if the `unscaled` model could move along `slopes`."""
        rows, statistics = self.unscaled(rows), np.empty(len(rows))
        for each in self._separable.chunks(len(rows), len(slopes) + 4):
            statistics[each] = self._solve(rows[each], slopes)
        return Solved(rows, statistics)

    def unscaled(self, rows: FloatArray) -> FloatArray:
        """The same parameters, with each scale at 1."""
        rows = rows.copy()
        rows[..., list(self.scales)] = 1.0
        return self._at.clip(rows)

    def parts(self, rows: FloatArray, components: IntArray | None = None) -> Parts:
        """All, or some. Each is evaluated only once for each set of its own shapes."""
        if components is None:
            components = self._separable.components
        is_own = self._separable.owners.T[components]
        return self._separable.some_parts(
            np.where(is_own, rows[:, None], self._at.values), components
        )

    def forms(self, rows: FloatArray, components: IntArray | None = None) -> FloatArray:
        """Those components at one unit of their amplitudes, and what each ratio adds to them."""

        def of_one_unit(rows: FloatArray) -> FloatArray:
            parts = self.parts(rows, components)
            return parts.templates * parts.lengths[..., None]

        least = self.unscaled(rows)
        least[:, list(self.ratios)] = [low for low, _ in self.ratios.values()]
        forms = [of_one_unit(least)]
        for k in self.ratios:
            forms.append(of_one_unit(self._at_the_ends(least, k)[1]) - forms[0])
        return np.concatenate(forms, axis=1)

    def _solve(self, rows: FloatArray, slopes: Sequence[FloatArray]) -> FloatArray:
        """It changes the rows in place."""
        separable, misfit = self._separable, self._surface.misfit
        for k in self.ratios:
            rows[:, k] = self._ratios(rows, k, slopes)
        parts = self.parts(rows)
        (amounts,), models = self._fit([parts], slopes, rows)
        rows[:, separable.amplitudes] = separable.base + amounts
        rows[:] = self._at.clip(rows)
        if misfit.counted is not None:
            models = np.abs(models)  # a refit will lift it, for far less than the price below 0
        return np.where(np.isnan(parts.lengths).any(axis=1), np.inf, misfit.statistics(models))

    def _at_the_ends(self, rows: FloatArray, k: int) -> FloatArray:
        ends = np.array([rows, rows])
        ends[0, :, k], ends[1, :, k] = self.ratios[k]
        return ends

    def _ratios(self, rows: FloatArray, k: int, slopes: Sequence[FloatArray]) -> FloatArray:
        """Each is taken from the component that the ratio's two ends change most."""
        low, high = forms = list(map(self.parts, self._at_the_ends(rows, k)))
        amounts = np.abs(self._fit(forms, slopes, rows.copy())[0])
        number = amounts.shape[2]
        sizes = amounts[0] * low.lengths[:, :number] + amounts[1] * high.lengths[:, :number]
        turns = self._separable.lengths_of(high.templates - low.templates)[:, :number]
        weights = amounts[:, np.arange(len(rows)), np.argmax(turns * sizes, axis=1)]
        ratios = self.ratios[k] @ weights / weights.sum(axis=0)
        return np.where(np.isfinite(ratios), ratios, rows[:, k])

    def _fit(
        self, forms: Sequence[Parts], slopes: Sequence[FloatArray], rows: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """How many units of each form's components there are, and the models.

        It changes the scales among the `rows` in place.
        """
        surface, separable = self._surface, self._separable
        number, data = separable.amplitudes.size, surface.data
        first = forms[0]
        offsets = np.nan_to_num(combined(first.lengths[:, number:], first.templates[:, number:]))
        templates = [np.nan_to_num(each.templates[:, :number]) for each in forms]
        ways = np.broadcast_to(
            np.reshape(slopes, (-1, data.size)), (len(rows), len(slopes), data.size)
        )
        columns = np.concatenate([*templates, ways], axis=1)
        lengths = np.concatenate([each.lengths[:, :number] for each in forms], axis=1)
        least, most = np.full((2, *columns.shape[:2]), [[[-np.inf]], [[np.inf]]])
        for sizes, bounds in ((least, self._at.lower), (most, self._at.upper)):
            room = np.tile(bounds[separable.amplitudes] - separable.base, len(forms))
            sizes[:, : room.size] = np.where(lengths > 0, room * lengths, 0.0)

        total = sum(np.abs(each).sum(axis=1) for each in templates)
        shares = np.nan_to_num(total / np.sum(total, axis=1)[:, None])
        expected = offsets + shares * max(data.sum(), 1)
        # The parts are at scales of 1, so this applies the true ones.
        stretch = np.ones(offsets.shape)
        for _ in range(_ROUNDS if self.scales or surface.misfit.factors is None else 1):
            stretch *= self._rescale(rows, stretch * expected)
            factors = surface.factors(stretch * expected)
            residuals = np.nan_to_num(factors * (stretch * offsets - data))
            sizes = least_squares((factors * stretch)[:, None] * columns, residuals, least, most)
            models = offsets + combined(sizes, columns)
            expected = (expected + models) / 2  # a model that went to 0 would give wild weights
        amounts = sizes[:, : lengths.shape[1]] / np.where(lengths > 0, lengths, np.inf)
        return amounts.reshape(len(rows), len(forms), number).swapaxes(0, 1), stretch * models

    def _rescale(self, rows: FloatArray, models: FloatArray) -> FloatArray:
        """Change the scales among the `rows`. Returns the factor by which each bin changes."""

        def shortfall(bins: BoolArray | IntArray) -> FloatArray:
            data = max(float(self._surface.data[bins].sum()), 1.0)  # 0 would hide the shapes
            return np.asarray(data / models[:, bins].sum(axis=1))

        changes = np.ones(models.shape)
        is_left_to_amplitudes = self._unscaled.any() and self._separable.amplitudes.size
        common = shortfall(self._unscaled) if self.scales and is_left_to_amplitudes else 1.0
        for k, bins in self.scales.items():
            wanted = rows[:, k] * shortfall(bins) / common
            factors = np.clip(wanted, self._at.lower[k], self._at.upper[k]) / rows[:, k]
            factors[~((factors > 0) & (factors < np.inf))] = 1.0
            changes[:, bins] *= factors[:, None]
            rows[:, k] *= factors
        return changes
