"""An analytic posterior: the public face of a `FlowDensity`.

Each method hands over to a lower layer. Heavy layers are imported when first called for.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import storage
from .density.flow_density import FlowDensity, Points
from .errors import GaussPostError
from .numerics.arrays import Array
from .parameters import Bound, Seed

if TYPE_CHECKING:
    from .diagnostics import CrossContour
    from .results.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A normalised density: invertible maps over a Gaussian, or over a mixture of Gaussians.

    `fit` and `load` make one. It is immutable and picklable, and calling it is `log_prob`, so it
    serves as an emcee log-probability as it stands.

    Points are arrays with the parameters on the last axis, in the order of `names`, or mappings
    from name to value.
    """

    _density: FlowDensity

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_density" not in state:
            from .storage.pickles import density_of_release_1

            state = {"_density": density_of_release_1(state)}
        vars(self).update(state)

    @property
    def names(self) -> list[str]:
        return list(self._density.names)

    @property
    def labels(self) -> list[str]:
        """LaTeX labels, without ``$``."""
        return list(self._density.labels)

    @property
    def bounds(self) -> dict[str, Bound]:
        """``{name: (lower, upper)}`` for every parameter, None where open."""
        return dict(self._density.bounds)

    @property
    def periodic(self) -> list[str]:
        return list(self._density.periodic)

    def __repr__(self) -> str:
        return f"<Posterior of {', '.join(self.names)}: {self._density.record.recipe}>"

    def log_prob(self, x: Points) -> Any:
        """ln of the normalised density: a float for one point, else an array of shape (...).

        It is -inf outside the bounds and at a NaN, and is never NaN itself.
        """
        return self._density.log_prob(x)

    __call__ = log_prob

    def grad_log_prob(self, x: Points) -> Array:
        """The gradient of `log_prob`, shape (..., d). It is zero outside the bounds."""
        return self._density.grad_log_prob(x)

    def sample(self, n: int, seed: Seed = None) -> Array:
        """Independent draws, shape (n, d)."""
        return self._density.sample(n, seed)

    def to_gaussian(self, x: Points) -> Array:
        """The coordinates in which this density is the standard normal, shape (..., d)."""
        return self._density.to_gaussian(x)

    def from_gaussian(self, z: ArrayLike) -> Array:
        """The inverse of `to_gaussian`."""
        return self._density.from_gaussian(z)

    def prior_transform(self, u: ArrayLike) -> Array:
        """Map the unit cube onto this density, as nested samplers ask of a prior."""
        return self._density.prior_transform(u)

    def marginal(self, names: str | Iterable[str]) -> Posterior:
        """The density of the named parameters, with the others integrated out.

        It is exact where no map makes them depend on the others. Otherwise it is a new fit to
        draws from this density, and says so in a warning and in its summary.
        """
        from .sampling.marginalise import marginal

        return self._over(marginal(self._density, names))

    def condition(self, values: Mapping[str, float]) -> Posterior:
        """The density of the other parameters, with the named ones fixed at the given values.

        It is exact, or approximate and saying so, as for `marginal`.
        """
        from .sampling.marginalise import conditional

        return self._over(conditional(self._density, values))

    def summary(self) -> Summary:
        """Means, intervals and one-sided limits, with what was fitted and how well."""
        from .results.summary import summarise

        return summarise(self._density)

    def check(
        self, source: Any, *, marginals: bool = True, seed: int = 0, **options: Any
    ) -> CrossContour:
        """The cross-contour test against a chain; ``options`` are those of `read`.

        With ``marginals``, each 1-D and 2-D marginal is tested as well as the full density.
        """
        from .diagnostics import check_source

        return check_source(self._density, source, marginals, seed, options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a JSON file that `load` reads."""
        storage.save(self._density, path)

    def to_getdist(self, label: str | None = None) -> Any:
        """An object that GetDist's plotters draw beside ``MCSamples``."""
        from .interop.getdist_root import AnalyticRoot

        return AnalyticRoot(self._density, label)

    def to_mcsamples(self, n: int = 10_000, seed: Seed = None, label: str | None = None) -> Any:
        """n draws as GetDist ``MCSamples``."""
        from .interop.getdist import to_mcsamples

        return to_mcsamples(self._density, n, seed, label)

    def to_arviz(self, n: int = 4000, seed: Seed = None) -> Any:
        """n draws as ArviZ ``InferenceData`` (0.23) or ``DataTree`` (1.x)."""
        from .interop.arviz import to_arviz

        return to_arviz(self._density, n, seed)

    def _over(self, density: FlowDensity) -> Posterior:
        return self if density is self._density else Posterior(density)


def density_of(given: Any, what: str = "this") -> FlowDensity:
    """The density of a Posterior, or of the one saved at a path."""
    if isinstance(given, str | PathLike):
        return storage.load(given)
    if not isinstance(given, Posterior):
        raise GaussPostError(
            f"{what} must be a Posterior or the path of a saved one, not {type(given).__name__}; "
            "gausspost.fit makes one from a chain or a Joint"
        )
    return given._density  # noqa: SLF001
