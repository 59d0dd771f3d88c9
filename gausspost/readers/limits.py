"""The most that a chain's file may hold: far above real use, and refused before memory runs out."""

import io
from typing import IO, Any

from ..errors import GaussPostError

LONGEST_LINE = 32_000_000
MOST_COLUMNS = 500_000
MOST_VALUES = 2_000_000_000
"""In the table of a binary file, which can state any size and store nothing."""
MOST_PACKING = 200
"""Chains shrink by a factor of 2 to 50 when they are compressed."""
_ANY_PACKING = 32_000_000  # bytes: a small file may be all one value


def require_at_most(count: int, most: int, what: str, source: Any) -> None:
    if count > most:
        raise GaussPostError(
            f"{source} has more {what} than the limit of {most:,}; check that it is a chain, and "
            "if it is, save fewer columns or rows"
        )


def require_sane_packing(unpacked: int, packed: int, source: Any) -> None:
    if unpacked > max(_ANY_PACKING, MOST_PACKING * packed):
        raise GaussPostError(
            f"{source} unpacks to over the limit of {MOST_PACKING} times its size, as no chain "
            "does; if you trust it, unpack it yourself"
        )


class Unpacking(io.RawIOBase):
    """The contents of a compressed file, refused as soon as they outgrow what was read of it."""

    def __init__(self, unpacked: IO[bytes], packed: IO[bytes]) -> None:
        self.unpacked, self.packed = unpacked, packed

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.unpacked.read(min(len(buffer), 1 << 20))
        require_sane_packing(self.unpacked.tell(), self.packed.tell(), self.packed.name)
        buffer[: len(data)] = data
        return len(data)
