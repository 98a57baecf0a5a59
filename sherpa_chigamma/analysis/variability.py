"""Whether a flux or a parameter differs between epochs: the public `variability`, and its result.

The fit with one value is simulated, and each simulation is fitted with one value and with a value
for each epoch, just as the data are. Δ between the two is no χ² on a few counts.
"""

from __future__ import annotations

import functools
import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from ..core.times import date_in_days
from ..core.types import FloatArray
from ..core.warning import warn
from ..inference import epochs as two_fits
from ..inference.estimates import Estimate, Estimates
from ..inference.plans import plan_of
from ..inference.problem import Problem
from ..inference.quantities import parameter_quantities
from ..inference.simulation import Simulator
from ..inference.terms import Terms
from ..numerics.amplitudes import Amplitudes
from ..numerics.bank import Bank
from ..numerics.refit import Point, Refits, Trial
from ..numerics.separable import Separable
from ..numerics.slopes import Slopes
from ..parallel import Workers
from . import checks
from .adapter import Adapter
from .fitting import lowest_minimum
from .intervals import estimated
from .simulated import Significance
from .simulating import Simulate, test_by, warn_if_missed
from .snapshot import Snapshot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .figures import Labels

MOST_EPOCHS = 100

_IN_MJD = "Time (MJD)"
_UNEVEN = 1e-3  # p-value of the epochs' counts


class Varied(NamedTuple):
    """What may vary: a parameter by its `numbers` in each data set, or else a flux.

    `fluxes` gives that of each data set as a function of the free values. It can be pickled.
    """

    name: str
    unit: str
    numbers: Sequence[int] = ()
    fluxes: Callable[[Any], Sequence[Callable[[FloatArray], float]]] | None = None


@dataclass(frozen=True, repr=False)
class Epoch(Estimate):
    """An `Estimate` with the `time` of its data set, as a modified Julian date or NaN."""

    time: float = math.nan


def varied_parameter(adapter: Adapter, of: Any) -> Varied:
    """A parameter, which the data sets may share or may each have."""
    numbers, problem = adapter.numbers_in_each(of), adapter.problem()
    name = problem.at.names[numbers[0]]
    if len(set(numbers)) > 1:
        name = name.rpartition(".")[2].partition("[")[0]
    return Varied(name, problem.units[numbers[0]], numbers)


def require_epochs(number: int) -> None:
    """Refuse too few of them, or too many."""
    if number < 2:
        raise ValueError(
            "Variability needs at least two epochs, and there is one. Give each epoch as a data "
            "set of one joint fit."
        )
    if number > MOST_EPOCHS:
        raise ValueError(f"Variability takes at most {MOST_EPOCHS} epochs. Add up neighbours.")


def variability(
    adapter: Adapter,
    varied: Varied,
    percent: float | None,
    simulations: int,
    seed: int,
    pool: Workers,
    times: Sequence[float] | None = None,
) -> Variability:
    """The public function of that name. Any `times` replace those of the data sets."""
    with adapter.working(), np.errstate(all="ignore"):
        data_sets = adapter.data_sets()
        require_epochs(len(data_sets))
        checks.before_the_fit(adapter, adapter.problem())
        epochs = _epochs_of(adapter, varied)
        minimum, _ = lowest_minimum(epochs.steady, plan_of(epochs.steady, any_sign=True))
        fits = _Fits(epochs, minimum.parameters.values)
        steady, varying = fits.of(fits.terms)
        if not fits.is_an_amplitude:
            _warn_of_uneven_brightness(epochs.steady, steady.values, varied.name)
        simulate: Simulate = fits.simulate
        if pool.executor is not None:
            simulate = _Remote(Snapshot(adapter), pickle.dumps((varied, minimum.parameters.values)))
        delta, name = _delta(steady, varying), f"Variability of {varied.name}"
        test = test_by(simulate, name, delta, simulations, seed, pool, "Simulating")

        problem = epochs.varying(steady.values).moved_to(varying.values)
        own = parameter_quantities(problem)[-len(data_sets) :]
        found = estimated(lambda _: None, problem, own, percent)
        lowest = found.solution.terms.statval(found.solution.model) / fits.terms.unit
        warn_if_missed(varying.statistic - lowest, delta)
        if found.solution.model.size > found.solution.basis.shape[1]:
            checks.tested(adapter, found.solution)
    listed = []
    for k, (each, data_set) in enumerate(zip(found.estimates.values(), data_sets, strict=True)):
        time = data_set.time if times is None or math.isnan(times[k]) else times[k]
        listed.append(replace(Epoch(**vars(each)), name=data_set.name, time=time))
    return Variability(test, tuple(listed), float(steady.values[-1]), varied.name)


def _epochs_of(adapter: Adapter, varied: Varied) -> two_fits.Epochs:
    problem = adapter.problem().by_lambda().for_far_searches().without_negative_sources()
    epochs = [two_fits.Epoch(each.predict, each.needs) for each in adapter.data_sets()]
    if varied.fluxes is None:
        epochs = [x._replace(number=k) for x, k in zip(epochs, varied.numbers, strict=True)]
    else:
        epochs = [x._replace(flux=f) for x, f in zip(epochs, varied.fluxes(adapter), strict=True)]
    return two_fits.Epochs(problem, epochs, varied.name, varied.unit)


def _warn_of_uneven_brightness(steady: Problem, best: FloatArray, name: str) -> None:
    """A shape would then vary to make up for the normalisation."""
    terms, model = steady.terms, steady.predict(best)
    misses = [each.sum() for each in terms.shares(terms.data.values - model)]
    variances = [each.sum() + 1 for each in terms.shares(model + terms.data.variance)]
    if special.chdtrc(len(misses), np.sum(np.square(misses) / variances)) < _UNEVEN:
        warn(
            "uneven brightness",
            f"The epochs differ in brightness more than the model allows, and {name} will vary to "
            "make up for that. Unless that is meant, give each epoch its own free normalisation.",
        )


def _delta(steady: Point, varying: Point) -> float:
    return max(steady.statistic - varying.statistic, 0.0)


class _Fits:
    """Both fits of any counts, from the `best` values of the steady one."""

    def __init__(self, epochs: two_fits.Epochs, best: FloatArray) -> None:
        self._epochs, self._best = epochs, best
        self.terms, keep = epochs.steady.terms.kept()
        if len(self.terms.parts) < len(epochs.steady.terms.parts):
            raise ValueError("An epoch has no bin with any weight. Leave it out.")

        def slopes(problem: Problem) -> Slopes:
            def model(rows: FloatArray) -> FloatArray:
                return problem.predict(rows)[..., keep]

            return Slopes(Separable(model, self.terms.per_sigma, problem.for_far_searches().at))

        self._steady = slopes(epochs.steady.moved_to(best))
        self._varying = slopes(epochs.varying(best))
        self.is_an_amplitude = best.size - 1 in self._steady.separable.linear.amplitudes
        if not self.is_an_amplitude:
            surface, plan = self.terms.surface(self._steady.separable.model), plan_of(epochs.steady)
            self._nodes = Bank(surface, self._steady, plan).nodes(best.size - 1)
        self._simulator = Simulator(self.terms, epochs.steady.predict(best)[keep])

    def of(self, terms: Terms) -> tuple[Point, Point]:
        """The steady fit, and the one that varies."""
        misfit = terms.misfit
        (steady,) = Refits(self._steady, misfit)([Trial(self._best)])
        starts = [self._epochs.spread_out(steady.values)]
        if not self.is_an_amplitude:
            starts.append(self._scanned(terms, starts[0]))
        ends = Refits(self._varying, misfit)(list(map(Trial, starts)))
        return steady, min(ends, key=attrgetter("statistic"))

    def _scanned(self, terms: Terms, start: FloatArray) -> FloatArray:
        """The start with each epoch at its own best node, since a line may have moved far."""
        own, model = slice(self._best.size - 1, None), self._varying.separable.model
        amplitudes = Amplitudes(terms.surface(model), self._varying.separable)
        rows = np.tile(self._epochs.spread_out(self._best), (self._nodes.size, 1))
        rows[:, own] = self._nodes[:, None]
        by_bin = terms.weights * terms.by_bin(np.abs(model(amplitudes.solved(rows).values)))
        start = start.copy()
        start[own] = [self._nodes[np.nanargmin(x.sum(axis=0))] for x in terms.shares(by_bin.T)]
        return np.asarray(amplitudes.solved(start[None]).values[0])

    @np.errstate(all="ignore")
    def simulate(self, task: tuple[int, range]) -> FloatArray:
        """Δ for these numbers. Each has its own stream, however the work is shared out."""
        seed, wanted = task
        drawn = (self._simulator.draw(np.random.default_rng([seed, number])) for number in wanted)
        return np.array([_delta(*self.of(each)) for each in drawn])


@dataclass(frozen=True)
class _Remote:
    """The same work in another process, which sets it up only once."""

    snapshot: Snapshot
    pickled: bytes

    def __call__(self, task: tuple[int, range]) -> FloatArray:
        return _fits_of(self.snapshot, self.pickled).simulate(task)


@functools.lru_cache(1)
def _fits_of(snapshot: Snapshot, pickled: bytes) -> _Fits:
    varied, best = pickle.loads(pickled)
    with snapshot.adapter.working(), np.errstate(all="ignore"):
        return _Fits(_epochs_of(snapshot.adapter, varied), best)


@dataclass(frozen=True, repr=False, eq=False)
class Variability:
    """Whether a flux or a parameter differs between epochs.

    Attributes
    ----------
    test : Significance
        Its ``pvalue`` is the chance that a steady source would differ so much.
    epochs : tuple of Estimate
        Each data set's value or limit, in the order of the fit. Each also has a ``time``: the
        modified Julian date at which it began, or NaN.
    steady : float
        The one value that fits all the epochs best.
    name : str
        Of the flux or the parameter.
    """

    test: Significance
    epochs: tuple[Epoch, ...]
    steady: float
    name: str

    def plot(
        self,
        ax: Axes | None = None,
        labels: Mapping[str, str] | None = None,
        times: Any = None,
    ) -> Figure:
        """Plot the light curve, with a triangle for each limit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new pyplot figure.
        labels : dict, optional
            Your own labels, for the quantity by its name and for ``"x"`` and ``"y"``.
        times : array_like, optional
            Numbers, dates or an astropy ``Time``, in place of the epochs' own. Without any, the
            epochs are numbered.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .figures import Labels, drawing_on

        own = Labels(labels)
        given = None if times is None else _checked_times(times, len(self.epochs))
        with drawing_on(ax) as (figure, axes):
            self._draw(axes, own, given, has_title=ax is None)
        return figure

    def _draw(
        self,
        axes: Axes,
        labels: Labels,
        times: tuple[FloatArray, str] | None = None,
        has_title: bool = True,
    ) -> None:
        from .figures import as_text
        from .sample_plots import draw_light_curve

        x, name = times or (np.array([each.time for each in self.epochs]), _IN_MJD)
        if not (np.isfinite(x).all() and np.ptp(x)):
            x, name = np.arange(1.0, x.size + 1), "Epoch"
        texts = (
            labels.of("x", name),
            labels.of("y", *labels.of_quantities([self.name], [self.epochs[0].unit])),
            as_text(f"Test of a steady source: {self.test._verdict()}") if has_title else None,
        )
        draw_light_curve(axes, x, self.epochs, self.steady, texts)

    def _table(self) -> Estimates:
        rows = {}
        for number, each in enumerate(self.epochs, start=1):
            time = f", MJD {each.time:.3f}" if math.isfinite(each.time) else ""
            rows[f"Epoch {number}{time}"] = each
        return Estimates(rows)

    def __repr__(self) -> str:
        return f"{self.test!r}\n{self._table()!r}"

    def _repr_html_(self) -> str:
        return self.test._repr_html_() + self._table()._repr_html_()


def _checked_times(times: Any, epochs: int) -> tuple[FloatArray, str]:
    """The argument `times` as numbers, with the label of their axis."""
    given, label = np.asarray(getattr(times, "mjd", times)), _IN_MJD
    if given.dtype.kind in "MOU":
        given = np.reshape([date_in_days(str(each)) for each in given.ravel()], given.shape)
    elif not hasattr(times, "mjd"):
        label = f"Time ({times.unit})" if hasattr(times, "unit") else "Time"
    if given.shape != (epochs,) or not np.isfinite(given).all():
        raise ValueError(f"times must have a finite time for each of the {epochs} epochs.")
    return given.astype(np.float64), label
