"""Check what a paper quotes besides the parameters. Each check takes a session's trial."""

import traceback

import numpy as np
from matplotlib import pyplot
from scipy import stats
from sherpa.astro import ui
from sherpa.utils.err import SherpaErr

from sweep import cases, steps
from sweep.refits import SLACK

FEW_PARAMETERS = 4  # a fit with more takes long, so fewer of those are analysed twice


def names_its_cause(error):
    """Whether the package raised an error on purpose."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = "sherpa_chigamma" in last.filename and last.line.startswith("raise")
    return is_ours and isinstance(error, ValueError | SherpaErr)


def check_quoted(trial):
    """The unabsorbed luminosity, each line's width, and now and then the figures."""
    case, identifier = trial.case, trial.case.ids[0]
    low, high = case.band
    bare = ui._session._eval_model_expression(cases.expression(case.factors[1:], case.terms))
    ours = trial.ask(f"cg.luminosity({low}, {high}, distance=1 * u.cm / (4 * np.pi) ** 0.5)")
    theirs = ui.calc_energy_flux(low, high, id=identifier, model=bare)
    trial.compare("flux", "the luminosity", ours.value, theirs, 1e-4 * abs(theirs))

    for term in (each for each in case.terms if each.kind in cases.LINES):
        rest = [each for each in case.terms if each is not term]
        continuum = ui._session._eval_model_expression(cases.expression(case.factors, rest))
        theirs = ui.eqwidth(continuum, ui.get_source(identifier), id=identifier)
        try:
            ours = trial.ask(f"cg.equivalent_width({term.name!r})").value
        except ValueError as error:
            if not names_its_cause(error):
                raise
            continue
        if abs(theirs) < high:  # a wider one rests on a continuum that underflows
            trial.compare("flux", "the equivalent width", ours, theirs, 2e-3 * abs(theirs))

    if trial.best.size <= FEW_PARAMETERS and trial.rng.random() < 0.15:
        pyplot.close(trial.ask("cg.plot_unfolded()"))
        if trial.best.size > 1:
            pyplot.close(trial.ask("cg.plot_region({!r}, {!r})".format(*trial.found)))
        trial.compare("statistic", "the fit after its figures", ui.calc_stat(), trial.least, 1e-6)


def check_counting(trial):
    """A band's counts are Sherpa's, and its p-value is SciPy's. Now and then, a test's Δ."""
    identifier, (low, high) = trial.case.ids[0], trial.case.band
    data, middle = ui.get_data(identifier), round((low * high) ** 0.5, 2)
    inside = steps.good_channels(identifier, low, middle)
    ours = trial.ask(f"cg.band_counts({low}, {middle}, {identifier!r})")
    on = data.counts[inside].sum()
    trial.compare("statistic", "the band's counts", ours.counts, on, 0)
    if data.subtracted and not data.grouped:
        net = data.get_dep()[inside].sum()
        trial.compare("statistic", "the net counts", ours.net.value, net, 1e-6 * (1 + on))
    if len(data.background_ids) == 1 and data.get_background().staterror is None:
        scale = data.get_background_scale()
        if np.ndim(scale) == 0:
            total = on + data.get_background().counts[inside].sum()
            exact = stats.binom.sf(on - 1, total, scale / (1 + scale))
            trial.compare("statistic", "the p-value", ours.pvalue, exact, 1e-5 * exact + 1e-300)
    ratio = trial.ask(f"cg.hardness(({low}, {middle}), ({middle}, {high}), {identifier!r})")
    if not -1 < ratio.value < 1 or ratio.lower > ratio.value or ratio.upper < ratio.value:
        trial.fault("statistic", f"the hardness is outside its range: {ratio}")

    line = trial.case.terms[-1]
    is_plain = line.kind in cases.LINES and line.amplitude in trial.found
    if is_plain and "minimum" not in trial.case.settings and trial.rng.random() < 0.5:
        test = trial.ask(f"cg.significance({line.amplitude!r}, simulations=3)")
        with_it = ui.calc_stat()
        trial.move(trial.best)
        ui.set_par(line.amplitude, 0)
        if with_it + test.delta > ui.calc_stat() + SLACK:
            trial.fault("statistic", f"Δ = {test.delta:.3g} is more than the line gains")
        trial.move(trial.best)
