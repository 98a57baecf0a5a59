"""Check that a spectrum's files belong together, and match what differs harmlessly."""

import numpy as np
from sherpa.astro.data import DataARF, DataPHA, DataRMF
from sherpa.data import Data

from ..core import remedies
from ..core.messages import Message
from ..core.types import BoolArray
from ..core.warning import warn
from .grids import same_energy
from .labels import check_origin


def match_channels(data: DataPHA, other: Data, first: int, size: int, role: str) -> None:
    """Refuse a file whose channels, `size` from `first` on, are not the spectrum's.

    Counting from 0 and from 1 is only a habit, unless the telescopes differ too.
    """
    own, foreign = int(data.channel[0]), check_origin(data, other, role)
    if size != data.size or (own != first and (foreign or {own, first} != {0, 1})):
        remedy = remedies.GIVE_OWN_BACKGROUND if role == "background" else remedies.GIVE_OWN_RMF
        cause = (
            f"the spectrum has channels {own} to {own + data.size - 1}, but the {role} "
            f"{other.name} has {first} to {first + size - 1}."
        )
        raise ValueError(Message(cause, remedy))
    if own != first:
        warn(
            "channels matched in order",
            f"The spectrum's channels start at {own} and the {role}'s at {first}. "
            "They were matched in order, which is right if both files are of one detector.",
        )


def match_grids(arf: DataARF, rmf: DataRMF, foreign: bool) -> tuple[DataARF, BoolArray]:
    """The ARF on the RMF's energies, and the bins whose edges differ in the two.

    The ARF may reach farther, unless it is of a `foreign` telescope. The outer edge of the first
    or last bin may differ, as XMM's can; the narrower bin is then taken.
    """
    size = rmf.energ_hi.size
    start = int(np.abs(arf.energ_hi - rmf.energ_hi[0]).argmin())
    part = slice(start, start + size)
    ours, theirs = np.array([arf.energ_lo[part], arf.energ_hi[part]]), [rmf.energ_lo, rmf.energ_hi]
    differ = ~same_energy(ours, theirs) if ours.shape[1] == size else None
    if (
        differ is None
        or (foreign and arf.energ_hi.size > size)
        or differ[0, 1:].any()
        or differ[1, :-1].any()
    ):
        raise ValueError(f"the ARF {arf.name} and the RMF {rmf.name} have different energy bins.")
    if arf.energ_hi.size > size:
        warn(
            "ARF cut",
            f"The ARF {arf.name} reaches beyond the RMF {rmf.name}, and was cut to it. Check that "
            "both were made for this spectrum.",
        )
    if differ.any() or arf.energ_hi.size > size:
        narrower = np.maximum(ours[0], theirs[0]), np.minimum(ours[1], theirs[1])
        edges = np.where(differ, narrower, ours)
        arf = DataARF(arf.name, *edges, arf.specresp[part], header=arf.header)
    return arf, np.asarray(differ.any(axis=0))
