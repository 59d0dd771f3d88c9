"""The log density at one point, or a few, without NumPy's cost for each array operation.

A flow is written out as a `Program`, which the plain functions in `kernels` interpret. Numba, if
it is installed, compiles that interpreter once for all models; otherwise Python runs it as it is.
"""

from .evaluator import Evaluator, evaluator_of

__all__ = ["Evaluator", "evaluator_of"]
