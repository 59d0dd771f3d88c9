"""Writing a flow out as steps on numbered registers."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ...numerics.normal import LOG_ROOT_2PI
from ..flow import Flow
from ..maps import (
    ArcsinhBoxCox,
    Autoregressive,
    BoundStretch,
    BoxCox,
    Curve,
    Elementwise,
    Family,
    FamilyCurve,
    HeavyTail,
    LightTail,
    Linear,
    LogDistance,
    Scale,
    SoftWall,
    Spline,
    Unbox,
    Wrap,
)
from ..maps.autoregressive import LOG_SCALE_LIMIT
from ..maps.bound_stretch import NEAREST
from ..maps.light_tail import FURTHEST
from ..maps.log_distance import LEAST_DISTANCE
from ..maps.unbox import FAR, LEAST_SHARE
from ..mixture import Mixture
from . import kernels


class Program(NamedTuple):
    steps: np.ndarray
    """A row for each step: its kind, the register that it sets, and the span of its numbers."""
    numbers: Array
    """The lower bounds, the upper bounds and the constant part of ln Jacobian; then the steps'."""
    reads: np.ndarray
    """Beside each number, the register that goes with it, if any does."""


def program_of(flow: Flow, box: Array) -> Program | None:
    """None if the flow has a part with no kernel, such as a user's family."""
    writer = _Writer(box)
    try:
        for step in flow.maps:
            if type(step) is Elementwise:
                for i, curve in step.active:
                    writer.curve(writer.coordinates[i], curve)
            elif type(step) is Linear:
                writer.linear(step)
            elif type(step) is Autoregressive:
                writer.autoregressive(step)
            else:
                raise _NoKernelError
    except _NoKernelError:
        return None
    writer.mixture(flow.base)
    return writer.finished()


class _NoKernelError(Exception):
    pass


class _Writer:
    def __init__(self, box: Array) -> None:
        self.d = len(box)
        self.coordinates = list(range(self.d))
        """The register that holds each coordinate now."""
        self.log_jacobian = 0.0
        self.steps: list[tuple[int, int, int, int]] = []
        # An open bound is the largest float, which keeps infinities out as well.
        self.numbers: list[float] = [*np.nan_to_num(box).T.ravel().tolist(), 0.0]
        self.reads = [0] * len(self.numbers)

    def finished(self) -> Program:
        self.numbers[2 * self.d] = self.log_jacobian
        return Program(
            np.array(self.steps, dtype=np.uint32),
            np.array(self.numbers, dtype=np.float64),
            np.array(self.reads, dtype=np.uint32),
        )

    def add(
        self, kind: int, register: int | None, numbers: Iterable[float], reads: Iterable[int] = ()
    ) -> int:
        """Add a step and give its register: a new one, if None. There is room for one a step."""
        register = self.d + len(self.steps) if register is None else register
        at = len(self.numbers)
        self.numbers += numbers
        self.reads += reads
        self.reads += [0] * (len(self.numbers) - len(self.reads))
        self.steps.append((kind, register, at, len(self.numbers)))
        return register

    def weigh(self, kind: int, constant: float, row: Array, registers: list[int]) -> int:
        used = np.flatnonzero(row).tolist()
        reads = [0, *(registers[j] for j in used)]
        return self.add(kind, None, [constant, *row[used].tolist()], reads)

    def curve(self, register: int, curve: Curve) -> None:
        if type(curve) is Scale:
            self.add(kernels.SCALE, register, [curve.centre, curve.width])
            self.log_jacobian -= math.log(curve.width)
        elif type(curve) is BoundStretch:
            self.add(kernels.STRETCH, register, [*curve.knees, *curve.bounds, NEAREST])
        elif type(curve) is HeavyTail:
            self.add(kernels.TAIL, register, [*curve.knees, curve.width])
        elif type(curve) is LightTail:
            self.add(kernels.LIGHT_TAIL, register, [*curve.knees, curve.width, FURTHEST])
        elif type(curve) is SoftWall:
            self.add(kernels.WALL, register, [*curve.knees, curve.width])
        elif type(curve) is LogDistance:
            self.add(kernels.LOG, register, [*curve.side, LEAST_DISTANCE])
        elif type(curve) is Wrap:
            self.add(kernels.WRAP, register, [curve.seam, curve.upper - curve.lower])
        elif type(curve) is Unbox:
            self.add(kernels.UNBOX, register, [*curve.bounds, curve.width, LEAST_SHARE, FAR])
            span = curve.bounds[1] - curve.bounds[0]
            self.log_jacobian += (
                math.log(2 / curve.width) if math.isinf(span) else LOG_ROOT_2PI - math.log(span)
            )
        elif isinstance(curve, FamilyCurve):
            kind, own = _kernel_of(curve.family)
            gain, offset = curve.pinning
            self.add(kind, register, [curve.family.lower, curve.family.upper, gain, offset, *own])
            self.log_jacobian += math.log(gain)
        else:
            raise _NoKernelError

    def linear(self, step: Linear) -> None:
        old = self.coordinates
        self.coordinates = [self.weigh(kernels.SUM, 0.0, row, old) for row in step.matrix]
        self.log_jacobian += step.log_determinant

    def autoregressive(self, step: Autoregressive) -> None:
        x = self.coordinates
        saturated = {
            i: self.add(kernels.SATURATE, None, [0.0, *step.ranges[i]], [x[i]])
            for i in sorted({i for monomial in step.monomials for i in monomial})
        }
        features = x + [
            self.add(kernels.PRODUCT, None, [0.0] * len(monomial), [saturated[i] for i in monomial])
            for monomial in step.monomials
        ]
        outputs = [self.weigh(kernels.SUM, row[0], row[1:], features) for row in step.coefficients]
        tail = kernels.ndtr(-step.edge)
        for i, truncation in enumerate(step.truncation.tolist()):
            numbers, reads = [0.0, 0.0, LOG_SCALE_LIMIT], outputs[i :: self.d]
            if i in step.truncated:
                floor = tail if math.isfinite(truncation[1] - truncation[0]) else 0.0
                self.add(
                    kernels.QUANTILE, x[i], [*numbers, *truncation, floor, 1 - tail - floor], reads
                )
            else:
                self.add(kernels.AFFINE, x[i], numbers, reads)

    def mixture(self, base: Mixture) -> None:
        for k, log_height in enumerate(base.log_heights):
            for offset, row in zip(base.offsets[k, :, 0], base.factors[k], strict=True):
                self.weigh(kernels.SQUARE, offset, row, self.coordinates)
            self.add(kernels.COMPONENT, None, [log_height])


def _kernel_of(family: Family) -> tuple[int, list[float]]:
    # Exact types: a user's subclass of a built-in family has other formulas.
    if type(family) is BoxCox:
        return kernels.BOX_COX, _power(family)
    if type(family) is ArcsinhBoxCox:
        tail, t = family.tail
        return kernels.ABC, [*_power(family), math.copysign(t, tail)]
    if type(family) is Spline:
        return kernels.SPLINE, np.vstack([family.knots[:-1], family.cubics]).T.ravel().tolist()
    raise _NoKernelError


def _power(family: BoxCox) -> list[float]:
    kappa, rate, _ = family.shape
    return [kappa, rate / kappa, 1 / rate]
