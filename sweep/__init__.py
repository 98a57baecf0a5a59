"""Generated cases, each checked against numbers that the package did not compute.

A case is a script, drawn from a seed. It uses only the public interface, so it runs on any release
that has its models. One case in ten is an astropy fit.

| Result | Checked against |
| --- | --- |
| Any | It is a result, or an error that names its cause |
| The statistic, AIC, the likelihood and a chain | Sherpa's `calc_stat`, away from the fit too |
| Fluxes, luminosities and equivalent widths | `calc_energy_flux` and `eqwidth` |
| A band's counts and its p-value | Sherpa's net counts, and SciPy's binomial |
| A test's Δ | `calc_stat` without the components |
| The minimum, each end, and each gap | SciPy's refits of the framework's own statistic |
| The limit on a lone normalisation | The area under Sherpa's own profile, by quadrature |
| All the ends | The same model spelt in another way |
| The best fit, and some ends | The command, for every model that it can spell |

A run fails on a traceback, on a wrong statistic or flux, on a command that differs from the
session, or if over 0.5% of the ends, and more than five, are wrong with no warning. A missed
minimum is listed, and so is a case that is given up after a minute.

| To add | Edit |
| --- | --- |
| A model, a kind of data or a setting | `cases.py`, with any step of its script in `steps.py` |
| The same for astropy | `curves.py` |
| Another way to spell one model | `spellings.py` |
| An option of the command | `command.py` |
| A result to check | `quoted.py`. The ends of intervals are judged in `refits.py` |
"""
