"""Each item of a fit's report, described once for the JSON, the tables and the terminal."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

from ..analysis.simulated import Significance
from ..inference.estimates import Estimate, each_note_once
from ..ogip.load import Used
from ..output import without_nan
from ..spectra.counting import BandCounts
from ..spectra.distances import COSMOLOGY
from ..spectra.makeup import without_absorbers
from ..xspec.catalogue import absorbers
from .building import Built
from .counting import neighbours
from .derived import band_flux, kinds_by_component
from .fit import Report
from .options import Job

Cells = dict[str, Any]

_FLUX = "erg / (s cm2)"
_USED_UNITS = {"energy_lo": "keV", "energy_hi": "keV", "exposure": "s"}
_TEST_KEYS = "delta", "pvalue", "error", "sigma", "simulations", "failed", "is_bound", "seed"


class Measure(NamedTuple):
    """A table's cell whose column has a unit."""

    number: float | None
    unit: str


class Has(NamedTuple):
    """What any of the jobs of a table has, and so each of its rows has columns for."""

    redshift: bool
    distance: bool

    @classmethod
    def of(cls, jobs: Sequence[Job]) -> "Has":
        """That of these jobs."""
        fits = [job.fit for job in jobs]
        return cls(any(f.redshift is not None for f in fits), any(f.distance for f in fits))


class Result(NamedTuple):
    """A report, and what its form depends on.

    All the rows of a table have the same columns, a failed one too. So those follow from the
    unfitted `model`, and from what any job of the table `has`.
    """

    report: Report
    job: Job
    model: Built
    has: Has


@dataclass(frozen=True)
class Item:
    """One key of the JSON, and its columns.

    Attributes
    ----------
    value : callable or None
        Gives it for the JSON. With None, only a table has it.
    cells : callable or None
        Gives its columns. With None it has one, which holds the `value` under the `key`.
    when : callable
        Whether it is reported at all.
    line : callable or None
        Gives its label and its text for the head of the terminal's report.
    """

    key: str
    value: Callable[[Result], Any] | None
    cells: Callable[[Result], Cells] | None = None
    when: Callable[[Result], object] = lambda _: True
    line: Callable[[Result], tuple[str, str]] | None = None


def record(result: Result) -> dict[str, Any]:
    """What ``--json`` prints."""
    items = [each for each in ITEMS if each.when(result)]
    values = {each.key: each.value for each in items if each.value is not None}
    if result.report.error:
        counts = result.report.counts
        kept = "file", "files", "columns", *("bands", "hardness") * bool(counts.bands)
        kept += ("stack",) * bool(counts.stack)
        found = {key: values[key](result) for key in kept if key in values}
        return found | {"error": result.report.error}
    found = {key: value(result) for key, value in values.items()}
    return {key: each for key, each in found.items() if each is not _ABSENT}


def row(result: Result) -> Cells:
    """A table's row."""
    ours: Cells = {}
    for each in (each for each in ITEMS if each.when(result)):
        if each.cells is not None:
            ours |= each.cells(result)
        elif each.value is not None:
            ours[each.key] = each.value(result)
    return with_copied(ours, result.job.copied)


def with_copied(ours: Cells, cells: Sequence[tuple[str, str]]) -> Cells:
    """A row with the user's own cells after its status. They never take a name of ours."""
    taken = {name.lower() for name in ours}  # FITS knows no letter case
    copied = {}
    for name, text in cells:
        while name.lower() in taken:
            name = f"source_{name}"
        taken.add(name.lower())
        copied[name] = text
    return {"file": ours["file"], "status": ours["status"]} | copied | ours


def head_lines(result: Result) -> Iterator[tuple[str, str]]:
    """The label and the text of each line that says what was fitted."""
    lines = (each.line(result) for each in ITEMS if each.line and each.when(result))
    return (each for each in lines if each[1])


def closing_keys() -> list[str]:
    """The columns that can follow `message`. A table that ends in any other is not ours."""
    keys = [each.key for each in ITEMS]
    return keys[keys.index("message") + 1 :]


_ABSENT = object()  # a table has the columns, but this fit's JSON has no such key


def _text(key: str, text: Callable[[Result], str]) -> Callable[[Result], Cells]:
    return lambda result: {key: text(result)}


def _has_interval(name: str, result: Result) -> bool:
    """One that was not asked for has no keys and no columns, since an empty end is an open one."""
    only = result.model.only
    return bool(result.job.fit.confidence) and (only is None or name in only)


def _numbers(name: str, result: Result) -> dict[str, float]:
    keys = "value", "error", *(("lower", "upper") if _has_interval(name, result) else ())
    return {key: getattr(result.report.summary.estimate(name), key) for key in keys}


def _entry(name: str, result: Result) -> dict[str, Any]:
    """An estimate in the JSON."""
    summary = result.report.summary
    entry: dict[str, Any] = dict(_numbers(name, result))
    if _has_interval(name, result):
        entry |= {"note": summary.notes.get(name), "parts": summary.estimate(name).parts}
    elif name in summary.notes:
        entry["note"] = summary.notes[name]
    return entry


def _fitted_cells(name: str, result: Result, unit: str = "", column: str = "") -> Cells:
    """An estimate in a table. Its parts are as in the JSON, or empty if there is only one."""
    each = result.report.summary.estimate(name)
    column = re.sub(r"[. ]", "_", column or name).encode("ascii", "backslashreplace").decode()
    cells: Cells = {}
    for key, number in _numbers(name, result).items():
        cells[column if key == "value" else f"{column}_{key}"] = Measure(number, unit)
    if _has_interval(name, result):
        has_parts = len(each.parts) > 1
        cells[f"{column}_parts"] = json.dumps(without_nan(each.parts)) if has_parts else ""
    return cells


def _parameters(result: Result) -> list[dict[str, Any]]:
    names = [each.name for each in result.report.summary.parameters]
    return [{"name": name} | _entry(name, result) for name in names]


def _parameter_cells(result: Result) -> Cells:
    cells: Cells = {}
    for each in result.model.free:
        cells |= _fitted_cells(each.fullname, result)
    return cells


def _flux(key: str, unit: str, when: Callable[[Result], object]) -> Item:
    def value(result: Result) -> object:
        if key == "luminosity" and not (result.job.fit.redshift or result.job.fit.distance):
            return _ABSENT
        own = result.job.fit.luminosity_band if key == "luminosity" else None
        return _entry(key, result) | {"band": own or result.report.flux_band}

    return Item(key, value, lambda result: _fitted_cells(key, result, unit), when)


def _band_cells(result: Result) -> Cells:
    low, high = result.report.flux_band
    cells = {"flux_lo": Measure(low, "keV"), "flux_hi": Measure(high, "keV")}
    if own := result.job.fit.luminosity_band:
        cells |= {"luminosity_lo": Measure(own[0], "keV"), "luminosity_hi": Measure(own[1], "keV")}
    return cells


def _components(result: Result) -> list[dict[str, Any]]:
    return [
        {"name": name} | {kind: _entry(f"{name} {kind}", result) for kind in kinds}
        for name, kinds in kinds_by_component(result.model.source).items()
    ]


def _component_cells(result: Result) -> Cells:
    cells: Cells = {}
    for name, kinds in kinds_by_component(result.model.source).items():
        for kind in kinds:
            unit = _FLUX if kind.endswith("flux") else "keV"
            own = _fitted_cells(f"{name} {kind}", result, unit)
            # A component may have a parameter that is called flux, so these have a prefix.
            cells |= {f"of_{column}": each for column, each in own.items()}
    return cells


def _counted(result: Result) -> list[tuple[int, tuple[float, float], BandCounts]]:
    """Each band's number, ends and counts. Those have no numbers if the file could not be read."""
    bands = result.job.fit.bands
    found = zip(bands, result.report.counts.bands or [BandCounts()] * len(bands), strict=True)
    return [(number, *each) for number, each in enumerate(found, start=1)]


def estimate_record(each: Estimate) -> dict[str, float]:
    """An estimate with both its ends, in the JSON."""
    return {key: getattr(each, key) for key in ("value", "error", "lower", "upper")}


def estimate_cells(column: str, each: Estimate, unit: str = "") -> Cells:
    """The same in a table."""
    cells = {
        f"{column}_{key}": Measure(number, unit) for key, number in estimate_record(each).items()
    }
    return {column: cells.pop(f"{column}_value")} | cells


def _bands(result: Result) -> list[dict[str, Any]]:
    return [
        {"band": ends, "counts": each.counts, "pvalue": each.pvalue, "sigma": each.sigma}
        | {"net": estimate_record(each.net), "rate": estimate_record(each.rate)}
        | {"flux": _entry(band_flux(number), result), "note": each.rate.note or None}
        for number, ends, each in _counted(result)
    ]


def _counts_cells(each: BandCounts) -> Cells:
    cells: Cells = {"counts": each.counts}
    cells |= estimate_cells("net", each.net) | estimate_cells("rate", each.rate, "ct / s")
    return cells | {"pvalue": each.pvalue, "sigma": each.sigma}


def _bands_cells(result: Result) -> Cells:
    cells: Cells = {}
    for number, (low, high), each in _counted(result):
        own: Cells = {"lo": Measure(low, "keV"), "hi": Measure(high, "keV")} | _counts_cells(each)
        own |= _fitted_cells(band_flux(number), result, _FLUX, "flux") | {"note": each.rate.note}
        cells |= {f"band{number}_{key}": cell for key, cell in own.items()}
    return cells


def _ratios(result: Result) -> list[tuple[tuple[int, int], Estimate]]:
    pairs = neighbours(result.job.fit)
    return list(zip(pairs, result.report.counts.hardness or [Estimate()] * len(pairs), strict=True))


def _hardness(result: Result) -> list[dict[str, Any]]:
    bands = result.job.fit.bands
    return [
        {"soft": bands[soft], "hard": bands[hard]} | estimate_record(each)
        for (soft, hard), each in _ratios(result)
    ]


def _hardness_cells(result: Result) -> Cells:
    cells: Cells = {}
    for (soft, hard), each in _ratios(result):
        cells |= estimate_cells(f"hardness{soft + 1}_{hard + 1}", each)
    return cells


def _cosmology(result: Result) -> str:
    """None is used if the distance is given."""
    return "" if result.job.fit.distance else COSMOLOGY


def _redshift_line(result: Result) -> tuple[str, str]:
    redshift, cosmology = result.job.fit.redshift, _cosmology(result)
    text = f"{redshift:g}" + (f", with the cosmology {cosmology}" if cosmology else "")
    return "Redshift", text if redshift else ""


def _frozen_text(result: Result) -> str:
    return ", ".join(f"{name}={value:.10g}" for name, value in result.report.frozen.items())


def _frozen_line(result: Result) -> tuple[str, str]:
    frozen, links = result.report.frozen, result.report.links
    return "Frozen", ", ".join(
        f"{n} = {value:.6g}"
        for n, value in frozen.items()
        if n not in (*links, *result.model.differing)
    )


def _links_line(result: Result) -> tuple[str, str]:
    frozen, links = result.report.frozen, result.report.links
    return "Linked", ", ".join(f"{n} = {link} = {frozen[n]:.6g}" for n, link in links.items())


def _bounds(result: Result) -> dict[str, tuple[float | None, float | None]]:
    return {each.fullname: ends for each, ends in result.model.bounds.items()}


def _bounds_text(result: Result) -> str:
    def in_words(end: float | None) -> str:
        return "" if end is None else f"{end:.10g}"

    ranges = _bounds(result).items()
    return ", ".join(f"{name}={in_words(low)}:{in_words(high)}" for name, (low, high) in ranges)


def _test(result: Result) -> dict[str, Any]:
    """None for each number, if the fit failed."""
    tested = [each.fullname for each in result.model.free if each in result.model.tested]
    return {"name": ", ".join(tested)} | test_record(result.report.test)


def test_record(test: Significance | None) -> dict[str, Any]:
    """The numbers of a test by simulation."""
    return {key: getattr(test, key, None) for key in _TEST_KEYS}


def _stack(result: Result) -> dict[str, Any]:
    each = result.report.counts.stack or BandCounts()
    ends = {"net": estimate_record(each.net), "rate": estimate_record(each.rate)}
    return {"counts": each.counts, "pvalue": each.pvalue, "sigma": each.sigma} | ends


def _stack_cells(result: Result) -> Cells:
    cells = _counts_cells(result.report.counts.stack or BandCounts())
    return {f"stack_{key}": cell for key, cell in cells.items()}


def _own(result: Result) -> dict[str, list[float]]:
    """The values in which the spectra of a joint fit differ."""
    rows = list(map(dict, result.job.fit.own))
    return {name: [each[name] for each in rows] for name in rows[0]}


def own_text(result: Result) -> str:
    """The same in words."""
    listed = {name: ", ".join(f"{x:.10g}" for x in each) for name, each in _own(result).items()}
    return "; ".join(f"{name} = {values}" for name, values in listed.items())


def _used(result: Result) -> dict[str, Any]:
    if result.report.used:
        return asdict(Used.together(result.report.used))
    return {each.name: "" if each.type is str else None for each in fields(Used)}


def _used_cells(result: Result) -> Cells:
    cells = _used(result)
    return cells | {name: Measure(cells[name], unit) for name, unit in _USED_UNITS.items()}


def _message(result: Result) -> str:
    return (result.report.error or "").removeprefix(f"{result.report.file}: ")


def _table_of(kind: str, has_line: bool = False) -> Item:
    """The abundances, the cross-sections or the version of AtomDB."""
    return Item(
        kind,
        lambda r: getattr(r.report.tables or r.model.tables, kind),
        when=lambda r: getattr(r.model.tables, kind, None),
        line=_tables_line if has_line else None,
    )


def _tables_line(result: Result) -> tuple[str, str]:
    return "Absorber" if absorbers(result.model.source) else "XSPEC", str(result.report.tables)


#: In the order of a table's columns. Each item after "message" has one column, under its key.
ITEMS = (
    Item("file", lambda r: r.report.file),
    Item("status", None, _text("status", lambda r: "failed" if r.report.error else "ok")),
    Item("columns", lambda r: dict(r.job.copied), lambda _: {}, lambda r: r.job.copied),
    Item("parameters", _parameters, _parameter_cells),
    _flux("flux", _FLUX, lambda _: True),
    _flux("unabsorbed_flux", _FLUX, lambda r: absorbers(r.model.source)),
    _flux("luminosity", "erg / s", lambda r: any(r.has)),
    Item("components", _components, _component_cells, lambda r: r.job.fit.components),
    Item("band", None, _band_cells),
    Item("bands", _bands, _bands_cells, lambda r: r.job.fit.bands),
    Item("stack", _stack, _stack_cells, lambda r: r.job.fit.stack),
    Item("hardness", _hardness, _hardness_cells, lambda r: r.job.fit.bands),
    Item(
        "redshift", lambda r: r.job.fit.redshift, when=lambda r: r.has.redshift, line=_redshift_line
    ),
    Item(
        "cosmology",
        lambda r: _cosmology(r) or None,
        _text("cosmology", _cosmology),
        when=lambda r: r.has.redshift,
    ),
    Item(
        "distance",
        lambda r: r.job.fit.distance,
        lambda r: {"distance": Measure(r.job.fit.distance, "Mpc")},
        when=lambda r: r.has.distance,
        line=lambda r: ("Distance", f"{r.job.fit.distance:g} Mpc"),
    ),
    Item("model", lambda r: r.job.fit.model, line=lambda r: ("Model", r.job.fit.model)),
    Item("frozen", lambda r: r.report.frozen, _text("frozen", _frozen_text), line=_frozen_line),
    Item(
        "by_spectrum",
        _own,
        _text("by_spectrum", own_text),
        when=lambda r: r.job.fit.own,
        line=lambda r: ("Each has", own_text(r)),
    ),
    Item(
        "links",
        lambda r: r.report.links,
        _text("links", lambda r: ", ".join(map("=".join, r.job.fit.links))),
        when=lambda r: r.job.fit.links,
        line=_links_line,
    ),
    Item(
        "bounds",
        _bounds,
        _text("bounds", _bounds_text),
        when=lambda r: r.job.fit.bounds,
        line=lambda r: ("Bounds", _bounds_text(r)),
    ),
    Item(
        "unabsorbed",
        lambda r: without_absorbers(r.model.source),
        when=lambda r: absorbers(r.model.source) or any(r.has),
        line=lambda r: ("Unabsorbed", without_absorbers(r.model.source)),
    ),
    Item(
        "test",
        _test,
        lambda r: {f"test_{key}": each for key, each in _test(r).items()},
        when=lambda r: r.job.fit.test,
    ),
    Item("detected", lambda r: r.report.summary.is_detected),
    Item("statval", lambda r: r.report.summary.statval),
    Item("dof", lambda r: r.report.summary.dof),
    Item("pvalue", lambda r: r.report.summary.pvalue),
    Item("aic", lambda r: r.report.summary.aic),
    Item("used", _used, _used_cells),
    Item(
        "notes",
        None,
        _text("notes", lambda r: " | ".join(each_note_once(r.report.summary.notes))),
        when=lambda r: r.job.fit.confidence or any(r.has),
    ),
    Item(
        "warnings",
        lambda r: r.report.warnings,
        _text("warnings", lambda r: " | ".join(r.report.warnings)),
    ),
    Item("advice", lambda r: r.report.advice, _text("advice", lambda r: r.report.advice or "")),
    Item(
        "figures",
        lambda r: r.report.figures,
        _text("figures", lambda r: " | ".join(r.report.figures)),
        when=lambda r: r.job.figures,
        line=lambda r: ("Figures", ", ".join(r.report.figures)),
    ),
    Item("message", None, _text("message", _message)),
    Item("stat", lambda r: r.job.fit.stat),
    Item("confidence", lambda r: r.job.fit.confidence, when=lambda r: r.job.fit.confidence),
    _table_of("abund", has_line=True),
    _table_of("xsect"),
    _table_of("atomdb"),
    Item(
        "files",
        lambda r: r.job.joint,
        _text("files", lambda r: " | ".join(r.job.joint)),
        when=lambda r: r.job.joint,
    ),
)
