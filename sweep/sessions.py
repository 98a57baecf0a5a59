"""Analyse a Sherpa session, and check what it gives."""

import contextlib
import inspect
from itertools import combinations

import numpy as np
from sherpa.astro import ui
from sherpa.utils.err import ParameterErr

import sherpa_chigamma as cg
from harness import steps
from harness.curves import between
from sweep import cases, command, plans, quoted, samples
from sweep.refits import Refits
from sweep.spellings import SPELLINGS
from sweep.trials import FEW_PARAMETERS, SIDES, STARTS, Trial, names_its_cause

HAS_SEARCH = "search" in inspect.signature(cg.best_fit).parameters  # as all after 1.2.0 have


class SessionTrial(Trial):
    def set_up(self):
        self.case = cases.draw(self.rng)
        self.execute(*self.case.lines)

    def analyse(self):
        case = self.case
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
        self.note_whether_ordinary(cg.goodness)

    def check(self):
        theirs, ours = self.compare_flux
        self.compare("flux", "the flux", ours, theirs, 1e-4 * abs(theirs))
        for check in quoted.CHECKS:
            check(self)
        plans.of_a_session(self)
        samples.of_a_session(self)
        self._check_likelihood()
        fit = ui._session._get_fit(None)[1]

        def residuals(values):
            try:
                fit.model.thawedpars = values
                return fit.stat.calc_stat(fit.data, fit.model)[1]
            except ParameterErr:  # a linked parameter is outside its limits
                return np.full(self.fitted.numpoints, np.nan)

        self.twins = self._twins(residuals)
        refits = Refits(residuals, self.best, *self._limits(), self.twins)
        counts = sum(
            data.apply_filter(data.counts).sum() for data in map(ui.get_data, self.case.ids)
        )
        starts = [self._random_start(counts) for _ in range(STARTS)]
        functions = {"flux": (self.flux, self._flux)} if self.flux.percent else {}
        self.check_ends(self.found, refits, starts, counts, functions)
        self.move(self.best)
        if not self.has("minimum"):
            self.check_one_alone("cg.intervals({})")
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
                value = between(self.rng, *self.case.ranges[each.fullname])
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
                    twins.append(self._by_the_shape_in_order(first, second))
        return twins

    def _by_the_shape_in_order(self, first, second):
        """Twins of several shapes keep their order in one, which is put first. It may be any."""
        witnesses = getattr(self.found, "_witnesses", {}).values()
        points = np.array([self.best, *(point for pair in witnesses for point in pair)])
        differences = points[:, first[:-1]] - points[:, second[:-1]]
        place = np.argmin((differences * differences[0] < 0).sum(axis=0))
        return tuple(each[place:] + each[:place] for each in (first, second))

    def _limits(self):
        """The bounds. An energy that lies in the fitted band stays there."""
        data = ui.get_data(self.case.ids[0])
        fitted = np.isin(data.channel, data.get_noticed_channels())
        low, high = data.get_rmf().e_min[fitted].min(), data.get_rmf().e_max[fitted].max()
        limits = []
        for each, value in zip(self.free, self.best, strict=True):
            if each.name in cases.ENERGIES and low <= value <= high:
                limits.append((max(each.min, low), min(each.max, high)))
            else:
                limits.append((each.min, each.max))
        return np.transpose(limits)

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
        self.compare_spellings(least, ui.calc_stat(), self._in_order(again), spelling.names)

    def _in_order(self, again):
        """Two fits may number twins differently, as when those have one shape."""
        names, again = list(self.found), dict(again)
        for first, second in self.twins:
            both, swapped = ([names[k] for k in each] for each in (first + second, second + first))
            was_lower = self.best[first[0]] < self.best[second[0]]
            is_lower = self.free[first[0]].val < self.free[second[0]].val
            if set(both) <= set(again) and is_lower != was_lower:
                again |= dict(zip(both, [again[each] for each in swapped], strict=True))
        return again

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
                again[name] = cg.Estimate(**ends)
            self.compare_spellings(ui.calc_stat(), record["statval"], again, {})
            return
        self.compare("command", "its statistic", record["statval"], self.fitted.statval, 0.01)
        quoted.check_record(self, record)
        errors = np.sqrt(np.diag(self.fitted.covar))
        for name, value, error in zip(
            self.fitted.parnames, self.fitted.parvals, errors, strict=True
        ):
            if np.isfinite(error):
                self.compare("command", f"its {name}", by_name[name]["value"], value, 0.1 * error)
