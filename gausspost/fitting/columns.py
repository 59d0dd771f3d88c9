"""Reading a chain together with its derived columns, and learning those."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import GaussPostError, option, spelled
from ..notes import Note, info, warn
from ..parameters import codes
from ..parameters.cut import Cut
from ..parameters.derived import Derived
from ..parameters.formula import Formula, as_formula
from ..parameters.learned import LARGEST_RESIDUAL, learn, rows_to_learn
from ..parameters.names import Bound, as_names, columns_of
from ..readers import columns_in, read
from ..samples.chain import Chain, origin_of, replaced, selected, spare_of, with_spare_columns

_FEWEST_ROWS = 60
_OF_THE_RUN = ("burn-in", "not-converged", "short-chain", "divergences", "unfinished-run")


def read_with_derived(
    source: Any,
    params: str | Iterable[str] | None,
    asked: str | Iterable[str] | None,
    cuts: Sequence[Cut],
    options: Mapping[str, Any],
) -> tuple[Chain, Derived, dict[str, Bound]]:
    """The chain of the parameters to fit, the derived ones, and the limits stated for those.

    The derived ones are those asked for, or the usual.
    """
    params, named = None if params is None else as_names(params), as_names(asked or ())
    if both := [name for name in named if name in (params or ())]:
        raise GaussPostError(
            f"{both[0]!r} is in both {option('params')} and {option('derived')}; a parameter is "
            "either fitted or derived"
        )
    if isinstance(source, Chain) and spare_of(source) and options.get("names") is None:
        source, params = with_spare_columns(source), params or as_names(source.names)
        params = tuple(name for name in params if name not in named)
    available, unsampled = _columns(source, options)
    fitted = params or [name for name in available if name not in (*unsampled, *named)]
    required = list(dict.fromkeys([*named, *(name for cut in cuts for name in cut.names)]))
    usual = [name for name in available if asked is None and codes.is_usual(name)]
    extra = [n for n in dict.fromkeys([*required, *usual]) if n in available and n not in fitted]
    if not extra or params == ():
        chain = table = read(source, params, **options)
    else:
        chain, table = _read_both(source, params, fitted, extra, named, options)
    derived, notes = derived_from(chain, table, required, asked is None)
    origin = origin_of(chain)
    if not (notes or origin.formulas or set(derived) & set(origin.sampled or ())):
        return chain, derived, table.bounds
    # Of the formulas that are left, it matters only that a parameter of the model was not fixed.
    formulas = {
        name: text
        for name, text in origin.formulas.items()
        if name not in derived and codes.guessed_meaning(name) in codes.MODEL
    }
    sampled = origin.sampled and tuple(name for name in origin.sampled if name not in derived)
    origin = replace(origin, sampled=sampled, formulas=formulas)
    return replaced(chain, notes=[*chain.notes, *notes], origin=origin), derived, table.bounds


def _columns(source: Any, options: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Those of a source, and the ones that `read` leaves out by default."""
    if isinstance(source, Chain) and options.get("names") is None:
        return source.names, []
    with suppress(GaussPostError), warnings.catch_warnings(action="ignore"):
        available, derived = columns_in(source, options)
        return available, [] if isinstance(source, Chain) else derived
    return [], []  # `read` will say what is wrong


def _read_both(
    source: Any,
    params: Sequence[str] | None,
    fitted: Sequence[str],
    extra: list[str],
    named: Sequence[str],
    options: Mapping[str, Any],
) -> tuple[Chain, Chain]:
    """In one reading if that is uneventful: a faulty derived column must not change the fit."""
    table = None
    with suppress(GaussPostError), warnings.catch_warnings(record=True, action="always") as said:
        table = read(source, [*fitted, *extra], **options)
    is_sound = all(getattr(each.message, "code", "") in _OF_THE_RUN for each in said)
    if table is not None and is_sound and np.ptp(table.samples, axis=0)[: -len(extra)].all():
        warn(*(each.message.args[0] for each in said if isinstance(each.message, Warning)))
        return selected(table, table.names[: -len(extra)]), table
    chain = read(source, params, **options)
    chain = selected(chain, [name for name in chain.names if name not in named])
    options = {key: value for key, value in options.items() if key not in ("bounds", "periodic")}

    def with_columns(names: list[str]) -> Chain | None:
        with suppress(GaussPostError), warnings.catch_warnings(action="ignore"):
            return read(source, [*chain.names, *names], **options)
        return None

    if (wide := with_columns(extra)) is None:
        wide = with_columns([name for name in extra if with_columns([name]) is not None])
    return chain, chain if wide is None else wide


def derived_from(
    chain: Chain, table: Chain, required: Sequence[str], keep_stated: bool
) -> tuple[Derived, list[Note]]:
    """Formulas that the source states where they hold, and otherwise learned functions."""
    derived, origin, notes = Derived(), origin_of(chain), []
    numbers = {name: Formula.constant(value) for name, value in origin.fixed.items()}
    stated = {
        name: formula.substituted(numbers)
        for name, text in origin.formulas.items()
        if (formula := as_formula(text)) and name not in (*chain.names, *formula.names)
    }
    left = [name for name in table.names if name not in chain.names]
    if left:
        with threadpool_limits(1):
            derived, faults = _from_columns(chain.names, table, left, stated)
        for name, fault in faults.items():
            if name in required:
                raise GaussPostError(f"{name!r} cannot be derived: {fault}")
        for fault in dict.fromkeys(faults.values()):
            lost = ", ".join(name for name in faults if faults[name] == fault)
            notes.append(info(f"left out the derived {lost}: {fault}"))
    wanted = {n: f for n, f in stated.items() if n not in left and (keep_stated or n in required)}
    while ready := [n for n, f in wanted.items() if {*chain.names, *derived} >= set(f.names)]:
        for name in ready:
            formula, x = wanted.pop(name), chain.samples[:: 1 + len(chain) // 500]
            values = derived.adding(name, formula).columns(x, chain.names, name)
            if np.isfinite(values).all() and np.ptp(values) > 0:
                derived = derived.adding(name, formula)
    for name in required:
        if name in origin.fixed and name not in (*chain.names, *derived):
            raise GaussPostError(f"{name!r} was fixed at {origin.fixed[name]:g}; write that number")
        if name in stated and name not in derived:
            raise GaussPostError(
                f"{name} = {stated[name]} needs more parameters; name them in {option('derived')}"
            )
    columns_of(required, [*chain.names, *derived])
    return derived, notes


def _from_columns(
    fitted: list[str], table: Chain, names: list[str], stated: Mapping[str, Formula]
) -> tuple[Derived, dict[str, str]]:
    """The named columns as functions of the fitted ones, and the reason for each that fails."""
    rows, weights = rows_to_learn(table.samples[:, : len(fitted)], table.weights)
    values = dict(zip(table.names, table.samples[rows].T.copy(), strict=True))
    derived, faults, inputs = Derived(), {}, {name: values[name] for name in fitted}
    for name in sorted(names, key=lambda name: name in stated):
        y, label, formula = values[name], table.labels[table.names.index(name)], stated.get(name)
        if np.ptp(y) == 0:
            faults[name] = "constant in this chain"
        elif (
            formula
            and {*fitted, *derived} >= set(formula.names)
            and np.std(formula(values) - y) + abs(np.mean(formula(values) - y)) < 0.01 * y.std()
        ):
            derived = derived.adding(name, formula, label)
        elif len(y) < _FEWEST_ROWS + 4 * len(fitted):
            faults[name] = "the chain has too few rows to learn from; run it for longer"
        elif (found := learn(inputs, y, weights)).residual < LARGEST_RESIDUAL * found.spread:
            derived = derived.adding(name, found, label)
        else:
            faults[name] = (
                "no smooth function of the fitted parameters gives such a column; fit it, or all "
                f"that it depends on, with {option('params')}"
            )
    return derived, faults


def as_derived(name: str, chain: Chain, derived: Derived) -> tuple[Chain, Derived] | None:
    """Move a column from the fitted parameters to the derived ones, if it can be learned."""
    others, origin = [each for each in chain.names if each != name], origin_of(chain)
    with threadpool_limits(1):
        found, faults = _from_columns(others, selected(chain, [*others, name]), [name], {})
    if faults:
        return None
    text = f"took {name} as derived, since it is a function of other columns: {found[name]}"
    lacks = f"a Jacobian, if the run sampled {name} and derived another column"
    origin = replace(
        origin,
        sampled=origin.sampled and tuple(each for each in origin.sampled if each != name),
        log_post_lacks=origin.log_post_lacks or lacks * (chain.log_post is not None),
    )
    return (
        replaced(selected(chain, others), notes=[*chain.notes, info(text)], origin=origin),
        Derived({**found, **derived}, {**found.labels, **derived.labels}),
    )


def renaming_doubts(names: Any) -> list[Note]:
    """Warn of a new name that looks like a formula, since renaming converts no values."""
    doubts = []
    for old, new in names.items() if isinstance(names, Mapping) else ():
        formula = as_formula(new)
        has_number = formula and any(isinstance(step, float) for step in formula.steps)
        if formula and formula.names and has_number and not codes.guessed_meaning(new):
            remedy = spelled("derive({name: formula})", "--derive NAME=FORMULA")
            text = (
                f"{old} is now called {new!r}, with its values unchanged; to convert, use {remedy}"
            )
            doubts.append(Note("misnamed", text, [new]))
    return doubts
