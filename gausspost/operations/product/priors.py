"""Counting the prior once.

A run gives P = L π / Z, with π normalised within that run's bounds. The joint is one prior times
every P / π. For each parameter that prior is the first that is not flat, so most terms cancel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...errors import GaussPostError, option
from ...notes import Note, info
from ...numerics.arrays import Array
from ...parameters.names import ends_of
from ...priors.prior import Prior
from ...priors.terms import Distribution, Term
from .runs import Run
from .stated_priors import Block, Own, Statement


@dataclass
class Ledger:
    """What turns the product of the runs' posteriors into the joint."""

    times: list[Term] = field(default_factory=list)
    over: list[Term] = field(default_factory=list)
    log_constant: float = 0.0
    unknown: list[str] = field(default_factory=list)
    """Why that constant is incomplete."""
    priors: dict[str, Prior] = field(default_factory=dict)
    other_priors: list[str] = field(default_factory=list)
    derived: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    doubts: list[Note] = field(default_factory=list)

    def record(self, name: str, prior: Prior) -> None:
        """The joint's prior on one parameter, for a fit of it to save."""
        if prior.custom is None:
            self.priors[name] = prior
        else:
            self.other_priors.append(f"{prior} on {name}")


def balance(runs: Sequence[Run], statement: Statement, box: Mapping[str, Array]) -> Ledger:
    """The ledger for the runs' parameters, whose prior in the joint lies within ``box``.

    Names that are not in ``box`` are linked, and are left to `settle_links`.
    """
    ledger = Ledger()
    covered = _balance_blocks(ledger, statement, box)
    for name, ends in box.items():
        held = [own[name] for own in statement.own if name in own]
        if name in covered:
            for own in held:
                divide(ledger, own)
            _doubt_differences(ledger, held, covered[name].title, ends, kept=None)
        elif held:
            _keep_one(ledger, held, ends)
        elif any(name in run.bounds for run in runs):
            ledger.unknown.append(f"the prior of {name} was replaced by a flat one")
        holders = [run for run in runs if name in run.bounds]
        _doubt_derived(ledger, name, held, len(holders))
        if any(
            (ends.clip(*own) != own).any() for own in (ends_of(r.bounds[name]) for r in holders)
        ):
            ledger.notes.append(
                info(f"{name} is limited to ({ends[0]:g}, {ends[1]:g}) in the joint")
            )
    _note_other_priors(ledger, runs, statement, box)
    ledger.notes += _assumed_flat(statement, runs)
    return ledger


def _balance_blocks(
    ledger: Ledger, statement: Statement, box: Mapping[str, Array]
) -> dict[str, Block]:
    """Keep the widest priors of several parameters that do not overlap, and divide by the rest."""
    left, covered = list(statement.blocks), {}
    choices = [statement.common] if statement.common else left
    for block in sorted(choices, key=lambda each: -len(each.term.names)):
        if any(name in covered or name not in box for name in block.term.names):
            continue
        covered.update(dict.fromkeys(block.term.names, block))
        ledger.other_priors.append(block.title)
        if same := [each for each in left if each.term is block.term]:
            left.remove(same[0])
        else:
            ledger.times.append(block.term)
    for block in left:
        ledger.over.append(block.term)
        ledger.notes.append(info(f"divided out {block.title}"))
        if not block.is_normalised:
            ledger.unknown.append(f"{block.title} may not be normalised")
        names = block.term.names
        kept = next((covered[name] for name in names if name in covered), None)
        if kept and any(n not in covered or covered[n].source is not block.source for n in names):
            ledger.doubts.append(differing(", ".join(names), kept.title, block.title))
    for block in statement.blocks:
        if any(not np.array_equal(ends, box.get(name, ())) for name, ends in block.box.items()):
            ledger.unknown.append(f"the mass of {block.title} within the joint's bounds is unknown")
    return covered


def _keep_one(ledger: Ledger, held: list[Own], ends: Array) -> None:
    # An implied prior cannot be divided out, so it is the one to keep.
    kept = min(held, key=lambda own: (not own.is_implied, own.shape.is_flat, not own.is_stated))
    name = kept.name
    for own in held:
        if own is not kept:
            divide(ledger, own)
    if not np.array_equal(kept.ends, ends):
        _add_constant(ledger, kept, kept.log_mass(kept.ends) - kept.log_mass(ends))
    if kept.is_implied:
        ledger.derived.append(name)
    elif kept.is_stated:
        ledger.record(name, kept.shape)
    _doubt_differences(ledger, held, f"the one of {kept.title}", ends, kept)


def divide(ledger: Ledger, own: Own) -> None:
    _add_constant(ledger, own, own.log_mass(own.ends))
    if not own.shape.is_flat:
        ledger.over.append(Distribution(own.name, own.shape))
        ledger.notes.append(info(f"divided the prior {own.shape} on {own.name} out of {own.title}"))


def _add_constant(ledger: Ledger, own: Own, value: float) -> None:
    if np.isfinite(value):
        ledger.log_constant += value
    elif own.is_implied:
        ledger.unknown.append(f"the prior that {own.title} implies for {own.name} is unknown")
    else:
        ledger.unknown.append(f"the flat prior of {own.name} in {own.title} has no stated width")


def _doubt_differences(
    ledger: Ledger, held: list[Own], title: str, ends: Array, kept: Own | None
) -> None:
    shape = kept.shape if kept and not kept.shape.is_flat else None
    for own in held:
        if own.shape.is_flat:
            if shape is not None:
                ledger.notes.append(
                    info(f"kept the prior {shape} on {own.name}; {own.title} had none")
                )
        elif shape is None or not shape.has_shape_of(own.shape, ends):
            kept_one = f"{title}, {shape}" if shape else title
            ledger.doubts.append(
                differing(own.name, kept_one, f"the one of {own.title}, {own.shape}")
            )


def differing(names: str, kept: str, dropped: str) -> Note:
    return Note(
        "prior-conflict",
        f"the runs had different priors on {names}: kept {kept}, and divided out {dropped}. If "
        "that was independent information, add it back as a further factor",
    )


def _doubt_derived(ledger: Ledger, name: str, held: list[Own], holders: int) -> None:
    implied = [own.title for own in held if own.is_implied]
    if not implied or holders < 2:
        return
    if name in ledger.derived and len(implied) == 1:
        effect = "the joint keeps it in place of the other runs' priors"
    else:
        effect = "it cannot be divided out, so a prior is counted more than once"
    ledger.doubts.append(
        Note(
            "prior-unknown",
            f"the shared parameter {name} is derived in {' and '.join(implied)}, so its implied "
            f"prior is unknown: {effect}. Combine the sampled parameters, or pass "
            f"{option('prior')} a Posterior "
            f'fitted to samples of the prior, or {{{name!r}: "uniform"}} if it is flat enough',
            [name],
        )
    )


def _note_other_priors(
    ledger: Ledger, runs: Sequence[Run], statement: Statement, box: Mapping[str, Array]
) -> None:
    holders = [
        run
        for run, replaced in zip(runs, statement.has_block, strict=True)
        if run.origin.other_priors and not replaced
    ]
    others = list(dict.fromkeys(text for run in holders for text in run.origin.other_priors))
    ledger.other_priors += others
    if len(holders) > 1:
        ledger.doubts.append(
            Note(
                "prior-repeated",
                f"{' and '.join(run.title for run in holders)} each hold a prior that cannot be "
                f"divided out from its description ({'; '.join(others)}). Unless it is only a cut, "
                "what they have in common is counted more than once; give it with "
                f"{option('prior')}",
            )
        )
    # One run's further prior stays in the joint, where it cancels unless it is cut down.
    limits = [(ends_of(run.bounds[n]), box[n]) for run in holders for n in run.names if n in box]
    if len(holders) > 1 or not all(np.array_equal(*pair) for pair in limits):
        ledger.unknown.append(f"a further prior has no known normalisation ({'; '.join(others)})")


def _assumed_flat(statement: Statement, runs: Sequence[Run]) -> list[Note]:
    notes = []
    for run, own in zip(runs, statement.own, strict=True):
        shared = [name for name in own if sum(name in each.bounds for each in runs) > 1]
        if names := [n for n in shared if not (own[n].is_stated or own[n].is_implied)]:
            notes.append(
                info(f"{run.title} states no prior for {', '.join(names)}: taken to be flat")
            )
    return notes


def add_new_parameter(ledger: Ledger, name: str, shape: Prior, ends: Array) -> None:
    """Give its prior to a parameter that only the user's functions have."""
    if np.isfinite(log_mass := shape.log_mass(ends)):
        ledger.times += [] if shape.is_flat else [Distribution(name, shape)]
        ledger.log_constant -= log_mass
        ledger.record(name, shape)
    else:
        raise GaussPostError(
            f"{name!r} is in no posterior, so it needs a prior: pass bounds={{{name!r}: (lower, "
            f"upper)}} or prior={{{name!r}: "
            f"distribution}}. If it is misnamed, use {option('rename')}; for a "
            'function of one array, pass (function, ["name", ...])'
        )
