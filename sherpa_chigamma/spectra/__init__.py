"""Fit and compare spectra, with no FITS."""
