"""What the paper says of the weighted means and the reduced χ², checked."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..core import theory
from ..core.types import FloatArray
from .deviates import MUS, Deviates
from .verdicts import Claim, at_most


def _from(mu: float) -> FloatArray:
    return np.geomspace(mu, 1000, 400)


def theory_claims(deviates: Deviates) -> Iterator[Claim]:
    """The claims of the paper's first three sections. Exact sums have no Monte Carlo error."""
    loss = _from(3) - theory.mean_limit(_from(3), "neyman")
    yield at_most(
        "The Neyman mean is low by about 1 for μ above 3: largest |loss − 1|",
        "about 0 (under 0.25)",
        np.abs(loss - 1).max(),
        0.25,
    )
    yield at_most(
        "That loss is deepest near μ = 6: distance of the dip from 6",
        "about 0 (under 1)",
        abs(_from(3)[loss.argmax()] - 6),
        1.0,
    )
    yield at_most(
        "The Neyman mean is low for all μ from 0.5: largest mean − μ",
        "below 0",
        (theory.mean_limit(_from(0.5), "neyman") - _from(0.5)).max(),
        0.0,
    )
    for start, paper, limit in ((13, "under 1", 1.0), (33, "0.1, rounded (under 0.15)", 0.15)):
        x = np.linspace(start, 500, 500)
        miss = 100 * np.abs(np.exp(x) / (x - 1) / special.expi(x) - 1).max()
        text = f"e^x/(x − 1) stands for Ei(x) from x = {start}: largest error, %"
        yield at_most(text, paper, miss, limit)
    miss = 100 * (theory.mean_limit(_from(5), "beta") / _from(5) - 1).max()
    yield at_most("The β mean holds from μ = 5: largest error, %", "at most 1", miss, 1.0)
    yield at_most(
        "The γ mean is the true mean at every μ: largest miss of the deviates, in σ",
        "0 (under 4)",
        (np.abs(deviates.means["gamma"] - MUS) / deviates.gamma_error).max(),
        4.0,
    )
    for name, label, start in (("gamma", "χ²_γ", 7), ("neyman", "Neyman χ²", 100)):
        miss = 100 * np.abs(theory.reduced_chi2(_from(start), name) - 1).max()
        text = f"The reduced {label} is 1 from μ = {start}: largest miss, %"
        yield at_most(text, "about 0 (under 1.5)", miss, 1.5)
    formula = theory.reduced_chi2_variance(deviates.means["pearson"], "pearson")
    miss = np.abs(deviates.variance["pearson"] - formula) / deviates.variance_error["pearson"]
    text = "The variance of Pearson's reduced χ² is 2 + 1/μ: largest miss of the deviates, in σ"
    yield at_most(text, "0 (under 4)", miss.max(), 4.0)
