"""Write a spectrum that makes any χ² program minimise χ²_γ."""

import filecmp
import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from astropy.io import fits
from sherpa.astro.data import DataPHA

from .._version import __version__
from ..core import remedies
from ..core.bins import make_bins
from ..core.checks import is_whole
from ..core.messages import Message
from ..core.statistics import Background, Modelled
from ..core.types import FloatArray
from ..core.warning import warn
from ..output import printable, require_writable, whole_file
from ..sherpa.datasets import background_scale, bins_of, fitted_channels
from ..sherpa.poisson import EXPORT_KEYWORD, is_modelled
from .labels import UNLABELLED, typed_labels
from .load import Loaded
from .writing import write_response

FORMAT = 1

_LEFT_OUT = 5  # OGIP's QUALITY for a channel that the user set bad


def export(loaded: Loaded, out: Path, overwrite: bool, remarks: list[str]) -> None:
    """Write an OGIP spectrum whose groups hold d and √V for each unit of exposure."""

    def claim(path: Path) -> None:
        require_writable(path, loaded.paths.values())
        if os.path.lexists(path) and not overwrite:
            raise ValueError(Message(f"{path} exists already.", remedies.OVERWRITE))

    claim(out)
    hdu = _table(loaded.data)
    _describe(hdu.header, loaded, remarks)
    with whole_file(out) as target, ExitStack() as copies:
        for role, key in (("rmf", "RESPFILE"), ("arf", "ANCRFILE")):
            path = loaded.paths.get(role)
            name = "none" if path is None else os.path.relpath(path.resolve(), out.parent.resolve())
            altered = role in loaded.altered
            if path is not None and (altered or printable(name, ascii_only=True) != name):
                # A FITS header holds only ASCII, so the file needs a name that it can hold.
                stem = "".join(c if c.isascii() and c.isalnum() else "_" for c in out.stem)
                name = f"{stem}.{role}"
                if path.suffix.lower() == ".gz" and not altered:
                    name += ".gz"
                beside = out.with_name(name)
                if altered:
                    claim(beside)
                    write_response(role, loaded.data, copies.enter_context(whole_file(beside)))
                    warn(
                        "response copied",
                        f"Other programs may misread {path.name}, so {beside} holds what was used.",
                    )
                else:
                    if not (beside.is_file() and filecmp.cmp(beside, path, shallow=False)):
                        claim(beside)
                        shutil.copyfile(path, copies.enter_context(whole_file(beside)))
                    warn(
                        "path too odd",
                        f"A FITS header cannot hold the path to {path.name}, so it is copied to "
                        f"{beside}.",
                    )
            hdu.header[key] = name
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
    header.update(UNLABELLED | typed_labels(data.header))
    header.update(
        HDUCLASS="OGIP",
        HDUCLAS1="SPECTRUM",
        HDUCLAS2="NET" if data.subtracted else "TOTAL",
        HDUCLAS3="RATE",
        HDUCLAS4="TYPE:I",
        HDUVERS="1.2.1",
        TLMIN1=int(data.channel[0]),
        TLMAX1=int(data.channel[-1]),
        DETCHANS=data.size,
        EXPOSURE=data.exposure,
        BACKSCAL=1.0,
        CORRSCAL=0.0,
        BACKFILE="none",
        CORRFILE="none",
        POISSERR=False,
        SYS_ERR=0.0,
        LONGSTRN="OGIP 1.0",
        CREATOR=f"sherpa-chigamma v{__version__}",
    )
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
