"""astropy fitters for Poisson counts.

astropy imports this module whenever it loads its own fitters, so the work, which needs SciPy,
is imported only when a fitter is made.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.modeling.fitting import Fitter
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence

    from astropy.modeling import Model
    from scipy.optimize import OptimizeResult

    from ..inference.estimates import Estimate
    from ..inference.results import Goodness
    from ..inference.solution import Solution
    from .adapter import AstropyAdapter
    from .last_fit import LastFit

#: The version of the state that is pickled.
FORMAT = 2


class PoissonFitter(Fitter):
    """Fit a model to raw counts with any of the five statistics of Mighell (1999).

    Parameters
    ----------
    statistic : {'gamma', 'neyman', 'pearson', 'lambda', 'cash'}
        'lambda' is Sherpa's ``cstat``, and like 'gamma' can subtract a background. 'cash' has no
        residuals, so it needs the method 'powell' or 'simplex'.
    method : {'trf', 'lm', 'simplex', 'powell', 'linear'}
        'lm' is Levenberg-Marquardt. It and 'linear' refuse bounds. 'linear' is for 'gamma' and
        'neyman', and is the only one that fits model sets.
    calc_uncertainties : bool
        Give the fitted model a ``cov_matrix`` and ``stds``. They are never rescaled by the
        reduced χ². A parameter at its bound, or not constrained, gets a warning and no error.
    covariance : {'calibrated', 'curvature'}, optional
        'curvature' is what Δχ² = 1 gives. 'calibrated', the default for 'gamma', holds at low
        counts too. For 'lambda' the two are the same unless there are weights.
    refine : bool
        Refit with the weights of least variance ('gamma' only).
    sky : float
        A known level of counts in every bin, which is added to the model. It is for programs
        that call the fitter for you, and cannot pass a `background`.
    weights_are : {'auto', 'errors', 'factors'}
        'errors' are 1/σ of the counts. They are left out, since the statistic has its own, and
        only their zeros mask. 'factors' multiply the residuals. 'auto' tells the two apart, and
        warns if it leaves weights out or is in doubt.

    Attributes
    ----------
    fit_info : scipy.optimize.OptimizeResult
        Of the last fit: ``success``, ``status``, ``message``, ``x``, ``nfev``, ``statval``, ``dof``
        and ``param_cov``. As in astropy's fitters, ``fun`` is model − data, times the weights that
        were passed. ``cost``, ``jac``, ``grad`` and ``optimality`` are of the statistic itself.
    """

    supported_constraints = ("fixed", "tied", "bounds")
    supports_masked_input = True

    def __init__(
        self,
        statistic: str,
        method: str = "trf",
        calc_uncertainties: bool = False,
        covariance: str | None = None,
        refine: bool = False,
        sky: float = 0.0,
        weights_are: str = "auto",
    ) -> None:
        from .solving import Settings
        from .weights import WeightFilter

        if covariance is None:
            covariance = "calibrated" if statistic == "gamma" else "curvature"
        self._settings = Settings(statistic, method, calc_uncertainties, covariance, refine, sky)
        self._filter = WeightFilter(weights_are)
        self._solutions: list[Solution] = []
        self._last: LastFit | None = None
        self.fit_info: OptimizeResult = {}

    def __call__(
        self,
        model: Model | Sequence[Model],
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        maxiter: int | None = None,
        acc: float | None = None,
        epsilon: float | None = None,
        estimate_jacobian: bool | None = None,
        filter_non_finite: bool = False,
        *,
        background: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        background_error: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        binned: bool = False,
        inplace: bool = False,
        shared: Sequence[str] | None = None,
        **options: Any,
    ) -> Any:
        """Fit `model` to counts, by going downhill from its values. `best_fit` searches further.

        Parameters
        ----------
        model : astropy.modeling.FittableModel, or a list of them
            A list makes a joint fit. Each array is then a list too, with an entry for each model.
            An entry may be None, and one number serves them all.
        x, y, z : array_like
            The coordinates, and last the raw counts, which may be an NDData. Masked bins are
            left out.
        weights : array_like, optional
            Multiplies each residual, on top of the Poisson weight. Weights that are only the
            errors of the counts are left out: see `weights_are`. A weight of 0 always masks.
        maxiter : int, optional
            The optimiser's most evaluations, in the whole fit.
        acc : float, optional
            The optimiser's tolerance. The fit is taken to its minimum whatever this is.
        epsilon, estimate_jacobian : optional
            As in astropy, for the first route of 'trf' and 'lm', which is astropy's own.
        filter_non_finite : bool
            Leave out bins that hold NaN or infinity, with a warning.
        background, scale, background_error : array_like, optional
            A background to subtract, as in `chi2gamma`: raw counts or, with errors, a model.
        exposure : array_like, optional
            Multiplies the model in each bin, which is then a rate. 0 masks a bin.
        binned : bool
            `x` holds bin edges, n + 1 of them or (lower, upper), and the 1-D model is a density
            to integrate over each bin. A `PowerLawCounts1D` is always binned.
        inplace : bool
            Change `model`, not a copy of it.
        shared : list of str, optional
            The parameters that have one value in all the models of a joint fit. In results the
            others have their data set's number, as in ``amplitude_0[1]``.
        **options
            ``equivalencies``, as in astropy; and ``rcond`` for 'linear'.

        Returns
        -------
        astropy.modeling.FittableModel
            The fitted model, or a list of them.
        """
        from scipy.optimize import OptimizeResult

        from .arguments import Call
        from .last_fit import prepared_fit
        from .measured import Given
        from .methods import check_options
        from .solving import solve

        named = {"maxiter": maxiter, "acc": acc, "epsilon": epsilon}
        named["estimate_jacobian"] = estimate_jacobian
        options |= {name: each for name, each in named.items() if each is not None}
        self._solutions = []
        self._last = None
        self.fit_info = OptimizeResult(
            success=False, status=-1, message="The call raised an error.", param_cov=None
        )
        arrays = (x, y) if z is None else (x, y, z)
        given = Given(weights, background, scale, background_error, exposure)
        equivalencies = options.pop("equivalencies", None)
        check_options(self._settings.method, options)
        call = Call(model, arrays, given, binned, inplace, filter_non_finite, equivalencies)
        self._last = last = prepared_fit(self._settings, call, shared, self._filter)
        self.fit_info, self._solutions = solve(self._settings, last.tasks, options)
        last.update_models(self.fit_info)
        last.is_fitted = True
        return last.fitted

    def _last_fit(self, may_have_raised: bool = False) -> LastFit:
        if self._last is not None and (self._last.is_fitted or may_have_raised):
            return self._last
        if self._last is not None:
            raise ValueError("The last call raised an error. Call the fitter first, or best_fit().")
        if self._solutions:
            raise ValueError(
                "A fitter that is pickled or copied loses its model. Call the fitter first."
            )
        raise ValueError("This fitter has not fitted anything. Call the fitter first.")

    def _adapter(self, may_have_raised: bool = False, is_a_plan: bool = False) -> AstropyAdapter:
        from .adapter import AstropyAdapter

        if is_a_plan:
            return AstropyAdapter(self._last_fit(may_have_raised).as_edited())
        return AstropyAdapter(self._last_fit(may_have_raised), self)

    def predicted(self) -> Any:
        """The counts that the fitted model expects in each bin, in the shape of the data.

        They include the exposure, the integral over each bin and the `sky`, but no `background`.

        Returns
        -------
        ndarray
            Or a list of them, for a joint fit. Masked bins have their values too.

        Examples
        --------
        >>> from astropy.modeling.models import Const1D
        >>> fitter = PoissonFitter("lambda")
        >>> fitted = fitter(Const1D(), [0, 1], [2, 6], exposure=[1, 3])
        >>> fitter.predicted().round(3)
        array([2., 6.])
        """
        return self._last_fit().predicted()

    def __getstate__(self) -> dict[str, Any]:
        # The last fit's model may hold ties, which are functions that cannot be pickled.
        return vars(self) | {"_last": None, "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("_format", 1) > FORMAT:
            raise ValueError("This fitter was saved by a newer sherpa-chigamma. Upgrade it.")
        self.__dict__.update(state, _last=None)

    def intervals(
        self,
        percent: float = 90,
        of: Mapping[str, Callable[[Model], object]] | None = None,
        only: Any = None,
    ) -> Mapping[str, Estimate]:
        """The profile intervals of the last fit's free parameters, and of functions of them.

        They need the statistic 'lambda'. A fitter that was pickled or copied has to fit again
        first, since it does not keep the model.

        Parameters
        ----------
        percent : float
            The level of the intervals.
        of : dict, optional
            Maps a name to a function that takes the model, or the list of those of a joint fit,
            and returns a number or a Quantity.
        only : name or parameter, or a list of them, optional
            Find just these intervals, which is quicker. The other parameters are still refitted,
            so the ends are the same. A name may be one of those in `of`.

        Returns
        -------
        mapping
            An `Estimate` for each parameter's name, and for each name in `of`. If a lower minimum
            turns up, a warning says so. The values are then those of that one, and the model that
            the fitter returned, ``fit_info`` and `goodness` move there too.

        Examples
        --------
        >>> from astropy.modeling.models import Const1D
        >>> fitter = PoissonFitter("lambda")
        >>> fitted = fitter(Const1D(), range(10), [3] * 10)
        >>> round(fitter.intervals()["amplitude"].upper, 2)
        3.99
        """
        from ..analysis.intervals import intervals

        if self._settings.statistic != "lambda":
            raise ValueError("Intervals need χ²_λ. Fit with PoissonFitter('lambda').")
        return intervals(self._adapter(), percent, of, only)

    def goodness(
        self, *, rng: np.random.Generator | int | None = None
    ) -> Goodness | list[Goodness]:
        """Test whether the last fit describes its counts, in a way that holds for few of them.

        Parameters
        ----------
        rng : numpy.random.Generator or int, optional
            Up to 32 bins or pools are tested by simulation, from a fixed seed unless this is given.

        Returns
        -------
        Goodness
            Or a list of them, for a model set.
        """
        from ..inference.estimators import ESTIMATORS
        from ..inference.goodness import goodness

        if not ESTIMATORS[self._settings.statistic].calibrated:
            raise ValueError("goodness needs the statistic 'gamma' or 'lambda'.")
        if not self._solutions:
            raise ValueError("There is no fit to test. Call the fitter first.")
        found = [goodness(each, rng) for each in self._solutions]
        return found[0] if len(found) == 1 else found


class Chi2GammaFitter(PoissonFitter):
    """Fit a model to raw counts with Mighell's χ²_γ.

    Call it as you would any astropy fitter, with raw counts. It needs no ``weights``.

    Parameters
    ----------
    method, calc_uncertainties, covariance, refine, sky, weights_are
        As in `PoissonFitter`.

    Examples
    --------
    >>> from astropy.modeling.models import Const1D
    >>> fitted = Chi2GammaFitter()(Const1D(), [1, 2, 3, 4], [0, 1, 2, 5])
    >>> round(float(fitted.amplitude.value), 6)
    1.5
    """

    def __init__(
        self,
        method: str = "trf",
        calc_uncertainties: bool = False,
        covariance: str = "calibrated",
        refine: bool = False,
        sky: float = 0.0,
        weights_are: str = "auto",
    ) -> None:
        super().__init__("gamma", method, calc_uncertainties, covariance, refine, sky, weights_are)
