"""What an analysis needs of a framework. Sherpa and astropy each have one of these."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Self

import numpy as np

from ..core import remedies
from ..core.types import FloatArray
from ..inference.estimates import Estimate
from ..inference.problem import Problem
from ..inference.results import ParameterErrors
from ..numerics.convergence import Minimum
from ..numerics.problem import Function
from .shown import Shown


class DataSet(NamedTuple):
    """One of a fit's. `predict` gives its counts from all the free values, of which it `needs` few.

    Its `time` is a modified Julian date, or NaN.
    """

    name: str
    predict: Function
    needs: Sequence[int]
    time: float = np.nan


class Adapter(ABC):
    """A user's fit. One that was made by `copy` can be pickled, for a worker."""

    #: What to type for a fit with χ²_λ.
    way_to_lambda: str
    #: The same, as the remedy for a poor fit of χ²_γ to few counts.
    way_to_doubt_gamma: str

    @property
    @abstractmethod
    def is_least_squares(self) -> bool:
        """Whether its statistic is χ²_γ, and not χ²_λ."""

    @property
    @abstractmethod
    def tested(self) -> set[float]:
        """The values of the statistic at which these data had a test of fit, which adds to it."""

    @abstractmethod
    def working(self) -> AbstractContextManager[None]:
        """A block of long work, in which the model may be quicker and the data must not change.

        After an error or Ctrl-C in it, the fit is as it was.
        """

    @abstractmethod
    def problem(self) -> Problem:
        """The fit as it now stands."""

    @abstractmethod
    def number_of(self, parameter: Any) -> int:
        """That of a free parameter, which is given by its name or as itself; or an error."""

    @abstractmethod
    def numbers_in_each(self, parameter: Any) -> list[int]:
        """The same in each data set's own model, where a name need not be a full one."""

    @abstractmethod
    def data_sets(self) -> list[DataSet]:
        """Each of them, in the order of the problem's bins."""

    @abstractmethod
    def held(self) -> list[Estimate]:
        """The parameters that are not free. The note of one that follows others is "tied"."""

    @abstractmethod
    def function_of(self, function: Callable[..., object]) -> Callable[[FloatArray], object]:
        """A user's function of the model, as one of the free parameters, which moves none."""

    @abstractmethod
    def move(self, values: FloatArray) -> None:
        """Give the user's model these values, which an analysis has found to fit no worse."""

    @abstractmethod
    def result(self, minimum: Minimum, errors: ParameterErrors, first_statistic: float) -> Any:
        """What `best_fit` returns in this framework, once the fit has moved to its minimum."""

    @abstractmethod
    def refine(self) -> Any:
        """Refit with the weights of least variance, and give the same kind of result."""

    @abstractmethod
    def shown(self) -> list[Shown]:
        """Each data set, as it is drawn."""

    @abstractmethod
    def copy(self) -> Self:
        """One that no later change of the user's reaches."""

    @abstractmethod
    def stretches(self, exposure: Any) -> list[float]:
        """How many times as long each data set is, at an exposure that the user gives."""

    @abstractmethod
    def simulated(self, exposure: Any, rng: np.random.Generator) -> list[Any]:
        """New data from the present values, for each data set. None keeps its exposure."""

    def finish(self, minimum: Minimum) -> Minimum:
        """Move to the lowest minimum, and take any step that this kind of fit ends with."""
        self.move(minimum.parameters.values)
        return minimum

    def allowing_for_backgrounds(self) -> AbstractContextManager[None]:
        """A block in which the statistic has every background that the data have."""
        return nullcontext()

    def check_before(self) -> None:  # noqa: B027
        """Warn of what should not be fitted, as far as only the framework can tell."""

    def check_after(self) -> set[str]:
        """The same for a fit at its minimum. Gives the names of the parameters that it explains."""
        return set()

    def way_to_a_better_fit(self) -> str:
        """The remedy for a model that does not describe the data."""
        return remedies.LOOK_AT_RESIDUALS

    def way_to_the_minimum(self) -> str:
        """The remedy for a fit that is at none."""
        return "Fit first."

    def require_lambda(self, what: str) -> None:
        """Refuse χ²_γ, which is no likelihood, and whose profile does not hold at low counts."""
        if self.is_least_squares:
            raise ValueError(f"{what} need χ²_λ. {self.way_to_lambda}")
