"""The name under which astropy fitters of format 1 pickled their parameters."""

from ..numerics.problem import Parameters

__all__ = ["Parameters"]
