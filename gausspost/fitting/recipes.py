"""Building the stack that a user asked for by name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import GaussPostError
from ..maps import FAMILIES, Elementwise, Family
from ..maps.family import is_built_in
from ..parameters import as_count, columns_of
from ..stack import Stack
from .bends import add_bend, with_correlations
from .curves import Families, add_curves
from .draft import Draft
from .holdout import Holdout
from .mixtures import mixture_ladder
from .progress import Report
from .refine import Refined, refine
from .rotation import add_bend_axes, add_principal_axes

_MIXING: dict[str, Callable[[Draft], Draft]] = {
    "pca": add_principal_axes,
    "rotate": lambda draft: add_bend_axes(draft) or draft,
    "bend": lambda draft: add_bend(draft)[0],
}


@dataclass(frozen=True)
class Recipe:
    steps: tuple[str | Families, ...]
    components: int | None = 1
    """None leaves the number to held-out blocks."""
    unbox: bool | None = False
    joint: bool = False

    @property
    def is_built_in(self) -> bool:
        families = (family for step in self.steps if not isinstance(step, str) for family in step)
        return all(family is None or is_built_in(family) for family in families)


def recipe_of(model: Any, passes: int, unbox: bool | None, names: Sequence[str]) -> Recipe:
    if isinstance(model, list | tuple):
        if passes != 1:
            raise GaussPostError("passes= does not go with a list of steps; repeat the steps in it")
        return _from_steps(list(model), bool(unbox), names)
    if isinstance(model, str) and model == "gaussian":
        if passes != 1:
            raise GaussPostError('passes= needs a family of maps, such as model="abc"')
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
    raise GaussPostError(
        f'unknown model {choice!r}; use "auto", "gaussian", a family ({families} or a Family '
        "subclass), {parameter: family}, or a list of families and the steps "
        '"pca", "rotate" and "bend" that may end with "mixture" and then "refine"'
    )


def follow(recipe: Recipe, draft: Draft, seed: int, report: Report) -> Refined:
    rng, rows, converged = np.random.default_rng(seed), draft.rows, True
    for step in recipe.steps:
        report(step if isinstance(step, str) else "curves")
        if isinstance(step, str):
            draft = _MIXING[step](draft)
        else:
            draft, settled = add_curves(draft, step, rng)
            converged &= settled
            _verify_families(draft)
    report("base")
    stack = _close(with_correlations(draft), recipe.components, seed)
    if recipe.joint:
        stack = refine(stack, rows, rounds=(10, 30, 60)).stack
    elif stack.base.walled.size and not stack.is_elementwise:
        # Least squares only approximates a bend between walls.
        stack = refine(stack, rows, keep=_last_layer(stack)).stack
    return Refined(stack, converged)


def _last_layer(stack: Stack) -> int:
    return max(k for k, step in enumerate(stack.maps) if not isinstance(step, Elementwise))


def _close(draft: Draft, components: int | None, seed: int) -> Stack:
    single = draft.closed()
    if components == 1:
        return single
    if components is not None:
        base = single.base
        while len(base) < components:
            size, base = (
                len(base),
                draft.expectation.grow(base, min(2 * len(base), components), 200),
            )
            if len(base) <= size:
                raise GaussPostError(
                    f"the chain supports only {size} components, not {components}; ask for fewer"
                )
        return draft.closed(base)
    holdout = Holdout(draft.rows, seed, 20_000)
    first = holdout.judge(Draft.of(holdout.train, draft.maps).closed())
    base = holdout.simplest_good([first, *mixture_ladder(holdout, first)]).stack.base
    return single if len(base) == 1 else draft.closed(draft.expectation.improve(base, 100))


def _verify_families(draft: Draft) -> None:
    """A user's wrong slope would give a density that does not integrate to 1, silently."""
    layer = draft.maps[-1]
    for _, curve in layer.active if isinstance(layer, Elementwise) else ():
        if not isinstance(curve, Family) or is_built_in(type(curve)):
            continue
        x, step = np.linspace(curve.lower, curve.upper, 203)[1:-1], 1e-6
        y, log_slope = curve.transform(x)
        slope = (curve.transform(x + step)[0] - curve.transform(x - step)[0]) / (2 * step)
        if not np.allclose(slope, np.exp(log_slope), rtol=1e-3, atol=1e-8):
            raise GaussPostError(
                f"transform of the family {curve.name!r} must return an increasing y and ln dy/dx, "
                "but its second value is not the log of the slope of its first"
            )
        if not np.allclose(curve.invert(y), x, atol=1e-6):
            raise GaussPostError(f"invert of the family {curve.name!r} does not undo its transform")
