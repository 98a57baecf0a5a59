"""Write a simulated spectrum and its background as OGIP files."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from astropy.io import fits
from sherpa.astro.data import DataPHA

from ..core.types import FloatArray
from ..output import printable, whole_file
from ..sherpa.datasets import background_scale
from ..sherpa.simulation import SIMULATED_KEYWORD, backgrounds_of
from .labels import UNLABELLED, typed_labels
from .load import Loaded
from .outputs import ascii_stem, claim, named_responses, spectrum_cards


def paths_of(out: Path, loaded: Loaded, overwrite: bool) -> list[Path]:
    """Those of the spectrum and of any background, once they are known to be free."""
    paths = [out]
    if loaded.data.background_ids:
        is_plain = printable(out.name, ascii_only=True) == out.name and not set("[]{} ") & set(
            out.name
        )
        name = f"{out.stem}_bkg{out.suffix}" if is_plain else f"{ascii_stem(out)}_bkg.pha"
        paths.append(out.with_name(name))
    for path in paths:
        claim(path, loaded, overwrite)
    return paths


def write_simulated(
    data: DataPHA, loaded: Loaded, out: Path, overwrite: bool, history: Sequence[str]
) -> list[Path]:
    """Write a simulation of a spectrum that was `loaded`. Returns the paths."""
    paths = paths_of(out, loaded, overwrite)
    tables = [_table(data, data.counts, data.backscal, data.areascal, "TOTAL")]
    if data.background_ids:
        tables.append(_background(data))
        tables[0].header["BACKFILE"] = paths[1].name
    with ExitStack() as files:
        targets = [files.enter_context(whole_file(each)) for each in paths]
        tables[0].header.update(named_responses(loaded, out, overwrite, files))
        for table, target in zip(tables, targets, strict=True):
            for line in history:
                table.header.add_history(printable(line, ascii_only=True))
            fits.HDUList([fits.PrimaryHDU(), table]).writeto(target, checksum=True)
    return paths


@np.errstate(all="ignore")
def _background(data: DataPHA) -> fits.BinTableHDU:
    """Several backgrounds are one region, whose size is the sum of theirs."""
    others = backgrounds_of(data)
    first = others[0]
    backscal, areascal = first.backscal, first.areascal
    if others[1:]:
        sizes = [1 / background_scale(data, key) for key in data.background_ids]
        backscal = np.nan_to_num(backscal * sum(sizes) / sizes[0], posinf=0.0)
    table = _table(
        first, np.sum([each.counts for each in others], axis=0), backscal, areascal, "BKG"
    )
    table.header.update(UNLABELLED | typed_labels(data.header))
    return table


def _table(
    data: DataPHA, counts: FloatArray, backscal: FloatArray, areascal: FloatArray, kind: str
) -> fits.BinTableHDU:
    is_counted = data.staterror is None
    whole = "J" if counts.max() <= np.iinfo(np.int32).max else "K"
    columns = [
        fits.Column("CHANNEL", "J", array=data.channel),
        fits.Column("COUNTS", whole if is_counted else "D", "count", array=counts),
        fits.Column("QUALITY", "I", array=data.quality),
    ]
    if not is_counted:
        columns.append(fits.Column("STAT_ERR", "D", "count", array=data.staterror))
    scales = {"BACKSCAL": backscal, "AREASCAL": areascal}
    columns += [fits.Column(key, "D", array=each) for key, each in scales.items() if np.ndim(each)]
    table = fits.BinTableHDU.from_columns(columns, name="SPECTRUM")
    table.header.update({key: float(each) for key, each in scales.items() if not np.ndim(each)})
    table.header.update(spectrum_cards(data), HDUCLAS2=kind, HDUCLAS3="COUNT")
    table.header.update(POISSERR=is_counted, GROUPING=0)
    table.header[SIMULATED_KEYWORD] = True, "the counts are simulated, and not observed"
    return table
