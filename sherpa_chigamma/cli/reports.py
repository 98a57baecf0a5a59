"""The three forms of a fit's report: text, a line of JSON, and a row of a table."""

import json
import math
from dataclasses import asdict, fields
from typing import Any

from ..analysis.fluxes import COSMOLOGY
from ..analysis.simulated import Significance
from ..inference.estimates import Estimate, each_note_once, interval_in_words, value_in_words
from ..inference.results import pvalue_in_words
from ..jobs.building import Built
from ..jobs.fit import Report
from ..jobs.options import Job
from ..ogip.load import Used
from ..xspec.catalogue import absorbers
from .display import (
    in_ascii,
    say,
    show_model,
    show_table,
    show_tables,
    show_used,
    show_warnings,
    without_nan,
)


def _numbers(each: Estimate, job: Job) -> dict[str, float]:
    keys = "value", "error", *(("lower", "upper") if job.fit.confidence else ())
    return {key: getattr(each, key) for key in keys}


def _entry(each: Estimate, report: Report, job: Job) -> dict[str, Any]:
    """A parameter or a flux in the JSON."""
    entry: dict[str, Any] = dict(_numbers(each, job))
    if job.fit.confidence:
        entry["note"] = report.notes.get(each.name)
        entry["parts"] = each.parts
    return entry


def _parts_as_text(each: Estimate) -> str:
    """A table's cell: empty, unless the interval has separate parts. Those are as in the JSON."""
    return json.dumps(without_nan(each.parts)) if len(each.parts) > 1 else ""


def _test(test: Significance | None) -> dict[str, Any]:
    """The numbers of a test, or None for each if the fit failed."""
    keys = "delta", "pvalue", "error", "sigma", "simulations", "failed", "is_bound", "seed"
    return {key: getattr(test, key, None) for key in keys}


def _distance(job: Job) -> dict[str, Any]:
    return {"redshift": job.fit.redshift, "cosmology": COSMOLOGY}


def record(report: Report, job: Job) -> dict[str, Any]:
    """What ``--json`` prints."""
    files: dict[str, Any] = {"file": report.file} | ({"files": job.joint} if job.joint else {})
    if job.copied:
        files["columns"] = dict(job.copied)
    if report.error:
        return files | {"error": report.error}
    return {
        **files,
        "model": job.fit.model,
        "frozen": report.frozen,
        **({"links": report.links} if report.links else {}),
        "stat": job.fit.stat,
        "statval": report.statval,
        "dof": report.dof,
        "pvalue": report.pvalue,
        **({"confidence": job.fit.confidence} if job.fit.confidence else {}),
        "parameters": [
            {"name": each.name} | _entry(each, report, job) for each in report.parameters
        ],
        **{
            each.name: _entry(each, report, job) | {"band": report.flux_band}
            for each in report.fluxes
        },
        **({} if job.fit.redshift is None else _distance(job)),
        **(report.tables._asdict() if report.tables else {}),
        **({"test": {"name": report.test.name} | _test(report.test)} if report.test else {}),
        "used": asdict(Used.together(report.used)),
        "warnings": report.warnings,
        "advice": report.advice,
    }


def row(report: Report, job: Job, model: Built, has_redshifts: bool) -> dict[str, Any]:
    """A catalogue's row. One that failed, or that lacks a redshift, has the same columns."""
    row: dict[str, Any] = {"file": report.file, "status": "failed" if report.error else "ok"}
    found = {each.name: each for each in (*report.parameters, *report.fluxes)}
    fluxes = ["flux"]
    if absorbers(model.source):
        fluxes.append("unabsorbed_flux")
    if has_redshifts:
        fluxes.append("luminosity")
    for name in (*(each.fullname for each in model.free), *fluxes):
        column = name.replace(".", "_").encode("ascii", "backslashreplace").decode()
        for key, number in _numbers(found.get(name, Estimate()), job).items():
            row[column if key == "value" else f"{column}_{key}"] = number
        if job.fit.confidence:
            row[f"{column}_parts"] = _parts_as_text(found.get(name, Estimate()))
    row["flux_lo"], row["flux_hi"] = report.flux_band
    if has_redshifts:
        row |= _distance(job)
    row["model"] = job.fit.model
    row["frozen"] = ", ".join(f"{name}={value:.10g}" for name, value in report.frozen.items())
    if job.fit.links:
        row["links"] = ", ".join(map("=".join, job.fit.links))
    if model.tested is not None:
        row["test_name"] = model.tested.fullname
        row |= {f"test_{key}": each for key, each in _test(report.test).items()}
    row |= {"statval": report.statval, "dof": report.dof if report.used else None}
    row["pvalue"] = report.pvalue
    blank = {each.name: "" if each.type is str else None for each in fields(Used)}
    row |= asdict(Used.together(report.used)) if report.used else blank
    message = (report.error or "").removeprefix(f"{report.file}: ")
    if job.fit.confidence:
        row["notes"] = " | ".join(each_note_once(report.notes))
    row |= {"warnings": " | ".join(report.warnings), "message": message, "stat": job.fit.stat}
    row |= {"confidence": job.fit.confidence} if job.fit.confidence else {}
    row |= model.tables._asdict() if model.tables else {}
    row |= {"files": " | ".join(job.joint)} if job.joint else {}
    return _with_copied(row, job)


def _with_copied(row: dict[str, Any], job: Job) -> dict[str, Any]:
    """A row with the user's own cells after its status. They never take a name of ours."""
    taken = {name.lower() for name in row}  # FITS knows no letter case
    copied = {}
    for name, text in job.copied:
        while name.lower() in taken:
            name = f"source_{name}"
        taken.add(name.lower())
        copied[name] = text
    return {"file": row["file"], "status": row["status"]} | copied | row


def show_text(report: Report, job: Job) -> None:
    """Print a report for a person."""
    percent, (low, high) = job.fit.confidence, report.flux_band

    def cells(name: str, each: Estimate) -> tuple[str, ...]:
        error = (
            f"{each.error:.3g}" if math.isfinite(each.error) else report.no_error.get(name, "none")
        )
        return name, value_in_words(each), error, *([interval_in_words(each)] if percent else [])

    for k, (file, used) in enumerate(zip(job.joint or [report.file], report.used, strict=True)):
        if k == 0:
            show_used(file, used)
        else:
            say()
            show_used(f"{file} (times scale{k + 1})", used)
    for name, text in job.copied:
        say(f"{name:<10} {text}")
    show_model(job.fit.model, report.frozen, report.links)
    show_tables(report.tables)
    if job.fit.redshift:
        say(f"{'Redshift':<11}{job.fit.redshift:g}, with the cosmology {COSMOLOGY}")
    rows = [cells(each.name, each) for each in report.parameters]
    for each in report.fluxes:
        if math.isfinite(each.value):
            name = f"{each.name.replace('_', ' ')}, {low:.4g}-{high:.4g} keV"
            if each.name == "luminosity":
                name = f"unabsorbed {name} at rest"
            rows.append(cells(f"{name} ({each.unit})", each))
    heads = "Parameter", "Value", "Error (1 sigma)"
    show_table((*heads, *([f"{percent:.7g}% interval"] if percent else [])), rows)
    say(
        f"{job.fit.stat} = {report.statval:.3f} with {report.dof} degrees of freedom; "
        + pvalue_in_words(report.pvalue, report.pooled)
    )
    if report.test:
        for line in f"Test of {report.test}".splitlines():
            say(in_ascii(line))
    for note in each_note_once(report.notes):
        say(f"Note on {note}")
    show_warnings(report.warnings)
    if report.advice:
        say(f"Hint: {report.advice}")
