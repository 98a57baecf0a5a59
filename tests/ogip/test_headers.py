"""Cards as instruments write them: each gives the clean file's result, or is refused by name."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sherpa_chigamma.ogip import responses
from sherpa_chigamma.ogip.faults import FileError
from sherpa_chigamma.ogip.load import load
from sherpa_chigamma.ogip.options import DataOptions
from tests.ogip.files import CHANNELS, COUNTS, arf, bounds, matrix, spectrum, write

FILES = "a.pha", "a.bkg", "a.arf", "a.rmf"
# FITS itself lays a file out by these, so no instrument writes them in another way.
LAYOUT = re.compile(r"SIMPLE|XTENSION|EXTEND|BITPIX|NAXIS\d*|PCOUNT|GCOUNT|TFIELDS")
LABELS = {"OBJECT": "Crab", "FILTER": "Thin", "DETNAM": "D1", "TG_M": 1, "OBSERVER": "Nobody"}

RESPELT = {
    "as text": lambda key, value: f"{key:8}= '{value}'",
    "padded text": lambda key, value: f"{key:8}= '{value}    ' / a comment",
    "no space": lambda key, value: f"{key:8}={written(value)}",
    "lower case key": lambda key, value: f"{key.lower():8}= {written(value)}",
    "Fortran": lambda key, value: (
        f"{key:8}= '{value:.9E}'".replace("E+", "D+").replace("E-0", "D-0")
        if type(value) in (int, float)
        else f"{key:8}= {written(value)}"
    ),
}
BROKEN = {
    "open quote": lambda key, value: f"{key:8}= '{value}",
    "two values": lambda key, value: f"{key:8}= {written(value)} x{value}",
    "bare words": lambda key, value: f"{key:8}= no {value}",
}


def written(value):
    return fits.Card("A", value).image[10:].strip()


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    """Files in which each number that is read differs from its default."""
    monkeypatch.chdir(tmp_path)
    shared = {"channels": CHANNELS - 1, "DETCHANS": 64, "TLMIN1": 0, "QUALITY": 0} | LABELS
    source = spectrum(COUNTS, BACKFILE="a.bkg", CORRFILE="none", AREASCAL=0.9, **shared)
    source.header.update(BACKSCAL=0.5, HDUCLAS2="TOTAL", SYS_ERR=0.0, GROUPING=0)
    background = spectrum(COUNTS % 7 / 2, BACKSCAL=4.0, EXPOSURE=2e4, HDUCLAS2="BKG", **shared)
    background.header["TSCAL2"] = 2
    area, response = arf(0.01, area_unit="m2"), matrix(first=CHANNELS - 1, HDUCLAS3="REDIST")
    response.header.update(TLMIN4=0, EXTVER=1, LO_THRES=1e-6, **LABELS)
    area.header.update(LABELS)
    write(pha=[source], bkg=[background], arf=[area], rmf=[response, bounds()])


def cards_of(file):
    """The offset, keyword and value of each card."""
    with fits.open(file) as hdus:
        return [
            (hdu.fileinfo()["hdrLoc"] + 80 * k, card.keyword, card.value)
            for hdu in hdus
            for k, card in enumerate(hdu.header.cards)
        ]


def rewrite(file, offset, image):
    with open(file, "r+b") as stream:
        stream.seek(offset)
        stream.write(image.ljust(80).encode())


def all_that_a_fit_uses():
    responses._load_rmf.cache_clear(), responses._load_arf.cache_clear()
    data = load("a.pha", ".", DataOptions()).data
    area, response = data.get_response()
    folded = data.exposure * data.areascal * response.apply_rmf(area.specresp * area.energ_hi)
    background = data.get_background_scale() * data.get_background().counts
    return np.concatenate([data.channel, data.counts, background, folded, response.e_min]).tolist()


def outcome(changes):
    """The result with some cards rewritten, or the message that refuses them."""
    before = {file: Path(file).read_bytes() for file in FILES}
    try:
        for change in changes:
            rewrite(*change)
        return all_that_a_fit_uses()
    except FileError as error:
        return str(error)
    finally:
        for file, contents in before.items():
            Path(file).write_bytes(contents)


@pytest.mark.parametrize("file", FILES)
def test_any_number_may_be_text(file):
    changes = [
        (file, offset, RESPELT["as text"](key, value))
        for offset, key, value in cards_of(file)
        if not LAYOUT.fullmatch(key)
    ]
    assert outcome(changes) == all_that_a_fit_uses()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The header card CORRFILE is broken")
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_respelt_and_broken_cards(data):
    cards = [(file, *card) for file in FILES for card in cards_of(file)]
    changes, at_fault = [], []
    for file, offset, key, value in data.draw(
        st.lists(st.sampled_from(cards), min_size=1, max_size=4, unique=True)
    ):
        way = data.draw(st.sampled_from([*RESPELT, *BROKEN]))
        changes.append((file, offset, (RESPELT | BROKEN)[way](key, value)))
        if way in BROKEN or LAYOUT.fullmatch(key):
            at_fault.append((file, key))
    found = outcome(changes)
    if isinstance(found, str):
        assert any(found.startswith(file) and key in found for file, key in at_fault), found
    else:
        assert found == all_that_a_fit_uses()


def broken(file, *keys):
    return [
        (file, offset, BROKEN["open quote"](key, value))
        for offset, key, value in cards_of(file)
        if key in keys
    ]


@pytest.mark.parametrize("file", FILES)
def test_a_broken_card_that_is_not_needed_costs_nothing(file):
    keys = *LABELS, "TELESCOP", "EXTNAME", "LO_THRES", "GROUPING"
    keys += ("RESPFILE", "ANCRFILE") if file == "a.bkg" else ()
    assert outcome(broken(file, *keys)) == all_that_a_fit_uses()


@pytest.mark.parametrize(
    ("file", "key"),
    [
        *(("a.pha", key) for key in ("EXPOSURE", "BACKFILE", "HDUCLAS2", "AREASCAL", "NAXIS2")),
        *(("a.bkg", key) for key in ("BACKSCAL", "TSCAL2", "TTYPE2")),
        ("a.arf", "TUNIT3"),
        *(("a.rmf", key) for key in ("TLMIN4", "HDUCLAS3", "TFORM6")),
    ],
)
def test_a_broken_card_that_is_needed_is_refused_by_its_name(file, key):
    assert outcome(broken(file, key)).startswith(f"{file}: its header card {key} is broken")


def test_an_option_stands_in_for_a_broken_card(chigamma):
    rewrite(*broken("a.pha", "RESPFILE")[0])
    assert chigamma("fit", "a.pha", "--rmf", "a.rmf").status == 0


def test_a_fault_of_ours_is_not_called_damage(chigamma, monkeypatch):
    monkeypatch.setattr(responses, "read_matrix", lambda *_: () * None)
    line = chigamma("fit", "a.pha").err
    assert "unexpected TypeError" in line
    assert "damaged" not in line
