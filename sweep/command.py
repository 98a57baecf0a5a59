"""Put a session's fit to the command, which must give the same numbers."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np
from astropy import units
from astropy.io import fits
from sherpa.astro import ui

from harness import steps
from sherpa_chigamma.cli.main import main
from sherpa_chigamma.jobs.expression import parse
from sweep import cases

SESSION_ONLY = "own", "echo", "table"
DISTANCE = 780 * units.kpc


def options_of(case):
    """The options that give the session's model as it now stands, or None if none can."""
    parts = case.factors + case.terms
    if any(each.kind in SESSION_ONLY for each in parts) or case.band == cases.GAMMA_RAYS:
        return None
    if "ratio" in case.settings:  # the command has no parameter outside its model
        return None
    if len(ui.get_data(case.ids[0]).background_ids) > 1:
        return None
    text = cases.expression(case.factors, case.terms)
    names = [each.name for each in parts]
    for each in parts:
        file = f"{{{steps.table_file(each.kind)}}}" if each.kind in cases.TABLES else ""
        text = text.replace(each.name, f"{each.kind}{file}.{each.name}")
    options = ["--model", text, "--stat=chi2lambda", "--flux-band={}:{}".format(*case.band)]
    if any(each.kind in cases.PLASMAS for each in parts):
        options.append(f"--model-data={steps.plasma_folder()}")
    defaults = {each.name: each for each in parse(text).get_parts(include_composites=False)}
    for name in names:
        for each, default in zip(
            ui.get_model_component(name).pars, defaults[name].pars, strict=True
        ):
            options += _options_of_a_parameter(each, default)
    return options + ["--joint"] * (len(case.ids) > 1)


def _options_of_a_parameter(parameter, default):
    name, options = parameter.fullname, []
    if parameter.val != default.val:
        options.append(f"--set={name}={float(parameter.val)!r}")
    if (parameter.min, parameter.max) != (default.min, default.max):
        options.append(f"--bound={name}={float(parameter.min)!r}:{float(parameter.max)!r}")
    if parameter.frozen != default.frozen:
        options.append(f"--freeze={name}" if parameter.frozen else f"--thaw={name}")
    return options


def fit(case, options, by_table, with_figures):
    """The command's record, for files that hold the session's counts in its bins.

    The files and the distance may be given `by_table` of sources. `figures` are those that exist.
    """
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        files = [_written(ui.get_data(each), Path(folder) / f"{each}.pi") for each in case.ids]
        arf, rmf = ui.get_data(case.ids[0]).get_response()
        responses = f"--rmf={rmf.name}", f"--arf={arf.name if arf else 'none'}"
        inputs = [*files, f"--distance={DISTANCE}"]
        if by_table:
            table = Path(folder) / "sources.csv"
            table.write_text("\n".join(["file,distance", *(f"{k},{DISTANCE}" for k in files)]))
            inputs = [f"--sources={table}"]
        if with_figures:
            inputs.append(f"--figures={folder}")
        main(["fit", *inputs, *responses, *options, "--json"])
        figures = sorted(each.name for each in Path(folder).glob("*.png"))
    return json.loads(out.getvalue()) | {"figures": figures}


def _written(data, path):
    """The channels that are not fitted are flagged as bad."""
    quality = np.where(np.isin(data.channel, data.get_noticed_channels()), 0, 5)
    columns = {"QUALITY": quality} | ({"GROUPING": data.grouping} if data.grouped else {})
    background = "none"
    if data.subtracted:
        background = str(path.with_suffix(".bkg"))
        _write(data.get_background(), background, {}, "none")
    _write(data, path, columns, background)
    return str(path)


def _write(data, path, columns, background):
    columns = {"CHANNEL": data.channel, "COUNTS": data.counts} | columns
    table = [fits.Column(name, "J", array=each.astype(int)) for name, each in columns.items()]
    for name in ("backscal", "areascal"):
        values = np.ones(data.size) * (1.0 if getattr(data, name) is None else getattr(data, name))
        table.append(fits.Column(name.upper(), "D", array=values))
    extension = fits.BinTableHDU.from_columns(table, name="SPECTRUM")
    extension.header.update(EXPOSURE=data.exposure, POISSERR=True, BACKFILE=background)
    extension.writeto(path)
