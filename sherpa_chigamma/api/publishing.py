"""A fit as a paper quotes it."""

from collections.abc import Iterable, Mapping

from ..analysis import latex_tables, record
from ..analysis.record import Record
from ..inference.estimates import Estimate
from ..sherpa.private import Id
from .adapters import AnyFit, adapter_of


def summary(
    fit: AnyFit = None,
    *others: Id,
    percent: float | None = 90,
    also: Iterable[Estimate] | Mapping[str, Estimate] = (),
) -> Record:
    """Keep one fit: its estimates, its frozen values, its test of fit, and its warnings.

    Fit first. The record stays as it is when you go on to another model, and `latex_table` sets
    several side by side. As with `intervals`, the fit moves to any lower minimum that turns up.

    Parameters
    ----------
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A fit of χ²_γ or χ²_λ: an astropy fitter after its call, or a fit in Sherpa. By default,
        what the session's ``fit()`` fits.
    percent : float or None
        The level of the intervals. With None, or with χ²_γ, there are only 1σ errors.
    also : list or dict of Estimate
        Fluxes or other estimates to keep with it. A dict gives them your own names.

    Returns
    -------
    result
        It has ``estimates`` and ``frozen``, each by names; ``statistic``, ``statval``, ``dof``,
        ``pvalue`` and ``aic``; ``percent``; and ``warnings``.

    Examples
    --------
    >>> from astropy.modeling.models import Const1D
    >>> from sherpa_chigamma import PoissonFitter
    >>> fitter = PoissonFitter("lambda")
    >>> _ = fitter(Const1D(), range(6), [5, 9, 6, 8, 7, 13])
    >>> print(summary(fitter).estimates["amplitude"].latex())
    $8.0^{+2.1}_{-1.8}$
    """
    return record.summary(adapter_of(fit, others), percent, also)


def latex_table(
    summaries: Mapping[str, Record] | Record, labels: Mapping[str, str] | None = None
) -> str:
    r"""A table of fits side by side, with a column for each, as LaTeX that needs no package.

    Values are rounded by their intervals. A limit has its sign, a power of ten goes into the row's
    unit, and a frozen value is marked. Notes below give the level, and any gap, failed end or
    warning. Put the text into a ``table`` of your own, with its caption.

    Parameters
    ----------
    summaries : dict
        Maps each column's head to a `summary`. One summary alone will do too.
    labels : dict, optional
        Your own label for a row, by its name, such as ``"pl.gamma"`` or just ``"gamma"``. Labels
        and heads are printed as they stand, but for any formula between dollar signs.

    Returns
    -------
    str

    Examples
    --------
    >>> from astropy.modeling.models import Const1D
    >>> from sherpa_chigamma import PoissonFitter
    >>> fitter = PoissonFitter("lambda")
    >>> _ = fitter(Const1D(), range(6), [5, 9, 6, 8, 7, 13])
    >>> print(latex_table({"Flat": summary(fitter)}, {"amplitude": "$R_0$"}).splitlines()[5])
    $R_0$ & $8.0^{+2.1}_{-1.8}$ \\
    """
    return latex_tables.latex_table(summaries, labels)
