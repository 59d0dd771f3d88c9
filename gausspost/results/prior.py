"""What a posterior knows of its run's prior."""

from collections.abc import Collection, Iterator, Mapping
from types import MappingProxyType
from typing import Any

from ..density.flow_density import FlowDensity
from ..diagnostics.table import aligned
from ..operations.run_prior import prior_of
from ..parameters.names import Bound, as_bounds, ends_of
from ..priors.prior import FLAT


class RunPrior(Mapping[str, Any]):
    """What `Posterior.prior` gives: ``{name: "uniform" or a frozen scipy distribution}``.

    Each is cut to its range, which is the parameter's bounds unless `with_prior` has widened it.
    It prints as a table, and serves wherever a prior is
    asked for.

    Attributes
    ----------
    assumed : list of str
        Parameters for which the run states no prior. They are taken to be flat.
    unknown : list of str
        Parameters whose prior is implied by others, or is not recorded. The mapping lacks them.
    others : list of str
        Descriptions of the rest of the prior, such as external functions and implied priors.
    cuts : list of str
    fixed : dict
        The values that the run held fixed.
    """

    widened: Mapping[str, Bound] = MappingProxyType({})
    """The range of each prior that is not the parameter's bounds."""

    _implied: Collection[str] = ()

    def __init__(self, post: FlowDensity) -> None:
        prior = prior_of(post)
        whole = {n for p in prior.parts if p.unknown and p.unknown.is_whole for n in p.names}
        unknown = [name for name in post.names if name in whole or name in prior.implied]
        self._implied = set(unknown) - whole
        self._bounds = as_bounds([prior.ranges[name] for name in post.names], post.names)
        self._priors = {name: prior.shape_of(name) for name in post.names if name not in unknown}
        self.widened = {
            n: self._bounds[n] for n in self._priors if self._bounds[n] != post.bounds[n]
        }
        self.assumed = [name for name in self._priors if name in prior.assumed]
        shown = [part for part in prior.parts if part.unknown and part.unknown.is_whole]
        shown += [
            next(p for p in prior.parts if p.shape is s)
            for s in self._priors.values()
            if s is not FLAT
        ]
        self.unknown, self.others = (
            unknown,
            [str(part) for part in prior.parts if part not in shown],
        )
        self.cuts = [str(cut) for cut in dict.fromkeys([*post.support.cuts, *prior.cuts])]
        self.fixed, self._fixed_model = dict(post.record.origin.fixed), post.record.fixed_model

    def __getitem__(self, name: str) -> Any:
        return "uniform" if self._priors[name].is_flat else self._priors[name].frozen

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def _described(self, name: str) -> str:
        if name in self.unknown:
            return "implied by others" if name in self._implied else "unknown"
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
