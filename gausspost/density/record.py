"""What a posterior was fitted to, and how well."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from ..notes import Note, about
from ..parameters import codes
from ..parameters.names import new_names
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
    meanings: Mapping[str, str] = field(default_factory=dict)
    """For names that are not those of the code that wrote the chain: see `meanings_of`."""
    follows_log_post: bool = False
    """Whether it was fitted to the chain's ln P as well as to its samples."""

    @property
    def code(self) -> str:
        origin = self.origin
        return codes.code_of(origin.format, origin.theory, origin.sampled or ())

    def meanings_of(self, names: Iterable[str]) -> dict[str, str]:
        """What each name is sure to mean, as a formula of a usual quantity. Others are left out."""
        code = "" if self.origin.format == "joint" else self.code
        found = {n: self.meanings.get(n, code and codes.meaning_in(code, n)) for n in names}
        return {name: meaning for name, meaning in found.items() if meaning in codes.MEANINGS}

    @property
    def fixed_model(self) -> dict[str, str]:
        """The fixed parameters that define the model, with the quantity that each is."""
        quantities = {name: codes.guessed_meaning(name) for name in self.origin.fixed}
        return {name: each for name, each in quantities.items() if each in codes.MODEL}

    @property
    def identities(self) -> dict[str, str]:
        """CosmoSIS's ``section--key`` for each name that has one."""
        spellings = self.origin.aliases.items()
        return {name: full.lower() for full, name in spellings if "--" in full}

    def renamed(self, rename: Mapping[str, str], names: Iterable[str] = ()) -> Self:
        # Under a name of the user's choosing, a parameter is whatever else has that name.
        kept = {f: n for n, f in self.identities.items() if rename.get(n, f) == f}
        origin = replace(self.origin, aliases=kept).renamed(rename)
        notes = (about(note, (rename.get(n, n) for n in note.about)) for note in self.notes)
        # The code is told by the old names, and does not say what the new ones mean.
        meanings = {**self.meanings_of([*names, *(self.origin.sampled or ())]), **self.meanings}
        if self.code or self.meanings:
            meanings = {name: each for name, each in meanings.items() if name not in rename}
            meanings |= {new: codes.meaning_in("", new) for new in rename.values()}
        return replace(
            self,
            origin=origin,
            derived=new_names(self.derived, rename),
            notes=tuple(notes),
            meanings=meanings,
        )
