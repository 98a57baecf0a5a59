"""The minimum of any sum of squares, and the region around it. It knows nothing of counts.

Residuals are in units of σ, so a change of length 1 in them is a change of 1σ. Read the modules
in this order: `problem`, `derivatives`, `gauss_newton`, `convergence`, `minimise`, `scaling`,
`optimisers`, `exchange`; and then, for intervals, `separable`, `refit`, `twins`, `region`,
`survey`, `profile`, `ends`, `rivals`, `parts`.
"""
