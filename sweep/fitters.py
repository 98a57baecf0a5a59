"""Analyse a fit in astropy, and check what it gives."""

from itertools import combinations

import numpy as np
from matplotlib import pyplot
from scipy import special

from harness import curves
from harness.references import Reference
from sweep import plans, samples
from sweep.refits import SLACK, Refits
from sweep.trials import FEW_PARAMETERS, STARTS, Trial, names_its_cause


class FitterTrial(Trial):
    def set_up(self):
        self.outcome.framework = "astropy"
        self.curve = curves.draw(self.rng)
        self.is_near = self.rng.random() < 0.4
        if self.is_near:
            curves.start_at_the_truth(self.curve)
        self.execute(*self.curve.script())

    def analyse(self):
        self.execute(f"fitted = {self.curve.call()}")
        fitter = self.names["fitter"]
        if not self.is_near:  # from a good start, users go straight to the intervals
            self.execute("fitted = cg.best_fit(fitter)")
        before = fitter.fit_info.statval
        self.found = self.ask("fitter.intervals()")
        if not self.is_near and before - fitter.fit_info.statval > 1:
            gain = before - fitter.fit_info.statval
            self.fault("search", f"best_fit missed a minimum that is lower by {gain:.3g}")
        for name, each in self.found.items():
            self.record(name, each)
        self.outcome.numbers["statistic"] = float(fitter.fit_info.statval)
        self.note_whether_ordinary(fitter.goodness)

    def check(self):
        fitter = self.names["fitter"]
        self.own = self._values_of_the_model()
        # A shape that has no value keeps the model's.
        values = np.array([each.value for each in self.found.values()])
        self.best = np.where(np.isnan(values), self.own, values)
        self.reference = reference = Reference(self.curve, self.names)
        if all((each >= 0).all() for each in self.reference.models(self.own)):
            theirs = self.reference.statistic(self.own)
            self.compare("statistic", "statval", fitter.fit_info.statval, theirs, 0.02)
            self.compare("statistic", "goodness", fitter.goodness().statval, theirs, 0.02)
        for check in (self._predicted, self._likelihood, self._chain, self._figures):
            check()
        plans.of_a_fitter(self)
        samples.of_a_fitter(self)
        self._significance()  # last, since it may move the fit

        refits = Refits(reference.residuals, self.best, *reference.limits(), self._twins())
        starts = self.best * np.exp(0.2 * self.rng.normal(size=(STARTS - 1, self.best.size)))
        counts = sum(each.sum() for each in self.names["counts"])
        self.check_ends(self.found, refits, [reference.truth, *starts], counts, {})
        if not self.has("minimum"):
            self.check_one_alone("fitter.intervals({})")
            self._check_twin(refits.least)

    def _values_of_the_model(self):
        fitted, values = self.names["fitted"], {}
        for k, model in enumerate(fitted if self.curve.data_sets > 1 else [fitted]):
            for name, *_ in self.curve.free():
                values[self.curve.name_in(name, k)] = getattr(model, name).value
        return np.array([values[name] for name in self.found])

    def _twins(self):
        """Two terms of one kind are told apart by the shape in which they differ more.

        The choice is a convention, so a shape whose order all the witnesses keep goes first.
        """
        names, twins = list(self.found), []
        witnesses = [x for pair in getattr(self.found, "_witnesses", {}).values() for x in pair]
        for pair in combinations(enumerate(self.curve.fitted), 2):
            if pair[0][1].kind != pair[1][1].kind:
                continue
            keys = [own for own in pair[0][1].truth if f"{own}_{pair[1][0]}" not in self.curve.ties]
            sides = [[names.index(f"{own}_{k}") for own in keys] for k, _ in pair]
            order = self.best[sides[0]] - self.best[sides[1]]
            apart = np.abs(order)
            for each in witnesses:
                apart[(each[sides[0]] - each[sides[1]]) * order < 0] = 0
            apart[keys.index("amplitude")] = -1
            twins.append(tuple([side[i] for i in np.argsort(-apart)] for side in sides))
        return twins

    def _predicted(self):
        ours = self.ask("fitter.predicted()")
        sky = self.curve.level * (self.curve.background == "sky")
        theirs = np.array(self.reference.models(self.own)) + sky
        miss = np.abs(np.reshape(ours, theirs.shape) - theirs).max()
        self.compare("statistic", "the miss of predicted()", miss, 0, 1e-5 * (1 + theirs.max()))

    def _likelihood(self):
        function = self.ask("cg.log_likelihood(fitter)")
        for spread in (0, 0.01):
            point = self.best * np.exp(spread * self.rng.normal(size=self.best.size))
            point = np.clip(point, *function.bounds.T)
            theirs = self.reference.statistic(point)
            ours = -2 * function(point)
            self.compare("statistic", "the likelihood", ours, theirs, 1e-4 * (1 + theirs))

    def _chain(self):
        if self.rng.random() < 0.2:
            try:
                statistics, _, points = self.ask("cg.draws(fitter, niter=30, rng=0)")
            except ValueError as error:
                if not names_its_cause(error):
                    raise
                return
            theirs = self.reference.statistic(points[:, -1])
            self.compare("statistic", "the last draw", statistics[-1], theirs, 1e-4 * (1 + theirs))

    def _figures(self):
        """Now and then: they are drawn, and move nothing."""
        if self.rng.random() < 0.2:
            percent = 68 if self.outcome.is_ordinary and self.curve.family != "image" else None
            pyplot.close(self.ask(f"cg.plot_residuals(fitter, percent={percent})"))
            self.ask("cg.latex_table(cg.summary(fitter, percent=None))")
        if 1 < self.best.size <= FEW_PARAMETERS and self.rng.random() < 0.1:
            pyplot.close(self.ask("cg.plot_region({!r}, {!r}, fitter)".format(*self.found)))
        moved = np.abs(self._values_of_the_model() - self.own).max()
        self.compare("statistic", "the move by the figures", moved, 0, 0)

    def _significance(self):
        """Now and then, a test of a lone peak. Without it the rest is a constant."""
        curve = self.curve
        is_plain = curve.data_sets == 1 and curve.background is None and len(curve.fitted) == 2
        is_on_a_constant = curve.fitted[-1].kind.startswith("Const")
        has_a_peak = curve.family in ("peaks", "light curve", "image")
        if not (is_plain and is_on_a_constant and has_a_peak and self.rng.random() < 0.5):
            return
        test = self.ask("cg.significance('amplitude_0', fitter, simulations=3)")
        (counts,) = self.names["counts"]
        (shape,) = self.reference.models(self.best * (np.arange(self.best.size) > 0))
        without = 2 * special.kl_div(counts, shape * counts.sum() / shape.sum()).sum()
        gain = without - self.names["fitter"].fit_info.statval
        if test.delta > gain + SLACK:
            self.fault("statistic", f"Δ = {test.delta:.3g}, but the peak gains {gain:.3g}")

    def _check_twin(self, least):
        """The same problem in Sherpa has the same minimum and the same ends."""
        lines = self.curve.in_sherpa()
        if lines is None:
            return
        self.execute(*lines)
        self.outcome.has_twin = True
        self.ask("cg.best_fit(twin, search='all')")
        names, functions = {}, []
        for name, (other, factor) in self.curve.names_in_sherpa().items():
            names[name] = (other, factor, 0) if factor else (name, 1, 0)
            if not factor:
                functions.append(f"{name!r}: lambda: 1 / {other}.val")
        again = self.ask(f"cg.intervals(twin, of={{{', '.join(functions)}}})")
        statistic = self.names["twin"].calc_stat()
        if statistic > least + SLACK:
            self.fault("minimum", f"Sherpa's is higher by {statistic - least:.3g}")
        elif not self._twins():  # which two searches may number differently
            self.compare_spellings(least, statistic, again, names)
