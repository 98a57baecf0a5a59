"""The command line's grammar."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from .._version import __version__
from ..core.exposures import seconds
from ..core.ranges import (
    LEAST_ENERGY,
    LEAST_PERCENT,
    MOST_ENERGY,
    MOST_EXPOSURE,
    MOST_PERCENT,
    MOST_REDSHIFT,
    MOST_SIGMA,
    MOST_SIMULATIONS,
    SEARCHES,
)
from ..jobs import energies
from ..jobs.lengths import distance_in_mpc

T = TypeVar("T")

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".ps")
_MOST_BANDS = 30  # each has up to 24 columns, and a FITS table holds 999


class UsageError(Exception):
    """The command was used wrongly."""


class _LastCounts(argparse.Action):
    """Stores a value, as argparse does, and notes in `repeated` a flag that had another."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        given = vars(namespace).setdefault("given", {})
        if given.setdefault(self.dest, values) != values:
            vars(namespace).setdefault("repeated", []).append(option_string)
        setattr(namespace, self.dest, values)


def repeated_options(args: argparse.Namespace) -> list[str]:
    """A warning for each option whose earlier value was dropped."""
    flags = dict.fromkeys(getattr(args, "repeated", []))
    return [f"{flag} is given more than once, and only the last is used." for flag in flags]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _LastCounts)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def _whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (
            text.isascii() and text.isdigit() and len(text) < 30 and least <= int(text) <= most
        ):
            raise argparse.ArgumentTypeError(f"give a whole number from {least} to {most:,}")
        return int(text)

    return parse


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _checked(read: Callable[[str], T], text: str) -> T:
    try:
        return read(text)
    except ValueError as error:  # argparse would replace its message
        raise argparse.ArgumentTypeError(str(error)) from None


def _redshift(text: str) -> float:
    if not 0 <= _number(text) <= MOST_REDSHIFT:
        raise argparse.ArgumentTypeError(f"give a number from 0 to {MOST_REDSHIFT:g}")
    return float(text)


def _link(text: str) -> tuple[str, str]:
    name, _, expression = map(str.strip, text.partition("="))
    if not (name and expression):
        raise argparse.ArgumentTypeError("give PAR=EXPR, as in 'b.gamma=a.gamma+0.5'")
    return name, expression


def _band(text: str) -> tuple[float, float]:
    low, high = _checked(energies.one_range, text)
    if not LEAST_ENERGY <= low < high <= MOST_ENERGY:
        raise argparse.ArgumentTypeError("give both ends, between 1e-6 and 1e15 keV")
    return low, high


def _bands(text: str) -> tuple[tuple[float, float], ...]:
    if text.count(",") >= _MOST_BANDS:
        raise argparse.ArgumentTypeError(f"give at most {_MOST_BANDS} bands")
    return tuple(map(_band, text.split(",")))


def _percent(text: str) -> float:
    value = _number(text.removesuffix("%"))
    if not LEAST_PERCENT <= value <= MOST_PERCENT:
        raise argparse.ArgumentTypeError("give a percentage from 50 to 99.99995, as in 90")
    return value


def _counts(text: str) -> float:
    if not 0 < _number(text) <= 1e9:
        raise argparse.ArgumentTypeError("give a number above 0, up to 1e9")
    return float(text)


def _positive(text: str, most: float = math.inf) -> float:
    if not (0 < _number(text) < math.inf and _number(text) <= most):
        limit = f", up to {most:g}" if most < math.inf else ""
        raise argparse.ArgumentTypeError(f"give a number above 0{limit}")
    return float(text)


def _power(text: str) -> float:
    if not 0 < _number(text) < 1:
        raise argparse.ArgumentTypeError("give a share between 0 and 1, as in 0.9")
    return float(text)


def _exposure(text: str) -> float:
    from astropy import units  # slow to import, and only a plan needs it

    try:
        return seconds(_number(text) if math.isfinite(_number(text)) else units.Quantity(text))
    except (TypeError, ValueError):
        advice = f"give a time above 0 and up to {MOST_EXPOSURE:g} s, as in 100ks, 2Ms, 3h or 5000"
        raise argparse.ArgumentTypeError(advice) from None


def _wanted_error(text: str) -> tuple[str, float]:
    name, _, value = map(str.strip, text.partition("="))
    if not (name and 0 < _number(value) < math.inf):
        raise argparse.ArgumentTypeError("give PAR=ERROR with a number above 0, as in gamma=0.2")
    return name, float(value)


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    if not name.strip() or not math.isfinite(_number(value)):
        raise argparse.ArgumentTypeError("give PAR=VALUE with a number, as in gamma=1.8")
    return name.strip(), float(value)


def _bound(text: str) -> tuple[str, float | None, float | None]:
    name, _, ends = map(str.strip, text.partition("="))
    first, colon, second = map(str.strip, ends.partition(":"))
    low, high = _number(first or "-inf"), _number(second or "inf")
    if not (name and colon and low < high and (math.isfinite(low) or math.isfinite(high))):
        raise argparse.ArgumentTypeError(
            "give PAR=LO:HI with LO below HI, as in LineE=6:7. One end may be left out"
        )
    return name, low if math.isfinite(low) else None, high if math.isfinite(high) else None


def _file_ending(*suffixes: str) -> Callable[[str], Path]:
    def parse(text: str) -> Path:
        if Path(text).suffix.lower() not in suffixes:
            raise argparse.ArgumentTypeError(f"the name must end in one of {', '.join(suffixes)}")
        return Path(text)

    return parse


def _tables(text: str) -> tuple[int, ...]:
    return tuple(sorted({_whole(1, 6)(each.strip()) for each in text.split(",")}))


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("data")
    add = group.add_argument
    add(
        "--energy",
        type=partial(_checked, energies.ranges),
        action="append",
        metavar="LO:HI",
        help="the range in keV, or several as in 0.5:2,3:7 (default: all)",
    )
    grouping = group.add_mutually_exclusive_group().add_argument
    grouping("--group", type=_whole(1, 10**9), metavar="N", help="regroup to N counts a bin")
    grouping("--ungroup", action="store_true", help="use single channels, not the file's groups")
    background = group.add_mutually_exclusive_group().add_argument
    background("--no-subtract", action="store_true", help="leave the background in")
    background("--bkg", metavar="F", help="the background, in place of the header's")
    add("--rmf", metavar="F", help="the response, in place of the header's")
    add("--arf", metavar="F", help="the effective area, in place of the header's; or 'none'")
    add(
        "--row", type=_whole(1, 10**9), metavar="N", help="which spectrum of a type II file, from 1"
    )


def _add_source_options(parser: argparse.ArgumentParser, stat: str) -> argparse._ArgumentGroup:
    """Those of the data, the model and any output. Returns the group of the last."""
    _add_data_options(parser)
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        default="powlaw1d",
        metavar="EXPR",
        help="Sherpa's and XSPEC's model names, numbers and arithmetic (default: powlaw1d)",
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--set", type=_assignment, metavar="PAR=VALUE", help="a value; *.PAR names all", **repeated)
    add("--bound", type=_bound, metavar="PAR=LO:HI", help="a range to keep it in", **repeated)
    add("--freeze", metavar="PAR", help="hold a parameter at its value", **repeated)
    add("--thaw", metavar="PAR", help="fit a parameter that is frozen by default", **repeated)
    add("--link", type=_link, metavar="PAR=EXPR", help="tie a parameter to others", **repeated)
    add(
        "--search",
        choices=SEARCHES,
        default="auto",
        help="'all' searches for a line whose energy is set, too; 'none' only goes downhill",
    )
    add("--redshift", type=_redshift, metavar="Z", help="for the model, and for a luminosity")
    add("--abund", metavar="NAME", help="the abundances of XSPEC's absorbers (default: angr)")
    add("--model-data", metavar="FOLDER", help="that of the files of apec and mekal")
    add("--stat", choices=("chi2gamma", "chi2lambda"), help=f"the statistic (default: {stat})")
    add("--refine", action="store_true", help="refit chi2gamma with the weights of least variance")
    output = parser.add_argument_group("output")
    add = output.add_argument
    add("--flux-band", type=_band, metavar="LO:HI", help="in keV (default: the fitted range)")
    add("--json", action="store_true", help="print one line of JSON for each spectrum")
    return output


def _add_plan_options(parser: argparse.ArgumentParser, flux: str) -> argparse._ArgumentGroup:
    add = parser.add_argument
    add("--exposure", type=_exposure, metavar="T", help="as in 100ks (default: the spectrum's)")
    add("--flux", type=_positive, metavar="F", help=f"in erg/cm2/s: {flux}")
    add(
        "--scale",
        type=_positive,
        metavar="A",
        help="with --bkg and no FILE, the source region's size over the background's (default: 1)",
    )
    return _add_source_options(parser, "chi2lambda")


def _add_sample_options(parser: argparse.ArgumentParser, files: str, of: str) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help=f"OGIP spectra, one for each {files}")
    add("--sources", type=Path, metavar="TABLE", help="a table with a row for each spectrum")
    add("--of", required=True, metavar="PAR", help=of)
    add(
        "--confidence",
        type=_percent,
        default=90.0,
        metavar="PERCENT",
        help="the level of the intervals (default: 90)",
    )
    _add_fit_options(parser, "chi2lambda")


def _add_fit_options(
    parser: argparse.ArgumentParser, stat: str = "chi2gamma", for_print: bool = True
) -> None:
    add = _add_source_options(parser, stat).add_argument
    add("--plot", type=_file_ending(*_PLOT_SUFFIXES), metavar="F", help="save a plot")
    tables = _file_ending(".ecsv", ".fits", ".csv", *[".tex"] * for_print)
    formats = ".ecsv, .fits or .csv" + "; or as .tex, which is for print only" * for_print
    add("--table", type=tables, metavar="F", help=f"save the results as {formats}")
    add("--overwrite", action="store_true", help="let --table replace a file that is not ours")
    _add_worker_options(parser)


def _add_worker_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("workers").add_mutually_exclusive_group().add_argument
    add("--jobs", type=_whole(1, 1024), metavar="J", help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use a Dask cluster that sees the same files")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command. Flags are never abbreviated, so new ones break nothing."""
    top = _Parser(
        prog="chigamma",
        description="Fit X-ray spectra with the chi-square-gamma statistic of Mighell (1999).",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"sherpa-chigamma {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    example = "(default: 3C 273, which comes with Sherpa, at 0.5-7 keV)"
    seed, sims = _whole(0, 2**63), _whole(1, MOST_SIMULATIONS)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    fit = command("fit", "Fit spectra, with errors and a p-value that hold at low counts.")
    fit.add_argument("files", nargs="*", metavar="FILE", help=f"OGIP spectra {example}")
    fit.add_argument(
        "--sources", type=Path, metavar="TABLE", help="a table with a row for each spectrum"
    )
    together = fit.add_mutually_exclusive_group().add_argument
    together("--joint", action="store_true", help="fit the files together, with a factor for each")
    together("--stack", action="store_true", help="the same with no factors, and sum their counts")
    fit.add_argument(
        "--confidence", type=_percent, metavar="PERCENT", help="intervals and limits, by chi2lambda"
    )
    fit.add_argument(
        "--only",
        type=lambda text: tuple(each.strip() for each in text.split(",")),
        metavar="PAR,flux",
        help="intervals of these alone, which is quicker; at 90%% without --confidence",
    )
    add = fit.add_argument_group("for a paper").add_argument
    add(
        "--distance",
        type=partial(_checked, distance_in_mpc),
        metavar="D",
        help="for a luminosity, as in 3.9Mpc or 8kpc",
    )
    add("--luminosity-band", type=_band, metavar="LO:HI", help="at rest (default: --flux-band)")
    add("--components", action="store_true", help="each one's fluxes, and equivalent widths")
    add(
        "--bands",
        type=_bands,
        default=(),
        metavar="LO:HI,...",
        help="counts, rates, p-values, fluxes and hardness in these bands, as in 0.5:2,2:7",
    )
    add("--figures", type=Path, metavar="FOLDER", help="write the figures of each fit there")
    add = fit.add_argument_group("test").add_argument
    add("--test", metavar="PAR", help="test by simulation whether PAR is 0, or PAR1,PAR2")
    add("--sims", type=sims, metavar="K", help="simulations (default: 1000)")
    add("--seed", type=seed, metavar="S", help="their random seed (default: 0)")
    _add_fit_options(fit)

    population = command("population", "Find a parameter's mean and spread over a sample.")
    _add_sample_options(population, "source", "the parameter, such as gamma")
    add = population.add_argument
    add(
        "--fraction",
        type=_bound,
        action="append",
        default=[],
        metavar="PAR=LO:HI",
        help="also the share of the sources in this range, as in nH=1:",
    )
    add(
        "--log",
        action=argparse.BooleanOptionalAction,
        help="take its logarithm as normal (default: for a column density or a temperature)",
    )

    variability = command("variability", "Test whether a source differs between epochs.")
    _add_sample_options(variability, "epoch", "a parameter, or 'flux'")
    variability.set_defaults(joint=True)
    add = variability.add_argument
    add("--sims", type=sims, default=1000, metavar="K", help="simulations (default: 1000)")
    add("--seed", type=seed, default=0, metavar="S", help="their random seed (default: 0)")

    transform = command("transform", "Export a spectrum on which plain chi-square is chi2gamma.")
    transform.add_argument("file", metavar="FILE", help="an OGIP spectrum")
    transform.add_argument("out", metavar="OUT", type=Path, help="the spectrum to write")
    transform.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    _add_data_options(transform)

    compare = command("compare", "Find by simulation which statistic suits a spectrum.")
    add = compare.add_argument
    add("file", nargs="?", metavar="FILE", help=f"an OGIP spectrum {example}")
    add("--counts", type=_counts, metavar="N", help="scale the exposure to N source counts")
    add(
        "--sims", type=_whole(2, 10**5), default=500, metavar="K", help="simulations (default: 500)"
    )
    add("--seed", type=seed, default=0, metavar="S", help="the random seed (default: 0)")
    _add_fit_options(compare, for_print=False)

    template = "an OGIP spectrum; or leave it out, and give --rmf, --arf and --bkg"
    simulate = command("simulate", "Write a simulated spectrum and its background.")
    add = simulate.add_argument
    add("file", nargs="?", metavar="FILE", help=template)
    add("out", metavar="OUT", type=Path, help="the spectrum to write")
    add("--seed", type=seed, default=0, metavar="S", help="the random seed (default: 0)")
    output = _add_plan_options(simulate, "scale the model to this flux")
    output.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")

    plan = command("plan", "Say what an exposure would detect and measure, or which is needed.")
    add = plan.add_argument
    add("file", nargs="?", metavar="FILE", help=template)
    add(
        "--sigma",
        type=partial(_positive, most=MOST_SIGMA),
        default=3.0,
        metavar="S",
        help="the significance of a detection (default: 3)",
    )
    add("--power", type=_power, default=0.9, metavar="P", help="how often (default: 0.9)")
    add(
        "--error",
        type=_wanted_error,
        action="append",
        default=[],
        metavar="PAR=ERROR",
        help="solve for the exposure that gives this 1-sigma error",
    )
    output = _add_plan_options(plan, "solve for the exposure that detects it")
    output.add_argument(
        "--plot", type=_file_ending(*_PLOT_SUFFIXES), metavar="F", help="draw flux against exposure"
    )

    reproduce = command("reproduce", "Redo every table and figure of the paper.")
    add = reproduce.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the report")
    add("--quick", action="store_true", help="200 spectra for each total: weak verdicts")
    add("--spectra", type=_whole(2, 10**5), metavar="K", help="for each total (default: 10000)")
    add("--tables", type=_tables, metavar="1,2", help="which of the six tables (default: all)")
    add("--seed", type=seed, default=1999, metavar="S", help="the random seed (default: 1999)")
    add("--framework", choices=("sherpa", "astropy"), default="sherpa", help="whose optimisers")
    _add_worker_options(reproduce)
    return top
