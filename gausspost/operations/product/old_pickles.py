"""A `Product` from the pickle of a joint of release 1 or 2."""

from typing import Any

from ...notes import as_notes
from ...parameters.derived import Derived
from ...priors.counting import Ledger
from ...priors.prior import FLAT
from ...storage.given import HasDensity, density_of
from ..run_prior import ranges_of, stated_prior
from .frame import Frame
from .product import Product


def product_from_state(state: dict[str, Any]) -> Product:
    """Release 1 held each fit as a Posterior, and each guide as a Distribution or None."""

    def bare(term: Any) -> Any:
        return density_of(term) if isinstance(term, HasDensity) else term

    old, origin, bounds = state["_ledger"], state["_origin"], state["_bounds"]
    prior = stated_prior(origin, ranges_of(bounds), old.derived, Derived())
    times, over = list(map(bare, old.times)), list(map(bare, old.over))
    return Product(
        [factor._replace(post=bare(factor.post)) for factor in state["_factors"]],
        state["_likelihoods"],
        Ledger(prior, times, over, old.log_constant, old.unknown, list(as_notes(old.notes))),
        bounds,
        {name: getattr(guide, "prior", guide) or FLAT for name, guide in state["_guides"].items()},
        origin.with_prior(prior),
        state.get("_frame") or Frame(),
    )
