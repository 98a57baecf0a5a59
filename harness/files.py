"""The real files, and made-up table models."""

import functools
import os
import sys
from pathlib import Path

import numpy as np

from sherpa_chigamma.output import whole_file

BUILD = Path(__file__).parents[1] / "build"

_EDGES = np.geomspace(0.005, 5e4, 1501)  # of the made-up tables, in keV

_ENERGIES = np.sqrt(_EDGES[:-1] * _EDGES[1:])


def data_file(name):
    folder = os.environ.get("CHIGAMMA_TEST_DATA")
    if not folder:
        sys.exit("Set CHIGAMMA_TEST_DATA to the folder of real spectra; see docs/architecture.md.")
    return str(Path(folder) / name)


def model_folder():
    folder = os.environ.get("CHIGAMMA_TEST_MODELS")
    if not folder:
        sys.exit(
            "Set CHIGAMMA_TEST_MODELS to the folder of mekal's files; see docs/architecture.md."
        )
    return folder


@functools.cache
def coarse_table():
    """The file of a made-up table model, with a kink at each of its nine temperatures."""
    temperatures = np.geomspace(0.05, 200, 9).tolist()
    shapes = [np.exp(-_ENERGIES / each) / _ENERGIES / each**0.5 for each in temperatures]
    spectra = [np.diff(_EDGES) * each for each in shapes]
    return _table_file("coarse", "kT", temperatures, spectra, is_additive=True)


@functools.cache
def table_of_depths():
    """The file of a made-up absorber, for `etable`."""
    columns = [0.0, 1000.0]
    depths = [2 * each * _ENERGIES**-2.6 for each in columns]
    return _table_file("depths", "nH", columns, depths, is_additive=False)


def _table_file(name, parameter, values, spectra, is_additive):
    from sherpa.astro.io import xstable

    parameters = [xstable.Param(parameter, 1.0, 0.01, values[0], values[-1], values=values)]
    table = xstable.make_xstable_model(
        name, _EDGES[:-1], _EDGES[1:], parameters, spectra, addmodel=is_additive
    )
    path = BUILD / f"{name}.mod"
    if not path.exists():
        BUILD.mkdir(exist_ok=True)
        with whole_file(path) as target:
            xstable.write_xstable_model(str(target), table, clobber=True)
    return str(path)


@functools.cache
def chandra_response(name):
    """The ARF and RMF of a real spectrum. Those of "3c273" come with Sherpa."""
    from sherpa.astro.io import read_arf, read_rmf

    from sherpa_chigamma.ogip.load import EXAMPLE

    stem = str(EXAMPLE.with_suffix("")) if name == "3c273" else data_file(name)
    return read_arf(f"{stem}.arf"), read_rmf(f"{stem}.rmf")
