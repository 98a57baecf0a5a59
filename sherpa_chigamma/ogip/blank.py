"""An empty spectrum, for a user who has only a response and perhaps a background."""

from pathlib import Path

import numpy as np
from sherpa.astro.data import DataPHA

from ..core import remedies
from ..core.messages import Message
from . import locate, responses
from .labels import typed_labels
from .options import DataOptions
from .spectrum import FILE_KEYWORDS, Spectrum, read_spectrum

NAME = "an empty spectrum"


def blank_spectrum(folder: Path, options: DataOptions, scale: float) -> Spectrum:
    """It has the response's channels, and the background's exposure or else one second."""
    if locate.is_none(options.rmf or ""):
        raise ValueError(Message("with no spectrum, a response is needed.", remedies.GIVE_RMF))
    named = locate.given(str(options.rmf), folder)
    if named.path is None:
        raise ValueError(Message(f"the response {named.written} is missing.", remedies.GIVE_RMF))
    rmf = responses.load_rmf(named.path, named.written, named.part).rmf
    channels = np.arange(rmf.detchans) + float(rmf.offset)
    data = DataPHA(
        NAME, channels, np.zeros(channels.size), exposure=1.0, backscal=1.0, areascal=1.0
    )
    data.quality = np.zeros(channels.size, dtype=np.int16)
    data.header = typed_labels(rmf.header)
    data.header.pop("GRATING", None)  # an RMF may say NONE, whatever its ARF is for
    blank = Spectrum(data, dict.fromkeys(FILE_KEYWORDS, "none"), True, False, 1, (-1, 1))
    if not locate.is_none(options.bkg or ""):
        named = locate.given(str(options.bkg), folder)
        if named.path is None:
            raise ValueError(f"the background {named.written} is missing.")
        other = read_spectrum(named.path, named.written, named.part, blank).data
        if other.size == data.size:  # or else it is refused with the other files' checks
            data.exposure, data.areascal = other.exposure, other.areascal
            data.backscal = scale * other.backscal
    return blank
