"""The outcome of a cross-contour test."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import GaussPostError
from ..parameters.names import as_names, columns_of
from .panel import Panel
from .table import aligned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 8
_MOST_DRAWN = 11
_FEW_SAMPLES = 100


@dataclass(frozen=True, eq=False, repr=False)
class CrossContour:
    """The outcome of `Posterior.check`. It is true if the test passed.

    ``result["a"]`` and ``result["a", "b"]`` give the panels of single marginals.

    Attributes
    ----------
    panels : tuple of Panel
        The full density, then each 1-D marginal, then each 2-D marginal.
    outside : float
        The share of the chain where the density is zero. Any at all fails the test.
    effective_size : float
        The number of independent samples that the chain is worth.

    Examples
    --------
    >>> result = post.check(chain)
    >>> result.passed, result.max_excess < 0.03
    (True, True)
    """

    panels: tuple[Panel, ...]
    outside: float
    effective_size: float

    @property
    def passed(self) -> bool:
        """Whether every contour of every panel lies within the simultaneous 95% band."""
        return self.outside == 0 and all(panel.passed for panel in self.panels)

    @property
    def max_excess(self) -> float:
        """The largest error in the mass of any contour: 0.02 is two percentage points."""
        return max(self.outside, *(panel.max_excess for panel in self.panels))

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, names: str | Iterable[str]) -> Panel:
        wanted = as_names(names)
        columns_of(wanted, self.panels[0].names)
        for panel in self.panels:
            if set(panel.names) == set(wanted):
                return panel
        raise GaussPostError(
            f"no panel tests {', '.join(wanted)}; with marginals=True there is one for each "
            "parameter and each pair"
        )

    __iter__ = None

    def plot(self) -> "Figure":
        """The excess against the mass, for the full density and the most severe marginals.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> post.check(chain, marginals=False).plot().savefig("check.png")
        """
        from .plot import draw

        panels, lines = self._worst(_MOST_DRAWN), [self._headline]
        if self.outside:
            lines.append(f"{100 * self.outside:.2g}% of the chain lies where the density is zero")
        if len(panels) < len(self.panels):
            lines.append(f"the {len(panels) - 1} most severe of {len(self.panels) - 1} marginals")
        return draw({self._title_of(panel): panel for panel in panels}, "\n".join(lines))

    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON.

        Returns
        -------
        dict

        Examples
        --------
        >>> post.check(chain, marginals=False).to_dict()["passed"]
        True
        """
        return {
            "passed": self.passed,
            "max_excess": self.max_excess,
            "outside": self.outside,
            "effective_size": self.effective_size,
            "panels": [panel.to_dict() for panel in self.panels],
        }

    def _worst(self, count: int) -> list[Panel]:
        """The full density, and this many marginals, the most severe first."""
        return [self.panels[0], *sorted(self.panels[1:], key=lambda p: -p.severity)[:count]]

    def _title_of(self, panel: Panel) -> str:
        return "full density" if panel is self.panels[0] else ", ".join(panel.names)

    @property
    def _headline(self) -> str:
        failed = sum(not panel.passed for panel in self.panels)
        where = f" in {failed} of {len(self.panels)} panels" * (failed and len(self.panels) > 1)
        return (
            f"Cross-contour test {'passed' if self.passed else 'FAILED'}{where}: largest excess "
            f"{self.max_excess:.1%}, {self.effective_size:,.0f} effective samples"
        )

    def __repr__(self) -> str:
        table = [["panel", "contour", "chain inside", "allowed", ""]]
        for panel in self._worst(_LISTED):
            reach = np.where(panel.excess < 0, *panel.band)
            k = np.argmax(panel.excess / reach)
            lower, upper = panel.mass[k] + panel.band[:, k]
            inside = panel.mass[k] + panel.excess[k]
            cells = f"{panel.mass[k]:.1%}", f"{abs(inside):.1%}", f"{lower:.1%} to {upper:.1%}"
            table.append([self._title_of(panel), *cells, "ok" if panel.passed else "FAILED"])
        lines = [self._headline, "", *aligned(table)]
        if (rest := len(self.panels) - 1 - _LISTED) > 0:
            lines.append(f"and {rest} less severe panel{'s' * (rest > 1)}")
        if self.outside:
            lines.append(
                f"{100 * self.outside:.2g}% of the chain lies where the density is zero: "
                "compare their bounds."
            )
        if self.effective_size < _FEW_SAMPLES:
            lines.append("With so few effective samples the test is rough, and sees little.")
        return "\n".join(lines)
