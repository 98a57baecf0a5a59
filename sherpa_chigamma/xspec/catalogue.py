"""XSPEC's models by name: Sherpa's own where it has them, and otherwise ours."""

import re

from sherpa.models import Model, Parameter

from ..sherpa.chatter import has_own_xspec, silenced
from ..sherpa.parts import components
from . import library, plasmas
from . import models as xspec_models
from .library import Tables, XspecError
from .offered import OFFERED, UNTABLED
from .own import model_class as _own_class
from .own import module as _own
from .table_models import is_table

_NORMALISING = "xscflux", "xscpflux", "xsclumin", "xscglumin"
# Most columns are called nH, and some nHmin or Nh. Others have its unit; in varabs that is "sHe22".
_COLUMN = re.compile(r"n_?h|column", re.IGNORECASE)
_COLUMN_UNIT = re.compile(r"10\^22|^s[A-Z][a-z]?22$")
_DENSITY = re.compile(r"cm\W*3")  # a plasma's nH is no column
_LOG_OF_A_COLUMN = re.compile(r"(log|lg)(10)?_?(n_?h|column)", re.IGNORECASE)


def set_xsabund(abundance: str) -> None:
    """Choose the table of abundances by its name."""
    if own := _own():
        try:
            with silenced():
                own.set_xsabund(abundance)
        except ValueError as error:
            raise XspecError(f"XSPEC has no abundances {abundance!r}: {error}") from None
    else:
        xspec_models.choose_tables(abund=abundance)


def set_xsxsect(name: str) -> None:
    """Choose the cross-sections by their name."""
    xspec_models.choose_tables(xsect=name)


def get_xsabund() -> str:
    """The name of the table of abundances."""
    return tables().abund


def get_xsxsect() -> str:
    """The name of the cross-sections."""
    return tables().xsect


def tables() -> Tables:
    """The abundances and the cross-sections that are in use."""
    own = _own()
    return Tables(own.get_xsabund(), own.get_xsxsect()) if own else xspec_models.tables()


def use_tables(chosen: Tables) -> None:
    """Make these the tables of this process, as a worker must."""
    if own := _own():
        if chosen != tables():
            with silenced():
                own.set_xsabund(chosen.abund)
                own.set_xsxsect(chosen.xsect)
    else:
        xspec_models.choose_tables(abund=chosen.abund, xsect=chosen.xsect)


def uses_tables(model: Model) -> bool:
    """Whether a model's values may depend on the abundances or the cross-sections."""
    for each in components(model):
        is_xspecs = has_own_xspec(each) or isinstance(each, xspec_models.XSModel)
        if is_xspecs and plasmas.kind_of(each) not in UNTABLED:
            return True
    return False


def tables_of(model: Model) -> Tables | None:
    """Those that a model's values may depend on, with the version of AtomDB if it reads that."""
    if not uses_tables(model):
        return None
    groups = map(plasmas.files_of, filter(plasmas.is_plasma, components(model)))
    return tables()._replace(atomdb=plasmas.atomdb() if "atomdb" in groups else "")


def has_valleys(model: Model) -> bool:
    """Whether a model has a plasma or a table, of which one parameter can have many minima."""
    return any(plasmas.is_plasma(each) or is_table(each) for each in components(model))


def is_factor(model: Model) -> bool:
    """Whether this is one of XSPEC's multiplicative components, or a table that multiplies."""
    if is_table(model):
        return not model.addmodel
    return isinstance(model, getattr(_own() or xspec_models, "XSMultiplicativeModel"))  # noqa: B009


def model_class(kind: str) -> type[Model] | None:
    """The class of an XSPEC model, by its name without "xs"; None if XSPEC has no such model."""
    if own := _own():
        plasmas.guard_own_models()
        return _own_class(own, kind)
    try:
        known = kind in library.definitions()
    except XspecError:  # without the library, only these names can be told from a slip
        known = kind in OFFERED
    return xspec_models.model_class(kind) if known else None


def is_convolution(model: object) -> bool:
    """Whether this is one of XSPEC's components that act on another model, as cflux does."""
    own = _own()
    return own is not None and isinstance(model, own.XSConvolutionKernel)


def is_normalising(model: object) -> bool:
    """Whether this is a convolution that only scales another model, to a flux or a luminosity."""
    return is_convolution(model) and type(model).__name__.lower() in _NORMALISING


def absorbers(model: Model) -> list[Model]:
    """The XSPEC factors of a model that have a column or its logarithm, each once."""
    factors = filter(is_factor, components(model))
    return [each for each in factors if any(map(_absorbs, each.pars))]


def inner_columns(model: Model) -> list[Parameter]:
    """The columns of XSPEC's sources that absorb themselves, as plcabs or a table of a torus."""
    sources = [each for each in components(model) if plasmas.kind_of(each) and not is_factor(each)]
    found = filter(_absorbs, (each for part in sources for each in part.pars))
    return [each for each in found if not _DENSITY.search(each.units)]


def _absorbs(parameter: Parameter) -> bool:
    return _is_column(parameter) or bool(_LOG_OF_A_COLUMN.match(parameter.name))


def columns(model: Model) -> list[Parameter]:
    """The column densities of a model's absorbers."""
    return [each for part in absorbers(model) for each in part.pars if _is_column(each)]


def _is_column(parameter: Parameter) -> bool:
    return bool(_COLUMN.match(parameter.name) or _COLUMN_UNIT.search(parameter.units))
