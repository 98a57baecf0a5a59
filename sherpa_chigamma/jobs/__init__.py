"""The command's work: spectra and a model from its options, and reports of the results."""
