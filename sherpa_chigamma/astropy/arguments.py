"""Turn a fitter's arguments, with their masks and units, into data sets to fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.modeling import Model
from numpy.typing import ArrayLike

from ..core import checks
from ..core.types import BoolArray, FloatArray
from ..core.warning import warn
from ..inference.estimators import ESTIMATORS
from .constraints import check_constraints
from .edges import split_edges
from .integration import holds_counts_model
from .measured import Given, first_of_each_pixel, read_counts
from .members import Member
from .quantities import factors_to, plain_or_quantity, without_units, zero_of_model_unit
from .solving import Settings
from .weights import WeightFilter


class Call(NamedTuple):
    """The arguments of a fitter. `arrays` are the coordinates, and then the counts."""

    model: Any
    arrays: tuple[Any, ...]
    given: Given
    binned: Any
    inplace: bool
    filter_non_finite: bool
    equivalencies: object


class DataSet(NamedTuple):
    """One model or model set, with its counts.

    Attributes
    ----------
    members : list of Member
        They work with no units, at the values that the model has `in_data_units`.
    model : astropy.modeling.Model
        The one that the user gets back. `factors` turn the members' values into its own.
    label : str
        For the x axis.
    """

    members: list[Member]
    in_data_units: Model
    model: Model
    factors: FloatArray
    label: str


def read_data_set(settings: Settings, call: Call, filter_: WeightFilter) -> DataSet:
    """Check the arguments for one model. Its values are not changed."""
    model, (*inputs, measured), given, binned, inplace, filter_non_finite, equivalencies = call
    binned = binned or holds_counts_model(model)
    _check_call(settings, model, len(inputs), given.background, binned)

    set_axis = (model.model_set_axis or 0) if len(model) > 1 else None
    shape = checks.unmask(measured, "counts")[0].shape or (1,)
    if not binned:
        _check_shapes(
            inputs, shape if set_axis is None else tuple(np.delete(shape, set_axis).tolist())
        )
    others = measured, given.weights, given.exposure
    drop = _dropped([] if binned else inputs, others, shape, filter_non_finite, set_axis)
    first = first_of_each_pixel(inputs, measured) if set_axis is None else None
    if first is not None:
        again = first != np.arange(first.size)
        drop = again if drop is None else drop | again
    counts = read_counts(measured, given, drop, set_axis, filter_)
    if len(counts) != len(model):
        raise ValueError(
            f"The shapes differ: {len(model)} models, but {len(counts)} sets of counts."
        )
    inputs = [plain_or_quantity(each) for each in inputs]
    # astropy's handling of units looks only at the unit of the data, so a 0 stands in for them.
    zero = zero_of_model_unit(model, inputs[0], measured, given.exposure, binned)
    plain = without_units(model, *inputs, zero, equivalencies=equivalencies)
    work = plain.model if inplace or plain.model is not model else model.copy()
    coordinates = _coordinates(plain.inputs, counts[0].shape, binned)
    if settings.method == "linear":
        _set_domains(work, coordinates, binned)
    members = [
        Member(
            work,
            coordinates,
            replace(each, first_rows=first),
            binned=binned,
            sky=settings.sky,
            member=i,
        )
        for i, each in enumerate(counts)
    ]
    unit = getattr(inputs[0], "unit", None)
    label = f"x ({unit})" if unit else "x"
    restored = plain.restore(work)
    if inplace and restored is not model:  # stripping the units made a copy
        return DataSet(members, restored, model, factors_to(model, restored), label)
    return DataSet(members, restored, restored, np.ones(len(model.param_names)), label)


def _check_shapes(inputs: list[ArrayLike], shape: tuple[int, ...]) -> None:
    """Refuse coordinates that do not give each bin its own place. Those of `numpy.ogrid` do."""
    shapes = [checks.unmask(each, "x")[0].shape or (1,) for each in inputs]
    if any(len(each) != len(shape) for each in shapes) or tuple(np.max(shapes, axis=0)) != shape:
        edges = len(shape) == 1 and shapes[0] in ((shape[0] + 1,), (2, *shape), (*shape, 2))
        hint = ""
        if len(inputs) == 2:
            hint = " For an image, use y, x = numpy.indices(image.shape)."
        elif edges:
            hint = " If x holds the edges of the bins, give binned=True."
        given = " and ".join(f"{name} {each}" for name, each in zip("xy", shapes, strict=False))
        raise ValueError(f"The shapes differ: counts {shape} and {given}.{hint}")


def _check_call(
    settings: Settings,
    model: Model,
    inputs: int,
    background: ArrayLike | None,
    binned: bool,
) -> None:
    check_constraints(settings.method, model)
    if background is not None and not ESTIMATORS[settings.statistic].calibrated:
        raise ValueError("Only the statistics 'gamma' and 'lambda' can subtract a background.")
    if model.n_inputs != inputs or model.n_outputs != 1:
        raise ValueError("Give x and counts for a 1-D model, or x, y and counts for a 2-D one.")
    if binned and inputs != 1:
        raise ValueError("binned=True is for 1-D models.")


def _dropped(
    inputs: list[ArrayLike],
    others: tuple[ArrayLike | None, ...],
    shape: tuple[int, ...],
    non_finite: bool,
    set_axis: int | None,
) -> BoolArray | None:
    """The bins whose coordinates are masked and, if asked, those that hold NaN or infinity."""
    if not non_finite and all(getattr(each, "mask", None) is None for each in inputs):
        return None
    masked, bad = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
    for each in (*inputs, *others):
        values, mask = checks.unmask(1.0 if each is None else each, "x")
        for total, flags in ((masked, mask), (bad, ~np.isfinite(values))):
            if flags is not None:
                shared = set_axis is not None and 0 < flags.ndim < len(shape)
                total |= checks.broadcast(
                    np.expand_dims(flags, set_axis or 0) if shared else flags, shape, "x"
                )
    if not non_finite or not (bad & ~masked).any():
        return masked if masked.any() else None
    warn(
        "bins not finite",
        f"{(bad & ~masked).sum()} bins that are not finite have been left out of the fit.",
    )
    masked |= bad
    return masked


def _coordinates(
    inputs: tuple[FloatArray, ...], shape: tuple[int, ...], binned: bool
) -> tuple[FloatArray, ...]:
    if not binned:
        return tuple(
            checks.broadcast(each, shape, name) for each, name in zip(inputs, "xy", strict=False)
        )
    if len(shape) != 1:
        raise ValueError(f"Binned counts must be 1-D, not of shape {shape}.")
    return split_edges(inputs[0], shape[0])


def _set_domains(model: Model, coordinates: tuple[FloatArray, ...], binned: bool) -> None:
    """Give a polynomial with no domain that of the data, as `LinearLSQFitter` does."""
    axes = [np.concatenate(coordinates)] if binned else coordinates
    for name, values in zip(
        ["domain"] if len(axes) == 1 else ["x_domain", "y_domain"], axes, strict=True
    ):
        if getattr(model, name, ()) is None:
            setattr(model, name, (np.nanmin(values), np.nanmax(values)))
