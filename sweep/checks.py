"""Run one case, and check what it gives."""

import contextlib
import inspect
import signal
import time
import traceback
import warnings
from dataclasses import asdict, dataclass, field
from itertools import combinations, pairwise

import numpy as np
from scipy import special
from sherpa.astro import ui
from sherpa.utils.err import ParameterErr
from sherpa.utils.logging import SherpaVerbosity

import sherpa_chigamma as cg
from harness import steps
from sweep import cases, command, curves, quoted
from sweep.quoted import FEW_PARAMETERS, names_its_cause
from sweep.refits import LEVEL, SLACK, Refits
from sweep.spellings import SPELLINGS

STARTS = 5  # of the free refits
SAME = 0.05  # of an end's distance from the best value: two spellings may differ by so much
SECONDS = 60  # of processor time, after which a case is given up as slow
HAS_SEARCH = "search" in inspect.signature(cg.best_fit).parameters  # as all after 1.2.0 have
MEASURED = 0.3  # of a value: the most error of a parameter in an ordinary fit
SIDES = {-1: "lower", 1: "upper"}


@dataclass
class Outcome:
    """`script` is all that was run. A fault is its kind and a sentence."""

    script: list = field(default_factory=list)
    numbers: dict = field(default_factory=dict)
    faults: list = field(default_factory=list)
    ends: dict = field(default_factory=dict)  # the verdict on each
    warnings: list = field(default_factory=list)
    is_ordinary: bool = False  # a good fit, in which every parameter is measured
    refusal: str = ""
    has_command: bool = False  # whether the command fitted it too
    seconds: float = 0.0


def run(task):
    """The outcome of a case, as plain data. Unless it is `checked`, that has only the numbers."""
    seed, number, checked = task
    rng, began = np.random.default_rng([seed, number]), time.perf_counter()
    trial = (_Curve if rng.random() < 0.1 else _Session)(rng)
    outcome = trial.outcome
    with warnings.catch_warnings(record=True) as caught, SherpaVerbosity("CRITICAL"):
        warnings.simplefilter("always")
        signal.signal(signal.SIGPROF, _give_up)
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        try:
            trial.analyse()
            outcome.warnings = sorted({str(each.message) for each in caught})
            if checked:
                with np.errstate(all="ignore"):
                    trial.check()
        except _OutOfTime:
            trial.fault("slow", f"it was given up after {SECONDS} s")
        except Exception as error:
            if names_its_cause(error):
                outcome.refusal = str(error)
            else:
                trial.fault("traceback", "".join(traceback.format_exception(error, limit=-3)))
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    outcome.seconds = time.perf_counter() - began
    return asdict(outcome)


class _OutOfTime(BaseException):
    """Like Ctrl-C, it passes through the package."""


def _give_up(*_):
    raise _OutOfTime


class _Trial:
    """What the cases of both frameworks share."""

    def __init__(self, rng):
        self.rng = rng
        self.outcome = Outcome()
        self.names = {}  # those of the script

    def execute(self, *lines):
        for line in lines:
            self.outcome.script.append(line)
            exec(line, self.names)

    def ask(self, expression):
        self.outcome.script.append(f"print({expression})")
        return eval(expression, self.names)

    def fault(self, kind, text):
        self.outcome.faults.append((kind, text))

    def compare(self, kind, what, ours, theirs, tolerance):
        if not abs(ours - theirs) <= tolerance:
            self.fault(kind, f"{what} is {ours:.6g}, where the framework has {theirs:.6g}")

    def record(self, name, estimate):
        for key in ("value", "error", "lower", "upper"):
            self.outcome.numbers[f"{name} {key}"] = float(getattr(estimate, key))

    def judge(self, name, estimate, side, wrong):
        """Note the verdict on an end, given what is `wrong` with it. The first fault stands."""
        key = f"{name} {SIDES[side]}"
        if f"{SIDES[side]} end failed" in estimate.note:
            self.outcome.ends[key] = "failed, and said so"
        elif _is_open_by_its_area(estimate, side):
            self.outcome.ends[key] = "open by its area"
        elif wrong and self.outcome.ends.get(key) != "wrong":
            self.outcome.ends[key] = "wrong"
            self.fault("end", f"{key}, {_end(estimate, side):.6g}, {wrong}")
        else:
            self.outcome.ends.setdefault(key, "right")

    def check_ends(self, found, refits, starts, counts, functions):
        """Judge the parameters, and the estimates in `functions` by their functions of those."""
        for start in starts:
            refits.refit(start)
        witnesses = getattr(found, "_witnesses", {})
        for k, (name, each) in enumerate(found.items()):
            for side, witness in zip(SIDES, witnesses.get(name, (None, None)), strict=True):
                if np.isnan(_end(each, side)):
                    wrong = refits.open_end(k, side, witness)
                else:
                    by_area = f"{SIDES[side]} end is from the area" in each.note
                    wrong = refits.closed_end(k, _end(each, side), witness, by_area)
                self.judge(name, each, side, wrong)
            self._check_parts(name, each, k, refits)
            functions = functions | {name: (each, lambda values, k=k: values[k])}

        limit = None
        if len(found) == 1 and next(iter(found)).endswith((*steps.AMPLITUDES, "amplitude")):
            limit = refits.limit_of_a_lone_amplitude(counts)
        for name, (each, function) in functions.items():
            values = np.array([function(point) for point in refits.inside()])
            for side in SIDES:
                farthest = side * max(side * values)
                is_short = side * (farthest - _end(each, side)) > 1e-6 * abs(farthest)
                self.judge(name, each, side, is_short and f"is short: {farthest:.6g} is inside")
            if limit is not None:
                right = function(np.array([limit]))
                side = 1 if right > each.value else -1
                is_off = not abs(_end(each, side) - right) < SAME * abs(right - each.value)
                self.judge(name, each, side, is_off and f"is not the area's limit, {right:.6g}")

        lowest = min(delta for delta, _ in refits.points)
        if lowest < -SLACK:
            self.outcome.faults[:] = [each for each in self.outcome.faults if each[0] != "end"]
            self.outcome.ends = dict.fromkeys(self.outcome.ends, "about a higher minimum")
            self.fault("minimum", f"a refit is lower by {-lowest:.3g}")

    def _check_parts(self, name, estimate, k, refits):
        parts = getattr(estimate, "parts", ())
        if "separate parts" in estimate.note and len(parts) < 2:
            self.fault("parts", f"{name} is said to have separate parts, but lists none")
        for (_, low), (high, _) in pairwise(parts):
            middle = (low + high) / 2
            if refits.held(k, middle) < LEVEL - SLACK:
                self.fault("parts", f"{name} has no gap at {middle:.6g}")


def _end(estimate, side):
    return getattr(estimate, SIDES[side])


def _is_open_by_its_area(estimate, side):
    return np.isnan(_end(estimate, side)) and f"no {SIDES[side]} end" in estimate.note


class _Session(_Trial):
    def analyse(self):
        self.case = case = cases.draw(self.rng)
        self.execute(*case.lines)
        has_places = any(name.endswith(cases.ENERGIES) for name in case.ranges)
        seeks_all = has_places and self.rng.random() < 0.5 and HAS_SEARCH
        self.options = command.options_of(case)
        if seeks_all and self.options:
            self.options.append("--search=all")
        # In the order of the command's files. Sherpa's own would put 10 before 3.
        arguments = [*map(repr, case.ids), *["search='all'"] * seeks_all]
        self.fitted = self.ask(f"cg.best_fit({', '.join(arguments)})")
        self.compare("statistic", "statval", self.fitted.statval, ui.calc_stat(), 1e-6)
        self.found = self.ask("cg.intervals()")
        self.outcome.numbers["statistic"] = float(ui.calc_stat())
        gain = self.fitted.statval - ui.calc_stat()
        if gain > 1 and (seeks_all or not has_places):
            self.fault("search", f"best_fit missed a minimum that is lower by {gain:.3g}")
        self.least = ui.calc_stat()
        self.free = [ui.get_par(name) for name in self.found]
        self.best = np.array([each.val for each in self.free])
        has_interval = self.rng.random() < (0.5 if self.best.size <= FEW_PARAMETERS else 0.1)
        percent = 90 if has_interval else None
        low, high = case.band
        self.flux = self.ask(f"cg.flux({low}, {high}, percent={percent})")
        self.compare_flux = self._flux(), self.flux.value
        self.move(self.best)
        for name, each in (*self.found.items(), ("flux", self.flux)):
            self.record(name, each)
        is_measured = all(each.error < MEASURED * abs(each.value) for each in self.found.values())
        self.outcome.is_ordinary = bool(is_measured and cg.goodness().pvalue > 0.05)

    def check(self):
        theirs, ours = self.compare_flux
        self.compare("flux", "the flux", ours, theirs, 1e-4 * abs(theirs))
        if HAS_SEARCH:
            for check in quoted.CHECKS:
                check(self)
        self._check_likelihood()
        fit = ui._session._get_fit(None)[1]

        def residuals(values):
            try:
                fit.model.thawedpars = values
                return fit.stat.calc_stat(fit.data, fit.model)[1]
            except ParameterErr:  # a linked parameter is outside its limits
                return np.full(self.fitted.numpoints, np.nan)

        lower, upper = np.transpose([(each.min, each.max) for each in self.free])
        refits = Refits(residuals, self.best, lower, upper, self._twins(residuals))
        counts = sum(
            data.apply_filter(data.counts).sum() for data in map(ui.get_data, self.case.ids)
        )
        starts = [self._random_start(counts) for _ in range(STARTS)]
        functions = {"flux": (self.flux, self._flux)} if self.flux.percent else {}
        self.check_ends(self.found, refits, starts, counts, functions)
        self.move(self.best)
        if not any(kind == "minimum" for kind, _ in self.outcome.faults):
            self._check_command()
            if self.rng.random() < (0.7 if self.best.size <= FEW_PARAMETERS else 0.2):
                self._check_spelling(refits.least)

    def move(self, values):
        for each, value in zip(self.free, values, strict=True):
            each.val = np.clip(value, each.min, each.max)

    def _flux(self, values=None):
        if values is not None:
            self.move(values)
        return ui.calc_energy_flux(*self.case.band, id=self.case.ids[0])

    def _random_start(self, counts):
        self.move(self.best)
        for each in self.free:
            if each.fullname in self.case.ranges:
                value = cases.between(self.rng, *self.case.ranges[each.fullname])
                each.val = np.clip(value, each.min, each.max)
        with contextlib.suppress(ParameterErr):
            steps.share_counts(max(counts, 1) / len(self.case.ids), self.case.ids[0])
        return np.array([each.val for each in self.free])

    def _twins(self, residuals):
        names, twins = list(self.found), []
        for pair in combinations(self.case.terms, 2):
            sides = [[*each.values, each.amplitude] for each in pair]
            first, second = ([names.index(n) for n in side if n in names] for side in sides)
            if pair[0].kind == pair[1].kind and len(first) == len(second) > 1:
                point = self._random_start(100)
                swapped = point.copy()
                swapped[first + second] = np.clip(point, *self._limits())[second + first]
                if np.allclose(residuals(point), residuals(swapped)):
                    twins.append((first, second))
        return twins

    def _limits(self):
        return np.transpose([(each.min, each.max) for each in self.free])

    def _check_likelihood(self):
        """It is Sherpa's statistic at the fit and away from it, and finite inside its bounds."""
        try:
            function = self.ask("cg.log_likelihood()")
        except ValueError as error:
            if not (names_its_cause(error) and "echo" in [each.kind for each in self.case.terms]):
                raise
            return
        model = ui._session._get_fit(None)[1].model
        for spread in (0, 0.1, 1):
            point = function.values * np.exp(spread * self.rng.normal(size=function.values.size))
            point = np.clip(point, *np.clip(function.bounds, -1e38, 1e38).T)
            ours = -2 * function(point)
            with contextlib.suppress(ParameterErr):
                model.thawedpars = point
                theirs = ui.calc_stat()
                self.compare("statistic", "the likelihood", ours, theirs, 1e-6 * (1 + abs(theirs)))
            if not np.isfinite(ours):
                self.fault("statistic", f"the likelihood is not finite inside its bounds: {point}")
            model.thawedpars = function.values

    def _check_spelling(self, least):
        free = list(self.found)
        spellings = [each for make in SPELLINGS if (each := make(self.case, free))]
        spelling = spellings[self.rng.integers(len(spellings))]
        starts = [f"ui.set_par({n!r}, {float(v)!r})" for n, v in zip(free, self.best, strict=True)]
        self.execute(*starts, *spelling.lines)
        self._check_likelihood()
        self.ask("cg.best_fit(search='none')" if self.rng.random() < 0.3 else "cg.best_fit()")
        again = self.ask(f"cg.intervals({spelling.arguments})")
        self._compare_spellings(least, ui.calc_stat(), again, spelling.names)

    def _check_command(self):
        """From the same start it has the same best fit; and, of a small model, the same ends."""
        if self.options is None:
            return
        has_intervals = self.best.size <= FEW_PARAMETERS and self.rng.random() < 0.2
        options = [*self.options, "--confidence=90" if has_intervals else "--components"]
        if not has_intervals:
            options.append("--bands={0}:{1},{1}:{2}".format(*quoted.two_bands(self.case)))
        self.outcome.script.append(f"# chigamma fit FILES {' '.join(options)}")
        by_table = self.rng.random() < 0.3
        with_figures = self.best.size <= FEW_PARAMETERS and self.rng.random() < 0.1
        record = command.fit(self.case, options, by_table, with_figures)
        self.outcome.has_command = True
        if "error" in record:
            if self.fitted.succeeded:
                self.fault("command", f"it fails: {record['error']}")
            return
        if with_figures and len(record["figures"]) < 2:
            self.fault("command", f"its figures are {record['figures']}: {record['warnings']}")
        by_name = {each["name"].replace("scale", "k"): each for each in record["parameters"]}
        if has_intervals:
            again = {}
            for name, each in by_name.items():
                ends = {key: np.nan if each[key] is None else each[key] for key in SIDES.values()}
                again[name] = type(self.flux)(note=each["note"] or "", **ends)
            self._compare_spellings(ui.calc_stat(), record["statval"], again, {})
            return
        self.compare("command", "its statistic", record["statval"], self.fitted.statval, 0.01)
        quoted.check_record(self, record)
        errors = np.sqrt(np.diag(self.fitted.covar))
        for name, value, error in zip(
            self.fitted.parnames, self.fitted.parvals, errors, strict=True
        ):
            if np.isfinite(error):
                self.compare("command", f"its {name}", by_name[name]["value"], value, 0.1 * error)

    def _compare_spellings(self, least, statistic, again, names):
        if abs(statistic - least) > SLACK:
            kind = "minimum" if statistic < least else "statistic"
            self.fault(kind, f"spelt in another way, the fit moves by {statistic - least:.3g}")
            return
        for name, first in self.found.items():
            other, factor, offset = names.get(name, (name, 1, 0))
            second = again[other]
            if "failed" in second.note:
                continue
            for side in SIDES:
                end = _end(first, side)
                respelt = (_end(second, side * np.sign(factor)) - offset) / factor
                room = SAME * max(abs(end - first.value), abs(respelt - first.value))
                is_same = abs(respelt - end) <= room or np.isnan([end, respelt]).all()
                wrong = not is_same and f"is {respelt:.6g} when spelt in another way"
                self.judge(name, first, side, wrong)


class _Curve(_Trial):
    def analyse(self):
        self.execute(*curves.draw(self.rng))
        self.first = self.names["fitted"].parameters.copy()
        self.found = self.ask("fitter.intervals()")
        for name, each in self.found.items():
            self.record(name, each)
        self.best = np.array([each.value for each in self.found.values()])
        self.outcome.numbers["statistic"] = float(np.square(self._residuals(self.best)).sum())

    def _residuals(self, values):
        """Those of cstat, with the package's price for a model below 0."""
        counts, model = (
            self.names["counts"],
            self.names["fitted"].evaluate(self.names["x"], *values),
        )
        terms = 2 * (special.kl_div(counts, np.maximum(model, 1e-25)) - np.minimum(model, 0))
        return np.sign(model - counts) * np.sqrt(terms)

    def check(self):
        fitted, fitter = self.names["fitted"], self.names["fitter"]
        table = self.outcome.numbers["statistic"]
        model = np.square(self._residuals(fitted.parameters)).sum()
        self.compare("statistic", "the table's statistic", table, model, 0.02)
        if (fitted(self.names["x"]) >= 0).all():
            self.compare("statistic", "goodness", fitter.goodness().statval, table, 0.02)
        limits = np.array([fitted.bounds[name] for name in self.found], dtype=float)
        lower, upper = np.where(np.isnan(limits), [-np.inf, np.inf], limits).T
        twins = []
        if self.best.size == 7:  # two peaks, told apart by their place or else by their width
            means, widths = self.first[[1, 4]], self.first[[2, 5]]
            by_place = np.ptp(means) > np.ptp(widths)
            twins.append(([1, 2, 0], [4, 5, 3]) if by_place else ([2, 1, 0], [5, 4, 3]))
        refits = Refits(self._residuals, self.best, lower, upper, twins)
        starts = self.best * np.exp(0.2 * self.rng.normal(size=(STARTS, self.best.size)))
        self.check_ends(self.found, refits, starts, self.names["counts"].sum(), {})
