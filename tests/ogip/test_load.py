"""Each form that OGIP/92-007 allows, and each kind of damage, on copies of 3C 273."""

import gzip
import os
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from pytest import approx

from tests.helpers import COMMAND, column, edit, reference_terms, table_hdu, values

PI, BG, RMF, ARF = "3c273.pi", "3c273_bg.pi", "3c273.rmf", "3c273.arf"
EXPOSURE = 38564.608926889
ONES = np.ones(1024)

pytestmark = pytest.mark.usefixtures("folder")


def as_rate():
    rate = {"RATE": np.float32(column(PI, "COUNTS") / EXPOSURE)}
    edit(PI, columns=rate, drop=("COUNTS", "STAT_ERR"), POISSERR=True, EXPOSURE=38564.61)


def as_type_2():
    for name in (PI, BG):
        header = fits.getheader(name, 1)
        table = {key: column(name, key) for key in ("CHANNEL", "COUNTS")}
        table |= {"GROUPING": column(PI, "GROUPING")} if name == PI else {}
        table |= {
            key: header[key] for key in ("EXPOSURE", "BACKSCAL", "BACKFILE", "RESPFILE", "ANCRFILE")
        }
        table = {key: np.array([each, each]) for key, each in table.items()}
        table["COUNTS"][0], table["EXPOSURE"][0] = 0, 1
        table_hdu(table).writeto(name, overwrite=True)
    return "--row", 2


def scales_as_columns():
    scale = fits.getval(BG, "BACKSCAL", 1)
    factor = np.linspace(0.5, 2, 1024)
    edit(
        BG,
        columns={"BACKSCAL": scale * factor, "AREASCAL": 1 / factor},
        BACKSCAL=None,
        AREASCAL=None,
    )


def channels_from_zero():
    for name in (PI, BG):
        edit(name, columns={"CHANNEL": np.arange(1024)})


def change_response(name, change):
    with fits.open(RMF, memmap=False) as hdus:
        old, columns = hdus[1], []
        for each in old.columns:
            rows = [
                change(i, r) if each.name == name else r for i, r in enumerate(old.data[each.name])
            ]
            columns.append(fits.Column(each.name, each.format, array=rows))
        hdus[1] = fits.BinTableHDU.from_columns(columns, name="MATRIX")
        hdus[1].header.update(DETCHANS=1024, TLMIN4=1)
        hdus.writeto("new.rmf")
    os.replace("new.rmf", RMF)


def response_from_zero():
    change_response("F_CHAN", lambda i, row: row - 1)
    with fits.open(RMF, mode="update") as hdus:
        del hdus[1].header["TLMIN4"]
        hdus["EBOUNDS"].data["CHANNEL"] -= 1
        hdus["EBOUNDS"].header.remove("TLMIN1", ignore_missing=True)


def only_some_channels():
    for name in (PI, BG):
        edit(name, rows=slice(10, 900))


def background_inside():
    with fits.open(BG) as other:
        other[1].header["HDUCLAS2"] = "BKG"
        with fits.open(PI, mode="update") as hdus:
            hdus[1].header["BACKFILE"] = PI
            hdus.insert(1, other[1].copy())


def background_inside_a_renamed_file():
    background_inside()
    fits.setval(PI, "BACKFILE", value="old name.pi", ext=2)


def background_as_columns():
    scale, counts = fits.getval(BG, "BACKSCAL", 1), column(BG, "COUNTS")
    edit(PI, columns={"BACKGROUND_UP": counts}, BACKSCUP=scale, BACKFILE="NONE")


def area_folded_in():
    area = column(ARF, "SPECRESP")
    change_response("MATRIX", lambda i, row: row * area[i])


def lower_case_names():
    for name in (PI, BG, RMF, ARF):
        with fits.open(name, mode="update") as hdus:
            for hdu in hdus[1:]:
                for key in [*hdu.header["TTYPE*"], "EXTNAME"]:
                    hdu.header[key] = hdu.header[key].lower()


def gzipped_under_the_same_names():
    for name in (PI, BG, RMF, ARF):
        with open(name, "r+b") as stream:
            packed = gzip.compress(stream.read(), 1)
            stream.seek(0), stream.truncate(), stream.write(packed)


FORMS = [
    as_rate,
    as_type_2,
    scales_as_columns,
    channels_from_zero,
    response_from_zero,
    only_some_channels,
    background_inside,
    background_inside_a_renamed_file,
    background_as_columns,
    area_folded_in,
    lower_case_names,
    gzipped_under_the_same_names,
    lambda: (
        edit(PI, RESPFILE=r"C:\data\3C273.RMF", ANCRFILE="3c273.arf.gz", BACKFILE=f"{BG}[1]")
        and None
    ),
    lambda: (
        edit(PI, drop=("QUALITY", "STAT_ERR"), QUALITY=None, AREASCAL=None, SYS_ERR=None) and None
    ),
    lambda: fits.setval(ARF, "FILTER", value=None, ext=1),
    lambda: edit(PI, EXPOSURE=str(EXPOSURE)) and None,
]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_fit(fit_json, form):
    record = fit_json(PI, *form() or ())
    assert (record["dof"], record["statval"]) == (40, approx(38.456, abs=1e-3))
    assert values(record) == approx([1.9275, 1.8480e-4], rel=1e-4)


def test_the_output_says_what_was_used(fit_json):
    used = fit_json(PI, "--group", 20)["used"]
    assert (used["rmf"], used["arf"], used["background"]) == (RMF, ARF, BG)
    assert used["background_scale"] == approx(2.5264364698914e-06 / 1.872535141462e-05)
    assert (used["energy_lo"], used["energy_hi"]) == approx((0.5, 7), abs=0.015)
    assert (used["grouping"], used["channels"], used["channels_out_of_range"]) == (
        "20 counts",
        446,
        578,
    )


@pytest.mark.parametrize("flags", [(), ("--ungroup",), ("--group", 15)])
@pytest.mark.parametrize("where", ["source", "background", "scale"])
def test_what_bad_channels_hold_does_not_matter(fit_json, flags, where):
    bad = np.zeros(1024, dtype=np.int16)
    bad[[np.flatnonzero(column(PI, "GROUPING") > 0)[10], 200, 201]] = 1  # one starts a group
    if where == "scale":
        edit(BG, columns={"AREASCAL": 1.0 - bad})
    else:
        edit(PI if where == "source" else BG, columns={"QUALITY": bad})
    before = fit_json(PI, *flags)
    for name in (PI, BG):
        edit(name, columns={"COUNTS": np.where(bad, np.nan, column(name, "COUNTS"))})
    assert values(fit_json(PI, *flags)) == values(before)
    assert before["used"]["bad_channels"] == 3
    assert flags or before["dof"] == 40


def test_sys_err_is_a_fraction(fit_json, quasar):
    edit(PI, SYS_ERR=0.5)
    edit(BG, SYS_ERR=2.0)
    record, data = fit_json(PI), quasar.get_data()
    scaled = data.get_background_scale() * data.get_background().counts
    data.syserror = np.hypot(0.5 * data.counts, 2 * scaled)
    quasar.get_source().thawedpars = values(record)
    assert record["statval"] == approx(reference_terms(quasar.get_data(), quasar.get_model()).sum())
    assert "SYS_ERR" in record["warnings"][0]


def test_files_that_are_named_but_not_used_are_never_passed_over(fit_json, refusal):
    edit(PI, CORRFILE="extra.pi")
    os.remove(BG)
    first, second = fit_json(PI)["warnings"]
    assert "nothing was subtracted" in first
    assert "extra.pi" in second
    os.remove(ARF)
    assert f"its ARF {ARF} is missing" in refusal("fit", PI)
    assert "no ARF" in fit_json(PI, "--arf", "none")["warnings"][0]


def test_an_area_is_never_counted_twice_in_silence(fit_json):
    area_folded_in()
    assert "would count it twice, and is not used" in fit_json(PI)["warnings"][0]
    assert "count it twice" in fit_json(PI, "--arf", ARF)["warnings"][0]


@pytest.mark.parametrize("name", [PI, BG])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"columns": {"COUNTS": np.r_[0.5, ONES[1:]]}}, "channel 1 holds 0.5, which is fractional"),
        ({"columns": {"COUNTS": -ONES}}, "negative"),
        ({"HDUCLAS2": "net"}, "already background-subtracted"),
        ({"EXPOSURE": 0}, "EXPOSURE"),
        ({"EXPOSURE": None}, "EXPOSURE"),
        ({"BACKSCAL": 0}, "must be positive"),
        ({"BACKSCAL": "big"}, "BACKSCAL is not a number"),
        ({"columns": {"QUALITY": ONES}}, "every channel is flagged"),
        ({"columns": {"CHANNEL": ONES}}, "whole numbers that rise"),
        ({"rows": slice(0)}, "0 channels"),
    ],
)
def test_bad_contents(refusal, name, change, cause):
    edit(name, **change)
    assert cause in refusal("fit", PI)


def test_whole_numbers_with_other_errors_are_a_model_in_a_background_alone(refusal, fit_json):
    edit(BG, columns={"COUNTS": ONES * 2, "STAT_ERR": ONES * 0.1})
    assert "a model, with its errors" in fit_json(PI)["used"]["background"]
    edit(PI, columns={"COUNTS": ONES * 100, "STAT_ERR": ONES * 30})
    assert "not that of Poisson counts" in refusal("fit", PI)


@pytest.mark.parametrize("name", [PI, BG, RMF, ARF])
@pytest.mark.parametrize("packed", [False, True])
def test_a_file_that_is_cut_short(refusal, folder, name, packed):
    whole = (folder / name).read_bytes()
    whole = gzip.compress(whole, 1) if packed else whole
    for size in (0, 1, 100, 2880, 4000, len(whole) // 2 + 7, len(whole) - 2900):
        (folder / name).write_bytes(whole[:size])
        line = refusal("fit", PI)
        assert line.startswith(PI)
        assert name in line


def test_the_wrong_kind_of_file(refusal, folder):
    fits.writeto("image.fits", np.zeros((3, 3)))
    (folder / "notes.txt").write_text("1 2 3\n")
    os.mkfifo("pipe")
    for arguments, cause in [
        ([ARF], "an ARF, not a spectrum"),
        ([RMF], "an RMF, not a spectrum"),
        (["image.fits"], "an image, not a spectrum"),
        (["notes.txt"], "not a FITS file"),
        (["nowhere.pi"], "no such file"),
        (["."], "a folder"),
        (["pipe"], "not a regular file"),
        ([PI, "--rmf", ARF], "an ARF, not an RMF"),
        ([PI, "--arf", BG], "a spectrum, not an ARF"),
        ([PI, "--bkg", "nowhere.pi"], "nowhere.pi: there is no such file"),
        ([PI, "--bkg", PI], "the spectrum itself"),
        ([PI, "--energy", "50:70"], "no good channel lies in the energy range"),
        ([PI, "--group", 100000], "fewer bins than free parameters"),
    ]:
        assert cause in refusal("fit", *arguments)


def capped(*arguments):
    """Run the command with under 1 GiB of memory and 20 s of processor time."""
    script = 'ulimit -d 900000; ulimit -t 20; exec "$@"'
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = ["sh", "-c", script, "sh", COMMAND, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=False)


@pytest.mark.slow
@pytest.mark.parametrize("packed", [False, True])
def test_a_file_past_the_limit_is_refused_under_a_cap(folder, packed):
    whole = (folder / PI).read_bytes()
    if packed:
        (folder / PI).write_bytes(gzip.compress(whole) + gzip.compress(bytes(2**24)) * 2000)
    else:
        os.truncate(PI, 2**30 + 1)
    done = capped("fit", PI)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "limit of 1 GiB" in done.stderr


def test_a_header_that_claims_a_huge_table_is_refused_under_a_cap(folder):
    old, new = (f"NAXIS2  = {rows:20d}".encode() for rows in (1024, 2 * 10**9))
    (folder / PI).write_bytes((folder / PI).read_bytes().replace(old, new))
    assert "cut short" in capped("fit", PI).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "cause"),
    [("powlaw1d" + "+1" * 497, "limit is 1,000"), ("powlaw1d*9**9**9**9", "not finite")],
)
def test_a_model_past_the_limit_is_refused_under_a_cap(model, cause):
    done = capped("fit", "--model", model)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr
