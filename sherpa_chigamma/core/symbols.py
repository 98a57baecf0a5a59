"""The field's symbols and units, as text with formulas between dollar signs.

LaTeX and matplotlib both read those. They differ in how plain text is escaped, so each function is
given the way to `escape` it.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

Escape = Callable[[str], str]

# By a parameter's own name in lower case. The frameworks mean different things by gamma.
_SHARED = {"fwhm": "FWHM", "redshift": "$z$", "z": "$z$", "alpha": r"$\alpha$", "beta": r"$\beta$"}
_OF_SHERPA = _SHARED | {
    **dict.fromkeys(("gamma", "phoindex"), r"$\Gamma$"),
    **dict.fromkeys(("gamma1", "phoindx1"), r"$\Gamma_1$"),
    **dict.fromkeys(("gamma2", "phoindx2"), r"$\Gamma_2$"),
    **dict.fromkeys(("eb", "breake"), r"$E_\mathrm{break}$"),
    **dict.fromkeys(("highecut", "cutoffe", "ecut"), r"$E_\mathrm{cut}$"),
    **dict.fromkeys(("norm", "ampl"), "Normalisation"),
    **dict.fromkeys(("c0", "factor"), "Constant"),
    "nh": r"$N_\mathrm{H}$",
    "kt": "$kT$",
    "kt_e": r"$kT_\mathrm{e}$",
    "kt_bb": r"$kT_\mathrm{bb}$",
    "tin": r"$kT_\mathrm{in}$",
    "abundanc": r"$Z/Z_\odot$",
    "cvrfract": r"$f_\mathrm{cov}$",
    "linee": r"$E_\mathrm{line}$",
    "edgee": r"$E_\mathrm{edge}$",
    "maxtau": r"$\tau_\mathrm{max}$",
    "sigma": r"$\sigma$",
    "pos": "Centre",
    "ref": r"$E_\mathrm{ref}$",
}
_OF_ASTROPY = _SHARED | {
    **dict.fromkeys(("mean", "x_0"), "Centre"),
    "amplitude": "Amplitude",
    "stddev": r"$\sigma$",
    "tau": r"$\tau$",
    "gamma": r"$\gamma$",
    "x_mean": "$x_0$",
    "y_mean": "$y_0$",
    "y_0": "$y_0$",
    "x_stddev": r"$\sigma_x$",
    "y_stddev": r"$\sigma_y$",
    "theta": r"$\theta$",
    "slope": "Slope",
    "intercept": "Intercept",
}
# A flux or a luminosity, with the part of the source that it is of, its band and its frame.
_DERIVED = re.compile(
    r"(unabsorbed )?(flux|luminosity)(?: of (.+))?"
    r", ([\d.]+(?:e[+-]\d+)?)-([\d.]+(?:e[+-]\d+)?) ([A-Za-z]+)( in the rest frame| at rest)?"
)
_WIDTH = re.compile(r"equivalent width(?: of (.+?))?( in the rest frame| at rest)?")
_NUMBERED = re.compile(r"(.+?)(?:_(\d+))?(?:\[(\d+)\])?")
_UNIT = re.compile(r"([A-Za-z]+)\^?(-?\d+)?")
_POWER_OF_TEN = re.compile(r"(?:10\^|1e\+?)(-?\d+)\s*")
_UNIT_NAMES = {"angstroms": r"\AA", "Angstrom": r"\AA", "radians": "rad", "ct": "count"}


class _Name(NamedTuple):
    symbol: str
    owner: str  # which tells it from another of that symbol
    own_name: str = ""
    is_always_owned: bool = False


def checked_labels(labels: object) -> Mapping[str, str]:
    """The argument of that name, or an error."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping) or not all(
        isinstance(each, str) for pair in labels.items() for each in pair
    ):
        raise TypeError("labels must be a dict of texts, as in {'pl.gamma': 'Slope'}.")
    return labels


def users_label(text: str, escape: Escape) -> str:
    """A label as the user wrote it. What lies between two dollar signs is a formula."""
    pieces = re.split(r"(\$[^$]+\$)", text)
    return "".join(each if k % 2 else escape(each) for k, each in enumerate(pieces))


def symbols_of(names: Iterable[str], labels: Mapping[str, str], escape: Escape) -> dict[str, str]:
    """The label of each name. Two that have one symbol also get their components' names.

    `labels` overrides them, by a full name or by a parameter's own, in any letter case.
    """
    parsed = {name: _parsed(name, escape) for name in names}
    given = {key.lower(): users_label(text, escape) for key, text in labels.items()}
    for name, each in parsed.items():
        parsed[name] = each._replace(symbol=given.get(each.own_name.lower(), each.symbol))
    uses = Counter(each.symbol for each in parsed.values())
    found = {}
    for name, (symbol, owner, _, is_always_owned) in parsed.items():
        if owner and (is_always_owned or uses[symbol] > 1):
            symbol = f"{symbol}, {escape(owner)}"
        found[name] = given.get(name.lower(), symbol)
    return found


def _parsed(name: str, escape: Escape) -> _Name:
    if match := _DERIVED.fullmatch(name):
        unabsorbed, kind, part, low, high, unit, frame = match.groups()
        unit = _UNIT_NAMES.get(unit, unit) + (r",\,rest" if frame else "")
        above = r"^\mathrm{unabs}" if unabsorbed else ""
        symbol = rf"${kind[0].upper()}{above}_{{{low}{{-}}{high}\,\mathrm{{{unit}}}}}$"
        return _Name(symbol, part or "", kind, True)
    if match := _WIDTH.fullmatch(name):
        return _Name("Equivalent width" + ", rest frame" * bool(match[2]), match[1] or "", "", True)
    component, _, own = name.rpartition(".")
    if component and own.lower() in _OF_SHERPA:
        return _Name(_OF_SHERPA[own.lower()], component, own)
    if component:
        return _Name(escape(name), "", own)
    for stem, number, data_set in ((name, "", ""), _split(name)):
        if stem in _OF_ASTROPY:
            owners = [f"component {number}"] * bool(number) + [f"data set {data_set}"] * bool(
                data_set
            )
            return _Name(_OF_ASTROPY[stem], ", ".join(owners), stem)
    return _Name(escape(name), "")


def _split(name: str) -> tuple[str, str, str]:
    """An astropy name's stem, the number of its component, and that of its data set."""
    match = _NUMBERED.fullmatch(name)
    return (match[1], match[2] or "", match[3] or "") if match else (name, "", "")


def split_unit(unit: str) -> tuple[int, str]:
    """The power of ten that a unit starts with, as a column density's does, and the rest."""
    if match := _POWER_OF_TEN.match(unit):
        return int(match[1]), unit[match.end() :].replace("atoms", "")
    return 0, unit


def unit_of(unit: str, escape: Escape, power: int = 0) -> str:
    """A unit as either framework spells it, times a power of ten."""
    own, unit = split_unit(unit)
    power, factors = power + own, []
    for k, part in enumerate(unit.split("/")):
        for word in part.strip(" ()").split():
            if match := _UNIT.fullmatch(word):
                exponent = int(match[2] or 1) * (-1 if k else 1)
                name = rf"\mathrm{{{_UNIT_NAMES.get(match[1], match[1])}}}"
                factors.append(name if exponent == 1 else f"{name}^{{{exponent}}}")
            elif word != "1":
                return " ".join([f"$10^{{{power}}}$"] * bool(power) + [escape(unit)])
    formula = r"\,".join([f"10^{{{power}}}"] * bool(power) + factors)
    return f"${formula}$" if formula else ""


def with_unit(label: str, unit: str) -> str:
    """A label with its unit in brackets, if it has one."""
    return f"{label} ({unit})" if unit else label
