"""Getting a posterior's parameters from those of a Cobaya run.

Cobaya evaluates a ``derived: lambda`` parameter after the likelihoods, and offers it to none of
them. So such a parameter is computed here, from its formula's own inputs.
"""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from ..parameters import codes
from ..parameters.formula import Formula, as_formula

_MOST_STEPS = 20


def calling_parameterization() -> Any:
    """The parameters of the Cobaya model that is being built, or None.

    Cobaya asks for our requirements before it hands us the model, so we find it on the call stack.
    """
    from cobaya.model import Model

    frame = inspect.currentframe()
    while frame and not isinstance(frame.f_locals.get("self"), Model):
        frame = frame.f_back
    return frame and frame.f_locals["self"].parameterization


def sources_of(
    names: Iterable[str], saved: FlowDensity, given: Mapping[str, Formula], run: Any
) -> list[Formula]:
    """Each name in terms of parameters that the run can hand over.

    A formula is the user's, or else the run's own, the file's, or a usual relation.
    """
    offered, lambdas = [], {}
    if run is not None:
        offered = [*run.input_params(), *run.output_params()]
        entries = run.derived_params_info().items()
        lambdas = {name: each.get("derived") for name, each in entries if name not in offered}
    meanings = {name: each for name in offered if (each := codes.meaning_in("", name))}

    def source(name: str, steps: int) -> Formula:
        if name in offered or run is None or steps > _MOST_STEPS:
            return Formula.named(name)
        text = lambdas.get(name)
        formula = as_formula(text.partition(":")[2]) if isinstance(text, str) else None
        if formula is None and isinstance(stated := saved.derived.get(name), Formula):
            formula = stated if {*offered, *lambdas} >= set(stated.names) else None
        if formula is None and (meaning := saved.record.meanings_of([name]).get(name)):
            formula = codes.express(meaning, meanings)
        if formula is None and name in lambdas:
            raise GaussPostError(
                f"Cobaya offers the derived {name} to no likelihood, and its function is not plain "
                f'arithmetic as text; give it as rename: {{{name}: "formula"}}'
            )
        return Formula.named(name) if formula is None else expanded(formula, steps + 1)

    def expanded(formula: Formula, steps: int) -> Formula:
        return formula.substituted({name: source(name, steps) for name in formula.names})

    return [expanded(given.get(name) or Formula.named(name), 0) for name in names]
