import json
import logging
import os
import shutil
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from scipy.special import softmax
from sherpa.astro.instrument import Response1D
from sherpa.models import PowLaw1D
from threadpoolctl import threadpool_limits

import sherpa_chigamma as cg
from sherpa_chigamma.cli.main import main
from tests.helpers import EXAMPLE

matplotlib.use("Agg")
os.environ["MPLBACKEND"] = "Agg"
# The tests run on every core already, so idle threads of BLAS would only spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)
logging.getLogger("sherpa").setLevel(logging.ERROR)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def pha():
    """The folder of real spectra."""
    folder = os.environ.get("CHIGAMMA_TEST_DATA")
    if not folder:
        pytest.skip("CHIGAMMA_TEST_DATA is unset: it names the folder of real spectra")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def xspec_files():
    """The folder of mekal's files and of real table models."""
    folder = os.environ.get("CHIGAMMA_TEST_MODELS")
    if not folder:
        pytest.skip("CHIGAMMA_TEST_MODELS is unset: it names the folder of XSPEC's files")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def counts_files():
    """The folder of real counts that are no X-ray spectra."""
    folder = os.environ.get("CHIGAMMA_TEST_COUNTS")
    if not folder:
        pytest.skip("CHIGAMMA_TEST_COUNTS is unset: it names the folder of real counts")
    return Path(folder).absolute()


@pytest.fixture
def xs(ui, monkeypatch):
    """A session with XSPEC's models, and no folder of model data."""
    from sherpa_chigamma.xspec import plasmas

    monkeypatch.delenv("XSPEC_MDATA_DIR", raising=False)
    plasmas.choose(plasmas.ModelData())
    cg.add_xspec_models("angr")
    yield ui
    ui.set_xsabund("angr"), ui.set_xsxsect("vern")
    plasmas.choose(plasmas.ModelData())


@pytest.fixture
def ui():
    from matplotlib import pyplot
    from sherpa.astro import ui

    ui.clean()
    yield ui
    ui.clean()
    pyplot.close("all")


@pytest.fixture
def quasar(ui):
    """A session with 3C 273 subtracted and fitted, in the file's groups."""
    ui.load_pha(str(EXAMPLE))
    ui.notice(0.5, 7)
    ui.subtract()
    ui.set_source("powlaw1d.pl")
    ui.set_stat("chi2gamma")
    ui.fit()
    return ui


@pytest.fixture(scope="session")
def slope_posterior():
    """The mean and deviation of ungrouped 3C 273's photon index, summed over a grid."""
    from sherpa.astro.io import read_pha

    data, source = read_pha(str(EXAMPLE)), PowLaw1D()
    data.ungroup(), data.notice(0.5, 7), data.subtract()
    model, stat = Response1D(data)(source), cg.Chi2Lambda()
    slopes, values = np.linspace(1.6, 2.2, 21), []
    for point in product(slopes, np.linspace(1.3e-4, 2.5e-4, 21)):
        source.thawedpars = point
        values.append(stat.calc_stat(data, model)[0])
    weights = softmax(-np.array(values) / 2).reshape(21, 21).sum(axis=1)
    mean = weights @ slopes
    return [mean, (weights @ (slopes - mean) ** 2) ** 0.5]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, with a copy of 3C 273 and its files."""
    for name in ("3c273.pi", "3c273_bg.pi", "3c273.rmf", "3c273.arf"):
        shutil.copyfile(EXAMPLE.with_name(name), tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def figures(monkeypatch):
    """The figures that are saved during a test, which are saved as usual."""
    from matplotlib.figure import Figure

    real, saved = Figure.savefig, []

    def savefig(figure, *arguments, **options):
        saved.append(figure)
        return real(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", savefig)
    return saved


@pytest.fixture
def chigamma(capfd):
    """Run the command in this process."""

    def run(*arguments):
        capfd.readouterr()
        status = main([str(each) for each in arguments])
        out, err = capfd.readouterr()
        records = [json.loads(line) for line in out.splitlines()] if "--json" in arguments else []
        return SimpleNamespace(status=status, out=out, err=err, records=records)

    return run


@pytest.fixture
def fit_json(chigamma):
    """The record of a fit at 0.5-7 keV, which must succeed."""

    def run(file, *arguments):
        result = chigamma("fit", "--energy", "0.5:7", "--json", file, *arguments)
        assert result.status == 0, result.err
        (record,) = result.records
        return record

    return run


@pytest.fixture
def refusal(chigamma):
    """The one line of a command that must fail."""

    def run(*arguments, status=1):
        result = chigamma(*arguments)
        assert (result.status, result.out) == (status, "")
        (line,) = result.err.splitlines()
        assert "unexpected" not in line
        return line

    return run


@pytest.fixture
def cluster():
    """The address of a real Dask cluster on loopback. An idle one would slow all later tests."""
    from tests.helpers import local_cluster

    with local_cluster() as made:
        yield made.scheduler_address
