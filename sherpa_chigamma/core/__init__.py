"""The mathematics of Mighell (1999, ApJ 518, 380), on NumPy and SciPy alone."""
