"""The command's tolerant reader, for a Sherpa session."""

import copy
import numbers
import os
import warnings
from os import PathLike

from sherpa.astro.data import DataPHA

from ..core import remedies
from ..core.exposures import positive
from ..core.messages import Message, about, message_of
from ..core.warning import ChiGammaWarning, warn
from . import locate
from .blank import NAME
from .observation import Files, Observation, Response
from .options import DataOptions
from .selection import flag_bad_channels

Name = str | PathLike[str]


def read_spectrum(
    path: Name | None = None,
    *,
    rmf: Name | None = None,
    arf: Name | None = None,
    bkg: Name | None = None,
    row: int | None = None,
    scale: float | None = None,
) -> DataPHA:
    """Read an OGIP spectrum with its responses and its background, as the command does.

    It takes files that ``load_pha`` refuses or misreads, checks that they belong together, and
    warns of each choice that it makes for you.

    Parameters
    ----------
    path : str or path, optional
        The spectrum. Here and below, ``name[2]`` picks an extension and ``name{2}`` a row. Without
        it the spectrum is empty, and serves to plan an observation from the other files.
    rmf, arf, bkg : str or path, optional
        In place of the files that the header names. "none" leaves an ARF or a background out.
    row : int, optional
        Which spectrum of a type II file, from 1.
    scale : float, optional
        With no `path`, the size of the source's region over the background's. By default it is 1.

    Returns
    -------
    sherpa.astro.data.DataPHA
        For ``set_data``: in energy, in the file's groups, not filtered and not subtracted. Its
        quality also flags the channels that are bad in the background, for ``ignore_bad``.

    Raises
    ------
    ValueError
        If a file is missing, damaged or of another kind, or its counts are not raw.
    """
    if row is not None and not (isinstance(row, numbers.Integral) and row >= 1):
        raise ValueError(f"row must be a whole number from 1, and not {row!r}.")
    names = {"path": path, "rmf": rmf, "arf": arf, "bkg": bkg}
    for argument, name in names.items():
        if not isinstance(name, str | PathLike) and (
            name is not None or (argument == "path" and rmf is None)
        ):
            raise TypeError(f"{argument} must be the name of a file, and not {name!r}.")
    if path is None:
        scale = positive(1.0 if scale is None else scale, "scale", "")
    elif scale is not None:
        raise ValueError("scale is for a plan with no spectrum. A spectrum has its own BACKSCAL.")
    file = NAME if path is None else os.path.expanduser(path)
    given = {key: os.path.expanduser(name) for key in ("rmf", "arf", "bkg") if (name := names[key])}
    options = DataOptions(
        rmf=given.get("rmf"), arf=given.get("arf"), bkg=given.get("bkg"), row=row, scale=scale
    )
    try:
        observation = Observation(file, os.getcwd(), options)
        flag_bad_channels(observation.data, observation.backgrounds)
    except ValueError as error:
        raise ValueError(about(file, message_of(error))) from None

    data = observation.data
    data.set_response(*copy.deepcopy(data.get_response()))  # the loader keeps the originals
    _give_background_its_response(observation)
    observation.attach_backgrounds()
    observation.warn_of_header()
    return data


def _give_background_its_response(observation: Observation) -> None:
    """A background that is fitted with a model needs its own responses, if it names other ones."""
    files = observation.background_files
    if files is None:
        return
    has_own_rmf = _names_another(observation, files, "RESPFILE")
    if not (has_own_rmf or _names_another(observation, files, "ANCRFILE")):
        return
    sources_rmf = str(observation.files.paths["rmf"])
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always", ChiGammaWarning)
        try:
            own = Response(files, DataOptions(rmf=None if has_own_rmf else sources_rmf))
            files.spectrum.data.set_response(*copy.deepcopy((own.arf, own.rmf)))
        except ValueError as error:
            warn(
                "responses of the source",
                "It takes the source's responses, since",
                message_of(error),
            )
    for remark in remarks:
        cause = _without_remedies(message_of(remark.message))
        warn("background's response", "If you fit the background with a model:", cause)


def _without_remedies(message: str) -> str:
    """Our arguments are for the source's files, so they are no way out for a background's."""
    if isinstance(message, Message):
        return Message(*map(_without_remedies, message.parts))
    return "" if message in remedies.FOR_RESPONSES else message


def _names_another(observation: Observation, background: Files, key: str) -> bool:
    """Whether a card of the background names a file that the source's does not."""
    name = background.spectrum.files[key]
    if not isinstance(name, str):
        return False  # a broken card, which a subtraction does not need
    return not locate.is_none(name) and name != observation.spectrum.files[key]
