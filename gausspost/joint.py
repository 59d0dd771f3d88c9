"""A joint posterior, and the functions that put experiments together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .density.points import as_points
from .density.record import Record
from .density.replicas import errors_of_means
from .errors import GaussPostError
from .interop.getdist import chain_to_mcsamples
from .notes import Note, warn
from .numerics.arrays import Array
from .operations.depth import POINTS
from .operations.product.combining import multiply
from .operations.product.naming import Renames
from .operations.product.old_pickles import product_from_state
from .operations.product.product import Product
from .operations.product.refits import errors_by_refits
from .operations.product.sampling import draw_from
from .operations.reweighting import reweighted
from .parameters.names import Bound, Seed, as_count, as_generator, as_names, columns_of
from .posterior import Posterior
from .reporting import Reporting
from .results.depths import Judged, Trust, judged, shared_fits
from .results.evidence_ratio import EvidenceRatio, evidence_ratio
from .results.joint_fit import chain_of, fit_of
from .results.subject import Subject
from .results.suspiciousness import Suspiciousness, suspiciousness_of
from .results.text import html_table
from .samplers.tempering import Draws
from .samples.chain import Chain, Drawable, origin_of, replaced
from .storage.given import density_of
from .trust.verdict import shift_from

_DRAWS = 20_000


class Joint(Drawable, Reporting):
    """A product of posteriors and likelihoods, with the prior counted once. `combine` makes one.

    Calling it is `log_prob`, and it is picklable if the user's functions are, so it serves as an
    emcee log-probability as it stands.

    Examples
    --------
    >>> joint.names, joint.reliable
    (['omegam', 'H0'], True)
    """

    def __init__(self, product: Product) -> None:
        self._product = product

    def __getstate__(self) -> dict[str, Any]:
        return {"_product": self._product}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._product = state.get("_product") or product_from_state(state)

    @property
    def names(self) -> list[str]:
        """In the order in which the factors first have them."""
        return list(self._product.names)

    @property
    def labels(self) -> list[str]:
        """LaTeX labels, without ``$``."""
        return list(self._product.labels)

    @property
    def derived(self) -> list[str]:
        """The parameters that it computes from `names`."""
        return list(self._product.frame.varying())

    @property
    def bounds(self) -> dict[str, Bound]:
        """``{name: (lower, upper)}``, where all the factors overlap; None where open."""
        return dict(self._product.bounds)

    @property
    def periodic(self) -> list[str]:
        """The parameters whose two bounds are the same point."""
        return list(self._product.periodic)

    @property
    def notes(self) -> list[Note]:
        """What was assumed, divided out or doubted; those of `trust`."""
        return list(self.trust().notes)

    @property
    def reliable(self) -> bool:
        """The verdict of `trust`."""
        return self.trust().reliable

    def _title(self) -> str:
        others = [getattr(term, "title", None) or str(term) for term in self._product.likelihoods]
        return " × ".join([self._product.origin.source, *others])

    def __repr__(self) -> str:
        return f"<Joint of {', '.join(self._product.names)}: {self._title()}>"

    def log_prob(self, x: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """ln of the density. It is not normalised: its integral is what `evidence_ratio` gives.

        Parameters
        ----------
        x : array_like of shape (..., d), or mapping
            As for `Posterior.log_prob`.

        Returns
        -------
        float, or ndarray of shape (...)

        Examples
        --------
        >>> print(f"{joint.log_prob([0.31, 69.5]) - joint.log_prob([0.31, 68.5]):.1f}")
        -1.0
        """
        return self._product.log_prob(as_points(x, self._product.names))

    __call__ = log_prob

    def sample(self, n: int, seed: Seed = None, params: str | Iterable[str] | None = None) -> Array:
        """Equally weighted, nearly independent draws.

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

        Warns
        -----
        GaussPostWarning
            If the joint is not `reliable`.

        Examples
        --------
        >>> print(f"{joint.sample(5000, seed=0, params=['H0']).mean():.1f}")
        68.5
        """
        names = self._product.names if params is None else as_names(params)
        columns_of(names, [*self._product.names, *self._product.frame.derived])
        return self._product.columns(
            self._draw(as_count(n, "the number of draws"), as_generator(seed)).x, names
        )

    def walkers(self, n: int, seed: Seed = None) -> Array:
        """Distinct starting points for emcee, which need no burn-in.

        Parameters
        ----------
        n : int
            How many.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray, shape (n, d)

        Examples
        --------
        >>> joint.walkers(32, seed=0).shape
        (32, 2)
        """
        n, rng = as_count(n, "the number of walkers"), as_generator(seed)
        distinct = np.unique(self._draw(max(2 * n, 1000), rng).x, axis=0)
        if len(distinct) < n:
            raise GaussPostError(f"the sampler found only {len(distinct)} distinct points")
        return rng.permutation(distinct)[:n]

    def fit(self, params: str | Iterable[str] | None = None, **options: Any) -> Posterior:
        """Fit a `Posterior` to 20,000 draws and their exact ln P.

        It carries the joint's priors, cuts, derived parameters and doubts, and the errors of its
        factors, so it can be saved and combined again.

        Parameters
        ----------
        params : sequence of str, optional
            The parameters to fit, which may be derived. By default, `names`.
        **options
            Those of `gausspost.fit`.

        Returns
        -------
        Posterior

        Examples
        --------
        >>> joint.fit().save("joint.json")
        """
        return Posterior(fit_of(self._product, self._examined, params, options))

    def to_getdist(self, label: str | None = None) -> Any:
        """Draws as GetDist ``MCSamples``. For smooth contours, use ``fit().to_getdist()``.

        Parameters
        ----------
        label : str, optional
            For the legend.

        Returns
        -------
        getdist.MCSamples
            With the derived parameters.

        Examples
        --------
        >>> print(f"{joint.to_getdist('both').mean('H0'):.1f}")
        68.5
        """
        chain = self._as_chain(self.derived)
        origin = replace(origin_of(chain), sampled=self._product.names)  # those that its ln P is of
        return chain_to_mcsamples(replaced(chain, origin=origin), label)

    def trust(self) -> Trust:
        """How far into each factor's tail the joint lies, and how many samples were there.

        Returns
        -------
        Trust
            It prints as a report, and has ``reliable``, ``converged``, ``notes`` and ``depths``.

        Examples
        --------
        >>> joint.trust().reliable
        True
        """
        return self._examined.trust

    def evidence_ratio(self) -> EvidenceRatio:
        """ln of the joint's evidence over the product of the posteriors' own evidences.

        With a likelihood among the factors, its constants are part of the joint's evidence.

        Returns
        -------
        EvidenceRatio
            ``log_ratio``, ``error``, ``absolute``, ``reliable`` and ``notes``.

        Examples
        --------
        >>> print(f"{joint.evidence_ratio().log_ratio:.0f}")
        5
        """
        return evidence_ratio(self._examined, self._product.ledger)

    def mean_errors(
        self, *chains: Any, model: Any = "auto", refits: int = 7, seed: Seed = 0
    ) -> dict[str, float]:
        """The error in each mean that comes from fitting finite chains.

        With no arguments it comes from the posteriors' replicas, at once. Given the chains, it
        fits each again on several halves of its contiguous blocks, which is slow.

        Parameters
        ----------
        *chains
            For each posterior in order, the chain that it was fitted to, as anything that `read`
            takes; or None to hold that posterior fixed.
        model
            The model of the fits, as for `fit`.
        refits : int
            The number of halves. With 7, the errors are known to about 30%.
        seed : int, optional

        Returns
        -------
        dict
            ``{name: standard error}``. It does not show a bias that all fits to a chain share.

        Examples
        --------
        >>> joint.mean_errors()["H0"] < 0.05
        True
        """
        count, rng = as_count(refits, "refits", 3), as_generator(seed)
        if not chains:
            warn(*self._examined.doubts)
            x = self._subject.draws[:POINTS]  # with each angle taken round its peak
            follows = any(post.record.follows_log_post for post in self._product.posts)
            errors = errors_of_means(x, self._examined.deviations, follows)
            flaws = [shift_from(self._subject.notes_on([name])) for name in self.names]
            errors = np.hypot(errors, flaws) * x.std(axis=0)
            return dict(zip(self._product.names, errors.tolist(), strict=True))
        if len(chains) != len(self._product.factors) or all(chain is None for chain in chains):
            raise GaussPostError(
                f"give the chain of each of the {len(self._product.factors)} posteriors, as "
                "separate arguments and in order, with None for one that is not at hand"
            )
        warn(*self._examined.doubts)
        errors = errors_by_refits(self._product, self._subject.draws, chains, count, model, rng)
        return dict(zip(self._product.names, errors.tolist(), strict=True))

    def _as_chain(self, derived: Sequence[str] = ()) -> Chain:
        return chain_of(self._product, self._examined, derived)

    def _draw(self, n: int, rng: np.random.Generator) -> Draws:
        draws = draw_from(self._product, max(n, 1000), rng)
        warn(*judged(self._product, draws).doubts)
        return draws._replace(x=draws.x[:n])

    @cached_property
    def _examined(self) -> Judged:
        """One seeded set of draws, which all the summaries share."""
        return judged(self._product, draw_from(self._product, _DRAWS, np.random.default_rng(0)))

    def _as_subject(self) -> Subject:
        product = self._product
        derived, prior, fits = product.frame.derived, product.ledger.prior, shared_fits(product)
        labels = dict(zip(product.names, product.labels, strict=True))
        record = Record(product.origin, tuple(prior.implied), meanings=product.frame.meanings)
        return Subject(
            self._title(),
            product.bounds,
            labels | {name: derived.label_of(name) for name in self.derived},
            product.periodic,
            derived,
            product.log_prob,
            product.deviations,
            lambda: self._examined.draws.x,
            [fits[post] for post in product.posts],
            replace(record, notes=tuple(self.notes)),
            lambda: prior,
            product.frame.cuts,
        )

    def _repr_html_(self) -> str:
        """Without drawing from it, which may take long."""
        rows = [
            [n, *("" if e is None else f"{e:g}" for e in b)]
            for n, b in self._product.bounds.items()
        ]
        derived = [f"Derived: {', '.join(self.derived)}"] * bool(self.derived)
        notes = [*derived, *self._product.ledger.notes]
        return html_table([["parameter", "from", "to"], *rows], self._title(), notes)


def combine(
    *factors: Any,
    prior: Any = None,
    rename: Renames | Sequence[Renames | None] | None = None,
    bounds: Mapping[str, Bound] | None = None,
    fixed: Mapping[str, float] | None = None,
    vectorize: bool = False,
) -> Joint:
    """Multiply independent experiments, counting the prior once.

    Parameters are matched by name, and by meaning where the files say which code wrote them. The
    joint takes the parameters and the prior of the posterior that can compute the others'.

    Parameters
    ----------
    *factors
        At least one `Posterior`, or path of a saved one, and any number of log-likelihoods. A
        log-likelihood is a function whose arguments without defaults are named after parameters;
        a pair ``(function, names)``, for a function of one array; or ``{name: distribution}``,
        for measurements given as frozen ``scipy.stats`` distributions.
    prior : optional
        The prior that the runs had, in place of what their files state; where neither says, it
        is flat. It is ``"uniform"``; ``{name: prior}``, each a distribution, ``"uniform"`` or
        ``(lower, upper)``; a function as above that returns its log;
        or a `Posterior` fitted to samples of it; or a list of these, with one entry for
        each posterior. The joint keeps the first prior of each parameter that is not flat.
    rename : mapping or list of mappings, optional
        ``{old: new}`` for all the factors, or one for each. The other options use the new names.
        A formula, as in ``{"h": "H0 / 100"}``, gives the old name in terms of the others'.
    bounds : mapping, optional
        ``{name: (lower, upper)}``. The joint keeps within these and every factor's own. A
        parameter that no posterior has needs either both bounds or an entry in ``prior``.
    fixed : mapping, optional
        ``{name: value}``, to hold parameters that some factors vary, such as ``{"w": -1}``.
    vectorize : bool
        Whether the functions take many points at once: an array for each name, or shape (n, d).

    Returns
    -------
    Joint

    Warns
    -----
    GaussPostWarning
        If factors seem misnamed, if a shared parameter is derived or was integrated out, if
        one run fixed a parameter of the model that another varies, or if the runs' priors conflict
        or cannot be divided out.

    Examples
    --------
    >>> gp.combine(post, other, {"H0": norm(68.5, 2)}).names
    ['omegam', 'H0']
    >>> matter = gp.combine(post, lambda omegam: -0.5 * ((omegam - 0.3) / 0.02) ** 2)
    """
    return Joint(multiply(factors, prior, rename, bounds, fixed, vectorize))


def suspiciousness(
    a: Any, b: Any, *, rename: Renames | Sequence[Renames | None] | None = None
) -> Suspiciousness:
    """The suspiciousness of two independent experiments, with its Bayesian dimensionality.

    This is the statistic of Handley and Lemos (2019). It compares how well the data are fitted
    together and apart, and unlike the evidence ratio it hardly depends on the width of the prior.

    Parameters
    ----------
    a, b : Posterior or path
        Fits to runs that had the same prior on the parameters that they share.
    rename : mapping or list of two mappings, optional
        As for `combine`.

    Returns
    -------
    Suspiciousness

    Warns
    -----
    GaussPostWarning
        As `combine` does, and if the result is not reliable.

    Examples
    --------
    >>> print(gp.suspiciousness(post, other).sigma < 1)
    True
    """
    posts = [Posterior(density_of(each, "each side of a suspiciousness")) for each in (a, b)]
    return suspiciousness_of(multiply(posts, None, rename, None, None, False))


def reweight(
    source: Any,
    factor: Any,
    params: str | Iterable[str] | None = None,
    *,
    prior: Any = None,
    rename: Renames | None = None,
    vectorize: bool = False,
    label: str | None = None,
    **options: Any,
) -> Any:
    """Reweight a chain by an independent experiment, counting the prior once.

    Parameters
    ----------
    source
        Anything that `read` takes. It is not changed.
    factor
        A `Posterior` or a log-likelihood, as for `combine`. The parameters of a Posterior that
        the chain lacks are integrated out.
    params : sequence of str, optional
        The columns to keep, beside those that the factor needs. By default all, derived ones too.
    prior : optional
        As for `combine`. A list holds the chain's prior and then the Posterior's.
    rename : mapping, optional
        ``{name in the factor: name in the chain}``, or a formula of its columns.
    vectorize : bool
        Whether a function takes many points at once.
    label : str, optional
        For GetDist's legends.
    **options
        Those of `read`, such as ``burn``.

    Returns
    -------
    getdist.MCSamples
        With the attribute ``effective_size``: the number of independent draws that it is worth,
        allowing for the weights and for autocorrelation.

    Warns
    -----
    GaussPostWarning
        As `combine` does, and if fewer than 100 effective samples remain.

    Examples
    --------
    >>> samples = gp.reweight(chain, {"H0": norm(69.0, 2.0)})
    >>> print(f"{samples.mean('H0'):.0f}")
    68
    """
    chain, size = reweighted(source, factor, params, prior, rename, vectorize, options)
    samples = chain_to_mcsamples(chain, label or f"{origin_of(chain).source}, reweighted")
    samples.effective_size = size
    return samples
