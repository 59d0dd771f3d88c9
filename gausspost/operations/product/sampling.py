"""Draws from a product, in a time that grows only in proportion to the number of its factors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from ...density.flow_density import FlowDensity
from ...fitting.settings import INHERITED_DRAWS
from ...numerics.arrays import Array
from ...parameters.names import columns_of
from ...samplers.tempering import Draws, Target, draw
from ..refit import refit
from .product import Product
from .start import Remembering, Start

# A product with more private parameters, in more factors, is drawn from in two steps.
_MOST_PRIVATE, _MOST_FACTORS = 20, 3
_NEIGHBOURS = 4000
_MARGINAL_DRAWS = 10_000
_MOST_SWEEPS = 60


def draw_from(product: Product, n: int, rng: np.random.Generator) -> Draws:
    private = _private(product)
    if sum(map(len, private)) <= _MOST_PRIVATE or sum(map(bool, private)) <= _MOST_FACTORS:
        return _all_at_once(product, n, rng)
    # Only the shared parameters couple the factors, so those are drawn from the marginals first.
    factors = [
        factor._replace(post=_marginal(factor.post, [n for n in factor.post.names if n not in own]))
        for factor, own in zip(product.factors, private, strict=True)
    ]
    hidden = {name for own in private for name in own}
    bounds = {name: bound for name, bound in product.bounds.items() if name not in hidden}
    derived = product.frame.derived.only(n for n in product.uses if n not in hidden)
    small = replace(
        product, factors=factors, bounds=bounds, frame=replace(product.frame, derived=derived)
    )
    shared = _all_at_once(small, n, rng)
    x, problems = np.empty((n, len(product.names))), [shared.problem]
    x[:, columns_of(bounds, product.names)] = shared.x
    errors = [shared.log_integral_error]
    with threadpool_limits(1):
        for factor, part, own in zip(product.factors, small.posts, private, strict=True):
            if own:
                given = small.columns(shared.x, part.names)
                x[:, columns_of(own, product.names)], settled = _given(factor.post, own, given, rng)
                problems += [f"the parameters of {factor.title} did not settle"] * (not settled)
            if part.record.approximate and part.replicas is not None:
                errors.append(float(np.sqrt(np.mean(part.deviations(given[:500]).mean(0) ** 2))))
    problem = next(filter(None, problems), "")
    return Draws(
        x, product.log_prob(x), shared.log_integral, float(np.hypot.reduce(errors)), problem
    )


def _all_at_once(product: Product, n: int, rng: np.random.Generator) -> Draws:
    posts: list[Any] = [Remembering(post) for post in product.posts]
    by_id = {id(own): post for own, post in zip(product.posts, posts, strict=True)}
    terms = [(sign, by_id.get(id(term), term), at) for sign, term, at in product.terms]
    target = Target(partial(product.log_prob, terms=terms), product.bounds, product.periodic)
    return draw(target, Start(posts, product.guides, product.bounds), n, rng)


def _private(product: Product) -> list[list[str]]:
    """For each factor, the parameters that nothing else depends on, if it has others too."""
    derived = product.frame.derived
    inputs = derived.roots_of(name for name in product.uses if name in derived)
    found = []
    for post in product.posts:
        own = [
            name
            for name in post.names
            if product.uses[name] == 1
            and name not in inputs
            and product.bounds.get(name) == post.bounds[name]
        ]
        found.append(own if len(own) < len(post.names) else [])
    return found


def _marginal(post: FlowDensity, names: list[str]) -> FlowDensity:
    """A factor's marginal. If it is a refit, its replicas show only the refit's noise."""
    if exact := post.exact_marginal(columns_of(names, post.names)):
        return exact.with_record(approximate=False)
    x = post.columns(post.sample(_MARGINAL_DRAWS, 0), names)
    return refit(post, names, x, None, np.zeros((min(len(x), INHERITED_DRAWS), 2)))


def _given(
    post: FlowDensity, own: list[str], given: Array, rng: np.random.Generator
) -> tuple[Array, bool]:
    """One draw of a fit's own parameters for each row of its others, by Metropolis steps.

    Each starts from the fit's nearest draw. Also whether they have forgotten those starts.
    """
    free = columns_of(own, post.names)
    held = [i for i in range(len(post.names)) if i not in free]
    known, x = post.sample(_NEIGHBOURS, rng), np.empty((len(given), len(post.names)))
    scale = known[:, held].std(axis=0)
    near = KDTree(known[:, held] / scale).query(given / scale, 8)[1]
    near = near[np.arange(len(near)), rng.integers(8, size=len(near))]
    # The proposals are those of a Gaussian about the regression on the held parameters.
    design = np.c_[np.ones(len(known)), known[:, held] - known[:, held].mean(axis=0)]
    terms = np.linalg.lstsq(design, known[:, free], rcond=None)[0]
    residuals = known[:, free] - design @ terms
    root = np.linalg.cholesky(np.atleast_2d(np.cov(residuals.T)))
    centres = np.c_[np.ones(len(given)), given - known[:, held].mean(axis=0)] @ terms
    x[:, held], x[:, free] = given, centres + residuals[near]
    log_prob = post.array_log_prob(x)
    if (is_lost := ~np.isfinite(log_prob)).any():
        x[np.ix_(is_lost, np.array(free))] = known[near[is_lost]][:, free]
        log_prob[is_lost] = post.array_log_prob(x[is_lost])
    z = np.linalg.solve(root, (x[:, free] - centres).T).T
    first, trial, angle = z / z.std(axis=0), x.copy(), np.pi / 2
    for _ in range(_MOST_SWEEPS):
        turned = np.cos(angle) * z + np.sin(angle) * rng.standard_normal(z.shape)
        trial[:, free] = centres + turned @ root.T
        new = post.array_log_prob(trial)
        with np.errstate(invalid="ignore"):
            gain = new - log_prob + ((turned**2).sum(axis=1) - (z**2).sum(axis=1)) / 2
        taken = gain > -rng.standard_exponential(len(z))
        z[taken], log_prob[taken], x[taken] = turned[taken], new[taken], trial[taken]
        angle = min(angle * np.exp(taken.mean() - 0.35), np.pi / 2)
        memory = np.mean(first * (z - z.mean(axis=0)) / z.std(axis=0), axis=0).max()
        if memory < 0.03 + 3 / np.sqrt(len(z)) and np.isfinite(log_prob).all():
            return x[:, free], True
    # The starts were nearly right, so they need not be forgotten entirely.
    return x[:, free], bool(memory < 0.5 and np.isfinite(log_prob).all())
