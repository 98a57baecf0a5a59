"""What many fits, or many epochs of one, say together."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..analysis import variability as epochs
from ..analysis.adapter import Adapter
from ..analysis.population import Member, Population, marginal_in, population_of
from ..analysis.simulating import checked_simulations, seed_of
from ..analysis.variability import Variability, Varied
from ..core import progress
from ..core.messages import about, message_of
from ..inference.quantities import checked_percent
from ..parallel import Workers
from ..sherpa.adapter import SherpaAdapter
from ..sherpa.private import Id
from ..sherpa.sessions import is_a_fitter
from .adapters import AnyFit, adapter_of


def population(
    of: Any, fits: Iterable[AnyFit], *, percent: float = 90, log: bool | None = None
) -> Population:
    """The mean and the intrinsic spread of a parameter over a sample, however faint its sources.

    Do not average the best fits of faint sources, which is badly biased. This takes each source's
    whole likelihood, in all its shapes together. Keep the undetected sources in. The likelihood is
    χ²_λ's whichever of our statistics the fits have. They need not be fitted, and are not changed.

    Parameters
    ----------
    of : str or Parameter
        A parameter that is free in every fit, such as ``"gamma"``, ``"pl.gamma"`` or ``"tau_0"``.
    fits : iterable
        One for each source: a `sherpa.fit.Fit`, a data set's id, or an astropy fitter after its
        call. All have the same free shapes, of which there are at most three. A shape is any
        parameter but a normalisation. Frozen values, such as the redshift, may differ.
    percent : float
        The level of the intervals.
    log : bool, optional
        Whether the logarithm is normal over the sample, and not the parameter itself. By default
        that holds for a column density or a temperature.

    Returns
    -------
    result
        It has ``mean`` and ``spread``, each an `Estimate`; ``members``, each source's `Estimate`
        with the sample as its prior; ``fraction(name, lo, hi)``, the share of the sources in a
        range of any shape; and ``plot()``.

    Examples
    --------
    >>> import numpy as np
    >>> from astropy.modeling.models import Exponential1D
    >>> from sherpa_chigamma import PoissonFitter
    >>> rng, t, fitters = np.random.default_rng(0), np.arange(20.0), []
    >>> for tau in rng.normal(-4, 0.5, 10):
    ...     fitters.append(PoissonFitter("lambda"))
    ...     _ = fitters[-1](Exponential1D(20, -3), t, rng.poisson(20 * np.exp(t / tau)))
    >>> mean = population("tau", fitters).mean
    >>> mean.lower < -4 < mean.upper
    True
    """
    percent = checked_percent(percent)
    if isinstance(fits, str) or not isinstance(fits, Iterable):
        raise TypeError("fits must be a list, with a Fit, an id or a fitter for each source.")
    if isinstance(fits, Mapping):
        raise TypeError("fits must be a list, and not a dict. Give its values().")
    if not (log is None or isinstance(log, bool | np.bool_)):
        raise TypeError(f"log must be True, False or None, and not {log!r}.")
    if isinstance(fits, Sequence):
        _refuse_repeats(fits)
    members = []
    with progress.watched():
        for number, fit in enumerate(fits):
            progress.tick(f"Working out source {number + 1}")
            name = f"fits[{number}]"
            try:
                marginal = marginal_in(adapter_of(fit, may_have_raised=True), of)
            except ValueError as error:
                raise ValueError(about(name, message_of(error))) from error
            members.append(Member(name, marginal))
        progress.tick("Fitting the sample")
        return population_of(members, percent, log)


def _refuse_repeats(fits: Sequence[AnyFit]) -> None:
    firsts: dict[object, int] = {}
    for number, fit in enumerate(fits):
        first = firsts.setdefault(fit if isinstance(fit, str | int) else id(fit), number)
        if first != number:
            advice = " A fitter keeps only its last fit, so make one for each." * is_a_fitter(fit)
            raise ValueError(f"fits[{first}] and fits[{number}] are the same source.{advice}")


def variability(
    of: Any,
    fit: AnyFit = None,
    *others: Id,
    percent: float = 90,
    simulations: int = 1000,
    rng: np.random.Generator | int | None = None,
) -> Variability:
    """Test whether a flux or a parameter differs between the data sets of a joint fit.

    A fit with one value is set against one with a value for each data set, and is simulated for
    the p-value. An epoch may have no counts. The likelihood is χ²_λ's whichever of our statistics
    the fit has. It need not be fitted, and is not changed.

    Parameters
    ----------
    of : tuple, str or Parameter
        A band ``(lo, hi)`` for the flux in it, as `flux` takes that. Or a free parameter, such as
        ``"gamma"`` or ``"amplitude_0"``, which the data sets may share or may each have. To test a
        shape, give each data set a free normalisation of its own.
    fit, *others : PoissonFitter, sherpa.fit.Fit, or data sets' ids, optional
        A joint fit, with a data set for each epoch. By default, what the session's ``fit()`` fits.
    percent : float
        The level of each epoch's interval.
    simulations : int
        The smallest p-value that can be shown is about one over this.
    rng : numpy.random.Generator or int, optional
        The simulations come from a fixed seed unless this is given.

    Returns
    -------
    result
        It has ``test``, a `Significance`; ``epochs``, an `Estimate` for each data set, which also
        has its ``time``; ``steady``, the one value that fits them all best; and ``plot()``.

    Examples
    --------
    >>> from astropy.modeling.models import Const1D
    >>> from sherpa_chigamma import PoissonFitter
    >>> fitter, x = PoissonFitter("lambda"), [1, 2, 3]
    >>> _ = fitter([Const1D()] * 2, [x, x], [[0, 0, 0], [6, 4, 5]], shared="amplitude")
    >>> variability("amplitude", fitter, simulations=99).test.pvalue
    0.01
    """
    percent, simulations = checked_percent(percent), checked_simulations(simulations)
    adapter = adapter_of(fit, others, may_have_raised=True)
    varied = _varied(adapter, of)
    return epochs.variability(adapter, varied, percent, simulations, seed_of(rng), Workers())


def _varied(adapter: Adapter, of: Any) -> Varied:
    if not isinstance(of, list | tuple | np.ndarray):
        try:
            return epochs.varied_parameter(adapter, of)
        except ValueError as error:
            if not isinstance(adapter, SherpaAdapter):
                raise
            raise ValueError(f"{error} For the flux, give a band such as (0.5, 7).") from None
    from ..spectra.adapter import SpectralAdapter  # these load Sherpa's astronomy
    from ..spectra.bands import band_between
    from ..spectra.light_curves import varied_flux
    from ..spectra.subjects import labelled_spectra

    if len(of) != 2:
        raise ValueError(f"A band is a pair such as (0.5, 7), and not {of!r}.")
    if not isinstance(adapter, SpectralAdapter):
        raise ValueError(
            "A flux needs spectra with responses, in Sherpa. For an astropy model, give the name "
            "of its amplitude."
        )
    (first, _), _ = labelled_spectra(adapter.target, is_in_order=True)[0]
    return varied_flux(adapter, band_between(of[0], of[1], first))
