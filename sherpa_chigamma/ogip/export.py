"""Write a spectrum that makes any χ² program minimise χ²_γ."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
from astropy.io import fits
from sherpa.astro.data import DataPHA

from ..core.bins import make_bins
from ..core.checks import is_whole
from ..core.statistics import Background, Modelled
from ..core.types import FloatArray
from ..output import printable, whole_file
from ..sherpa.datasets import background_scale, bins_of, fitted_channels
from ..sherpa.poisson import EXPORT_KEYWORD, is_modelled
from .load import Loaded
from .outputs import claim, named_responses, spectrum_cards

FORMAT = 1

_LEFT_OUT = 5  # OGIP's QUALITY for a channel that the user set bad


def export(loaded: Loaded, out: Path, overwrite: bool, remarks: list[str]) -> None:
    """Write an OGIP spectrum whose groups hold d and √V for each unit of exposure."""
    claim(out, loaded, overwrite)
    hdu = _table(loaded.data)
    _describe(hdu.header, loaded, remarks)
    with whole_file(out) as target, ExitStack() as copies:
        hdu.header.update(named_responses(loaded, out, overwrite, copies))
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(target, checksum=True)


def _table(data: DataPHA) -> fits.BinTableHDU:
    bins = bins_of(data)
    positions, bin_of = fitted_channels(data)
    values, variance = _single_channels(data)
    grouping, quality = np.ones(data.size), np.full(data.size, _LEFT_OUT)

    # A bad channel inside a group stays in it, and adds nothing to it.
    starts = positions[np.diff(bin_of, prepend=-1) > 0]
    ends = positions[np.diff(bin_of, append=bin_of[-1] + 1) > 0]
    for start, end in zip(starts, ends, strict=True):
        grouping[start + 1 : end + 1] = -1
        values[start : end + 1] = variance[start : end + 1] = 0.0
    values[positions] = (bins.values / bins.width)[bin_of]
    variance[positions] = (bins.variance / bins.width)[bin_of]
    quality[positions] = 0

    columns = [
        fits.Column("CHANNEL", "J", array=data.channel),
        fits.Column("RATE", "D", "count/s", array=values / data.exposure),
        fits.Column("STAT_ERR", "D", "count/s", array=np.sqrt(variance) / data.exposure),
        fits.Column("QUALITY", "I", array=quality),
        fits.Column("GROUPING", "I", array=grouping),
    ]
    if np.ndim(data.areascal):
        columns.append(fits.Column("AREASCAL", "D", array=data.areascal))
    return fits.BinTableHDU.from_columns(columns, name="SPECTRUM")


def _single_channels(data: DataPHA) -> tuple[FloatArray, FloatArray]:
    """D and V of each channel by itself, for those that are left out; 0 for any bad count."""

    def cleaned(counts: FloatArray) -> FloatArray:
        return np.where(is_whole(counts) & (counts >= 0), counts, 0.0)

    backgrounds, modelled = [], []
    for key in data.background_ids:
        other, a = data.get_background(key), np.nan_to_num(background_scale(data, key), posinf=0)
        if is_modelled(other):
            level, error = np.nan_to_num(a * [other.counts, other.staterror], posinf=0, neginf=0)
            modelled.append(Modelled(level, np.square(error)))
        else:
            backgrounds.append(Background(cleaned(other.counts), a))
    systematic = None if data.syserror is None else np.nan_to_num(data.syserror)
    return make_bins(cleaned(data.counts), backgrounds, systematic, modelled=modelled).shifted


def _describe(header: fits.Header, loaded: Loaded, remarks: list[str]) -> None:
    data, used = loaded.data, loaded.used
    kind = "NET" if data.subtracted else "TOTAL"
    header.update(spectrum_cards(data), HDUCLAS2=kind, HDUCLAS3="RATE")
    header.update(BACKSCAL=1.0, POISSERR=False)
    if not np.ndim(data.areascal):
        header["AREASCAL"] = data.areascal
    header[EXPORT_KEYWORD] = FORMAT, "format of this chi2gamma-shifted spectrum"
    for line in (
        "RATE and STAT_ERR are shifted, so that plain chi-square on each group is",
        "the chi2gamma of Mighell (1999, ApJ 518, 380). Fit with these errors.",
        "Do not regroup this spectrum, and do not subtract a background from it.",
        "Ignore its bad channels, which include all outside the energy range.",
    ):
        header.add_comment(line)
    scale = f", scale {used.background_scale:.6g}" if data.subtracted else ""
    for line in (
        f"chigamma transform of {data.name}",
        f"Background: {used.background}{scale}",
        f"Grouping: {used.grouping}; {used.bins} bins",
        f"Energy: {used.energy_lo:.6g} to {used.energy_hi:.6g} keV",
        *remarks,
    ):
        header.add_history(printable(line, ascii_only=True))
