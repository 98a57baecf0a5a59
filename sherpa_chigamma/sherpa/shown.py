"""A Sherpa data set as a figure needs it."""

from pathlib import PurePath

import numpy as np
from sherpa.data import Data
from sherpa.models import Model

from ..analysis.shown import Axis, Pixels, Shown
from .datasets import PLANCK, bin_edges, is_pha
from .parts import additive_parts
from .stat import CountsStat, terms_in

_AXES = {"energy": ("Energy (keV)", " / keV"), "wavelength": ("Wavelength (Å)", " / Å")}


def shown(data: Data, model: Model, stat: CountsStat) -> Shown:
    """One data set of a fit, with its model."""
    name, terms, counts = (
        PurePath(data.name).name,
        terms_in(stat, data),
        data.eval_model_to_fit(model),
    )
    if data.ndim == 2:
        fitted = data.apply_filter(np.arange(data.size))
        return Shown(name, Pixels(data.get_x0(), data.get_x1(), fitted, data.shape), terms, counts)
    axis = _axis_of_a_spectrum(data) if is_pha(data) else _plain_axis(data)
    return Shown(name, axis, terms, counts, additive_parts(data, model))


def _plain_axis(data: Data) -> Axis:
    edges = data.get_indep(filter=True)
    lower, upper = np.sort(np.array([edges[0], edges[-1]], dtype=np.float64), axis=0)
    return Axis(lower, upper, np.ones(lower.size), data.get_xlabel())


def _axis_of_a_spectrum(data: Data) -> Axis:
    """Groups differ in width, so a spectrum is shown for each unit of its axis."""
    lower, upper = bin_edges(data, energy=data.units != "channel")
    if data.units == "wavelength":
        lower, upper = PLANCK / upper, PLANCK / np.maximum(lower, 1e-10)
    label, unit = _AXES.get(data.units, ("Channel", " / channel"))
    if data.exposure:
        unit = f" / s{unit}"
    per = (upper - lower) * (data.exposure or 1.0)
    return Axis(lower, upper, per, label, unit, is_spectrum=True)
