"""Our extensions of the paper, on NumPy and SciPy alone."""
