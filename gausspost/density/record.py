"""What a posterior was fitted to, and how well."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from ..notes import Note
from ..parameters import new_names
from ..samples.origin import Origin


@dataclass(frozen=True)
class Record:
    origin: Origin = field(default_factory=Origin)
    derived: tuple[str, ...] = ()
    rows: int | None = None
    effective_size: float | None = None
    recipe: str = ""
    """The steps of the flow, in words."""
    gain: float | None = None
    """Mean held-out ln q less that of one Gaussian, in nats."""
    gain_error: float | None = None
    check_passed: bool | None = None
    check_excess: float | None = None
    """The largest excess of mass in the fit's own cross-contour test."""
    approximate: bool = False
    """Whether this is a refit to draws from another posterior, not its exact marginal or slice."""
    notes: tuple[Note, ...] = ()

    def renamed(self, rename: Mapping[str, str]) -> Self:
        # A new name may be that of a parameter which the fit left out.
        origin, taken = self.origin, set(rename.values()) - set(rename)
        sampled = origin.sampled and [name for name in origin.sampled if name not in taken]
        origin = replace(
            origin,
            sampled=None if sampled is None else new_names(sampled, rename),
            priors={rename.get(n, n): p for n, p in origin.priors.items() if n not in taken},
            aliases={},
        )
        notes = (
            Note(note.code, note, (rename.get(n, n) for n in note.about)) for note in self.notes
        )
        return replace(
            self, origin=origin, derived=new_names(self.derived, rename), notes=tuple(notes)
        )
