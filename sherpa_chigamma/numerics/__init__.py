"""The minimum of any sum of squares, and the region around it. It knows nothing of counts.

Residuals are in units of σ, so a change of length 1 in them is a change of 1σ. Read the modules
in this order: `problem`, `derivatives`, `gauss_newton`, `nonnegative`, `convergence`, `minimise`,
`scaling`, `optimisers`, `exchange`; for the lowest minimum, `separable`, `refit`, `amplitudes`,
`spans`, `twins`, `search`; and for intervals, `region`, `survey`, `profile`, `ends`, `rivals`,
`parts`.

Here an *amplitude* is a parameter in which the model is linear, as a normalisation is. Any other
is a *shape*, and a *valley* is the ground around one local minimum.
"""
