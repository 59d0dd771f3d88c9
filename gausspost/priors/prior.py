"""The prior of one parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..errors import GaussPostError, spelled
from ..numerics import normal
from ..numerics.arrays import Array

# The shape arguments of the usual priors, since scipy.stats takes longer to import than all else.
USUAL_PRIORS = {
    **dict.fromkeys(("uniform", "norm", "halfnorm", "expon", "cauchy", "halfcauchy"), ""),
    **dict.fromkeys(("laplace", "logistic", "cosine", "arcsine", "rayleigh"), ""),
    **dict.fromkeys(("truncnorm", "loguniform", "reciprocal", "beta"), "a, b"),
    **dict.fromkeys(("gamma", "invgamma", "powerlaw", "skewnorm"), "a"),
    **dict.fromkeys(("t", "chi2"), "df"),
    **dict.fromkeys(("truncexpon", "pareto"), "b"),
    "lognorm": "s",
    "triang": "c",
}


@dataclass(frozen=True)
class Prior:
    """A ``scipy.stats`` distribution by name, which a run cuts to the parameter's bounds.

    ``Prior("uniform")`` is flat between those bounds, wherever they are.
    """

    dist: str
    args: Mapping[str, float] = field(default_factory=dict)
    custom: Any = None
    """A distribution that is not one of scipy's own, and so cannot be saved."""

    @classmethod
    def of(cls, name: str, given: Any) -> Self:
        """From a frozen distribution that the user gave for the named parameter."""
        from scipy import stats

        usable = all(hasattr(given, method) for method in ("logpdf", "cdf"))
        support = given.support() if usable and _is_frozen(given) else (0, 1)
        if not usable or isinstance(given, stats.rv_continuous) or np.ndim(support[0]):
            raise GaussPostError(
                f"{name!r} needs a continuous distribution of one variable with its arguments, "
                f'such as scipy.stats.norm(0, 1), or as a prior "uniform", not {given!r}'
            )
        if np.isnan(support).any():
            raise GaussPostError(f"the distribution of {name!r} has invalid arguments")
        family: Any = getattr(given, "dist", None)
        if family is None or type(vars(stats).get(getattr(family, "name", ""))) is not type(family):
            return cls(type(given).__name__, custom=given)
        keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        args = {**dict(zip(keys, given.args, strict=False)), **given.kwds}
        return cls(family.name, {key: float(value) for key, value in args.items()})

    def __getstate__(self) -> dict[str, Any]:
        """Without scipy's object, which is slow to pickle."""
        return {key: value for key, value in vars(self).items() if key != "frozen"}

    def __str__(self) -> str:
        args = ", ".join(f"{key}={value:g}" for key, value in self.args.items())
        return f"{self.dist}({args})" if self.custom is None else self.dist

    @property
    def is_flat(self) -> bool:
        return self.dist == "uniform"

    @property
    def fault(self) -> str:
        """Why its name and arguments describe no distribution. Empty if they do."""
        if self.dist in USUAL_PRIORS:
            listed = USUAL_PRIORS[self.dist]
        else:
            from scipy import stats

            distribution = vars(stats).get(self.dist)
            if not isinstance(distribution, stats.rv_continuous):
                return "is not a continuous distribution of scipy.stats"
            listed = distribution.shapes or ""
        shapes = listed.replace(",", " ").split()
        if not set(shapes) <= set(self.args) <= {*shapes, "loc", "scale"}:
            return f"takes the arguments {', '.join([*shapes, 'loc', 'scale'])}"
        if not all(isinstance(v, int | float) and not math.isnan(v) for v in self.args.values()):
            return "has an argument that is not a number"
        return "" if self.args.get("scale", 1) > 0 else "has a scale that is not positive"

    @cached_property
    def frozen(self) -> Any:
        from scipy import stats

        if self.custom is None and self.fault:
            raise GaussPostError(
                f"the stated prior {self.dist} with {dict(self.args)} {self.fault}; give it with "
                + spelled("prior={name: distribution}", "--prior NAME=DISTRIBUTION")
            )
        return getattr(stats, self.dist)(**self.args) if self.custom is None else self.custom

    @property
    def support(self) -> Array:
        if self.is_flat and self.args:
            return self.args.get("loc", 0.0) + self.args.get("scale", 1.0) * np.array([0.0, 1.0])
        if self.is_flat or self.dist == "norm" or not _is_frozen(self.frozen):
            return np.array([-np.inf, np.inf])
        return np.array(self.frozen.support(), dtype=float)

    def _standardised(self, x: Array) -> Array:
        return (x - self.args.get("loc", 0.0)) / self.args.get("scale", 1.0)

    def log_pdf(self, x: Array) -> Any:
        if self.dist == "norm":  # far quicker than scipy's, for a sampler's single points
            return normal.log_pdf(self._standardised(x)) - math.log(self.args.get("scale", 1.0))
        return np.zeros_like(x) if self.is_flat and not self.args else self.frozen.logpdf(x)

    def log_mass(self, ends: Array) -> float:
        """ln of the integral of `log_pdf` between the ends."""
        if self.dist == "norm":
            return float(normal.log_mass(*self._standardised(ends)))
        with np.errstate(divide="ignore"):
            passed = ends if self.is_flat and not self.args else self.frozen.cdf(ends)
            return float(np.log(passed[1] - passed[0]))

    def quantiles(self, shares: Array, ends: Array) -> Array:
        """Of the distribution cut to the given ends."""
        if self.is_flat and not self.args:
            return ends[0] + shares * (ends[1] - ends[0])
        below, above = self.frozen.cdf(ends)
        invert = self.frozen.ppf if hasattr(self.frozen, "ppf") else self.frozen.icdf
        return np.clip(invert(below + shares * (above - below)), *ends)

    def has_shape_of(self, other: "Prior", ends: Array) -> bool:
        x = self.quantiles(np.linspace(0.01, 0.99, 9), ends)
        with np.errstate(invalid="ignore"):
            return bool(np.ptp(self.log_pdf(x) - other.log_pdf(x)) < 1e-5)


FLAT = Prior("uniform")


def _is_frozen(distribution: Any) -> bool:
    """Whether it can state its support, as a family without its arguments cannot."""
    return hasattr(distribution, "support") and not hasattr(distribution, "freeze")
