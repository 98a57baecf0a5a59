"""What every spectrum that we write needs: a free path, its cards, and its responses."""

import filecmp
import os
import shutil
from contextlib import ExitStack
from pathlib import Path

from sherpa.astro.data import DataPHA

from .._version import __version__
from ..core import remedies
from ..core.messages import Message
from ..core.warning import warn
from ..output import printable, require_writable, whole_file
from .labels import UNLABELLED, typed_labels
from .load import Loaded
from .writing import write_response


def claim(path: Path, loaded: Loaded, overwrite: bool) -> None:
    """Refuse a path that cannot be written, that is an input, or that is taken."""
    require_writable(path, loaded.paths.values())
    if os.path.lexists(path) and not overwrite:
        raise ValueError(Message(f"{path} exists already.", remedies.OVERWRITE))


def spectrum_cards(data: DataPHA) -> dict[str, object]:
    """The cards that OGIP requires of any spectrum, with no other file named."""
    return {
        **UNLABELLED,
        **typed_labels(data.header),
        "HDUCLASS": "OGIP",
        "HDUCLAS1": "SPECTRUM",
        "HDUCLAS4": "TYPE:I",
        "HDUVERS": "1.2.1",
        "TLMIN1": int(data.channel[0]),
        "TLMAX1": int(data.channel[-1]),
        "DETCHANS": data.size,
        "EXPOSURE": data.exposure,
        "CORRSCAL": 0.0,
        **dict.fromkeys(("BACKFILE", "CORRFILE", "RESPFILE", "ANCRFILE"), "none"),
        "SYS_ERR": 0.0,
        "LONGSTRN": "OGIP 1.0",
        "CREATOR": f"sherpa-chigamma v{__version__}",
    }


def ascii_stem(path: Path) -> str:
    """A stem for a file beside this one, which a FITS header can hold."""
    return "".join(c if c.isascii() and c.isalnum() else "_" for c in path.stem)


def named_responses(
    loaded: Loaded, out: Path, overwrite: bool, copies: ExitStack
) -> dict[str, str]:
    """RESPFILE and ANCRFILE for a spectrum at `out`. Any copy is kept if `copies` closes well."""
    names = {}
    for role, key in (("rmf", "RESPFILE"), ("arf", "ANCRFILE")):
        path = loaded.paths.get(role)
        name = "none" if path is None else os.path.relpath(path.resolve(), out.parent.resolve())
        altered = role in loaded.altered
        if path is not None and (altered or printable(name, ascii_only=True) != name):
            # A FITS header holds only ASCII, so the file needs a name that it can hold.
            name = f"{ascii_stem(out)}.{role}"
            if path.suffix.lower() == ".gz" and not altered:
                name += ".gz"
            beside = out.with_name(name)
            if altered:
                claim(beside, loaded, overwrite)
                write_response(role, loaded.data, copies.enter_context(whole_file(beside)))
                warn(
                    "response copied",
                    f"Other programs may misread {path.name}, so {beside} holds what was used.",
                )
            else:
                if not (beside.is_file() and filecmp.cmp(beside, path, shallow=False)):
                    claim(beside, loaded, overwrite)
                    shutil.copyfile(path, copies.enter_context(whole_file(beside)))
                warn(
                    "path too odd",
                    f"A FITS header cannot hold the path to {path.name}, so it is copied to "
                    f"{beside}.",
                )
        names[key] = name
    return names
