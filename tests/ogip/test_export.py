import os

import numpy as np
import pytest
from astropy.io import fits
from pytest import approx
from sherpa.astro.io import read_arf, read_rmf

from tests.helpers import column, edit, python, shifted_bin

PI = "3c273.pi"

pytestmark = pytest.mark.usefixtures("folder")


def assert_plain_chi2_agrees(chigamma, ui, spectrum, *flags, out="elsewhere/out.pha"):
    os.makedirs(os.path.dirname(out), exist_ok=True)
    assert chigamma("transform", spectrum, out, *flags).status == 0
    (record,) = chigamma("fit", spectrum, "--json", *flags).records
    ui.load_pha(out, use_errors=True)
    ui.ignore_bad()
    ui.set_source("powlaw1d.pl")
    ui.set_par("pl.ampl", 1e-4)
    ui.set_stat("chi2")
    ui.set_method_opt("ftol", 1e-13)
    ui.fit()
    results = ui.get_fit_results()
    assert (results.dof, results.statval) == (record["dof"], approx(record["statval"], rel=1e-5))
    assert results.parvals == approx([each["value"] for each in record["parameters"]], rel=1e-5)


@pytest.mark.parametrize("flags", [(), ("--ungroup",), ("--group", 10), ("--no-subtract",)])
def test_plain_chi2_on_the_export_is_chi2gamma(chigamma, ui, flags):
    assert_plain_chi2_agrees(chigamma, ui, PI, "--energy", "0.5:7", *flags)


def test_the_same_energy_filter_serves_in_place_of_ignore_bad(chigamma, ui):
    chigamma("transform", PI, "out.pha", "--energy", "0.5:7")
    ui.load_pha("out.pha", use_errors=True)
    ui.notice(0.5, 7)
    ui.set_source("powlaw1d.pl")
    ui.set_stat("chi2")
    ui.fit()
    assert ui.get_fit_results().statval == approx(38.456, abs=1e-3)


def test_with_bad_channels_varying_areas_and_a_systematic_error(chigamma, ui):
    bad = np.isin(np.arange(1024), [50, 51, 52, 53, 54, 200])
    edit(
        PI,
        columns={"QUALITY": bad.astype(np.int16), "AREASCAL": np.linspace(1, 0.5, 1024)},
        SYS_ERR=0.2,
    )
    assert_plain_chi2_agrees(chigamma, ui, PI, "--energy", "0.5:7")


@pytest.mark.parametrize("name", ["9774.pi", "s0_mar24_bin.pha"])
def test_real_spectra(chigamma, ui, pha, name):
    assert_plain_chi2_agrees(chigamma, ui, pha / name, "--energy", "0.5:7")


def test_a_path_that_a_header_cannot_hold(chigamma, ui, folder):
    (folder / "été").mkdir()
    for path in list(folder.glob("3c273*")):
        path.rename(folder / "été" / path.name)
    assert_plain_chi2_agrees(chigamma, ui, f"été/{PI}", "--energy", "0.5:7", out="a b/où.pha")


def test_the_file_follows_the_convention(chigamma):
    chigamma("transform", PI, "out.pha")
    with fits.open("out.pha", checksum=True) as hdus:
        hdus.verify("exception")
        header, table = hdus["SPECTRUM"].header, np.array(hdus["SPECTRUM"].data)
    mandatory = "TELESCOP INSTRUME FILTER EXPOSURE BACKFILE CORRFILE CORRSCAL RESPFILE ANCRFILE "
    mandatory += "HDUCLASS HDUCLAS1 HDUVERS POISSERR CHANTYPE DETCHANS AREASCAL BACKSCAL"
    assert set(mandatory.split()) <= set(header)
    assert [header[key] for key in ("HDUCLAS2", "POISSERR", "BACKFILE")] == ["NET", False, "none"]
    assert "Do not regroup" in str(header["COMMENT"])
    assert "3c273_bg.pi" in str(header["HISTORY"])

    group = slice(*np.flatnonzero(table["GROUPING"] == 1)[-2:])
    b = column("3c273_bg.pi", "COUNTS")[group]
    a = np.full(b.size, 2.5264364698914e-06 / 1.872535141462e-05)
    d, v = shifted_bin(column(PI, "COUNTS")[group].sum(), [(b, a)])
    assert table["RATE"][group].sum() * header["EXPOSURE"] == approx(d)
    assert np.linalg.norm(table["STAT_ERR"][group]) * header["EXPOSURE"] == approx(np.sqrt(v))


@pytest.mark.parametrize("flags", [(), ("--no-subtract", "--ungroup")])
def test_it_is_never_shifted_twice(chigamma, refusal, ui, flags):
    chigamma("transform", PI, "out.pha", *flags)
    for command in (("fit", "out.pha"), ("transform", "out.pha", "again.pha")):
        assert "already shifted" in refusal(*command)
    ui.load_pha("out.pha")
    ui.set_source("powlaw1d.pl")
    ui.set_stat("chi2gamma")
    with pytest.raises(ValueError, match="already shifted"):
        ui.fit()


def test_nothing_is_overwritten_unasked_and_no_input_ever(chigamma, refusal, folder):
    (folder / "out.pha").write_text("mine")
    (folder / "link.pha").symlink_to(PI)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert "--overwrite" in refusal("transform", PI, "out.pha")
    for name in (PI, "link.pha", "3c273_bg.pi", "3c273.rmf"):
        assert "one of the inputs" in refusal("transform", PI, name, "--overwrite")
    assert "one of the inputs" in refusal(
        "transform", PI, "3c273_bg.pi", "--overwrite", "--no-subtract"
    )
    assert "does not exist" in refusal("transform", PI, "nowhere/out.pha")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert chigamma("transform", PI, "out.pha", "--overwrite").status == 0
    assert fits.getval("out.pha", "CHIGAMMA", 1) == 1


@pytest.mark.slow
def test_reading_and_export_need_no_fits_back_end_of_sherpas(folder):
    with fits.open("3c273.arf") as hdus:  # falling energies, so that the export writes it anew
        hdus[1].data = hdus[1].data[::-1].copy()
        hdus.writeto("falling.arf")
    with fits.open("3c273.rmf") as hdus:
        for name in ("E_MIN", "E_MAX"):
            hdus[2].data[name] *= 1000
            hdus[2].columns[name].unit = "eV"
        hdus.writeto("in_ev.rmf")
    printed = python(
        """
        from sherpa.astro import io
        from sherpa.astro.io import dummy_backend
        from sherpa_chigamma.cli.main import main

        io.backend = dummy_backend
        files = ["--arf", "falling.arf", "--rmf", "in_ev.rmf", "--energy", "0.5:7"]
        assert main(["transform", "3c273.pi", "out.pha", *files]) == 0
        """,
        folder,
    )
    assert "out.rmf holds what was used" in printed.stdout
    arf, rmf = read_arf("out.arf"), read_rmf("out.rmf")
    assert arf.specresp == approx(read_arf("3c273.arf").specresp)
    assert rmf.apply_rmf(arf.specresp) == approx(read_rmf("3c273.rmf").apply_rmf(arf.specresp))
    assert rmf.e_min == approx(read_rmf("3c273.rmf").e_min)
