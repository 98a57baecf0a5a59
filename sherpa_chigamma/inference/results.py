"""What calibration returns to users."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from html import escape

from ..core import remedies
from ..core.types import FloatArray
from ..core.warning import listed, warn
from .digits import with_digits
from .terms import Terms

_DIGITS = 6  # the fewest of a value
_LEAST_PVALUE = 1e-300
_DOUBTFUL = 0.05  # p-value
_LEAST_COUNTS = 25  # for χ²_γ, whose errors are calibrated from there on


class _Printable:
    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def _lines(self) -> list[str]:
        raise NotImplementedError


@dataclass(frozen=True, repr=False, eq=False)
class ParameterErrors(_Printable):
    """The 1σ errors of a fit's free parameters.

    Attributes
    ----------
    parnames : tuple of str
        The names of the free parameters.
    parvals : tuple of float
        Their fitted values.
    errors : tuple of float
        An error is NaN if its parameter is in `at_bound` or `unconstrained`.
    covariance : ndarray
        With NaN in the rows and columns of those parameters.
    at_bound : tuple of str
        Parameters at a bound, or where they keep the model from going below 0. The others' errors
        are for these held there.
    unconstrained : tuple of str
        Parameters that the data do not determine, or whose error exceeds their allowed range.
    nonlinear : tuple of str
        Parameters over whose error the model is far from linear, so that the error is rough. Each
        error is checked against the statistic, and one that fails is taken from the profile.
    """

    parnames: tuple[str, ...]
    parvals: tuple[float, ...]
    errors: tuple[float, ...]
    covariance: FloatArray
    at_bound: tuple[str, ...]
    unconstrained: tuple[str, ...]
    nonlinear: tuple[str, ...] = ()

    def _lines(self) -> list[str]:
        width = max(map(len, self.parnames), default=0)
        lines = ["Parameters with 1σ errors"]
        for name, value, error in zip(self.parnames, self.parvals, self.errors, strict=True):
            uncertainty = why_no_error(self, name) or f"± {error:.3g}"
            if name in self.nonlinear:
                uncertainty += " (rough)"
            lines.append(
                f"  {name:<{width}}  {with_digits(value, error, _DIGITS):<12} {uncertainty}"
            )
        return lines


@dataclass(frozen=True, repr=False)
class Goodness(_Printable):
    """A test of whether a fitted model describes the counts.

    Attributes
    ----------
    statval : float
        The statistic at the fit, with your own weights but without those of refinement.
    expected : float
        Its mean if the model is true, allowing for the fit. NaN if the fit is too poor to tell.
    sd : float
        Its standard deviation in that case.
    pvalue : float
        The chance of so poor a fit if the model is true. Sparse bins are tested both singly and
        pooled, so it can be small while `statval` is ordinary. NaN with no degrees of freedom.
    pooled : bool
        Whether the test of pooled bins gave the lower p-value, and so decided.
    statistic : str
        "χ²_γ" or "χ²_λ".
    aic : float
        Akaike's information criterion: `statval` plus twice the number of free parameters. Of two
        models for the same bins and statistic, the one with the lower value is the better. Use it
        with χ²_λ, since χ²_γ is no likelihood at low counts.
    """

    statval: float
    expected: float
    sd: float
    pvalue: float
    pooled: bool = False
    statistic: str = "χ²_γ"
    aic: float = math.nan
    _tests: tuple[float, ...] = ()  # the p-values of single bins and of pooled ones, if both

    def _lines(self) -> list[str]:
        expected = f", expected {self.expected:.6g} ± {self.sd:.3g}" * (self.expected >= 0)
        verdict = pvalue_in_words(self.pvalue, self.pooled)
        lines = [f"{self.statistic} = {self.statval:.6g}{expected}, {verdict}"]
        if self._tests and self.pvalue >= _LEAST_PVALUE:
            single, pooled = (f"{each:.3g}" for each in self._tests)
            lines.append(
                f"  That is for two tests: single bins give {single}, wider ones {pooled}."
            )
        return lines


def size_in_words(pvalue: float, digits: int = 3) -> str:
    """A p-value after its sign. One that has underflowed is not 0."""
    return f"< {_LEAST_PVALUE:g}" if pvalue < _LEAST_PVALUE else f"= {pvalue:.{digits}g}"


def pvalue_in_words(pvalue: float, pooled: bool) -> str:
    """The outcome of a test of fit."""
    text = f"p-value {size_in_words(pvalue)}"
    if pooled and pvalue < _DOUBTFUL:
        text += " (pooled bins show a broad misfit)"
    return text


def why_no_error(result: ParameterErrors, name: str) -> str | None:
    """Why a parameter has no error, or None if it has one."""
    if name in result.at_bound:
        return "at its bound"
    return "not constrained by the data" if name in result.unconstrained else None


def warn_of_doubtful_errors(
    result: ParameterErrors, terms: Terms, explained: Collection[str] = ()
) -> ParameterErrors:
    """Name in one warning the parameters that have no error or a rough one; pass the result on.

    Those that another message has `explained` are left out.
    """
    at_bound, unconstrained, rough = (
        [name for name in names if name not in explained]
        for names in (result.at_bound, result.unconstrained, result.nonlinear)
    )
    sentences = []
    if at_bound:
        sentences.append(f"{_each_of(at_bound)} is at its bound, so it has no error.")
    if unconstrained:
        sentences.append(
            f"{_each_of(unconstrained)} is not constrained by the data, so it has no error: freeze "
            "it, or take its component out of the model."
        )
    counts = sum(bins.counts.sum() for bins in terms.parts)  # with the background's
    has_a_shape = len(result.parnames) > 1
    is_too_faint = terms.estimator.least_squares and has_a_shape and counts < _LEAST_COUNTS
    if is_too_faint:
        sentences.append(f"The errors of χ²_γ do not hold on only {counts:.0f} counts.")
    elif rough:
        sentences.append(
            f"The model is far from linear over the error of {listed(rough)}, or a few counts "
            "decide it, so that error is only rough."
        )
    if at_bound or rough or is_too_faint:
        is_gamma = terms.estimator.least_squares
        sentences.append(remedies.TAKE_LAMBDAS_INTERVALS if is_gamma else remedies.TAKE_INTERVALS)
    if sentences:
        warn(
            "doubtful errors",
            *sentences,
            at_bound=at_bound,
            unconstrained=unconstrained,
            rough=rough,
        )
    return result


def _each_of(names: Sequence[str]) -> str:
    return f"Each of {listed(names)}" if names[1:] else names[0]
