"""Strict JSON, laid out for people to read."""

import json
import re
from typing import Any, NoReturn

import numpy as np

from ..density.plain import require
from ..errors import GaussPostError
from .files import wrong_download

MOST_BYTES = 32_000_000
MOST_NESTING = 16
_WIDTH = 180

FOREIGN = "it is not a saved posterior; make one from a chain with gausspost fit"


def damaged(cause: object) -> GaussPostError:
    return GaussPostError(f"the file is damaged ({cause}); fetch it again, or repeat the fit")


def encode(document: Any) -> bytes:
    try:
        text = _laid_out(document, "") + "\n"
    except ValueError:
        raise GaussPostError("the fit holds a number that is not finite") from None
    # Half a surrogate pair, as from a file name in a legacy encoding, becomes a JSON escape.
    return text.encode("utf-8", "backslashreplace")


def _laid_out(value: Any, margin: str) -> str:
    if _fits_one_line(value):
        return _one_line(value)
    inner = margin + " "
    if isinstance(value, dict):
        lines = [f"{_one_line(key)}:{_laid_out(item, inner)}" for key, item in value.items()]
    else:
        lines = [_laid_out(item, inner) for item in value]
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{margin}{closing}"


def _one_line(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def _fits_one_line(value: Any) -> bool:
    """Lists of numbers or names do, small objects that hold nothing deeper, and anything short."""
    if not isinstance(value, dict | list) or _is_flat(value):
        return True
    if isinstance(value, dict) and len(value) <= 5 and all(map(_is_flat, value.values())):
        return True
    return len(value) < _WIDTH and len(_one_line(value)) <= _WIDTH


def _is_flat(value: Any) -> bool:
    if isinstance(value, list):
        return all(not isinstance(item, list) and _is_flat(item) for item in value)
    return not isinstance(value, dict) and not (isinstance(value, str) and len(value) > _WIDTH / 3)


def decode(content: bytes) -> Any:
    """The document in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    encoding = json.detect_encoding(content)
    start = content[:4096].decode(encoding, "replace").lstrip()
    require(content.strip(), "the file is empty; fetch it again, or repeat the fit")
    require(not (mistake := wrong_download(start)), f"it is {mistake}")
    require(start.startswith("{"), FOREIGN)
    require(len(content) <= MOST_BYTES, f"it is over the limit of {MOST_BYTES // 10**6} MB")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        raise GaussPostError(
            f"byte {error.start} is not {error.encoding.upper()} text; "
            "if an editor saved the file, save it again as UTF-8"
        ) from None
    require(_nesting(text) <= MOST_NESTING, f"it is nested over the limit of {MOST_NESTING} levels")
    try:
        return json.loads(text, object_pairs_hook=_distinct, parse_constant=_refuse_constant)
    except ValueError as error:
        raise damaged(f"it is not valid JSON: {error}") from None


def _nesting(text: str) -> int:
    """The depth of the brackets, found before the parser recurses into them."""
    outside_strings = "".join(re.sub(r"\\.", "", text).split('"')[::2])
    codes = np.frombuffer(re.sub(r"[^][{}]+", "", outside_strings).encode(), np.uint8)
    opens = (codes == ord("[")) | (codes == ord("{"))
    return int(np.cumsum(2 * opens.astype(np.int8) - 1, dtype=np.int32).max(initial=0))


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    require(len(entries) == len(pairs), "an object has two entries of one name")
    return entries


def _refuse_constant(name: str) -> NoReturn:
    raise GaussPostError(f"{name} is not a number")
