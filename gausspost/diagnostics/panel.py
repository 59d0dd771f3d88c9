"""One panel of a cross-contour test."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """The contours of the full density, or of one marginal, against the chain.

    Attributes
    ----------
    names : tuple of str
    mass : ndarray, shape (contours,)
        The density's own mass inside each contour.
    excess : ndarray, shape (contours,)
        The chain's share inside, less ``mass``. Positive where the contour is too wide.
    pointwise_band, band : ndarray, shape (2, contours)
        The lower and upper excess that chance allows, at 95%: for one contour alone, and for all
        contours of all panels at once.
    severity : float
        The largest departure as a multiple of what ``band`` allows.

    Examples
    --------
    >>> post.check(chain)["H0"].names
    ('H0',)
    """

    names: tuple[str, ...]
    mass: Array
    excess: Array
    pointwise_band: Array
    band: Array
    severity: float

    @property
    def passed(self) -> bool:
        """Whether every contour lies within ``band``."""
        return self.severity <= 1

    @property
    def max_excess(self) -> float:
        """The largest absolute excess."""
        return float(np.abs(self.excess).max())

    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON.

        Returns
        -------
        dict

        Examples
        --------
        >>> post.check(chain, marginals=False).panels[0].to_dict()["names"]
        ['omegam', 'H0']
        """
        arrays = ("mass", "excess", "pointwise_band", "band")
        return {
            "names": list(self.names),
            "passed": self.passed,
            "max_excess": self.max_excess,
            "severity": self.severity,
            **{key: getattr(self, key).tolist() for key in arrays},
        }

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "FAILED"
        return f"<Panel of {', '.join(self.names)}: {verdict}, max excess {self.max_excess:.1%}>"
