"""A posterior as a PyMC variable.

Its operations call the NumPy maps, so there is nothing to compile, and any `Family` works. A
sampler that turns the model into JAX gets the traced forms instead.
"""

import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError, import_extra
from ..numerics.arrays import Array
from .unconstrained import Kit, Unconstrained

if not TYPE_CHECKING:
    import_extra("pymc", "pymc")

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op


class _Host:
    """The functions that a model calls and their derivatives, at points of shape (..., d).

    ``enter`` gives x with the ln density of u after it, and ``leave`` gives u. ``log_flow``
    ignores the cuts, and ``log_cut`` is what they add; each gives a vector of one number.
    """

    def __init__(self, post: FlowDensity) -> None:
        self.post, self.coordinates = post, Unconstrained(post)
        start, spread = self.coordinates.start, self.coordinates.spread
        self.rounding = max(1e-12, 2e-16 * np.abs(start / spread).max())  # in σ

    def size_of(self, method: str) -> int:
        return {"enter": len(self.post.names) + 1, "leave": len(self.post.names)}.get(method, 1)

    def enter(self, u: Array) -> Array:
        x, log_density = self.coordinates.enter(Kit.of(self.post), u)
        return np.concatenate([x, log_density[..., None]], axis=-1)

    def leave(self, x: Array) -> Array:
        return self.coordinates.leave(Kit.of(self.post), x)

    def log_flow(self, x: Array) -> Array:
        rows, (lower, upper) = x.reshape(-1, x.shape[-1]), self.post.box.T
        is_boxed = ((lower <= rows) & (rows <= upper)).all(axis=1)
        value = self.post.flow.log_prob(np.where(is_boxed, rows.T, self.coordinates.start[:, None]))
        return np.where(is_boxed, np.fmax(value, -np.inf), -np.inf).reshape(*x.shape[:-1], 1)

    def log_cut(self, x: Array) -> Array:
        return np.where(self.post.inside(x), -self.post.support.log_mass, -np.inf)[..., None]

    def derivative(self, method: str, order: int, at: Array, step: float) -> Array:
        """Each order adds a last axis of length d.

        They are central differences: NumPy maps 2d points in about the time of one. A sampler's
        target rests on the values alone, so their small error cannot bias it.
        """
        if not order:
            return getattr(self, method)(at)
        if (method, order) == ("log_flow", 1):
            return self.post.grad_log_prob(at)[..., None, :]
        steps = step * (np.ones(at.shape[-1]) if method == "enter" else self.coordinates.spread)
        around = np.stack([at[..., None, :] + sign * np.diag(steps) for sign in (1, -1)])
        ahead, behind = self.derivative(method, order - 1, around, step)
        change = ahead - behind
        if (method, order) == ("enter", 1):
            for i in map(self.post.names.index, self.post.periodic):
                period = np.ptp(self.post.box[i])
                change[..., i] -= period * np.round(change[..., i] / period)
        slopes = np.moveaxis(change, at.ndim - 1, -1) / (2 * steps)
        return np.where(np.isfinite(slopes), slopes, 0.0)


class _Call(Op):
    """A function of `_Host`, or its derivative of some order."""

    __props__ = ("host", "method", "order")

    def __init__(self, host: _Host, method: str, order: int = 0) -> None:
        self.host, self.method, self.order = host, method, order

    def __str__(self) -> str:
        return f"gausspost.{self.method}" + "'" * self.order

    def make_node(self, *given: Any) -> Any:
        at = pt.as_tensor_variable(given[0]).astype("float64")
        own = self.host.size_of(self.method), *[len(self.host.post.names)] * self.order
        return Apply(self, [at], [pt.tensor(dtype="float64", shape=(*at.type.shape[:-1], *own))])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        host, at = self.host, inputs[0]
        if at.shape[-1] != len(names := host.post.names):
            raise GaussPostError(f"points must have {len(names)} values ({', '.join(names)})")
        step = host.rounding ** (1 / (2 + self.order))
        with np.errstate(all="ignore"):
            outputs[0][0] = np.ascontiguousarray(host.derivative(self.method, self.order, at, step))

    def L_op(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        if self.method == "log_cut":
            return [pt.zeros_like(inputs[0])]
        derivative: Any = _Call(self.host, self.method, self.order + 1)(inputs[0])
        return [(slopes[0][..., None] * derivative).sum(axis=tuple(range(-2 - self.order, -1)))]

    pullback = L_op  # its name from PyTensor 3 on


def _call(host: _Host, method: str, at: Any) -> Any:
    return _Call(host, method)(at)


class _FromUnconstrained(Transform):
    name = "gaussianised"
    ndim_supp = 1

    def __init__(self, host: _Host) -> None:
        self.host = host

    def forward(self, value: Any, *inputs: Any) -> Any:
        return _call(self.host, "leave", value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return _call(self.host, "enter", value)[..., : len(self.host.post.names)]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        log_flow = _call(self.host, "log_flow", self.backward(value))
        return _call(self.host, "enter", value)[..., -1] - log_flow[..., 0]


def _in_jax(op: _Call, **_: Any) -> Any:
    import jax
    import jax.numpy as jnp

    from .jax import traced

    method = getattr(traced(op.host.post), op.method)
    function: Callable[[Any], Any] = lambda at: jnp.hstack(jax.tree.leaves(method(at)))  # noqa: E731
    for _order in range(op.order):
        function = jax.jacfwd(function)
    axes = ",".join(["m", *["d"] * op.order])
    return jnp.vectorize(function, signature=f"(d)->({axes})")


if find_spec("jax"):
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(_Call, _in_jax)


def to_pymc(post: FlowDensity, name: str) -> Any:
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise GaussPostError("to_pymc makes a variable of a model; call it inside with pm.Model():")
    host, dimension = _Host(post), f"{name}_parameter"
    host.coordinates.warn_of_hard_edges()

    def logp(value: Any, _: Any) -> Any:
        log_flow = _call(host, "log_flow", value)[..., 0]
        return log_flow + _call(host, "log_cut", value)[..., 0] if post.support else log_flow

    def random(_: Any, rng: np.random.Generator, size: Any) -> Any:
        shape = tuple(() if size is None else size)
        return post.sample(int(np.prod(shape)), rng).reshape(*shape, len(post.names))

    # PyMC 6 would remark on each of our operations, which are meant to run so.
    warnings.filterwarnings("ignore", "Numba will use object mode to run gausspost")
    model.add_coord(dimension, post.names)
    return pm.CustomDist(
        name,
        pt.constant(host.coordinates.start),
        logp=logp,
        random=random,
        support_point=lambda rv, size, start: start,
        signature="(d)->(d)",
        dtype="float64",
        class_name="gausspost",
        dims=dimension,
        default_transform=_FromUnconstrained(host),
    )
