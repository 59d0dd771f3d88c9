"""A saved posterior as a Cobaya likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import GaussPostError, import_extra
from ..notes import Note, warn
from ..numerics.arrays import Array
from ..operations.marginalise import marginal
from ..operations.run_prior import prior_of
from ..parameters.codes import guessed_meaning
from ..parameters.formula import Formula, as_formula
from ..parameters.names import renames_for
from ..priors.prior import Prior
from ..storage import load
from ..trust.verdict import warn_if_in_doubt
from .cobaya_names import calling_parameterization, sources_of

if TYPE_CHECKING:
    from cobaya.likelihood import Likelihood
else:
    Likelihood = import_extra("cobaya.likelihood", "cobaya").Likelihood


class _Provided(dict[str, Any]):
    """The run's parameters at its current point."""

    def __init__(self, provider: Any) -> None:
        self.provider = provider

    def __missing__(self, name: str) -> Any:
        return self.provider.get_param(name)


class PosteriorLikelihood(Likelihood):
    """The density in a file that `Posterior.save` wrote, as a factor of a Cobaya run.

    .. code-block:: yaml

        likelihood:
          planck:
            class: gausspost.interop.cobaya.PosteriorLikelihood
            file: planck.json

    Attributes
    ----------
    file : str
    marginal : list of str, optional
        The file's parameters to use, fitted or derived; the others are integrated out.
    rename : dict, optional
        ``{name in the file: name in the run}``, or a formula of the run's parameters.
    divide_prior : bool, optional
        Whether to divide out the priors that the file states. By default, those of the parameters
        for which the run declares its own prior that is not flat, so that one prior counts once.
    """

    file: str = ""
    marginal: list[str] | None = None
    rename: dict[str, str] | None = None
    divide_prior: bool | None = None
    speed = 10_000
    # To claim a sampled parameter as an input would hide it from a theory code such as CLASS.
    input_params: list[str] = []

    def initialize(self) -> None:
        if not self.file:
            raise GaussPostError(f"the likelihood {self.get_name()} needs file: a saved posterior")
        if not isinstance(self.divide_prior, bool | None):
            raise GaussPostError(f"divide_prior must be true or false, not {self.divide_prior!r}")
        post = load(self.file)
        (rename,) = renames_for(self.rename, [post.all_names])
        found = {old: as_formula(new) for old, new in rename.items()}
        self._formulas = {old: f for old, f in found.items() if f and f.names and not f.bare_name}
        self._saved = post.renamed({o: n for o, n in rename.items() if o not in self._formulas})
        self._posterior = marginal(post, self.marginal or post.names).renamed(
            {old: new for old, new in rename.items() if old not in self._formulas}
        )
        self._names = self._posterior.names
        warn_if_in_doubt(self._posterior.record.notes, self.file)
        self._sources = sources_of(self._names, self._saved, self._formulas, None)
        self._dropped: set[str] = set()

    def get_requirements(self) -> list[str]:
        if (run := calling_parameterization()) is not None:
            # A name of the run, such as CLASS's 100*theta_s, may look like a formula.
            named = {*run.input_params(), *run.derived_params()}
            given = {
                old: Formula.named(formula.text) if formula.text in named else formula
                for old, formula in self._formulas.items()
            }
            self._sources = sources_of(self._names, self._saved, given, run)
            self._dropped = run.dropped_param_set()
            # Cobaya lets nobody require a dropped parameter, though its provider has the value.
            # So we require the inputs that move with it, such as As for logA.
            moved = [
                name
                for sampled, fed in run.sampled_input_dependence().items()
                if {sampled, *fed} & self._dropped & set(self._used)
                for name in (sampled, *fed)
            ]
            return [name for name in dict.fromkeys(self._used + moved) if name not in self._dropped]
        return self._used

    @property
    def _used(self) -> list[str]:
        return list(dict.fromkeys(name for each in self._sources for name in each.names))

    def check_cache_and_compute(self, *args: Any, **options: Any) -> Any:
        # Cobaya's cache would not notice that a dropped parameter has changed.
        if self._dropped.intersection(self._used):
            options["cached"] = False
        return super().check_cache_and_compute(*args, **options)

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        model = provider.model
        # With no inputs, we must tell the sampler ourselves which parameters move us.
        for sampled, fed in model.parameterization.sampled_input_dependence().items():
            users = model.sampled_dependence[sampled]
            if {sampled, *fed} & set(self._used) and self not in users:
                users.append(self)
        self._values = _Provided(provider)
        for name, source in zip(self._names, self._sources, strict=True):
            if source.bare_name != name:
                self.mpi_info("Taking %s to be %s.", name, source)
        declared = dict(zip(model.prior.params, model.prior.pdf, strict=True))
        pairs = zip(self._names, self._sources, strict=True)
        self._divided = self._priors_to_divide(
            {name: declared[each.bare_name] for name, each in pairs if each.bare_name in declared}
        )
        for name, quantity in self._posterior.record.fixed_model.items():
            if varied := [n for n in declared if guessed_meaning(n) == quantity]:
                text = (
                    f"{self.file} held {name} fixed, and this run varies {varied[0]}: the result "
                    "is right only if that likelihood does not depend on it"
                )
                warn(Note("fixed-parameter", text, varied))

    def _priors_to_divide(self, declared: dict[str, Any]) -> list[tuple[int, Prior, float]]:
        """For each prior to divide out: its column, itself, and ln of its mass in the bounds."""
        whole, divided = prior_of(self._posterior), []
        for i, name in enumerate(self._names):
            prior, ends = whole.shape_of(name), np.array(whole.ranges[name])
            is_shaped = name in declared and declared[name].dist.name != "uniform"
            if prior.is_flat:
                if name in whole.assumed and is_shaped:
                    self.mpi_info("%s states no prior for %s; taken to be flat.", self.file, name)
                continue
            if not (is_shaped if self.divide_prior is None else self.divide_prior):
                self.mpi_info("Keeping the prior %s on %s from %s.", prior, name, self.file)
                continue
            self.mpi_info("Dividing the prior %s on %s out of %s.", prior, name, self.file)
            divided.append((i, prior, prior.log_mass(ends)))
            self._doubt_replacement(name, prior, declared.get(name), ends)
        if implied := whole.implied:
            self.mpi_warning(
                "%s was derived in %s: the prior implied there multiplies this run's.",
                ", ".join(implied),
                self.file,
            )
        others = [p for p in whole.parts if not p.shape and not whole.roots_of(p) & set(implied)]
        if unknown := [p.names[0] for p in others if p.unknown and p.unknown.is_whole]:
            self.mpi_warning(
                "%s does not record its prior on %s, which stays in.", self.file, ", ".join(unknown)
            )
        if further := [str(p) for p in others if not (p.unknown and p.unknown.is_whole)]:
            self.mpi_warning(
                "%s already holds these priors; do not declare them again: %s",
                self.file,
                "; ".join(further),
            )
        return divided

    def _doubt_replacement(self, name: str, prior: Prior, declared: Any, ends: Array) -> None:
        if self.divide_prior is not None:
            return
        new = Prior.of(name, declared)
        both = np.clip(ends, *new.support)
        if both[0] < both[1] and not prior.has_shape_of(new, both):
            warn(
                Note(
                    "prior-conflict",
                    f"this run's prior on {name}, {new}, replaces {prior} from {self.file}; if "
                    "they are independent information, set divide_prior: false to keep both",
                    [name],
                )
            )

    def logp(self, **inputs: Any) -> float:
        point = np.array([source(self._values) for source in self._sources], dtype=float)
        total = self._posterior.log_prob(point)
        for i, prior, log_mass in self._divided:
            total -= float(prior.log_pdf(point[i])) - log_mass
        return total if np.isfinite(total) else -np.inf
