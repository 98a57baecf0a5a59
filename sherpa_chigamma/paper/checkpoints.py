"""Finished parts on disk, so that an interrupted run can go on."""

import json
import zipfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..core.types import FloatArray
from ..output import whole_file
from .design import TABLES, Part

FORMAT = 1


def _path(folder: Path, part: Part) -> Path:
    name = f"table{part.table}-total{part.total}-from{part.first}-size{part.size}.npz"
    return folder / "parts" / f"{part.framework}-seed{part.seed}" / name


def _label(part: Part) -> dict[str, object]:
    return {"format": FORMAT, **asdict(part), "statistics": list(TABLES[part.table].statistics)}


def save(folder: Path, part: Part, fits: FloatArray) -> None:
    """Store a part's fits, with all the settings that they depend on."""
    path = _path(folder, part)
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as partial:
        np.savez(partial, label=json.dumps(_label(part)), fits=fits)


def load(folder: Path, part: Part) -> FloatArray | None:
    """A part's fits, or None if they are missing, damaged, or were made with other settings."""
    try:
        with _path(folder, part).open("rb") as stream, np.load(stream) as stored:
            label, fits = json.loads(str(stored["label"])), stored["fits"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    return np.asarray(fits) if label == _label(part) else None
