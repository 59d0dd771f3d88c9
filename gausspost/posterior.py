"""An analytic posterior: the public face of a `FlowDensity`.

Each method hands over to a lower layer. Heavy layers are imported when first called for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from . import storage
from .density.flow_density import FlowDensity, Points
from .density.points import as_points
from .errors import GaussPostError
from .notes import Note
from .numerics.arrays import Array
from .parameters.names import Bound, Seed
from .reporting import Reporting
from .storage.given import HasDensity
from .trust.verdict import is_reliable, warn_if_in_doubt

if TYPE_CHECKING:
    from .diagnostics import CrossContour
    from .operations.cut_frame import CutFrame
    from .results.prior import RunPrior
    from .results.subject import Subject


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(HasDensity, Reporting):
    """A normalised density: invertible maps over a Gaussian, or over a mixture of Gaussians.

    `fit` and `load` make one. It is immutable and picklable, and calling it is `log_prob`, so it
    serves as an emcee log-probability as it stands.

    Points are arrays with the parameters on the last axis, in the order of `names`, or mappings
    from name to value.

    Examples
    --------
    >>> post = gp.fit(chain)
    >>> post.names, post.bounds["H0"], post.reliable
    (['omegam', 'H0'], (40.0, 100.0), True)
    """

    _density: FlowDensity

    def __reduce__(self) -> tuple[Any, ...]:
        from . import _unpickled

        return (_unpickled, self._packed) if self._packed else (Posterior, (self._density,))

    @cached_property
    def _packed(self) -> tuple[Any, ...] | None:
        from .storage.pickles import packed

        return packed(self._density)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only the pickles of releases 1 and 2 have a state."""
        from .storage.pickles import old_density

        vars(self).update(_density=old_density(state))

    @property
    def names(self) -> list[str]:
        """The fitted parameters, in the order of a point's last axis."""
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
        """The parameters whose two bounds are the same point."""
        return list(self._density.periodic)

    @property
    def derived(self) -> list[str]:
        """The parameters computed from the fitted ones. `summary` says how, and how well."""
        return list(self._density.derived)

    @property
    def prior(self) -> RunPrior:
        """The run's prior by name, with its ``cuts`` and the values that it held ``fixed``."""
        from .results.prior import RunPrior

        return RunPrior(self._density)

    @property
    def notes(self) -> list[Note]:
        """What was done, assumed or doubted, from reading the chain on. Each has a ``code``."""
        return list(self._density.record.notes)

    @property
    def reliable(self) -> bool:
        """Whether its bulk can be trusted: its means and 68% intervals, to about 0.1σ.

        If not, its `notes` say why. Each result has a ``reliable`` of its own, for that number.
        """
        return is_reliable(self._density.record.notes)

    def __repr__(self) -> str:
        return f"<Posterior of {', '.join(self.names)}: {self._density.record.recipe}>"

    def log_prob(self, x: Points) -> Any:
        """ln of the normalised density.

        With numba it is compiled for up to 128 points; loading numba takes about half a second,
        once for each process. The two paths agree to about 1e-11, and the same call always gives
        the same bits.

        Parameters
        ----------
        x : array_like of shape (..., d), or mapping
            A mapping, data frame or structured array is read by `names`. With one parameter, a row
            of several numbers is several points.

        Returns
        -------
        float, or ndarray of shape (...)
            It is -inf outside the bounds and cuts and at a NaN, and never NaN itself.

        Examples
        --------
        >>> print(f"{post.log_prob({'omegam': 0.31, 'H0': 68.0}):.1f}")
        2.1
        >>> post.log_prob([0.31, 20.0])
        -inf
        """
        return self._density.log_prob(x)

    __call__ = log_prob

    def log_likelihood(self, x: Points) -> Any:
        """ln(posterior / prior), up to a constant.

        It warns if a part of the prior cannot be divided out.

        Parameters
        ----------
        x : array_like of shape (..., d), or mapping
            As for `log_prob`.

        Returns
        -------
        float, or ndarray of shape (...)
            It is -inf wherever `log_prob` is.

        Examples
        --------
        >>> print(f"{post.log_likelihood([0.31, 69.0]) - post.log_likelihood([0.31, 68.0]):.1f}")
        -0.5
        """
        from .operations.new_prior import log_likelihood

        return log_likelihood(self._density, x)

    def log_prob_error(self, x: Points) -> Any:
        """The standard error of `log_prob` that comes from the finite chain.

        Parameters
        ----------
        x : array_like of shape (..., d), or mapping
            As for `log_prob`.

        Returns
        -------
        float, or ndarray of shape (...)
            The scatter of the replicas; zero outside the bounds.

        Raises
        ------
        GaussPostError
            For a posterior from a file of format 1, which has no replicas.

        Examples
        --------
        >>> print(post.log_prob_error([0.31, 68.0]) < 0.05)
        True
        """
        return self._density.log_prob_error(x)

    def grad_log_prob(self, x: Points) -> Array:
        """The gradient of `log_prob`.

        Parameters
        ----------
        x : array_like of shape (..., d), or mapping
            As for `log_prob`.

        Returns
        -------
        ndarray, shape (..., d)
            Zero outside the bounds.

        Examples
        --------
        >>> print(f"{post.grad_log_prob([0.31, 69.0])[1]:.1f}")
        -1.0
        """
        return self._density.grad_log_prob(x)

    def sample(self, n: int, seed: Seed = None, params: str | Iterable[str] | None = None) -> Array:
        """Independent draws.

        Parameters
        ----------
        n : int
            How many.
        seed : int or numpy.random.Generator, optional
        params : sequence of str, optional
            The columns to give, which may be derived. By default, `names`.

        Returns
        -------
        ndarray, shape (n, columns)

        Examples
        --------
        >>> post.sample(1000, seed=0).shape
        (1000, 2)
        """
        x = self._density.sample(n, seed)
        return x if params is None else self._density.columns(x, params)

    @cached_property
    def _frame(self) -> FlowDensity | CutFrame:
        if not self._density.support:
            return self._density
        from .operations.cut_frame import CutFrame

        return CutFrame(self._density)

    def to_gaussian(self, x: Points) -> Array:
        """Map points to the coordinates in which this density is the standard normal.

        It holds for a mixture too.

        Parameters
        ----------
        x : array_like of shape (..., d), or mapping
            As for `log_prob`.

        Returns
        -------
        ndarray, shape (..., d)

        Examples
        --------
        >>> post.to_gaussian(post.sample(5000, seed=0)).std(axis=0).round(1)
        array([1., 1.])
        """
        return self._frame.to_gaussian(x)

    def from_gaussian(self, z: ArrayLike) -> Array:
        """The inverse of `to_gaussian`.

        Parameters
        ----------
        z : array_like, shape (..., d)

        Returns
        -------
        ndarray, shape (..., d)

        Examples
        --------
        >>> post.from_gaussian(post.to_gaussian([0.3, 69.0])).round(3).tolist()
        [0.3, 69.0]
        """
        return self._frame.from_gaussian(z)

    def prior_transform(self, u: ArrayLike) -> Array:
        """Map the unit cube onto this density, as nested samplers ask of a prior.

        Parameters
        ----------
        u : array_like, shape (..., d)
            Each from 0 to 1.

        Returns
        -------
        ndarray, shape (..., d)

        Examples
        --------
        >>> print(f"{post.prior_transform([0.5, 0.5])[0]:.2f}")
        0.31
        """
        points = as_points(u, self._density.names)
        if not ((points >= 0) & (points <= 1)).all():
            raise GaussPostError("prior_transform takes points of the unit cube, from 0 to 1")
        return self.from_gaussian(ndtri(np.clip(points, 1e-300, 1 - 2**-53)))

    def derive(self, formulas: Mapping[str, str]) -> Posterior:
        """The same density, with more derived parameters.

        Parameters
        ----------
        formulas : mapping
            Such as ``{"S8": "sigma8 * sqrt(omegam / 0.3)"}``: arithmetic and the usual functions
            of fitted, derived and fixed parameters. The text is parsed, and never run.

        Returns
        -------
        Posterior

        Examples
        --------
        >>> post.derive({"ommh2": "omegam * (H0 / 100)**2"}).derived
        ['ommh2']
        """
        from .density.deriving import derive

        return Posterior(derive(self._density, formulas))

    def with_prior(self, prior: Mapping[str, Any]) -> Posterior:
        """The posterior that the run would have had with other priors, which it records.

        Parameters
        ----------
        prior : mapping
            For some fitted parameters, a frozen ``scipy.stats`` distribution, ``"uniform"`` or
            ``(lower, upper)``. Each is cut to the parameter's bounds.

        Returns
        -------
        Posterior

        Warns
        -----
        GaussPostWarning
            If the result reaches beyond the chain, or the old prior is not known.

        Examples
        --------
        >>> tighter = post.with_prior({"H0": norm(68, 1)})
        >>> print(f"{tighter.summary()['H0'].std:.1f}")
        0.7
        """
        from .operations.new_prior import with_prior

        return Posterior(with_prior(self._density, prior))

    def marginal(self, names: str | Iterable[str]) -> Posterior:
        """The density of the named parameters, fitted or derived, with the others integrated out.

        It is exact where no map makes them depend on the others. Otherwise it is a new fit to
        draws from this density, and says so in a warning and in its summary.

        Parameters
        ----------
        names : str or sequence of str

        Returns
        -------
        Posterior

        Examples
        --------
        >>> post.marginal("H0").names
        ['H0']
        """
        from .operations.marginalise import marginal

        return self._over(marginal(self._density, names))

    def condition(self, values: Mapping[str, float]) -> Posterior:
        """The density of the other parameters, with the named ones fixed at the given values.

        It is exact, or approximate and saying so, as for `marginal`.

        Parameters
        ----------
        values : mapping
            ``{name: value}``, fitted or derived.

        Returns
        -------
        Posterior

        Examples
        --------
        >>> post.condition({"H0": 68.0}).names
        ['omegam']
        """
        from .operations.marginalise import conditional

        return self._over(conditional(self._density, values))

    def check(
        self, source: Any, *, marginals: bool = True, seed: int = 0, **options: Any
    ) -> CrossContour:
        """The cross-contour test: does each contour hold the share of a chain that it should?

        Parameters
        ----------
        source
            Anything that `read` takes.
        marginals : bool
            Whether to test each 1-D and 2-D marginal as well as the full density.
        seed : int
        **options
            Those of `read`, such as ``burn``.

        Returns
        -------
        CrossContour

        Examples
        --------
        >>> post.check(chain).passed
        True
        """
        from .diagnostics import check_source

        return check_source(self._density, source, marginals, seed, options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a JSON file that `load` reads. An older file is replaced only by a complete one.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> post.save("post.json")
        """
        storage.save(self._density, path)

    def to_getdist(self, label: str | None = None) -> Any:
        """An object that GetDist's plotters draw beside ``MCSamples``.

        Parameters
        ----------
        label : str, optional
            For the legend.

        Returns
        -------
        object
            A root whose curves and contours come from the density, with its labels and bounds.

        Examples
        --------
        >>> from getdist import plots
        >>> plots.get_subplot_plotter().triangle_plot([post.to_getdist("analytic")], post.names)
        """
        from .interop.getdist_root import AnalyticRoot

        warn_if_in_doubt(self.notes)
        return AnalyticRoot(self._density, label)

    def to_mcsamples(self, n: int = 10_000, seed: Seed = None, label: str | None = None) -> Any:
        """Independent draws, for GetDist.

        Parameters
        ----------
        n : int
            How many.
        seed : int or numpy.random.Generator, optional
        label : str, optional
            For the legend.

        Returns
        -------
        getdist.MCSamples
            With the derived parameters. Its ``loglikes`` is minus `log_prob`.

        Examples
        --------
        >>> post.to_mcsamples(2000, seed=0).numrows
        2000
        """
        from .interop.getdist import to_mcsamples

        return to_mcsamples(self._density, n, seed, label)

    def to_arviz(self, n: int = 4000, seed: Seed = None) -> Any:
        """Independent draws, for ArviZ.

        Parameters
        ----------
        n : int
            How many.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        arviz.InferenceData (ArviZ 0.23) or xarray.DataTree (1.x)
            With `log_prob` as ``sample_stats.lp``; four chains if n is a multiple of 4, else one.

        Examples
        --------
        >>> post.to_arviz(2000, seed=0).posterior["H0"].shape
        (4, 500)
        """
        from .interop.arviz import to_arviz

        return to_arviz(self._density, n, seed)

    def to_jax(self) -> Callable[[Any], Any]:
        """`log_prob` as a pure JAX function, for ``jit``, ``vmap`` and ``grad``.

        Returns
        -------
        callable
            Of points with shape (..., d), or of a mapping from name to value. Outside the bounds
            and cuts it is -inf, with a gradient of zero. It can be pickled.

        Examples
        --------
        >>> import jax
        >>> print(f"{jax.grad(post.to_jax())(np.array([0.31, 69.0]))[1]:.1f}")
        -1.0
        """
        from .interop.jax import to_jax

        warn_if_in_doubt(self.notes)
        return to_jax(self._density)

    def to_numpyro(self) -> Any:
        """This density as a prior for NumPyro.

        Returns
        -------
        numpyro.distributions.Distribution
            Of vectors in the order of `names`. NUTS moves in the flow's Gaussian coordinates.

        Examples
        --------
        >>> import numpyro
        >>> with numpyro.handlers.seed(rng_seed=0):
        ...     omegam, H0 = numpyro.sample("cosmo", post.to_numpyro())
        """
        from .interop.numpyro import PosteriorDistribution

        warn_if_in_doubt(self.notes)
        return PosteriorDistribution(self._density)

    def to_pymc(self, name: str) -> Any:
        """Add a variable with this density to the PyMC model that is being built.

        Parameters
        ----------
        name : str
            The variable's name. Its dimension ``<name>_parameter`` is labelled with `names`.

        Returns
        -------
        pytensor.tensor.TensorVariable
            A vector in the order of `names`. NUTS moves in the flow's Gaussian coordinates.

        Examples
        --------
        >>> import pymc as pm
        >>> with pm.Model():
        ...     omegam, H0 = post.to_pymc("cosmo")
        """
        from .interop.pymc import to_pymc

        warn_if_in_doubt(self.notes)
        return to_pymc(self._density, name)

    def to_bilby(self) -> Any:
        """This density as joint priors for bilby.

        Returns
        -------
        bilby.core.prior.ConditionalPriorDict
            One prior for each of `names`. Its ``rescale`` is `prior_transform`.

        Examples
        --------
        >>> import bilby
        >>> priors = post.to_bilby()
        >>> priors["offset"] = bilby.core.prior.Uniform(-1, 1)
        """
        from .interop.bilby import to_bilby

        warn_if_in_doubt(self.notes)
        return to_bilby(self._density)

    def _as_subject(self) -> Subject:
        from .results.subject import Subject

        return Subject.of(self._density)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _over(self, density: FlowDensity) -> Posterior:
        return self if density is self._density else Posterior(density)
