"""Giving two runs the same names for what they have in common."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ...density.deriving import independent
from ...density.flow_density import FlowDensity
from ...errors import GaussPostError, rename_option
from ...notes import Note
from ...parameters import codes
from ...parameters.names import as_names
from .factors import apply_renames, party_of
from .kinship import kinship_doubts
from .naming import naming_doubts
from .space import Party, align, space_of


def in_common(
    given: Sequence[FlowDensity], params: str | Iterable[str] | None, rename: Any
) -> tuple[list[FlowDensity], list[str], list[Note]]:
    """The two posteriors, the names that both can then give, and what was matched or doubted."""
    renamed, _, formulas = apply_renames(given, rename)
    parties = [party_of(post, f"posterior {k + 1}", formulas[k]) for k, post in enumerate(renamed)]
    space = align(parties)
    posts = [
        p.renamed(space.renames[k]) for k, p in enumerate(renamed) if isinstance(p, FlowDensity)
    ]
    host, guest = posts[space.host], posts[1 - space.host]
    derived = host.derived
    for name, function in space.derived.given(host.names).items():
        if name in space.derived.needed_for(guest.names) and name not in derived:
            derived = derived.adding(
                name, function, guest.label_of(name) if name in guest.names else None
            )
    posts[space.host] = host = replace(host, derived=derived)
    if params is not None:
        names = list(as_names(params))
        meanings = {n: space.meanings.get(n) or codes.meaning_in("", n) for n in names}
        return [_providing(post, meanings) for post in posts], names, space.notes
    names = [name for name in guest.names if name in host.all_names]
    if not names:
        raise GaussPostError(
            f"there is no shared parameter to compare: {parties[0].title} has "
            f"{', '.join(posts[0].names)}, and {parties[1].title} has {', '.join(posts[1].names)}; "
            f"match them with {rename_option()}"
        )
    names = independent(host, [n for n in posts[0].all_names if n in names])
    roots = [sorted(space.derived.roots_of(post.names)) for post in posts]
    doubts = naming_doubts([party.title for party in parties], roots)
    return posts, names, [*space.notes, *kinship_doubts(parties, space), *doubts]


def _providing(post: FlowDensity, meanings: dict[str, str]) -> FlowDensity:
    """Add as derived parameters those of the names that the posterior can compute."""
    own, derived = space_of(Party.of(post, "", {})), post.derived
    for name, meaning in meanings.items():
        if name not in post.all_names and (formula := own.express(meaning)):
            derived = derived.adding(name, formula)
    post = replace(post, derived=derived)
    post.known(meanings)
    return post
