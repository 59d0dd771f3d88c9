"""Giving codes to the notes of format 1, which held only their text.

That wording is frozen with the format, so this is the one place that may read it.
"""

from collections.abc import Iterable, Sequence

from ..notes import INFO, Note

_PHRASES = {
    "the chain has not converged": "not-converged",
    "the chain is short": "short-chain",
    "; the draws may be biased": "divergences",
    "lacks the closing lines of a finished nested run": "unfinished-run",
    "cross-contour test narrowly": INFO,
    "the fit fails its cross-contour test": "failed-check",
    "the fit misses the marginal of": "marginal-misfit",
    "the optimiser stopped before it converged": "optimiser",
    "end at a sharp edge where no bound is declared": "sharp-edge",
    "unboxed by the probit map": "unboxed",
    "is a function of the other parameters": "dependent-column",
    "has no closed form": "approximate",
    " is extrapolation: ": "extrapolation",
    " did not converge: ": "sampler-not-converged",
}


def coded(texts: Iterable[str], names: Sequence[str]) -> tuple[Note, ...]:
    notes = []
    for text in texts:
        code = next((code for phrase, code in _PHRASES.items() if phrase in text), INFO)
        notes.append(Note(code, text, (n for n in names if code != INFO and repr(n) in text)))
    return tuple(notes)
