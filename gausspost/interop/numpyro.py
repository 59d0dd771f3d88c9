"""A posterior as a NumPyro distribution."""

import inspect
import math
from typing import TYPE_CHECKING, Any

from ..density.flow_density import FlowDensity
from ..errors import import_extra
from ..notes import Note, warn

if not TYPE_CHECKING:
    import_extra("numpyro", "numpyro")

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, biject_to, constraints, transforms

from .jax import traced


class _Static:
    """Holds a posterior in a way that JAX treats as a constant, and does not trace."""

    def __init__(self, post: FlowDensity) -> None:
        self.post = post

    def tree_flatten(self) -> tuple[Any, Any]:
        return (), self.post

    @classmethod
    def tree_unflatten(cls, post: FlowDensity, _: Any) -> Any:
        return cls(post)

    def eq(self, other: Any, static: bool = False) -> bool:
        return type(other) is type(self) and other.post is self.post


class PosteriorSupport(_Static, constraints.Constraint):
    """Within the bounds and the cuts."""

    event_dim = 1

    def __call__(self, x: Any) -> Any:
        return traced(self.post).inside(x)

    def __repr__(self) -> str:
        return f"PosteriorSupport({', '.join(self.post.names)})"

    def feasible_like(self, prototype: Any) -> Any:
        return jnp.broadcast_to(jnp.asarray(traced(self.post).start), jnp.shape(prototype))


class _FromUnconstrained(_Static, transforms.Transform):
    domain = constraints.real_vector

    @property
    def codomain(self) -> PosteriorSupport:
        return PosteriorSupport(self.post)

    def __call__(self, u: Any) -> Any:
        _warn_of_quantiles(self.post)
        return traced(self.post).enter(u)[0]

    def _inverse(self, x: Any) -> Any:
        return traced(self.post).leave(x)

    def log_abs_det_jacobian(self, u: Any, x: Any, intermediates: Any = None) -> Any:
        return traced(self.post).log_free(u) - traced(self.post).log_flow(x)


def _warn_of_quantiles(post: FlowDensity) -> None:
    """An autoguide maps the quantiles of u, as if each parameter depended on its own u alone."""
    frame = inspect.currentframe()
    while frame and not (
        frame.f_code.co_name == "quantiles"
        and frame.f_globals.get("__name__") == "numpyro.infer.autoguide"
    ):
        frame = frame.f_back
    if frame and (len(post.names) > 1 or post.periodic):
        text = (
            f"guide.quantiles is wrong for {', '.join(post.names)}: NumPyro takes each parameter "
            "to be transformed on its own. Use numpy.quantile on draws from guide.sample_posterior"
        )
        warn(Note("sampler-limit", text))


biject_to.register(PosteriorSupport, lambda support: _FromUnconstrained(support.post))


class PosteriorDistribution(Distribution):
    """Its events are vectors of the parameters, in the order of ``names``."""

    pytree_aux_fields = ("_post",)

    def __init__(self, post: FlowDensity) -> None:
        self._post = post
        traced(post).coordinates.warn_of_hard_edges()
        super().__init__(event_shape=(len(post.names),))

    @property
    def names(self) -> list[str]:
        return list(self._post.names)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> PosteriorSupport:
        return PosteriorSupport(self._post)

    def log_prob(self, value: Any) -> Any:
        return traced(self._post).log_flow(value) + traced(self._post).log_cut(value)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        draws = traced(self._post).sample(jax.random.split(key, math.prod(sample_shape)))
        return draws.reshape(*sample_shape, *self.event_shape)
