"""The adapter for Sherpa, with what it must know of responses, energies and XSPEC's models."""

import pickle
from collections.abc import Collection

from sherpa.fit import Fit
from sherpa.models import Parameter

from ..core import remedies
from ..inference.hints import Hints
from ..numerics.minimise import Optimiser
from ..numerics.optimisers import trust_region
from ..sherpa.adapter import SherpaAdapter
from ..sherpa.bounds import followed
from ..sherpa.sessions import Target
from ..xspec import catalogue
from ..xspec.library import Tables
from . import checks
from .fitted import spectra_of
from .hints import set_by_the_user, spectral_hints


class SpectralAdapter(SherpaAdapter):
    """Any Sherpa fit. By default the user has `chosen` the values that differ from the defaults."""

    def __init__(self, target: Target, chosen: Collection[Parameter] | None = None) -> None:
        super().__init__(target)
        self._is_from_a_script = chosen is None  # and not from the command
        self._chosen = set_by_the_user(self.fit) if chosen is None else chosen

    def __reduce__(self) -> tuple[object, ...]:
        fit = self.fit
        tables = catalogue.tables() if catalogue.uses_tables(fit.model) else None
        return _revived, (tables, pickle.dumps((fit.data, fit.model, fit.stat)))

    def hints(self) -> Hints:
        return spectral_hints(self.fit, super().hints(), self._chosen)

    def optimisers(self) -> list[Optimiser]:
        model = self.fit.model
        origins = {origin for each in catalogue.columns(model) for origin in followed(each)}
        if origins.isdisjoint(model.get_thawed_pars()):
            return super().optimisers()
        return [
            trust_region,
            *super().optimisers(),
        ]  # a column often ends at 0, where LevMar creeps

    def check_before(self) -> None:
        if self._is_from_a_script:
            checks.groups_that_reach_the_detectors_end(spectra_of(self.target))
        checks.before_the_fit(self.fit, spectra_of(self.target))

    def check_after(self) -> set[str]:
        return checks.after_the_fit(self.fit, spectra_of(self.target))

    def way_to_a_better_fit(self) -> str:
        if checks.fits_all_energies(self.fit):
            return remedies.NOTICE_A_RANGE
        return super().way_to_a_better_fit()


def _revived(tables: Tables | None, fit: bytes) -> SpectralAdapter:
    """A worker must have the abundances before it has the model."""
    if tables is not None:
        catalogue.use_tables(tables)
    return SpectralAdapter(Target(Fit(*pickle.loads(fit))))
