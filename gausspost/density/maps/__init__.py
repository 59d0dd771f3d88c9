"""Bijections, one a file."""

from .arcsinh_box_cox import ArcsinhBoxCox
from .autoregressive import Autoregressive
from .base import MAPS, Map
from .bound_stretch import BoundStretch
from .box_cox import BoxCox
from .curve import Curve
from .elementwise import Elementwise
from .family import FAMILIES, Family
from .family_curve import FamilyCurve
from .heavy_tail import HeavyTail
from .light_tail import LightTail
from .linear import Linear
from .log_distance import LogDistance
from .scale import Scale
from .soft_wall import SoftWall
from .spline import Spline, SplineCurve
from .unbox import Unbox
from .wrap import Wrap

__all__ = [
    "FAMILIES",
    "MAPS",
    "ArcsinhBoxCox",
    "Autoregressive",
    "BoxCox",
    "Curve",
    "Elementwise",
    "Family",
    "FamilyCurve",
    "BoundStretch",
    "HeavyTail",
    "LightTail",
    "Linear",
    "LogDistance",
    "Map",
    "Scale",
    "SoftWall",
    "Spline",
    "SplineCurve",
    "Unbox",
    "Wrap",
]
