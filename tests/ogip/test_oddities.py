"""Files that are odd in one way that real ones are."""

import numpy as np
import pytest
from astropy.table import Table
from pytest import approx

from tests.helpers import values
from tests.ogip.files import (
    CHANNELS,
    COUNTS,
    EDGES,
    arf,
    arf_rows,
    bounds,
    grid,
    matrix,
    spectrum,
    table,
    write,
)

LEVEL = np.linspace(50.3, 20.7, 64)
BAND = "--energy", "0.76:8.3"


def in_units(factor, unit, area=100.0, area_unit="cm2"):
    edges = EDGES * factor if factor else 12.398419843 / EDGES
    rmf = [matrix(edges=edges, unit=unit), bounds(edges, unit)]
    return {"arf": [arf(area, edges, unit, area_unit)], "rmf": rmf}


def on_background(level=LEVEL, **options):
    source = spectrum(np.rint(COUNTS + level), BACKFILE="a.bkg")
    return {"pha": [source], "bkg": [spectrum(level, **options)]}


def modelled():
    return on_background(columns={"STAT_ERR": np.full(64, 0.4)}, POISSERR=False)


def type2():
    both = spectrum(np.array([10 * COUNTS, COUNTS]), np.tile(CHANNELS, (2, 1)))
    return {"pha": [both], "arf": [arf_rows(10.0, 100.0)]}


def two_arfs(**more):
    second = arf()
    second.header["EXTVER"] = 2
    return {"arf": [arf(10.0), second]} | more


def two_matrices():
    return {"rmf": [matrix(0.1), matrix(), bounds()]}


def two_spectra():
    return {"pha": [spectrum(10 * COUNTS), spectrum()]}


def from_zero(**keywords):
    hdu = matrix(first=CHANNELS - 1)
    hdu.header.update(keywords)
    return hdu


def set_up(**pairs):
    """Each keyword's value in the spectrum and in the ARF."""
    area = arf()
    area.header.update({key: theirs for key, (_, theirs) in pairs.items()})
    return {"pha": [spectrum(**{key: ours for key, (ours, _) in pairs.items()})], "arf": [area]}


def split_matrix(wings=EDGES[::2], **keywords):
    """A core of 80%, and 20% that two neighbouring energies share between their two channels."""
    columns, units = grid(wings, "keV")
    columns |= {"N_GRP": [1] * 32, "F_CHAN": CHANNELS[::2], "N_CHAN": [2] * 32}
    columns["MATRIX"] = np.full((32, 2), 0.1)
    coarse = table("MATRIX", columns, units, DETCHANS=64, TLMIN4=1, EXTVER=2, **keywords)
    pairs = np.repeat(COUNTS.reshape(32, 2).sum(axis=1), 2)
    counts = np.rint(0.8 * COUNTS + 0.1 * pairs)
    return {"pha": [spectrum(counts)], "rmf": [matrix(0.8, EXTVER=1), coarse, bounds()]}


def split_by_energy():
    low, high = matrix(EXTVER=1), matrix(EXTVER="2")
    low.data, high.data = low.data[:40], high.data[40:]
    return {"rmf": [high, low, bounds()]}


def marked(*headers, value=0.5):
    """Matrices with different EXTVER, and these other keywords."""
    parts = [matrix(value, EXTVER=k + 1, **each) for k, each in enumerate(headers)]
    return {"rmf": [*parts, bounds()]}


def doubled(**keywords):
    return {"rmf": [matrix(2.0, **keywords), bounds()], "arf": [arf(50.0)]}


# Each is: the files, the arguments, and a phrase of the one warning, if there is to be one.
RIGHT = {
    "first edge": (lambda: {"rmf": [matrix(edges=np.r_[0.01, EDGES[1:]]), bounds()]}, "a.pha", ""),
    "last edge": (lambda: {"arf": [arf(edges=np.r_[EDGES[:-1], 20])]}, "a.pha", ""),
    "wider ARF": (lambda: {"arf": [arf(edges=np.r_[0.2, 0.3, EDGES, 9])]}, "a.pha", "was cut"),
    "TeV": (lambda: in_units(1e-9, "TeV", 0.01, "m2"), "a.pha", ""),
    "EV": (lambda: in_units(1e3, "EV", 100.0, "CM**2"), "a.pha", ""),
    "mev": (lambda: in_units(1e-3, "mev"), "a.pha", ""),
    "wavelengths": (lambda: in_units(0, "ANGSTROM"), "a.pha", ""),
    "falling energies": (
        lambda: {"rmf": [matrix(edges=EDGES[::-1], first=CHANNELS[::-1]), bounds()]},
        "a.pha",
        "",
    ),
    "ARF by number": (two_arfs, "a.pha --arf a.arf[2]", ""),
    "ARF by name": (two_arfs, "a.pha --arf a.arf[specresp,2]", ""),
    "ARF in the header": (lambda: two_arfs(pha=[spectrum(ANCRFILE="a.arf[2]")]), "a.pha", ""),
    "ARF by row": (lambda: {"arf": [arf_rows(10.0, 100.0)]}, "a.pha --arf a.arf{2}", ""),
    "ARF follows the row": (type2, "a.pha{2}", "row 2 is used"),
    "matrix by number": (two_matrices, "a.pha --rmf a.rmf[2]", ""),
    "matrix in braces": (two_matrices, "a.pha --rmf a.rmf{2}", ""),
    "spectrum by number": (two_spectra, "a.pha[2]", ""),
    "first spectrum": (
        lambda: {"pha": [spectrum(), spectrum(COUNTS + 9)]},
        "a.pha",
        "first is used",
    ),
    "first ARF": (lambda: {"arf": [arf(), arf(10.0)]}, "a.pha", "first is used"),
    "REDIST beats a guess": (lambda: doubled(HDUCLAS3="REDIST"), "a.pha", "a.arf is used"),
    "--arf beats FULL": (lambda: doubled(HDUCLAS3="FULL"), "a.pha --arf a.arf", "a.arf is used"),
    "empty group": (
        lambda: {"rmf": [matrix(first=np.r_[0, CHANNELS[1:]], sizes=CHANNELS > 1), bounds()]},
        "a.pha",
        "",
    ),
    "background from 0": (
        lambda: on_background(np.rint(LEVEL), channels=CHANNELS - 1),
        "a.pha",
        "matched in order",
    ),
    "other instrument": (lambda: {"rmf": [matrix(INSTRUME="TWO"), bounds()]}, "a.pha", "for TWO"),
    "other telescope": (
        lambda: on_background(np.rint(LEVEL), TELESCOP="ROSAT"),
        "a.pha",
        "for ROSAT",
    ),
    "TLMIN as text": (lambda: {"rmf": [from_zero(TLMIN4="0"), bounds()]}, "a.pha", "in order"),
    "split matrix": (split_matrix, "a.pha", ""),
    "split by energy": (split_by_energy, "a.pha", ""),
    "other order": (lambda: set_up(TG_M=("+1", -1)), "a.pha", "its TG_M is -1"),
    "other arm": (lambda: set_up(TG_PART=(1, 2)), "a.pha", "TG_PART"),
    "other grating": (lambda: set_up(GRATING=("HETG", "LETG")), "a.pha", "another grating"),
    "no grating": (lambda: set_up(GRATING=("HETG", "NONE")), "a.pha", "another grating"),
    "other filter": (lambda: set_up(FILTER=("Thin1", "Thick")), "a.pha", "another filter"),
    "other detector": (lambda: set_up(DETNAM=("DET1", "DET10")), "a.pha", "another detector"),
    "other chip": (lambda: set_up(DETNAM=("ACIS-0123", "ACIS-S3")), "a.pha", "another detector"),
    "one setup in two spellings": (
        lambda: set_up(TG_M=("+1", 1.0), FILTER=("THIN", "Thin1"), DETNAM=("ACIS-567", "ACIS-7")),
        "a.pha",
        "",
    ),
    "modelled background": (modelled, "a.pha", ""),
    "exact background": (lambda: on_background(POISSERR=False), "a.pha", "taken as exact"),
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("case", RIGHT)
def test_the_answer_is_right(chigamma, case):
    files, arguments, phrase = RIGHT[case]
    write(**files())
    (found,) = chigamma("fit", *arguments.split(), *BAND, "--json").records
    assert values(found) == approx([1.99, 0.01], rel=0.01)
    assert [phrase in each for each in found["warnings"]] == [True] * bool(phrase)


@pytest.mark.parametrize(
    "case",
    [
        *("TeV", "ARF by row", "matrix by number", "empty group", "wider ARF"),
        *("modelled background", "split matrix"),
    ],
)
def test_an_export_gives_plain_sherpa_the_same_fit(chigamma, ui, case):
    files, arguments, _ = RIGHT[case]
    write(**files())
    (found,) = chigamma("fit", *arguments.split(), *BAND, "--json").records
    file, *options = arguments.split()
    assert chigamma("transform", file, "out.pha", *options, *BAND).status == 0
    ui.load_pha("out.pha", use_errors=True)
    ui.ignore_bad(), ui.set_stat("chi2"), ui.set_source("powlaw1d.pl"), ui.fit()
    assert ui.get_fit_results().parvals == approx(values(found), rel=1e-4)


@pytest.mark.parametrize(
    ("files", "arguments", "cause"),
    [
        (two_arfs, "a.pha --arf a.arf[7]", "[7] is not an ARF"),
        (dict, "a.pha --arf a.arf{2}", "no row 2"),
        (dict, "a.pha --rmf a.rmf[EBOUNDS]", "not an RMF's matrix"),
        (dict, "a.pha[0]", "not a spectrum"),
        (type2, "a.pha{2} --row 1", "--row for 1"),
        (lambda: {"arf": [arf_rows(1.0, 2.0)]}, "a.pha", "a.arf{N}"),
        (two_matrices, "a.pha", "Choose one, as in 'a.rmf[1]'"),
        (lambda: marked({"RSP_NUM": 1}, {"RSP_NUM": 2}), "a.pha", "for different times"),
        (lambda: marked({"TSTART": 10.0}, {"TSTART": 20.0}), "a.pha", "for different times"),
        (lambda: marked({"ORDER": 1}, {"ORDER": 2}), "a.pha", "for different orders"),
        (lambda: marked({}, {}, value=1.0), "a.pha", "count each photon 2 times"),
        (lambda: split_matrix(EDGES[::2] + 0.04), "a.pha", "not unions of the finest"),
        (lambda: in_units(1, "furlong"), "a.pha", "'furlong', which is not one of energy"),
        (lambda: in_units(1, "keV", 1.0, "s"), "a.pha", "not one of area"),
        (lambda: {"arf": [arf(edges=EDGES + 0.01)]}, "a.pha", "different energy bins"),
        (on_background, "a.pha", "give the file STAT_ERR or POISSERR = F"),
        (lambda: {"pha": modelled()["bkg"]}, "a.pha", "counts must be whole"),
    ],
)
def test_refusals(refusal, files, arguments, cause):
    write(**files())
    assert cause in refusal("fit", *arguments.split())


def test_the_parts_of_a_response_are_added_in_the_open(chigamma):
    write(**split_matrix())
    assert "a.rmf (2 matrices added)" in chigamma("fit", "a.pha", *BAND).out
    (core,) = chigamma("fit", "a.pha", "--rmf", "a.rmf[1]", *BAND, "--json").records
    assert values(core)[1] == approx(0.0125, rel=0.01)
    assert "With only a.rmf[1] the flux is too high" in core["warnings"][0]


def test_a_sum_of_matrices_past_the_limit_is_refused_before_it_is_made(refusal):
    size = 12_000  # one coarse row over all the channels, repeated for as many energies
    edges, channels = np.linspace(1, 13, size + 1), np.arange(1, size + 1)
    fine = grid(edges, "keV")[0] | {"N_GRP": np.ones(size), "F_CHAN": channels}
    fine |= {"N_CHAN": np.ones(size), "MATRIX": np.full(size, 0.5)}
    coarse = grid(edges[::size], "keV")[0] | {"N_GRP": [1], "F_CHAN": [1], "N_CHAN": [size]}
    coarse["MATRIX"] = np.full((1, size), 0.5 / size)
    ebounds = table("EBOUNDS", {"CHANNEL": channels} | grid(edges, "", ("E_MIN", "E_MAX"))[0])
    write(rmf=[table("MATRIX", fine, EXTVER=1), table("MATRIX", coarse, EXTVER=2), ebounds])
    assert "144,012,000 elements, and the limit is" in refusal("fit", "a.pha")


def test_an_edge_that_differs_inside_the_band_draws_a_warning(chigamma):
    write(**RIGHT["first edge"][0]())
    (found,) = chigamma("fit", "a.pha", "--json").records
    assert values(found) == approx([1.99, 0.01], rel=0.01)
    assert "outer edge" in found["warnings"][0]


def test_scaled_counts_are_not_passed_off_as_a_model(chigamma):
    counts = np.random.default_rng(0).poisson(1, 64)
    write(**on_background(0.37 * counts, columns={"STAT_ERR": 0.37 * np.sqrt(counts)}))
    assert "counts times a factor" in chigamma("fit", "a.pha").out


def test_a_modelled_background_in_groups_in_compare_and_in_a_session(chigamma, ui):
    write(**modelled())
    (found,) = chigamma("fit", "a.pha", *BAND, "--group", 300, "--json").records
    assert "a model, with its errors" in found["used"]["background"]
    assert values(found) == approx([1.99, 0.01], rel=0.01)
    (scores,) = chigamma("compare", "a.pha", "--sims", 3, "--jobs", 1, "--json").records
    assert {each["failed"] for each in scores["scores"]} == {0}
    assert not any("stat" in each["statistic"] for each in scores["scores"])

    ui.load_pha("a.pha"), ui.subtract(), ui.set_source("powlaw1d.pl"), ui.set_stat("chi2lambda")
    with pytest.raises(ValueError, match="use_errors=True"):
        ui.fit()
    ui.load_bkg("a.bkg", use_errors=True), ui.fit()
    assert ui.get_fit_results().parvals == approx([2, 0.01], rel=0.01)


@pytest.mark.parametrize(
    ("stat", "expected"), [("chi2gamma", (235.34, 1.1949)), ("chi2lambda", (227.11, 1.1923))]
)
def test_fermi_gbm(pha, chigamma, stat, expected):
    options = "--energy", "10:900", "--set", "ref=100", "--stat", stat, "--json"
    (found,) = chigamma("fit", pha / "bn090217206_n6_srcspectra.pha", *options).records
    assert found["used"]["bins"] == 121
    assert (found["statval"], values(found)[0]) == approx(expected, rel=5e-5)


def test_a_tev_spectrum_gets_a_pivot_inside_its_band(chigamma):
    write(**in_units(1, "TeV"))
    (found,) = chigamma("fit", "a.pha", "--json").records
    pivot = found["advice"].partition("powlaw1d.ref=")[2].rstrip(".")
    (found,) = chigamma("fit", "a.pha", "--set", f"ref={pivot}", "--json").records
    assert found["parameters"][1]["error"] < 0.02 * values(found)[1]
    assert found["advice"] is None


@pytest.mark.parametrize("name", ["cat.csv", "cat.ecsv", "cat.fits"])
def test_only_our_own_tables_and_empty_files_are_replaced(chigamma, refusal, tmp_path, name):
    write()
    Table({"file": ["a.pha"], "status": ["mine"], "ra": [1.5]}).write(name)
    path, before = tmp_path / name, (tmp_path / name).read_bytes()
    for command in ("fit", "compare"):
        assert "--overwrite" in refusal(command, "a.pha", "--table", name)
    assert path.read_bytes() == before
    for options in (["--overwrite"], []):
        assert chigamma("fit", "a.pha", "--table", name, *options).status == 0
    ours = path.read_bytes()
    failed = chigamma("fit", "*.pi", "--table", name, "--overwrite")
    assert (failed.status, path.read_bytes()) == (1, ours)
    assert "left as it was" in failed.err
    path.write_bytes(b"")
    assert chigamma("fit", "a.pha", "--table", name).status == 0
    assert Table.read(name)["status"][0] == "ok"


def test_a_file_beside_the_table_or_an_input_is_not_replaced(refusal, tmp_path):
    write(fits=[arf()])
    (tmp_path / "cat.csv.json").write_text("{}")
    assert "cat.csv.json" in refusal("fit", "a.pha", "--table", "cat.csv")
    assert "with --overwrite too" in refusal("fit", "a.pha", "--table", "a.fits", "--overwrite")
