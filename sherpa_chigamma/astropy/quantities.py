"""Units in a fit, on top of astropy's own handling of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from astropy import units
from astropy.modeling.core import CompoundModel
from astropy.modeling.fitting import fitter_unit_support

from ..core import checks
from .integration import holds_counts_model
from .solving import set_errors


@fitter_unit_support
def with_units(_: None, model: Any, x: Any, y: Any, z: Any = None, *, work: Any) -> Any:
    """Call `work` with no units anywhere, and put them back on the model that it returns."""
    return work(model, x, y, z)


def converted_bounds(model: Any, strip: Callable[[Any, Any], Any]) -> dict[str, tuple[Any, Any]]:
    """Bounds in the units of the fit. astropy converts a parameter, but not its bounds."""
    if not model.has_bounds:
        return {}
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

        def read(plain: Any, *_: Any, names: list[str] = names, side: int = side) -> Any:
            for name in names:
                bounds[name][side] = float(getattr(plain, name).value)
            return plain

        strip(probe, read)
    return {name: (low, high) for name, (low, high) in bounds.items()}


def _unit_of(values: Any) -> Any:
    """The unit of a Quantity, masked or not. As in astropy's fitters, a Column's is a label."""
    holder = values.data if type(values) is np.ma.MaskedArray else values
    return holder.unit if isinstance(holder, units.Quantity) else None


def plain_or_quantity(values: Any) -> Any:
    """A copy of a coordinate, without its mask."""
    if isinstance(values, list | tuple) and values and _unit_of(values[0]) is not None:
        values = units.Quantity([units.Quantity(each) for each in values])
    plain = checks.unmask(values, "x")[0].astype(np.float64)
    return plain if _unit_of(values) is None else plain * _unit_of(values)


def zero_of_model_unit(model: Any, x: Any, counts: Any, binned: bool) -> Any:
    """0 in the unit of the model's output: counts, or for a density, counts per unit of x."""
    unit = _unit_of(counts)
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


def copy_back(fitted: Any, model: Any, covariance: Any, names: tuple[str, ...]) -> None:
    """Set `model` to the fit, in its own units where it has any."""
    factors = {}
    for name in model.param_names:
        found, own = getattr(fitted, name), getattr(model, name)
        factors[name] = 1.0 if None in (own.unit, found.unit) else found.unit.to(own.unit)
        own.value = found.value * factors[name]
    scales = [factors[name] for name in names]
    set_errors(model, None if covariance is None else covariance * np.outer(scales, scales), names)
