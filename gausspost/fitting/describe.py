"""A flow in words."""

from itertools import groupby

from ..density.flow import Flow
from ..density.flow_density import FlowDensity
from ..density.maps import Autoregressive, Elementwise, FamilyCurve, Linear, LogDistance, Unbox
from ..notes import Note


def describe(flow: Flow) -> str:
    words = []
    for step in flow.maps:
        if isinstance(step, Elementwise):
            shaping = (
                curve
                for _, curve in step.active
                if isinstance(curve, FamilyCurve | Unbox | LogDistance)
            )
            words.append("/".join(sorted({curve.name for curve in shaping})))
        elif isinstance(step, Linear):
            words.append("rotation")
        elif not isinstance(step, Autoregressive) or step.monomials:
            words.append(step.kind)
    base = "Gaussian" if len(flow.base) == 1 else f"mixture of {len(flow.base)} Gaussians"
    if count := len(flow.base.truncated):
        base += f", truncated at the bounds of {count} parameter{'s' * (count > 1)}"
    return " + ".join([*(word for word, _ in groupby(filter(None, words))), base])


def unboxing_notes(posterior: FlowDensity) -> list[Note]:
    names = [name for i, name in enumerate(posterior.names) if posterior.flow.unboxes(i)]
    if not names:
        return []
    return [
        Note(
            "unboxed",
            f"{', '.join(names)} unboxed by the probit map: the density on and beside the bound is "
            "not reliable",
            names,
        )
    ]
