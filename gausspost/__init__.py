"""Turn an MCMC chain into a small analytic posterior.

The names in ``__all__`` are the public interface. Each is imported when first used, so that
loading a posterior does not pay for the samplers and plotters.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from .errors import (
    ApproximationWarning,
    BoundsWarning,
    ConvergenceWarning,
    EvidenceWarning,
    ExtrapolationWarning,
    FitWarning,
    GaussPostError,
    GaussPostWarning,
    ParameterWarning,
    PriorWarning,
    ReadWarning,
    WorkersWarning,
)
from .version import __version__

if TYPE_CHECKING:
    from .api import cross_contour, fit, independence_move, load, refine
    from .demo.examples import example
    from .density.maps import Family
    from .diagnostics import CrossContour, Panel
    from .joint import Joint, combine, reweight, suspiciousness
    from .notes import Note
    from .posterior import Posterior
    from .readers import read
    from .reporting import plot, table
    from .results.best_fit import BestFit
    from .results.depths import Depth, Trust
    from .results.evidence import BayesFactor, Evidence, bayes_factor, evidence, savage_dickey
    from .results.evidence_ratio import EvidenceRatio
    from .results.information import InformationGain, information_gain
    from .results.intervals import Interval
    from .results.profiles import Profile
    from .results.refined import Refined
    from .results.significance import Significance
    from .results.summary import Estimate, Summary
    from .results.suspiciousness import Suspiciousness
    from .results.tables import Table
    from .results.tension import Tension, tension
    from .samples.chain import Chain

_HOMES = {
    "BayesFactor": "results.evidence",
    "BestFit": "results.best_fit",
    "Chain": "samples.chain",
    "CrossContour": "diagnostics",
    "Depth": "results.depths",
    "Estimate": "results.summary",
    "Evidence": "results.evidence",
    "EvidenceRatio": "results.evidence_ratio",
    "Family": "density.maps",
    "InformationGain": "results.information",
    "Interval": "results.intervals",
    "Joint": "joint",
    "Note": "notes",
    "Panel": "diagnostics",
    "Posterior": "posterior",
    "Profile": "results.profiles",
    "Refined": "results.refined",
    "Significance": "results.significance",
    "Summary": "results.summary",
    "Suspiciousness": "results.suspiciousness",
    "Table": "results.tables",
    "Tension": "results.tension",
    "Trust": "results.depths",
    "bayes_factor": "results.evidence",
    "combine": "joint",
    "cross_contour": "api",
    "evidence": "results.evidence",
    "example": "demo.examples",
    "fit": "api",
    "independence_move": "api",
    "information_gain": "results.information",
    "load": "api",
    "plot": "reporting",
    "read": "readers",
    "refine": "api",
    "reweight": "joint",
    "savage_dickey": "results.evidence",
    "suspiciousness": "joint",
    "table": "reporting",
    "tension": "results.tension",
}

__all__ = [
    "ApproximationWarning",
    "BayesFactor",
    "BestFit",
    "BoundsWarning",
    "Chain",
    "ConvergenceWarning",
    "CrossContour",
    "Depth",
    "Estimate",
    "Evidence",
    "EvidenceRatio",
    "EvidenceWarning",
    "ExtrapolationWarning",
    "Family",
    "FitWarning",
    "GaussPostError",
    "GaussPostWarning",
    "InformationGain",
    "Interval",
    "Joint",
    "Note",
    "Panel",
    "ParameterWarning",
    "Posterior",
    "PriorWarning",
    "Profile",
    "ReadWarning",
    "Refined",
    "Significance",
    "Summary",
    "Suspiciousness",
    "Table",
    "Tension",
    "Trust",
    "WorkersWarning",
    "__version__",
    "bayes_factor",
    "combine",
    "cross_contour",
    "evidence",
    "example",
    "fit",
    "independence_move",
    "information_gain",
    "load",
    "plot",
    "read",
    "refine",
    "reweight",
    "savage_dickey",
    "suspiciousness",
    "table",
    "tension",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gausspost' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)


def _unpickled(document: bytes, families: object) -> Any:
    """Every pickle of a posterior names this function, so it must stay here."""
    return __getattr__("Posterior")(import_module(".storage.pickles", __name__).unpacked(document))


class _MovedModule(ModuleType):
    """A module that has moved, for the pickles that name it."""

    def __getattr__(self, name: str) -> Any:
        if not name[:1].isupper():
            raise AttributeError(name)
        return import_module(".storage.pickles", __name__).find(name)


_MOVED = """chain origin record stack mixture one_point.evaluator one_point.program joint.terms
diagnostics.summary interop.getdist_density maps.arcsinh_box_cox maps.bend maps.box_cox maps.fence
maps.elementwise maps.linear maps.scale maps.spline maps.unbox maps.wrap
coordinates coordinates.cut coordinates.derived coordinates.formula coordinates.learned evidences
evidences.results joint.frame joint.information joint.priors joint.product joint.ratio joint.shift
joint.trust sampling sampling.cut_frame"""
for _name in _MOVED.split():
    sys.modules[f"{__name__}.{_name}"] = _MovedModule(f"{__name__}.{_name}")
