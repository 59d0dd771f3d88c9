"""Building the flow that a user asked for by name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..density.flow import Flow
from ..density.maps import FAMILIES, Elementwise, Family, FamilyCurve
from ..density.maps.family import is_built_in
from ..errors import GaussPostError, option, spelled
from ..parameters.names import as_count, columns_of
from . import settings
from .holdout import Holdout
from .loss import Loss
from .mixtures import plain_mixture
from .progress import Report
from .refine import Refined, refine
from .steps.autoregressive import add_autoregressive, with_correlations
from .steps.curves import Families, add_curves
from .steps.prefix import FlowPrefix
from .steps.rotation import add_principal_axes, add_ridge_axes

_MIXING: dict[str, Callable[[FlowPrefix], FlowPrefix]] = {
    "pca": add_principal_axes,
    "rotate": lambda prefix: add_ridge_axes(prefix) or prefix,
    "bend": lambda prefix: add_autoregressive(prefix)[0],
}


@dataclass(frozen=True)
class Recipe:
    steps: tuple[str | Families, ...]
    components: int | None = 1
    """None leaves the number to held-out blocks."""
    unbox: bool | None = False
    joint: bool = False


def recipe_of(model: Any, passes: int, unbox: bool | None, names: Sequence[str]) -> Recipe:
    if isinstance(model, list | tuple):
        if passes != 1:
            raise GaussPostError(
                f"{option('passes')} does not go with a list of steps; repeat the steps in it"
            )
        return _from_steps(list(model), bool(unbox), names)
    if isinstance(model, str) and model == "gaussian":
        if passes != 1:
            raise GaussPostError(
                f"{option('passes')} needs a family of maps, such as {option('model', 'abc')}"
            )
        return Recipe((), unbox=bool(unbox))
    families = _families(model, names)
    return Recipe((families, *("pca", families) * (passes - 1)), unbox=unbox)


def _from_steps(steps: list[Any], unbox: bool, names: Sequence[str]) -> Recipe:
    joint = steps[-1:] == ["refine"]
    steps, components = steps[: len(steps) - joint], 1
    last = steps[-1] if steps else None
    if last == "mixture":
        return Recipe(_parse(steps[:-1], names), None, unbox, joint)
    if isinstance(last, list | tuple) and len(last) == 2 and last[0] == "mixture":
        components = as_count(steps.pop()[1], "the number of components", 1)
    return Recipe(_parse(steps, names), components, unbox, joint)


def _parse(steps: list[Any], names: Sequence[str]) -> tuple[str | Families, ...]:
    return tuple(s if isinstance(s, str) and s in _MIXING else _families(s, names) for s in steps)


def _families(choice: Any, names: Sequence[str]) -> Families:
    if not isinstance(choice, Mapping):
        return [_family(choice)] * len(names)
    columns_of(choice, names)
    return [None if choice.get(name) is None else _family(choice[name]) for name in names]


def _family(choice: Any) -> type[Family]:
    if isinstance(choice, str) and choice in FAMILIES:
        return FAMILIES[choice]
    if isinstance(choice, type) and issubclass(choice, Family):
        if "name" not in vars(choice) or not (
            choice.name == "spline" or hasattr(choice, "identity")
        ):
            raise GaussPostError(f"the family {choice.__name__} needs its own name and an identity")
        FAMILIES[choice.name] = choice  # of two classes with one name, the one in use
        return choice
    families = ", ".join(f'"{name}"' for name in FAMILIES)
    choices = spelled(
        f'"auto", "gaussian", a family ({families} or a Family subclass), {{parameter: family}}, '
        'or a list of families and the steps "pca", "rotate" and "bend" that may end with '
        '"mixture" and then "refine"',
        "auto, gaussian, box-cox, abc or spline, NAME=FAMILY,..., or steps like abc,bend,mixture:3",
    )
    raise GaussPostError(f"unknown model {choice!r}; use {choices}")


def build(recipe: Recipe, prefix: FlowPrefix, seed: int, report: Report) -> Refined:
    rng, rows, converged = np.random.default_rng(seed), prefix.rows, True
    for step in recipe.steps:
        report(step if isinstance(step, str) else "curves")
        if isinstance(step, str):
            prefix = _MIXING[step](prefix)
        else:
            prefix, settled = add_curves(prefix, step, rng)
            converged &= settled
            _verify_families(prefix)
    report("base")
    flow = _close(with_correlations(prefix), recipe.components, seed)
    if recipe.joint:
        flow = refine(flow, Loss.of(rows), rounds=settings.NAMED_ROUNDS).flow
    elif flow.base.truncated.size and not flow.is_elementwise:
        # Least squares only approximates an autoregressive map between bounds.
        flow = refine(flow, Loss.of(rows), keep=_last_layer(flow)).flow
    return Refined(flow, converged)


def _last_layer(flow: Flow) -> int:
    return max(k for k, step in enumerate(flow.maps) if not isinstance(step, Elementwise))


def _close(prefix: FlowPrefix, components: int | None, seed: int) -> Flow:
    single = prefix.closed()
    if components == 1:
        return single
    if components is not None:
        base = single.base
        while len(base) < components:
            size, base = (
                len(base),
                prefix.expectation.grow(
                    base, min(2 * len(base), components), settings.NAMED_EM_ITERATIONS
                ),
            )
            if len(base) <= size:
                raise GaussPostError(
                    f"the chain supports only {size} components, not {components}; ask for fewer"
                )
        return prefix.closed(base)
    holdout = Holdout(prefix.rows, seed, settings.MIXTURE_ROWS)
    first = holdout.judge(FlowPrefix.of(holdout.train, prefix.maps).closed())
    base = plain_mixture(holdout, first).flow.base
    return (
        single
        if len(base) == 1
        else prefix.closed(prefix.expectation.improve(base, settings.NAMED_EM_ITERATIONS // 2))
    )


def _verify_families(prefix: FlowPrefix) -> None:
    """A user's wrong slope would give a density that does not integrate to 1, silently."""
    layer = prefix.maps[-1]
    curves = layer.curves if isinstance(layer, Elementwise) else ()
    for family in (curve.family for curve in curves if isinstance(curve, FamilyCurve)):
        if is_built_in(type(family)):
            continue
        x, step = np.linspace(family.lower, family.upper, 203)[1:-1], 1e-6
        y, log_slope = family.transform(x)
        slope = (family.transform(x + step)[0] - family.transform(x - step)[0]) / (2 * step)
        if not np.allclose(slope, np.exp(log_slope), rtol=1e-3, atol=1e-8):
            raise GaussPostError(
                f"transform of the family {family.name!r} must return an increasing y and ln "
                "dy/dx, but its second value is not the log of the slope of its first"
            )
        if not np.allclose(family.invert(y), x, atol=1e-6):
            raise GaussPostError(
                f"invert of the family {family.name!r} does not undo its transform"
            )
