"""Open a FITS file that may be missing, damaged or too large, and say clearly if it is."""

import bz2
import gzip
import lzma
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from astropy.io import fits
from sherpa.astro import io

#: The most that a file may hold, unpacked.
MAX_BYTES = 2**30

_PIECE = 2**22
_BLOCK = 2880
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}


class FileError(ValueError):
    """A file cannot be used. The message starts with its name."""

    def __init__(self, name: object, cause: str) -> None:
        super().__init__(f"{name}: {cause}")


@contextmanager
def open_fits(path: Path, name: str) -> Iterator[fits.HDUList]:
    """The HDUs of a whole FITS file, for astropy and for Sherpa's readers.

    Any error in the block becomes a `FileError` that calls the file `name`.
    """
    backend = io.backend
    try:
        size = _unpacked_size(path, name)
        io.set_io_backend("pyfits")  # CIAO's default backend cannot take open HDUs
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fits.verify.VerifyWarning)
            with _unpacker(path)(path, "rb") as stream:
                if stream.read(6).upper() != b"SIMPLE":
                    raise FileError(name, "this is not a FITS file.")
            with fits.open(path, memmap=False, ignore_missing_simple=True) as hdus:
                _require_whole(hdus, path, size, name)
                yield hdus
    except FileError:
        raise
    except PermissionError:
        raise FileError(name, "there is no permission to read it.") from None
    except Exception as error:  # readers raise every kind of error at a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        raise FileError(name, f"the file is damaged or cannot be read ({cause}).") from error
    finally:
        io.backend = backend


def _unpacker(path: Path) -> Any:
    with path.open("rb") as stream:
        return _UNPACKERS.get(stream.read(2), open)


def _unpacked_size(path: Path, name: str) -> int:
    if not path.is_file():
        cause = "there is no such file." if not path.exists() else "this is not a regular file."
        raise FileError(name, "this is a folder, not a file." if path.is_dir() else cause)
    size, unpacker = path.stat().st_size, _unpacker(path)
    if unpacker is not open and size <= MAX_BYTES:
        size = 0
        try:
            with unpacker(path, "rb") as stream:
                while size <= MAX_BYTES and (piece := stream.read(_PIECE)):
                    size += len(piece)
        except (EOFError, OSError, zlib.error, lzma.LZMAError):
            raise FileError(name, "the compressed file is cut short or damaged.") from None
    if size > MAX_BYTES:
        raise FileError(name, "the file is larger than the limit of 1 GiB unpacked.")
    if size == 0:
        raise FileError(name, "the file is empty.")
    return size


def _require_whole(hdus: fits.HDUList, path: Path, size: int, name: str) -> None:
    end = 0
    for hdu in hdus:
        end = hdu.fileinfo()["datLoc"] + hdu.size
        if end > size:
            raise FileError(name, f"the file is cut short: it has {size} of at least {end} bytes.")
    end += -end % _BLOCK
    if size > end:
        with _unpacker(path)(path, "rb") as stream:
            stream.seek(end)
            rest = stream.read(8)
        if b"XTENSION".startswith(rest.upper()):
            raise FileError(name, "the file is cut short or damaged in the header of an extension.")


def keyword(header: fits.Header, key: str) -> str:
    """A keyword's value as text in upper case, or "" if there is none."""
    value = header.get(key)
    return "" if value is None else str(value).strip().upper()
