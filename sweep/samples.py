"""Check `population` and `variability` on ordinary fits. They draw no number of the case's own."""

import numpy as np
from sherpa.astro import ui

import sherpa_chigamma as cg
from sweep.trials import names_its_cause

_HAS_SAMPLES = hasattr(cg, "population")  # as all after 1.3.0 have
_AMPLITUDES = "ampl", "norm", "amplitude", "c0", "slope", "intercept"


def of_a_session(trial):
    """A joint fit has a factor for each spectrum, so its fluxes are those of the epochs.

    That is not so with a frozen component: the first spectrum cannot scale it, but an epoch can.
    """
    ids = trial.case.ids
    if not (_HAS_SAMPLES and trial.outcome.is_ordinary):
        return
    _copies(trial, repr(ids))
    if 1 < len(ids) <= 3 and "frozen component" not in trial.case.settings:
        band = trial.case.band
        found = trial.ask(f"cg.variability({band}, {ids}, simulations=2)")
        for each, epoch in zip(ids, found.epochs, strict=True):
            theirs = ui.calc_energy_flux(*band, id=each)
            trial.compare("flux", "an epoch's flux", epoch.value, theirs, 0.03 * theirs)


def of_a_fitter(trial):
    """Each data set of a joint fit has its own heights."""
    if not (_HAS_SAMPLES and trial.outcome.is_ordinary):
        return
    _copies(trial, "fitter")
    if "amplitude_0[0]" in trial.found:
        found = trial.ask("cg.variability('amplitude_0', fitter, simulations=2)")
        for k, epoch in enumerate(found.epochs):
            theirs = trial.found[f"amplitude_0[{k}]"]
            room = 0.1 * theirs.error
            trial.compare("statistic", "an epoch's height", epoch.value, theirs.value, room)


def _copies(trial, fit):
    """Three copies of one source have no spread, and their mean is within its own 1σ error."""
    shapes = [name for name in trial.found if not any(each in name for each in _AMPLITUDES)]
    if not shapes:
        return
    try:
        found = trial.ask(f"cg.population({shapes[0]!r}, iter([{fit}] * 3), log=False)")
    except ValueError as error:
        if not names_its_cause(error):
            raise
        return
    if np.isnan(found.mean.value) and "weak feature" in trial.outcome.warnings:
        return  # the fit has said that its peak may be noise, and the sample need not see it
    alone = trial.found[shapes[0]]
    trial.compare("statistic", "the mean of copies", found.mean.value, alone.value, alone.error)
    if not np.isnan(found.spread.lower):
        trial.fault("statistic", f"copies of one source have a spread: {found.spread}")
