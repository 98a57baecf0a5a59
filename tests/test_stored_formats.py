"""What each release stored must open in every later one. Never remake a sample: add one."""

import json
import pickle
import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.models import Const1D
from astropy.table import Table
from pytest import approx

from harness import atomdb
from sherpa_chigamma.paper import checkpoints
from sherpa_chigamma.paper.design import Part
from sherpa_chigamma.paper.fitting import fit_part
from sherpa_chigamma.sherpa import stat
from tests.helpers import ROOT, column, needs_xspec, of_the_extra, python, shifted_bin

SAMPLES = ROOT / "tests" / "samples" / "format1"


@pytest.fixture
def samples(tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_pickled_fit_with_weights_refinement_and_powell():
    fit = pickle.loads((SAMPLES / "fit.pickle").read_bytes())
    assert (fit.stat.name, fit.method.name) == ("chi2gamma", "powell")
    # Refining a constant gives every bin the same weight, E[1/V] / Var(u) at the mean.
    assert fit.fit().parvals[0] == approx((1 + 0.25) / (1 + 1 / 2 + 0.25 / 3), rel=1e-5)
    assert fit.calc_stat() == approx(float((SAMPLES / "fit.txt").read_text()))


@needs_xspec
def test_a_pickled_absorber_brings_its_abundances():
    done = python(f"""
        import pickle
        model = pickle.load(open({str(SAMPLES.with_name("xspec1") / "absorber.pickle")!r}, "rb"))
        print(model([0.99995], [1.00005])[0] ** 0.1)
    """)
    assert float(done.stdout.split()[-1]) == approx(0.84050, abs=2e-5)


@pytest.mark.parametrize(
    "name", ["gamma", "lambda", "net lambda", "neyman", "pearson", "cash", "unused"]
)
@pytest.mark.parametrize("version", [1, 2])
def test_a_pickled_astropy_fitter_keeps_its_fit_and_fits_again(name, version):
    folder = SAMPLES.with_name(f"fitters{version}")
    fitter = pickle.loads((folder / "fitters.pickle").read_bytes())[name]
    stored = json.loads((folder / "fitters.json").read_text()).get(name, {})
    if stored:
        assert fitter.fit_info.statval == stored["statval"]
        assert fitter.fit_info.x.tolist() == stored["x"]
    if "goodness" in stored:
        test = fitter.goodness()
        assert [test.statval, test.expected, test.sd] == approx(stored["goodness"])
    level = fitter(Const1D(), np.arange(4), [10**6] * 4, weights=[1, 2, 1, 2])
    assert level.amplitude.value == approx(1e6, abs=10)


def test_a_statistic_from_a_newer_release_is_refused(monkeypatch):
    monkeypatch.setattr(stat, "FORMAT", 99)
    newer = pickle.dumps(stat.Chi2Gamma())
    monkeypatch.undo()
    with pytest.raises(ValueError, match="newer sherpa-chigamma"):
        pickle.loads(newer)


@pytest.mark.parametrize("suffix", [".ecsv", ".fits", ".csv"])
def test_a_table_of_results_keeps_its_columns_and_meaning(chigamma, samples, suffix):
    old = Table.read(f"results{suffix}")
    meta = old.meta or json.loads((samples / "results.csv.json").read_text())
    assert meta.get("format", meta.get("CGTABLE")) == 1
    again = chigamma("fit", "tiny.pi", "absent.pi", "--jobs", 1, "--table", f"results{suffix}")
    assert "Wrote 2 of 2 rows" in again.err  # it is known for one of ours
    new = Table.read(f"results{suffix}")
    for name in old.colnames:
        if old[name].dtype.kind == "f":
            stored, made = (np.ma.filled(table[name], np.nan).tolist() for table in (old, new))
            assert made == approx(stored, rel=1e-3, abs=0, nan_ok=True)
        else:
            assert new[name].tolist() == old[name].tolist()


def test_an_exported_spectrum(samples, ui, refusal):
    assert fits.getval("exported.pha", "CHIGAMMA", 1) == 1
    ui.load_pha("exported.pha", use_errors=True)
    expected = [shifted_bin(n) for n in column("tiny.pi", "COUNTS")]
    assert np.column_stack([ui.get_data().counts, ui.get_staterror() ** 2]) == approx(
        np.array(expected)
    )
    assert "already shifted" in refusal("fit", "exported.pha")


def test_a_checkpoint_and_the_papers_table():
    part = Part("sherpa", 1999, 6, 100, 0, 2)
    assert checkpoints.load(SAMPLES, part) == approx(fit_part(part), rel=1e-3)
    table = Table.read(SAMPLES / "paper.ecsv")
    assert (table.meta["format"], len(table), table["fits"][0]) == (1, 12, 2)


@needs_xspec
@of_the_extra
def test_a_pickled_plasma_and_table_open_beside_their_files(tmp_path, xspec_files):
    """The plasma's own folder is gone, so it takes the present one, and keeps its version."""
    atomdb.write(tmp_path, "3.0.9", 2), atomdb.write(tmp_path, "3.1.2")
    sample = SAMPLES.with_name("plasmas1") / "models.pickle"
    done = python(f"""
        import os, pickle
        os.environ["XSPEC_MDATA_DIR"] = {str(tmp_path)!r}
        plasma, table = pickle.load(open({str(sample)!r}, "rb"))
        table.filename = {str(xspec_files / "testpcfabs.mod")!r}
        print(plasma([1.0], [1.01])[0], table([1.0], [1.01])[0], plasma.Redshift.min)
    """)
    expected = 2 * atomdb.spectrum(np.array([1.0]), np.array([1.01]), 2.0)[0], 0.0916, -0.5
    assert list(map(float, done.stdout.split()[-3:])) == approx(expected, rel=2e-3)
