"""The name under which astropy fitters of format 1 pickled their parameters."""

from ..numerics.derivatives import Parameters

__all__ = ["Parameters"]
