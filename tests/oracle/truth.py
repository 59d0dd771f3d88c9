"""A posterior worked out by brute force, with no use of gausspost.

Everything is a function of the first parameters, and every integral is a sum over a grid.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

NODES = {0: 1, 1: 20_000, 2: 500, 3: 84}
TURN = 2 * np.pi


def grid(box, nodes=None):
    """One random point in each cell, so that no cut lines up with them; and a cell's volume."""
    count = nodes or NODES[len(box)]
    cells = np.indices([count] * len(box)).reshape(len(box), count ** len(box))
    shares = (cells + np.random.default_rng(0).random(cells.shape)) / count
    values = {n: lo + (hi - lo) * u for (n, (lo, hi)), u in zip(box.items(), shares, strict=True)}
    return values, np.prod([(hi - lo) / count for lo, hi in box.values()])


@dataclass(frozen=True)
class Truth:
    ranges: dict
    """Of the prior, for each of the first parameters."""
    likelihoods: tuple[Callable, ...]
    """Each gives ln L from the values by name."""
    shapes: dict = field(default_factory=dict)
    """The prior density of each name that is not flat, as a function of the values."""
    margins: tuple[Callable, ...] = ()
    """Each is positive inside a cut."""
    functions: dict = field(default_factory=dict)
    held: tuple = ()
    """For each slice: the name, its value, and the first parameter that is solved for."""

    def values(self, free, held=None):
        """Every name, from the free parameters; and the Jacobian of the slices."""
        values, jacobian = dict(free), 1.0
        held = sorted(self.held if held is None else held, key=lambda each: each[0] != each[2])
        for name, value, pivot in held:
            if name == pivot:
                values[name] = value
                continue
            function = self.functions[name]
            lower, upper = -40.0, 40.0  # each function rises with each of its inputs
            for _ in range(48):
                middle = (lower + upper) / 2
                is_low = function(values | {pivot: middle}) < value
                lower, upper = np.where(is_low, middle, lower), np.where(is_low, upper, middle)
            values[pivot] = lower
            ahead, behind = (function(values | {pivot: lower + step}) for step in (1e-5, -1e-5))
            jacobian = jacobian * 2e-5 / (ahead - behind + 1e-300)
        for name, function in self.functions.items():
            values[name] = function(values)
        return values, jacobian

    def limits(self, values):
        sides = [(values[n] - lo, hi - values[n]) for n, (lo, hi) in self.ranges.items()]
        return [*(side for pair in sides for side in pair), *(m(values) for m in self.margins)]

    def prior(self, values):
        density = 1.0
        for margin in self.limits(values):
            density = density * (margin >= 0)
        for shape in self.shapes.values():
            density = density * shape(values)
        return density

    def log_like(self, values):
        return sum(each(values) for each in self.likelihoods)

    def cloud(self, box, held=None, nodes=None):
        """The values, and the mass of the prior and of prior × likelihood, in each cell."""
        solved = [pivot for *_, pivot in (self.held if held is None else held)]
        free, volume = grid({n: ends for n, ends in box.items() if n not in solved}, nodes)
        values, jacobian = self.values(free, held)
        prior = np.atleast_1d(self.prior(values) * jacobian * volume)
        return values, prior, prior * np.exp(self.log_like(values))

    @cached_property
    def box(self):
        """The part of the ranges that holds the posterior."""
        values, _, mass = self.cloud(self.ranges, nodes=50)
        box = {}
        for name, (lower, upper) in self.ranges.items():
            x = np.broadcast_to(values[name], mass.shape)[mass > 1e-7 * mass.max()]
            pad = (upper - lower) / 40
            box[name] = max(lower, x.min() - pad), min(upper, x.max() + pad)
        return box

    @cached_property
    def posterior(self):
        values, prior, mass = self.cloud(self.box)
        kept = mass > 0
        return {n: np.broadcast_to(v, mass.shape)[kept] for n, v in values.items()}, mass[kept]

    @cached_property
    def prior_mass(self):
        return self.cloud(self.ranges)[1].sum()

    @property
    def log_evidence(self):
        return np.log(self.posterior[1].sum() / self.prior_mass)

    def densities(self, point, pivots):
        """The marginal prior and posterior densities at a point."""
        held = (*self.held, *((n, v, pivots[n]) for n, v in point.items()))
        prior, mass = self.cloud(self.ranges, held)[1], self.cloud(self.box, held)[2]
        return prior.sum() / self.prior_mass, mass.sum() / self.posterior[1].sum()

    def marginals(self, name, pivot, x):
        """The same two along one name."""
        nodes = {0: 1, 1: 4000, 2: 150}[len(self.ranges) - len(self.held) - 1]
        tables = []
        for value in x:
            held = (*self.held, (name, value, pivot))
            prior, mass = (
                self.cloud(self.ranges, held, nodes)[1],
                self.cloud(self.box, held, nodes)[2],
            )
            tables.append([prior.sum() / self.prior_mass, mass.sum() / self.posterior[1].sum()])
        return np.array(tables).T

    def moments(self, name, around=None):
        x, mass = self.along(name, around)
        mean = x @ mass
        return mean, np.sqrt((x - mean) ** 2 @ mass)

    def along(self, name, around=None):
        """Values and their masses. ``around`` is the middle and the length of an angle's period."""
        values, mass = self.posterior
        x = values[name]
        if around:
            x = (x - around[0] + around[1] / 2) % around[1] + around[0] - around[1] / 2
        return x, mass / mass.sum()

    def draws(self, count, rng):
        """Exact and independent, by rejection; with their ln P."""
        _, _, mass = self.cloud(self.box, nodes=60)
        top, kept = 1.5 * mass.max() / grid(self.box, 60)[1], []
        while sum(map(len, kept)) < count:
            x = rng.uniform(*np.transpose(list(self.box.values())), (200_000, len(self.box)))
            values = self.values(dict(zip(self.box, x.T, strict=True)))[0]
            density = self.prior(values) * np.exp(self.log_like(values))
            taken = rng.random(len(x)) * top < density
            kept.append(np.c_[x[taken], np.log(density[taken])])
        table = np.concatenate(kept)[:count]
        return table[:, :-1], table[:, -1]

    def best(self, point=()):
        """The highest ln L within the prior, with some names at given values; and where it is."""
        held = [*((name, value) for name, value, _ in self.held), *dict(point).items()]
        free, names = replace(self, held=()), list(self.ranges)

        def at(x):
            return free.values(dict(zip(names, x, strict=True)))[0]

        values, prior, _ = self.cloud(self.ranges, nodes=40)
        start = np.where(prior > 0, self.log_like(values), -np.inf).argmax()
        constraints = [{"type": "ineq", "fun": lambda x: np.array(self.limits(at(x)))}]
        if held:
            constraints.append({"type": "eq", "fun": lambda x: [at(x)[n] - v for n, v in held]})
        first = [np.broadcast_to(values[name], prior.shape)[start] for name in names]
        found = minimize(lambda x: -self.log_like(at(x)), first, constraints=constraints, tol=1e-10)
        return -found.fun, at(found.x)
