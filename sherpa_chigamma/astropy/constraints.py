"""Which models and constraints each method can take."""

from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.fitting import ModelLinearityError, UnsupportedConstraintError
from astropy.modeling.functional_models import FLOAT_EPSILON


def check_constraints(method: str, model: Model) -> None:
    """Refuse, as astropy does, a model or a constraint that the method cannot handle."""
    if not model.fittable:
        raise ValueError("The model is not fittable.")
    if model.eqcons or model.ineqcons:
        raise UnsupportedConstraintError("No method can hold equality or inequality constraints.")
    if method == "linear":
        if not model.linear or isinstance(model, CompoundModel):
            raise ModelLinearityError("Method 'linear' needs a simple model that is linear.")
        if model.has_tied:
            raise UnsupportedConstraintError("Method 'linear' cannot hold ties. Use 'trf'.")
    elif len(model) != 1:
        raise ValueError("Only method 'linear' can fit a model set.")
    if method in ("lm", "linear") and model.has_bounds and (name := _bounded_by_user(model)):
        raise UnsupportedConstraintError(
            f"Method '{method}' cannot hold the bounds of {name}. Use 'trf', 'simplex' or 'powell'."
        )


def _bounded_by_user(model: Model) -> str | None:
    """A free parameter with other bounds than its class gives it, such as a width's > 0."""
    if isinstance(model, CompoundModel):
        sides = (side for side in (model.left, model.right) if not isinstance(side, dict))
        return next(filter(None, map(_bounded_by_user, sides)), None)
    for name, bounds in model.bounds.items():
        stock = getattr(getattr(type(model), name, None), "bounds", (None, None))
        own = tuple(bounds) not in (tuple(stock), (FLOAT_EPSILON, None))  # some set this when made
        if own and not (model.fixed[name] or model.tied[name]):
            return str(name)
    return None
