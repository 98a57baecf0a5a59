"""Generated fits of plain counts: decays, peaks, light curves, profiles and images.

A `Curve` writes the script of its fit in astropy and, where Sherpa can express it, in Sherpa. It
also has the counts that its model expects, by formulas of its own.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

FWHM = 8**0.5 * np.log(2) ** 0.5  # of a Gaussian, in σ

HEADER = [
    "import numpy as np",
    "from astropy import units as u",
    "from astropy.modeling.models import *",
    "import sherpa_chigamma as cg",
]
SHERPAS_HEADER = ["from sherpa import data, fit, models"]

#: Each kind's values at points, by its parameters in astropy's order.
AT_POINTS = {
    "Const1D": lambda x, level: level + 0 * x,
    "Linear1D": lambda x, slope, intercept: intercept + slope * x,
    "Exponential1D": lambda x, height, tau: height * np.exp(x / tau),
    "Gaussian1D": lambda x, height, mean, sigma: height * np.exp(-(((x - mean) / sigma) ** 2) / 2),
    "Lorentz1D": lambda x, height, x_0, fwhm: height / (1 + (2 * (x - x_0) / fwhm) ** 2),
    "Moffat1D": lambda x, height, x_0, core, power: height / (1 + ((x - x_0) / core) ** 2) ** power,
    "Const2D": lambda x, y, level: level + 0 * x,
    "Gaussian2D": lambda x, y, height, x_0, y_0, across, along, _: (
        height * np.exp(-(((x - x_0) / across) ** 2 + ((y - y_0) / along) ** 2) / 2)
    ),
}
#: The antiderivatives of those that may be binned.
UP_TO = {
    "Const1D": lambda x, level: level * x,
    "Exponential1D": lambda x, height, tau: height * tau * np.expm1(x / tau),
    "Gaussian1D": lambda x, height, mean, sigma: (
        height * sigma * (2 * np.pi) ** 0.5 * special.ndtr((x - mean) / sigma)
    ),
}
#: Sherpa's like of each kind, with its name for each parameter, and the factor that gives that.
#: A decay has a rate there, and no factor gives that.
IN_SHERPA = {
    "Const1D": ("models.Const1D", {"amplitude": ("c0", 1)}),
    "Linear1D": ("models.Polynom1D", {"slope": ("c1", 1), "intercept": ("c0", 1)}),
    "Exponential1D": ("models.Exp", {"amplitude": ("ampl", 1), "tau": ("coeff", None)}),
    "Gaussian1D": (
        "models.Gauss1D",
        {"amplitude": ("ampl", 1), "mean": ("pos", 1), "stddev": ("fwhm", FWHM)},
    ),
    "Const2D": ("models.Const2D", {"amplitude": ("c0", 1)}),
    "Gaussian2D": (
        "models.Gauss2D",
        {
            "amplitude": ("ampl", 1),
            "x_mean": ("xpos", 1),
            "y_mean": ("ypos", 1),
            "x_stddev": ("fwhm", FWHM),
        },
    ),
}
HEIGHTS = "amplitude", "slope", "intercept"
_UNITS = {"amplitude": "u.ct", "intercept": "u.ct", "slope": "u.ct / u.s", "alpha": "1"}


def between(rng, low, high):
    """A number of three digits, even in the logarithm."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


@dataclass
class Term:
    """A component. `truth` has all its parameters, and `start` those that are not left out."""

    kind: str
    truth: dict
    fixed: tuple = ()
    bounds: dict = field(default_factory=dict)
    start: dict = field(default_factory=dict)
    is_real: bool = True  # whether the counts hold it
    is_fitted: bool = True


@dataclass
class Curve:
    """`axes` is the line that makes x, and y too for an image. The rest are settings."""

    family: str
    axes: str
    terms: list
    seed: int = 0
    is_binned: bool = False
    exposure: str | None = None  # an expression
    background: str | None = None  # "counted", "known" or "sky"
    level: float = 0.0  # of that, in each bin
    has_units: bool = False
    ties: dict = field(default_factory=dict)  # each name with the one that it equals
    data_sets: int = 1

    @property
    def fitted(self):
        return [each for each in self.terms if each.is_fitted]

    @property
    def coordinates(self):
        return "x, y" if self.family == "image" else "x"

    def parameters(self):
        """Each one's name in astropy, with its term, the number of that, and its own name."""
        for k, term in enumerate(self.fitted):
            for own in term.truth:
                yield (f"{own}_{k}" if self.fitted[1:] else own), term, k, own

    def free(self):
        """The same for those that are fitted."""
        for name, term, k, own in self.parameters():
            if own not in term.fixed and name not in self.ties:
                yield name, term, k, own

    @property
    def shared(self):
        """In a joint fit the shapes are shared, and each data set has its own heights."""
        return [name for name, _, _, own in self.free() if own not in HEIGHTS]

    def name_in(self, name, data_set):
        """A parameter's name in the results."""
        return name if self.data_sets == 1 or name in self.shared else f"{name}[{data_set}]"

    def script(self):
        """The lines that leave `counts`, `options` and `start`, each a list, and a `fitter`."""
        real = [each for each in self.terms if each.is_real]
        truth = " + ".join(f"{each.kind}{tuple(each.truth.values())}" for each in real)
        mean = f"truth({self.coordinates})"
        if self.is_binned:
            mean = "truth((x[1:] + x[:-1]) / 2) * np.diff(x)"
        lines = [*HEADER, self.axes, f"truth = {truth}", f"mean = {mean}"]
        lines.append(f"rng, counts, options = np.random.default_rng({self.seed}), [], []")
        for k in range(self.data_sets):
            lines += self._data_set(k)
        lines.append(f"start = {' + '.join(map(self._start_of, self.fitted))}")
        for name, other in self.ties.items():
            lines.append(f"start.{name}.tied = lambda model: model.{other}")
        sky = f", sky={self.level}" * (self.background == "sky")
        return [*lines, f"fitter = cg.PoissonFitter('lambda'{sky})"]

    def _data_set(self, k):
        options = []
        if self.exposure or k:
            options.append(f"exposure={self.exposure or 1} / {k + 1}")
        if self.background == "counted":
            options.append(f"background=rng.poisson({4 * self.level}, mean.shape), scale=0.25")
        if self.background == "known":
            options.append(f"background={self.level}, background_error=0")
        return [
            f"options.append(dict({', '.join(options)}))",
            f"counts.append(rng.poisson(mean * options[-1].get('exposure', 1) + {self.level}))",
        ]

    def _start_of(self, term):
        words = []
        for own, value in term.start.items():
            unit = ""
            if self.has_units and term.start == term.truth:
                unit = f" * {_UNITS.get(own, 'u.s')}" + " / u.s" * (
                    self.is_binned and own in HEIGHTS
                )
            words.append(f"{own}={value}{unit}")
        if term.fixed:
            words.append(f"fixed={dict.fromkeys(term.fixed, True)}")
        if term.bounds:
            words.append(f"bounds={term.bounds}")
        return f"{term.kind}({', '.join(words)})"

    def call(self):
        """The fitter's."""
        axes = self.coordinates.split(", ")
        binned = ", binned=True" * self.is_binned
        if self.data_sets > 1:
            lists = ", ".join(f"[{each}] * {self.data_sets}" for each in ("start", *axes))
            options = "**{key: [each.get(key) for each in options] for key in options[-1]}"
            return f"fitter({lists}, counts, shared={self.shared}, {options}{binned})"
        if self.has_units:
            return f"fitter(start, x * u.s, counts[0] * u.ct, **options[0]{binned})"
        return f"fitter(start, {self.coordinates}, counts[0], **options[0]{binned})"

    def expected(self, values, axes, data_set=0):
        """The model's counts, without the exposure. `values` are by their names in the results."""
        own = {}
        for name, term, _, key in self.parameters():
            free = self.name_in(self.ties.get(name, name), data_set)
            own[name] = term.start[key] if key in term.fixed else values[free]
        total, given = 0.0, iter(own.values())
        for term in self.fitted:
            parameters = [next(given) for _ in term.truth]
            if self.is_binned:
                total = total + np.diff(UP_TO[term.kind](*axes, *parameters))
            else:
                total = total + AT_POINTS[term.kind](*axes, *parameters)
        return total

    def in_sherpa(self):
        """The lines that leave the same problem as `twin`, from the same start; or None."""
        is_plain = self.background is None and self.data_sets == 1
        if not (is_plain and all(each.kind in IN_SHERPA for each in self.fitted)):
            return None
        lines = list(SHERPAS_HEADER)
        for k, term in enumerate(self.fitted):
            lines += [f"c{k} = {IN_SHERPA[term.kind][0]}('c{k}')", f"c{k}.freeze()"]
        names = self.names_in_sherpa()
        for name, term, _, own in self.parameters():
            if name not in names:
                continue
            other, factor = names[name]
            value = f"{factor} * start.{name}.value" if factor else f"1 / start.{name}.value"
            low, high = (None, None) if name in self.ties else term.bounds.get(own, (None, None))
            limits = [
                f"{side}={factor * end}, "
                for side, end in (("min", low), ("max", high))
                if end is not None
            ]
            if low is None and other.endswith(".ampl"):  # Sherpa's decay has a minimum of 0
                limits.append(f"min={other}.hard_min, ")
            if low is not None:
                value = f"np.clip({value}, {factor * low}, {high and factor * high})"
            lines.append(f"{other}.set(val={value}, {''.join(limits)}frozen={own in term.fixed})")
        for name in self.ties.keys() & names.keys():
            lines.append(f"{names[name][0]} = {names[self.ties[name]][0]}")
        model = " + ".join(f"c{k}" for k in range(len(self.fitted)))
        if self.exposure:
            lines += [
                "t = models.TableModel()",
                "t.load(None, options[0]['exposure'])",
                "t.freeze()",
            ]
            model = f"t * ({model})"
        points = (
            "Data1DInt('', x[:-1], x[1:], counts[0])"
            if self.is_binned
            else "Data1D('', x, counts[0])"
        )
        if self.family == "image":
            points = "Data2D('', x.ravel(), y.ravel(), counts[0].ravel(), x.shape)"
        return [*lines, f"twin = fit.Fit(data.{points}, {model}, cg.Chi2Lambda())"]

    def names_in_sherpa(self):
        """Each parameter's name there, and its factor."""
        names = {}
        for name, term, k, own in self.parameters():
            if own in (known := IN_SHERPA[term.kind][1]):
                names[name] = f"c{k}.{known[own][0]}", known[own][1]
        return names


def draw(rng, is_right=False):
    """A curve that starts from the default values. Unless it `is_right`, its model may not be."""
    curve = pick(rng, [_decay, _decay, _peaks, _peaks, _peaks, _light_curve, _profile, _image])(rng)
    curve.seed = int(rng.integers(10**6))
    for term in curve.terms:
        term.start = {own: term.truth[own] for own in term.fixed}
    if not is_right and curve.terms[1:] and rng.random() < 0.25:
        if rng.random() < 0.5 and not curve.ties:
            curve.terms[-2].is_fitted = False
        else:
            curve.terms[-2].is_real = False
    if rng.random() < 0.3:
        curve.background = pick(rng, ["counted", "known", "sky"])
        curve.level = between(rng, 0.1, 5)
    if curve.shared and len(list(curve.free())) < 5 and rng.random() < 0.2:
        curve.data_sets = 2
    elif curve.family != "image":
        curve.has_units = rng.random() < 0.2
    return curve


def start_at_the_truth(curve):
    for term in curve.terms:
        term.start = dict(term.truth)


def _floor(rng, low, high, kind="Const1D"):
    """A constant, which is as often free as kept from going negative."""
    bounds = {"amplitude": (0, None)} if rng.random() < 0.5 else {}
    return Term(kind, {"amplitude": between(rng, low, high)}, bounds=bounds)


def _peak(rng, first, last, bins, level, kind="Gaussian1D"):
    """One of 5σ to 50σ, anywhere but at the ends, and from two bins wide to a tenth of them all."""
    step = (last - first) / bins
    width = between(rng, 1.5, bins / 15)
    height = float(f"{between(rng, 5, 50) * (level + 1) ** 0.5 / width**0.5:.3g}")
    place = float(f"{first + rng.uniform(0.1, 0.9) * (last - first):.7g}")
    names = ("mean", "stddev") if kind == "Gaussian1D" else ("x_0", "fwhm")
    truth = {"amplitude": height, names[0]: place, names[1]: float(f"{width * step:.3g}")}
    bounds = {}
    if rng.random() < 0.5:
        bounds = {
            "amplitude": (0, None),
            names[0]: (first, last),
            names[1]: (step, step * bins / 3),
        }
    return Term(kind, truth, bounds=bounds)


def _decay(rng):
    bins, length = int(between(rng, 30, 300)), between(rng, 10, 500)
    is_binned = rng.random() < 0.4
    per_bin = bins / length if is_binned else 1.0
    height, lifetime = between(rng, 10, 3000), between(rng, length / 30, length / 4)
    terms = [Term("Exponential1D", {"amplitude": height * per_bin, "tau": -lifetime})]
    if height > 300 and rng.random() < 0.4:
        terms.insert(
            0, Term("Exponential1D", {"amplitude": 3 * height * per_bin, "tau": -lifetime / 5})
        )
    terms.append(_floor(rng, 0.05 * per_bin, 10 * per_bin))
    axes = f"x = np.linspace(0, {length}, {bins + is_binned})"
    return Curve("decay", axes, terms, is_binned=is_binned)


def _peaks(rng):
    bins, first = int(between(rng, 40, 400)), pick(rng, [0, 0, -30, 1700])
    last = first + between(rng, 5, 500)
    kind = pick(rng, ["Gaussian1D"] * 4 + ["Lorentz1D"])
    floor = _floor(rng, 0.1, 100)
    level = floor.truth["amplitude"]
    terms = [_peak(rng, first, last, bins, level, kind) for _ in range(pick(rng, [1, 1, 2]))]
    curve = Curve("peaks", "", [*terms, floor])
    if kind == "Gaussian1D" and terms[1:] and rng.random() < 0.5:
        terms[1].truth["stddev"] = terms[0].truth["stddev"]
        curve.ties = {"stddev_1": "stddev_0"}
    curve.is_binned = kind == "Gaussian1D" and rng.random() < 0.3
    for term in curve.terms if curve.is_binned else ():
        term.truth["amplitude"] *= bins / (last - first)
    curve.axes = f"x = np.linspace({first}, {last}, {bins + curve.is_binned})"
    return curve


def _light_curve(rng):
    """A flare on a level or a trend, with an exposure that varies and has gaps."""
    bins, length, level = int(between(rng, 50, 300)), between(rng, 50, 5000), between(rng, 0.5, 50)
    quiet = _floor(rng, level, level)
    if rng.random() < 0.4:
        quiet = Term("Linear1D", {"slope": float(f"{level / length:.3g}"), "intercept": level})
    terms = [_peak(rng, 0, length, bins, level), quiet]
    exposure = "np.where(np.arange(x.size) % 23 < 3, 0, 1 + np.cos(np.arange(x.size)) / 4)"
    return Curve("light curve", f"x = np.linspace(0, {length}, {bins})", terms, exposure=exposure)


def _profile(rng):
    """Surface brightness in rings, whose areas are the exposure."""
    rings = int(between(rng, 15, 60))
    height, core = between(rng, 5, 300), between(rng, rings / 15, rings / 4)
    truth = {"amplitude": height, "x_0": 0.0, "gamma": core, "alpha": between(rng, 1.2, 3)}
    source = Term("Moffat1D", truth, fixed=pick(rng, [("x_0",), ("x_0", "alpha")]))
    source.bounds = {"gamma": (0, None)}  # its sign means nothing
    axes = f"x = np.arange({rings}) + 0.5"
    return Curve("profile", axes, [source, _floor(rng, 0.02, 1)], exposure="2 * x")


def _image(rng):
    """A round source anywhere on the sky, whose width is known or is fitted."""
    side, width = int(between(rng, 15, 40)), between(rng, 1, 3)
    sky = _floor(rng, 0.03, 10, "Const2D")
    height = between(rng, 5, 30) * (sky.truth["amplitude"] + 0.3) ** 0.5 / width
    x, y = (round(side * each, 2) for each in rng.uniform(0.15, 0.85, 2).tolist())
    truth = {"amplitude": float(f"{height:.3g}"), "x_mean": x, "y_mean": y}
    truth |= {"x_stddev": width, "y_stddev": width, "theta": 0.0}
    source = Term("Gaussian2D", truth, fixed=("x_stddev", "y_stddev", "theta"))
    curve = Curve("image", f"y, x = np.indices(({side}, {side}), float)", [source, sky])
    if rng.random() < 0.5:
        source.fixed, curve.ties = ("theta",), {"y_stddev_0": "x_stddev_0"}
    return curve
