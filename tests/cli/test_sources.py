"""``chigamma fit --sources``."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from pytest import approx

from sherpa_chigamma.jobs import sheet
from sherpa_chigamma.jobs.faults import SheetError
from sherpa_chigamma.jobs.options import FitOptions, Job
from sherpa_chigamma.jobs.sources import read_sources
from sherpa_chigamma.ogip.options import DataOptions
from tests.helpers import edit, needs_xspec, values

pytestmark = [pytest.mark.usefixtures("folder"), needs_xspec]
MODEL = "tbabs.gal*zpowerlw"
OPTIONS = "--model", MODEL, "--freeze", "nH", "--energy", "0.5:7", "--jobs", 1
CLEAN = "file,redshift,nH,energy,name\na.pi,0.158,0.02,0.5:2,Été\nb.pi,1.25,,,007\n"
DECIMAL_COMMAS = CLEAN.replace(",", ";").replace(".", ",").replace(",pi", ".pi")
MEANT = [
    ("a.pi", 0.158, (("gal.nH", 0.02),), (0.5, 2), ["Été"]),
    ("b.pi", 1.25, (), (1, 7), ["007"]),
]


def read(contents=None, name="t.csv", joint=False):
    if contents is not None:
        Path(name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
    base = Job("", os.getcwd(), DataOptions((1, 7)), FitOptions(MODEL))
    return [
        (job.file, job.fit.redshift, job.fit.values, job.data.energy, [v for _, v in job.copied])
        for job in read_sources(Path(name), base, joint).jobs
    ]


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": DECIMAL_COMMAS,
    "quoted decimal commas": CLEAN.replace("0.158", '"0,158"').replace("1.25", '"1,25"'),
    "a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark, under a Greek title": f"χ² fits\n{CLEAN}".encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "letter case": CLEAN.replace("file,redshift,nH", "FILE,Redshift,GAL.NH"),
    "an underscore": CLEAN.replace("nH", "gal_nH"),
    "spaces": CLEAN.replace(",", " ,\xa0 ").replace("007", ' "007" '),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,,\n\n"),
    "a title": "My file, of quasars,,,\nsep=,\n\n" + CLEAN,
    "comments": "# " + CLEAN.replace("b.pi", "# c.pi,9\nb.pi"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_ordinary_form_gives_the_clean_files_jobs(form):
    assert read(FORMS[form]) == MEANT


@pytest.mark.parametrize("name", ["t.ecsv", "t.fits"])
def test_ecsv_and_fits_with_their_units(name):
    table = Table({"FILE": ["a.pi", "b.pi"], "redshift": [0.158, 1.25]})
    table["nH"] = MaskedColumn([2e20, 0], mask=[False, True], unit="cm-2")
    table["energy"], table["name"] = ["0.5:2", ""], [12, 7]
    table.write(name)
    first, second = read(name=name)
    assert first == ("a.pi", 0.158, (("gal.nH", approx(0.02)),), (0.5, 2), ["12"])
    assert second == ("b.pi", 1.25, (), (1, 7), ["7"])


def test_every_fault_is_named_before_the_first_fit(chigamma):
    Path("t.csv").write_text(
        "A title\nfile,redshift,nH,energy\n3c273.pi,0.1,,\n,-1,3e20,\n\nb.pi,soon,,02:10:00\n"
        'c.pi,"1,234",,\nd.pi,0,5,0,1:2\n'
    )
    result = chigamma("fit", "--sources", "t.csv", *OPTIONS, "--table", "out.csv")
    assert (result.status, result.out, Path("out.csv").exists()) == (1, "", False)
    expected = [
        "line 4, column file: it names no spectrum",
        "line 4, column nH (3e20): parameter gal.nH has a maximum of 1e+06. Its unit",
        "line 4, column redshift (-1): a redshift lies between",
        "line 6, column energy (02:10:00): give LO:HI",
        "line 6, column redshift (soon): this is not a number",
        "line 7, column redshift (1,234): this could be 1.234 or 1234",
        "line 8: it has 5 cells, but the header has 4",
    ]
    for line, start in zip(result.err.splitlines(), expected, strict=True):
        assert line.startswith(f"t.csv, {start}")


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ("", "no line at its top has a column 'file'"),
        ("file redshift\na.pi 1\n", "commas, semicolons or tabs"),
        ("file,redshift\n", "no rows"),
        ("file,nH,gal.nH\na.pi,1,2\n", "column gal.nH: column 2 gives that already"),
        ('file,name\na.pi,"open\nb.pi,shut\n', "line 2: a quote is not closed"),
        (b"PK\x03\x04", "Save it as CSV"),
    ],
)
def test_what_is_no_table_of_sources(contents, cause):
    with pytest.raises(SheetError, match=cause):
        read(contents)


def test_too_many_rows_are_refused():
    with pytest.raises(SheetError, match="limit of 1,000,000 rows"):
        read("file\n" + "a.pi\n" * (sheet.MOST_ROWS + 300))


def test_each_row_is_the_fit_with_those_options(chigamma, fit_json, folder):
    (folder / "data").mkdir()
    for path in folder.glob("3c273*"):
        shutil.copy(path, "data")
    edit("data/3c273.pi", "data/bare.pi", RESPFILE="none", ANCRFILE="none")
    Path("data/t.csv").write_text(
        "file,redshift,nH,energy,rmf,redshfit\n"
        "3c273.pi,0.158,0.05,1:6,,a\ngone.pi,1,,,,b\nbare.pi,,,,3c273.rmf,c\n"
    )
    shared = *OPTIONS, "--set", "nH=0.01", "--redshift", 0.5, "--arf", "3c273.arf"
    result = chigamma("fit", "--sources", "data/t.csv", *shared, "--json")
    first, gone, bare = result.records
    assert result.err.count("redshfit (did you mean redshift?)") == 1
    assert (result.status, gone["columns"]) == (1, {"redshfit": "b"})
    own = "--redshift", 0.158, "--set", "nH=0.05", "--energy", "1:6"
    for record, options in ((first, own), (bare, ())):
        alone = fit_json("3c273.pi", *shared, *options)
        assert values(record) == approx(values(alone))
        assert (record["frozen"], record["luminosity"]) == (alone["frozen"], alone["luminosity"])
    assert not any("more than once" in each for each in first["warnings"])


@pytest.mark.parametrize("suffix", [".ecsv", ".fits", ".csv"])
def test_copied_columns_stay_text(chigamma, suffix):
    Path("t.csv").write_text(
        "file,redshift,id,Flux,=dec,note\n3c273.pi,0.2,007,1e5,-12.50,=1+1\n3c273.pi,,8,2,3,x\n"
    )
    for _ in range(2):
        assert chigamma("fit", "--sources", "t.csv", *OPTIONS, "--table", f"r{suffix}").status == 0
    table = Table.read(f"r{suffix}")
    assert table["luminosity"].mask.tolist() == [False, True]
    if suffix == ".csv":
        with open("r.csv", newline="") as stream:
            row = next(csv.DictReader(stream))
        assert [row[n] for n in ("id", "source_Flux", "'=dec", "note")] == [
            "007",
            "1e5",
            "-12.50",
            "'=1+1",
        ]
    else:
        assert list(table["id", "source_Flux", "=dec", "note"][0]) == [
            "007",
            "1e5",
            "-12.50",
            "=1+1",
        ]
        assert table["luminosity"].unit == "erg / s"


def test_the_table_is_never_replaced(refusal):
    Path("t.csv").write_text("file\n3c273.pi\n")
    assert "one of the inputs" in refusal(
        "fit", "--sources", "t.csv", "--table", "t.csv", "--overwrite"
    )
    assert "either spectra or --sources" in refusal("fit", "a.pi", "--sources", "t.csv", status=2)
    assert Path("t.csv").read_text() == "file\n3c273.pi\n"


def test_a_joint_fit_with_a_band_for_each(chigamma, fit_json):
    shutil.copy("3c273.pi", "hard.pi")
    Path("t.csv").write_text("file,energy,redshift\n3c273.pi,0.5:1.99,0.2\nhard.pi,2:7,\n")
    options = *OPTIONS, "--ungroup", "--set", "nH=0.02", "--json"
    (record,) = chigamma("fit", "--sources", "t.csv", "--joint", *options, "--freeze", "c0").records
    assert (record["files"], record["flux"]["band"]) == (["3c273.pi", "hard.pi"], [0.5, 7])
    assert values(record) == approx(
        values(fit_json("3c273.pi", *options, "--redshift", 0.2)), rel=0.01
    )
    with pytest.raises(
        SheetError, match=r"line 3, column gal.nH: .* 0\.5 here and 0\.02 in line 2"
    ):
        read(CLEAN.replace("1.25,,", "1.25,0.5,"), joint=True)


def test_an_empty_cell_of_a_frozen_parameter_is_warned_of(chigamma):
    Path("t.csv").write_text("file,redshift,nH\n3c273.pi,0,0.02\n3c273.pi,0,\n")
    given, empty = chigamma("fit", "--sources", "t.csv", *OPTIONS, "--json").records
    assert given["warnings"] == []
    assert "no gal.nH, so it is frozen at its default, 1." in empty["warnings"][0]


@pytest.mark.parametrize("name", ["one\n# two", '"core" , not', "a\r\n\r\nb, c", '5" ,"'])
def test_a_cell_in_quotes_is_kept_as_it_is(name):
    with open("t.csv", "w", newline="") as stream:
        csv.writer(stream).writerows([["long\nname", "file"], [name, "a.pi"], ["next", "b.pi"]])
    assert [(row[0], row[-1]) for row in read()] == [("a.pi", [name]), ("b.pi", ["next"])]


def given(model, **columns):
    Table({"file": ["a.pi"]} | columns).write("t.ecsv", overwrite=True)
    base = Job("", os.getcwd(), DataOptions(), FitOptions(model))
    return read_sources(Path("t.ecsv"), base, joint=False).jobs[0]


def test_units_are_converted():
    columns = {"nH": u.Dex([20.5], u.dex(u.cm**-2)), "pos": [6400] * u.eV, "fwhm": [50] * u.eV}
    job = given("tbabs*gauss1d", distance=[8] * u.kpc, **columns)
    expected = {"tbabs.nH": 0.0316228, "gauss1d.pos": 6.4, "gauss1d.fwhm": 0.05}
    assert dict(job.fit.values) == approx(expected)
    assert job.fit.distance == approx(0.008)


@pytest.mark.parametrize(
    ("head", "unit"), [("pos", u.AA), ("gamma", u.keV), ("redshift", u.km / u.s), ("nH", u.mag)]
)
def test_a_unit_that_cannot_be_converted_is_refused(head, unit):
    with pytest.raises(SheetError, match=f"column {head}: its unit is"):
        given("tbabs*(powlaw1d+gauss1d)", **{head: [1] * unit})


def test_a_column_of_distances_that_means_something_else_is_only_copied():
    job = given("powlaw1d", distance=[3.0] * u.arcsec)
    assert (job.fit.distance, job.copied) == (None, (("distance", "3.0"),))
    job = given("powlaw1d", distance=["far"])
    assert job.fit.distance is None
    assert job.remarks[0].startswith("The distance in row 1 is not used")


def test_each_row_has_its_own_distance(chigamma):
    Path("t.csv").write_text("file;distance\n3c273.pi;1,5\n3c273.pi;3000 kpc\n3c273.pi;\n")
    chigamma("fit", "--sources", "t.csv", "--energy", "0.5:7", "--jobs", 1, "--table", "out.ecsv")
    table = Table.read("out.ecsv")
    area = 4 * np.pi * ([1.5, 3] * u.Mpc).to_value(u.cm) ** 2
    assert list(table["luminosity"][:2]) == approx(area * table["flux"][0])
    assert list(table["luminosity"].mask) == [False, False, True]
    assert table["distance"].unit == u.Mpc


def test_a_fits_ascii_table_has_empty_cells_for_its_nulls():
    columns = [
        fits.Column("file", "A8", array=["a.pi", "b.pi"], ascii=True),
        fits.Column("redshift", "F8.3", array=[0.158, 7.0], ascii=True),
        fits.Column("number", "I8", array=[77, 5], ascii=True),
    ]
    table = fits.TableHDU.from_columns(columns)
    table.header.update(TNULL2="NULL", TNULL3="*")
    table.writeto("t.fits")
    raw = Path("t.fits").read_bytes().replace(b"   7.000", b"NULL    ")
    rows = read(raw.replace(b"      77", b"*       "), "t.fits")
    assert [(row[0], row[1], row[-1]) for row in rows] == [
        ("a.pi", 0.158, [""]),
        ("b.pi", None, ["5"]),
    ]


def test_what_follows_a_nul_in_fits_is_dropped():
    Table({"file": ["a.pi-junk"], "name": ["M31-rest"]}).write("t.fits")
    raw = Path("t.fits").read_bytes().replace(b"-junk", b"\0junk").replace(b"-rest", b"\0r\xffst")
    assert [(row[0], row[-1]) for row in read(raw, "t.fits")] == [("a.pi", ["M31"])]


def test_a_line_break_in_a_cell_of_ecsv_is_kept():
    assert given("powlaw1d", name=["one\ntwo"]).copied == (("name", "one\ntwo"),)
