"""Small made-up files in AtomDB's format, and the spectrum that they stand for.

Hydrogen gives a continuum that is a straight line in energy, and iron gives one line. Both change
from one tabulated temperature to the next.
"""

import numpy as np
from astropy.io import fits

TEMPERATURES = np.array([0.004, 0.5, 1.0, 2.0, 4.0, 90.0])  # keV
LINE = 2.0  # keV
_KELVIN = 1.1604505e7  # in a keV
_ENDS = np.array([0.001, 200.0])  # keV
_PER_NORM = 1e14  # XSPEC's norm is the emission measure over 4π D², in this unit


def continuum(energy, temperature):
    """In photons cm³/s/keV."""
    return 1e-15 * (1 + temperature) * (200 - energy) / 200


def line(temperature):
    """In photons cm³/s."""
    return 3e-16 * temperature**0.5


def spectrum(low, high, temperature, iron=1.0):
    """Photons in each bin for a norm of 1, linear in the temperature between those of the files."""
    rows = [
        continuum((low + high) / 2, each) * (high - low)
        + iron * line(each) * ((low < LINE) & (high > LINE))
        for each in TEMPERATURES
    ]
    return _PER_NORM * np.array(
        [np.interp(temperature, TEMPERATURES, y) for y in np.transpose(rows)]
    )


def write(folder, version="3.1.2", factor=1.0):
    """Both files of one version, whose emissivities are `factor` times the above."""
    for kind, rows, sizes in (
        ("coco", _continuum_rows, ("NElement", "NCont", "NPseudo")),
        ("line", _line_rows, ("Nelement", "Nline")),
    ):
        ones = np.ones(TEMPERATURES.size)
        counts = dict.fromkeys(sizes, ("J", 2 * ones))
        parameters = {"kT": ("E", TEMPERATURES), "EDensity": ("E", ones)} | counts
        extensions = [fits.PrimaryHDU(), _table("PARAMETERS", parameters)]
        for each in TEMPERATURES:
            extensions.append(_table("EMISSIVITY", rows(each, factor)))
            extensions[-1].header["HIERARCH TEMPERATURE"] = each * _KELVIN
        fits.HDUList(extensions).writeto(folder / f"apec_v{version}_{kind}.fits")
    return folder


def _continuum_rows(temperature, factor):
    nothing, energies = ("2E", np.zeros((2, 2))), ("2E", [_ENDS, _ENDS])
    return {
        "Z": ("J", [1, 26]),
        "rmJ": ("J", [0, 0]),
        "N_Cont": ("J", [2, 2]),
        "E_Cont": energies,
        "Continuum": ("2E", [factor * continuum(_ENDS, temperature), [0, 0]]),
        "Cont_Err": nothing,
        "N_Pseudo": ("J", [2, 2]),
        "E_Pseudo": energies,
        "Pseudo": nothing,
        "Pseudo_Err": nothing,
    }


def _line_rows(temperature, factor):
    numbers = {"Lambda": 12.39842 / LINE, "Lambda_Err": 0, "Epsilon": factor * line(temperature)}
    levels = {"Element": 26, "Ion": 24, "UpperLev": 2, "LowerLev": 1}
    columns = {name: ("E", [each]) for name, each in (numbers | {"Epsilon_Err": 0}).items()}
    return columns | {name: ("J", [each]) for name, each in levels.items()}


def _table(name, columns):
    made = [fits.Column(key, form, array=np.array(each)) for key, (form, each) in columns.items()]
    return fits.BinTableHDU.from_columns(made, name=name)
