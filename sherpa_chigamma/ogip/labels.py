"""The cards that say what a file is for, and a warning where two files disagree in them."""

import re
from collections.abc import Mapping

from sherpa.data import Data

from ..core.warning import warn
from .header import Header, plain_form

# How the instrument was set up, with the word for each card.
_SETUP = {
    "GRATING": "grating",
    "TG_PART": "grating arm",
    "TG_M": "order",
    "RFLORDER": "order",
    "FILTER": "filter",
    "DETNAM": "detector",
}
_NUMBERED = ("TG_PART", "TG_M", "RFLORDER")

#: The cards that are kept with a spectrum or a response. No number of a fit depends on them.
LABELS = ("TELESCOP", "INSTRUME", *_SETUP, "OBJECT", "CHANTYPE")

_OLD_NAMES = {
    "AXAF": "CHANDRA",
    "ASTROD": "ASCA",
    "ASTROE2": "SUZAKU",
    "XTE": "RXTE",
    "GLAST": "FERMI",
}
_ACIS_ARRAYS = {"I": "0123", "S": "456789"}  # the chips of each

#: What a file that we write says, of the labels that OGIP requires, if its input did not.
UNLABELLED = {"TELESCOP": "UNKNOWN", "INSTRUME": "UNKNOWN", "FILTER": "NONE", "CHANTYPE": "PI"}


def labels_of(header: Header) -> dict[str, object]:
    """The labels that a header has, and that can be read."""
    return typed_labels({key: label for key in LABELS if (label := header.label(key))})


def typed_labels(header: Mapping[str, object]) -> dict[str, object]:
    """The labels among a data set's cards, with an order as a number and the rest as text."""
    labels = {key: header[key] for key in LABELS if key in header}
    for key in _NUMBERED:
        if re.fullmatch(r"-?\d+", number := plain_form(str(labels.get(key)))):
            labels[key] = int(number)
    return labels


def check_origin(spectrum: Data, other: Data, role: str) -> bool:
    """Warn of a file for another instrument or setup. Returns whether the telescope differs."""
    for key in ("TELESCOP", "INSTRUME"):
        ours, theirs = _words(key, spectrum, other)
        if _is_stated(ours) and _is_stated(theirs) and not _same_instrument(ours, theirs):
            warn(
                "other instrument",
                f"The spectrum is from {ours}, but the {role} {other.name} is for {theirs}.",
            )
            return key == "TELESCOP"
    for key, noun in _SETUP.items():
        ours, theirs = _words(key, spectrum, other)
        # NONE is most programs' filler, but an ARF without the grating has several times the area.
        if (key, role) == ("GRATING", "ARF"):
            both_stated = all(word == "NONE" or _is_stated(word) for word in (ours, theirs))
        else:
            both_stated = _is_stated(ours) and _is_stated(theirs)
        if both_stated and not _same_setup(key, ours, theirs):
            warn(
                "other setting",
                f"The {role} {other.name} is for another {noun}: its {key} is {theirs}, and the "
                f"spectrum's is {ours}.",
            )
    return False


def _words(key: str, *datasets: Data) -> list[str]:
    return [plain_form(str(each.header.get(key, "")).strip()) for each in datasets]


def _is_stated(word: str) -> bool:
    return word not in ("", "NONE") and not word.startswith("UNKN")


def _bare(word: str) -> str:
    return re.sub(r"[\W_]", "", word)


def _same_instrument(first: str, second: str) -> bool:
    """XMM is XMM-Newton, and PN is EPN."""
    first, second = (_OLD_NAMES.get(_bare(word), _bare(word)) for word in (first, second))
    return first in second or second in first


def _same_setup(key: str, first: str, second: str) -> bool:
    """THIN is THIN1, and NAI_06 is NAI6, but DET1 is not DET10."""
    if key in _NUMBERED:
        return first == second
    if first.startswith("ACIS-") and second.startswith("ACIS-"):
        return bool(_acis_chips(first) & _acis_chips(second))
    shorter, longer = sorted((_tokens(first), _tokens(second)), key=len)
    return shorter == longer[: len(shorter)]


def _tokens(word: str) -> list[str]:
    return [plain_form(token) for token in re.findall(r"[A-Z]+|\d+", word)]


def _acis_chips(word: str) -> set[str]:
    """A spectrum names all the chips that were on, and its ARF those that the source fell on."""
    chips = word.removeprefix("ACIS-")
    return set(_ACIS_ARRAYS.get(chips[:1], chips))
