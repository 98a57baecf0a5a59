"""A spectrum's flags of bad channels, as its file has them."""

from pathlib import Path

import numpy as np

from ..core.types import FloatArray
from .faults import FileError
from .fitsfile import open_fits
from .locate import given


def quality_in_the_file(name: str, channels: int) -> FloatArray:
    """The column QUALITY of the file that a spectrum is named for; or 0, if there is none."""
    try:
        with open_fits(Path(given(name, Path()).written), name) as extensions:
            for each in extensions:
                if each.is_table and "QUALITY" in each.columns:
                    flags = each.numbers("QUALITY")
                    if flags.shape == (channels,):
                        return flags
    except FileError:  # it was made in memory
        pass
    return np.zeros(channels)
