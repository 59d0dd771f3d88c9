"""What a posterior knows of its run's prior."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..density.flow_density import FlowDensity
from ..diagnostics.table import aligned
from ..parameters.names import ends_of
from ..priors.prior import FLAT


class RunPrior(Mapping[str, Any]):
    """What `Posterior.prior` gives: ``{name: "uniform" or a frozen scipy distribution}``.

    Each is cut to the parameter's bounds. It prints as a table, and serves wherever a prior is
    asked for.

    Attributes
    ----------
    assumed : list of str
        Parameters for which the run states no prior. They are taken to be flat.
    unknown : list of str
        Parameters whose prior is implied by others, or is not recorded. The mapping lacks them.
    others : list of str
        Descriptions of further priors, which cannot be divided out.
    cuts : list of str
    fixed : dict
        The values that the run held fixed.
    """

    def __init__(self, post: FlowDensity) -> None:
        unknown = post.record.unknown_priors(post.names)
        origin, self._bounds = post.record.origin, post.bounds
        self._priors = {n: origin.priors.get(n, FLAT) for n in post.names if n not in unknown}
        self.assumed = [name for name in self._priors if name not in origin.priors]
        self.unknown, self.others = unknown, list(origin.other_priors)
        self.cuts, self.fixed = [str(cut) for cut in post.support.cuts], dict(origin.fixed)
        self._fixed_model = post.record.fixed_model

    def __getitem__(self, name: str) -> Any:
        return "uniform" if self._priors[name].is_flat else self._priors[name].frozen

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def _described(self, name: str) -> str:
        if name in self.unknown:
            return "unknown"
        prior, (lower, upper) = self._priors[name], ends_of(self._bounds[name])
        within = "" if self._bounds[name] == (None, None) else f" on [{lower:g}, {upper:g}]"
        return f"{'flat' if prior.is_flat else prior}{within}" + " (assumed)" * (
            name in self.assumed
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON."""
        priors = {
            name: {"dist": prior.dist, "args": dict(prior.args), "bounds": list(self._bounds[name])}
            for name, prior in self._priors.items()
        }
        rest = "assumed unknown others cuts fixed"
        return {"parameters": priors, **{key: getattr(self, key) for key in rest.split()}}

    def __repr__(self) -> str:
        table = [["parameter", "prior"], *([name, self._described(name)] for name in self._bounds)]
        shown = self._fixed_model if len(self.fixed) > 8 else self.fixed
        fixed = [f"{name} = {self.fixed[name]:g}" for name in shown]
        if more := len(self.fixed) - len(shown):
            fixed.append(f"{more} others")
        facts = {"Cuts": self.cuts, "Fixed": fixed, "Also": self.others}
        lines = (f"{key + ':':<9}{'; '.join(texts)}" for key, texts in facts.items() if texts)
        return "\n".join([*aligned(table), *lines])
