"""A saved posterior as a Cobaya likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import GaussPostError, import_extra
from ..notes import Note, warn
from ..numerics.arrays import Array
from ..parameters import renames_for
from ..priors.prior import Prior
from ..sampling.marginalise import marginal
from ..storage import load

if TYPE_CHECKING:
    from cobaya.likelihood import Likelihood
else:
    Likelihood = import_extra("cobaya.likelihood", "cobaya").Likelihood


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
        The file's parameters to use; the others are integrated out.
    rename : dict, optional
        ``{name in the file: name in the run}``.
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
        (rename,) = renames_for(self.rename, [post.names])
        self._posterior = marginal(post, self.marginal or post.names).renamed(rename)
        self._names = self._posterior.names

    def get_requirements(self) -> list[str]:
        return list(self._names)

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        model = provider.model
        # With no inputs, we must tell the sampler ourselves which parameters move us.
        for sampled, fed in model.parameterization.sampled_input_dependence().items():
            users = model.sampled_dependence[sampled]
            if {sampled, *fed} & set(self._names) and self not in users:
                users.append(self)
        self._divided = self._priors_to_divide(
            dict(zip(model.prior.params, model.prior.pdf, strict=True))
        )

    def _priors_to_divide(self, declared: dict[str, Any]) -> list[tuple[int, Prior, float]]:
        """The column of each, the prior, and ln of its mass within the file's bounds."""
        record, divided = self._posterior.record, []
        for i, name in enumerate(self._names):
            prior, ends = record.origin.priors.get(name), self._posterior.box[i]
            is_shaped = name in declared and declared[name].dist.name != "uniform"
            if prior is None or prior.is_flat:
                if prior is None and is_shaped:
                    self.mpi_info("%s states no prior for %s; taken to be flat.", self.file, name)
                continue
            if not (is_shaped if self.divide_prior is None else self.divide_prior):
                self.mpi_info("Keeping the prior %s on %s from %s.", prior, name, self.file)
                continue
            self.mpi_info("Dividing the prior %s on %s out of %s.", prior, name, self.file)
            divided.append((i, prior, prior.log_mass(ends)))
            self._doubt_replacement(name, prior, declared.get(name), ends)
        if record.derived:
            self.mpi_warning(
                "%s was derived in %s: the prior implied there is unknown, and multiplies this "
                "run's.",
                ", ".join(record.derived),
                self.file,
            )
        if record.origin.other_priors:
            self.mpi_warning(
                "%s already holds these priors; do not declare them again: %s",
                self.file,
                "; ".join(record.origin.other_priors),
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
        point = np.array([self.provider.get_param(name) for name in self._names], dtype=float)
        total = self._posterior.log_prob(point)
        for i, prior, log_mass in self._divided:
            total -= float(prior.log_pdf(point[i])) - log_mass
        return total if np.isfinite(total) else -np.inf
