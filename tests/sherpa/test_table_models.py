"""XSPEC's table models, on both kinds of Sherpa."""

import bz2
import gzip
import itertools
import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from pytest import approx
from sherpa.astro.io import xstable

import sherpa_chigamma as cg
from tests.helpers import EXAMPLE, needs_xspec, of_the_extra, python, values

pytestmark = needs_xspec
BINS = np.array([1.0, 2.0]), np.array([1.01, 2.01])
EDGES = np.array([0.3, 0.5, 0.8, 1.1, 1.6])

# What Sherpa 4.19 gives with its own module on XSPEC 12.15, with each parameter set as below.
BY_SHERPA = {
    "000": ("lscale", [0.0, 9.6, 8.4, 44.33334]),
    "001": ("lscale Escale", [0.0, 10.7, 31.57333, 59.80952]),
    "010": ("lscale redshift", [0.0, 10.7, 31.57333, 59.80952]),
    "011": ("lscale Escale redshift", [0.0, 18.512, 50.70588, 26.07805]),
    "100": ("lscale norm", [0.0, 43.2, 12.6, 106.4]),
    "101": ("lscale Escale norm", [0.0, 32.10001, 59.2, 157.0]),
    "110": ("lscale redshift norm", [0.0, 25.68, 47.36, 125.6]),
    "111": ("lscale Escale redshift norm", [0.0, 34.71, 86.2, 106.92]),
}
SETTINGS = {"lscale": 3.0, "Escale": 0.8, "redshift": 0.25, "norm": 2.0}


@pytest.fixture
def cover(xspec_files, tmp_path):
    """A copy of a partial-covering absorber, under a name that XSPEC would take for orders."""
    return shutil.copyfile(xspec_files / "testpcfabs.mod", tmp_path / "my cover (1) [é].mod")


def loaded(session, file, **options):
    session.load_xstable_model("tab", str(file), **options)
    return session.get_model_component("tab")


def test_a_factor_and_its_exponential(xs, cover):
    assert loaded(xs, cover)(*BINS) == approx([0.5458, 0.8262], abs=1e-4)
    assert loaded(xs, cover, etable=True)(*BINS) == approx(np.exp([-0.5458, -0.8262]), abs=1e-4)
    packed = cover.with_name("cover.mod.gz")
    packed.write_bytes(gzip.compress(cover.read_bytes(), 1))
    assert loaded(xs, packed)(*BINS) == approx([0.5458, 0.8262], abs=1e-4)


@pytest.mark.parametrize("mix", BY_SHERPA)
def test_every_mix_of_redshift_escale_and_norm(xs, xspec_files, mix):
    model = loaded(xs, xspec_files / f"smod{mix}.tmod")
    names, expected = BY_SHERPA[mix]
    assert " ".join(each.name for each in model.pars) == names
    assert [each.frozen for each in model.pars] == [each != "norm" for each in names.split()]
    for each in model.pars:
        each.val = SETTINGS[each.name]
    assert model(EDGES[:-1], EDGES[1:]) == approx(expected, rel=1e-5, abs=1e-6)


def test_a_file_that_is_written_anew_is_read_anew(xs, cover):
    plain = cover.rename(cover.with_name("plain.mod"))
    before = loaded(xs, plain)(*BINS)
    with fits.open(plain, mode="update") as extensions:
        extensions["SPECTRA"].data["INTPSPEC"] *= 0.5
    assert loaded(xs, plain)(*BINS) == approx(before / 2)


def test_limits_beyond_the_grid_are_taken_in(xs, cover):
    with fits.open(cover, mode="update") as extensions:
        extensions["PARAMETERS"].data["MAXIMUM"][1] = 2.0
    assert loaded(xs, cover).fract.max == 1


def changed(extension, key, value):
    def change(path):
        with fits.open(path, mode="update") as extensions:
            if key in extensions[extension].header:
                extensions[extension].header[key] = value
            else:
                extensions[extension].data = value(extensions[extension].data)

    return change


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.unlink(), "there is no such file"),
        (lambda path: path.write_bytes(path.read_bytes()[:100_000]), "the file is cut short"),
        (lambda path: path.write_bytes(bz2.compress(path.read_bytes())), "XSPEC reads no comp"),
        (lambda path: shutil.copy(EXAMPLE, path), "this is not an XSPEC table model"),
        (changed(0, "ADDMODEL", "maybe"), "its header must give ADDMODEL"),
        (changed(1, "NINTPARM", 3), "its NINTPARM and NADDPARM do not count"),
        (changed(2, "EXTNAME", "BINS"), "it has no table ENERGIES"),
        (changed(2, "rows", lambda rows: rows[::-1].copy()), "its ENERGIES do not rise"),
        (changed(3, "rows", lambda rows: rows[:-1]), "its INTPSPEC is not 110 spectra of 1500"),
    ],
)
def test_a_bad_file_is_named(xs, refusal, cover, damage, cause):
    damage(cover)
    with pytest.raises(ValueError, match=f"mod: {cause}"):
        loaded(xs, cover)
    assert f"{cover}: {cause}" in refusal("fit", "--model", f"mtable{{{cover}}}*po", status=2)


def test_a_table_with_a_column_is_an_absorber(xs, folder, fit_json, chigamma, cover):
    held = "--set", "nh=1", "--freeze", "nh", "--freeze", "fract"
    record = fit_json("3c273.pi", "--model", f"mtable{{ {cover.name} }}.cover * po", *held)
    slope, norm = values(record)
    own = norm * np.diff(np.power([0.5, 7], 2 - slope))[0] / (2 - slope) * 1.60218e-9
    assert record["unabsorbed_flux"]["value"] == approx(own, rel=1e-3, abs=0)
    assert record["unabsorbed"] == "Without cover."


def test_the_command_says_which_kind_a_table_is(xs, refusal, xspec_files):
    source, factor = xspec_files / "smod100.tmod", xspec_files / "smod000.tmod"
    for model, cause in (
        (f"mtable{{{source}}}*po", "so write atable"),
        (f"atable{{{factor}}}", "so write mtable or etable"),
        (f"etable{{{factor}}}", "is a factor, and gives no photons"),
        ("atable*po", "its file in braces"),
    ):
        assert cause in refusal("fit", "--model", model, status=2)


def test_a_table_that_ends_inside_the_band_draws_a_warning(xs, folder, fit_json, xspec_files):
    record = fit_json("3c273.pi", "--model", f"po + atable{{{xspec_files / 'smod100.tmod'}}}")
    assert any("has values only from 0.5 to 2.2 keV" in each for each in record["warnings"])


@pytest.mark.slow
def test_the_search_the_intervals_and_a_test_cross_the_kinks(xs, quasar, cover):
    quasar.ungroup(), quasar.unsubtract(), quasar.set_stat("chi2lambda")
    table = loaded(xs, cover)
    quasar.set_source("tab * pl")
    source, data = quasar.get_source(), quasar.get_data()
    source.thawedpars = truth = [8, 0.8, 1.9, 3e-3]
    data.counts = np.random.default_rng(0).poisson(data.eval_model(quasar.get_model()))
    at_the_truth = quasar.calc_stat()
    source.thawedpars = [1, 0.5, 1, 1]
    least = cg.best_fit().statval
    assert at_the_truth - 10 < least < at_the_truth
    found = cg.intervals(percent=99)
    assert all(each.lower < t < each.upper for each, t in zip(found.values(), truth, strict=True))
    assert cg.significance(table.fract, simulations=3).delta > 30
    table.nh.set(val=found["tab.nh"].upper, frozen=True)
    quasar.fit()
    assert quasar.calc_stat() - least == approx(6.635, abs=0.03)


@pytest.mark.slow
def test_a_ciao_script_is_saved_and_restored(xspec_files, tmp_path):
    start = "from sherpa.astro.ui import *\n"
    first = f"""import sherpa_chigamma as cg; cg.add_xspec_models()
load_xstable_model("cover", {str(xspec_files / "testpcfabs.mod")!r})
cover.fract = 1; save("session")"""
    python(start + first, tmp_path)
    code = 'restore("session"); print(get_model_component("cover")([1, 2], [1.01, 2.01])[0])'
    assert float(python(start + code, tmp_path).stdout.split()[-1]) == approx(0.0916, abs=2e-4)


GRID = np.geomspace(0.2, 12, 200)
MIDDLES = np.sqrt(GRID[:-1] * GRID[1:])


def made(path, spectrum, grids, edges=GRID, added=None, units=None, **keywords):
    """A factor. `added` is the spectrum of an additional parameter, which is listed first."""
    parameters = [
        xstable.Param(name, each[0], 0.01, each[0], each[-1], values=list(each))
        for name, each in grids.items()
    ]
    spectra = [spectrum(*each) for each in itertools.product(*grids.values())]
    more = {}
    if added is not None:
        more["addparams"] = [xstable.BaseParam("more", 0.5, 0.01, 0, 1)]
        more["addspectra"] = [[added] * len(spectra)]
    table = xstable.make_xstable_model(
        "made", edges[:-1], edges[1:], parameters, spectra, addmodel=False, **more
    )
    xstable.write_xstable_model(str(path), table)
    with fits.open(path, mode="update") as extensions:
        del extensions[0].header["LOELIMIT"], extensions[0].header["HIELIMIT"]
        extensions[0].header.update(keywords)
        listed = Table(extensions[1].data)
        if added is not None:
            listed = listed[np.roll(np.arange(len(listed)), 1)]
        if units:
            listed["UNITS"] = units
        extensions[1] = fits.BinTableHDU(listed, extensions[1].header)
    return path


@of_the_extra
@pytest.mark.parametrize(
    ("keywords", "expected"), [({}, [1, 1]), ({"LOELIMIT": 0.3, "HIELIMIT": 0.0}, [0.3, 0])]
)
def test_a_table_of_depths_outside_its_energies(xs, tmp_path, keywords, expected):
    edges = np.linspace(1, 5, 9)
    file = made(tmp_path / "t.mod", lambda a: np.full(8, a), {"a": [2, 3]}, edges, **keywords)
    below, inside, above = loaded(xs, file, etable=True)([0.5, 2, 6], [0.6, 2.1, 6.1])
    assert (below, above) == approx(expected)
    assert inside == approx(np.exp(-2))


def test_a_flux_past_a_tables_last_energy_names_its_range(xs, quasar, cover):
    loaded(xs, cover).nh.set(val=0.01, frozen=True)
    quasar.freeze("tab"), quasar.set_source("tab * pl"), quasar.fit()
    with pytest.warns(cg.ChiGammaWarning, match="tab has values only from .* to 15 keV") as caught:
        cg.flux(2, 30)
    assert len(caught) == 1
    with pytest.warns(cg.ChiGammaWarning, match="is extrapolated"):
        cg.flux(2, 30, unabsorbed=True)


@pytest.mark.parametrize(("unit", "expected"), [("10^24 cm^-2", 2e-4), ("cm^-2", 2e20), ("", 0.02)])
def test_a_column_has_the_unit_that_its_table_gives(xs, folder, chigamma, unit, expected):
    grid = {"nH": [0, 10 * expected]}
    made(folder / "t.mod", lambda nh: np.ones(199), grid, units=[unit] if unit else None)
    Table({"file": ["3c273.pi"], "nH": [2e20]}, units={"nH": "cm-2"}).write("sources.ecsv")
    options = "--model", "mtable{t.mod}.t*po", "--freeze", "nh", "--energy", "0.5:7", "--json"
    (record,) = chigamma("fit", "--sources", "sources.ecsv", *options).records
    assert record["frozen"]["t.nh"] == approx(expected)


def test_a_parameter_with_one_value_is_frozen(xs, tmp_path):
    file = made(tmp_path / "t.mod", lambda a, b: np.full(199, a * b), {"a": [2], "b": [1, 3]})
    table = loaded(xs, file)
    table.b = 2
    assert [each.frozen for each in table.pars] == [True, False]
    assert table(*BINS) == approx([4, 4])


def test_an_interpolated_redshift_moves_no_energy(xs, folder, fit_json):
    made(folder / "t.mod", lambda z: MIDDLES ** (z / 99), {"Redshift": [2, 3]})
    options = "--model", "mtable{t.mod}*po", "--freeze", "redshift"
    assert fit_json("3c273.pi", *options)["warnings"] == []


def test_an_additional_parameter_may_come_first(xs, tmp_path):
    ones = np.ones(199)
    table = loaded(xs, made(tmp_path / "t.mod", lambda a: a * ones, {"a": [1, 3]}, added=10 * ones))
    table.a = 2
    assert [(each.name, each.frozen) for each in table.pars] == [("more", True), ("a", False)]
    assert table(*BINS) == approx([7, 7])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sherpa_chigamma.ChiGammaWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_coarse_absorber_from_a_far_start(xs, quasar, tmp_path, seed):
    def through(column, ionisation):
        return np.exp(-2 * column * MIDDLES**-2.6 / (1 + (10**ionisation / 30 / MIDDLES) ** 2))

    grids = {"nH": [0, 0.3, 1, 3, 10, 30, 100], "logxi": [0, 1, 2, 3, 4]}
    loaded(xs, made(tmp_path / "t.mod", through, grids))
    quasar.ungroup(), quasar.unsubtract(), quasar.set_stat("chi2lambda")
    quasar.set_source("tab * pl")
    source, data, rng = quasar.get_source(), quasar.get_data(), np.random.default_rng(seed)
    source.thawedpars = [10 ** rng.uniform(-0.3, 1.3), rng.uniform(0.3, 2.7), 1.9, 2e-3]
    data.counts = rng.poisson(data.eval_model(quasar.get_model()))
    near = cg.best_fit(search="none").statval
    source.thawedpars = [90, 3.9, 1, 1]
    assert cg.best_fit().statval < near + 0.1
