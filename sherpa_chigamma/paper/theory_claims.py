"""What the paper says of the weighted means and the reduced χ², checked."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..core import theory
from ..core.types import FloatArray
from .deviates import MUS, Deviates
from .verdicts import SIGMAS, Claim, about, at_most

# Šidák's correction of SIGMAS, for the largest miss among all the values of μ.
_LARGEST_MISS = -special.ndtri((1 - (1 - 2 * special.ndtr(-SIGMAS)) ** (1 / MUS.size)) / 2)


def _from(mu: float) -> FloatArray:
    return np.geomspace(mu, 1000, 400)


def theory_claims(deviates: Deviates) -> Iterator[Claim]:
    """The claims of the paper's first three sections. Exact sums have no Monte Carlo error."""
    loss = _from(3) - theory.mean_limit(_from(3), "neyman")
    yield about("The Neyman mean's loss for μ above ∼3: the least", "∼1", loss.min())
    yield about("The Neyman mean's loss for μ above ∼3: the greatest", "∼1", loss.max())
    yield about("The μ at which that loss is greatest", "≈ 6", _from(3)[loss.argmax()])
    yield at_most(
        "The Neyman mean is low for all μ from 0.5: largest mean − μ",
        "below 0",
        (theory.mean_limit(_from(0.5), "neyman") - _from(0.5)).max(),
        0.0,
    )
    for start, paper, limit in ((13, "< 1", 1.0), (33, "≤ 0.1", 0.1)):
        x = np.linspace(start, 500, 500)
        miss = 100 * np.abs(np.exp(x) / (x - 1) / special.expi(x) - 1).max()
        text = f"e^x/(x − 1) stands for Ei(x) from x = {start}: largest error, %"
        yield at_most(text, paper, miss, limit)
    miss = 100 * (theory.mean_limit(_from(5), "beta") / _from(5) - 1).max()
    yield at_most("The β mean holds from μ = 5: largest error, %", "≲ 1", miss, 1.0)
    yield at_most(
        "The γ mean is the true mean at every μ: largest miss of the deviates, in σ",
        "equal",
        (np.abs(deviates.means["gamma"] - MUS) / deviates.gamma_error).max(),
        _LARGEST_MISS,
    )
    for name, label, start in (("gamma", "χ²_γ", 7), ("neyman", "Neyman χ²", 100)):
        values = np.asarray(theory.reduced_chi2(_from(start), name))
        text = f"The reduced {label} from μ = {start}: the farthest from 1"
        yield about(text, "∼1", values[np.abs(values - 1).argmax()])
    formula = theory.reduced_chi2_variance(deviates.means["pearson"], "pearson")
    miss = np.abs(deviates.variance["pearson"] - formula) / deviates.variance_error["pearson"]
    text = "The variance of Pearson's reduced χ² is 2 + 1/μ: largest miss of the deviates, in σ"
    yield at_most(text, "equal", miss.max(), _LARGEST_MISS)
