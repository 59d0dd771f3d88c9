"""The most that a saved file may hold. It is checked before anything is built from the file."""

from collections.abc import Iterator
from typing import Any

from ..density.plain import Data, require
from ..priors.prior import USUAL_PRIORS

LIMITS = {
    "parameters": 500,
    "maps": 200,
    "components": 1000,
    "monomials": 20_000,
    "derived parameters": 500,
    "cuts": 50,
    "inputs to one learned parameter": 1000,
    "inputs to all learned parameters": 20_000,
    "characters in a name or label": 1000,
}
# The time and memory that some of scipy's distributions take grow with their shape arguments.
_LARGEST_COUNT = 1000
_LARGEST_SHAPE = 1e6


def require_within_limits(document: Data) -> None:
    for what, count in [*_sizes(document).items(), *_sizes(document.get("replicas")).items()]:
        require(count <= LIMITS[what], f"it has {count} {what}, over the limit of {LIMITS[what]}")
    for dist, args in _priors_in(document):
        for key, value in args.items():
            most = _LARGEST_COUNT if key == "n" else _LARGEST_SHAPE
            if dist not in USUAL_PRIORS and key not in ("loc", "scale"):
                is_small = type(value) in (int, float) and abs(value) <= most
                require(is_small, f"{key!r} of its prior {dist!r} is over the limit of {most:,.0f}")


def _listed(data: Any, key: str) -> list[Any]:
    return data[key] if isinstance(data, dict) and isinstance(data.get(key), list) else []


def _sizes(document: Any) -> dict[str, int]:
    maps, base = _listed(document, "maps"), isinstance(document, dict) and document.get("base")
    fitted, derived = _listed(document, "parameters"), _listed(document, "derived")
    inputs = [len(_listed(each, "inputs")) for each in derived]
    named = (each for each in fitted + derived if isinstance(each, dict))
    texts = (each.get(key) for each in named for key in ("name", "label"))
    return {
        "parameters": len(fitted),
        "derived parameters": len(derived),
        "cuts": len(_listed(document, "cuts")),
        "maps": len(maps),
        "components": len(_listed(base, "weights")),
        "monomials": sum(len(_listed(step, "monomials")) for step in maps),
        "inputs to one learned parameter": max(inputs, default=0),
        "inputs to all learned parameters": sum(inputs),
        "characters in a name or label": max(
            (len(text) for text in texts if isinstance(text, str)), default=0
        ),
    }


def _priors_in(value: Any) -> Iterator[tuple[str, Data]]:
    """The name and arguments of each distribution, wherever it stands."""
    if isinstance(value, dict):
        if isinstance(value.get("dist"), str) and isinstance(value.get("args"), dict):
            yield value["dist"], value["args"]
        value = list(value.values())
    for item in value:
        if isinstance(item, dict | list):
            yield from _priors_in(item)
