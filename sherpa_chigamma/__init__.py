"""Mighell's χ²_γ statistic and weighted mean, for Sherpa and astropy.modeling.

Which statistic? χ²_γ (``set_stat("chi2gamma")``, `Chi2GammaFitter`) is least squares without the
usual χ²'s loss of a count in each bin, and subtracts a sparse background without bias. χ²_λ
(``set_stat("chi2lambda")``, ``PoissonFitter("lambda")``) is its companion for the last step on a
faint source: it scatters least, and gives intervals, limits and tests for a line.

Importing the package registers both, and the method ``powell``, with Sherpa. The names in
``__all__`` are the whole public interface; all other submodules are private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._version import __version__
from .core.arrays import chi2gamma, transform, weighted_mean
from .core.warning import ChiGammaWarning
from .inference.estimates import Estimate
from .inference.results import Goodness, ParameterErrors
from .sherpa.registration import register as _register
from .sherpa.stat import Chi2Gamma, Chi2Lambda

if _TYPE_CHECKING:
    from . import theory
    from .analysis.simulated import Significance
    from .api.figures import plot_region, plot_residuals
    from .api.fitting import best_fit, calibrated_errors, goodness, intervals, refine
    from .api.planning import forecast, simulate
    from .api.publishing import latex_table, summary
    from .api.samples import population, variability
    from .api.sampling import draws, log_likelihood, significance
    from .astropy.fitters import Chi2GammaFitter, PoissonFitter
    from .astropy.models import PowerLawCounts1D
    from .astropy.statistic import chi2gamma_statistic
    from .inference.mean_error import weighted_mean_error
    from .ogip.reading import read_spectrum
    from .sherpa.powell import Powell
    from .spectra.counting import band_counts, hardness
    from .spectra.fluxes import flux, luminosity
    from .spectra.sensitivity import sensitivity
    from .spectra.unfolded_plot import plot_unfolded
    from .spectra.widths import equivalent_width
    from .xspec.session import add_xspec_models

__all__ = [
    "Chi2Gamma",
    "Chi2GammaFitter",
    "Chi2Lambda",
    "ChiGammaWarning",
    "Estimate",
    "Goodness",
    "ParameterErrors",
    "PoissonFitter",
    "Powell",
    "PowerLawCounts1D",
    "Significance",
    "__version__",
    "add_xspec_models",
    "band_counts",
    "best_fit",
    "calibrated_errors",
    "chi2gamma",
    "chi2gamma_statistic",
    "draws",
    "equivalent_width",
    "flux",
    "forecast",
    "goodness",
    "hardness",
    "intervals",
    "latex_table",
    "log_likelihood",
    "luminosity",
    "plot_region",
    "plot_residuals",
    "plot_unfolded",
    "population",
    "read_spectrum",
    "refine",
    "sensitivity",
    "significance",
    "simulate",
    "summary",
    "theory",
    "transform",
    "variability",
    "weighted_mean",
    "weighted_mean_error",
]

# These load SciPy, astropy.modeling or matplotlib, so they wait until they are used.
_LAZY = {
    "read_spectrum": ".ogip.reading",
    "band_counts": ".spectra.counting",
    "hardness": ".spectra.counting",
    "best_fit": ".api.fitting",
    "intervals": ".api.fitting",
    "significance": ".api.sampling",
    "Significance": ".analysis.simulated",
    "log_likelihood": ".api.sampling",
    "draws": ".api.sampling",
    "summary": ".api.publishing",
    "latex_table": ".api.publishing",
    "population": ".api.samples",
    "variability": ".api.samples",
    "simulate": ".api.planning",
    "forecast": ".api.planning",
    "sensitivity": ".spectra.sensitivity",
    "flux": ".spectra.fluxes",
    "luminosity": ".spectra.fluxes",
    "equivalent_width": ".spectra.widths",
    "plot_region": ".api.figures",
    "plot_unfolded": ".spectra.unfolded_plot",
    "Chi2GammaFitter": ".astropy.fitters",
    "PoissonFitter": ".astropy.fitters",
    "PowerLawCounts1D": ".astropy.models",
    "chi2gamma_statistic": ".astropy.statistic",
    "calibrated_errors": ".api.fitting",
    "goodness": ".api.fitting",
    "refine": ".api.fitting",
    "plot_residuals": ".api.figures",
    "weighted_mean_error": ".inference.mean_error",
    "Powell": ".sherpa.powell",
    "add_xspec_models": ".xspec.session",
}

if not _TYPE_CHECKING:  # a type checker would take any misspelt name for a lazy one

    def __getattr__(name: str) -> object:
        if name == "theory":
            return _import_module(".theory", __name__)
        if name in _LAZY:
            return getattr(_import_module(_LAZY[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


_register()
