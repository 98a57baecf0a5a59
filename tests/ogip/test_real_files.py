"""Spectra from five missions, as they come."""

import gzip
import shutil

import numpy as np
import pytest
from astropy.io import fits
from pytest import approx
from sherpa.astro.io import read_rmf

from sherpa_chigamma.ogip.locate import Part
from sherpa_chigamma.ogip.responses import load_rmf
from tests.helpers import EXAMPLE, reference_terms, values

SWIFT_RMF = "swxpc0to12s6_20130101v014.rmf.gz"


def by_sherpa(ui, spectrum, **files):
    """The parameters from Sherpa's own loading and filtering."""
    ui.load_pha(str(spectrum))
    for role, path in files.items():
        getattr(ui, f"load_{role}")(str(path))
    ui.set_analysis("energy")
    if ui.get_data().grouped:
        ui.ignore_bad()
    ui.notice(0.5, 7)
    if ui.get_data().background_ids:
        ui.subtract()
    ui.set_source("powlaw1d.pl")
    ui.set_par("pl.ampl", 1e-4)
    ui.set_stat("chi2gamma")
    ui.fit()
    assert ui.calc_chisqr() == approx(reference_terms(ui.get_data(), ui.get_model()))
    return approx(ui.get_fit_results().parvals, rel=1e-3)


def test_a_faint_spectrum_gets_wide_errors(fit_json, pha, ui):
    record = fit_json(pha / "obs1.pi")
    assert values(record) == by_sherpa(ui, pha / "obs1.pi")
    assert record["parameters"][0]["error"] > 0.25
    assert record["used"]["background_scale"] == approx(0.5, rel=1e-4)


def test_swift(fit_json, refusal, pha, ui):
    spectrum, rmf, arf = pha / "target_sr.pha", pha / SWIFT_RMF, pha / "target_sr.arf"
    assert "--rmf" in refusal("fit", spectrum)
    with pytest.warns(UserWarning, match="ENERG_LO"):
        expected = by_sherpa(ui, spectrum, rmf=rmf, arf=arf)
    assert values(fit_json(spectrum, "--rmf", rmf, "--arf", arf)) == expected
    record = fit_json(spectrum, "--rmf", rmf)
    assert "no ARF" in record["warnings"][0]
    assert record["flux"]["value"] is None


def test_asca_says_that_nothing_was_subtracted(fit_json, chigamma, pha, ui):
    record = fit_json(pha / "s0_mar24_bin.pha")
    assert values(record) == by_sherpa(ui, pha / "s0_mar24_bin.pha")
    assert "s0_bkg_sky.pha is missing, so nothing was subtracted" in record["warnings"][0]
    assert record["used"]["bad_channels"] == 16
    assert "nothing was subtracted" in chigamma("fit", pha / "s0_mar24_bin.pha").out


def test_xmm_with_a_response_on_another_machine(fit_json, refusal, pha, ui, tmp_path):
    spectrum, rmf = pha / "pn_pi_src_bin10.ds", pha / "epn_ff20_dY9.rmf"
    assert "epn_ff20_sdY9.rmf is missing. Give one with --rmf" in refusal("fit", spectrum)
    expected = by_sherpa(ui, spectrum, rmf=rmf)
    assert values(fit_json(spectrum, "--rmf", rmf)) == expected

    shutil.copyfile(rmf, tmp_path / "epn_ff20_sdY9.rmf")
    for name in (spectrum.name, "pn_pi_src.arf"):
        shutil.copyfile(pha / name, tmp_path / name)
    record = fit_json(tmp_path / spectrum.name)
    assert values(record) == expected
    assert "beside the spectrum" in record["warnings"][0]


def test_a_rate_column(fit_json, pha, ui):
    files = {"rmf": pha / "source.rmf", "arf": pha / "source.arf", "bkg": pha / "back.pi"}
    flags = [each for role, path in files.items() for each in (f"--{role}", path)]
    counts, rate = (fit_json(pha / name, *flags) for name in ("source.pi", "source_rate.pi"))
    assert values(rate) == values(counts) == by_sherpa(ui, pha / "source.pi", **files)


@pytest.mark.filterwarnings("ignore:The minimum ENERG_LO")
@pytest.mark.parametrize(
    "name",
    ["9774.rmf", "epn_ff20_dY9.rmf", "s0_mar24.rmf", SWIFT_RMF, "bn090217206_n6_weightedrsp.rsp"],
)
def test_a_matrix_folds_as_sherpas_own_reading_of_it_does(pha, name):
    ours, theirs = load_rmf(pha / name, name, Part()).rmf, read_rmf(str(pha / name))
    photons = np.random.default_rng(0).random(theirs.energ_lo.size)
    assert ours.apply_rmf(photons) == approx(theirs.apply_rmf(photons), rel=1e-12)
    assert ours.offset == theirs.offset
    for edges in ("energ_lo", "energ_hi", "e_min", "e_max"):
        assert (getattr(ours, edges) == getattr(theirs, edges)).all()


def test_a_type_2_file_asks_for_a_row(refusal, pha):
    assert "12 spectra. Choose one with --row" in refusal("fit", pha / "3c120_pha2_rate.gz")
    assert "no row 13" in refusal("fit", pha / "3c120_pha2_rate.gz", "--row", 13)
    assert "--rmf" in refusal("fit", pha / "3c120_pha2_rate.gz", "--row", 10)


def test_a_row_of_rates_is_read_as_the_same_order_in_counts(pha):
    from sherpa_chigamma.ogip.spectrum import read_spectrum

    data = read_spectrum(pha / "3c120_pha2_rate.gz", "", Part(row=10)).data
    table = fits.getdata(pha / "3c120_meg_1.pha.gz", 1)
    assert (data.counts == table["COUNTS"]).all()
    assert (data.get_background(1).counts == table["BACKGROUND_UP"]).all()
    assert (data.get_background(2).counts == table["BACKGROUND_DOWN"]).all()


@pytest.mark.parametrize("name", ["P0112880201R1S004SRSPEC1003.FTZ", "xrbg_xspec.pi"])
def test_subtracted_spectra_are_refused(refusal, pha, name):
    assert "(HDUCLAS2 = NET)" in refusal("fit", pha / name)
    line = refusal("fit", pha / "9774.pi", "--bkg", pha / name)
    assert "the background is already background-subtracted" in line
    assert "--bkg" in line


@pytest.mark.parametrize("rmf", ["epn_ff20_dY9.rmf", "s0_mar24.rmf", SWIFT_RMF])
def test_a_response_with_other_channels(refusal, pha, rmf):
    assert "has channels 1 to 1024, but" in refusal("fit", pha / "9774.pi", "--rmf", pha / rmf)


def test_an_arf_or_a_background_of_another_instrument(refusal, pha):
    assert "different energy bins" in refusal("fit", pha / "9774.pi", "--arf", pha / "s0_mar24.arf")
    assert "Give its own with --bkg" in refusal(
        "fit", pha / "9774.pi", "--bkg", pha / "s0_mar24_bin.pha"
    )


def test_gzipped_and_renamed_in_an_awkward_folder(fit_json, pha, tmp_path, monkeypatch):
    home = tmp_path / "mes données (2024)"
    home.mkdir()
    for name in ("9774.pi", "9774.rmf", "9774.arf", "9774_bg.pi"):
        (home / f"{name.upper()}.gz").write_bytes(gzip.compress((pha / name).read_bytes(), 1))
    monkeypatch.chdir(tmp_path)
    assert values(fit_json(f"{home.name}/9774.PI.gz")) == values(fit_json(pha / "9774.pi"))


def test_a_catalogue_spectrum_with_its_background_inside(fit_json, ui):
    spectrum = EXAMPLE.with_name("acisf04938_000N002_r0043_pha3.fits")
    assert values(fit_json(spectrum)) == by_sherpa(ui, spectrum)
