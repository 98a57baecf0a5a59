"""Generated cases, each checked against numbers that the package did not compute.

A case is a script, drawn from a seed. It uses only the public interface, so it runs on any release
that has its models. Four cases in ten are astropy's, and the rest are Sherpa's spectra.

| Result | Checked against |
| --- | --- |
| Any | It is a result, or an error that names its cause |
| The statistic, AIC, the likelihood and a chain | Sherpa's `calc_stat`, away from the fit too |
| The same in astropy, and the predicted counts | The harness's own formulas |
| Fluxes, luminosities and equivalent widths | `calc_energy_flux` and `eqwidth` |
| A band's counts and its p-value | Sherpa's net counts, and SciPy's binomial |
| `simulate`, `sensitivity` and `forecast` | The model's counts, SciPy's sums, and Fisher's matrix |
| A population of copies, and each epoch's value | The one fit, and Sherpa's fluxes |
| The reach of the contours | The ends of the intervals |
| The ends in LaTeX | The same ends, read back |
| A test's Δ | The statistic without the components |
| The minimum, each end, and each gap | SciPy's refits of that same statistic |
| Each 1σ error | Δ of those refits, one error out |
| The limit on a lone normalisation | The area under its profile, by quadrature |
| All the ends | The same model spelt in another way, or in the other framework |
| Some ends | The same quantity, asked for alone with `only` |
| The best fit, and some ends | The command, for every model that it can spell |

Then a few cases are repeated on new counts from a known truth, with no source among the truths.
That judges how often errors and intervals cover, how often a right model is rejected, and how often
nothing is called something. `truths.py` has the rates that are allowed.

A run fails on a traceback, on a wrong statistic, flux or figure, or on a command that differs from
the session. It also fails if too many errors or ends are wrong, or too many ends have failed, or
too many cases are refused, given up or at a higher minimum, since those are not judged.
`report.py` has the shares. The package and the checks are timed apart, and each is given up after
its own limit.

| To add | Edit |
| --- | --- |
| A model, a kind of data or a setting | `cases.py`, with its steps in `harness/steps.py` |
| The same for astropy | `harness/curves.py` |
| A known truth | `harness/truths.py` |
| Another way to spell one model | `spellings.py` |
| An option of the command | `command.py` |
| A result to check | `quoted.py`, `plans.py`, `samples.py` or `fitters.py`; an end, `refits.py` |
"""
