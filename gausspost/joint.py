"""A joint posterior."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .density.flow_density import FlowDensity
from .density.points import as_points
from .density.record import Record
from .density.replicas import changes_in_means, root_mean_square, side_by_side
from .errors import GaussPostError
from .fitting.pipeline import fit_source
from .fitting.replicas import inheriting, with_replicas
from .interop.getdist import chain_to_mcsamples
from .notes import Note, as_notes, handed_on, spread, warn
from .numerics.arrays import Array, Index
from .operations.product.frame import Frame
from .operations.product.priors import Ledger
from .operations.product.refits import refits_to_halves
from .operations.product.start import Remembering, Start
from .parameters.names import (
    Bound,
    Seed,
    as_count,
    as_generator,
    as_names,
    box_of,
    columns_of,
)
from .posterior import Posterior, density_of
from .priors.prior import FLAT, Prior
from .priors.terms import Function, Term
from .reporting import Reporting
from .results.depths import (
    Depth,
    Factor,
    Judged,
    Trust,
    as_shared,
    depths_in_function,
    deviations_in_function,
    joint_doubts,
)
from .results.evidence_ratio import EvidenceRatio, evidence_ratio
from .results.subject import Subject
from .results.text import html_table
from .samplers.tempering import Draws, Target, draw
from .samples.chain import Chain, Drawable, origin_of, replaced
from .samples.origin import Origin
from .trust.coverage import POINTS, depth_of, largest_shift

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

    def __init__(
        self,
        factors: Sequence[Factor],
        likelihoods: Sequence[Term],
        ledger: Ledger,
        bounds: Mapping[str, Bound],
        guides: Mapping[str, Prior],
        origin: Origin,
        frame: Frame | None = None,
    ) -> None:
        self._frame = frame or Frame()
        self._likelihoods, self._ledger, self._guides = likelihoods, ledger, guides
        self._names, self._bounds, self._box = tuple(bounds), bounds, np.nan_to_num(box_of(bounds))
        self._origin, self._factors = origin, factors
        # The user's functions come last, so that they see only points that the rest allow.
        signed = [
            *((1, factor.post) for factor in factors),
            *((1, term) for term in self._ledger.times),
            *((-1, term) for term in self._ledger.over),
            *((1, term) for term in self._likelihoods),
        ]
        self._used = list(dict.fromkeys([*self._names, *(n for _, t in signed for n in t.names)]))
        self._terms = [
            (sign, term, np.array([self._used.index(name) for name in term.names]))
            for sign, term in signed
        ]
        self._kept: Judged | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_kept": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 1 held each fit as a Posterior, and each guide as a Distribution or None."""

        def bare(term: Any) -> Any:
            return density_of(term) if isinstance(term, Posterior) else term

        ledger = state["_ledger"]
        ledger.times, ledger.over = list(map(bare, ledger.times)), list(map(bare, ledger.over))
        ledger.notes, guides = list(as_notes(ledger.notes)), state["_guides"].items()
        Joint.__init__(
            self,
            [factor._replace(post=bare(factor.post)) for factor in state["_factors"]],
            state["_likelihoods"],
            ledger,
            state["_bounds"],
            {name: getattr(guide, "prior", guide) or FLAT for name, guide in guides},
            state["_origin"],
            state.get("_frame"),
        )

    @property
    def names(self) -> list[str]:
        """In the order in which the factors first have them."""
        return list(self._names)

    @property
    def labels(self) -> list[str]:
        """LaTeX labels, without ``$``."""
        posts = [factor.post for factor in reversed(self._factors)]
        pairs = (pair for post in posts for pair in zip(post.names, post.labels, strict=True))
        labels = {name: label for name, label in pairs if label != name}
        return [labels.get(name, name) for name in self._names]

    @property
    def derived(self) -> list[str]:
        """The parameters that it computes from `names`."""
        return list(self._frame.varying())

    @property
    def bounds(self) -> dict[str, Bound]:
        """``{name: (lower, upper)}``, where all the factors overlap; None where open."""
        return dict(self._bounds)

    @property
    def periodic(self) -> list[str]:
        """The parameters whose two bounds are the same point."""
        posts = [factor.post for factor in self._factors]
        circles = {(name, post.bounds[name]) for post in posts for name in post.periodic}
        return [name for name in self._names if (name, self._bounds[name]) in circles]

    @property
    def notes(self) -> list[Note]:
        """What was assumed, divided out or doubted; those of `trust`."""
        return list(self.trust().notes)

    @property
    def reliable(self) -> bool:
        """The verdict of `trust`."""
        return self.trust().reliable

    def _title(self) -> str:
        others = [getattr(term, "title", None) or str(term) for term in self._likelihoods]
        return " × ".join([self._origin.source, *others])

    def __repr__(self) -> str:
        return f"<Joint of {', '.join(self._names)}: {self._title()}>"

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
        return self._of_terms(self._terms, as_points(x, self._names))

    def _of_terms(self, terms: Sequence[tuple[int, Any, Index]], points: Array) -> Any:
        inside = ((self._box[:, 0] <= points) & (points <= self._box[:, 1])).all(axis=-1)
        if self._frame.cuts:
            inside = inside & self._frame.derived.inside(self._frame.cuts, points, self._names)
        if len(self._used) > len(self._names):
            points = self._columns(points, self._used)
            inside = inside & np.isfinite(points).all(axis=-1)
        if points.ndim == 1:
            return self._at_point(points) if inside else -np.inf
        rows, alive = points.reshape(-1, len(self._used)), np.flatnonzero(inside)
        total = np.full(len(rows), -np.inf)
        total[alive] = self._ledger.log_constant
        for sign, term, columns in terms:
            if len(alive):
                values = term.log_prob(rows[np.ix_(alive, columns)])
                total[alive] += np.where(np.isfinite(values), sign * values, -np.inf)
                alive = alive[np.isfinite(values)]
        return total.reshape(points.shape[:-1])

    __call__ = log_prob

    def _columns(self, x: Array, names: str | Iterable[str]) -> Array:
        return self._frame.derived.columns(x, self._names, names)

    def _at_point(self, point: Array) -> float:
        total = self._ledger.log_constant
        for sign, term, columns in self._terms:
            value = float(term.log_prob(point[columns]))
            if not -np.inf < value < np.inf:
                return -np.inf
            total += sign * value
        return total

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
        names = self._names if params is None else as_names(params)
        columns_of(names, [*self._names, *self._frame.derived])
        return self._columns(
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
        cuts = self._frame.cuts_to_fit(
            [f.post for f in self._factors], self._examined().draws.x, self._names
        )
        names = self._names if params is None else as_names(params)
        renamed = options.get("names") or {}
        if not isinstance(renamed, Mapping) and len(new := as_names(renamed)) == len(self._names):
            renamed = options["names"] = dict(zip(self._names, new, strict=True))
        old = {new: old for old, new in renamed.items()} if isinstance(renamed, Mapping) else {}
        chain = self._as_chain([own for n in names if (own := old.get(n, n)) in self.derived])
        size = origin_of(chain).samples_behind
        chain = replaced(chain, origin=self._origin)  # it inherits replicas in place of a size
        post = fit_source(
            chain,
            None if params is None else names,
            options.pop("derived", None),
            options.pop("cuts", ()),
            options,
            (self._frame.varying(), cuts),
        )
        meanings = {n: m for n, m in self._frame.meanings.items() if n in post.all_names}
        x, posts = self._examined().draws.x, [factor.post for factor in self._factors]
        y = self._columns(x, [old.get(name, name) for name in post.names])
        rows = np.flatnonzero(np.isfinite(post.array_log_prob(y)))[:POINTS]  # within any new cuts
        mixed = self._frame.derived.needed_for(old.get(n, n) for n in post.names) - set(post.names)
        post = inheriting(post, y[rows], self._deviations(x[rows])).with_record(
            notes=spread(post.record.notes, mixed),
            meanings=meanings,
            effective_size=min(size or _DRAWS, post.record.effective_size or _DRAWS),
            follows_log_post=all(each.record.follows_log_post for each in (post, *posts)),
        )
        return Posterior(post)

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
        origin = replace(origin_of(chain), sampled=self._names)  # those that its ln P is of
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
        return self._examined().trust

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
        return evidence_ratio(self._examined(), self._ledger)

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
            _, _, doubts, deviations = self._examined()
            warn(*doubts)
            x = self._as_subject().draws[:POINTS]  # with each angle taken round its peak
            errors = root_mean_square(changes_in_means(x, deviations))
            return dict(zip(self._names, errors.tolist(), strict=True))
        if len(chains) != len(self._factors) or all(chain is None for chain in chains):
            raise GaussPostError(
                f"give the chain of each of the {len(self._factors)} posteriors, as separate "
                "arguments and in order, with None for one that is not at hand"
            )
        warn(*self._examined().doubts)
        versions = [
            [factor.post] * count
            if chain is None
            else refits_to_halves(factor, chain, count, model, rng)
            for factor, chain in zip(self._factors, chains, strict=True)
        ]
        means = [self._mean_with(posts, rng) for posts in zip(*versions, strict=True)]
        return dict(zip(self._names, np.std(means, axis=0, ddof=1).tolist(), strict=True))

    def _mean_with(self, posts: Sequence[FlowDensity], rng: np.random.Generator) -> Array:
        x, centred = self._examined().draws.x, self._as_subject().draws
        values = dict(zip(self._used, self._columns(x, self._used).T, strict=True))
        pairs = list(zip(self._factors, posts, strict=True))
        change = sum(post.log_prob(values) - old.post.log_prob(values) for old, post in pairs)
        weights = np.exp(change - np.max(change))
        if weights.sum() ** 2 > 0.3 * len(x) * (weights @ weights):
            return np.average(centred, axis=0, weights=weights)
        factors = [old._replace(post=post) for old, post in pairs]
        rest = self._likelihoods, self._ledger, self._bounds, self._guides, self._origin
        new = Joint(factors, *rest, self._frame)._run(len(x), rng).x  # noqa: SLF001
        periods = np.ptp(box_of(self._bounds), axis=1)
        for i in columns_of(self.periodic, self._names):
            new[:, i] -= periods[i] * np.round((new[:, i] - centred[:, i].mean()) / periods[i])
        return new.mean(axis=0)

    def _as_chain(self, derived: Sequence[str] = ()) -> Chain:
        """Draws with their ln P, and these derived columns."""
        draws, trust, doubts, _ = self._examined()
        warn(*doubts)
        # Our draws are many, but know no more than the chains did around the joint.
        sizes = [
            (d.samples_beyond or 0) / max(d.mass_beyond, 0.5)
            for d in trust.depths
            if d.samples_beyond is not None
        ]
        return Chain(
            self._columns(draws.x, [*self._names, *derived]),
            None,
            draws.log_prob,
            [*self._names, *derived],
            self._bounds,
            labels=[*self.labels, *map(self._frame.derived.label_of, derived)],
            periodic=self.periodic,
            derived=[*self._ledger.derived, *derived],
            independent=True,
            notes=[*(f"the joint lies {depth}" for depth in trust.depths), *trust.notes],
            _origin=replace(self._origin, samples_behind=max(min(sizes, default=_DRAWS), 1.0)),
        )

    def _run(self, n: int, rng: np.random.Generator) -> Draws:
        posts: list[Any] = [Remembering(factor.post) for factor in self._factors]
        by_id = {id(factor.post): post for factor, post in zip(self._factors, posts, strict=True)}
        terms = [(sign, by_id.get(id(term), term), at) for sign, term, at in self._terms]
        target = Target(partial(self._of_terms, terms), self._bounds, self.periodic)
        return draw(target, Start(posts, self._guides, self._bounds), n, rng)

    def _draw(self, n: int, rng: np.random.Generator) -> Draws:
        draws = self._run(max(n, 1000), rng)
        warn(*self._judge(draws).doubts)
        return draws._replace(x=draws.x[:n])

    def _examined(self) -> Judged:
        """One seeded set of draws, which all the summaries share."""
        if self._kept is None:
            self._kept = self._judge(self._run(_DRAWS, np.random.default_rng(0)))
        return self._kept

    def _judge(self, draws: Draws) -> Judged:
        x, titles = draws.x[:POINTS], {id(each.post): each.title for each in self._factors}
        depths, doubts, deviations = depths_in_function(partial(self._call_functions, x), len(x))
        uses = self._uses()
        for post, own in reversed(self._deviations_by_fit(x)):
            title = titles.get(id(post), "the fitted prior")
            seen, shared = as_shared(post, self._frame.derived, uses, self._bounds)
            depth = depth_of(seen, title, self._columns(x, seen.names), shared or seen.names, own)
            depths.insert(0, Depth(**vars(depth)))
            doubts[:0] = handed_on(
                spread(post.record.notes, seen.derived.needed_for(shared)), title
            )
            deviations.insert(0, own)
        total = side_by_side(deviations)
        doubts += joint_doubts(draws.problem, depths, largest_shift(x, total))
        doubts += self._frame.coarse_doubts(self._used, draws.x, self._names)
        trust = Trust(depths, not draws.problem, not doubts, [*self._ledger.notes, *doubts])
        return Judged(draws, trust, doubts, total)

    def _uses(self) -> list[str]:
        users: list[Any] = [*(term for _, term, _ in self._terms), *self._frame.cuts]
        return [name for each in users for name in each.names]

    def _as_subject(self) -> Subject:
        derived, ledger = self._frame.derived, self._ledger
        labels = dict(zip(self._names, self.labels, strict=True))
        record = Record(self._origin, tuple(ledger.derived), meanings=self._frame.meanings)
        # A measurement that stands in for a missing prior is still data.
        measured = [getattr(term, "prior", None) for term in self._likelihoods]
        return Subject(
            self._title(),
            self._bounds,
            labels | {name: derived.label_of(name) for name in self.derived},
            self.periodic,
            derived,
            self.log_prob,
            self._deviations,
            lambda: self._examined().draws.x,
            [as_shared(f.post, derived, self._uses(), self._bounds) for f in self._factors],
            replace(record, notes=tuple(self.notes)),
            {n: p for n, p in ledger.priors.items() if not any(p is each for each in measured)},
            self._frame.cuts,
        )

    def _repr_html_(self) -> str:
        """Without drawing from it, which may take long."""
        rows = [[n, *("" if e is None else f"{e:g}" for e in b)] for n, b in self._bounds.items()]
        derived = [f"Derived: {', '.join(self.derived)}"] * bool(self.derived)
        notes = [*derived, *self._ledger.notes]
        return html_table([["parameter", "from", "to"], *rows], self._title(), notes)

    def _call_functions(self, x: Array) -> None:
        for _, term, _ in self._terms:
            if isinstance(term, Function):
                term.log_prob(self._columns(x, term.names))

    def _deviations_by_fit(self, x: Array) -> list[tuple[FlowDensity, Array]]:
        powers: Counter[FlowDensity] = Counter()
        for sign, term, _ in self._terms:
            if isinstance(term, FlowDensity):
                powers[term] += sign
        return [
            (post, power * with_replicas(post).deviations(self._columns(x, post.names)))
            for post, power in powers.items()
        ]

    def _deviations(self, x: Array) -> Array:
        """As `FlowDensity.deviations`, with the replicas of all its fits side by side."""
        rows = x.reshape(-1, len(self._names))
        called = deviations_in_function(partial(self._call_functions, rows), len(rows))
        total = side_by_side([*(own for _, own in self._deviations_by_fit(rows)), *called])
        return total.reshape(*x.shape[:-1], -1)
