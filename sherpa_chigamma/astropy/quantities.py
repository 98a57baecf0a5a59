"""Units in a fit, on top of astropy's own handling of them."""

from typing import NamedTuple, Self

import numpy as np
from astropy import units
from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.fitting import fitter_unit_support
from astropy.nddata import NDData
from numpy.typing import ArrayLike

from ..core import checks
from ..core.types import FloatArray
from .integration import holds_counts_model


class Unitless(NamedTuple):
    """A model and its inputs with no units, and what astropy needs to put them back."""

    model: Model
    inputs: tuple[FloatArray, ...]
    data: dict[str, object] | None = None

    def with_units_from_data(self, **data: object) -> Self:
        """Keep the units, which astropy hands to whatever a fitter returns."""
        return self._replace(data=data)

    def restore(self, fitted: Model) -> Model:
        """A model with the units of the data."""
        return fitted if self.data is None else fitted.with_units_from_data(**self.data)


@fitter_unit_support
def _strip(_: None, model: Model, x: FloatArray, y: FloatArray, z: object = None) -> Unitless:
    return Unitless(model, (x,) if z is None else (x, y))


def without_units(model: Model, *arrays: ArrayLike, equivalencies: object) -> Unitless:
    """Strip the units as astropy's fitters do, and convert the bounds, which they do not."""
    plain: Unitless = _strip(None, model, *arrays, equivalencies=equivalencies)
    bounds = {
        name: list(pair)
        for name, pair in model.bounds.items()
        if getattr(model, name).unit is not None and tuple(pair) != (None, None)
    }
    for side in (0, 1) if bounds else ():
        # A bound that stands in for its parameter's value is converted as that would be.
        names, probe = [name for name in bounds if bounds[name][side] is not None], model.copy()
        for name in names:
            getattr(probe, name).value = bounds[name][side]
        converted = _strip(None, probe, *arrays, equivalencies=equivalencies).model
        for name in names:
            bounds[name][side] = float(getattr(converted, name).value)
    for name, pair in bounds.items():
        getattr(plain.model, name).bounds = tuple(pair)
    return plain


def _unit_of(values: object) -> units.UnitBase | None:
    """The unit of a Quantity, masked or not. As in astropy's fitters, a Column's is a label."""
    if isinstance(values, NDData):
        return None if isinstance(values.unit, units.UnrecognizedUnit) else values.unit
    holder = values.data if type(values) is np.ma.MaskedArray else values
    return holder.unit if isinstance(holder, units.Quantity) else None


def plain_or_quantity(values: ArrayLike) -> ArrayLike:
    """A copy of a coordinate, without its mask."""
    if isinstance(values, list | tuple) and values and _unit_of(values[0]) is not None:
        values = units.Quantity([units.Quantity(each) for each in values])
    plain = checks.unmask(values, "x")[0].astype(np.float64)
    return plain if (unit := _unit_of(values)) is None else plain * unit


def zero_of_model_unit(
    model: Model, x: ArrayLike, counts: ArrayLike, exposure: ArrayLike | None, binned: bool
) -> float | units.Quantity:
    """0 in the unit of the model's output: counts, per unit of any exposure and binned x."""
    unit, per = _unit_of(counts), _unit_of(exposure)
    if per is not None and (
        unit is not None or any(getattr(model, n).unit for n in model.param_names)
    ):
        unit = (unit or units.dimensionless_unscaled) / per
    if not (binned and isinstance(x, units.Quantity)):
        return 0.0 if unit is None else 0.0 * unit
    unit = unit or units.dimensionless_unscaled
    if holds_counts_model(model):
        if isinstance(model, CompoundModel):
            raise ValueError("A compound model with PowerLawCounts1D cannot be fitted with units.")
        return 0.0 * unit
    wanted = (model.input_units or {}).get(model.inputs[0], x.unit)
    if not x.unit.is_equivalent(wanted):
        raise units.UnitsError(
            f"The model is a density in {wanted}, but the bin edges are in {x.unit}. Convert them."
        )
    return 0.0 * unit / wanted


def factors_to(model: Model, other: Model) -> FloatArray:
    """Those that turn the parameters of the `other` into the units of `model`, where it has any."""
    factors = []
    for name in model.param_names:
        found, own = getattr(other, name), getattr(model, name)
        factors.append(1.0 if None in (own.unit, found.unit) else found.unit.to(own.unit))
    return np.array(factors)
