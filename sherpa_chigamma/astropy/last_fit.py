"""The last fit of a fitter, and the models that the user has of it."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from astropy.modeling import Model
from astropy.modeling.fitting import Covariance, StandardDeviations
from scipy.optimize import OptimizeResult

from ..core.types import FloatArray
from ..core.warning import warn
from ..inference.estimators import ESTIMATORS
from .arguments import Call, DataSet, read_data_set
from .joint import calls_of, checked_shared
from .members import free_parameters
from .solving import Settings
from .task import Task
from .weights import WeightFilter

_SAME_BOUND = 1e-30  # astropy keeps a width above 1e-38, in whatever unit it has


@dataclass
class LastFit:
    """Its `tasks` are one for each member of a model set, and otherwise one.

    Attributes
    ----------
    start : ndarray
        The free parameters of the first task, as the user gave them.
    is_fitted : bool
        False until the fitter has ended without an error.
    tested : set
        As in `Adapter.tested`.
    """

    settings: Settings
    data_sets: Sequence[DataSet]
    tasks: Sequence[Task]
    start: FloatArray
    is_fitted: bool = False
    tested: set[float] = field(default_factory=set)

    @property
    def is_joint(self) -> bool:
        """Whether the user gave a list of models."""
        return self.tasks[0].is_joint

    @property
    def fitted(self) -> Model | list[Model]:
        """What the fitter returns."""
        models = [each.model for each in self.data_sets]
        return models if self.is_joint else models[0]

    @property
    def factors(self) -> FloatArray:
        """They turn the free parameters into the units that the user's models have them in."""
        factors = np.ones(self.start.size)
        for data_set, own in zip(self.data_sets, self.tasks[0].numbers, strict=True):
            factors[own] = data_set.factors[data_set.members[0].free]
        return factors

    def update_models(self, info: OptimizeResult) -> None:
        """Give the user's models the values of the tasks, and the errors in `info`."""
        for data_set, own in zip(self.data_sets, self.tasks[0].numbers, strict=True):
            values = np.array([each.values for each in data_set.members])
            data_set.model.parameters = (data_set.factors * values).T.reshape(-1)
            _clear_errors(data_set.model)
            if self.settings.calc_uncertainties and info.param_cov is not None:
                _set_errors(data_set, info.param_cov[..., own[:, None], own])

    def let_go_of_changed_models(self) -> None:
        """A model that the user has changed since the fit is theirs, so go on with a copy."""
        data_sets = list(self.data_sets)
        for i, each in enumerate(data_sets):
            (member,) = each.members
            values = each.factors * member.values
            has_its_constraints = _has_its_constraints(each)
            if not has_its_constraints:
                warn(
                    "model changed",
                    "The model's bounds, ties or fixed parameters have changed since the fit, and "
                    "this result is without that change. Call the fitter again, with that model.",
                )
            if not has_its_constraints or not np.array_equal(each.model.parameters, values):
                data_sets[i] = each._replace(model=each.model.copy())
                data_sets[i].model.parameters = values
        self.data_sets = data_sets

    def as_edited(self) -> LastFit:
        """A copy at the values that the user's models have now, which a plan takes as true."""
        edited = copy.deepcopy(self)
        task, factors = edited.tasks[0], edited.factors
        fitted = factors * task.parameters.values
        values = fitted.copy()
        for data_set, own in zip(edited.data_sets, task.numbers, strict=True):
            model, member = data_set.model, data_set.members[0]
            now = model.parameters.reshape(len(model.param_names), -1)[:, 0]
            is_fixed = np.array([model.fixed[name] for name in model.param_names])
            if (now != data_set.factors * member.values)[is_fixed].any():
                raise ValueError(
                    "A fixed parameter is no longer as it was in the fit. Call the fitter again, "
                    "with that model."
                )
            is_edited = now[member.free] != fitted[own]
            values[own[is_edited]] = now[member.free][is_edited]
        task.move(values / factors)
        return edited

    def predicted(self) -> FloatArray | list[FloatArray]:
        """The counts that each model expects, in the shape of its data."""
        found = []
        for each in self.data_sets:
            counts = [member.everywhere() for member in each.members]
            found.append(
                np.stack(counts, each.model.model_set_axis or 0) if counts[1:] else counts[0]
            )
        return found if self.is_joint else found[0]


def prepared_fit(
    settings: Settings, call: Call, shared: str | Sequence[str] | None, filter_: WeightFilter
) -> LastFit:
    """A call's fit, at its starting values."""
    if not isinstance(call.model, list | tuple):
        if shared is not None:
            raise ValueError("shared is for a joint fit. Give a list of models, and of data.")
        calls, data_sets = [call], [read_data_set(settings, call, filter_)]
    else:
        calls, data_sets = calls_of(call), []
        for number, each in enumerate(calls):
            try:
                data_sets.append(read_data_set(settings, each, filter_))
            except Exception as error:
                error.add_note(f"That is in data set {number} of the joint fit, counted from 0.")
                raise
    estimator = ESTIMATORS[settings.statistic]
    members = [member for each in data_sets for member in each.members]
    if isinstance(call.model, list | tuple):
        names = checked_shared(shared, [each.in_data_units for each in data_sets])
        tasks = [Task(members, estimator, names)]
    else:
        tasks = [Task([each], estimator) for each in members]
    if not tasks[0].parameters.names:
        raise ValueError("The model has no free parameters.")
    return LastFit(settings, data_sets, tasks, tasks[0].parameters.values)


def _has_its_constraints(data_set: DataSet) -> bool:
    """Whether the user's model has those that it was fitted with."""
    (member,) = data_set.members
    free, *bounds = free_parameters(data_set.model)
    if free != member.free:
        return False
    fitted = data_set.factors[free] * np.array([member.lower, member.upper])
    return np.allclose(bounds, fitted, atol=_SAME_BOUND)


def _clear_errors(model: Model) -> None:
    # The public setter refuses None, and hands out errors by a count that a tie of None upsets.
    model._cov_matrix = model._stds = None
    for name in model.param_names:
        getattr(model, name).std = None


def _set_errors(data_set: DataSet, covariance: FloatArray) -> None:
    """Give a model a covariance matrix, or a set a stack of them."""
    model, member = data_set.model, data_set.members[0]
    names, scale = list(member.names), data_set.factors[member.free]
    if not names:
        return
    stack = (covariance * np.outer(scale, scale)).reshape(-1, scale.size, scale.size)
    is_one = covariance.ndim == 2
    matrices = [Covariance(each, names) for each in stack]
    errors = [StandardDeviations(each, names) for each in stack]
    model._cov_matrix, model._stds = (matrices[0], errors[0]) if is_one else (matrices, errors)
    for name in names:
        getattr(model, name).std = errors[0][name] if is_one else [e[name] for e in errors]
