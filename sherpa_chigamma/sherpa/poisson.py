"""Tell raw counts from what is not: subtracted, shifted or modelled."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..core import remedies
from ..core.checks import is_whole
from ..core.messages import Message
from ..core.types import FloatArray

if TYPE_CHECKING:
    from sherpa.astro.data import DataPHA

#: The header keyword that marks a spectrum written by ``chigamma transform``.
EXPORT_KEYWORD = "CHIGAMMA"

_MOST_ODD = 0.1  # of the channels: fewer are taken for damage, which is refused where it is fitted


def why_not_raw(header: Mapping[str, object], role: str) -> str | None:
    """The cause and the way out, if a header shows that its data are not Poisson counts."""
    if EXPORT_KEYWORD in header:
        return (
            f"the {role} was written by 'chigamma transform', so it is already shifted. "
            "Fit it with plain chi2, or use the original file."
        )
    if str(header.get("HDUCLAS2", "")).strip().upper() == "NET":
        return Message(
            f"the {role} is already background-subtracted (HDUCLAS2 = NET), so its counts are "
            "not Poisson.",
            remedies.GIVE_TOTAL,
        )
    return None


def says_poisson(header: Mapping[str, object]) -> bool:
    """Whether POISSERR is true."""
    return str(header.get("POISSERR")).strip().upper() in ("T", "TRUE")


def is_fractional(values: FloatArray) -> bool:
    """Whether more than a few of the values that are not 0 are fractions."""
    values = values[np.isfinite(values) & (values != 0)]
    return bool(values.size and np.mean(~is_whole(values)) > _MOST_ODD)


def has_other_errors(values: FloatArray, errors: FloatArray) -> bool:
    """Whether the errors show that whole numbers are not raw counts.

    POISSERR = F alone shows nothing: Chandra's files say so beside errors of √n or Gehrels'.
    """
    used = (values > 0) & (errors > 0)
    n, errors = values[used], errors[used]
    poisson = (errors >= 0.8 * np.sqrt(n)) & (errors <= 1.05 * (1 + np.sqrt(n + 1)))
    return bool(n.size and np.mean(~poisson) > _MOST_ODD)


def is_modelled(background: DataPHA, values: FloatArray | None = None) -> bool:
    """Whether a background is an estimate with errors. `values` stand in for its counts."""
    if background.staterror is None:
        return False
    good = slice(None) if background.quality is None else background.quality == 0
    values = np.asarray(background.counts if values is None else values, dtype=np.float64)[good]
    return is_fractional(values) or (
        not says_poisson(background.header) and has_other_errors(values, background.staterror[good])
    )


def is_scaled_counts(values: FloatArray, errors: FloatArray) -> bool:
    """Whether an estimate is sparse counts times a factor, with errors that follow their noise."""
    held = values > 0
    if held.all() or held.sum() < 5 or not errors[held].all():
        return False
    counts = values[held] / values[held].min()
    return bool(np.abs(counts - np.rint(counts)).max() < 1e-3 and np.median(counts) < 10)
