"""The public operations, each done both by gausspost and on the grid; and the results compared."""

import pickle
import tempfile
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from oracle.truth import TURN, Truth
from scipy import stats

import gausspost as gp
from gausspost.priors.prior import FLAT, Prior
from gausspost.samples.origin import Origin

ROWS = 3000
GRID_ERROR = 0.006  # in σ, or in a logarithm
FORMULAS = {
    "s": ("a + b", lambda v: v["a"] + v["b"], "ab"),
    "e": ("exp(a / 3)", lambda v: np.exp(v["a"] / 3), "a"),
    "p": ("b + exp(a / 3)", lambda v: v["b"] + np.exp(v["a"] / 3), "ba"),
    "u": ("100 * b + 7", lambda v: 100 * v["b"] + 7, "b"),
}


class Outcome(NamedTuple):
    what: str
    pull: float
    """The distance from the truth, in errors."""
    reliable: bool
    story: str


def normal(name, loc, scale):
    """As a density of the values by name. The angle t goes round its circle."""
    turns = TURN * np.arange(-2, 3) if name == "t" else [0]
    return lambda v: (
        sum(np.exp(-0.5 * ((v[name] + k - loc) / scale) ** 2) for k in turns) / (scale * TURN**0.5)
    )


def likelihood(centres, rng):
    """Correlated and perhaps curved, about some centres."""
    lines = [name for name in centres if name != "t"]
    widths, bend = rng.uniform(0.7, 1.3, len(lines)), rng.choice([0, 0.12])
    slope, kappa = rng.uniform(-0.5, 0.5), rng.uniform(4, 12)

    def log_like(v):
        z = [(v[name] - centres[name]) / width for name, width in zip(lines, widths, strict=True)]
        z[1:] = [each - slope * z[0] - bend * z[0] ** 2 for each in z[1:]]
        angle = kappa * (np.cos(v["t"] - centres["t"]) - 1) if "t" in centres else 0
        return angle - 0.5 * sum(each**2 for each in z)

    return log_like


def new_run(centres, rng, may_cut=True):
    """A run with a box, and perhaps a bound that it reaches, a normal prior and a cut."""
    ranges = {
        n: (0, TURN) if n == "t" else (c - rng.uniform(6, 9), c + rng.uniform(6, 9))
        for n, c in centres.items()
    }
    lines, stated, cuts, margins = [n for n in centres if n != "t"], {}, [], []
    if lines and rng.random() < 0.3:
        name = rng.choice(lines).item()
        ranges[name] = centres[name] - rng.uniform(0.8, 2), ranges[name][1]
    if lines and rng.random() < 0.45:
        name = rng.choice(lines).item()
        stated[name] = centres[name] + rng.normal(0, 0.5), rng.uniform(1.5, 3)
    if may_cut and {"a", "b"} <= set(centres) and rng.random() < 0.4:
        sign = rng.choice([-1, 1]).item()
        edge = round(centres["a"] + sign * centres["b"] + rng.uniform(1, 4), 2)
        cuts.append(f"a {'+' if sign > 0 else '-'} b < {edge}")
        margins.append(lambda v: edge - v["a"] - sign * v["b"])
    shapes = {name: normal(name, *args) for name, args in stated.items()}
    return Truth(ranges, (likelihood(centres, rng),), shapes, tuple(margins)), stated, cuts


def chain_of(truth, stated, rng, units=None):
    """``units`` gives a parameter another name, a factor and an offset."""
    x, log_post = truth.draws(ROWS, rng)
    names, bounds, priors = [], {}, {}
    for i, (name, ends) in enumerate(truth.ranges.items()):
        new, factor, offset = (units or {}).get(name, (name, 1, 0))
        x[:, i], bounds[new] = factor * x[:, i] + offset, tuple(factor * np.array(ends) + offset)
        if name == "t" and new != name:
            x[:, i], bounds[new] = (x[:, i] + 180) % 360 - 180, (-180, 180)
        priors[new] = FLAT
        if name in stated:
            args = factor * stated[name][0] + offset, factor * stated[name][1]
            priors[new] = Prior("norm", dict(zip(("loc", "scale"), args, strict=True)))
        names.append(new)
    periodic = [new for new, name in zip(names, truth.ranges, strict=True) if name == "t"]
    log_post = log_post if rng.random() < 0.8 else None
    return gp.Chain(
        x, None, log_post, names, bounds, periodic=periodic, _origin=Origin(priors=priors)
    )


@dataclass
class Sequence:
    """Each step returns False if it does not apply."""

    rng: np.random.Generator
    story: list = field(default_factory=list)
    outcomes: list = field(default_factory=list)
    is_marginal: bool = False

    def begin(self):
        names = ["ab", "ab", "abc", "abt", "at"][self.rng.integers(5)]
        centres = {
            n: self.rng.normal(0, 0.4) % TURN if n == "t" else self.rng.normal() for n in names
        }
        self.truth, stated, cuts = new_run(centres, self.rng)
        self.post = gp.fit(chain_of(self.truth, stated, self.rng), cuts=cuts)
        self.story.append(f"fit {names} {stated} {cuts}")

    def choose(self, names):
        names = list(names)
        return names[self.rng.integers(len(names))] if names else None

    def near(self, name, reach=0.7):
        """A value within about so many σ of the mean, and σ."""
        around = None
        if name == "t":
            x, mass = self.truth.along(name)
            around = np.angle(np.exp(1j * x) @ mass), TURN
        mean, sd = self.truth.moments(name, around)
        x, mass = self.truth.along(name, around)
        inner = x[mass > 1e-3 * mass.max()]
        value = np.clip(
            mean + sd * self.rng.uniform(-reach, reach),
            inner.min() + 0.1 * sd,
            inner.max() - 0.1 * sd,
        )
        return float(value % TURN if around else value), float(sd)

    def pivot_of(self, name, taken=()):
        """A first parameter that can be solved for, to give this name any value."""
        solved = [*(pivot for *_, pivot in self.truth.held), *taken]
        return next(
            (n for n in (FORMULAS[name][2] if name in FORMULAS else name) if n not in solved), None
        )

    @property
    def can_slice(self):
        """The grid solves for one derived name at a time."""
        return all(name == pivot for name, _, pivot in self.truth.held)

    def derive(self):
        usable = (n for n, f in FORMULAS.items() if set(f[2]) <= set(self.post.names))
        if not (name := self.choose(n for n in usable if n not in self.truth.functions)):
            return False
        self.post = self.post.derive({name: FORMULAS[name][0]})
        self.truth = replace(
            self.truth, functions={**self.truth.functions, name: FORMULAS[name][1]}
        )
        return name

    def save(self):
        with tempfile.TemporaryDirectory() as folder:
            self.post.save(path := Path(folder) / "post.json")
            self.post = gp.load(path)
        return True

    def pickle(self):
        self.post = pickle.loads(pickle.dumps(self.post))
        return True

    def new_prior(self):
        truth, name = self.truth, self.choose(self.post.names)
        centre, sd = self.near(name)
        kind = "normal" if name == "t" else self.choose(["normal", "normal", "narrower", "wider"])
        if kind == "normal":
            width = sd * self.rng.uniform(1.5, 4)
            given, shape, ends = stats.norm(centre, width), normal(name, centre, width), None
        else:
            bounds, reach = self.post.bounds[name], sd * self.rng.uniform(1.5, 3)
            lower = max(centre - reach, -np.inf if bounds[0] is None else bounds[0])
            upper = min(centre + 3 * reach, np.inf if bounds[1] is None else bounds[1])
            if kind == "wider" and name in truth.ranges:  # where the run's bounds were remote
                old = truth.ranges[name]
                lower, upper = (
                    e + k * 4 * (abs(e - centre) > 6 * sd)
                    for e, k in zip(old, (-1, 1), strict=True)
                )
            given, shape, ends = (lower, upper), None, (lower, upper)
        is_plain = name in truth.ranges and self.can_slice and name not in self.tilted
        if (
            is_plain
            and not (self.is_marginal and truth.margins)
            and set(self.post.names) <= set(truth.ranges)
        ):
            shapes = {n: s for n, s in truth.shapes.items() if n != name}
            ranges = {**truth.ranges, name: ends or truth.ranges[name]}
            self.truth = replace(
                truth, ranges=ranges, shapes=shapes | ({name: shape} if shape else {})
            )
        elif (
            len(self.post.names) == 1
            and self.can_slice
            and kind != "wider"
            and name not in self.tilted
        ):
            self.tilt(name, shape, ends)
        else:
            return False
        self.post = self.post.with_prior({name: given})
        return f"{name} {kind} {ends or (centre, width)}"

    tilted = ()

    def tilt(self, name, shape, ends):
        """Replace the whole marginal prior of the one parameter that is left."""
        values, prior, _ = self.truth.cloud(self.truth.ranges)
        reach = values[name][prior > 0]
        x = np.quantile(reach, np.sin(np.linspace(0.01, 0.99, 150) * np.pi / 2) ** 2)
        old = self.truth.marginals(name, self.pivot_of(name), x)[0]

        def ratio(v):
            new = shape(v) if shape else (ends[0] < v[name]) & (v[name] < ends[1])
            return new / np.maximum(np.interp(v[name], x, old), 1e-9)

        self.truth = replace(self.truth, shapes={**self.truth.shapes, f"tilt {name}": ratio})
        self.tilted = (*self.tilted, name)

    def multiply(self, new, log_z, *factors, **options):
        joint = gp.combine(self.post, *factors, **options)
        ratio, truth = joint.evidence_ratio(), new.log_evidence - self.truth.log_evidence - log_z
        self.compare(
            "evidence ratio", ratio.log_ratio, truth, ratio.error, ratio.reliable and ratio.absolute
        )
        self.truth, self.post = new, joint.fit()

    def measure(self):
        name = self.choose([*self.post.names, *(n for n in self.post.derived if n in FORMULAS)])
        centre, sd = self.near(name, 1.2)
        density = normal(name, centre, width := sd * self.rng.uniform(0.8, 2))
        more = (lambda v: np.log(density(v) + 1e-300),)
        self.story.append(f"(measuring {name} {centre:.3f} {width:.3f})")
        new = replace(self.truth, likelihoods=self.truth.likelihoods + more)
        self.multiply(new, 0.0, {name: stats.norm(centre, width)})
        return name

    def other_run(self, names):
        """The run, and the truth of its product with ours, whose priors come first."""
        other, stated, cuts = new_run(
            {n: self.near(n, 1.0)[0] for n in names}, self.rng, not self.is_marginal
        )
        truth = self.truth
        ranges = {
            n: (max(lo, other.ranges[n][0]), min(hi, other.ranges[n][1]))
            if n in names
            else (lo, hi)
            for n, (lo, hi) in truth.ranges.items()
        }
        both = replace(
            truth,
            ranges=ranges,
            likelihoods=truth.likelihoods + other.likelihoods,
            shapes={**other.shapes, **truth.shapes},
            margins=truth.margins + other.margins,
        )
        return other, stated, cuts, both

    def combine(self):
        plain = [n for n in self.post.names if n in self.truth.ranges]
        if len(plain) < len(self.post.names) or self.tilted or not self.can_slice:
            return False
        names = sorted(
            self.rng.choice(plain, self.rng.integers(1, len(plain) + 1), replace=False).tolist()
        )
        other, stated, cuts, both = self.other_run(names)
        units, rename = {}, {}
        if not cuts and self.rng.random() < 0.5:
            name = self.choose(names)
            new = f"{name}{len(self.story)}"
            units[name] = (
                (new, 180 / np.pi, 0) if name == "t" else (new, 0.01, self.rng.integers(2))
            )
            rename[new] = f"{units[name][1]!r} * {name} + {units[name][2]}"
        post = gp.fit(chain_of(other, stated, self.rng, units), cuts=cuts)
        self.story.append(f"(combining {names} {stated} {cuts} {rename})")
        self.multiply(both, other.log_evidence, post, rename=[None, rename])
        return True

    def reweight(self):
        names = list(self.post.names)
        if not set(names) <= set(self.truth.ranges) or self.tilted or not self.can_slice:
            return False
        other, stated, cuts, both = self.other_run(names)
        if cuts:
            return False
        # The chain's prior comes first, and only the sampled columns are kept.
        self.truth = replace(both, shapes={**self.truth.shapes, **other.shapes})
        self.post = gp.fit(gp.reweight(chain_of(other, stated, self.rng), self.post))
        return f"{stated}"

    def marginal(self):
        every = [*self.post.names, *(n for n in self.post.derived if n in FORMULAS)]
        if len(self.post.names) < 2 or not self.can_slice:
            return False
        names = [self.choose(every)]
        second = self.choose(
            n for n in self.post.names if n in self.truth.ranges and n not in names
        )
        if second and self.rng.random() < 0.5 and self.pivot_of(names[0], [second]):
            names.append(second)
        self.is_marginal |= len(names) < len(self.post.names)
        self.post = self.post.marginal(names)
        return f"{names}"

    def condition(self):
        name = self.choose([*self.post.names, *(n for n in self.post.derived if n in FORMULAS)])
        if (
            len(self.post.names) < 2
            or self.truth.held
            or not set(self.post.names) <= set(self.truth.ranges)
        ):
            return False
        value, before = self.near(name)[0], self.post.names
        self.post = self.post.condition({name: value})
        (pivot,) = set(before) - set(self.post.names)
        self.truth = replace(self.truth, held=((name, value, pivot),))
        return f"{name} = {value:.3f}"

    def compare(self, what, found, truth, error, reliable, scale=1.0):
        pull = (found - truth) / np.hypot(error, GRID_ERROR * scale)
        story = (
            f"{what}: {found:.4f} ± {error:.2g}, truth {truth:.4f}, after {'; '.join(self.story)}"
        )
        story += "".join(
            f"\n    {note}"
            for note in self.post.notes
            if not self.post.reliable and note.code not in ("info", "approximate")
        )
        self.outcomes.append(Outcome(what, float(pull), bool(reliable), story))

    def ask(self):
        post, truth = self.post, self.truth
        name = self.choose([*post.names, *(n for n in post.derived if n in FORMULAS)])
        found = post.interval(name)
        around = (found.centre, TURN) if name == "t" else None
        (mean, sd), (x, mass) = truth.moments(name, around), truth.along(name, around)
        self.compare("mean", found.centre, mean, found.error, found.reliable, sd)
        if ends := [end for end in (found.lower, found.upper) if end is not None]:
            held = mass[
                (x > (-np.inf if found.lower is None else found.lower))
                & (x < (np.inf if found.upper is None else found.upper))
            ].sum()
            heights = sum(mass[abs(x - end) < 0.1 * sd].sum() / (0.2 * sd) for end in ends)
            self.compare("limits", held, 0.68, found.error * heights, found.reliable, 0.5)
        if self.can_slice or name in truth.ranges:
            point = {name: self.near(name, 1.5)[0]}
            ratio = gp.savage_dickey(post, point)
            prior, density = truth.densities(point, {name: self.pivot_of(name)})
            self.compare(
                "Savage-Dickey",
                ratio.log_b,
                np.log(density / prior),
                ratio.error,
                ratio.reliable,
                1.5,
            )
        self.ask_gain()
        if not self.is_marginal and "t" not in truth.ranges:
            self.ask_peaks(name, sd)

    def ask_gain(self):
        truth, (values, mass) = self.truth, self.truth.posterior
        if not self.is_marginal:
            nats = truth.log_like(values) @ mass / mass.sum() - truth.log_evidence
        elif len(self.post.names) == 1:
            (name,) = self.post.names
            edges = np.linspace(values[name].min(), values[name].max(), 121)
            prior, density = truth.marginals(
                name, self.pivot_of(name), (edges[1:] + edges[:-1]) / 2
            )
            kept = (density > 0) & (prior > 0)
            nats = np.average(np.log(density[kept] / prior[kept]), weights=density[kept])
        else:
            return
        gain = gp.information_gain(self.post)
        self.compare("information", gain.nats, nats, gain.error, gain.reliable, 1.5)

    def ask_peaks(self, name, sd):
        best, (top, where) = self.post.best_fit(likelihood=True), self.truth.best()
        self.compare(
            "best fit", best.point[name], where[name], best.error[name], best.reliable, 2 * sd
        )
        point = {name: self.near(name, 1.5)[0]}
        found = self.post.significance(point)
        self.compare(
            "Δχ²",
            found.delta_chi2,
            2 * (top - self.truth.best(point)[0]),
            found.error,
            found.reliable,
            3,
        )


STEPS = [
    "derive",
    "derive",
    "new_prior",
    "new_prior",
    "measure",
    "combine",
    "reweight",
    "marginal",
    "marginal",
    "condition",
    "save",
    "pickle",
]


def outcomes_of(seed, steps):
    """Of a run, and those of the steps that apply to it."""
    sequence = Sequence(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore", category=gp.GaussPostWarning):
        sequence.begin()
        for step in steps:
            if done := getattr(sequence, step)():
                sequence.story.append(step if done is True else f"{step} {done}")
        sequence.ask()
    return sequence.outcomes
