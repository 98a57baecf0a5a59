"""``chigamma plan`` and ``chigamma simulate``."""

import numpy as np
import pytest
from astropy.io import fits
from pytest import approx

from tests.helpers import column, has_drawn, values

pytestmark = pytest.mark.usefixtures("folder")

BAND = "--energy", "0.5:7"
NO_SPECTRUM = "--rmf", "3c273.rmf", "--arf", "3c273.arf", "--bkg", "3c273_bg.pi"


@pytest.fixture
def run_json(chigamma):
    def run(*arguments):
        result = chigamma(*arguments, *BAND, "--json")
        assert result.status == 0, result.err
        (record,) = result.records
        return record

    return run


def test_it_answers_for_an_exposure_and_for_a_flux(run_json, pha, figures):
    source = "plan", pha / "obs4.pi", "--set", "gamma=1.9"
    found = run_json(*source, "--plot", "plan.png")
    assert (found["flux"], found["counts"]) == approx((4.878e-15, 32.85), rel=3e-4, abs=0)
    assert has_drawn(figures, "plan.png", "Exposure (ks)")
    times, fluxes = figures[-1].axes[0].lines[0].get_data()
    assert np.interp(2e-15, fluxes[::-1], times[::-1]) == approx(190.7, rel=0.02)
    found = run_json(*source, "--flux", "2e-15", "--power", 0.5)
    assert found["exposure"] == approx(94.9e3, rel=1e-3)


def test_the_exposure_for_an_error_gives_that_error(run_json, fit_json):
    planned = run_json("plan", "3c273.pi", "--error", "gamma=0.01")
    assert planned["errors"]["powlaw1d.gamma"] == approx(0.01, rel=2e-3)
    run_json("simulate", "3c273.pi", "long.pi", "--exposure", planned["exposure"])
    found = fit_json("long.pi", "--stat", "chi2lambda")
    assert found["parameters"][0]["error"] == approx(0.01, rel=0.05)
    assert values(found)[0] == approx(planned["parameters"]["powlaw1d.gamma"], abs=0.03)


def test_the_files_say_what_they_are_and_sherpa_loads_them(run_json, ui):
    run_json("simulate", "3c273.pi", "new.pi", "--exposure", "2Ms", "--seed", 5)
    for name in ("new.pi", "new_bkg.pi"):
        header = fits.getheader(name, "SPECTRUM", checksum=True)
        assert header["SIMULATD"] is True
        assert header["EXPOSURE"] == approx(2e6)
        assert "from 3c273.pi, with seed 5" in str(header["HISTORY"])
        assert "powlaw1d.gamma = 1.89" in str(header["HISTORY"])
    ui.load_pha("old", "3c273.pi"), ui.load_pha("new.pi")
    assert ui.get_bkg_scale() == approx(ui.get_bkg_scale("old"))
    longer = 2e6 / ui.get_exposure("old") * column("3c273_bg.pi", "COUNTS").sum()
    assert ui.get_bkg().counts.sum() == approx(longer, rel=0.03)
    assert ui.get_rmf().name.endswith("3c273.rmf")


@pytest.mark.parametrize("name", ["new.pi", "é new.pi"])
def test_a_response_and_a_background_are_enough(run_json, fit_json, name):
    source = *NO_SPECTRUM, "--scale", 0.2, "--set", "gamma=1.7", "--flux", "1e-12"
    run_json("simulate", name, *source, "--exposure", "1000ks")
    found = fit_json(name, "--stat", "chi2lambda")
    assert values(found)[0] == approx(1.7, abs=0.04)
    assert found["flux"]["value"] == approx(1e-12, rel=0.03, abs=0)
    assert run_json("plan", *source, "--error", "gamma=0.1")["file"] is None


def test_an_empty_spectrum_shows_no_counts_and_warns_of_default_values(chigamma):
    out = chigamma("plan", *NO_SPECTRUM, *BAND).out
    assert "Counts" not in out
    assert "own defaults: powlaw1d.gamma = 1" in out


def test_nothing_is_replaced_unasked_and_no_input_ever(chigamma, refusal, folder):
    (folder / "new_bkg.pi").write_text("mine")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert "exists already" in refusal("simulate", "3c273.pi", "new.pi")
    for name in ("3c273.pi", "3c273_bg.pi", "3c273.arf"):
        assert "inputs" in refusal("simulate", "3c273.pi", name, "--overwrite")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert chigamma("simulate", "3c273.pi", "new.pi", *BAND, "--overwrite").status == 0
    assert column("new_bkg.pi", "COUNTS").any()


@pytest.mark.parametrize(
    ("arguments", "cause", "status"),
    [
        (("3c273.pi", "--power", "1.2"), "between 0 and 1", 2),
        (("3c273.pi", "--flux", "0"), "above 0", 2),
        (("3c273.pi", "--exposure", "5m"), "give a time", 2),
        (("3c273.pi", "--exposure", "5ks", "--flux", "1e-14"), "leave out --exposure", 2),
        (("3c273.pi", "--error", "ref=1"), "not free", 2),
        (("3c273.pi", "--scale", "2"), "its own BACKSCAL", 2),
        ((), "--rmf", 2),
        (("3c273.pi", "--flux", "1e-40"), "No exposure", 1),
        (("3c273.pi", "--error", "gamma=1e-9"), "no exposure gives powlaw1d.gamma", 1),
        ((*NO_SPECTRUM, "--error", "gamma=0.1"), "brightness is not known", 1),
    ],
)
def test_refusals(refusal, arguments, cause, status):
    assert cause in refusal("plan", *arguments, *BAND, status=status)
