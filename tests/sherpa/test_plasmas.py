"""Thermal plasmas and their files, on both kinds of Sherpa."""

import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from pytest import approx

import sherpa_chigamma as cg
from harness import atomdb
from tests.helpers import EXAMPLE, needs_xspec, of_the_extra, python, values

pytestmark = needs_xspec
EDGES = np.linspace(0.305, 10.005, 98)
LO, HI = EDGES[:-1], EDGES[1:]
MEKAL = "--model", "tbabs*mekal", "--set", "switch=0", "--redshift", 0, "--ungroup"


@pytest.fixture
def data(tmp_path):
    """A folder with three versions of AtomDB, of which the newest is the plain one."""
    folder = tmp_path / "model data (é)"
    folder.mkdir()
    for version, factor in (("3.0.9", 2), ("3.0.10", 1), ("2.0.2", 3)):
        atomdb.write(folder, version, factor)
    return folder


def brightness(model):
    """Over that of the plain files."""
    model.cache_clear()  # Sherpa's own does not see a change of files
    return model(LO, HI).sum() / atomdb.spectrum(LO, HI, model.kT.val).sum()


@pytest.mark.slow
def test_mekal_on_3c273_from_its_defaults(xs, quasar, xspec_files):
    cg.add_xspec_models(data=xspec_files)
    quasar.ungroup(), quasar.notice(), quasar.notice(0.5, 7), quasar.set_stat("chi2lambda")
    quasar.set_source("xstbabs.gal * xsmekal.hot")
    quasar.set_par("hot.switch", 0)
    with pytest.warns(cg.ChiGammaWarning, match="gal.nH"):
        assert cg.best_fit().statval == approx(509.40, abs=0.01)
    column, temperature, norm = cg.intervals().values()
    assert (temperature.value, norm.value) == approx((4.403, 5.37e-4), rel=2e-3)
    assert (temperature.lower, temperature.upper) == approx((3.80, 5.24), abs=0.01)
    assert (column.value, np.isnan(column.lower), column.upper > 0) == (0, True, True)
    bare = cg.flux(0.5, 7, unabsorbed=True)
    assert bare.note.endswith("Without xstbabs.gal.")  # mekal's own nH is a density
    assert bare.value == approx(quasar.calc_energy_flux(0.5, 7), rel=1e-3, abs=0)


@pytest.mark.slow
def test_a_catalogue_on_workers_and_a_joint_fit(xs, folder, chigamma, fit_json, xspec_files):
    options = *MEKAL, "--stat", "chi2lambda", "--model-data", xspec_files
    shutil.copyfile("3c273.pi", "again.pi")
    files = "3c273.pi", "again.pi"
    found = chigamma("fit", *files, "--energy", "0.5:7", *options, "--jobs", 2, "--json").records
    assert [each["statval"] for each in found] == approx([509.40] * 2, abs=0.01)
    assert (found[0]["abund"], "atomdb" in found[0]) == ("angr", False)
    joint = fit_json(*files, *options, "--joint")
    assert (joint["statval"], values(joint)[1]) == approx((2 * 509.40, 4.403), rel=2e-3)


@pytest.mark.parametrize(("temperature", "iron"), [(1.0, 1.0), (1.3, 0.5), (30.0, 3.0)])
def test_apec_gives_what_its_files_hold(xs, data, temperature, iron):
    cg.add_xspec_models(data=data)
    plain, varied = xs.xsapec.plain, xs.xsvapec.varied
    plain.kT, plain.Abundanc, varied.kT, varied.Fe = temperature, iron, temperature, iron
    for each in (plain, varied):
        assert each(LO, HI) == approx(atomdb.spectrum(LO, HI, temperature, iron), rel=1e-5)
    xs.set_xsabund("wilm"), plain.cache_clear()
    less = iron * 2.69e-5 / 4.68e-5  # iron in that table, over that in Anders and Grevesse's
    assert plain(LO, HI) == approx(atomdb.spectrum(LO, HI, temperature, less), rel=1e-4)


def test_the_newest_version_is_taken_unless_one_is_named(xs, data, tmp_path, monkeypatch):
    model = xs.xsapec.hot
    monkeypatch.setenv("XSPEC_MDATA_DIR", str(atomdb.write(tmp_path, "3.0.10", 5)))
    assert brightness(model) == approx(5)
    for given, expected in ((data, 1), (data / "apec_v3.0.9", 2), (None, 2), (data, 1)):
        cg.add_xspec_models(data=given)
        assert brightness(model) == approx(expected)
    xs.set_xsxset("APECROOT", "2.0.2")
    try:
        assert brightness(model) == approx(3)
    finally:
        xs.set_xsxset("APECROOT", "")


@of_the_extra
def test_the_folder_of_a_heasoft_installation(xs, tmp_path, monkeypatch):
    (tmp_path / "x86_64").mkdir(), (tmp_path / "spectral/modelData").mkdir(parents=True)
    atomdb.write(tmp_path / "spectral/modelData", factor=7)
    monkeypatch.setenv("HEADAS", str(tmp_path / "x86_64"))
    assert brightness(xs.xsapec.hot) == approx(7)


def test_the_version_is_in_every_output(xs, folder, chigamma, fit_json, data):
    options = "--model", "apec", "--redshift", 0, "--energy", "0.5:7", "--model-data"
    newest, older = (fit_json("3c273.pi", *options, each) for each in (data, data / "apec_v3.0.9"))
    assert (newest["atomdb"], older["atomdb"]) == ("3.0.10", "3.0.9")
    norms = [(1 + values(each)[0]) * values(each)[1] for each in (newest, older)]
    assert norms[0] == approx(2 * norms[1], rel=0.05)
    for _ in range(2):  # the second run knows the table for its own
        done = chigamma("fit", "3c273.pi", *options, data, "--table", "t.csv")
        assert (done.status, "AtomDB 3.0.10" in done.out) == (0, True)
    assert Table.read("t.csv")["atomdb"][0] == "3.0.10"


def cut_short(path):
    path.write_bytes(path.read_bytes()[:9000])


def without_its_last_extension(path):
    with fits.open(path, mode="update") as extensions:
        del extensions[-1]


def with_other_temperatures(path):
    with fits.open(path, mode="update") as extensions:
        extensions[1].data["kT"] *= 1.01


@pytest.mark.parametrize(
    ("file", "damage", "cause"),
    [
        ("apec_v3.0.10_line.fits", lambda path: path.unlink(), ", which is not in"),
        ("apec_v3.0.10_coco.fits", cut_short, ": the file is cut short"),
        ("apec_v3.0.10_coco.fits", without_its_last_extension, ": it has only 5 of its 6"),
        ("apec_v3.0.10_line.fits", with_other_temperatures, ": its temperatures are not those"),
        ("mekal5.dat", lambda path: path.unlink(), ", which is not in"),
        ("mekal5.dat", cut_short, ": the file is cut short"),
        ("mekal2.dat", lambda path: path.write_text("<html>"), ": this is not a FITS file"),
        ("mekal2.dat", lambda path: shutil.copy(EXAMPLE, path), ": it has no table RECOMB"),
    ],
)
def test_a_bad_file_is_named(xs, folder, refusal, data, xspec_files, file, damage, cause):
    for each in xspec_files.glob("mekal*"):
        shutil.copyfile(each, data / each.name)
    damage(data / file)
    cg.add_xspec_models(data=data)
    model, switch = xs.xsmekal.hot, 0 if file.startswith("mekal") else 2
    model.switch = switch
    with pytest.raises(ValueError, match=file + cause):
        model(LO, HI)
    options = "--model", "mekal", "--set", f"switch={switch}", "--model-data", data
    assert file + cause in refusal("fit", "3c273.pi", *options, status=2)


def test_a_fault_that_no_check_knows_is_no_row_of_zeros(xs, data):
    with fits.open(data / "apec_v3.0.10_line.fits", mode="update") as extensions:
        for each in extensions[2:]:
            each.columns["UpperLev"].name = "Upper"
    cg.add_xspec_models(data=data)
    with pytest.raises(ValueError, match="gives no photons: XSPEC cannot read"):
        xs.xsapec.hot(LO, HI)


def test_what_is_missing_says_what_to_do(xs, folder, refusal, xspec_files):
    with pytest.raises(ValueError, match=r"needs apec_v\*_coco.fits.*add_xspec_models\(data=\)"):
        xs.xsapec.hot(LO, HI)
    with pytest.raises(ValueError, match="nowhere: there is no such folder"):
        cg.add_xspec_models(data="nowhere")
    told = refusal("fit", "--model", "mekal", "--model-data", xspec_files, status=2)
    assert "needs mekal.mod" in told
    assert "--model-data. Or set its switch to 0" in told
    assert "no such folder" in refusal("fit", "--model-data", "nowhere", status=2)


@pytest.mark.slow
def test_a_saved_session_brings_back_its_folder_and_version(data, tmp_path):
    python(
        f"""
        from sherpa.astro.ui import *
        import sherpa_chigamma as cg
        cg.add_xspec_models(data={str(data / "apec_v3.0.9")!r})
        xsapec.hot([1.0, 1.1], [1.1, 1.2])
        save("session")
        """,
        tmp_path,
    )
    code = """
        from sherpa.astro.ui import *
        restore("session")
        get_model_component("hot").kT = 2
        print(get_model_component("hot")([1.0, 1.1], [1.1, 1.2])[0])
    """
    found = float(python(code, tmp_path).stdout.split()[-1])
    assert found == approx(2 * atomdb.spectrum(np.array([1.0]), np.array([1.1]), 2)[0], rel=1e-5)


@pytest.mark.parametrize("root", ["apec_v3.0.9", "myrun"])
def test_apecroot_may_be_the_root_of_the_files_names(xs, data, root):
    for kind in ("coco", "line"):
        shutil.copyfile(data / f"apec_v3.0.9_{kind}.fits", data / f"myrun_{kind}.fits")
    cg.add_xspec_models(data=data)
    xs.set_xsxset("APECROOT", root)
    try:
        assert brightness(xs.xsapec.hot) == approx(2)
    finally:
        xs.set_xsxset("APECROOT", "")
    cg.add_xspec_models(data=data / root)
    assert brightness(xs.xsapec.hot) == approx(2)


def test_a_file_of_ion_balance_that_is_cut_short_is_named(xs, data):
    whole = (data / "apec_v3.0.10_line.fits").read_bytes()
    (data / "apec_v3.0.10_ionbal.fits").write_bytes(whole[:7000])
    cg.add_xspec_models(data=data)
    with pytest.raises(ValueError, match=r"apec_v3\.0\.10_ionbal\.fits: "):
        brightness(xs.xsapec.hot)


@pytest.mark.slow
def test_a_sherpa_without_its_parser_of_xspecs_models_loses_only_those():
    done = python(f"""
        import sys
        sys.modules["sherpa.astro.utils.xspec"] = None
        from sherpa.astro import ui
        import sherpa_chigamma as cg
        ui.set_data(cg.read_spectrum({str(EXAMPLE)!r})); ui.notice(0.5, 7); ui.subtract()
        ui.set_source("powlaw1d.pl"); ui.set_stat("chi2lambda")
        cg.best_fit()
        print(cg.flux(0.5, 7, percent=90).lower > 0)
    """)
    assert done.stdout.split()[-1] == "True"
