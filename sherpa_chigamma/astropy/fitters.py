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
    from astropy.modeling import Model
    from scipy.optimize import OptimizeResult

    from ..inference.results import Goodness
    from .problem import Problem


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

    Attributes
    ----------
    fit_info : scipy.optimize.OptimizeResult
        Of the last fit: ``success``, ``message``, ``nfev``, ``statval``, ``dof`` and
        ``param_cov`` (None without `calc_uncertainties`), and whatever the method adds.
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
    ) -> None:
        from .solving import Settings

        if covariance is None:
            covariance = "calibrated" if statistic == "gamma" else "curvature"
        self._settings = Settings(statistic, method, calc_uncertainties, covariance, refine)
        self._problems: list[Problem] = []
        self.fit_info: OptimizeResult = {}

    def __call__(
        self,
        model: Model,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        *,
        background: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        background_error: ArrayLike | None = None,
        binned: bool = False,
        inplace: bool = False,
        filter_non_finite: bool = False,
        **options: Any,
    ) -> Model:
        """Fit `model` to counts.

        Parameters
        ----------
        model : astropy.modeling.FittableModel
        x, y, z : array_like
            The coordinates, and last the raw counts. Masked bins are left out.
        weights : array_like, optional
            Multiplies each residual, on top of the Poisson weight. Do not pass 1/√n.
        background, scale, background_error : array_like, optional
            A background to subtract, as in `chi2gamma`: raw counts or, with errors, a model.
        binned : bool
            `x` holds bin edges, n + 1 of them or (lower, upper), and the 1-D model is a density
            to integrate over each bin. A `PowerLawCounts1D` is always binned.
        inplace : bool
            Change `model`, not a copy of it.
        filter_non_finite : bool
            Leave out bins that hold NaN or infinity, with a warning.
        **options
            ``maxiter`` (the optimiser's most evaluations, in the whole fit), ``acc`` and
            ``equivalencies``; ``epsilon`` and ``estimate_jacobian`` for 'trf' and 'lm'; ``rcond``
            for 'linear'.

        Returns
        -------
        astropy.modeling.FittableModel
            The fitted model.
        """
        from scipy.optimize import OptimizeResult

        from .arguments import fit_arguments

        self._problems = []
        self.fit_info = OptimizeResult(success=False, message="The call raised an error.")
        fitted, self._problems, self.fit_info = fit_arguments(
            self._settings,
            model,
            (x, y) if z is None else (x, y, z),
            weights=weights,
            background=background,
            scale=scale,
            background_error=background_error,
            binned=binned,
            inplace=inplace,
            filter_non_finite=filter_non_finite,
            options=options,
        )
        return fitted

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
        from ..inference.goodness import goodness
        from ..inference.terms import ESTIMATORS

        if not ESTIMATORS[self._settings.statistic].calibrated:
            raise ValueError("goodness needs the statistic 'gamma' or 'lambda'.")
        if not self._problems:
            raise ValueError("There is no fit to test. Call the fitter first.")
        found = [goodness(problem.solution(), rng) for problem in self._problems]
        return found[0] if len(found) == 1 else found


class Chi2GammaFitter(PoissonFitter):
    """Fit a model to raw counts with Mighell's χ²_γ.

    Call it as you would any astropy fitter, but without ``weights=1/sqrt(n)``.

    Parameters
    ----------
    method, calc_uncertainties, covariance, refine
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
    ) -> None:
        super().__init__("gamma", method, calc_uncertainties, covariance, refine)
