"""The power law as the paper fits it."""

import numpy as np
from astropy.modeling.core import Fittable1DModel
from astropy.modeling.parameters import Parameter
from numpy.typing import ArrayLike

from ..core.powerlaw import PowerLawBins
from ..core.types import FloatArray
from .edges import split_edges


class PowerLawCounts1D(Fittable1DModel):
    """The counts in bins of a power law dN ∝ x^−α dx, by their total and the slope.

    Call it on bin edges: n + 1 of them, or (lower, upper). It returns the n bins' counts.

    Parameters
    ----------
    total : float
        The counts in all the given bins together: the paper's N.
    alpha : float
        The slope: the paper's γ.

    Examples
    --------
    >>> PowerLawCounts1D(total=90, alpha=2)([1, 2, 4])
    array([60., 30.])
    """

    total = Parameter(default=1.0, description="Counts in all the bins")
    alpha = Parameter(default=1.0, description="Power law index")

    # Otherwise astropy takes the annotations of `evaluate` for units.
    input_units = return_units = None

    @staticmethod
    def evaluate(x: ArrayLike, total: float, alpha: ArrayLike) -> FloatArray:
        """The counts in the bins whose edges are `x`."""
        return total * positive_bins(*split_edges(x)).counts(1.0, np.asarray(alpha).item())

    def prepare_outputs(self, shapes: object, *outputs: FloatArray, **_: object) -> object:
        """Leave the counts in their own shape, which is not that of the edges."""
        return outputs

    def _parameter_units_for_data_units(
        self, inputs_unit: object, outputs_unit: dict[str, object]
    ) -> object:
        return {"total": outputs_unit[self.outputs[0]]}


def positive_bins(lower: FloatArray, upper: FloatArray) -> PowerLawBins:
    """Bins to integrate a power law over."""
    if lower.min() <= 0:
        raise ValueError(
            f"A power law needs positive bin edges, but bin {lower.argmin()}'s are not."
        )
    return PowerLawBins(lower, upper)
