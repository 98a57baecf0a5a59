"""Tell the user that a fit has left their minimum, and how to keep it there."""

from collections.abc import Sequence

import numpy as np

from ..core.messages import Message
from ..core.warning import warn
from ..numerics.problem import Function, Parameters
from .errors import linear_covariance
from .goodness import goodness
from .solution import linearise
from .terms import Terms

_MOST_NAMED = 3
_RULED_OUT = 25.0  # of Δ
_POOR = 0.01  # p-value
_SHARE = 0.1  # of its size: a parameter that has no error has moved if it goes so far


def warn_of_a_lower_minimum(
    terms: Terms, predict: Function, before: Parameters, after: Parameters, moved: Sequence[int]
) -> None:
    """Name the parameters that `moved`, and the bounds that would shut the new minimum out."""
    gain = terms.statval(predict(before.values)) - terms.statval(predict(after.values))
    message = f"A minimum that is lower by {gain:.3g} turned up, and the fit has moved there"
    if not moved:
        warn(
            "was no minimum",
            f"{message}. It was not at a minimum before, so quote only the new values.",
            gain=gain,
        )
        return
    moves, bounds = [], []
    for k in moved:
        name, old, new = before.names[k], before.values[k], after.values[k]
        moves.append(f"{name} from {old:.4g} to {new:.4g}")
        between = 0.0 if old * new < 0 else (old + new) / 2
        side = "maximum" if new > old else "minimum"
        words = f"{name} a {side} of {between:.4g},"
        bounds.append(Message(words, kind="bound", name=name, side=side, value=between))
    advice = ["If that is unphysical, give", *bounds, "and fit again from the first values."]
    has_turned_negative = ((before.values > 0) & (after.values < 0))[list(moved)].any()
    if gain > _RULED_OUT * terms.unit and not has_turned_negative and _fits(terms, predict, after):
        advice = ["The data rule the first values out, so quote only the new ones."]
    warn("lower minimum", f"{message}: {', '.join(moves)}.", *advice, gain=gain)


@np.errstate(all="ignore")
def _fits(terms: Terms, predict: Function, at: Parameters) -> bool:
    """Whether the model describes the data, so that nothing is left where it was before."""
    solution = linearise(terms, predict, at)
    return solution.model.size > solution.basis.shape[1] and goodness(solution).pvalue > _POOR


def moved_most(
    terms: Terms,
    predict: Function,
    before: Parameters,
    after: Parameters,
    among: Sequence[int] | None = None,
) -> list[int]:
    """The parameters that moved by their error or more, or by a tenth if they had none.

    Unless only those `among` some are wanted, the one that moved most is named in any case.
    """
    with np.errstate(all="ignore"):
        solution = linearise(terms, predict, before)
        errors = np.sqrt(np.diag(linear_covariance(solution, is_calibrated=False)))
        sizes = np.maximum(np.abs(before.values), np.abs(after.values))
        moves = np.abs(after.values - before.values) / np.where(np.isnan(errors), sizes, errors)
    has_moved = moves >= np.where(np.isnan(errors), _SHARE, 1.0)
    order = np.argsort(-np.nan_to_num(moves), kind="stable").tolist()
    if among is not None:
        return [k for k in order if k in among and has_moved[k]][:_MOST_NAMED]
    return [k for k in order if k == order[0] or has_moved[k]][:_MOST_NAMED]
