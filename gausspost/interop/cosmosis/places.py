"""Where each parameter of a posterior lies in a CosmoSIS block, and in what units.

A place is spelled ``section.key``, which a formula takes for one name.
"""

import re
import unicodedata
from collections.abc import Collection

from ...density.flow_density import FlowDensity
from ...errors import GaussPostError
from ...notes import Note, warn
from ...parameters import codes
from ...parameters.formula import Formula

COSMOLOGY = "cosmological_parameters"
OWN = "gausspost_parameters"
"""The section for parameters that CosmoSIS has no name for."""

_KEYS = """h0 hubble omega_m omega_b omega_c omega_k omega_lambda ombh2 omch2 ommh2 a_s log1e10as
n_s n_run tau w wa mnu nnu r_t sigma_8 sigma8_input s_8 s_8_input"""
MEANINGS = {f"{COSMOLOGY}.{key}": codes.meaning_in("CosmoSIS", key) for key in _KEYS.split()}
MEANINGS |= {f"{COSMOLOGY}.cosmomc_theta": "theta", "distances.rs_zdrag": "rd"}


def spelled_out(mark: re.Match[str]) -> str:
    """A key is ASCII, so α becomes alpha, é becomes e, and punctuation an underscore."""
    letter = unicodedata.normalize("NFKD", mark[0])[0]
    if not letter.isalnum():
        return "_"
    if letter.isascii():
        return letter.lower()
    name = re.fullmatch(r".* LETTER .*?(\w+)", unicodedata.name(letter, ""))
    return name[1].lower().replace("lamda", "lambda") if name else f"u{ord(letter):x}"


class Places:
    def __init__(self, post: FlowDensity) -> None:
        self.post, self.is_native = post, post.record.code == "CosmoSIS"
        self.typical = dict(zip(post.names, post.sample(200, 0).mean(axis=0), strict=True))
        full = {name: name.lower() for name in post.names if "--" in name} | post.record.identities
        self.homes = {name: each.replace("--", ".") for name, each in full.items()}
        """The place in which a parameter's own chain had it."""
        self.keys: dict[str, str] = {}
        for name in post.names:
            key = re.sub("[^a-z0-9]", spelled_out, name.rpartition("--")[2].lower())
            while key in self.keys.values() and "--" not in name:  # CosmoSIS ignores case
                key += "_"
            self.keys[name] = key

    def meaning_of(self, name: str) -> str:
        """The usual quantity that a CosmoSIS key stands for, or an empty string."""
        if name in self.homes:  # the same key in another section is another quantity
            return MEANINGS.get(self.homes[name], "")
        if (sure := self.post.record.meanings_of([name])) or self.post.record.code:
            return sure.get(name, "")
        value = self.typical[name]
        found = {codes.meaning_in(code, name) for code in ("CosmoSIS", "CLASS")}
        likely = sorted(each for each in found if each and codes.is_plausible(each, value))
        if len(likely) > 1:
            raise GaussPostError(
                f"codes differ on whether {name} is {' or '.join(likely)}, and the posterior does "
                f"not say which wrote its chain; fit it again with that parameter named "
                f"{' or '.join(likely)}, or give the module rename = {name}=section.key"
            )
        return "".join(likely)

    def to_vary(self, name: str) -> tuple[str, Formula]:
        """The place for a run that has none yet, and its value there as a formula of the name."""
        if name in self.homes:
            return self.homes[name], Formula.named(name)
        if self.is_native and (place := f"{COSMOLOGY}.{self.keys[name]}") in MEANINGS:
            return place, Formula.named(name)
        meaning = self.meaning_of(name)
        for place, own in MEANINGS.items():
            # A flat prior must stay flat, so a logarithm is no change of units.
            is_alike = codes.quantity_of(own) == codes.quantity_of(meaning)
            is_alike &= ("log" in own) == ("log" in meaning) and place.startswith(COSMOLOGY)
            if is_alike and (formula := codes.express(own, {name: meaning})):
                return place, formula
        return f"{OWN}.{self.keys[name]}", Formula.named(name)

    def source_of(self, name: str, offered: Collection[str]) -> Formula:
        """The parameter as a formula of the places that a pipeline fills."""
        key, home = self.keys[name], self.homes.get(name)
        usual = [home] if home else [f"{COSMOLOGY}.{key}"] * self.is_native
        for place in [*usual, *[f"{OWN}.{key}"] * ("--" not in name)]:
            if place in offered:
                return Formula.named(place)
        if meaning := self.meaning_of(name):
            known = {place: each for place, each in MEANINGS.items() if place in offered}
            if formula := codes.express(meaning, known):
                return formula
        elif not home and f"{COSMOLOGY}.{key}" in offered:
            return Formula.named(f"{COSMOLOGY}.{key}")
        alike = [place for place in offered if place.endswith(f".{key}")]
        if self.is_native and not home and len(alike) == 1:
            text = (
                f"the posterior does not say which section {name} came from, so it is taken to be "
                f"{alike[0]}; to confirm that, say rename = {name}={alike[0]}"
            )
            warn(Note("misnamed", text, [name]))
            return Formula.named(alike[0])
        hint = f" (it has {' and '.join(alike)}, which may be something else)" if alike else ""
        raise GaussPostError(
            f"{home or name} is not in the pipeline so far{hint}; put this module after the one "
            "that computes it, or add it to the values file (gausspost config prints one), or say "
            f"rename = {name}=section.key"
        )
