"""Tell the user that a fit has left their minimum, and how to keep it there."""

import numpy as np

from ..core.warning import warn
from ..numerics.convergence import check_convergence
from ..numerics.problem import Function, Parameters
from .errors import curvature_errors
from .solution import linearise
from .terms import Terms

_MOST_NAMED = 3


def warn_of_a_lower_minimum(
    terms: Terms, predict: Function, before: Parameters, after: Parameters
) -> None:
    """Name the parameters that moved most, and the bounds that would shut the new minimum out."""
    gain = terms.statval(predict(before.values)) - terms.statval(predict(after.values))
    message = (
        f"A minimum that is lower by {gain:.3g} turned up. The model, the values and the "
        "intervals are now those of that one."
    )
    if check_convergence(terms.objective(predict), before).failure:
        warn(f"{message} The fit was not at a minimum.")
        return
    moves, bounds = [], []
    for k in _moved_most(terms, predict, before, after):
        name, old, new = before.names[k], before.values[k], after.values[k]
        moves.append(f"{name} from {old:.4g} to {new:.4g}")
        between = 0.0 if old * new < 0 else (old + new) / 2
        bounds.append(f"{name} a {'maximum' if new > old else 'minimum'} of {between:.4g}")
    warn(
        f"{message} It moves {', '.join(moves)}. To keep the first minimum, give "
        f"{', '.join(bounds)}, and fit again from the first values."
    )


def _moved_most(
    terms: Terms, predict: Function, before: Parameters, after: Parameters
) -> list[int]:
    """By their errors at the first minimum, or by their own size where they had none."""
    with np.errstate(all="ignore"):
        errors = np.array(curvature_errors(linearise(terms, predict, before), judge=False).errors)
        sizes = np.maximum(np.abs(before.values), np.abs(after.values))
        moves = np.abs(after.values - before.values) / np.where(np.isnan(errors), sizes, errors)
    order = np.argsort(-np.nan_to_num(moves), kind="stable")[:_MOST_NAMED].tolist()
    return [k for k in order if k == order[0] or moves[k] >= 1]
