"""The text that puts a saved posterior into a CosmoSIS or Cobaya run."""

import keyword
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..density.flow_density import FlowDensity
from ..errors import GaussPostError
from ..numerics.arrays import Array
from ..operations.run_prior import prior_of
from .cosmosis.places import OWN, Places, spelled_out

_COBAYAS_OWN = re.compile(r"weight|minuslogpost|(minuslogprior|chi2)(__.*)?")


class _Dumper(yaml.SafeDumper):
    """Also quotes text that Cobaya would take for a variable, ${HOME}, or a number, 1e3."""


_Dumper.add_implicit_resolver("!special", re.compile(r"\$\{|[-+.]?[0-9]"), None)


def cosmosis_section(post: FlowDensity, path: Path) -> str:
    name = _name_of(path)
    return (
        f"; Add {name} to modules in [pipeline], after any that compute its parameters.\n"
        "; It is a likelihood: the prior of its chain is divided out.\n"
        f"[{name}]\n"
        f"file = {_ini_text(Path(__file__).with_name('cosmosis') / 'gausspost_module.py')}\n"
        f"posterior = {_ini_text(path)}"
    )


def cosmosis_values(post: FlowDensity, path: Path) -> str:
    places, sections = Places(post), defaultdict(list)
    sections[OWN].append("; If your pipeline has one of these in another section, drop it here.")
    taken: dict[str, str] = {}
    for name, span in zip(post.names, _spans(post), strict=True):
        place, formula = places.to_vary(name)
        if taken.setdefault(place, name) != name:
            raise GaussPostError(
                f"{taken[place]} and {name} would both be {place}; fit again with one renamed"
            )
        section, _, key = (re.sub(r"[^\w-]", "_", part) for part in place.rpartition("."))
        if not (prior := prior_of(post).shape_of(name)).is_flat:
            said = " ".join(f"{prior} on {name}".split())
            sections[section].append(f"; The chain had the prior {said}, which the module removes.")
        sections[section].append(f"{key} = " + " ".join(f"{x:.15g}" for x in formula({name: span})))
    if len(own := sections.pop(OWN)) > 1:
        sections[OWN] = own
    return "\n\n".join("\n".join([f"[{name}]", *lines]) for name, lines in sections.items())


def cobaya_input(post: FlowDensity, path: Path) -> str:
    params: dict[str, Any] = {}
    spreads, rename = post.sample(4000, 0).std(axis=0), _names_for_cobaya(post)
    for name, span, spread in zip(post.names, _spans(post), spreads, strict=True):
        lower, start, upper = span.tolist()
        step = float(f"{spread / 4:.2g}")
        params[rename.get(name, name)] = {
            "prior": {"min": lower, "max": upper},
            "ref": {"dist": "norm", "loc": start, "scale": step},
            "proposal": step,
            "latex": post.label_of(name),
        } | ({"periodic": True} if name in post.periodic else {})
    component = {
        "class": "gausspost.interop.cobaya.PosteriorLikelihood",
        "file": str(path),
        **({"rename": rename} if rename else {}),
    }
    blocks = {"likelihood": {_name_of(path): component}, "params": params}
    text = yaml.dump(
        blocks, None, _Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    return (
        f"# Where params declares a flat prior, that of the chain stays in force.\n{text.strip()}"
    )


def _names_for_cobaya(post: FlowDensity) -> dict[str, str]:
    """A new name for each that is no Python variable, or is one of Cobaya's own columns."""
    rename: dict[str, str] = {}
    for name in post.names:
        if name.isidentifier() and not keyword.iskeyword(name) and not _COBAYAS_OWN.fullmatch(name):
            continue
        new = re.sub("_+", "_", re.sub("[^A-Za-z0-9]", spelled_out, name)).strip("_")
        if not new.isidentifier() or keyword.iskeyword(new) or _COBAYAS_OWN.fullmatch(new):
            new = f"p_{new}"
        while new in (*post.all_names, *rename.values()):
            new += "_"
        rename[name] = new
    return rename


def _spans(post: FlowDensity) -> Array:
    """For each parameter, a lower end, a start and an upper end.

    An open end is closed far beyond the draws.
    """
    x = post.sample(4000, 0)
    best, (low, middle, high) = x[post.log_prob(x).argmax()], np.quantile(x, [0.001, 0.5, 0.999], 0)
    # A start on a bound would leave half of a sampler's first points outside it.
    start = np.clip(best, *np.quantile(x, [0.05, 0.95], axis=0))
    start = start if np.isfinite(post.log_prob(start)) else best
    spans = np.column_stack([3 * low - 2 * middle, start, 3 * high - 2 * middle])
    for span, spread in zip(spans, x.std(axis=0), strict=True):
        span[:] = [round(float(value), 3 - int(np.floor(np.log10(spread)))) for value in span]
    spans[:, ::2] = np.where(np.isfinite(post.box), post.box, spans[:, ::2])
    return spans


def _name_of(path: Path) -> str:
    """The section's name. Its prefix keeps it apart from built-in ones such as [emcee]."""
    return "gausspost_" + re.sub("[^a-z0-9]", "_", path.stem.lower())


def _ini_text(path: Path) -> str:
    if re.search(r"[\n\r$]|\s[;#]|\s$", str(path)):
        raise GaussPostError(
            f"CosmoSIS would not read the path {str(path)!r} as it stands; move the file to one "
            "without $, ; or #"
        )
    return str(path).replace("%", "%%")
