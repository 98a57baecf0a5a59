"""A table of sources: each row is a spectrum, with what it has in place of the options."""

import difflib
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from astropy import units
from sherpa.models import Parameter

from ..core.ranges import MOST_REDSHIFT
from ..core.times import date_in_days
from ..ogip.locate import is_none
from ..spectra.lines import redshifts
from .building import Built, build_model
from .decimals import Decimals, decimal_marks, energy_ranges
from .faults import SheetError
from .lengths import distance_in_mpc
from .options import FitOptions, Job
from .sheet import KEY, Row, Sheet, read_sheet
from .units import Conversion, conversion, unit_of

MOST_JOINT = 1000

_PATHS = ("rmf", "arf", "bkg")
_OPTIONS = (KEY, *_PATHS, "energy", "redshift")
_DISTANCE = "distance"
_TIME, _TIME_HEADS = "time", ("time", "mjd", "date")
_OTHER_NAMES = {
    "z": "redshift",
    "dist": "distance",
    "background": "bkg",
    "response": "rmf",
    "band": "energy",
}
_LATEST_MJD = 1e6  # a larger time is a Julian date, or is in seconds
_MOST_FAULTS = 100  # that are named; the rest are counted
_CLOSE = 0.8  # of a head to a name, by difflib's ratio
_SHOWN = 40  # characters of a cell


@dataclass(frozen=True)
class Sources:
    """The jobs of a table, and what the user should be told of it once."""

    jobs: list[Job]
    remarks: list[str]


class _Source(NamedTuple):
    place: str
    job: Job
    given: dict[str, float]  # the redshift, the distance and the parameters that the row has
    doubts: Sequence[str] = ()


def read_sources(path: Path, base: Job, joint: bool, has_times: bool = False) -> Sources:
    """A job for each row, or one for them all. `base` has the options. Any fault is an error.

    Unless it `has_times`, a column of those is only copied.
    """
    try:
        sheet = read_sheet(path)
        if KEY not in map(str.lower, sheet.heads.cells):
            raise SheetError(f"it has no column '{KEY}'.")
        if not sheet.rows:
            raise SheetError("it has no rows below its header.")
        if joint and len(sheet.rows) > MOST_JOINT:
            raise SheetError(f"a joint fit takes at most {MOST_JOINT:,} spectra.")
    except SheetError as error:
        raise SheetError(f"{path}: {error}") from None
    built = build_model(base.fit, len(sheet.rows) if joint else 1)
    reader = _Reader(sheet, _seen_from(path.absolute().parent, base), built, has_times)
    sources = [reader.source(row) for row in sheet.rows]
    jobs = [reader.joined(sources)] if joint else [each.job for each in sources]
    if faults := reader.faults:
        lines = [f"{path}, {each}" for each in faults[:_MOST_FAULTS]]
        if len(faults) > _MOST_FAULTS:
            lines.append(f"{path} has {len(faults) - _MOST_FAULTS:,} more faults.")
        raise SheetError(*lines)
    return Sources(jobs, [f"{path}: {each}" for each in (*sheet.remarks, *reader.remarks())])


def _seen_from(folder: Path, job: Job) -> Job:
    """A job in the table's folder, whose options still name the same files."""
    if str(folder) == job.folder:
        return job
    named = {role: getattr(job.data, role) for role in _PATHS}
    moved: dict[str, Any] = {
        role: os.path.join(job.folder, name)
        for role, name in named.items()
        if name is not None and not is_none(name)
    }
    return replace(job, folder=str(folder), data=replace(job.data, **moved))


class _Reader:
    """Turns rows into jobs, and notes every fault with its place."""

    def __init__(self, sheet: Sheet, base: Job, built: Built, has_times: bool) -> None:
        self._has_times = has_times
        self._sheet = sheet
        self._base = base
        self._built = built
        self.faults: list[str] = []
        self._heads = sheet.heads.cells
        self._options: dict[str, int] = {}  # each column's number, by what it gives
        self._parameters: dict[Parameter, int] = {}
        self._copied: dict[str, int] = {}
        self._conversions: dict[int, Conversion] = {}  # to the unit that the fit takes
        for k in range(len(self._heads)):
            self._sort_column(k)

        numeric = [
            *self._parameters.values(),
            *map(self._options.get, ("redshift", "energy", "distance", _TIME)),
        ]
        cells = {k: [_cell(row, k) for row in sheet.rows] for k in numeric}
        marks = decimal_marks(chain.from_iterable(cells.values()))
        self._decimals = {k: Decimals(each, marks, sheet.delimiter) for k, each in cells.items()}
        # Rows that are all as long as each other may end in delimiters that the header lacks.
        self._is_ragged = len({len(row.cells) for row in sheet.rows}) > 1
        self._set = built.assigned(base.fit.values, [p for p in built.parameters if p.link])
        by_option = [each for each, _, _ in self._set] + list(self._parameters)
        self._redshifts = [z for z in redshifts(built.source) if z not in by_option and not z.link]

    def source(self, row: Row) -> _Source:
        """One row's job."""
        extra = row.cells[len(self._heads) :]
        if any(extra) or (extra and self._is_ragged):
            self.faults.append(
                f"{row.place}: it has {len(row.cells)} cells, but the header has "
                f"{len(self._heads)}. Put quotes around a cell that holds "
                f"{self._sheet.delimiter!r}."
            )
            return _Source(row.place, self._base, {})
        cells = {name: _cell(row, k) for name, k in self._options.items()}
        if not cells[KEY]:
            self._fault(row, self._options[KEY], "it names no spectrum.")
        if cells.get("bkg") and not (self._base.data.subtract or is_none(cells["bkg"])):
            self._fault(row, self._options["bkg"], "--no-subtract takes no background.")
        paths: dict[str, Any] = {
            role: self._path(cells[role]) for role in _PATHS if cells.get(role)
        }
        data = replace(self._base.data, **paths)
        if cells.get("energy"):
            data = replace(data, energy=self._energy(row))
        distance, doubts = self._distance(row)
        given = self._numbers(row) | distance
        copied = tuple((head, _cell(row, k)) for head, k in self._copied.items())
        file = self._path(cells[KEY])
        job = replace(self._base, file=file, data=data, fit=self._fit(given), copied=copied)
        job = replace(job, remarks=(*job.remarks, *doubts), times=(self._time(row),))
        return _Source(row.place, self._with_remarks(job, given), given, doubts)

    def joined(self, sources: list[_Source]) -> Job:
        """The job that fits all the rows together. They may differ only in what is frozen."""
        by_option = {"redshift": self._base.fit.redshift, "distance": self._base.fit.distance}
        by_option |= {each.fullname: value for each, _, value in self._set}
        shared: dict[str, float] = {}
        own: list[dict[str, float]] = [{} for _ in sources]
        for name in dict.fromkeys(name for each in sources for name in each.given):
            values = [each.given.get(name, by_option.get(name)) for each in sources]
            first, *others = dict.fromkeys(each for each in values if each is not None)
            shared[name] = first
            if others and name != _DISTANCE:  # the first row's gives the luminosity
                self._check_differing(name, [each.place for each in sources], values)
                for row, value in zip(own, values, strict=True):
                    row[name] = value or 0.0
        jobs = [each.job for each in sources]
        doubts = [doubt for each in sources for doubt in each.doubts]
        texts = [dict(each.copied) for each in jobs]
        fit = self._fit(shared)
        if any(own):
            common = tuple(each for each in fit.values if each[0] not in own[0])
            fit = replace(fit, values=common, own=tuple(tuple(each.items()) for each in own))
        return replace(
            jobs[0],
            fit=fit,
            remarks=(*self._with_remarks(self._base, shared).remarks, *doubts),
            joint=tuple(each.file for each in jobs),
            joint_data=tuple(each.data for each in jobs),
            copied=tuple((h, " | ".join(t.get(h, "") for t in texts)) for h in self._copied),
            joint_copied=tuple(each.copied for each in jobs),
            times=tuple(time for each in jobs for time in each.times),
        )

    def _check_differing(self, name: str, places: list[str], values: list[float | None]) -> None:
        """The rows of a joint fit give these different values."""
        first, where = next((x, at) for x, at in zip(values, places, strict=True) if x is not None)
        parameters = self._redshifts if name == "redshift" else [self._built.parameter(name)]
        for place, value in zip(places, values, strict=True):
            if value is None:
                cause = f"the other rows differ in {name}, so this one needs a value too."
            elif value != first and not all(each.frozen for each in parameters):
                cause = (
                    f"a joint fit has one {name}, but it is {value:g} here and {first:g} in "
                    f"{where}. To give each row its own, --freeze it."
                )
            else:
                continue
            self.faults.append(f"{place}, column {name}: {cause}")

    def remarks(self) -> list[str]:
        """Name the columns that are only copied, so that a misspelt one is seen."""
        unused = [head for head, k in self._copied.items() if k != self._options.get(_DISTANCE)]
        if not unused:
            return []
        known: dict[str, str] = {}
        for each in self._built.parameters:
            known |= dict.fromkeys((each.fullname.lower(), each.name.lower()), each.fullname)
        known |= {each: each for each in _OPTIONS} | _OTHER_NAMES
        names = []
        for head in unused:
            close = difflib.get_close_matches(head.lower(), known, 1, _CLOSE)
            names.append(f"{head} (did you mean {known[close[0]]}?)" if close else head)
        return [f"copied to the results, and not used in the fit: {', '.join(names)}."]

    def _with_remarks(self, job: Job, given: dict[str, float]) -> Job:
        """Warn of each frozen parameter that has a column, but no value in this row."""
        remarks = [
            f"The table gives no {each.fullname}, so it is frozen at its default, {each.val:g}."
            for each in self._parameters
            if each.frozen and each.fullname not in given and each not in self._built.chosen
        ]
        return replace(job, remarks=(*job.remarks, *remarks)) if remarks else job

    def _sort_column(self, k: int) -> None:
        head = self._heads[k]
        # FITS and our own results write gal_nH, and people gal nH.
        matches = self._built.matching(head) or [
            each for each in self._built.parameters if _words(each.fullname) == _words(head)
        ]
        if head.lower() in _OPTIONS:
            first = self._options.setdefault(head.lower(), k)
            if head.lower() == "redshift":
                self._check_unit(k, units.one)
        elif self._has_times and head.lower() in _TIME_HEADS and _TIME not in self._options:
            first = self._options[_TIME] = k
            self._check_unit(k, units.day)
        elif len(matches) == 1:
            first = self._parameters.setdefault(matches[0], k)
            self._check_parameter(k, matches[0])
        elif matches:
            names = " or ".join(each.fullname for each in matches)
            self._fault(self._sheet.heads, k, f"it could be {names}. Name one of them.")
            return
        elif head or any(_cell(row, k) for row in self._sheet.rows):
            first = self._copied.setdefault(head or f"column{k + 1}", k)
            unit = self._sheet.units.get(k, units.Mpc)
            if head.lower() == _DISTANCE and unit.is_equivalent(units.Mpc):
                self._options[_DISTANCE] = k
                self._check_unit(k, units.Mpc)
        else:
            return
        if first != k:
            self._fault(self._sheet.heads, k, f"column {first + 1} gives that already.")

    def _check_parameter(self, k: int, parameter: Parameter) -> None:
        if parameter.link is not None:
            self._fault(self._sheet.heads, k, f"{parameter.fullname} has a --link.")
        own = unit_of(parameter, self._built.source)
        unit = self._sheet.units.get(k)
        if own is None and unit is not None:  # a normalisation, whose unit only its model knows
            own = getattr(unit, "physical_unit", unit)
        self._check_unit(k, own)

    def _check_unit(self, k: int, own: units.UnitBase) -> None:
        if k in self._sheet.units:
            try:
                self._conversions[k] = conversion(self._sheet.units[k], own)
            except ValueError as error:
                self._fault(self._sheet.heads, k, str(error))

    def _numbers(self, row: Row) -> dict[str, float]:
        """The redshift and the parameters' values that a row gives."""
        columns = {each.fullname: (k, [each]) for each, k in self._parameters.items()}
        if "redshift" in self._options:
            columns["redshift"] = self._options["redshift"], self._redshifts
        given = {}
        for name, (k, parameters) in columns.items():
            if not _cell(row, k):
                continue
            try:
                value = self._conversions.get(k, float)(self._decimals[k].number(_cell(row, k)))
            except ValueError as error:
                self._fault(row, k, str(error))
                continue
            causes = [self._built.why_not(each, value) for each in parameters]
            if name == "redshift" and not 0 <= value <= MOST_REDSHIFT:
                causes.insert(0, f"a redshift lies between 0 and {MOST_REDSHIFT:g}.")
            if cause := next(filter(None, causes), None):
                self._fault(row, k, cause)
            given[name] = value
        return given

    def _distance(self, row: Row) -> tuple[dict[str, float], list[str]]:
        """A row's distance; or else a warning, since such a column may mean something else."""
        k = self._options.get(_DISTANCE)
        if k is None or not _cell(row, k):
            return {}, []
        convert = self._conversions.get(k, float)
        try:
            return {
                _DISTANCE: distance_in_mpc(_cell(row, k), self._decimals[k].number, convert)
            }, []
        except ValueError as error:
            return {}, [f"The distance in {row.place} is not used: {str(error).rstrip('.')}."]

    def _time(self, row: Row) -> float:
        """A modified Julian date, from a number or an ISO date; or NaN if the row has none."""
        k = self._options.get(_TIME)
        if k is None or not (cell := _cell(row, k)):
            return math.nan
        try:
            # A spreadsheet may have made a number of a date, which is no MJD.
            if re.match(r"\d{4}-\d\d-\d\d", cell) or self._heads[k].lower() == "date":
                return date_in_days(cell)
            days = self._conversions.get(k, float)(self._decimals[k].number(cell))
        except ValueError:
            days = math.nan
        if not abs(days) < _LATEST_MJD:
            self._fault(
                row, k, "give a date such as 2010-01-01T06:00, or 55197.25 in a column MJD."
            )
        return days

    def _fit(self, given: dict[str, float]) -> FitOptions:
        """The options, with a row's own values in place of theirs."""
        base = self._base.fit
        kept = [
            (each.fullname, value) for each, _, value in self._set if each.fullname not in given
        ]
        own = [
            (name, value) for name, value in given.items() if name not in ("redshift", _DISTANCE)
        ]
        return replace(
            base,
            values=(*kept, *own),
            redshift=given.get("redshift", base.redshift),
            distance=given.get("distance", base.distance),
        )

    def _energy(self, row: Row) -> tuple[float | None, ...] | None:
        k = self._options["energy"]
        if self._sheet.units.get(k, units.keV) != units.keV:
            self._fault(row, k, "the column's unit must be keV.")
        try:
            return energy_ranges(_cell(row, k))
        except ValueError as error:
            self._fault(row, k, str(error))
            return None

    def _path(self, cell: str) -> str:
        """A path as a shell or Windows would take it, unless a file has just that name."""
        is_foreign = cell.startswith("~") or "\\" in cell
        if is_foreign and not os.path.exists(os.path.join(self._base.folder, cell)):
            return os.path.expanduser(cell.replace("\\", "/"))
        return cell

    def _fault(self, row: Row, k: int, cause: str) -> None:
        cell = _cell(row, k)
        shown = f" ({cell[:_SHOWN]})" if cell and row is not self._sheet.heads else ""
        self.faults.append(f"{row.place}, column {self._heads[k]}{shown}: {cause}")


def _words(name: str) -> list[str]:
    return re.split(r"[._ ]+", name.lower())


def _cell(row: Row, k: int | None) -> str:
    """A row may end early."""
    return row.cells[k] if k is not None and k < len(row.cells) else ""
