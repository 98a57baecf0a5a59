"""What the paper says of its experiment, checked against our run."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..core.types import FloatArray
from .design import EDGES, FAINTEST, SLOPE, TABLES, TOTALS, robust
from .results import Results
from .verdicts import (
    AGREES,
    DIFFERS,
    FEWEST_SPECTRA,
    NO_VERDICT,
    SIGMAS,
    UNDECIDED,
    Claim,
    about,
    at_most,
    bootstrap,
    equal,
)

LABELS = {
    "neyman": "Neyman",
    "pearson": "Pearson",
    "pearson_reweighted": "Pearson, reweighted",
    "gamma": "χ²_γ",
    "lambda": "χ²_λ",
    "cash": "Cash",
}

# The fewest counts from which the paper finds each statistic good to 5%.
_THRESHOLDS = {
    1: {"gamma": 50, "pearson": 250, "neyman": 750},
    2: {"gamma": 25, "pearson": 100, "neyman": 500},
    3: {"gamma": 25, "pearson": 250, "neyman": 750},
    4: {"gamma": 25, "pearson": 25, "neyman": 750},
}
_BEST = {1: "gamma", 2: "gamma", 3: "gamma", 4: "pearson"}
_OURS = "pearson_reweighted"
_PRINTED = 0.05  # per cent: half the last digit of the paper's tables

_PERCENTILES = (15.87, 84.13)


def _half_range(rows: FloatArray) -> float:
    return float(np.ptp(np.percentile(rows[:, 0], _PERCENTILES)) / 2)


# The error analysis: each measure, and the paper's figures at 100, 50 and 25 counts.
_ERROR_ANALYSIS: list[tuple[str, Callable[[FloatArray], float], tuple[str, ...]]] = [
    ("median slope", lambda r: float(np.median(r[:, 0])), ("1.989", "2.009", "2.071")),
    ("median error", lambda r: float(np.nanmedian(r[:, 2])), ("0.194", "0.301", "0.484")),
    (
        "15.87th percentile",
        lambda r: float(np.percentile(r[:, 0], _PERCENTILES[0])),
        ("1.789", "1.732", "1.692"),
    ),
    (
        "84.13th percentile",
        lambda r: float(np.percentile(r[:, 0], _PERCENTILES[1])),
        ("2.211", "2.334", "2.570"),
    ),
    ("half their distance", _half_range, ("0.211", "0.301", "0.439")),
    (
        "its excess over the median error, %",
        lambda r: float(100 * (_half_range(r) / np.nanmedian(r[:, 2]) - 1)),
        ("8.8", "0.0", "-9.3"),
    ),
]


def experiment_claims(results: Results) -> dict[str, list[Claim]]:
    """The claims that the run's tables can test, by topic."""
    topics = {
        "Bias": _bias(results),
        "The fewest counts for 5% accuracy": _thresholds(results),
        "Methods and statistics compared": _comparisons(results),
        "Error analysis (χ²_γ, Table 4)": _error_analysis(results),
    }
    found = {topic: list(claims) for topic, claims in topics.items()}
    if results.settings.spectra < FEWEST_SPECTRA:
        for claims in found.values():
            claims[:] = (
                c if c.verdict == NO_VERDICT else c._replace(verdict=UNDECIDED) for c in claims
            )
    ours = [each._replace(verdict=NO_VERDICT) for each in _reweighted(results)]
    found["Our reweighted Pearson fit, beside what the paper says of Pearson's χ²"] = ours
    return {topic: claims for topic, claims in found.items() if claims}


def _misses(
    results: Results, table: int, statistic: str, name: str
) -> tuple[FloatArray, FloatArray]:
    """The bias of the slope or the total at each total, and its Monte Carlo error, in %."""
    good = results.settings.spectra - results.column(table, statistic, "failed")
    error = results.column(table, statistic, f"{name}_sd") / np.sqrt(np.maximum(good, 1))
    return 100 * (results.column(table, statistic, f"{name}_ratio") - 1), 100 * error


def _worst(results: Results, table: int, statistic: str) -> tuple[FloatArray, FloatArray]:
    """At each total, the larger |bias| of the free parameters, and its error."""
    names = ("slope", "total")[: TABLES[table].free]
    bias, error = np.stack([_misses(results, table, statistic, name) for name in names], axis=1)
    larger = np.abs(bias).argmax(axis=0), np.arange(len(TOTALS))
    return np.abs(bias)[larger], error[larger]


def _mean_miss(results: Results, table: int, statistic: str) -> tuple[float, float]:
    miss, error = _worst(results, table, statistic)
    return float(miss.mean()), float(np.linalg.norm(error) / error.size)


def _bias(results: Results) -> Iterator[Claim]:
    if results.has(1):
        ratios = results.good(1, "neyman", TOTALS[-1])[:, 0] / SLOPE
        for i, (name, paper) in enumerate((("mean", "1.002"), ("deviation", "0.011"))):
            found = bootstrap(lambda values, i=i: robust(values)[i], ratios)  # type: ignore[misc]
            text = f"Table 1, Neyman, 10,000 counts, 1.002(11): robust {name} of the slope ratio"
            yield equal(text, paper, *found, results.settings.spectra, scale=0.011)
        for name, word, sign in (("neyman", "low", 1), ("pearson", "high", -1)):
            bias, error = _misses(results, 1, name, "total")
            measure = "mean bias negated" if sign < 0 else "mean bias"
            text = f"Table 1: {LABELS[name]} totals are {word}; {measure}, %"
            yield at_most(
                text, "below 0", sign * bias.mean(), 0, np.linalg.norm(error) / error.size
            )
    for table in filter(results.has, (1, 2)):
        bias, error = _misses(results, table, "neyman", "total")
        bright = np.array(TOTALS) >= 250
        miss = np.abs(bias + 100 * (EDGES.size - 1) / np.array(TOTALS))[bright]
        text = f"Table {table}: Neyman totals follow (N − 15)/N from 250 counts; largest miss, %"
        yield about(text, "“well modeled”", miss.max(), error[bright][miss.argmax()])
    for table in filter(results.has, (1, 2, 3, 4)):
        bias, error = _misses(results, table, "gamma", "slope")
        text = f"Table {table}: mean slope error of χ²_γ at 25 counts, %"
        yield at_most(text, "≲ 3", abs(bias[0]), 3.0, error[0])
    if results.has(2):
        bias, error = _misses(results, 2, "gamma", "total")
        text = "Table 2: error in the total of χ²_γ at 25 counts, %"
        yield at_most(text, "5", abs(bias[0]), 5.0, error[0])
        yield _totals_are_the_counts(results, "pearson")


def _totals_are_the_counts(results: Results, name: str) -> Claim:
    miss = [results.fits[2, name, n][:, 1] / results.observed[n] - 1 for n in TOTALS]
    share = float(np.mean(np.abs(miss) > 1e-3))
    text = f"Table 2, {LABELS[name]}: fits whose total is over 0.1% from Σn, %"
    return at_most(
        text, "none", 100 * share, 0.0, 100 * np.sqrt(share * (1 - share) / np.size(miss))
    )


def _reweighted(results: Results) -> Iterator[Claim]:
    if results.has(2):
        yield _totals_are_the_counts(results, _OURS)
    for table in filter(results.has, (2, 4)):
        yield _fewest_counts(results, table, _OURS, _THRESHOLDS[table]["pearson"])
        text = f"Table {table}: it is better than χ²_γ"
        yield _better(results, text, (table, _OURS), (table, "gamma"))._replace(
            paper="below 0" if _BEST[table] == "pearson" else "above 0"
        )


def _threshold(miss: FloatArray) -> float:
    """The smallest total from which all are within 5%."""
    beyond = np.flatnonzero(~(miss <= 5))
    return (*TOTALS, np.inf)[beyond[-1] + 1 if beyond.size else 0]


def _thresholds(results: Results) -> Iterator[Claim]:
    for table in filter(results.has, _THRESHOLDS):
        for name, paper in _THRESHOLDS[table].items():
            yield _fewest_counts(results, table, name, paper)


def _fewest_counts(results: Results, table: int, name: str, paper: int) -> Claim:
    miss, error = _worst(results, table, name)
    ours, low, high = (_threshold(miss + k * SIGMAS * error) for k in (0, -1, 1))
    verdict = AGREES if low == paper == high else UNDECIDED if low <= paper <= high else DIFFERS
    spread = "none" if low == high else f"{low:g} to {high:g}"
    return Claim(f"Table {table}, {LABELS[name]}", f"≳ {paper}", f"{ours:g}", spread, verdict)


def _better(results: Results, text: str, first: tuple[int, str], second: tuple[int, str]) -> Claim:
    (a, a_error), (b, b_error) = _mean_miss(results, *first), _mean_miss(results, *second)
    text += ": difference in mean |bias|, %"
    return at_most(text, "below 0", a - b, 0.0, float(np.hypot(a_error, b_error)))


def _comparisons(results: Results) -> Iterator[Claim]:
    better = partial(_better, results)

    def same(text: str, paper: str, first: tuple[int, str], second: tuple[int, str]) -> Claim:
        ratios = [results.column(*each, "slope_ratio") for each in (first, second)]
        miss = 100 * float(np.abs(ratios[0] - ratios[1]).max())  # of the same spectra
        text, quoted = f"{text}: largest difference in slope, %", f"“{paper}”"
        return (
            about(text, quoted, miss)
            if "nearly" in paper
            else at_most(text, quoted, miss, _PRINTED)
        )

    for table in filter(results.has, _BEST):
        best = _BEST[table]
        rivals = [name for name in TABLES[table].statistics if name not in (best, _OURS)]
        rival = min(rivals, key=lambda name: _mean_miss(results, table, name)[0])
        text = f"Table {table}: {LABELS[best]} is best, ahead of {LABELS[rival]}"
        yield better(text, (table, best), (table, rival))
    for pair, names in (((1, 2), "gamma neyman"), ((3, 4), "gamma neyman"), ((5, 6), "lambda")):
        for name in names.split() if results.has(*pair) else ():
            text = f"Tables {pair[0]} and {pair[1]}: both methods agree for {LABELS[name]}"
            yield same(text, "nearly identical", (pair[0], name), (pair[1], name))
    if results.has(1, 2):
        text = "Tables 1 and 2: Levenberg-Marquardt improves on Powell for Pearson"
        claim = same(text, "improved significantly", (2, "pearson"), (1, "pearson"))
        if claim.verdict == AGREES:  # that the two are the same, which leaves no room for it
            yield claim._replace(verdict=DIFFERS)
        else:
            yield better(text, (2, "pearson"), (1, "pearson"))
    if results.has(1, 3):
        for name in ("gamma", "neyman"):
            text = f"Tables 1 and 3: fixing the total helps {LABELS[name]}"
            yield better(text, (3, name), (1, name))
        text = "Tables 1 and 3: fixing the total does not help Pearson"
        yield same(text, "no improvement", (1, "pearson"), (3, "pearson"))
    if results.has(5):
        yield same("Table 5: χ²_λ and Cash", "identical", (5, "lambda"), (5, "cash"))
    if results.has(4, 6):
        yield better(
            "Tables 4 and 6: χ²_λ is slightly better than χ²_γ", (6, "lambda"), (4, "gamma")
        )


def _error_analysis(results: Results) -> Iterator[Claim]:
    for i, total in enumerate(FAINTEST if results.has(4) else ()):
        for name, measure, paper in _ERROR_ANALYSIS:
            found = bootstrap(measure, results.good(4, "gamma", total))
            text, scale = f"{total} counts: {name}", 100.0 if name.endswith("%") else None
            yield equal(text, paper[i], *found, results.settings.spectra, scale)
