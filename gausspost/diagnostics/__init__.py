"""How well a density matches a chain."""

from .contours import check_rows, check_source
from .panel import Panel
from .result import CrossContour

__all__ = ["CrossContour", "Panel", "check_rows", "check_source"]
