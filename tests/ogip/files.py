"""A small instrument with a diagonal response, and a power law on it with no noise but rounding."""

import numpy as np
from astropy.io import fits

EDGES = 0.5 + np.arange(65) / 8
CHANNELS = np.arange(1, 65)
COUNTS = np.rint(0.01 * np.diff(-1 / EDGES) * 100 * 1e4)  # slope 2, 100 cm², 10 ks


def table(name, columns, units=None, **keywords):
    hdu = fits.BinTableHDU(
        np.rec.fromarrays(
            [np.asarray(each) for each in columns.values()],
            [(key, np.asarray(each).dtype, np.shape(each)[1:]) for key, each in columns.items()],
        ),
        name=name,
    )
    for key, unit in (units or {}).items():
        hdu.columns[key].unit = unit
    hdu.header.update({"TELESCOP": "TEST", "INSTRUME": "ONE"} | keywords)
    return hdu


def grid(edges, unit, keys=("ENERG_LO", "ENERG_HI")):
    pair = np.sort([edges[:-1], edges[1:]], axis=0)
    return dict(zip(keys, pair, strict=True)), dict.fromkeys(keys, unit)


def spectrum(counts=COUNTS, channels=CHANNELS, columns=None, **keywords):
    usual = {"EXPOSURE": 1e4, "BACKSCAL": 1.0, "POISSERR": True}
    usual |= {"RESPFILE": "a.rmf", "ANCRFILE": "a.arf"}
    columns = {"CHANNEL": channels, "COUNTS": counts} | (columns or {})
    return table("SPECTRUM", columns, **usual | keywords)


def arf(area=100.0, edges=EDGES, unit="keV", area_unit="cm2"):
    columns, units = grid(edges, unit)
    columns["SPECRESP"] = np.full(edges.size - 1, area)
    return table("SPECRESP", columns, units | {"SPECRESP": area_unit})


def arf_rows(*areas):
    columns = {key: np.tile(each, (len(areas), 1)) for key, each in grid(EDGES, "")[0].items()}
    return table("SPECRESP", columns | {"SPECRESP": np.outer(areas, np.ones(64))})


def matrix(value=1.0, edges=EDGES, unit="keV", first=CHANNELS, sizes=1, **keywords):
    columns, units = grid(edges, unit)
    ones = np.ones(64, dtype=np.int16)
    columns |= {
        "N_GRP": ones,
        "F_CHAN": first * ones,
        "N_CHAN": sizes * ones,
        "MATRIX": value * ones,
    }
    return table("MATRIX", columns, units, DETCHANS=64, TLMIN4=1, **keywords)


def bounds(edges=EDGES, unit="keV"):
    columns, units = grid(edges, unit, ("E_MIN", "E_MAX"))
    return table("EBOUNDS", {"CHANNEL": CHANNELS} | columns, units)


def write(**files):
    """Write a.pha, a.arf and a.rmf, or these extensions in their place, and any a.bkg."""
    usual = {"pha": [spectrum()], "arf": [arf()], "rmf": [matrix(), bounds()]}
    for suffix, hdus in (usual | files).items():
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(f"a.{suffix}", overwrite=True)
