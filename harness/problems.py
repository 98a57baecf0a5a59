"""Reach the problem of a Sherpa fit, which the public functions keep to themselves."""

from sherpa_chigamma.sherpa.sessions import Target
from sherpa_chigamma.spectra.adapter import SpectralAdapter


def adapter_of(fit):
    """As if the user had set no value."""
    return SpectralAdapter(Target(fit), chosen=[])


def solution_of(fit):
    return adapter_of(fit).problem().solution()
