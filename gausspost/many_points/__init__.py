"""The log density at very many points, without the cost of transcendental functions.

The one-parameter maps that a stack begins with are tabulated as piecewise polynomials that match
them to rounding, and numba compiles the look-up. What a table does not cover is left to the maps.
"""

from .look_up import Tabulated, tabulated

__all__ = ["Tabulated", "tabulated"]
