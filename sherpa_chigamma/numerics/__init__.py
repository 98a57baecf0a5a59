"""Any sum of squares: derivatives, convergence, minima and profiles. It knows nothing of counts."""
