"""Check what a paper quotes besides the parameters. Each check takes a session's trial."""

import io
import re

import numpy as np
from astropy.table import Table
from matplotlib import pyplot
from scipy import stats
from sherpa.astro import ui

from harness import steps
from sweep import cases, command
from sweep.refits import SLACK
from sweep.trials import FEW_PARAMETERS, names_its_cause


def two_bands(case):
    """The edges of a soft and a hard band."""
    low, high = case.band
    return low, round((low * high) ** 0.5, 2), high


def _model(factors, terms):
    return ui._session._eval_model_expression(cases.expression(factors, terms))


def _fluxes(trial):
    """Without the absorber, which is the first factor; and of the first component alone."""
    case = trial.case
    band = "{}, {}".format(*case.band)
    bare = _model(case.factors[1:], case.terms)
    first = case.terms[0].name
    for call, model in (
        (f"cg.luminosity({band}, distance=1 * u.cm / (4 * np.pi) ** 0.5)", bare),
        (f"cg.flux({band}, unabsorbed=True)", bare),
        (f"cg.flux({band}, model=ui.get_model_component({first!r}))", _model([], case.terms[:1])),
    ):
        theirs = ui.calc_energy_flux(*case.band, id=case.ids[0], model=model)
        trial.compare("flux", call, trial.ask(call).value, theirs, 1e-4 * abs(theirs))


def _widths(trial):
    """The line's photons over the continuum within 5% of its energy, both without the factors."""
    case = trial.case
    rmf = ui.get_rmf(case.ids[0])
    for term in (each for each in case.terms if each.kind in cases.LINES):
        try:
            ours = trial.ask(f"cg.equivalent_width({term.name!r})").value
        except ValueError as error:
            if not names_its_cause(error):
                raise
            continue
        line, rest = _model([], [term]), _model([], [e for e in case.terms if e is not term])
        energy = ui.get_par(next(iter(term.values))).val
        low, high = np.clip([rmf.energ_lo, rmf.energ_hi], 0.95 * energy, 1.05 * energy)
        grid = rmf.energ_lo, rmf.energ_hi
        level = (rest(*grid) / (grid[1] - grid[0])) @ (high - low) / (high - low).sum()
        theirs = line(*grid).sum() / level
        is_inside = grid[0].min() < 0.8 * energy < 1.2 * energy < grid[1].max()
        # A line's peak is known only to a bin, across which a steep continuum must change little.
        is_resolved = (grid[1] - grid[0])[high > low].max(initial=0) < 0.04 * energy
        if (
            is_inside and is_resolved and abs(theirs) < case.band[1]
        ):  # or the continuum falls too steeply
            trial.compare("flux", "the equivalent width", ours, theirs, 0.03 * abs(theirs))


def _criterion_and_table(trial):
    theirs = trial.least + 2 * trial.best.size
    trial.compare("statistic", "AIC", trial.ask("cg.goodness()").aic, theirs, 1e-6)
    written = io.StringIO()
    Table(trial.found).write(written, format="ascii.ecsv")
    for row in Table.read(written.getvalue(), format="ascii.ecsv").filled(np.nan):
        for key in ("value", "lower", "upper"):
            if not np.array_equal(row[key], getattr(trial.found[row["name"]], key), equal_nan=True):
                trial.fault("statistic", f"the table has {row[key]} for {key} of {row['name']}")


def _printed(trial):
    """Each end reads back from LaTeX. The table of the summary has the statistic."""
    for name, each in trial.found.items():
        text = each.latex()
        if found := re.match(
            r"\$\(?(\S+)\^\{\+(\S+?)\}_\{-(\S+?)\}(?:\)\\times10\^\{(\S+?)\})?", text
        ):
            value, above, below = (
                float(x) * 10.0 ** int(found[4] or 0) for x in found.groups()[:3]
            )
            unit, room = 1e22 if "10^22" in each.unit else 1, 0.1 * (each.upper - each.lower)
            trial.compare(
                "statistic", f"{text} of {name}", (value + above) / unit, each.upper, room
            )
            trial.compare(
                "statistic", f"{text} of {name}", (value - below) / unit, each.lower, room
            )
    table = trial.ask("cg.latex_table(cg.summary(percent=None))")
    if f"${trial.least:.1f}/" not in table:
        trial.fault("statistic", f"the table lacks the statistic, {trial.least:.1f}")


def _figures(trial):
    """Now and then: they are drawn, and move nothing."""
    if trial.rng.random() < 0.1 or len(trial.case.ids) > 5:
        percent = 68 if trial.outcome.is_ordinary else None
        pyplot.close(trial.ask(f"cg.plot_residuals(percent={percent})"))
    if trial.best.size <= FEW_PARAMETERS and trial.rng.random() < 0.15:
        pyplot.close(trial.ask("cg.plot_unfolded()"))
        if trial.best.size > 1:
            _contours(trial)
    trial.compare("statistic", "the fit after its figures", ui.calc_stat(), trial.least, 1e-6)


def _contours(trial):
    """The 99% region of two parameters reaches past the 90% interval of each."""
    figure = trial.ask("cg.plot_region({!r}, {!r})".format(*trial.found))
    limits = figure.axes[0].get_xlim(), figure.axes[0].get_ylim()
    pyplot.close(figure)
    for (name, each), (low, high) in zip(trial.found.items(), limits, strict=False):
        for end in (each.lower, each.upper):
            is_within_reach = not each.value or 1e-6 < abs(end / each.value) < 1e6
            if is_within_reach and (end < low or end > high):
                trial.fault("figure", f"the contours of {name} stop short of its end, {end:.6g}")


def _counting(trial):
    """A band's counts are Sherpa's, and its p-value is SciPy's."""
    identifier, (low, middle, high) = trial.case.ids[0], two_bands(trial.case)
    data = ui.get_data(identifier)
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


def _significance(trial):
    """Now and then, a test of all the components but the first, or of the last if it is a line."""
    case = trial.case
    tested = case.terms[1:] if trial.rng.random() < 0.3 else case.terms[-1:]
    has_a_line = any(each.kind in cases.LINES for each in tested)
    names = [each.amplitude for each in tested]
    is_plain = set(names) <= set(trial.found) and "minimum" not in case.settings
    if not (has_a_line and is_plain and trial.rng.random() < 0.5):
        return
    test = trial.ask(f"cg.significance({names}, simulations=3)")
    with_them = ui.calc_stat()
    trial.move(trial.best)
    for name in names:
        ui.set_par(name, 0)
    if with_them + test.delta > ui.calc_stat() + SLACK:
        trial.fault("statistic", f"Δ = {test.delta:.3g} is more than {names} gain")
    trial.move(trial.best)


def _chain(trial):
    """Now and then: a short chain ends where Sherpa has the same statistic."""
    if trial.rng.random() < 0.2:
        try:
            statistics, _, points = trial.ask("cg.draws(niter=30, rng=0)")
        except ValueError as error:
            if not names_its_cause(error):
                raise
            return
        trial.move(points[:, -1])
        theirs = ui.calc_stat()
        trial.compare("statistic", "the last draw", statistics[-1], theirs, 1e-6 * (1 + theirs))
        trial.move(trial.best)


CHECKS = (
    _fluxes,
    _widths,
    _criterion_and_table,
    _printed,
    _figures,
    _counting,
    _significance,
    _chain,
)


def check_record(trial, record):
    """What the command gives for --components, --bands and a distance adds up."""
    whole = record["flux"]["value"]
    for key in ("components", "bands"):
        parts = [each["flux"]["value"] for each in record[key] if "flux" in each]
        trial.compare(
            "flux", f"the flux of its {key}", sum(parts), whole, 1e-4 * sum(np.abs(parts))
        )
    sphere = 4 * np.pi * command.DISTANCE.to_value("cm") ** 2
    theirs = sphere * record.get("unabsorbed_flux", record["flux"])["value"]
    trial.compare(
        "flux", "its luminosity", record["luminosity"]["value"], theirs, 1e-6 * abs(theirs)
    )

    data = ui.get_data(trial.case.ids[0])
    middles = (data.get_rmf().e_min + data.get_rmf().e_max) / 2
    is_fitted = np.isin(data.channel, data.get_noticed_channels())
    for band in record["bands"]:
        inside = is_fitted & (band["band"][0] <= middles) & (middles < band["band"][1])
        trial.compare("command", "a band's counts", band["counts"], data.counts[inside].sum(), 0)
