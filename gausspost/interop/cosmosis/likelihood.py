"""The module's options, and its value for each block."""

import re
import warnings
from typing import Any

import numpy as np

from ...errors import GaussPostError, GaussPostWarning
from ...notes import Note, warn
from ...operations.marginalise import marginal
from ...operations.new_prior import log_likelihood
from ...operations.run_prior import prior_of
from ...parameters.formula import Formula
from ...parameters.names import renames_for
from ...storage import load
from ...trust.verdict import warn_if_in_doubt
from .places import COSMOLOGY, MEANINGS, Places
from .stopping import stop_run

_OPTIONS = "module_options"


class Likelihood:
    def __init__(self, options: Any) -> None:
        given = {key: options[_OPTIONS, key] for _, key in options.keys(_OPTIONS)}
        self.file = str(given.get("posterior", ""))
        if not self.file:
            raise GaussPostError("the gausspost module needs posterior = the path of a saved one")
        self.divide_prior = given.get("divide_prior", True)
        if not isinstance(self.divide_prior, bool):
            raise GaussPostError(f"divide_prior must be T or F, not {self.divide_prior!r}")
        self.name = str(given.get("like_name", options["pipeline", "current_module"]))
        counted = options.get_string("pipeline", "likelihoods", self.name)
        if self.name.lower() not in counted.lower().split():
            text = f"CosmoSIS will ignore {self.file}; add {self.name} to likelihoods in [pipeline]"
            warn(Note("idle-argument", text))
        post = load(self.file)
        self.post = marginal(post, _listed(given.get("marginal"), r"[\s,]") or post.names)
        warn_if_in_doubt(self.post.record.notes, self.file)
        pairs = (each.partition("=")[::2] for each in _listed(given.get("rename"), ","))
        (rename,) = renames_for({old.strip(): new for old, new in pairs}, [post.all_names])
        self.given = {old: _formula(new) for old, new in rename.items()}
        self.sources: list[Formula] = []
        self.fixed = {
            place: (name, post.record.origin.fixed[name])
            for name, quantity in post.record.fixed_model.items()
            for place, meaning in MEANINGS.items()
            if meaning == quantity
        }
        listed = "; ".join(map(str, prior_of(self.post).parts)) or "flat"
        what = "a likelihood, with its prior divided out" if self.divide_prior else "with its prior"
        print(f"gausspost: {self.file} enters as {what} ({listed})")
        if self.divide_prior:
            log_likelihood(self.post, self.post.sample(1, 0))  # to warn of what stays in

    def add_to(self, block: Any) -> None:
        try:
            self.sources = self.sources or self._sources_in(block)
        except GaussPostError as error:
            stop_run(error)
        values = {p: block[p.rpartition(".")[::2]] for each in self.sources for p in each.names}
        point = np.array([source(values) for source in self.sources], dtype=float)
        with warnings.catch_warnings(action="ignore", category=GaussPostWarning):
            total = log_likelihood(self.post, point) if self.divide_prior else None
        block["likelihoods", f"{self.name}_like"] = (
            self.post.log_prob(point) if total is None else total
        )
        for place, (name, value) in list(self.fixed.items()):
            where = place.rpartition(".")[::2]
            if block.has_value(*where) and not np.isclose(block[where], value, 0.02):
                del self.fixed[place]
                text = (
                    f"{self.file} held {name} at {value:g}, and this run does not: the result is "
                    "right only if that likelihood does not depend on it"
                )
                warn(Note("fixed-parameter", text, [name]))

    def _sources_in(self, block: Any) -> list[Formula]:
        """Find each parameter in the first block: until then, earlier modules have not run."""
        offered = [
            f"{section}.{key}".lower()
            for section, key in block.keys()  # noqa: SIM118
            if isinstance(block[section, key], int | float)
        ]
        places, sources = Places(self.post), []
        for name in self.post.names:
            source = self.given.get(name) or places.source_of(name, offered)
            if missing := [place for place in source.names if place not in offered]:
                raise GaussPostError(
                    f"{name} needs {missing[0]}, which is not in the pipeline so far; put this "
                    "module after the one that computes it, or correct rename"
                )
            print(f"gausspost: taking {name} to be {source}")
            sources.append(source)
        return sources


def _listed(text: Any, marks: str) -> list[str]:
    """Split outside brackets."""
    parts = re.split(rf"{marks}(?![^][]*\]|[^()]*\))", str(text or ""))
    return [part.strip() for part in parts if part.strip()]


def _formula(text: str) -> Formula:
    """A bare key is a cosmological parameter, and ``section--key`` is CosmoSIS's own spelling."""
    formula = Formula.of(re.sub(r"(?<=\w)--(?=\w)", ".", text))
    places = {name: name if "." in name else f"{COSMOLOGY}.{name}" for name in formula.names}
    return formula.substituted({n: Formula.named(place.lower()) for n, place in places.items()})
