"""A posterior as a PyMC variable.

Its operations call the NumPy maps, so there is nothing to compile, and any `Family` works. A
sampler that turns the model into JAX gets the traced forms instead.
"""

import warnings
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError, import_extra
from .unconstrained import Unconstrained

if not TYPE_CHECKING:
    import_extra("pymc", "pymc")

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op


class _Call(Op):
    """The named method of `Unconstrained`, at each point of shape (..., d)."""

    __props__ = ("host", "method")

    def __init__(self, host: Unconstrained, method: str) -> None:
        self.host, self.method = host, method

    def __str__(self) -> str:
        return f"gausspost.{self.method}"

    def make_node(self, *given: Any) -> Any:
        inputs = [pt.as_tensor_variable(each).astype("float64") for each in given]
        shape = inputs[0].type.shape[:-1]
        if not self.method.startswith("log_"):
            shape += (len(self.host.start),)
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        function, (*batch, d) = getattr(self.host, self.method), inputs[0].shape
        if d != len(names := self.host.post.names):
            raise GaussPostError(f"points must have {len(names)} values ({', '.join(names)})")
        result = outputs[0][0] = np.empty((*batch, d)[: node.outputs[0].ndim])
        with np.errstate(all="ignore"):
            for i in np.ndindex(*batch):
                result[i] = function(*(each[i] for each in inputs))

    def L_op(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        if not hasattr(self.host, pull := f"pull_{self.method}"):
            raise NotImplementedError  # how PyTensor is told that there is no such derivative
        return [_Call(self.host, pull)(inputs[0], outputs[0], slopes[0])]

    pullback = L_op  # its name from PyTensor 3 on


class _FromUnconstrained(Transform):
    name = "gaussianised"
    ndim_supp = 1

    def __init__(self, host: Unconstrained) -> None:
        self.host = host

    def forward(self, value: Any, *inputs: Any) -> Any:
        return _Call(self.host, "free")(value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return _Call(self.host, "point")(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        log_flow: Any = _Call(self.host, "log_flow")(self.backward(value))
        return _Call(self.host, "log_free")(value) - log_flow


def _in_jax(op: _Call, **_: Any) -> Any:
    import jax

    from .jax import traced

    function = getattr(traced(op.host.post), op.method.removeprefix("pull_"))
    if op.method.startswith("pull_"):
        return lambda x, _, slopes: jax.vjp(function, x)[1](slopes)[0]
    return function


if find_spec("jax"):
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(_Call, _in_jax)


def to_pymc(post: FlowDensity, name: str) -> Any:
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise GaussPostError("to_pymc makes a variable of a model; call it inside with pm.Model():")
    host, dimension = Unconstrained(post), f"{name}_parameter"

    def logp(value: Any, _: Any) -> Any:
        log_flow: Any = _Call(host, "log_flow")(value)
        return log_flow + _Call(host, "log_cut")(value) if post.support else log_flow

    def random(_: Any, rng: np.random.Generator, size: Any) -> Any:
        shape = tuple(() if size is None else size)
        return post.sample(int(np.prod(shape)), rng).reshape(*shape, len(post.names))

    # PyMC 6 would remark on each of our operations, which are meant to run so.
    warnings.filterwarnings("ignore", "Numba will use object mode to run gausspost")
    model.add_coord(dimension, post.names)
    return pm.CustomDist(
        name,
        pt.constant(host.start),
        logp=logp,
        random=random,
        support_point=lambda rv, size, start: start,
        signature="(d)->(d)",
        dtype="float64",
        class_name="gausspost",
        dims=dimension,
        default_transform=_FromUnconstrained(host),
    )
