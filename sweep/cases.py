"""Draw a Sherpa session: data, a model that is as often wrong as right, and settings."""

from dataclasses import dataclass, field

import numpy as np

from harness.curves import between, pick
from harness.steps import FILES

BAND = 0.5, 7
QUICK_FILES = [each for each in FILES if not each.startswith(("pn", "target"))]  # fewer bins
GAMMA_RAYS = 10, 900  # Fermi's band

#: Each kind's normalisation, and the usual range of each of its shapes.
KINDS = {
    "powlaw1d": ("ampl", {"gamma": (0.8, 3)}),
    "xspowerlaw": ("norm", {"PhoIndex": (0.8, 3)}),
    "xscutoffpl": ("norm", {"PhoIndex": (0.5, 2), "HighECut": (1.5, 8)}),
    "xsdiskbb": ("norm", {"Tin": (0.15, 2)}),
    "xsbbody": ("norm", {"kT": (0.15, 2)}),
    "xsbbodyrad": ("norm", {"kT": (0.15, 2)}),
    "xsbremss": ("norm", {"kT": (0.3, 8)}),
    "own": ("ampl", {"tilt": (0.8, 3)}),
    "table": ("ampl", {}),
    "xsmekal": ("norm", {"kT": (0.2, 3.9)}),
    "xsapec": ("norm", {"kT": (0.5, 4)}),
    "atable": ("norm", {"kt": (0.3, 8)}),
    "xsbknpower": ("norm", {"PhoIndx1": (0.8, 1.6), "BreakE": (1.5, 4), "PhoIndx2": (2, 3)}),
    "echo": ("ampl", {"tilt": (0.5, 2)}),
    "xsgaussian": ("norm", {"LineE": (1, 6.5), "Sigma": (0.03, 0.2)}),
    "normgauss1d": ("ampl", {"pos": (1, 6.5), "fwhm": (0.08, 0.4)}),
    "xstbabs": (None, {"nH": (0.02, 3)}),
    "mtable": (None, {"nh": (0.3, 10), "fract": (0.4, 0.95)}),
    "etable": (None, {"nh": (0.02, 3)}),
    "xsedge": (None, {"edgeE": (0.7, 3), "MaxTau": (0.3, 2)}),
}
CONTINUA = list(KINDS)[:13]
LINES = "xsgaussian", "normgauss1d"
PLASMAS = "xsmekal", "xsapec"
HOTTEST_APEC = 64.0  # keV, which the range in a band of gamma rays would pass
TABLES = "atable", "mtable", "etable"
ENERGIES = "LineE", "pos", "edgeE", "BreakE"
NO_SCALE = "gamma", "PhoIndex", "PhoIndx1", "PhoIndx2", "tilt"  # the rest grow with the band
FACTORS = [[], [], *[["xstbabs"]] * 8, ["xstbabs", "xsedge"], ["mtable"], ["etable"]]

HEADER = [
    "from astropy import units as u",
    "from sherpa.astro import ui",
    "import sherpa_chigamma as cg",
    "from harness.steps import *",
    "new_session()",
]


@dataclass
class Component:
    kind: str
    name: str
    ranges: dict  # the usual range of each shape, by its full name
    values: dict
    sign: str = "+"

    @property
    def amplitude(self):
        return f"{self.name}.{KINDS[self.kind][0]}"


@dataclass
class Case:
    """The `lines` of a script that sets up a fit, and what the checks must know of it."""

    file: str
    band: tuple
    ids: list
    factors: list = field(default_factory=list)
    terms: list = field(default_factory=list)
    lines: list = field(default_factory=list)
    settings: set = field(default_factory=set)
    bounded: list = field(default_factory=list)

    @property
    def ranges(self):
        return {k: v for each in self.factors + self.terms for k, v in each.ranges.items()}

    def sources(self, text):
        """The lines that give each data set this source, with a free factor after the first."""
        lines = [f"ui.set_source({self.ids[0]!r}, {text!r})"]
        for k, each in enumerate(self.ids[1:], 2):
            lines.append(f"ui.set_source({each!r}, 'scale1d.k{k} * ({text})')")
        return lines


def expression(factors, terms):
    total = " ".join(f"{each.sign} {each.name}" for each in terms).removeprefix("+ ")
    return " * ".join([*(each.name for each in factors), f"({total})"])


def draw(rng):
    file = pick(rng, [*FILES, *QUICK_FILES, *QUICK_FILES])
    ids = pick(rng, [*[[1]] * 13, ["core"], [1, 2, 3], [3, 10, "b"], [1, 2, 3, 4, 5, 6]])
    case = Case(file, GAMMA_RAYS if file.startswith("bn") else BAND, ids)
    counts = between(rng, 0.3, 30) if rng.random() < 0.25 else between(rng, 30, 10_000)
    has_frozen_shapes = rng.random() < (0.5 if counts < 30 else 0.1)  # as for a limit
    # Nobody frees more shapes than there are photons, and a few such fits would take all the time.
    most_terms = 3 if has_frozen_shapes else 1 + (counts > 30) + (counts > 1000 and len(ids) == 1)
    case.factors, case.terms = _model(rng, case, "c", most_terms)
    case.lines += HEADER + [f"load({each!r}, {file!r}, {case.band})" for each in ids]
    _counts(rng, case, counts)
    _create(case, case.factors, case.terms)
    _start(rng, case, counts)
    _settings(rng, case, has_frozen_shapes)
    return case


def _model(rng, case, prefix, most_terms=3):
    kinds = [pick(rng, CONTINUA)]
    for _ in range(min(pick(rng, [0, 0, 0, 1, 1, 1, 1, 2]), most_terms - 1)):
        extra = pick(rng, [*CONTINUA, *LINES, *LINES, *LINES, "twin", "twin", "twin", "echo"])
        kind = kinds[-1] if extra == "twin" else extra
        if kinds.count(kind) < (1 if kind in ("table", "echo") else 2):
            kinds.append(kind)
    factors = pick(rng, FACTORS)
    if case.band == GAMMA_RAYS:
        factors = []
    terms = [_component(rng, case, kind, f"{prefix}{k}") for k, kind in enumerate(kinds, 1)]
    for each in terms:
        if each.kind in LINES and rng.random() < 0.25:
            each.sign = "-"
    names = [f"{prefix}_{kind.removeprefix('xs')}" for kind in factors]
    return [_component(rng, case, *each) for each in zip(factors, names, strict=True)], terms


def _component(rng, case, kind, name):
    ranges = {}
    for shape, ends in KINDS[kind][1].items():
        stretch = 1 if shape in NO_SCALE else case.band[0] / BAND[0]
        most = HOTTEST_APEC if kind == "xsapec" else np.inf
        ranges[f"{name}.{shape}"] = stretch * ends[0], min(stretch * ends[1], most)
    values = {key: between(rng, *ends) for key, ends in ranges.items()}
    return Component(kind, name, ranges, values)


def _create(case, factors, terms):
    for each in factors + terms:
        special = {
            "own": f"own_model({each.name!r})",
            **dict.fromkeys(PLASMAS, f"plasma({each.kind!r}, {each.name!r})"),
            **dict.fromkeys(TABLES, f"xspec_table({each.kind!r}, {each.name!r})"),
            "echo": f"echo_model({each.name!r}, {terms[0].name!r})",
            "table": f"table_model({each.name!r}, {case.ids[0]!r})",
        }
        plain = f"ui.create_model_component({each.kind!r}, {each.name!r})"
        case.lines.append(special.get(each.kind, plain))
    case.lines += case.sources(expression(factors, terms))


def _set(values):
    return [f"ui.set_par({name!r}, {value})" for name, value in values.items()]


def _counts(rng, case, counts):
    """Add the lines that make about so many counts, unless the real ones are kept."""
    origin = pick(rng, ["real", "thinned", "simulated", "simulated"])
    if origin == "real" and len(case.ids) > 1:
        origin = "thinned"
    case.settings.add(origin)
    if origin == "simulated":
        factors, terms = _model(rng, case, "t")
        if rng.random() < 0.75:  # the right model: with the real counts, about half are wrong
            factors, terms = (
                [_renamed(each) for each in side] for side in (case.factors, case.terms)
            )
        _create(case, factors, terms)
        for each in factors + terms:
            case.lines += _set(each.values)
        case.lines.append(f"share_counts({counts}, {case.ids[0]!r})")
    background, scale = pick(rng, [(0, 1), (3, 1), (max(counts, 30), 0.2)])
    is_grouped = rng.random() < 0.2
    for each in case.ids:
        seed = rng.integers(10**6)
        if origin == "thinned":
            case.lines.append(f"thin({each!r}, {counts}, seed={seed})")
        if origin == "simulated":
            case.lines.append(f"simulate({each!r}, {background}, {scale}, seed={seed})")
        if background or case.band == GAMMA_RAYS:
            case.settings.add("subtracted")
            case.lines.append(f"subtract({each!r})")
        if is_grouped:
            case.settings.add("grouped")
            case.lines.append(f"ui.group_width({each!r}, 5)")


def _renamed(component):
    name = "t" + component.name[1:]
    values = {"t" + key[1:]: value for key, value in component.values.items()}
    return Component(component.kind, name, {}, values, component.sign)


def _start(rng, case, counts):
    """Start near the usual values or from the defaults. Lines and edges are always placed."""
    is_near = rng.random() < 0.5
    for each in case.factors + case.terms:
        energies = [name for name in each.values if name.endswith(ENERGIES)]
        if is_near or energies:
            case.lines += _set(each.values)
        has_bounds = not energies or rng.random() < 0.6
        if each.kind in LINES:
            energy, width = each.values
            if has_bounds or each.sign == "-":
                case.lines.append(f"bound({each.amplitude!r}, low=0)")
            case.lines.append(f"ui.freeze({width!r})")
            if rng.random() < 0.5:
                case.lines.append(f"ui.freeze({energy!r})")
        for name in energies if has_bounds else ():
            case.lines.append(f"bound({name!r}, {case.band[0]}, {case.band[1]})")
    if is_near or any(each.sign == "-" for each in case.terms):
        case.lines.append(f"share_counts({counts}, {case.ids[0]!r})")
    for k in range(2, len(case.ids) + 1):
        case.lines.append(f"bound('k{k}.c0', low=0)")


def _settings(rng, case, has_frozen_shapes):
    first, last, identifier = case.terms[0], case.terms[-1], case.ids[0]
    shapes = [name for name in case.ranges if not name.endswith((*ENERGIES, "Sigma", "fwhm"))]
    if has_frozen_shapes:
        case.settings.add("frozen shapes")
        for each in case.factors + case.terms:
            case.lines += _set(each.values) + [f"ui.freeze({name!r})" for name in each.values]
    elif shapes and rng.random() < 0.4:
        name, side = pick(rng, shapes), pick(rng, ["low", "high"])
        case.bounded.append(name)
        case.lines.append(f"bound({name!r}, {side}={between(rng, *case.ranges[name])})")
    setting = pick(rng, ["minimum", "frozen component", "ratio", "none", "none"])
    if setting == "minimum":
        case.bounded.append(first.amplitude)
        least = f"worth({first.amplitude!r}, {between(rng, 0.3, 3)}, {identifier!r})"
        case.lines.append(f"bound({first.amplitude!r}, low={least})")
    elif last is first or last.sign == "-" or last.kind == "echo":
        return
    elif setting == "frozen component":
        value = f"worth({last.amplitude!r}, {between(rng, 0.3, 10)}, {identifier!r})"
        case.lines += _set({k: v for k, v in last.values.items() if k not in case.bounded})
        case.lines.append(f"ui.set_par({last.amplitude!r}, {value})")
        case.lines.append(f"ui.freeze({last.name!r})")
    elif setting == "ratio":
        case.lines += [
            "ui.create_model_component('scale1d', 'ratio')",
            "bound('ratio.c0', 0, 1e4)",
            f"ui.link({last.amplitude!r}, ui.get_par({first.amplitude!r}) * ratio.c0)",
        ]
    case.settings.add(setting)
