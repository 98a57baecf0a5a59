"""Integrate any 1-D astropy model over bins."""

from collections.abc import Callable

import numpy as np
from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.functional_models import Box1D, Const1D, Exponential1D, Gaussian1D, Lorentz1D
from astropy.modeling.powerlaws import PowerLaw1D
from scipy import special

from ..core.powerlaw import PowerLawBins
from ..core.types import FloatArray
from .models import PowerLawCounts1D, positive_bins

#: The counts in each bin, as a function of all of a model's parameters.
Integral = Callable[[FloatArray], FloatArray]

ACCURACY = 1e-6

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_CHECK = 8  # the rule is checked against one with this many times the panels
_MOST_PANELS = 256
_MOST_POINTS = 20_000_000
_WIDTH_NAMES = ("stddev", "fwhm", "fwhm_G", "fwhm_L", "width", "sigma", "gamma")


class BinIntegral:
    """A model's integral over each bin.

    Sums are split into their parts, and parts with a closed form are exact. The rest go by
    Gauss-Legendre panels. The rule stays fixed during a fit, so that the result is smooth in
    the parameters; `sharpen` adapts it between fits.
    """

    def __init__(self, model: Model, lower: FloatArray, upper: FloatArray) -> None:
        self._model, self._lower, self._upper = model, lower, upper
        self._panels = 1
        self._summed: list[tuple[Model, slice]] = []
        self._integral = self._build(model, 0)

    def __reduce__(self) -> tuple[object, ...]:
        return BinIntegral, (self._model, self._lower, self._upper), {"_panels": self._panels}

    def __call__(self, parameters: FloatArray) -> FloatArray:
        """The counts in each bin."""
        return self._integral(parameters)

    def sharpen(self, parameters: FloatArray) -> tuple[bool, bool]:
        """Add panels until the result is accurate here. Returns (changed, accurate)."""
        before = self._panels
        most = min(_MOST_PANELS, _MOST_POINTS // (_CHECK * _NODES.size * self._lower.size))
        while not (accurate := self._is_accurate(parameters)) and 2 * self._panels <= most:
            self._panels *= 2
        return self._panels != before, accurate

    def _is_accurate(self, parameters: FloatArray) -> bool:
        for model, share in self._summed:
            if self._hides_a_line(model, parameters[share]):
                return False
            coarse, fine = (
                self._quadrature(model, parameters[share], panels)
                for panels in (self._panels, _CHECK * self._panels + 1)
            )
            allowed = 0.5 * ACCURACY * (np.abs(fine) + 1e-9 * np.abs(fine).max())
            if (np.abs(coarse - fine) > allowed).any():
                return False
        return True

    def _hides_a_line(self, model: Model, parameters: FloatArray) -> bool:
        """Whether a line is so narrow that it could fall between the nodes of both rules."""
        named = dict(zip(model.param_names, parameters, strict=True))
        for name, width in named.items():
            stem, _, number = name.rpartition("_")
            stem, suffix = (stem, f"_{number}") if number.isdigit() else (name, "")
            centre = named.get(f"mean{suffix}", named.get(f"x_0{suffix}"))
            if stem in _WIDTH_NAMES and centre is not None:
                holding = (self._lower <= centre) & (centre <= self._upper)
                panel = (self._upper - self._lower)[holding].max(initial=0.0) / self._panels
                if 0 < abs(width) < panel / 200:
                    return True
        return False

    def _quadrature(self, model: Model, parameters: FloatArray, panels: int) -> FloatArray:
        fractions = (np.arange(panels)[:, None] + (_NODES + 1) / 2).ravel() / panels
        width = self._upper - self._lower
        x = self._lower[:, None] + width[:, None] * fractions
        values = np.broadcast_to(evaluate(model, (x.ravel(),), parameters), x.size)
        integrals: FloatArray = values.reshape(x.shape) @ np.tile(_WEIGHTS, panels)
        return integrals * width / (2 * panels)

    def _build(self, model: Model, first: int) -> Integral:
        share = slice(first, first + len(model.param_names))
        if isinstance(model, CompoundModel) and model.op in ("+", "-", "*"):
            middle = first + len(model.left.param_names)
            if model.op != "*":
                left, right = self._build(model.left, first), self._build(model.right, middle)
                sign = 1.0 if model.op == "+" else -1.0
                return lambda p: left(p) + sign * right(p)
            if Const1D in (type(model.left), type(model.right)):
                on_left = type(model.left) is Const1D
                factor = first if on_left else middle
                other = self._build(*((model.right, middle) if on_left else (model.left, first)))
                return lambda p: p[factor] * other(p)

        exact = _closed_form(model, self._lower, self._upper)
        if exact is not None:
            return lambda p: exact(*p[share])
        if holds_counts_model(model):
            raise ValueError(
                "PowerLawCounts1D is already summed over bins. It can be added to other models or "
                "multiplied by Const1D; for any other use, take PowerLaw1D."
            )
        if _holds_a_convolution(model):
            raise ValueError(
                "A convolution takes the points that it is given as its grid, so it cannot be "
                "integrated over bins. Give the centres of even bins as x, without binned=True, "
                "and their width as exposure=."
            )
        self._summed.append((model, share))
        return lambda p: self._quadrature(model, p[share], self._panels)


def evaluate(model: Model, inputs: tuple[FloatArray, ...], parameters: FloatArray) -> FloatArray:
    """A model at given parameters, without setting them, as astropy's fitters do it."""
    return np.asarray(model.evaluate(*inputs, *parameters), dtype=np.float64)


def holds_counts_model(model: Model) -> bool:
    """Whether the model is, or is built with, a `PowerLawCounts1D`."""
    if isinstance(model, CompoundModel):
        return holds_counts_model(model.left) or holds_counts_model(model.right)
    return isinstance(model, PowerLawCounts1D)


def is_convolution(model: Model) -> bool:
    """Whether a model is one that ``convolve_models`` made, whose operator is no plain symbol."""
    return isinstance(model, CompoundModel) and not isinstance(model.op, str)


def _holds_a_convolution(model: object) -> bool:
    if not isinstance(model, CompoundModel):
        return False
    return is_convolution(model) or any(map(_holds_a_convolution, (model.left, model.right)))


def _closed_form(
    model: Model, lower: FloatArray, upper: FloatArray
) -> Callable[..., FloatArray] | None:
    """The exact integral of a stock model, as a function of its parameters."""
    kind = type(model)  # a subclass may evaluate to something else
    if isinstance(model, PowerLawCounts1D):
        return positive_bins(lower, upper).counts
    if kind is PowerLaw1D and lower.min() > 0:
        unit = float(np.sqrt(lower.min() * upper.max()))  # keeps the powers in range
        bins = PowerLawBins(lower / unit, upper / unit)
        return lambda amplitude, x_0, alpha: (
            amplitude * unit * (x_0 / unit) ** alpha * bins.integrals(alpha)
        )
    if kind is Const1D:
        return lambda amplitude: amplitude * (upper - lower)
    if kind is Box1D:
        return lambda amplitude, x_0, width: (
            amplitude
            * np.maximum(
                np.minimum(upper, x_0 + width / 2) - np.maximum(lower, x_0 - width / 2), 0.0
            )
        )

    def gaussian(amplitude: float, mean: float, stddev: float) -> FloatArray:
        low, high = (lower - mean) / abs(stddev), (upper - mean) / abs(stddev)
        side = np.where(low > 0, -1.0, 1.0)  # the nearer tail keeps its digits
        area = side * (special.ndtr(side * high) - special.ndtr(side * low))
        return np.asarray(amplitude * abs(stddev) * np.sqrt(2 * np.pi) * area)

    def lorentzian(amplitude: float, x_0: float, fwhm: float) -> FloatArray:
        half = abs(fwhm) / 2
        angle = np.arctan2(half * (upper - lower), half**2 + (upper - x_0) * (lower - x_0))
        return np.asarray(amplitude * half * angle)

    def exponential(amplitude: float, tau: float) -> FloatArray:
        higher_edge = upper if tau > 0 else lower
        share = -np.expm1((lower - upper) / abs(tau))
        return np.asarray(amplitude * abs(tau) * np.exp(higher_edge / tau) * share)

    forms: dict[type, Callable[..., FloatArray]] = {
        Gaussian1D: gaussian,
        Lorentz1D: lorentzian,
        Exponential1D: exponential,
    }
    return forms.get(kind)
