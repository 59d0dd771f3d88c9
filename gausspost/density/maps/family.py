"""Families of one-parameter maps that a fit chooses from."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ...errors import GaussPostError
from ...numerics.arrays import Array
from ...numerics.roots import solve_increasing
from .curve import Linearised, from_derivatives

FAMILIES: dict[str, type["Family"]] = {}

_RESERVED = ("abc", "box-cox", "spline", "scale", "fence", "unbox", "wrap")


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith(f"{__package__}.")


class Family:
    """A family of increasing maps of one parameter. Subclass it to add your own.

    Give the class a `name`, the `identity` values of its parameters, and `transform`. Its input
    has mean 0 and spread 1, and lies between ``self.lower`` and ``self.upper``; beyond them
    gausspost continues the map as a straight line. Any real ``self.params`` must give an
    increasing map. `invert` and `differentiate` are numerical unless you override them.

    A saved posterior that uses your family opens wherever the class has been imported.

    Parameters
    ----------
    params : array_like
        The values of the map's own parameters. gausspost makes the instances as it fits.
    lower, upper : float
        The range of the standardised input.

    Examples
    --------
    >>> class SinhArcsinh(gp.Family):
    ...     name = "sinh-arcsinh"
    ...     identity = (0.0, 0.0)
    ...
    ...     def transform(self, x):
    ...         skew, tail = self.params[0], np.exp(self.params[1])
    ...         inner = tail * np.arcsinh(x) - skew
    ...         return np.sinh(inner), np.log(tail * np.cosh(inner) / np.hypot(1, x))
    >>> gp.fit(chain, model={"H0": SinhArcsinh}).reliable
    True
    """

    name: ClassVar[str]
    identity: ClassVar[Sequence[float]]
    params: Array = np.empty(0)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            return
        if not is_built_in(cls) and cls.name in _RESERVED:
            raise GaussPostError(
                f"{cls.name!r} names a built-in map; give your family another name"
            )
        FAMILIES[cls.name] = cls

    def __init__(self, params: Sequence[float] | Array, lower: float, upper: float) -> None:
        self.params = np.array(params, dtype=float)
        self.params.flags.writeable = False
        self.lower, self.upper = float(lower), float(upper)

    def transform(self, x: Array) -> tuple[Array, Array]:
        """Apply the map.

        Parameters
        ----------
        x : ndarray, shape (points,)

        Returns
        -------
        y, log_slope : ndarray, shape (points,)
            The mapped values, and ln dy/dx.

        Examples
        --------
        >>> Stretch([np.log(2)], -3, 3).transform(np.array([1.5]))[0].round(3)
        array([3.])
        """
        raise GaussPostError(f"the family {type(self).__name__} must define transform(self, x)")

    def invert(self, y: Array) -> Array:
        """Undo the map.

        Parameters
        ----------
        y : ndarray, shape (points,)

        Returns
        -------
        ndarray, shape (points,)
            The x that `transform` takes to y.

        Examples
        --------
        >>> Stretch([np.log(2)], -3, 3).invert(np.array([3.0])).round(3)
        array([1.5])
        """

        def with_slope(x: Array) -> tuple[Array, Array]:
            value, log_slope = self.transform(x)
            return value, np.exp(log_slope)

        return solve_increasing(with_slope, y, self.lower, self.upper)

    def differentiate(self, x: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Apply the map, with the derivatives that a fit needs.

        Parameters
        ----------
        x : ndarray, shape (points,)

        Returns
        -------
        y, log_slope : ndarray, shape (points,)
            As from `transform`.
        log_slope_by_x : ndarray, shape (points,)
        y_by_params, log_slope_by_params : ndarray, shape (parameters, points)

        Examples
        --------
        >>> Stretch([0.0], -3, 3).differentiate(np.array([1.5]))[3].round(3)
        array([[1.5]])
        """
        step = 1e-6
        left, right = np.maximum(x - step, self.lower), np.minimum(x + step, self.upper)
        by_x = (self.transform(right)[1] - self.transform(left)[1]) / (right - left)
        by_params = np.empty((2, len(self.params), len(x)))
        for i, nudge in enumerate(step * np.eye(len(self.params))):
            above = type(self)(self.params + nudge, self.lower, self.upper).transform(x)
            below = type(self)(self.params - nudge, self.lower, self.upper).transform(x)
            for part in (0, 1):
                by_params[part, i] = (above[part] - below[part]) / (2 * step)
        y, log_slope = self.transform(x)
        return y, log_slope + np.zeros_like(x), by_x, by_params[0], by_params[1]

    def _linearise(self, x: Array) -> Linearised:
        """The built-in families pull derivatives back without forming them at each point."""
        return from_derivatives(*self.differentiate(x))

    def __repr__(self) -> str:
        return f"<{self.name} map with parameters {np.round(self.params, 4).tolist()}>"
