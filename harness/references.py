"""The statistic of a generated curve, worked out without the package's analysis."""

import numpy as np
from scipy import optimize, special
from sherpa.astro.data import DataPHA
from sherpa.models import TableModel

import sherpa_chigamma as cg


class Reference:
    """`script` holds the variables that the curve's script has left.

    Values are in the order of `names`, which is that of the package's results.
    """

    def __init__(self, curve, script):
        self.curve, self.script = curve, script
        self._free = {}
        for k in range(curve.data_sets):
            for name, term, _, own in curve.free():
                self._free[curve.name_in(name, k)] = term, own
        self.names = list(self._free)
        self.truth = np.array([term.truth[own] for term, own in self._free.values()])
        self._spectra = self._as_spectra()
        self._stat, self._table = cg.Chi2Lambda(), TableModel()

    def limits(self):
        """The lower bounds, and the upper ones."""
        limits = []
        for term, own in self._free.values():
            least = None
            if own in ("stddev", "x_stddev", "fwhm"):  # a negative one gives the same model
                least = 1e-38
            elif own == "amplitude" and len(self.curve.fitted) == 1:
                least = 0
            limits.append(term.bounds.get(own, (least, None)))
        limits = np.array(limits, dtype=float)
        return np.where(np.isnan(limits), [-np.inf, np.inf], limits).T

    def models(self, values):
        """Each data set's source counts, by the curve's own formulas."""
        axes = [self.script[each] for each in self.curve.coordinates.split(", ")]
        by_name = dict(zip(self.names, values, strict=True))
        return [
            self.curve.expected(by_name, axes, k) * options.get("exposure", 1)
            for k, options in enumerate(self.script["options"])
        ]

    def _kept(self, k):
        exposure = self.script["options"][k].get("exposure", 1)
        return np.broadcast_to(exposure > 0, self.script["counts"][k].shape)

    def _as_spectra(self):
        """No formula is simple enough for a counted background, so Sherpa sums that statistic."""
        if self.curve.background != "counted":
            return []
        spectra = []
        for k, options in enumerate(self.script["options"]):
            on, off = self.script["counts"][k][self._kept(k)], options["background"][self._kept(k)]
            channels = np.arange(1, on.size + 1)
            spectra.append(DataPHA("on", channels, on, exposure=1, backscal=options["scale"]))
            spectra[-1].set_background(DataPHA("off", channels, off, exposure=1, backscal=1))
            spectra[-1].subtract()
        return spectra

    def residuals(self, values):
        """Those of cstat, with the package's price for a model below 0. A sky is part of it."""
        residuals = []
        for k, model in enumerate(self.models(values)):
            counts, model = (each[self._kept(k)] for each in (self.script["counts"][k], model))
            if self._spectra:
                self._table.load(None, model)
                residuals.append(self._stat.calc_stat(self._spectra[k], self._table)[1])
                continue
            least = -self.curve.level if self.curve.background == "sky" else 0
            mean = np.maximum(np.maximum(model, least) + self.curve.level, 1e-25)
            depth = np.maximum(least - model, 0)
            terms = 2 * special.kl_div(counts, mean) + 2 * depth + (1e4 * depth) ** 2
            residuals.append(np.sign(mean - counts) * np.sqrt(np.abs(terms)))
        return np.concatenate(residuals)

    def statistic(self, values):
        return float(np.square(self.residuals(values)).sum())

    @np.errstate(all="ignore")
    def lowest(self, rng, starts):
        """The least statistic of SciPy's fits from the truth, and from starts around it."""
        limits, sizes = self.limits(), np.abs(self.truth)
        found = [np.inf]
        for spread in [0, *[0.2] * starts]:
            start = np.clip(self.truth * np.exp(spread * rng.normal(size=sizes.size)), *limits)
            if np.isfinite(self.statistic(start)):
                fit = optimize.least_squares(self.residuals, start, bounds=limits, x_scale=sizes)
                found.append(2 * fit.cost)
        return min(found)
