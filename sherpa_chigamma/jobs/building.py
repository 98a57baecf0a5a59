"""The model of a job, with its parameters set, frozen, thawed and linked as the user asked."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from sherpa.models import Model, Parameter, Scale1D
from sherpa.utils.err import ParameterErr

from ..analysis.checks import OPTICAL_POWER_LAW
from ..analysis.lines import redshifts
from ..analysis.significance import require_testable
from ..sherpa.bounds import followed
from ..sherpa.parts import components
from ..xspec import catalogue as xspec
from ..xspec.library import OFFERED, Tables, XspecError
from .expression import ModelError, parse, parse_link, sherpas_models
from .flags import in_flags
from .options import FitOptions

_COLUMN_UNIT = 1e22  # 1/cm²
_LEAST_PLAIN_COLUMN = 1e15  # 1/cm²: a larger value of nH was surely meant in that unit


@dataclass
class Built:
    """A source, and the factor on it for each further spectrum.

    `chosen` are the parameters whose values the user gave, and `remarks` are warnings.
    """

    source: Model
    factors: list[Model]
    chosen: list[Parameter] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    tested: Parameter | None = None

    @property
    def parameters(self) -> list[Parameter]:
        """All of them, each once."""
        return [each for part in (*components(self.source), *self.factors) for each in part.pars]

    @property
    def free(self) -> list[Parameter]:
        """Those that are fitted."""
        return [each for each in self.parameters if not each.frozen]

    @property
    def tables(self) -> Tables | None:
        """The abundances and cross-sections, if the model may depend on them."""
        return xspec.tables() if xspec.uses_tables(self.source) else None

    def matching(self, name: str) -> list[Parameter]:
        """The parameters that have this name, in full or after the dot, in any letter case."""
        wanted = name.lower()
        return [p for p in self.parameters if wanted in (p.fullname.lower(), p.name.lower())]

    def parameter(self, name: str) -> Parameter:
        """The one parameter that has this name."""
        matches = self.matching(name)
        if len(matches) > 1:
            raise ModelError(f"{name} could be {' or '.join(each.fullname for each in matches)}.")
        if not matches:
            names = ", ".join(each.fullname for each in self.parameters)
            raise ModelError(f"The model has no parameter {name}. It has {names}.")
        return matches[0]

    def why_not(self, parameter: Parameter, value: float) -> str | None:
        """Why a parameter cannot have a value, if it cannot."""
        if value < parameter.min:
            return f"parameter {parameter.fullname} has a minimum of {parameter.min:g}."
        if value <= parameter.max:
            return None
        cause = f"parameter {parameter.fullname} has a maximum of {parameter.max:g}."
        if value > _LEAST_PLAIN_COLUMN and parameter in xspec.columns(self.source):
            cause += f" Its unit is 1e22 / cm2, so for that column give {value / _COLUMN_UNIT:g}."
        return cause


def build_model(options: FitOptions, spectra: int = 1) -> Built:
    """The model for so many spectra."""
    try:
        source = parse(options.model)
        if options.abund or xspec.uses_tables(source):
            xspec.set_xsabund(options.abund or Tables().abund)
    except XspecError as error:
        raise ModelError(str(error)) from None
    built = Built(source, [Scale1D(f"scale{k + 1}") for k in range(1, spectra)])
    for factor in built.factors:
        if any(each.fullname == factor.c0.fullname for each in source.pars):
            raise ModelError(f"The name {factor.name} is kept for a factor of the joint fit.")
        factor.c0.min = 0.0

    for name, value in options.values:
        _set(built, built.parameter(name), value, f"--set {name}={value:g}")
    linked = [built.parameter(name) for name, _ in options.links]
    _set_redshifts(built, options.redshift, linked)
    _freeze_and_thaw(built, options, linked)
    for name, text in options.links:
        _link(built, name, text)
    if not built.free:
        raise ModelError("The model has no free parameters.")
    if options.test is not None:
        built.tested = _tested(built, options.test)
    return built


def namesakes(source: Model) -> Iterator[str]:
    """A warning for each model of Sherpa's that a user of XSPEC would take for another."""
    for kind in dict.fromkeys(type(each).__name__.lower() for each in components(source)):
        if kind == "powerlaw":
            yield in_flags(OPTICAL_POWER_LAW)
        elif kind in OFFERED and kind in sherpas_models():
            yield f"{kind} is Sherpa's own model, with other parameters. XSPEC's is xs{kind}."


def _set(built: Built, parameter: Parameter, value: float, flag: str) -> None:
    if cause := built.why_not(parameter, value):
        raise ModelError(f"{flag}: {cause}")
    if parameter in built.chosen and parameter.val != value:
        built.remarks.append(
            f"--set gives {parameter.fullname} more than once, and only the last is used."
        )
    parameter.val = value
    built.chosen.append(parameter)


def _set_redshifts(built: Built, redshift: float | None, linked: list[Parameter]) -> None:
    unset = [each for each in redshifts(built.source) if each not in built.chosen + linked]
    if redshift is not None:
        for each in unset:
            _set(built, each, redshift, f"--redshift {redshift:g}")
    elif unset:
        built.remarks.append(
            f"No redshift is given for {', '.join(each.fullname for each in unset)}, so 0 is "
            "taken. Give --redshift Z, or --redshift 0 for a source nearby."
        )


def _freeze_and_thaw(built: Built, options: FitOptions, linked: list[Parameter]) -> None:
    frozen = list(map(built.parameter, options.frozen))
    thawed = list(map(built.parameter, options.thawed))
    for each in linked:
        if each in built.chosen + frozen + thawed or linked.count(each) > 1:
            raise ModelError(
                f"{each.fullname} has a --link, so it cannot also be set, frozen, thawed or "
                "linked again."
            )
    for each in frozen:
        each.freeze()
    for each in thawed:
        if each in frozen:
            raise ModelError(f"{each.fullname} is given to both --freeze and --thaw.")
        if each.alwaysfrozen:
            raise ModelError(f"--thaw: {each.fullname} is a setting, and cannot be fitted.")
        each.thaw()


def _link(built: Built, name: str, text: str) -> None:
    parameter = built.parameter(name)

    def find(other: str) -> Parameter:
        found = built.parameter(other)
        if parameter in followed(found):  # Sherpa would break the circle in silence
            raise ModelError(f"{parameter.fullname} would depend on itself.")
        return found

    try:
        parameter.link = parse_link(text, find)
        with np.errstate(all="ignore"):
            values = [each.val for each in built.parameters]
        if not np.isfinite(values).all():
            raise ModelError("it is not finite at the starting values. Give others with --set.")
    except ParameterErr as error:
        raise ModelError(f"--link {name}={text}: {error}.") from None
    except ModelError as error:
        raise ModelError(f"--link {name}={text}: {error}") from None


def _tested(built: Built, name: str) -> Parameter:
    parameter = built.parameter(name)
    try:
        require_testable(parameter)
    except ValueError as error:
        raise ModelError(f"--test {name}: {error}") from None
    return parameter
