"""One source of ``chigamma population``, and the sample that they all make."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..analysis.population import Member, Population, marginal_in, population_of
from ..core.warning import warn
from ..inference.estimates import Estimate
from ..inference.marginal import Marginal
from ..parallel import WorkerError
from .best import adapter_for
from .columns import estimate_cells, with_copied
from .options import Job
from .quiet import collected_warnings, one_line

#: A shape's name, and the ends of a range. None leaves one open.
Range = tuple[str, float | None, float | None]


@dataclass(frozen=True)
class Worked:
    """What one source says, or else an `error`."""

    marginal: Marginal | None = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Sampled:
    """The `population`, with its `fractions`, and an estimate for each job that did not fail."""

    population: Population
    fractions: list[Estimate]
    members: list[Estimate | None]
    warnings: list[str]


def work_out(job: Job, of: str) -> Worked:
    """Do one source. Whatever goes wrong with it is reported, and not raised."""
    with collected_warnings() as messages:
        try:
            adapter, built = adapter_for([job.load().data], job.fit)
            adapter.check_before()
            marginal, error = marginal_in(adapter, built.parameter(of)), None
        except WorkerError:
            raise
        except Exception as raised:
            marginal, error = None, one_line(raised, job.file)
    return Worked(marginal, error, messages)


def sampled(
    jobs: Sequence[Job],
    worked: Sequence[Worked],
    ranges: Sequence[Range],
    percent: float,
    log: bool | None,
) -> Sampled:
    """The sample of the sources that did not fail."""
    pairs = list(zip(jobs, worked, strict=True))
    members = [Member(job.file, each.marginal) for job, each in pairs if each.marginal]
    with collected_warnings() as messages:
        found = population_of(members, percent, log)
        fractions = [found.fraction(*each) for each in ranges]
        if failed := len(jobs) - len(members):
            warn(
                "sources left out",
                f"The sample is without the {failed} of its {len(jobs)} sources that failed.",
            )
    estimates = iter(found.members)
    return Sampled(
        found, fractions, [next(estimates) if x.marginal else None for x in worked], messages
    )


def member_row(name: str, job: Job, worked: Worked, estimate: Estimate | None) -> dict[str, Any]:
    """A source's row of the table."""
    cells: dict[str, Any] = {"file": job.file, "status": "failed" if worked.error else "ok"}
    cells |= estimate_cells(name.replace(".", "_"), estimate or Estimate())
    message = (worked.error or "").removeprefix(f"{job.file}: ")
    return with_copied(
        cells | {"warnings": " | ".join(worked.warnings), "message": message}, job.copied
    )
