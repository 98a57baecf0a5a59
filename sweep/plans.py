"""Check what a plan says of a case. These draw on no random numbers of the case's own."""

import numpy as np
from scipy import special, stats
from sherpa.astro import ui

import sherpa_chigamma as cg
from harness import steps
from sweep.trials import names_its_cause

_HAS_PLANS = hasattr(cg, "forecast")  # as all after 1.3.0 have
_BRIGHT = 1e8  # counts, at which every model is linear over its errors
_NOISE = 5.0  # σ
_STEP = 0.01  # of a parameter's error
_MOST_PAIRS = 1e6  # of counts in the two regions


def of_a_session(trial):
    """The plans of the first spectrum."""
    if not _HAS_PLANS:
        return
    identifier = trial.case.ids[0]
    data = ui.get_data(identifier)
    try:
        _sensitivity(trial, identifier)
        if data.subtracted or not data.background_ids:
            _simulated_spectrum(trial, identifier)
    except ValueError as error:
        if not names_its_cause(error):
            raise
    finally:
        trial.move(trial.best)


def of_a_fitter(trial):
    """Those of counts that have no background to subtract."""
    curve = trial.curve
    if not _HAS_PLANS or curve.background not in (None, "sky"):
        return
    sky = curve.level * (curve.background == "sky")

    def means(values):
        return np.ravel(trial.reference.models(values)) + sky

    if not _can_be_drawn(now := means(trial.own)):
        return
    stretch = float(_BRIGHT / now.sum())
    counts = trial.ask(f"cg.simulate(fitter, exposure={stretch}, rng=0)")
    _compare_counts(trial, np.ravel(counts), stretch * now, stretch * now)
    if trial.outcome.is_ordinary:
        found = trial.ask(f"cg.forecast(fitter, exposure={stretch})")
        _compare_errors(trial, found, lambda values: stretch * means(values), stretch * now)


def _can_be_drawn(means):
    return means.min() >= 0 and means.sum() > 1


def _compare_counts(trial, counts, means, variances):
    """Their sum, and their sum under a ramp, which sees a wrong order."""
    for weights in (np.ones(counts.size), np.linspace(-1, 1, counts.size)):
        noise = np.sqrt(weights**2 @ variances)
        what = "a sum of simulated counts"
        trial.compare("statistic", what, weights @ counts, weights @ means, _NOISE * noise + 1)


def _simulated_spectrum(trial, identifier):
    """Sherpa subtracts its background, and gives the variances that the forecast must rest on."""
    data, model = ui.get_data(identifier), ui.get_model(identifier)

    def means(values):
        trial.move(values)
        return data.eval_model_to_fit(model)

    if not _can_be_drawn(now := means(trial.best)):
        return
    stretch = float(_BRIGHT / now.sum())
    exposure = stretch * data.exposure
    new = trial.ask(f"cg.simulate({identifier!r}, exposure={exposure}, rng=0)")
    variances = new.get_staterror(filter=True, staterrfunc=np.sqrt) ** 2
    _compare_counts(trial, new.get_dep(filter=True), stretch * now, variances)
    if trial.outcome.is_ordinary and len(trial.case.ids) == 1 and data.syserror is None:
        found = trial.ask(f"cg.forecast(exposure={exposure})")
        _compare_errors(trial, found, lambda values: stretch * means(values), variances)


def _sensitivity(trial, identifier):
    """The counts are those of Sherpa's fold, and their power is SciPy's sum over both regions."""
    data, (low, high) = ui.get_data(identifier), trial.case.band
    found = trial.ask(f"cg.sensitivity({low}, {high}, {identifier!r})")
    inside = steps.good_channels(identifier, low, high)
    counts = data.eval_model(ui.get_model(identifier))[inside].sum()
    if counts > 0 and trial.flux.value > 0:
        theirs = found.flux * counts / trial.flux.value
        trial.compare("flux", "the detected counts", found.counts, theirs, 1e-3 * theirs)
    if len(data.background_ids) != 1 or data.get_background().staterror is not None:
        return
    scale, off = data.get_background_scale(), data.get_background().counts[inside].sum()
    if np.ndim(scale) or not off:
        return
    regions = stats.poisson(found.counts + scale * off), stats.poisson(off)
    n, b = np.ix_(*(np.arange(each.ppf(1e-6), each.isf(1e-6) + 1) for each in regions))
    if n.size * b.size < _MOST_PAIRS:
        is_detected = stats.binom.sf(n - 1, n + b, scale / (1 + scale)) <= special.ndtr(-3)
        power = (regions[0].pmf(n) * regions[1].pmf(b) * is_detected).sum()
        trial.compare("statistic", "the power", 0.9, power, 3e-3)


def _compare_errors(trial, found, means, variances):
    """On so many counts, they are those of Fisher's matrix."""
    best, sizes = trial.best, _STEP * np.array([each.error for each in trial.found.values()])
    changes = np.array([means(best + step) - means(best - step) for step in np.diag(sizes)]) / 2
    weights = np.divide(1, variances, out=np.zeros(variances.size), where=variances > 0)
    theirs = sizes * np.sqrt(np.diag(np.linalg.inv((weights * changes) @ changes.T)))
    for name, ours, right in zip(trial.found, found.errors, theirs, strict=True):
        trial.compare("statistic", f"the forecast for {name}", ours, right, 0.05 * right)
