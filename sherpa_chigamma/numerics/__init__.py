"""The minimum of any sum of squares, and the region around it. It knows nothing of counts.

Residuals are in units of σ, so a change of length 1 in them is a change of 1σ. An *amplitude* is a
parameter in which the model is linear, as a normalisation is. Any other is a *shape*, and a
*valley* is the ground around one local minimum. Read the modules in this order:

- One fit, and its check: `problem`, `derivatives`, `gauss_newton`, `nonnegative`, `convergence`,
  `minimise`, `scaling`, `optimisers`, `exchange`.
- Many refits at once: `linear`, `separable`, `slopes`, `stacked`, `refit`.
- The bank, and the lowest minimum: `plan`, `nodes`, `amplitudes`, `bank`, `templates`, `twins`,
  `search`.
- Intervals: `region`, `traces`, `survey`, `profile`, `ends`, `rivals`, `parts`, `contours`.
"""
