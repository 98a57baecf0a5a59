"""What the paper's means and statistics tend to, for many bins of one Poisson mean μ."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from . import checks
from .poisson import Nodes, poisson_nodes
from .statistics import STATISTICS, choose, unshifted
from .types import FloatArray, Reduced

_REACH = 11.0  # σ: enough for double precision
_MAX_MU = 1e9  # beyond this, Poisson probabilities lose their digits

Formula = Callable[[FloatArray], FloatArray]


def mean_limit(mu: ArrayLike, method: str) -> Reduced:
    """The limit of a weighted mean of many Poisson deviates.

    Parameters
    ----------
    mu : array_like
        The true mean, from 0 to 1e9.
    method : {'gamma', 'pearson', 'neyman', 'alpha', 'beta'}
        The limits are μ, μ, (e^μ − 1) / (1 + Ei μ − γ − ln μ), μ/(1 − e^−μ) − 1 and
        μ/(1 − e^−μ): Mighell's equations 19, 7, 10, 15 and 17.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> round(mean_limit(100, "neyman"), 2)
    98.99
    """
    return _apply(choose(_LIMITS, method, "method"), mu)


def reduced_chi2(mu: ArrayLike, statistic: str) -> Reduced:
    """The limit of χ²/ν when a constant is fitted to many Poisson deviates.

    Parameters
    ----------
    mu : array_like
        The true mean, from 0 to 1e9.
    statistic : {'pearson', 'neyman', 'gamma', 'lambda'}
        Mighell's equations 25, 27 and 29 give the first three: for χ²_γ, 1 + e^−μ (μ − 1).

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> round(reduced_chi2(2, "gamma"), 4)
    1.1353
    """
    return _apply(choose(_REDUCED, statistic, "statistic"), mu)


def reduced_chi2_variance(mu: ArrayLike, statistic: str) -> Reduced:
    """The variance of one term of χ², which is ν times that of χ²/ν, as the paper plots it.

    Parameters
    ----------
    mu : array_like
        The true mean, from 0 to 1e9.
    statistic : {'pearson', 'neyman', 'gamma', 'lambda'}
        Pearson's gives 2 + 1/μ, which is infinite at 0. A true χ² would give 2.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> reduced_chi2_variance(4, "pearson")
    2.25
    """
    return _apply(choose(_VARIANCES, statistic, "statistic"), mu)


def _apply(formula: Formula, mu: ArrayLike) -> Reduced:
    means = checks.non_negative(checks.unmask(mu, "mu")[0], "mu")
    if means.size and means.max() > _MAX_MU:
        raise ValueError(f"mu must be at most {_MAX_MU:g}, not {means.max():g}.")
    flat = means.reshape(-1)
    result = np.empty(flat.size)
    for block in checks.blocks(flat.size):
        result[block] = formula(flat[block])
    return result.reshape(means.shape) if means.ndim else float(result[0])


def _beta_limit(mu: FloatArray) -> FloatArray:
    limit: FloatArray = 1.0 / special.exprel(-mu)  # μ / (1 − e^−μ), exact at 0
    return limit


def _neyman_limit(mu: FloatArray) -> FloatArray:
    # The paper's closed form overflows above μ = 709. The sums that it stands for do not.
    nodes = poisson_nodes(mu, _REACH)
    values, variance = unshifted(nodes.counts)
    return nodes.mean(values / variance) / nodes.mean(1.0 / variance)


def _terms(mu: FloatArray, statistic: str) -> tuple[Nodes, FloatArray]:
    nodes = poisson_nodes(mu, _REACH)
    constant = _neyman_limit(mu) if statistic == "neyman" else mu
    terms = STATISTICS[statistic].terms(nodes.counts, nodes.spread(constant))
    return nodes, np.where(nodes.spread(mu) > 0, terms, 0.0)


def _summed_mean(statistic: str) -> Formula:
    def formula(mu: FloatArray) -> FloatArray:
        nodes, terms = _terms(mu, statistic)
        return nodes.mean(terms)

    return formula


def _summed_variance(statistic: str) -> Formula:
    def formula(mu: FloatArray) -> FloatArray:
        nodes, terms = _terms(mu, statistic)
        return nodes.mean(np.square(terms - nodes.spread(nodes.mean(terms))))

    return formula


def _pearson_variance(mu: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", over="ignore"):
        return 2.0 + 1.0 / mu


_LIMITS: dict[str, Formula] = {
    "gamma": lambda mu: mu,
    "pearson": lambda mu: mu,
    "neyman": _neyman_limit,
    "alpha": lambda mu: _beta_limit(mu) - 1.0,
    "beta": _beta_limit,
}
_REDUCED: dict[str, Formula] = {
    "pearson": np.ones_like,
    "neyman": _summed_mean("neyman"),
    "gamma": lambda mu: mu * np.exp(-mu) - np.expm1(-mu),  # 1 + e^−μ (μ − 1)
    "lambda": _summed_mean("lambda"),
}
_VARIANCES: dict[str, Formula] = {
    "pearson": _pearson_variance,
    "neyman": _summed_variance("neyman"),
    "gamma": _summed_variance("gamma"),
    "lambda": _summed_variance("lambda"),
}
