"""Evidences and Bayes factors from finished chains."""

from .density_ratio import savage_dickey
from .estimate import evidence
from .results import BayesFactor, Evidence, bayes_factor

__all__ = ["BayesFactor", "Evidence", "bayes_factor", "evidence", "savage_dickey"]
