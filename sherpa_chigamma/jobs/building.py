"""The model of a job, with its parameters set, frozen, thawed and linked as the user asked."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from sherpa.models import Model, Parameter, Scale1D
from sherpa.utils.err import ParameterErr

from ..analysis.significance import require_room_for_zero
from ..core.messages import message_of
from ..sherpa.bounds import followed
from ..sherpa.parts import components, require_free
from ..spectra.checks import OPTICAL_POWER_LAW
from ..spectra.lines import redshifts
from ..xspec import catalogue as xspec
from ..xspec import plasmas
from ..xspec.library import Tables, XspecError
from ..xspec.offered import OFFERED
from .derived import derived_names
from .expression import ModelError, parse, parse_link, sherpas_models
from .flags import in_flags
from .options import FitOptions

T = TypeVar("T")
Ends = tuple[float | None, float | None]

_EVERY = "*."  # before a name: that parameter of every component
_COLUMN_UNIT = 1e22  # 1/cm²
_LEAST_PLAIN_COLUMN = 1e15  # 1/cm²: a larger value of nH was surely meant in that unit


@dataclass
class Built:
    """A source, and the factor on it for each further spectrum.

    `chosen` are the parameters whose values the user gave, `bounds` have the ends that they gave,
    and `remarks` are warnings. `only` names the quantities that get intervals, if not all do.
    `sources` has each spectrum's: the first, or a copy with other frozen values that follows it.
    The names of those are `differing`.
    """

    source: Model
    factors: list[Model]
    chosen: list[Parameter] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    tested: list[Parameter] = field(default_factory=list)
    bounds: dict[Parameter, Ends] = field(default_factory=dict)
    only: set[str] | None = None
    sources: list[Model] = field(default_factory=list)
    differing: set[str] = field(default_factory=set)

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
        return xspec.tables_of(self.source)

    def matching(self, name: str) -> list[Parameter]:
        """The parameters that have this name, in full or after the dot, in any letter case."""
        wanted = name.lower()
        named = [p for p in self.parameters if wanted in (p.fullname.lower(), p.name.lower())]
        owner, _, alias = wanted.rpartition(".")
        others = (p for p in self.parameters if owner in ("", p.modelname.lower()))
        return named or [each for each in others if alias in each.aliases]

    def parameter(self, name: str) -> Parameter:
        """The one parameter that has this name."""
        matches = self.matching(name)
        if len(matches) > 1:
            raise ModelError(f"{name} could be {' or '.join(each.fullname for each in matches)}.")
        if name.startswith(_EVERY):
            raise ModelError(f"{name} is for --set, --freeze, --thaw and --bound. Name one here.")
        if not matches:
            names = ", ".join(each.fullname for each in self.parameters)
            raise ModelError(f"The model has no parameter {name}. It has {names}.")
        return matches[0]

    def assigned(
        self, pairs: Iterable[tuple[str, T]], linked: Collection[Parameter] = ()
    ) -> list[tuple[Parameter, str, T]]:
        """Each parameter that some names stand for, with its name and what was given for it.

        ``*.Sigma`` stands for every Sigma that is not `linked`, and is not named by itself.
        """
        pairs = list(pairs)
        single = [(self.parameter(n), n, each) for n, each in pairs if not n.startswith(_EVERY)]
        taken = [parameter for parameter, _, _ in single] + list(linked)
        several = []
        for name, each in (pair for pair in pairs if pair[0].startswith(_EVERY)):
            own_name = name.removeprefix(_EVERY)
            matches = self.matching(own_name) or [self.parameter(own_name)]  # which is an error
            several += [(p, name, each) for p in matches if p not in taken]
        return several + single

    def why_not(self, parameter: Parameter, value: float) -> str | None:
        """Why a parameter cannot have a value, if it cannot."""
        if value < parameter.min:
            return f"parameter {parameter.fullname} has a minimum of {parameter.min:g}."
        if value <= parameter.max:
            return None
        cause = f"parameter {parameter.fullname} has a maximum of {parameter.max:g}."
        if value > _LEAST_PLAIN_COLUMN and parameter in xspec.columns(self.source):
            scaled = value / _COLUMN_UNIT
            cause += f" Its unit is 1e22 / cm2, so for that column density give {scaled:g}."
        return cause


def build_model(options: FitOptions, spectra: int = 1) -> Built:
    """The model for so many spectra."""
    own = options.own or ((),) * max(spectra, 1)
    built = _build(_with_own(options, own[0]), 1 if options.stack else spectra)
    sources = {own[0]: built.source}
    for values in own:
        if values not in sources:
            copy = _build(_with_own(options, values), 1 if options.stack else spectra)
            for theirs, ours in zip(copy.parameters, built.parameters, strict=True):
                if not ours.frozen:
                    theirs.link = ours
                elif theirs.val != ours.val:
                    built.differing.add(ours.fullname)
            sources[values] = copy.source
    built.sources = [sources[values] for values in own]
    return built


def _with_own(options: FitOptions, own: tuple[tuple[str, float], ...]) -> FitOptions:
    values = dict(own)
    redshift = values.pop("redshift", options.redshift)
    return replace(options, values=(*options.values, *values.items()), redshift=redshift)


def _build(options: FitOptions, spectra: int) -> Built:
    try:
        source = parse(options.model, options.folder)
        if options.abund or xspec.uses_tables(source):
            xspec.set_xsabund(options.abund or Tables().abund)
    except XspecError as error:
        raise ModelError(str(error)) from None
    built = Built(source, [Scale1D(f"scale{k + 1}") for k in range(1, spectra)])
    for factor in built.factors:
        if any(each.fullname == factor.c0.fullname for each in source.pars):
            raise ModelError(f"The name {factor.name} is kept for a factor of the joint fit.")
        factor.c0.min = 0.0

    linked = [built.parameter(name) for name, _ in options.links]
    _freeze_and_thaw(built, options, linked)
    values = built.assigned(options.values, linked)
    given = [parameter for parameter, _, _ in values] + linked
    if options.redshift is not None:
        given += redshifts(built.source)
    for parameter, name, ends in built.assigned((n, (lo, hi)) for n, lo, hi in options.bounds):
        may_move = parameter in given or not parameter.frozen
        _bound(built, parameter, ends, f"--bound {name}", may_move)
    for parameter, name, value in values:
        _set(built, parameter, value, f"--set {name}={value:g}")
    _set_redshifts(built, options.redshift, linked)
    for name, text in options.links:
        _link(built, name, text)
    _require_model_data(source, options)
    if not built.free:
        raise ModelError("The model has no free parameters.")
    if options.test is not None:
        built.tested = [_tested(built, name.strip()) for name in options.test.split(",")]
    if options.only:
        built.only = {_quantity(built, options, name) for name in options.only}
    return built


def _require_model_data(source: Model, options: FitOptions) -> None:
    try:
        for each in filter(plasmas.is_plasma, components(source)):
            plasmas.choose(plasmas.ModelData(*options.model_data))
            plasmas.require_files(each)
    except XspecError as error:
        raise ModelError(in_flags(message_of(error))) from None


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


def _bound(built: Built, parameter: Parameter, ends: Ends, flag: str, may_move: bool) -> None:
    """Give a parameter new limits, and take its value inside them."""
    if parameter in built.bounds:
        low, high = built.bounds[parameter]  # one flag may give each end
        ends = low if ends[0] is None else ends[0], high if ends[1] is None else ends[1]
    low = parameter.min if ends[0] is None else ends[0]
    high = parameter.max if ends[1] is None else ends[1]
    least, most = parameter.hard_min, parameter.hard_max
    if not least <= low < high <= most:
        raise ModelError(
            f"{flag}: {low:g} to {high:g} is no range for {parameter.fullname}, which can lie "
            f"from {least:g} to {most:g}."
        )
    if not (may_move or low <= parameter.val <= high):
        raise ModelError(
            f"{flag}: {parameter.fullname} is frozen at {parameter.val:g}, outside that range. "
            "Give it a value with --set, or --thaw it."
        )
    parameter.set(min=low, max=high, val=np.clip(parameter.val, low, high))
    built.bounds[parameter] = ends


def _set_redshifts(built: Built, redshift: float | None, linked: list[Parameter]) -> None:
    unset = [each for each in redshifts(built.source) if each not in built.chosen + linked]
    if redshift is not None:
        for each in unset:
            _set(built, each, redshift, f"--redshift {redshift:g}")
    elif at_rest := [each.fullname for each in unset if each.frozen and not each.val]:
        built.remarks.append(
            f"No redshift is given for {', '.join(at_rest)}, so 0 is "
            "taken. Give --redshift Z, or --redshift 0 for a source nearby."
        )


def _freeze_and_thaw(built: Built, options: FitOptions, linked: list[Parameter]) -> None:
    flags = [(name, True) for name in options.frozen] + [(name, False) for name in options.thawed]
    assigned = built.assigned(flags, linked)
    frozen = [each for each, _, is_frozen in assigned if is_frozen]
    thawed = [each for each, _, is_frozen in assigned if not is_frozen]
    chosen = [each for each, _, _ in built.assigned(options.values, linked)]
    for each in linked:
        if each in chosen + frozen + thawed or linked.count(each) > 1:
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
        require_free(parameter)
        require_room_for_zero(parameter.fullname, parameter.min, parameter.max)
    except ValueError as error:
        raise ModelError(f"--test {name}: {in_flags(message_of(error))}") from None
    return parameter


def _quantity(built: Built, options: FitOptions, name: str) -> str:
    """The report's name for a free parameter or a derived quantity that ``--only`` has."""
    derived = derived_names(built.source, options)
    # A component may have a parameter that is called flux. Its full name then means that one.
    is_a_full_name = any(each.fullname.lower() == name.lower() for each in built.parameters)
    for known, own in derived.items():
        if known.lower() == name.lower() and not is_a_full_name:
            return own
    if not built.matching(name):
        names = ", ".join([*(each.fullname for each in built.free), *derived])
        raise ModelError(f"--only: there is no {name!r}. Choose from {names}.")
    parameter = built.parameter(name)
    try:
        require_free(parameter)
    except ValueError as error:
        raise ModelError(f"--only {name}: {in_flags(message_of(error))}") from None
    return str(parameter.fullname)
