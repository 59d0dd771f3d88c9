"""The coordinates in which gradient samplers move: all of space, mapped onto the support."""

from .coordinates import Unconstrained
from .kit import Kit

__all__ = ["Kit", "Unconstrained"]
