"""Spectra whose models have several minima, and the lowest that SciPy finds."""

import numpy as np
from scipy import optimize
from sherpa.fit import Fit

import sherpa_chigamma as cg
from harness.files import coarse_table, model_folder
from sherpa_chigamma.jobs.expression import parse
from sherpa_chigamma.ogip.load import EXAMPLE
from sherpa_chigamma.sherpa.prediction import model_function, prepared
from sherpa_chigamma.sherpa.solution import terms_of

STARTS = 40

BAND = 0.5, 7

COLUMN, SLOPE, WARM = (0.03, 3), (1, 2.8), (0.1, 1.5)

#: The ranges of each model's true shapes, in order; and the second component's share of the counts.
MODELS = {
    "tbabs*(diskbb+po)": ([COLUMN, WARM, SLOPE], 0.5),
    "tbabs*(bbodyrad+po)": ([COLUMN, WARM, SLOPE], 0.5),
    "tbabs*(bremss+po)": ([COLUMN, WARM, SLOPE], 0.5),
    "tbabs*(bbodyrad+bbodyrad)": ([COLUMN, (0.1, 0.35), (0.7, 2)], 0.5),
    "tbabs*(po+gaussian)": ([COLUMN, SLOPE, (1, 6.5), (0.03, 0.15)], 0.07),
    "tbabs*bknpower": ([COLUMN, (1, 1.8), (1.2, 4), (2, 2.8)], 0),
    "tbabs*cutoffpl": ([COLUMN, SLOPE, (1.5, 8)], 0),
    "tbabs*xsedge*po": ([COLUMN, (0.7, 3), (0.6, 2), SLOPE], 0),
    "tbabs*gabs*bbodyrad": ([COLUMN, (0.8, 2), (0.05, 0.15), (0.15, 0.4), (0.4, 1.5)], 0),
    "tbabs*po+po": ([(3, 40), SLOPE, SLOPE], 0.3),
    "tbabs*mekal": ([COLUMN, (0.15, 8)], 0),
    "tbabs*(mekal+po)": ([COLUMN, WARM, SLOPE], 0.5),
    "tbabs*(TABLE+po)": ([COLUMN, WARM, SLOPE], 0.5),
}

#: The ranges of the random starts, by a parameter's name.
ENERGIES = "LineE", "BreakE", "edgeE"

ANYWHERE = dict.fromkeys(ENERGIES, BAND) | dict.fromkeys(("kT", "kt", "Tin"), (0.05, 10))

ANYWHERE |= dict.fromkeys(("PhoIndex", "PhoIndx1", "PhoIndx2"), (0.3, 5))

ANYWHERE |= {"nH": (0.01, 100), "Sigma": (0.02, 0.2), "Strength": (0.03, 1)}

ANYWHERE |= {"HighECut": (0.5, 50), "MaxTau": (0.2, 3)}


class Spectrum:
    """One simulated spectrum, with its model at the default values."""

    def __init__(self, case):
        text, counts, seed, number = case
        ranges, self.share = MODELS[text]
        self.rng = np.random.default_rng([seed, number, counts, list(MODELS).index(text)])
        cg.add_xspec_models(abund="angr", data=model_folder() if "mekal" in text else None)
        data = cg.read_spectrum(EXAMPLE, bkg="none")
        data.ungroup()
        data.notice(*BAND)
        source = parse(text.replace("TABLE", f"atable{{{coarse_table()}}}"))
        for each in (each for each in source.pars if each.name == "switch"):
            each.val = 0
        self.free = source.get_thawed_pars()
        self.is_norm = np.array([each.name == "norm" for each in self.free])
        self.fit = Fit(data, data.get_full_response()(source), cg.Chi2Lambda())
        defaults = source.thawedpars
        self.counts = counts
        self.truth = self.drawn(ranges, self.share, model_function(self.fit))
        source.thawedpars = self.truth
        data.counts = self.rng.poisson(data.eval_model(self.fit.model)).astype(float)
        source.thawedpars = defaults

    def drawn(self, ranges, share, predict):
        """Shapes from these ranges, and the normalisations that share the counts."""
        values = np.zeros(self.is_norm.size)
        values[~self.is_norm] = np.exp(self.rng.uniform(*np.log(ranges).T))
        values = np.maximum(values, [each.min for each in self.free])
        norms = np.flatnonzero(self.is_norm)
        units = [predict(values + np.eye(values.size)[k]).sum() for k in norms]
        values[norms] = self.counts * np.array([1 - share, share][: norms.size]) / units
        return values

    def reference(self):
        """The lowest statistic that SciPy reaches, with the normalisations in logarithms."""
        ranges = [ANYWHERE[each.name] for each in self.free if each.name != "norm"]
        lower, upper = np.transpose(
            [BAND if each.name in ENERGIES else (each.min, each.max) for each in self.free]
        )
        lower[self.is_norm], upper[self.is_norm] = -60, np.log(1e24)
        with prepared(self.fit), np.errstate(all="ignore"):
            predict, terms = model_function(self.fit), terms_of(self.fit)

            def residuals(x):
                values = np.where(self.is_norm, np.exp(x), x)
                return np.nan_to_num(terms.residuals(predict(values)), nan=1e6).clip(-1e6, 1e6)

            starts = [self.drawn(ranges, self.share, predict) for _ in range(STARTS)]
            ends = []
            for start in (self.truth, *starts):
                x = np.clip(np.where(self.is_norm, np.log(start), start), lower, upper)
                options = {"bounds": (lower, upper), "diff_step": 1e-4, "ftol": 1e-6}
                ends.append(optimize.least_squares(residuals, x, max_nfev=80, **options))
        return 2 * min(each.cost for each in ends)
